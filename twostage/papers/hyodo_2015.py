"""Hyodo, Mitani, Himeno and Seo (2015), Approximate interval estimation for EPMC.

The error of the bias-corrected linear discriminant rule, for the first of two normal groups with
one covariance matrix. `distance` is the squared Mahalanobis distance Δ², and `sample_distance` its
sample value D². The interval (3.23) is `classifiers.lda.error_interval`.
"""

import math

import attrs

from twostage.estimators.distributions import normal_cdf, normal_pdf


@attrs.frozen
class Dimensions:
    """The sizes of the training set."""

    first: int
    second: int
    n_features: int

    @property
    def df(self) -> int:
        """Of the pooled covariance matrix."""
        return self.first + self.second - 2

    @property
    def spare(self) -> int:
        """The degrees of freedom that the features leave."""
        return self.df - self.n_features

    @property
    def noise(self) -> float:
        """The variance of a difference of sample means, in units of Σ."""
        return 1 / self.first + 1 / self.second

    @property
    def imbalance(self) -> float:
        return 1 / self.second - 1 / self.first

    def swapped(self) -> "Dimensions":
        return Dimensions(self.second, self.first, self.n_features)

    def shares(self) -> tuple[float, float, float]:
        """The paper's c, γ₁ and γ₂."""
        n = self.df
        return self.n_features / n, self.first / n, self.second / n


def discriminant_bias(dims: Dimensions) -> float:
    """(1.1): what unequal sizes add to Fisher's function."""
    return dims.df * dims.n_features * dims.imbalance / (2 * (dims.spare - 1))


def _limit_quantile(dims: Dimensions, distance: float) -> float:
    c, first, second = dims.shares()
    return -math.sqrt(1 - c) * distance / (2 * math.sqrt(distance + c / (first * second)))


def expected_error(dims: Dimensions, distance: float) -> float:
    """Lemma 2.1: the expected error of the bias-corrected rule."""
    return normal_cdf(_limit_quantile(dims, distance))


def unbiased_mahalanobis(dims: Dimensions, sample_distance: float) -> float:
    """Lemma 2.2: Δ̂² from D². It can be negative."""
    return (dims.spare - 1) / dims.df * sample_distance - dims.noise * dims.n_features


def expected_error_deviation(dims: Dimensions, distance: float) -> float:
    """After (3.19): σ_e/√n, the standard deviation of `expected_error` at Δ̂²."""
    c, first, second = dims.shares()
    signal = distance * first * second
    spread = (2 * c + signal) * math.sqrt(c + signal * (signal + 2))
    spread /= 2 * math.sqrt(2 * first * second * dims.df) * (c + signal) ** 1.5
    return normal_pdf(_limit_quantile(dims, distance)) * spread


def conditional_error_deviation(dims: Dimensions, distance: float) -> float:
    """Theorem 3.2: the standard deviation of a fitted rule's own error rate."""
    c, first, second = dims.shares()
    product = first * second
    total = distance + c / product
    # The paper's w₁ to w₆, each times √total, squared. The squares of w₇ and w₈ sum to 1.
    squares = c * (1 - c) * (distance / (2 * total) + second - first) ** 2 / (2 * product**2)
    squares += (c * (first - second) / product) ** 2 / 2
    squares += c * distance**2 / 8
    squares += (1 - c) * distance * (distance / (2 * total) - first) ** 2 / product
    squares += c * distance * second / first
    slope = normal_pdf(_limit_quantile(dims, distance))
    return slope * math.sqrt((squares / total + 1) / dims.df)
