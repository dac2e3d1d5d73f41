"""Features with gaps: fitted on what was measured, listed where one group alone has them."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import twostage as ts
from tests.commands import run, write_data, write_sheet
from twostage.inference.differential.detection import _detection_qvalues
from twostage.simulation import simulate_study

pytestmark = pytest.mark.usefixtures("in_tmp_path")
Y, KEEP = np.repeat(["control", "knockout"], 6), {"missing": "keep"}


def logs(rng, y=Y, p=200, gaps=0.03):
    X = rng.normal(22, 2, p) + rng.normal(0, 0.4, (len(y), p))
    return np.where(rng.random(X.shape) < gaps, np.nan, X)


def absent(rng):
    X = logs(rng)
    X[:6, :5], X[6:, :5] = rng.normal(22, 0.4, (6, 5)), np.nan
    return X


def test_gaps_agree_with_limma(dataset):
    data, limma = dataset("ubilength"), dataset("ubilength_limma")
    groups, X = ["Ctrl", "Ubi6", "Ubi1", "Ubi4"], np.log2(data["X"].astype(float))
    found = ts.differential(
        X, data["y"], groups=groups, preprocessing=KEEP, trend=False, variances="pooled"
    )
    for ours, name in (
        (found.differences, "logFC"),
        (found.pvalues, "pvalues"),
        (found.qvalues, "qvalues"),
    ):
        np.testing.assert_allclose(ours[0], limma[name], rtol=1e-6)


def test_a_difference_is_that_of_the_measured_values(rng):
    X = logs(rng, gaps=0.25)
    X[[0, 6]] = logs(rng, gaps=0)[:2]
    found = ts.differential(X, Y, preprocessing=KEEP, variances="pooled")
    np.testing.assert_allclose(
        found.differences, np.nanmean(X[6:], 0) - np.nanmean(X[:6], 0), atol=1e-9
    )
    assert found.measured.tolist() == [(~np.isnan(part)).sum(0).tolist() for part in (X[:6], X[6:])]


@pytest.mark.parametrize("missing", ["auto", "mean", "half-minimum"])
def test_nothing_is_estimated_from_a_group_with_no_value(rng, missing):
    steps = {"values": "intensities", "missing": missing}
    study = ts.Study(ts.Differential(fold_change=8, preprocessing=steps))
    study.plan(2 ** absent(rng), Y)
    study.save("s")
    study = ts.Study.load("s")
    result = study.finalize()
    assert np.isnan([result.differences[:5], result.pvalues[:5], result.interval()[0][:5]]).all()
    assert result.only_in == {"control": [0, 1, 2, 3, 4]} and result.unmeasured[:5] == [
        0,
        1,
        2,
        3,
        4,
    ]
    study.save("s")
    assert ts.Study.load("s").result == result
    with Path("s/features.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["feature"] == "0")
    assert [row[t] for t in ("p", "measured control", "measured knockout", "only_in")] == [
        "",
        "6",
        "0",
        "control",
    ]
    assert result.to_csv() == result.table().to_csv()
    assert "hardly or not at all" in ts.write_report("s").read_text(encoding="utf-8")


def test_the_test_of_detection_is_fishers():
    counts = np.array([[7, 6, 0, 7], [0, 1, 8, 2]])
    exact = [stats.fisher_exact([[a, 7 - a], [b, 9 - b]]).pvalue for a, b in counts.T]
    assert _detection_qvalues(counts, 7, 9) == pytest.approx(stats.false_discovery_control(exact))


def test_random_gaps_list_nothing_and_uneven_ones_warn(rng):
    X = logs(rng, p=2000, gaps=0.4)
    found = ts.differential(X, Y, preprocessing=KEEP)
    assert not found.only_in and not found.warnings
    X[:6][X[:6] < 20] = np.nan
    assert "are missing in control" in ts.differential(X, Y, preprocessing=KEEP).warnings[0]


def test_min_observed_is_the_twin_without_those_features(rng):
    X = logs(rng)
    X[3:, :80] = np.nan
    with pytest.warns(ts.TwoStageWarning, match="min_observed = 0.5"):
        ts.mean_test(X, Y, preprocessing={"missing": "mean"})
    twin = ts.mean_test(X[:, 80:], Y, preprocessing={"missing": "mean"})
    assert ts.mean_test(X, Y, preprocessing={"values": "log2"}).statistic == pytest.approx(
        twin.statistic
    )
    with pytest.raises(ts.ProtocolError, match="Only differential"):
        ts.MeanTest(min_squared_distance=1, preprocessing=KEEP)


def test_the_plan_allows_for_gaps_and_simulate_puts_them_in(rng):
    X = logs(rng, p=1000, gaps=0)
    whole, gappy = (ts.Study(ts.Differential(fold_change=1.4, preprocessing=KEEP)) for _ in "ab")
    whole.plan(X, Y)
    plan = gappy.plan(np.where(rng.random(X.shape) < 0.3, np.nan, X), Y)
    assert plan.total["control"] == pytest.approx(
        whole.current_plan.total["control"] / 0.7, rel=0.15
    )
    assert any("The power refers to the" in notice for notice in plan.notices)
    power = list(simulate_study(gappy, runs=20).scenarios.values())[1].measures["power"]
    assert power.value == pytest.approx(0.8, abs=0.03 + 3 * power.standard_error)


def test_a_study_with_gaps_runs_from_init_to_its_report(rng):
    y = np.tile(Y, 2)
    X, sheet = np.nan_to_num(2 ** logs(rng, y, gaps=0.2)), write_sheet(group=y)
    run(f"init s --procedure differential --like {write_data('a.csv', X[:12])} {sheet}")
    run(f"plan s a.csv {sheet}")
    result = run(f"finalize s {write_data('b.csv', X)} {sheet} --allow-short --json")
    assert np.sum(result["measured"]) == np.count_nonzero(X)
    assert not any("Filled" in notice for notice in result["notices"])
    run("report s")


def test_among_sparse_counts_the_power_concerns_those_that_are_seen(rng):
    common = rng.poisson(rng.lognormal(4, 0.5, (12, 60)))
    rare = rng.poisson(200, (12, 140)) * (rng.random((12, 140)) < 0.12)
    procedure = ts.Differential(fold_change=2, preprocessing={"values": "counts"})
    plan, alone = (ts.Study(procedure).plan(X, Y) for X in (np.c_[common, rare], common))
    assert plan.total["control"] < 2 * alone.total["control"]
    assert any("with reads in at least half" in notice for notice in plan.notices)


def test_a_feature_is_only_in_a_group_for_the_contrasts_whose_other_side_lacks_it(rng):
    X, y = rng.normal(20, 1, (24, 200)), np.repeat(["a", "b", "c"], 8)
    X[y == "c", 0] = X[y == "a", 1] = np.nan
    found = ts.differential(X, y, preprocessing=KEEP)
    marked = {(row[0], row[1], row[-1]) for row in found.table().rows if row[-1]}
    assert marked == {(0, "c minus a", "a"), (1, "b minus a", "b"), (1, "c minus a", "c")}
    assert "2 features were detected on only one side of a contrast" in found.summary()
