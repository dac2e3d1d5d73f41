"""The calibrated test of two means with nothing to adjust for, which can permute freely."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distances import null_variance, squared_distance
from twostage.estimators.gram import Gram
from twostage.estimators.traces import trace_products
from twostage.inference.decision import Decision
from twostage.inference.resampling import (
    bootstrap_counts,
    permutation_decision,
    relabellings,
    resamples_for,
)


def relabelled_decision(
    gram: Gram, alpha: float, resamples: int | None = None, seed: int = 0
) -> Decision:
    """Reject only if the studentised statistic is extreme under both of two kinds of resampling.

    Permutation is exact where the groups have one distribution. Where they are skewed and differ in
    variance it rejects a little too often, which the bootstrap within groups corrects.
    """
    resamples, statistic = resamples_for(alpha, resamples), squared_distance(gram, 0, 1)
    # Tied data can estimate a variance of zero.
    least = (1e-7 * np.trace(gram.residual) / len(gram.residual) ** 2) ** 2
    deviation = max(null_variance(gram, trace_products(gram), 0, 1), least) ** 0.5
    references = (
        _permuted(gram, statistic / deviation, least, resamples, seed),
        _bootstrapped(gram, least, resamples, seed),
    )
    decisions = [
        permutation_decision(statistic, deviation, np.concatenate(list(values)), alpha)
        for values in references
    ]
    return Decision(
        statistic, max(d.threshold for d in decisions), max(d.pvalue for d in decisions)
    )


def _permuted(
    gram: Gram, observed: float, least: float, resamples: int, seed: int
) -> Iterator[Floats]:
    products = gram.pooled()
    shuffles = relabellings(gram.sizes, np.diagonal(products), resamples, seed)
    np.fill_diagonal(products, 0)
    squares = products**2
    totals, square_totals = products.sum(axis=0), squares.sum(axis=0)
    for counts in shuffles.batches():
        first = Draws(counts, counts @ products, counts @ squares)
        second = Draws(1 - counts, totals - first.products, square_totals - first.squares)
        # Far-apart groups lose digits in the pooled products, so their own labelling is set apart.
        overlap = counts[:, gram.rows(0)].sum(axis=1)
        same = (overlap == gram.sizes[0]) & (gram.sizes[0] <= gram.sizes[1])
        same |= (overlap == 0) & (gram.sizes[0] >= gram.sizes[1])
        yield np.where(same, observed, studentised(first, second, least))


def _bootstrapped(gram: Gram, least: float, resamples: int, seed: int) -> Iterator[Floats]:
    squares, norms = gram.residual**2, np.diagonal(gram.residual)

    def draws(stream: int, g: int) -> Iterator[Draws]:
        rows = gram.rows(g)
        for own in bootstrap_counts(norms[rows], resamples, [seed, stream]):
            counts = np.zeros((len(own), len(norms)))
            drawn = Draws(counts, own @ gram.residual[rows], own @ squares[rows])
            counts[:, rows] = own
            # A draw is not paired with itself.
            drawn.products[:, rows] -= norms[rows]
            drawn.squares[:, rows] -= norms[rows] ** 2
            yield drawn

    by_spread = sorted((0, 1), key=gram.trace)
    for first, second in zip(*map(draws, (0, 1), by_spread), strict=True):
        yield studentised(first, second, least)


class Draws(NamedTuple):
    """One group in a batch of resamples. Each array is resamples × samples."""

    #: How often the group holds each sample.
    counts: Floats
    #: For each sample: the sum of its products with the group's other draws, and of their squares.
    products: Floats
    squares: Floats


def studentised(first: Draws, second: Draws, least_variance: float) -> Floats:
    """The squared distance over its null deviation, all by U-statistics, for each resample."""
    ones = np.ones(first.counts.shape[1])

    def sums(group: Draws, partner: Draws) -> tuple[Floats, Floats]:
        """Over the group's draws: the total of their sums with the partner, and of its square."""
        weighted = group.counts * partner.products
        return weighted @ ones, np.vecdot(weighted, partner.products)

    n, m = first.counts[0].sum(), second.counts[0].sum()
    across, across_squared = sums(first, second)
    cross = np.vecdot(first.counts, second.squares) + across**2 / (n * m)
    cross -= across_squared / m + sums(second, first)[1] / n
    distance, variance = -2 * across / (n * m), 4 * cross / (n * (n - 1) * m * (m - 1))
    for group, size in ((first, n), (second, m)):
        (within, within_squared), pairs = sums(group, group), size * (size - 1)
        trace = np.vecdot(group.counts, group.squares) - 2 * within_squared / (size - 2)
        trace += within**2 / ((size - 1) * (size - 2))
        distance += within / pairs
        variance += 2 * trace / (size * (size - 3) * pairs)
    return distance / np.sqrt(np.maximum(variance, least_variance))
