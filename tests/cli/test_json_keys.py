"""Inner keys of --json that scripts written for 0.1 read."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import norm

import twostage as ts
from tests.studies import measure
from twostage.cli import main

NOISIEST = "noisiest candidate, at 1.5 times the threshold"
FROM_PILOT = """procedure = "classify"
sizing = "calibrated"
error_rates = 0.1
min_squared_distance = "from-pilot"
"""
X, Y = measure("", {"a": 10, "b": 10}, seed=1)


def run(line):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = [f"s{i}" for i in range(len(Y))]
    rows = [(f"g{j}", *values) for j, values in enumerate(X.T.tolist())]
    ts.Table(("gene", *ids), rows).to_csv("pilot.csv")
    ts.Table(("sample", "group"), zip(ids, Y, strict=True)).to_csv("sheet.csv")

    def planned(protocol):
        Path("p.toml").write_text(protocol, encoding="utf-8")
        return json.loads(run("plan study pilot.csv --labels sheet.csv --protocol p.toml --json"))

    return planned


def test_selection_keeps_the_power_of_the_follow_up_but_does_not_draw_it(plan):
    found = plan('procedure = "select"\nmin_difference = 1\n')
    columns = [int(name[1:]) for name in found["candidates"]]
    variances = np.array([X[g == Y][:, columns].var(axis=0, ddof=1) for g in "ab"])
    new = np.array(list(found["additional"].values()))
    new = new * (found["curve"]["sizes"][-1] - 10) / new.max()
    expected = norm.cdf(0.5 / np.sqrt(((1 / new) @ variances).max()))
    assert found["curve"]["series"][NOISIEST][-1] == pytest.approx(expected, abs=1e-3)
    drawn = ts.Study.load("study").current_plan.curve.drawn()
    assert set(found["curve"]["series"]) - set(drawn.series) == {NOISIEST}


def test_a_classifier_without_an_assumed_distance_keeps_its_keys(plan):
    found = plan(FROM_PILOT)
    for group in "ab":
        low, high = found["size_range"][group]
        assert 10 <= low <= found["total"][group] <= high <= 200
        assert low < high
    assert found["curve"]["floors"] == found["error_floor"]
    assert set(json.loads(run("simulate study --runs 2 --workers 1 --json"))["scenarios"]) >= {
        "the groups are just min_squared_distance apart",
        "they are that far apart in the worst direction",
        "the groups differ as the pilot estimates",
    }


def test_that_range_is_not_told_as_one_over_pilots(plan):
    plan(FROM_PILOT)
    assert "Another pilot" not in run("status study")
    run("report study")
    assert "similar pilots" not in Path("study/report.html").read_text(encoding="utf-8")
