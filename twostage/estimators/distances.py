"""Unbiased estimators of ‖μ_g − μ_h‖², and of the terms in their variance."""

import math

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.gram import Gram, once_per_gram
from twostage.estimators.traces import cross_trace, sum_of_squares, trace_products


def squared_distance(gram: Gram, g: int, h: int) -> float:
    """Estimate ‖μ_g − μ_h‖²: Aoshima and Yata (2011), (3.2). It can be negative."""
    return gram.mean_gap(g, h) - gram.trace(g) / gram.sizes[g] - gram.trace(h) / gram.sizes[h]


def null_variance(gram: Gram, products: Floats, g: int, h: int) -> float:
    """Variance of `squared_distance` for equal means: Aoshima and Yata (2011), (3.3).

    `products` holds the estimates of tr(Σ_g Σ_h).
    """
    n, m = gram.sizes[g], gram.sizes[h]
    own = products[g, g] / (n * (n - 1)) + products[h, h] / (m * (m - 1))
    return float(2 * own + 4 * products[g, h] / (n * m))


def directional_variance(gram: Gram, g: int, h: int, other: int | None = None) -> float:
    """Estimate (μ_g − μ_h)ᵀ Σ_g (μ_g − μ_other), with other = h by default. It can be negative.

    Watanabe (2019), sections 5.3 and 6.2, with fourth powers in K and with n_h dividing
    tr(S_g S_h).
    """
    other = h if other is None else other
    n, block = gram.sizes[g], gram.block(g)
    norms = np.diagonal(block)
    first, second = gram.projections(g, h), gram.projections(g, other)
    value = first @ second / (n - 1) - (first + second) @ norms / ((n - 1) * (n - 2))
    value += (
        2 * n * (norms @ norms) / (n - 1) - norms.sum() ** 2 / (n - 1) - sum_of_squares(block)
    ) / (n * (n - 2) * (n - 3))
    if other == h:
        value -= cross_trace(gram, g, h) / gram.sizes[h]
    return float(value)


#: Every pair of groups asks for the whole matrix.
_products = once_per_gram(trace_products)


@once_per_gram
def distance_standard_error(gram: Gram, g: int, h: int) -> float:
    """Of `squared_distance`, at any true distance: σ̂_gh in Watanabe (2019), section 6.2."""
    along = directional_variance(gram, g, h) / gram.sizes[g]
    along += directional_variance(gram, h, g) / gram.sizes[h]
    return math.sqrt(null_variance(gram, _products(gram), g, h) + 4 * max(along, 0))
