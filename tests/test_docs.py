"""Every page, run block by block. A text block is output that must appear."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from twostage.procedures.base.procedure import OPTIONAL_KEYS
from twostage.procedures.registry import PROCEDURES, from_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
INSTALL = re.compile(r"python3 -m venv .*? && pip install .*? && ")
# These install, test, or need other machines.
NOT_RUN = re.compile("pytest|python -m tests|^pip install|^dask ")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def write_mice(dataset):
    """The files that the tutorial's R lines write."""
    data = dataset("bottomly_mouse")
    counts = pd.DataFrame(data["X"].T, index=data["features"], columns=data["samples"])
    for number, batch in enumerate(sorted(set(data["batch"])), 1):
        counts.loc[:, data["batch"] == batch].to_csv(f"batch-{number}.csv", quoting=2)
    sheet = {"sample.id": data["samples"], "strain": data["y"], "experiment.number": data["batch"]}
    pd.DataFrame(sheet).to_csv("sheet.csv", index=False)


def write_leukemia(dataset):
    data = dataset("chiaretti_all")
    values = pd.DataFrame(data["X"].T, index=data["features"], columns=data["samples"])
    cell = pd.Series(data["y"], pd.Index(data["samples"], name="id"), name="cell")
    turn = cell.groupby(cell).cumcount() + 1
    second = (turn > 12) & (turn <= cell.map({"B": 17, "T": 15}))
    stages = {"pilot": turn <= 12, "follow-up": second, "new": (turn > 12) & ~second}
    for name, chosen in stages.items():
        values.loc[:, chosen].to_csv(f"{name}.csv", quoting=2)
    cell.to_csv("sheet.csv", quoting=2)


def write_examples():
    """The files that the other pages' commands name."""
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(48)], name="sample")
    values = pd.DataFrame(rng.normal(size=(48, 200)), ids).add_prefix("gene")
    groups = pd.Series(["control", "treated"] * 24, ids)
    sheet = {"group": groups, "run": np.repeat(list("abc"), 16), "age": rng.normal(50, 9, 48)}
    pd.DataFrame(sheet).to_csv("sheet.csv")
    files = {"data": values, "new": values[:3] + 0.1, "pilot": values[:16], "second": values[16:47]}
    files["late"] = values[47:]
    for name, part in files.items():
        part.to_csv(f"{name}.csv")
    Path("protocol.toml").write_text('procedure = "mean-test"\nmin_squared_distance = 10\n')
    ts.Study(ts.MeanTest(min_squared_distance=5, sizing="calibrated", stages=4)).save("study")


def write_trial():
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(12)], name="sample")
    means = rng.lognormal(5, 1, 300) * rng.lognormal(0, 0.3, (12, 300))
    pd.DataFrame(rng.poisson(means), ids).add_prefix("gene").to_csv("visits.csv")
    sheet = {"arm": np.repeat(["drug", "placebo"], 6), "visit": ["before", "after"] * 6}
    pd.DataFrame(sheet | {"patient": np.arange(12) // 2}, ids).to_csv("trial.csv")


def write_layouts():
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(12)], name="sample")
    values = pd.DataFrame(rng.normal(8, 1, size=(12, 50)), ids).add_prefix("gene")
    diagnosis = pd.Series(["tumor", "normal"] * 6, ids, name="diagnosis")
    diagnosis.to_csv("sheet.csv")
    values.to_csv("pilot.csv")
    values.join(diagnosis).to_csv("labelled.csv")
    for name, part in values.groupby(diagnosis):
        part.to_csv(f"{name}.csv")
    for name, row in values.iterrows():
        Path("salmon", name).mkdir(parents=True)
        columns = {"Length": 900, "EffectiveLength": 750, "TPM": row / 2, "NumReads": row}
        pd.DataFrame(columns).to_csv(f"salmon/{name}/quant.sf", sep="\t", index_label="Name")


def with_new_studies(commands):
    """Each STUDY becomes a folder of its own, since a study is planned once."""

    def new(match):
        ts.Study(ts.MeanTest(min_squared_distance=10)).save(f"study-{match.start()}")
        return f"study-{match.start()}"

    return re.sub(r"\bSTUDY\b", new, commands)


PUBLIC_DATA = {"tutorial.md": write_mice, "leukemia.md": write_leukemia}
GENERATED = {"input.md": write_layouts, "designs.md": write_trial} | dict.fromkeys(
    ("analyses.md", "mean-test.md", "other-procedures.md", "stages.md"), write_examples
)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path, capsys, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if page.name in PUBLIC_DATA:
        PUBLIC_DATA[page.name](request.getfixturevalue("dataset"))
    elif page.name in GENERATED:
        GENERATED[page.name]()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    names, output = {}, ""
    for language, text in blocks(page):
        if language == "sh" and not NOT_RUN.search(text):
            done = subprocess.run(
                ["bash", "-ec", with_new_studies(INSTALL.sub("", text))],
                env={**os.environ, "PATH": path},
                capture_output=True,
                encoding="utf-8",
            )
            assert done.returncode == 0, done.stderr
            output = done.stdout
        elif language == "python":
            exec(text, names)
            output = capsys.readouterr().out
        elif language == "toml":
            keys = {key: value for key, value in tomllib.loads(text).items() if key != "format"}
            from_keys(keys) if "procedure" in keys else ts.Preprocessing(**keys["preprocessing"])
            for name in ("paper.toml", "trial.toml"):
                Path(name).write_text(text, encoding="utf-8")
        elif language == "text":
            for passage in text.split("...\n"):
                assert " ".join(passage.split()) in " ".join(output.split())


def test_no_command_stands_outside_a_block_that_runs():
    for page in PAGES:
        assert not re.findall(r"^    twostage .*", page.read_text(encoding="utf-8"), re.M), page


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/**/*.md")), ids=lambda p: p.name)
def test_no_measured_table_is_empty(page):
    assert not re.findall(r"<!-- (\S+) -->\n<!-- end -->", page.read_text(encoding="utf-8"))


def test_the_table_of_keys_is_true():
    text = (ROOT / "docs" / "designs.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `([\w-]+)` \|((?: (?:yes|no) \|)+)$", text, re.M))
    keys = [key for key in OPTIONAL_KEYS if key not in ("categories", "subject")]
    assert f"| | {' | '.join(f'`{key}`' for key in keys)} |" in text
    assert {name: re.findall(r"\w+", row) for name, row in rows.items()} == {
        name: ["yes" if key in kind.honours else "no" for key in keys]
        for name, kind in PROCEDURES.items()
    }


def test_the_api_reference_builds_cleanly_and_has_every_public_name(tmp_path):
    pytest.importorskip("sphinx")
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "-W",
        "-q",
        "-b",
        "text",
        ROOT / "docs/api",
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "index.txt").read_text(encoding="utf-8")
    outcomes = (
        t.__name__ for kind in PROCEDURES.values() for t in (kind.plan_type, kind.result_type)
    )
    for name in (*ts.__all__, *ts.simulation.__all__, *ts.plots.__all__, *outcomes):
        assert re.search(rf"\b{name}\b", text), name
    assert "docs/" not in text
