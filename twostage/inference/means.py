"""The two-sample test of equal mean vectors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twostage.estimators.distances import null_variance, squared_distance
from twostage.estimators.gram import Gram, summarize_data
from twostage.estimators.traces import ESTIMATORS, trace_products
from twostage.inference.outcome import Decision, HypothesisTest, as_test, normal_decision
from twostage.inference.permutation import permutation_decision, relabellings, resamples_for
from twostage.matrix import Floats
from twostage.samples import Label
from twostage.validators import check_choice, check_integer, check_number

METHODS = ("calibrated", "published")


def published_mean_decision(gram: Gram, alpha: float, estimator: str = "cdm") -> Decision:
    """Aoshima and Yata (2011), Theorem 3.1."""
    variance = null_variance(gram, trace_products(gram, estimator), 0, 1)
    return normal_decision(squared_distance(gram, 0, 1), variance, alpha)


def calibrated_mean_decision(
    gram: Gram, alpha: float, resamples: int | None = None, seed: int = 0
) -> Decision:
    """Permute the studentised statistic: exact for equal laws, and sound for unequal spreads."""
    products = gram.pooled()
    shuffles = relabellings(
        gram.sizes, np.diagonal(products), resamples_for(alpha, resamples), seed
    )
    # Tied data can estimate a variance of zero.
    least = (1e-7 * np.trace(products) / len(products) ** 2) ** 2
    np.fill_diagonal(products, 0)
    squares = products**2
    statistic = squared_distance(gram, 0, 1)
    deviation = max(null_variance(gram, trace_products(gram), 0, 1), least) ** 0.5
    resampled = []
    for first in shuffles.batches():
        # Far-apart groups lose digits in the pooled products, so their own labelling is set apart.
        overlap = first[:, gram.rows(0)].sum(axis=1)
        same = (overlap == gram.sizes[0]) & (gram.sizes[0] <= gram.sizes[1])
        same |= (overlap == 0) & (gram.sizes[0] >= gram.sizes[1])
        values = _studentised(products, squares, first, least)
        resampled.append(np.where(same, statistic / deviation, values))
    return permutation_decision(statistic, deviation, np.concatenate(resampled), alpha)


def _studentised(products: Floats, squares: Floats, first: Floats, least: float) -> Floats:
    """The statistic over its null deviation for each row of group indicators, by two products."""
    n = int(first[0].sum())
    m, second = len(products) - n, 1 - first
    to_first, squares_to_first = first @ products, first @ squares
    to_second = products.sum(axis=0) - to_first

    def within(members: Floats, values: Floats) -> Floats:
        return np.einsum("bi,bi->b", members, values)

    def squared_trace(members: Floats, sums: Floats, square: Floats, size: int) -> Floats:
        total = square - 2 * within(members, sums**2) / (size - 2)
        return (total + within(members, sums) ** 2 / ((size - 1) * (size - 2))) / (
            size * (size - 3)
        )

    across = within(first, to_second)
    square_first, square_across = within(first, squares_to_first), within(second, squares_to_first)
    square_second = squares.sum() - square_first - 2 * square_across
    cross = square_across - within(first, to_second**2) / m - within(second, to_first**2) / n
    variance = (
        2 * squared_trace(first, to_first, square_first, n) / (n * (n - 1))
        + 2 * squared_trace(second, to_second, square_second, m) / (m * (m - 1))
        + 4 * (cross + across**2 / (n * m)) / (n * (n - 1) * m * (m - 1))
    )
    own = within(first, to_first) / (n * (n - 1)) + within(second, to_second) / (m * (m - 1))
    return (own - 2 * across / (n * m)) / np.sqrt(np.maximum(variance, least))


def mean_test(
    X: Any,
    y: Any = None,
    *,
    alpha: float = 0.05,
    method: str = "calibrated",
    estimator: str = "cdm",
    resamples: int | None = None,
    seed: int = 0,
    groups: Sequence[Label] | None = None,
) -> HypothesisTest:
    """Test whether two groups have the same mean vector.

    The statistic is the unbiased estimate of the squared distance between the means.

    Parameters
    ----------
    X : array-like or data frame
        Samples in rows.
    y : array-like or str
        A label per sample, or the name of the column that holds them.
    alpha : float
        The level of the test.
    method : {"calibrated", "published"}
        ``calibrated`` permutes the studentised statistic; it allows for spikes, heavy tails and
        unequal spreads. ``published`` uses the normal limit, which needs no strong spike.
    estimator : {"cdm", "ecdm", "u-statistic"}
        Of tr(Σ²), for the published method.
    resamples, seed : int
        Of the permutations. The p-value is at least 1/(resamples + 1); 999 by default.
    groups : sequence, optional
        The two groups to compare, out of more.

    References
    ----------
    Aoshima and Yata (2011), Theorem 3.1.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 200))
    >>> X[10:] += 0.5
    >>> result = mean_test(X, [0] * 10 + [1] * 10)
    >>> result.reject, result.pvalue
    (True, 0.001)
    """
    alpha = check_number("alpha", alpha, 0, 0.5)
    check_choice("method", method, METHODS)
    check_choice("estimator", estimator, ESTIMATORS)
    summary = summarize_data(X, y, groups)
    summary.require_two_groups("The mean test")
    gram = summary.gram
    if method == "published":
        decision = published_mean_decision(gram, alpha, estimator)
    else:
        decision = calibrated_mean_decision(gram, alpha, resamples, check_integer("seed", seed, 0))
    return as_test("test of equal means", method, decision, alpha, summary.sizes, gram)
