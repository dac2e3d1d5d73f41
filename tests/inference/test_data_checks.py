"""Every way in says the same of the same data."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests import studies
from tests.commands import run, write_data, write_sheet
from twostage.data.convert.from_arrays import as_samples

pytestmark = pytest.mark.usefixtures("in_tmp_path")
Y = np.repeat(["control", "treated"], 6)
COUNTS = {"values": "counts"}


def counts(fault):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.lognormal(5, 1, 300) * rng.gamma(20, 0.05, (12, 300)))
    X[3] = rng.binomial(X[3], 1 / 500) if fault == "failed" else X[2]
    return X


SIGNS = {"failed": "far fewer reads", "copied": "Duplicated samples"}


@pytest.mark.parametrize("fault", SIGNS)
def test_every_command_names_a_failed_or_copied_sample(fault):
    data = f"{write_data('x.csv', counts(fault))} {write_sheet(group=Y)}"
    run("init s --procedure differential --values counts")
    for line in (
        f"plan s {data}",
        f"size --fold-change 2 --like {data}",
        *(
            f"analyze {name} {data} --values counts"
            for name in ("differential", "assess", "error-rates")
        ),
    ):
        output = run(line)
        assert output.count(SIGNS[fault]) == 1 and "'S04'" in output, line
        assert output.count("Preprocessing kept") == 1, line


@pytest.mark.parametrize("fault", SIGNS)
@pytest.mark.parametrize(
    "function",
    [
        "differential",
        "mean_test",
        "k_sample_test",
        "trace_test",
        "distance_intervals",
        "fit_classifier",
        "error_rates",
        "assess_classifier",
    ],
)
def test_every_function_warns_of_it(function, fault):
    with pytest.warns(ts.TwoStageWarning, match=SIGNS[fault]):
        getattr(ts, function)(counts(fault), Y, preprocessing=COUNTS)


@pytest.mark.parametrize("fault", SIGNS)
def test_a_later_stage_is_checked_too(fault):
    study = ts.Study(ts.Differential(fold_change=1.1, preprocessing=COUNTS))
    study.plan(np.random.default_rng(1).poisson(counts("copied")[[0, 1, 2, 4] * 3] + 1), Y)
    assert SIGNS[fault] in " ".join(study.finalize(counts(fault), Y, allow_short=True).warnings)


@pytest.mark.parametrize("name", ["differential", "select", "select-classify", "classify"])
def test_names_of_features_reach_the_tables_and_the_report(name):
    def named(X, y):
        given = as_samples(pd.DataFrame(X).add_prefix("id"), y)
        symbols = tuple(f"SYM{j}" for j in range(X.shape[1]))
        return ts.Samples(given.values, given.labels, None, given.features, feature_names=symbols)

    study = ts.Study(studies.planned(name).procedure)
    study.plan(named(*studies.pilot(name)))
    study.save("s")
    study = ts.Study.load("s")
    study.finalize(named(*studies.measure(name, {"a": 40, "b": 40}, seed=2)))
    study.save("s")
    assert "SYM2" in str(ts.Study.load("s").result)
    assert "SYM2" in ts.write_report("s").read_text(encoding="utf-8")
    for table in Path("s").glob("*.csv"):
        rows = pd.read_csv(table)
        assert list(rows["name"]) == [feature.replace("id", "SYM") for feature in rows["feature"]]


@pytest.mark.parametrize("name", [*studies.NAMES, "differential"])
def test_what_python_prints_can_be_written_in_a_western_code_page(name, monkeypatch):
    monkeypatch.setattr("locale.getpreferredencoding", lambda _: "cp1252")
    for sizing in ("calibrated",) if name == "differential" else ("published", "calibrated"):
        procedure = studies.planned(name, sizing=sizing).procedure
        has_looks = procedure.calibrated and "stages" in procedure.honours
        study = ts.Study(attrs.evolve(procedure, stages=3 if has_looks else 2))
        plan = study.plan(*studies.pilot(name))
        result = study.finalize(*studies.follow_up(name, plan), allow_short=True)
        assert f"{plan}{plan.meaning}{result}".encode("cp1252")
    assert " ".join(ts.Preprocessing(values="counts").describe()).encode("cp1252")


def test_json_escapes_the_controls_that_a_terminal_acts_on():
    labels = np.repeat(["a\x9b1m", "b"], 6)
    ts.Study(ts.Differential(fold_change=2)).save("s")
    study = ts.Study.load("s")
    study.plan(np.log2(counts("copied") + 1.0), labels)
    study.save("s")
    text = Path("s/plan.json").read_text(encoding="utf-8")
    assert "\x9b" not in text and json.loads(text)["groups"][0] == labels[0]


@pytest.mark.parametrize("flags", ["--cv 1e-200", "--cv 0.4 --fdr 1e-320"])
def test_size_refuses_absurd_values_by_name(flags):
    assert flags.split()[-2][2:] in run(f"size --fold-change 2 {flags}", status=1)
    assert "No fold change is detectable" in run("size --cv 0.4 --samples 2 --fdr 1e-6")


def test_a_table_of_an_earlier_plan_goes_and_notes_in_it_are_archived():
    rng = np.random.default_rng(0)
    spread = np.r_[[4.0] * 2, [0.5] * 98]
    study = ts.Study(ts.Differential(fold_change=1.5, stages=4))
    assert study.plan(rng.normal(size=(12, 100)) * spread, Y).out_of_reach
    study.save("s")
    with Path("s/out-of-reach.csv").open("a") as file:
        file.write("my note\n")
    study.update(rng.normal(size=(12, 100)) * spread, Y)
    with pytest.warns(ts.TwoStageWarning, match="moved to archive"):
        study.save("s")
    assert "my note" in Path("s/archive/1/out-of-reach.csv").read_text()
    listed = pd.read_csv("s/out-of-reach.csv")["feature"].tolist()
    assert listed == study.current_plan.out_of_reach
