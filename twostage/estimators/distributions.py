"""The few laws that a plan needs. Importing SciPy's would take longer than the whole plan."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from twostage.matrix import Floats

_STANDARD = NormalDist()


def upper_point(tail: float) -> float:
    """z such that P(N(0, 1) > z) = tail."""
    return -_STANDARD.inv_cdf(tail)


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


normal_cdfs = np.vectorize(normal_cdf, otypes=[float])


def normal_pdf(x: float) -> float:
    return _STANDARD.pdf(x)


def student_upper_point(tail: float, df: float) -> float:
    """An approximation for sizing, within 2% from 10 degrees of freedom and tails down to 10⁻⁸."""
    return math.sqrt(df * math.expm1(upper_point(tail) ** 2 * (df - 1.5) / (df - 1) ** 2))


def _poisson_terms(start: float, means: Floats, count: int) -> Floats:
    """e^(−m)·m^s/Γ(s + 1) for each mean m (rows) and s = start, start + 1, ... (columns)."""
    steps = start + np.arange(count)
    log_gammas = math.lgamma(start + 1) + np.append(0, np.log(steps[1:]).cumsum())
    means = np.maximum(means, 1e-300)[:, None]
    return np.exp(steps * np.log(means) - means - log_gammas)


def _reach(half_freedom: float) -> int:
    """How far above its mean half a χ² is all but never found."""
    return math.ceil(10 * math.sqrt(half_freedom) + 40)


def chi_square_cdf(x: Floats, freedom: float) -> Floats:
    half = freedom / 2
    halves = np.minimum(x / 2, half + _reach(half))
    return _poisson_terms(half, halves, 3 * _reach(half)).sum(axis=1)


@lru_cache(maxsize=16)
def chi_square_upper_point(tail: float, freedom: float) -> float:
    """By Newton's method on the logarithm of the tail, from Wilson and Hilferty's cube."""
    spread, half = 2 / (9 * freedom), freedom / 2
    x = freedom * (1 - spread + upper_point(tail) * math.sqrt(spread)) ** 3
    # A tail found as one less the distribution function has no digits below this.
    for _ in range(5 if tail > 1e-10 else 0):
        beyond = 1 - float(chi_square_cdf(np.array([x]), freedom)[0])
        density = math.exp(half * math.log(x / 2) - x / 2 - math.lgamma(half)) / x
        x += math.log(beyond / tail) * beyond / density
    return x


def chi_square_power(noncentrality: Floats, freedom: float, alpha: float) -> Floats:
    """P(a noncentral χ² exceeds the central one's upper `alpha` point), as a Poisson mixture."""
    half, count = freedom / 2, 3 * _reach(freedom / 2)
    terms = _poisson_terms(half, np.array([chi_square_upper_point(alpha, freedom) / 2]), count)[0]
    below = terms[::-1].cumsum()[::-1]
    return 1 - _poisson_terms(0, np.minimum(noncentrality, 1e12) / 2, count) @ below
