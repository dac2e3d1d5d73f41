"""How many new samples confirm a fixed rule's error targets: an exact binomial design.

See A'Hern (2001). A target is confirmed when the one-sided upper confidence bound is within it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from twostage.classifiers.assessment import BOUND_LEVEL
from twostage.data.arrays.matrix import Floats, Indices

MOST_SAMPLES = 10_000


def allowed_errors(sizes: ArrayLike, target: float) -> Indices:
    """For each size: the most errors that confirm `target`, or −1 if even none would not."""
    from scipy.special import bdtr

    n = np.asarray(sizes)
    confirms, fails = np.full(n.shape, -1), n
    while (fails - confirms > 1).any():
        middle = np.maximum((confirms + fails) // 2, 0)
        within = bdtr(middle, n, target) <= BOUND_LEVEL
        confirms, fails = np.where(within, middle, confirms), np.where(within, fails, middle)
    return confirms


def chance_to_confirm(
    sizes: ArrayLike, targets: Sequence[float], expected: Sequence[float]
) -> Floats:
    """For each size per group: the chance of confirming every target, at the `expected` rates."""
    from scipy.special import bdtr

    chance = np.ones(np.shape(sizes))
    for target, rate in zip(targets, expected, strict=True):
        most = allowed_errors(sizes, target)
        chance *= np.where(most < 0, 0, bdtr(np.maximum(most, 0), sizes, rate))
    return chance


def size_to_confirm(
    targets: Sequence[float], expected: Sequence[float], chance: float, most: int = MOST_SAMPLES
) -> int | None:
    """The least size per group with that `chance`, if there is one up to `most`."""
    if any(rate >= target for target, rate in zip(targets, expected, strict=True)):
        return None
    for start in range(1, most + 1, 250):
        sizes = np.arange(start, min(start + 250, most + 1))
        if (enough := sizes[chance_to_confirm(sizes, targets, expected) >= chance]).size:
            return int(enough[0])
    return None
