"""Unbiased estimators of tr(Σ²) and tr(Σ_g Σ_h), from inner products of centred samples."""

from collections.abc import Callable

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.gram import Gram, once_per_gram


def sum_of_squares(matrix: Floats) -> float:
    return float(np.einsum("ij,ij->", matrix, matrix))


def cdm(block: Floats) -> float:
    """tr(S₍₁₎S₍₂₎) of the first ⌈n/2⌉ and the other rows: Aoshima and Yata (2011), (1.2)."""
    n = len(block)
    first = (n + 1) // 2
    across = block[:first, first:]
    across = across - across.mean(axis=0)
    across -= across.mean(axis=1, keepdims=True)
    return sum_of_squares(across) / ((first - 1) * (n - first - 1))


def ecdm(block: Floats) -> float:
    """The extended cross-data-matrix estimator, W_n in Aoshima and Yata (2015).

    Each pair of rows i < j is centred by the means of two disjoint halves: the ⌈n/2⌉ rows that end
    midway between i and j, wrapping round, and the others. Rows of `block` sum to zero, so the
    sums over one half give those over the other.
    """
    n = len(block)
    first, second = (n + 1) // 2, n // 2
    window = np.arange(1 - first, 1) % n
    half_sums = block[window].sum(axis=0)
    total = 0.0
    for middle in range(n - 1):
        corner = half_sums[(window + middle) % n].sum() / (first * second)
        for index_sum in (2 * middle, 2 * middle + 1):
            i = np.arange(max(0, index_sum - n + 1), (index_sum + 1) // 2)
            j = index_sum - i
            centred = block[i, j] + half_sums[i] / second - half_sums[j] / first - corner
            total += centred @ centred
        half_sums += block[middle + 1] - block[middle + 1 - first]
    return float(total) * 2 * first * second / ((first - 1) * (second - 1) * n * (n - 1))


def u_statistic(block: Floats) -> float:
    """Himeno and Yamada's estimator, which ignores row order: Watanabe (2019), section 6.2."""
    n = len(block)
    norms = np.diagonal(block)
    squares, total, fourth = sum_of_squares(block), norms.sum(), norms @ norms
    value = ((n - 2) * squares + total**2 / (n - 1) - n * fourth) / (n * (n - 2) * (n - 3))
    # It is an average of squares, so only rounding can make it negative.
    return max(float(value), 0.0)


def u_centre(block: Floats) -> None:
    """In place: zero the diagonal of one group's products, and make rows sum to zero again."""
    n, norms = len(block), np.diagonal(block).copy()
    block += (norms - norms.sum() / (n - 1)) / (n - 2)
    block += norms[:, None] / (n - 2)
    np.fill_diagonal(block, 0)


ESTIMATORS: dict[str, Callable[[Floats], float]] = {
    "cdm": cdm,
    "ecdm": ecdm,
    "u-statistic": u_statistic,
}


@once_per_gram
def squared_trace(gram: Gram, g: int, estimator: str = "u-statistic") -> float:
    """Estimate tr(Σ_g²)."""
    return ESTIMATORS[estimator](gram.block(g))


@once_per_gram
def cross_trace(gram: Gram, g: int, h: int) -> float:
    """tr(S_g S_h), which is unbiased for tr(Σ_g Σ_h) when g ≠ h."""
    return sum_of_squares(gram.block(g, h)) / ((gram.sizes[g] - 1) * (gram.sizes[h] - 1))


def trace_products(gram: Gram, estimator: str = "u-statistic") -> Floats:
    """Unbiased estimates of tr(Σ_g Σ_h) for all g and h, g = h included."""
    k = len(gram.sizes)
    products = np.empty((k, k))
    for g in range(k):
        products[g, g] = squared_trace(gram, g, estimator)
        for h in range(g):
            products[g, h] = products[h, g] = cross_trace(gram, g, h)
    return products
