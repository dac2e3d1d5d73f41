"""Error rates of linear discriminant analysis, as functions of the squared Mahalanobis distance.

Every function gives the rate for the first of two normal groups with one covariance matrix.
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
        """c, γ₁ and γ₂ in Hyodo, Mitani, Himeno and Seo (2015)."""
        n = self.df
        return self.n_features / n, self.first / n, self.second / n


def unbiased_mahalanobis(dims: Dimensions, sample_distance: float) -> float:
    """Δ̂² from D²: Hyodo, Mitani, Himeno and Seo (2015), Lemma 2.2. It can be negative."""
    return (dims.spare - 1) / dims.df * sample_distance - dims.noise * dims.n_features


def discriminant_bias(dims: Dimensions) -> float:
    """What unequal sizes add to Fisher's function: Hyodo, Mitani, Himeno and Seo (2015), (1.1)."""
    return dims.df * dims.n_features * dims.imbalance / (2 * (dims.spare - 1))


def _limit_quantile(dims: Dimensions, distance: float) -> float:
    c, first, second = dims.shares()
    return -math.sqrt(1 - c) * distance / (2 * math.sqrt(distance + c / (first * second)))


def expected_error(dims: Dimensions, distance: float) -> float:
    """Of the bias-corrected rule: Hyodo, Mitani, Himeno and Seo (2015), Lemma 2.1."""
    return normal_cdf(_limit_quantile(dims, distance))


def expected_error_deviation(dims: Dimensions, distance: float) -> float:
    """Of `expected_error` at Δ̂²: σ_e/√n in Hyodo, Mitani, Himeno and Seo (2015), after (3.19)."""
    c, first, second = dims.shares()
    signal = distance * first * second
    spread = (2 * c + signal) * math.sqrt(c + signal * (signal + 2))
    spread /= 2 * math.sqrt(2 * first * second * dims.df) * (c + signal) ** 1.5
    return normal_pdf(_limit_quantile(dims, distance)) * spread


def conditional_error_deviation(dims: Dimensions, distance: float) -> float:
    """Of a fitted rule's own error rate: Hyodo, Mitani, Himeno and Seo (2015), Theorem 3.2."""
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


def okamoto_correction(dims: Dimensions, distance: float) -> float:
    """What Fisher's rule adds to Φ(−Δ/2), to order 1/n: Watanabe (2019), Theorem 2.2.1."""
    root, extra = math.sqrt(distance), dims.n_features - 1
    terms = (distance + 12 * extra) / dims.first + (distance - 4 * extra) / dims.second
    return normal_pdf(root / 2) * (terms / (4 * root) + extra * root / dims.df) / 4


def second_order_correction(dims: Dimensions, sample_distance: float) -> float:
    """McLachlan's addition to Φ(−D/2), in place of the one in Watanabe (2019), section 2.2."""
    root, p = math.sqrt(sample_distance), dims.n_features
    terms = (p - 1) / (root * dims.first)
    terms += root * (4 * (4 * p - 1) - sample_distance) / (32 * dims.df)
    return normal_pdf(root / 2) * terms


def discriminant_moments(dims: Dimensions, distance: float) -> tuple[float, float]:
    """Given the training set, Fisher's function is normal. The averages of its mean and variance.

    Watanabe (2019), section 2.2, with 2(m − 1) as the denominator of the mean.
    """
    n, m, p = dims.df, dims.spare, dims.n_features
    mean = n * (distance + p * dims.imbalance) / (2 * (m - 1))
    return mean, n**2 * (n - 1) * (distance + p * dims.noise) / (m * (m - 1) * (m - 3))


def lachenbruch_error(dims: Dimensions, distance: float) -> float:
    """Of Fisher's rule: Watanabe (2019), section 2.2. It needs more than 3 spare degrees."""
    mean, variance = discriminant_moments(dims, distance)
    return normal_cdf(-mean / math.sqrt(variance))


def discriminant_variances(dims: Dimensions, distance: float) -> tuple[float, float]:
    """The variances, over training sets, of that mean and that variance.

    These are v₁ and v₂ of Watanabe (2019), Theorem 2.2.2, whose printed v₁ is m times too small.
    They follow from Lemma A.1 of Hyodo, Mitani, Himeno and Seo (2015).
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
    """On the error of `lachenbruch_error`: Watanabe (2019), Theorem 2.2.2, where it applies."""
    if dims.spare <= 7:
        return None
    variance = discriminant_moments(dims, distance)[1]
    of_mean, of_variance = discriminant_variances(dims, distance)
    first, second = of_mean / variance, of_variance / variance**2
    return min(0.121 * first + 0.5 * second + 0.2 * math.sqrt(first * second), 1.0)
