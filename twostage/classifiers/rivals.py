"""The chance that a group loses a sample to any of its rivals.

The margins over two rivals are taken to share half their variance. Given the shared part s, the
chance to beat them all is Π Φ(√2·d − s). With many groups that is too many values of Φ, so the
rivals are pooled on a grid, about whose points log Φ is a cubic to within 0.000002.
"""

import math
from functools import cache

import numpy as np

from twostage.data.arrays.matrix import Floats

#: Of √2·d. Beyond its ends a rival is all but sure to win, or to lose.
_LOW, _STEP, _POINTS = -6.0, 0.2, 88
_NODES = 15


@cache
def _series() -> tuple[Floats, Floats]:
    """Terms × grid points × values of s: the Taylor coefficients of log Φ. And the weights of s."""
    from scipy.special import log_ndtr

    shared, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    z = _LOW + _STEP * np.arange(_POINTS)[:, None] - shared
    slope = np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
    second, third = -slope * (z + slope), slope * ((z + slope) * (z + 2 * slope) - 1)
    terms = log_ndtr(z), slope * _STEP, second * _STEP**2 / 2, third * _STEP**3 / 6
    return np.array(terms), weights / weights.sum()


def chance_to_lose(leads: Floats) -> Floats:
    """Per curve, from the group's d over each rival: rivals × curves."""
    from scipy.special import ndtr

    if len(leads) == 1:
        return ndtr(-leads[0])
    (series, weights), curves = _series(), leads.shape[1]
    places = np.clip((math.sqrt(2) * leads - _LOW) / _STEP, 0, _POINTS - 1)
    nearest = np.rint(places)
    cells = (nearest.astype(np.intp) + _POINTS * np.arange(curves)).ravel()
    gaps, powers = (places - nearest).ravel(), np.ones(len(cells))
    log_wins = np.zeros((curves, _NODES))
    for term in series:
        log_wins += np.bincount(cells, powers, curves * _POINTS).reshape(curves, _POINTS) @ term
        powers *= gaps
    return -np.expm1(log_wins) @ weights
