"""The normal law without SciPy, whose import would take longer than most commands do."""

import math
from statistics import NormalDist

_STANDARD = NormalDist()


def upper_point(tail: float) -> float:
    """z such that P(N(0, 1) > z) = tail."""
    return -_STANDARD.inv_cdf(tail)


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


def normal_pdf(x: float) -> float:
    return _STANDARD.pdf(x)
