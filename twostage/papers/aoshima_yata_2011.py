"""Aoshima and Yata (2011), Two-stage procedures for high-dimensional data.

The sizes and thresholds, in the paper's order. Sizes are per group, and not yet rounded up.
`scales` holds each group's √tr(Σ²), and `power` is 1 − β. The classifier's sizes (4.4) and its γ in
(4.7) are in `aoshima_yata_2015`, which extends them. docs/methods/published.md lists the
estimators and the rules' scores.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import normal_cdf, normal_isf


def region_sizes(scales: Floats, weights: Floats, bandwidth: float, confidence: float) -> Floats:
    """(2.4): for a confidence region of Σ b_i μ_i, with the `weights` b and the `bandwidth` δ."""
    shares = np.abs(weights) * np.sqrt(scales)
    z = normal_isf((1 - confidence) / 2)
    return z * math.sqrt(2) * shares * shares.sum() / bandwidth


def mean_test_sizes(scales: Floats, min_distance: float, alpha: float, power: float) -> Floats:
    """(3.4): to detect a squared distance of Δ_L between two means."""
    z = normal_isf(alpha) + normal_isf(1 - power)
    return z * np.sqrt(2 * scales) * np.sqrt(scales).sum() / min_distance


def mean_test_threshold(min_distance: float, alpha: float, power: float) -> float:
    """(3.9): reject if the estimate of the squared distance exceeds this."""
    z_alpha, z_beta = normal_isf(alpha), normal_isf(1 - power)
    return min_distance * z_alpha / (z_alpha + z_beta)


@cache
def two_sided_shift(alpha: float, power: float) -> float:
    """Section 3.4: u(α, β), which solves P(|N(0, 1) + u| > z_{α/2}) = power."""
    z = normal_isf(alpha / 2)
    shift = z + normal_isf(1 - power)
    # The far tail is tiny, so this iteration contracts quickly.
    for _ in range(50):
        shift = z + normal_isf(1 - power + normal_cdf(-z - shift))
    return shift


def trace_test_sizes(scales: Floats, min_difference: float, alpha: float, power: float) -> Floats:
    """(3.12): to detect a difference of Δ_Σ between two traces."""
    relative = scales / min_difference
    return 2 * two_sided_shift(alpha, power) ** 2 * relative * relative.sum()


def trace_test_threshold(min_difference: float, alpha: float, power: float) -> float:
    """(3.17): reject if |tr S₁ − tr S₂| exceeds this."""
    return normal_isf(alpha / 2) * min_difference / two_sided_shift(alpha, power)


def classifier_pilot_sizes(scales: Floats, min_distance: float, error_rates: Floats) -> Floats:
    """(4.5): from lower bounds σ⋆ on the two scales. The pilot size m is the lesser of these."""
    alpha, beta = error_rates
    accuracy = (normal_isf(alpha) + normal_isf(beta)) / min_distance
    return accuracy**2 * scales * scales.sum()


def selection_sizes(
    max_variances: Sequence[float], n_features: int, min_difference: float, zeta: float
) -> list[float]:
    """(5.4): to select from one sample, at the threshold √δ, which is `min_difference`."""
    roots = [variance**0.5 for variance in max_variances]
    factor = 2 * math.log(n_features) ** (1 + zeta)
    factor *= sum(roots) / min_difference**2
    return [factor * root for root in roots]


def complete_selection_sizes(
    max_variances: Sequence[float], n_features: int, min_difference: float, zeta: float
) -> list[float]:
    """(5.7): to miss no feature that differs by √δ, with half the threshold of (5.4)."""
    return [4 * n for n in selection_sizes(max_variances, n_features, min_difference, zeta)]


def confirmation_sizes(
    max_variances: Floats,
    n_candidates: int,
    n_features: int,
    min_difference: float,
    xi: float,
    epsilon: float,
) -> Floats:
    """(5.9): the new samples that confirm the candidates, from their largest pilot variances."""
    roots = np.sqrt(max_variances) / min_difference
    depth = max(math.log(n_candidates) ** (1 + xi), math.log(n_features) ** epsilon)
    return np.maximum(2 * depth * roots * roots.sum(), 1)


def lasso_penalty(sizes: Sequence[int], min_difference: float) -> float:
    """Section 6: λ = 4nη₁η₂√δ in ‖y − Xβ‖² + λ‖β‖₁, with y = ±1."""
    return 4 * sizes[0] * sizes[1] / sum(sizes) * min_difference


def select_then_classify_size(n_features: int, min_effect_size: float, zeta: float) -> float:
    """(7.2): to find the features with an effect size of √δ, and classify by them."""
    return 8 * math.log(n_features) ** (1 + zeta) / np.square(min_effect_size)
