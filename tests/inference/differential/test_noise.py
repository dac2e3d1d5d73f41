"""`variances`: the false discovery rate where the groups differ in noise."""

import json
import re

import attrs
import numpy as np
import pytest
from scipy import stats

import twostage as ts
from twostage.simulation import simulate_study
from twostage.store.codec import Decoder
from twostage.study import state_of, study_from

Y = np.repeat(["a", "b"], [6, 18])


def draw(rng, y=Y, wide="a", p=1000):
    X = (
        rng.normal(size=(len(y), p))
        * rng.lognormal(-1, 0.3, p)
        * np.where(y == wide, 2, 1)[:, None]
    )
    X[y == "b", :50] += 1.5
    return X + rng.normal(8, 1, p)


def false_share(found):
    return np.mean(np.array(found.selected) >= 50)


def test_the_rate_holds_for_a_small_noisy_group_where_pooling_fails(rng):
    studies = [draw(rng) for _ in range(25)]
    auto = [false_share(ts.differential(X, Y)) for X in studies]
    assert np.mean(auto) < 0.05 + 3 * stats.sem(auto)
    assert false_share(ts.differential(studies[0], Y, variances="pooled")) > 0.2
    assert "own variance" in ts.differential(studies[0], Y).notices[0]


def test_each_features_own_ratio_gives_welchs_standard_error(rng):
    y = np.repeat(["a", "b"], [60, 180])
    X = rng.normal(size=(240, 500)) * rng.lognormal(0, 1, (2, 500))[(y == "b").astype(int)]
    welch = stats.ttest_ind(X[y == "b"], X[y == "a"], equal_var=False)
    ours = ts.differential(X, y, trend=False)
    ratios = ours.differences / ours.standard_errors / welch.statistic
    assert np.abs(np.median(ratios) - 1) < 0.02 and np.quantile(np.abs(ratios - 1), 0.8) < 0.1


def test_equal_variances_keep_the_pooled_numbers(rng):
    X = draw(rng, wide=None)
    assert ts.differential(X, Y) == ts.differential(X, Y, variances="pooled")


def test_a_shallow_group_gives_no_false_findings(rng):
    rates = rng.lognormal(3.5, 1, 2000) * rng.gamma(25, 1 / 25, (24, 2000))
    X = rng.poisson(rates * np.where(Y == "a", 0.1, 1)[:, None])
    auto, pooled = (
        ts.differential(X, Y, preprocessing={"values": "counts"}, variances=v, thin=False)
        for v in ("auto", "pooled")
    )
    assert len(auto.selected) <= 1 and len(pooled.selected) > 20


def test_a_noisy_sample_is_named_with_its_weight(rng):
    X = draw(rng, wide=None)
    X[7] += rng.normal(0, 1.5, 1000)
    found = ts.differential(X, Y)
    assert list(found.sample_weights) == ["row 7"] and "'row 7'" in found.notices[-2]
    assert len(found.selected) >= len(ts.differential(X, Y, variances="pooled").selected)


def test_shift_scale_order_and_relabelling_change_nothing(rng):
    X, order, rows = draw(rng), rng.permutation(1000), rng.permutation(24)
    found = ts.differential(X, Y)
    moved = ts.differential(7 * X[rows][:, order] - 3, Y[rows], groups=["b", "a"])
    np.testing.assert_allclose(moved.pvalues, found.pvalues[order], rtol=1e-6)
    low, high = found.interval()
    assert ((low > 0) | (high < 0)).tolist() == (found.pvalues < 0.05).tolist()


def test_the_plan_sizes_for_the_noisy_group_and_simulates_it(rng):
    def planned(variances):
        study = ts.Study(
            ts.Differential(fold_change=2, variances=variances, allocation={"a": 1, "b": 3})
        )
        study.plan(pilot, y)
        return study

    y = np.repeat(["a", "b"], [3, 9])
    pilot = draw(rng, y)
    study, pooled = planned("auto"), planned("pooled")
    assert study.current_plan.total["a"] > 1.5 * pooled.current_plan.total["a"]
    assert any('allocation = { "a" = ' in notice for notice in study.current_plan.notices)
    right, wrong = (
        list(simulate_study(s, runs=20).scenarios.values())[1].measures for s in (study, pooled)
    )
    assert right["power"].value == pytest.approx(0.8, abs=0.03 + 3 * right["power"].standard_error)
    assert right["false discovery rate"].value < 0.1 < wrong["false discovery rate"].value


def test_a_study_from_before_the_key_finishes_pooled_and_says_what_that_does(rng, tmp_path):
    study = ts.Study(ts.Differential(fold_change=2))
    study.plan(draw(rng), Y)
    study.save(tmp_path / "new")
    stored = json.loads((tmp_path / "new/plan.json").read_text())
    del stored["variances"]
    old = Decoder(lambda name: np.load(tmp_path / "new" / name), stored["groups"]).decode(
        type(study.current_plan), stored
    )
    state = state_of(study)
    study = study_from(attrs.evolve(state, stages=(attrs.evolve(state.stages[0], plan=old),)))
    result = study.finalize(allow_short=True)
    assert result.variances == "pooled" and "for each group there are" in " ".join(result.warnings)


def test_the_size_at_half_the_depth_is_that_of_a_thinned_pilot(rng):
    X = rng.poisson(rng.lognormal(3, 0.5, 3000) * rng.gamma(30, 1 / 30, (12, 3000)))
    procedure = ts.Differential(fold_change=1.5, preprocessing={"values": "counts", "min_count": 0})
    plan, thinned = (ts.Study(procedure).plan(x, [0, 1] * 6) for x in (X, rng.binomial(X, 0.5)))
    assert plan.other_depths[0].total[0] == pytest.approx(thinned.total[0], rel=0.15)
    assert thinned.other_depths[1].total[0] == pytest.approx(plan.total[0], rel=0.15)


def test_the_power_after_a_filter_is_what_studies_attain(rng):
    def measure(n):
        X = rng.normal(0, 0.5, (2 * n, 4000))
        X[n:, :200] += 1
        return X, np.repeat([0, 1], n)

    plan = ts.Study(ts.Differential(fold_change=2)).plan(*measure(4))
    found = [ts.differential(*measure(plan.total[0])) for _ in range(3)]
    kept = np.mean([((f.qvalues <= 0.05) & (f.differences >= 1))[:200] for f in found])
    assert plan.power_after_filter == pytest.approx(kept, abs=3 * 0.5 / np.sqrt(600))


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_warning_counts_the_discoveries_that_a_wider_spread_explains(rng, ratio):
    y = np.repeat(["a", "b"], 60)
    cv = rng.lognormal(-1.1, 0.3, 1200) * np.where(y == "b", ratio, 1)[:, None]
    rates = rng.lognormal(5, 1.3, 1200) * rng.gamma(cv**-2, cv**2)
    rates[y == "b", :40] *= 3
    found = ts.differential(rng.poisson(rates), y, preprocessing={"values": "counts"})
    said = re.findall(r"in (\d+) of the \d+ discoveries. To compare mean", " ".join(found.warnings))
    equal_means = sum(feature >= 40 for feature in found.selected)
    assert len(said) == (ratio > 1)
    assert all(equal_means / 2 < int(n) <= equal_means for n in said)
