"""Every "Next:" that a command prints works when it is followed to the letter."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import twostage as ts
from twostage.cli import main
from twostage.procedures.registry import PROCEDURES
from twostage.store.protocol_file import read_protocol

P = 80
TARGETS = {
    "mean-test": "min_squared_distance = 1.5",
    "classify": 'error_rates = 0.2\nmin_squared_distance = 8\nrule = "distance"',
    "select": "min_difference = 0.8",
    "confidence-region": "weights = { a = 1, b = -1 }\nbandwidth = 1",
    "trace-test": "min_trace_difference = 5",
    "select-classify": "min_effect_size = 1.3",
    "correlation-test": "min_squared_covariance = 1",
    "differential": "fold_change = 1.7",
}
STEPS = {
    "log2": 'transform = "log2"',
    "log-cpm": 'transform = "log-cpm"\nmin_mean = 1',
    "median-ratio": 'normalize = "median-ratio"\nmin_count = 10\ntransform = "log2"',
    "filled": 'transform = "log2"\nmissing = "half-minimum"\ntop_variance = 60',
}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


class Lab:
    """Counts in files, with a sheet whose column `group` is not the one that the study uses."""

    def __init__(self):
        self.rng, self.sheet = np.random.default_rng(0), []

    def measure(self, sizes, features=None):
        name, columns = f"data{len(self.sheet)}.csv", {}
        for arm, turn in ((arm, turn) for arm, n in sizes.items() for turn in range(n)):
            dose = self.rng.normal() if arm == "all" else 2.0 * (arm == "b")
            levels = 8 + self.rng.normal(0, 0.45, P) + (dose - 3) * (np.arange(P) < 5)
            columns[sample := f"s{len(self.sheet)}"] = self.rng.poisson(2**levels)
            label = dose if arm == "all" else arm
            self.sheet.append((sample, label, "ab"[turn % 2], f"{name} {turn}", turn % 2))
        frame = pd.DataFrame(columns, pd.Index([f"g{j}" for j in range(P)], name="gene"))
        (frame if features is None else frame.loc[features]).to_csv(name)
        titles = ["sample", "arm", "group", "patient", "run"]
        pd.DataFrame(self.sheet, columns=titles).to_csv("sheet.csv", index=False)
        return name


def follow(lab, output):
    """To the end of the study; return its last output."""
    while "twostage report" not in (line := output.rpartition("Next: ")[2]):
        plan = ts.Study.load("s").current_plan
        if "twostage predict" in line:
            assert "sample,group" in run(line.replace("DATA", lab.measure({"a": 2, "b": 2})))
            break
        only = pd.read_csv("s/candidates.csv")["feature"] if "Measure only" in output else None
        for word in ("FOLLOW_UP", "NEXT_STAGE"):
            line = line.replace(word, lab.measure(plan.additional, only)) if word in line else line
        output = run(line)
    return output


def start(lab, keys, flags="--label-column arm"):
    Path("p.toml").write_text(keys)
    pilot = lab.measure({"all": 16} if "correlation" in keys else {"a": 8, "b": 8})
    return run(f"twostage plan s {pilot} --protocol p.toml --labels sheet.csv {flags}")


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("name", PROCEDURES)
def test_for_every_procedure_and_kind_of_preprocessing(name, steps):
    sizing = "published" if steps == "log2" and name != "differential" else "calibrated"
    keys = f'procedure = "{name}"\nsizing = "{sizing}"\n{TARGETS[name]}\n[preprocessing]\n'
    follow(lab := Lab(), start(lab, keys + STEPS[steps]))
    study = ts.Study.load("s")
    assert study.result.sizes == study.current_plan.total


@pytest.mark.parametrize("term", ['pair = "patient"', 'batch = "run"'])
@pytest.mark.parametrize("name", ["mean-test", "differential", "classify"])
def test_through_the_stages_of_a_design(name, term):
    keys = f'procedure = "{name}"\nsizing = "calibrated"\n{TARGETS[name]}\nstages = 3\n{term}\n'
    output = start(lab := Lab(), f"{keys}[preprocessing]\n{STEPS['log2']}")
    assert "Next: twostage update s" in output
    follow(lab, output)
    assert "The interim analyses so far" in run("twostage status s --details")


def test_labels_in_the_data_need_no_sheet_later():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(16, P))).add_prefix("g")
    frame.assign(arm=["a", "b"] * 8).rename(index="s{}".format).to_csv("pilot.csv")
    Path("p.toml").write_text('procedure = "mean-test"\nmin_squared_distance = 2')
    output = run("twostage plan s pilot.csv --protocol p.toml --label-column arm")
    assert output.endswith("Next: twostage finalize s FOLLOW_UP\n")


@pytest.mark.parametrize("name", ["mean-test", "select"])
def test_an_absurd_plan_leads_with_its_remedy_and_does_not_say_finalize(name):
    output = start(Lab(), f'procedure = "{name}"\n{TARGETS[name]}')
    assert output.startswith("Warning:")
    assert "finalize" not in output.rpartition("Next:")[2]
    with Path("s/protocol.toml").open("a") as protocol:
        protocol.write(f"\n[preprocessing]\n{STEPS['log2']}")
    assert "Next: twostage finalize" in run(output.rpartition("Next: ")[2])


@pytest.mark.parametrize("flags", ["--fold-change 1.5 --cv 0.3 --fdr 0.1", "--cv 0.3 --samples 9"])
def test_size_prints_the_command_that_starts_its_study(flags):
    estimate = json.loads(run(f"twostage size {flags} --json"))
    run(estimate["next"])
    protocol = read_protocol(Path("my-study/protocol.toml"))[0]
    again = ts.size(protocol, cv=0.3)
    assert again.per_group == pytest.approx(estimate["per_group"], abs=1)


@pytest.mark.parametrize("name", PROCEDURES)
def test_init_fits_every_template_to_counts_and_the_study_runs_unedited(name):
    lab = Lab()
    pilot = lab.measure({"all": 16} if "correlation" in name else {"a": 8, "b": 8})
    reading = "--labels sheet.csv --label-column arm"
    output = run(f"twostage init s --procedure {name} --like {pilot} {reading}")
    protocol = read_protocol(Path("s/protocol.toml"))[0]
    assert (protocol.sizing, protocol.preprocessing.normalize) == ("calibrated", "median-ratio")
    assert protocol.pair == ("patient" if "pair" in protocol.honours else None)
    assert protocol.batch == "run"
    output = run(output.rpartition("Next: ")[2].replace("PILOT", pilot))
    assert "Next: twostage finalize s" in output


def test_logarithms_taken_twice_are_told_first_and_again_with_the_result():
    logs = np.random.default_rng(0).normal(8, 0.5, size=(12, 500)) + np.linspace(-4, 4, 500)
    frame = pd.DataFrame(logs).add_prefix("g").rename(index="s{}".format)
    frame.assign(group=["a", "b"] * 6).to_csv("pilot.csv")
    run("twostage init s --procedure differential --set preprocessing.min_count=")
    output = run("twostage plan s pilot.csv")
    assert output.startswith("Warning: The values look like logarithms already")
    assert output.endswith("--replan\n")
    assert run("twostage finalize s").startswith(output.partition("\n")[0])


def test_init_keeps_what_the_user_has_set():
    pilot = Lab().measure({"a": 8, "b": 8, "Pooled QC": 8})
    like = f"--like {pilot} --labels sheet.csv --label-column arm"
    Path("own.toml").write_text(
        'procedure = "differential"\nfold_change = 2\n[preprocessing]\ntransform = "log-cpm"\n'
    )
    assert "batch" not in run(f"twostage init s --protocol own.toml {like} --set batch=")
    protocol = read_protocol(Path("s/protocol.toml"))[0]
    assert protocol.preprocessing == ts.Preprocessing(transform="log-cpm")
    assert (protocol.groups, protocol.batch) == (("a", "b"), None)
    run(f"twostage init t --procedure confidence-region {like} --set groups=b,a")
    assert read_protocol(Path("t/protocol.toml"))[0].weights == {"b": 1, "a": -1}
