from itertools import combinations, permutations

import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage.errors import DataError
from twostage.estimators.distances import directional_variance, null_variance, squared_distance
from twostage.estimators.traces import ESTIMATORS, squared_trace, trace_products


def cdm_by_definition(X):
    first = -(-len(X) // 2)
    return np.trace(np.cov(X[:first].T) @ np.cov(X[first:].T))


def ecdm_by_definition(X):
    n = len(X)
    first = -(-n // 2)
    total = 0
    for i, j in combinations(range(1, n + 1), 2):
        one = {((i + j) // 2 - step - 1) % n for step in range(first)}
        two = set(range(n)) - one
        total += ((X[i - 1] - X[list(one)].mean(0)) @ (X[j - 1] - X[list(two)].mean(0))) ** 2
    return total * 2 * first * (n - first) / ((first - 1) * (n - first - 1) * n * (n - 1))


def u_statistic_by_definition(X):
    return np.mean([((a - b) @ (c - d)) ** 2 / 4 for a, b, c, d in permutations(X, 4)])


DEFINITIONS = {
    "cdm": cdm_by_definition,
    "ecdm": ecdm_by_definition,
    "u-statistic": u_statistic_by_definition,
}


@pytest.mark.parametrize("n", [4, 5, 8, 9])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_trace_estimator_equals_its_definition(rng, estimator, n):
    X = rng.exponential(size=(n, 7)) + 100
    gram = summarize_data(X, ["a"] * n).gram
    assert squared_trace(gram, 0, estimator) == pytest.approx(DEFINITIONS[estimator](X), rel=1e-9)


def test_summary_of_interleaved_groups_across_blocks(rng):
    X = rng.normal(size=(300, 5000)) + 1e8
    y = rng.integers(3, size=300)
    summary = summarize_data(X, y)
    centred = X - 1e8
    means = np.array([centred[y == g].mean(0) for g in range(3)])
    about_centre = (centred - means.mean(0))[summary.order]
    np.testing.assert_allclose(summary.gram.pooled(), about_centre @ about_centre.T, atol=1e-4)
    np.testing.assert_allclose(summary.means - 1e8, means, atol=1e-7)
    np.testing.assert_allclose(summary.variances[1], centred[y == 1].var(0, ddof=1))


def test_estimators_are_unbiased_on_skewed_unequal_groups(rng):
    p, sizes, runs = 6, (5, 8, 6), 6000
    roots = [rng.normal(size=(p, p)) * scale / 2 for scale in (1, 1.5, 0.7)]
    sigma = [root.T @ root for root in roots]
    mu = rng.normal(size=(3, p))
    y = np.repeat(range(3), sizes)
    one, two = mu[0] - mu[1], mu[0] - mu[2]
    truth = [np.trace(sigma[0] @ sigma[0])] * 3 + [
        np.trace(sigma[0] @ sigma[1]),
        one @ one,
        one @ sigma[0] @ one,
        one @ sigma[1] @ one,
        one @ sigma[0] @ two,
    ]
    draws = []
    for _ in range(runs):
        groups = zip(sizes, roots, mu, strict=True)
        X = np.vstack([(rng.exponential(size=(n, p)) - 1) @ root + m for n, root, m in groups])
        gram = summarize_data(X, y).gram
        draws.append(
            [squared_trace(gram, 0, name) for name in ESTIMATORS]
            + [
                trace_products(gram)[0, 1],
                squared_distance(gram, 0, 1),
                directional_variance(gram, 0, 1),
                directional_variance(gram, 1, 0),
                directional_variance(gram, 0, 1, 2),
            ]
        )
    error = np.std(draws, axis=0) / np.sqrt(runs)
    assert (np.abs(np.mean(draws, axis=0) - truth) < 3.5 * error).all()


def test_null_variance_is_unbiased_for_the_variance_of_the_distance(rng):
    y = np.repeat([0, 1], [5, 9])
    spread = np.where(y == 0, 1, 2)[:, None]
    grams = [
        summarize_data((rng.exponential(size=(14, 30)) - 1) * spread, y).gram for _ in range(3000)
    ]
    gaps = [
        squared_distance(g, 0, 1) ** 2 - null_variance(g, trace_products(g), 0, 1) for g in grams
    ]
    assert abs(np.mean(gaps)) < 3.5 * np.std(gaps) / np.sqrt(len(gaps))


def test_constant_group_is_refused_even_far_from_the_origin(rng):
    X = np.vstack([np.full((5, 9), 1e8 + 0.1), rng.normal(size=(5, 9))])
    with pytest.raises(DataError, match="'a' has no variation"):
        summarize_data(X, ["a"] * 5 + ["b"] * 5)


@pytest.mark.parametrize(("factor", "message"), [(1e40, "too large"), (1e-40, "too small")])
def test_values_beyond_a_floats_reach_are_refused(rng, factor, message):
    with pytest.raises(DataError, match=message):
        summarize_data(rng.normal(size=(8, 9)) * factor, [0, 1] * 4)


def test_missing_values_are_counted_and_located(rng):
    X = rng.normal(size=(8, 9))
    X[2, 3] = X[2, 5] = X[6, 5] = np.nan
    with pytest.raises(DataError, match=r"3 missing values in 2 samples.*'row 2', feature 3"):
        summarize_data(X, [0] * 4 + [1] * 4)
