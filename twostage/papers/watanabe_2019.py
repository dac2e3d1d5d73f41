"""Watanabe (2019), doctoral thesis, section 2.2: the error of Fisher's linear rule.

`distance` is the squared Mahalanobis distance Δ², and `sample_distance` its sample value D². Rates
are for the first of two normal groups with one covariance matrix. docs/methods/published.md lists
the estimators, error rates and intervals of the later chapters, and our corrections.
"""

import math

from twostage.estimators.distributions import normal_cdf, normal_pdf
from twostage.papers.hyodo_2015 import Dimensions


def okamoto_correction(dims: Dimensions, distance: float) -> float:
    """Theorem 2.2.1: what Fisher's rule adds to Φ(−Δ/2), to order 1/n."""
    root, extra = math.sqrt(distance), dims.n_features - 1
    terms = (distance + 12 * extra) / dims.first + (distance - 4 * extra) / dims.second
    return normal_pdf(root / 2) * (terms / (4 * root) + extra * root / dims.df) / 4


def second_order_correction(dims: Dimensions, sample_distance: float) -> float:
    """Section 2.2: McLachlan's addition to Φ(−D/2), in place of the printed one."""
    root, p = math.sqrt(sample_distance), dims.n_features
    terms = (p - 1) / (root * dims.first)
    terms += root * (4 * (4 * p - 1) - sample_distance) / (32 * dims.df)
    return normal_pdf(root / 2) * terms


def discriminant_moments(dims: Dimensions, distance: float) -> tuple[float, float]:
    """Section 2.2: the averages, over training sets, of the mean and variance of Fisher's function.

    Given the training set, that function is normal. The denominator of the mean is 2(m − 1).
    """
    n, m, p = dims.df, dims.spare, dims.n_features
    mean = n * (distance + p * dims.imbalance) / (2 * (m - 1))
    return mean, n**2 * (n - 1) * (distance + p * dims.noise) / (m * (m - 1) * (m - 3))


def lachenbruch_error(dims: Dimensions, distance: float) -> float:
    """Section 2.2: the error of Fisher's rule. It needs more than 3 spare degrees."""
    mean, variance = discriminant_moments(dims, distance)
    return normal_cdf(-mean / math.sqrt(variance))


def discriminant_variances(dims: Dimensions, distance: float) -> tuple[float, float]:
    """Theorem 2.2.2: v₁ and v₂, the variances of that mean and that variance.

    The printed v₁ is m times too small.
    Both follow from Lemma A.1 of Hyodo, Mitani, Himeno and Seo (2015).
    """
    n, m, p = dims.df, dims.spare, dims.n_features
    of_mean = distance**2 / (m - 1)
    of_mean += 2 * (n - 1) * distance * (1 / dims.second + dims.imbalance / (m - 1)) / m
    of_mean += (n - 1) * p * (2 / (m * dims.first * dims.second) + dims.imbalance**2 / (m - 1))
    of_mean *= n**2 / (2 * (m - 1) * (m - 3))

    total = distance + p * dims.noise
    square = (total**2 + 2 * dims.noise * (total + distance)) * n**4 * (n - 1) * (n - 3)
    square /= m * (m - 1) * (m - 2) * (m - 3) * (m - 5) * (m - 7)
    return of_mean, square - discriminant_moments(dims, distance)[1] ** 2


def fujikoshi_bound(dims: Dimensions, distance: float) -> float | None:
    """Theorem 2.2.2: a bound on the error of `lachenbruch_error`, where it applies."""
    if dims.spare <= 7:
        return None
    variance = discriminant_moments(dims, distance)[1]
    of_mean, of_variance = discriminant_variances(dims, distance)
    first, second = of_mean / variance, of_variance / variance**2
    return min(0.121 * first + 0.5 * second + 0.2 * math.sqrt(first * second), 1.0)
