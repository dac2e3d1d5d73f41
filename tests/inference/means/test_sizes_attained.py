"""The calibrated mean test where one group is small, wide and skewed."""

import numpy as np
import pytest

import twostage as ts
from tests.summaries import summarize_data
from twostage.inference.means.permutation import relabelled_decision

Y = np.repeat([0, 1], [8, 24])


def skewed(rng):
    """One feature with equal means; the small group has four times the deviation."""
    return (rng.chisquare(1, size=(32, 1)) - 1) * np.where(Y == 0, 4, 1)[:, None]


@pytest.mark.usefixtures("without_data_checks")
def test_skew_in_batches_leaves_the_size_near_a_strict_level(rng):
    """Signs alone cannot show skew, and would reject 6% of the time.

    The allowance for it works in the far tail. At a level of 5% the size is still about 11%.
    """
    batch, alpha, runs = np.arange(32) % 2, 0.005, 600
    draws = (skewed(rng) + 3 * batch[:, None] for _ in range(runs))
    tests = [ts.mean_test(X, Y, batch=batch, alpha=alpha, resamples=999) for X in draws]
    size = np.mean([test.reject for test in tests])
    assert size < alpha + 3.5 * np.sqrt(alpha * (1 - alpha) / runs)


def test_the_decision_agrees_with_the_pvalue_where_the_bootstrap_is_the_stricter(rng):
    """Permutation alone rejects far too often here, so its threshold would not do."""
    tests = [ts.mean_test(skewed(rng), Y, resamples=199) for _ in range(150)]
    assert [test.reject for test in tests] == [test.pvalue <= 0.05 for test in tests]
    assert any(test.reject for test in tests)


def test_unequal_groups_must_pass_both_relabelling_and_signs(rng):
    for _ in range(10):
        X = skewed(rng)
        relabelled = relabelled_decision(summarize_data(X, Y).gram, 0.05)
        assert ts.mean_test(X, Y).pvalue == max(relabelled.pvalue, ts.k_sample_test(X, Y).pvalue)


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
def test_the_adjusted_statistic_alone_shows_a_difference_in_distribution(rng):
    y = np.repeat([0, 1], 15)
    X = rng.normal(size=(30, 200)) + 3 * np.tile(rng.normal(size=(15, 1)), (2, 1))
    X += 0.4 * np.outer(y, np.resize([1, -1], 200))
    assert "the groups differ in distribution" in ts.mean_test(X, y, statistic="combined").summary()
    test = ts.MeanTest(min_squared_distance=1e5, sizing="calibrated", statistic="combined")
    study = ts.Study(test)
    study.plan(X, y)
    result = study.finalize()
    assert result.finding == "the groups differ in distribution"
    assert result.finding in result.headline()
