"""What a plan says beside its size: a range of discoveries, and what smaller studies detect."""

import numpy as np
import pytest

import twostage as ts
from twostage.estimators.feature_fit import Model
from twostage.inference.differential.discovery_range import Dependence

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def measure(rng, sizes, effects):
    y = np.repeat(list(sizes), list(sizes.values()))
    return rng.normal(0, 0.7, (len(y), len(effects))) + np.outer(y, effects), y


def test_the_range_holds_the_count_and_leaves_the_size_alone(rng):
    effects = rng.normal(0, 1, 2000) * (rng.random(2000) < 0.3)
    X, y = measure(rng, {0: 5, 1: 5}, effects)
    study = ts.Study(ts.Differential(fold_change=2))
    plan = study.plan(X, y)
    low, high = plan.discovery_range
    count = len(study.finalize(*measure(rng, plan.additional, effects)).selected)
    assert count / 2 < low < count < high < 2 * count
    assert f"suggest {low} to {high} discoveries at this sample size." in plan.promise()

    null = ts.Study(ts.Differential(fold_change=2)).plan(X - np.outer(y, effects), y)
    assert null.total == plan.total and null.discovery_range[0] == 0
    assert "cannot rule out finding nothing" in null.promise()


def test_a_chance_difference_in_a_shared_direction_promises_nothing(rng):
    X, y = measure(rng, {0: 5, 1: 5}, np.zeros(1000))
    # The groups are 2 standard errors apart in it, as they are in one null pilot of 12.
    scores = np.tile([-2, -1, 0, 1, 2], 2) / 2.5**0.5 + 2 * 0.4**0.5 * y
    X += np.outer(scores, rng.normal(0, 0.7, 1000))
    assert ts.Study(ts.Differential(fold_change=2)).plan(X, y).discovery_range[0] == 0


def test_the_dependence_is_that_of_the_true_correlations(rng):
    y, signs = np.arange(400) % 2, rng.choice([-1.0, 1.0], 200)
    X = rng.normal(size=(400, 200)) + np.outer(rng.normal(size=400), signs)
    found = Dependence.of(Model.between(y, np.zeros((400, 0)), np.array([[-1.0, 1]])), X, 2 * signs)
    # Every correlation is ±0.5, estimated with a common standard error of 0.018.
    assert found.squared_correlation == pytest.approx(0.25, abs=0.055)
    assert found.alignment == pytest.approx(4 * 0.5, abs=0.22)


def test_sparse_counts_and_interim_analyses_have_no_range(rng):
    counts = rng.poisson(rng.lognormal(-1, 2, 600) * rng.gamma(0.3, 3, (20, 600)))
    steps = {"values": "counts", "min_count": 0}
    sparse = ts.Study(ts.Differential(fold_change=4, preprocessing=steps))
    assert sparse.plan(counts, [0, 1] * 10).discovery_range is None
    study, effects = ts.Study(ts.Differential(fold_change=1.5, stages=3)), np.zeros(300)
    plan = study.plan(*measure(rng, {0: 4, 1: 4}, effects))
    assert plan.discovery_range is not None
    study.update(*measure(rng, plan.additional, effects))
    assert study.current_plan.discovery_range is None


def test_a_very_large_plan_leads_with_what_usual_sizes_detect(rng):
    X, y = measure(rng, {0: 5, 1: 5}, np.zeros(300))

    def plan(fold):
        return ts.Study(ts.Differential(fold_change=fold)).plan(X, y)

    large = plan(1.12)
    assert large.headline().startswith("With 30, 50 and 100 samples per group, the study could")
    assert f"collect {large.amount(large.additional, 'more')}" in large.headline()
    for row in large.detectable:
        assert plan(row.target).total[0] == pytest.approx(row.size, abs=1)
    assert not plan(1.5).detectable
