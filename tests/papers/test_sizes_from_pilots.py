"""Sizes with published sizing, against their formulas worked out from the raw pilot."""

import itertools

import numpy as np
import pytest
from scipy import stats

import twostage as ts


@pytest.mark.parametrize("candidates", [1, 2, 30])
def test_selection_sizes_follow_the_candidates_or_all_features_whichever_asks_more(rng, candidates):
    """Aoshima and Yata (2011), (5.9). With few candidates, the number of features decides."""
    y = np.repeat(["a", "b"], 80)
    X = rng.normal(size=(160, 500)) * np.where(y == "a", 1, 1.5)[:, None]
    X[:, :candidates] = 3 * X[:, :candidates] + 5 * (y == "b")[:, None]
    plan = ts.Study(ts.VariableSelection(min_difference=1.1, xi=0.3, epsilon=0.5)).plan(X, y)
    assert plan.candidates == list(range(candidates))
    deviations = np.array([X[y == g, :candidates].std(axis=0, ddof=1).max() for g in "ab"])
    depth = max(np.log(candidates) ** 1.3, np.log(500) ** 0.5)
    expected = np.ceil(2 * depth * deviations * deviations.sum() / 1.1**2)
    assert [plan.additional[g] for g in "ab"] == expected.tolist()


def test_the_correlation_tests_size_allows_for_the_variance_along_the_covariance(rng):
    """The formula is that of docs/methods/other-procedures.md, "The correlation test"."""
    X, y = rng.normal(size=(20, 50)) + rng.normal(size=(20, 1)), 2 * rng.normal(size=20)
    target, v = 10, y.var(ddof=1)
    plan = ts.Study(ts.CorrelationTest(min_squared_covariance=target)).plan(X, y)
    squared_trace = np.trace(np.cov(X[:10].T) @ np.cov(X[10:].T))
    along = squared_trace / np.trace(np.cov(X.T))
    assert along > target / v

    def is_enough(n):
        a, b = np.ceil(n / 2) - 1, np.floor(n / 2) - 1
        null = v**2 * squared_trace / (a * b)
        effect = null + (2 * v * along * target + target**2) / (a * b)
        effect += (v * along * target + target**2) * (1 / a + 1 / b)
        return target >= stats.norm.isf(0.05) * null**0.5 + stats.norm.ppf(0.9) * effect**0.5

    assert plan.total == {"all": next(filter(is_enough, itertools.count(4)))}
