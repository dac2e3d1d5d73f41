"""Power and coverage at a given size, averaged over what a pilot leaves uncertain.

Of all covariance matrices with a given λ₁ and tr(Σ²), the one with ν = tr(Σ²)/λ₁² equal
eigenvalues has the most skewed null distribution, and a difference in its span is hardest to see.
There ‖x̄₁ − x̄₂‖² is a scaled χ² with ν degrees of freedom. The calibrated sizes take this worst
case, which becomes the papers' normal distribution as ν grows.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import chi_square_cdf, t_isf

#: Searches give up here; no study comes near it.
LARGEST_SIZE = 10**15
#: Per group: about the most that we would suggest unasked.
FEASIBLE_SIZE = 200
_FACTOR_STEP, _FACTOR_STEPS = 1.005, 1400


@cache
def _standard_nodes(df: int) -> tuple[Floats, Floats]:
    """Points and weights of the t distribution, on a grid that widens into the tails.

    It reaches 16.5 standard errors, and gives an average power to within 0.001.
    """
    points = np.sinh(np.linspace(-3.5, 3.5, 41))
    weights = (1 + points**2 / df) ** (-(df + 1) / 2) * np.hypot(1, points)
    return points, weights / weights.sum()


def _student_df(df: float) -> int:
    """With fewer than three degrees of freedom the distribution would have no variance."""
    return max(round(df), 3)


def _ratios(log_error: float, points: Floats) -> Floats:
    """The estimate is unbiased for the square, so its logarithm is low by about `log_error`²."""
    return np.exp(np.clip(log_error**2 + log_error * points, -30, 30))


def ratio_at(log_error: float, df: float, share: float) -> float:
    """The value that (true scale)/(estimated scale) stays under in this share of pilots."""
    point = t_isf(1 - share, _student_df(df))
    return float(_ratios(log_error, np.array(point)))


def plausible_ratios(
    log_error: float, df: float, assurance: float | None = None
) -> tuple[Floats, Floats]:
    """Values of (true scale)/(estimated scale), and the weights by which to average a power.

    A t distribution accounts for the error of `log_error`. With `assurance` there is one value:
    a sample size that is enough there is enough after that share of pilots.
    """
    if assurance is not None:
        return np.array([ratio_at(log_error, df, assurance)]), np.ones(1)
    points, weights = _standard_nodes(_student_df(df))
    return _ratios(log_error, points), weights


def chi_square_coverage(half_width: Floats, df: float) -> Floats:
    """P(|χ² − ν| ≤ half_width)."""
    low = np.maximum(df - half_width, 0)
    return chi_square_cdf(df + half_width, df) - chi_square_cdf(low, df)


def smallest_size(is_enough: Callable[[int], bool], least: int) -> int:
    """The least size from `least` on that is enough, given that more is never worse."""
    low, high = least - 1, least
    while high < LARGEST_SIZE and not is_enough(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def smallest_factor(is_enough: Callable[[float], bool]) -> float | None:
    """The least factor from 1 on a target that is enough, to 0.5%; None if 1,000 is not."""
    step = smallest_size(lambda s: s > _FACTOR_STEPS or is_enough(_FACTOR_STEP ** (s - 1)), 1)
    return _FACTOR_STEP ** (step - 1) if step <= _FACTOR_STEPS else None
