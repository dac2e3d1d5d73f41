"""The laws that sizes need. SciPy is imported late: that takes longer than a published plan."""

import math
from statistics import NormalDist

import numpy as np

from twostage.data.arrays.matrix import Floats

_STANDARD = NormalDist()


def normal_isf(tail: float) -> float:
    """z such that P(N(0, 1) > z) = tail."""
    return -_STANDARD.inv_cdf(tail)


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


normal_cdfs = np.vectorize(normal_cdf, otypes=[float])


def normal_pdf(x: float) -> float:
    return _STANDARD.pdf(x)


def t_isf(tail: float, df: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(df, tail))


def chi_square_cdf(x: Floats, df: float) -> Floats:
    from scipy.special import chdtr

    return chdtr(df, x)


def chi_square_power(noncentrality: Floats, df: float, alpha: float) -> Floats:
    """P(a noncentral χ² exceeds the central one's upper `alpha` point)."""
    from scipy.special import chdtri, chndtr

    cut = chdtri(df, alpha)
    # Beyond this the power is 1 to the last digit, and SciPy's series is slow.
    return 1 - chndtr(cut, df, np.minimum(noncentrality, (math.sqrt(cut) + 9) ** 2))
