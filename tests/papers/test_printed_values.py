"""The papers' own numbers: known-covariance sizes, and the leukemia studies from CSV files."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from twostage.simulation import decaying


def squared_trace(p, rho=0.3, scale=1, **options):
    return scale**2 * np.square(decaying(p, rho, **options).matrix()).sum()


@pytest.mark.parametrize(
    ("design", "models", "printed"),
    [
        # Aoshima and Yata (2011): Table 1 (ii); Table 2, p = 400; Table 3, p = 800 (ii).
        (ts.ConfidenceRegion(weights=1, bandwidth=5), [(1600, 0.3), (1600, 0.4)], "61.87 69.79"),
        (ts.MeanTest(min_squared_distance=10), [(400, 0.3), (400, 0.3, 1.5)], "24.08 29.49"),
        (
            ts.Classification(
                error_rates={0: 0.1, 1: 0.2}, min_squared_distance=20, rule="geometric-2011"
            ),
            [(800, 0.3, 0.95), (800, 0.3, 1.05)],
            "31.65 33.28",
        ),
    ],
)
def test_known_covariance_sizes_of_2011(design, models, printed):
    sizes = design.sizes_from_traces({g: squared_trace(*model) for g, model in enumerate(models)})
    assert " ".join(f"{n:.2f}" for n in sizes.values()) == printed


def test_known_covariance_sizes_of_2015():
    # Aoshima and Yata (2015), Table 1 (a) and Table 2 (a).
    first, flat = squared_trace(500), squared_trace(500, 0.4, ramp=False)
    two = ts.Classification(error_rates={1: 0.05, 2: 0.15}, min_squared_distance=30)
    assert two.sizes_from_traces({1: first, 2: flat}) == pytest.approx(
        {1: 18.545, 2: 20.373}, abs=5e-4
    )
    three = ts.Classification(error_rates=0.1, min_squared_distance=40)
    sizes = three.sizes_from_traces({1: first, 2: squared_trace(500, 0.4), 3: 1.44 * flat})
    assert sizes == pytest.approx({1: 19.72, 2: 23.28, 3: 24.93}, abs=5e-3)


class Bench:
    """Writes rows of a data set as CSV, and runs each command in a process of its own."""

    def __init__(self, folder, data, protocol):
        self.folder, self.y = folder, data["y"]
        self.frame = pd.DataFrame(data["X"], index=data["samples"], columns=data["features"])
        pd.DataFrame({"id": data["samples"], "type": self.y})[::-1].to_csv(
            folder / "sheet.csv", index=False
        )
        (folder / "protocol.toml").write_text(protocol)

    def write(self, name, start, stop, columns=slice(None)):
        rows = np.concatenate([np.flatnonzero(self.y == g)[start[g] : stop[g]] for g in start])
        self.frame.iloc[rows].loc[:, columns].T.to_csv(self.folder / name)
        return name

    def run(self, *words):
        command = [sys.executable, "-m", "twostage", *words]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout

    def plan(self, groups, size):
        pilot = self.write("pilot.csv", dict.fromkeys(groups, 0), dict.fromkeys(groups, size))
        plan = self.run(
            "plan", "study", pilot, "--protocol", "protocol.toml", "--labels", "sheet.csv", "--json"
        )
        (self.folder / pilot).unlink()
        return plan

    def finalize(self, plan, columns=slice(None)):
        more = self.write("more.csv", plan["pilot"], plan["total"], columns)
        return self.run("finalize", "study", more, "--labels", "sheet.csv", "--json")


def test_aoshima_and_yata_2011_section_4_4(tmp_path, dataset):
    protocol = """procedure = "classify"
        rule = "geometric-2011"
        error_rates = 0.05
        min_squared_distance = 800
        sigma_lower = { B = 700, T = 550 }"""
    bench = Bench(tmp_path, dataset("chiaretti_all"), protocol)
    plan = bench.plan("BT", 12)
    assert bench.run("status", "study", "--json")["pilot_size"] == 12
    scales = np.sqrt(list(plan["estimates"]["squared_trace"].values()))
    assert scales == pytest.approx([718.10, 570.61], abs=5e-3)
    assert plan["total"] == {"B": 17, "T": 15}
    result = bench.finalize(plan, slice(None, None, -1))
    assert result["distances"][0]["separation"] == pytest.approx(1563.9, abs=0.05)
    rest = bench.write("rest.csv", plan["total"], {"B": None, "T": None})
    rows = list(csv.DictReader(io.StringIO(bench.run("predict", "study", rest))))
    truth = dict(zip(bench.frame.index, bench.y, strict=True))
    right = [row["group"] for row in rows if row["group"] == truth[row["sample"]]]
    assert (len(rows), right.count("B"), right.count("T")) == (78 + 18, 74, 18)


def test_aoshima_and_yata_2011_section_5_4(tmp_path, dataset):
    data = dataset("chiaretti_all")
    bench = Bench(tmp_path, data, 'procedure = "select"\nmin_difference = 2.5')
    plan = bench.plan("BT", 15)
    assert len(plan["candidates"]) == 35
    assert plan["estimates"]["max_variance"] == pytest.approx({"B": 5.563, "T": 2.474}, abs=5e-4)
    assert plan["additional"] == {"B": 18, "T": 12}
    result = bench.finalize(plan, pd.read_csv(tmp_path / "study" / "candidates.csv")["feature"])
    numbers = (
        "106 122 1271 2673 3268 3740 5064 6702 7106 7414 8172 8173 8225 8321 8399 8917 9002 9478 "
        "9932 10299 10670 11270 11271 11834"
    )
    assert result["selected"] == [data["features"][int(number) - 1] for number in numbers.split()]
    assert " ".join(f"{difference:.3f}" for difference in result["differences"]) == (
        "2.595 -3.315 2.982 -3.347 -3.068 2.890 3.273 3.301 3.361 2.574 3.849 4.443 -3.202 2.896 "
        "-4.486 3.036 -2.763 3.831 3.571 2.618 3.236 3.290 2.909 3.671"
    )


@pytest.mark.parametrize(
    ("rule", "bounds", "sizes"),
    [
        ("geometric", "6.108e+09 2.449e+10 8.086e+09", [19, 16, 12]),
        ("distance", "5.959e+09 2.370e+10 7.806e+09", [20, 17, 12]),
    ],
)
def test_aoshima_and_yata_2015_section_5(tmp_path, dataset, rule, bounds, sizes):
    protocol = f"""procedure = "classify"
        rule = "{rule}"
        min_squared_distance = "from-pilot"
        error_rates = {{ ALL = 0.05, MLL = 0.15, AML = 0.10 }}"""
    bench = Bench(tmp_path, dataset("armstrong_mll"), protocol)
    plan = bench.plan(["ALL", "MLL", "AML"], 10)
    traces = [f"{value:.3e}" for value in plan["estimates"]["squared_trace"].values()]
    assert traces == ["2.587e+19", "2.156e+19", "2.508e+19"]
    assert " ".join(f"{pair['bound']:.3e}" for pair in plan["pilot_bounds"]) == bounds
    assert list(plan["total"].values()) == sizes
    assert bench.finalize(plan)["sizes"] == plan["total"]
