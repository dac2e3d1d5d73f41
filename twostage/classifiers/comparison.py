"""Whether one rule did clearly better than another on the same held-out samples."""

import numpy as np

from twostage.classifiers.classifier import margins
from twostage.data.arrays.matrix import Floats, Indices

#: In standard deviations of the margins. A pilot's errors are too few to compare as counts.
_SMOOTHING = 0.5
#: A gain is clear from this many standard errors, and worth a word from this share of a group.
_CLEAR, _WORTHWHILE = 2.5, 0.05


def _soft_errors(scores: Floats, own: Indices) -> Floats:
    from scipy.special import ndtr

    leads = margins(scores, np.zeros(1))[np.arange(len(own)), own]
    spread = np.std(leads - (np.bincount(own, leads) / np.bincount(own))[own])
    return ndtr(-leads / max(_SMOOTHING * spread, 1e-3 * np.abs(leads).mean(), 1e-300))


def is_clearly_better(scores: Floats, rival: Floats, own: Indices) -> bool:
    """By the paired difference of the smoothed errors, with all groups counting alike."""
    errors, guessing = _soft_errors(scores, own), 1 - 1 / scores.shape[1]
    # Held out, a rule can do worse than a guess by bad luck, and beating that shows nothing.
    return all(_is_clear(other - errors, own) for other in (_soft_errors(rival, own), guessing))


def _is_clear(gains: Floats, own: Indices) -> bool:
    groups = [gains[own == g] for g in range(own.max() + 1)]
    gain = np.mean([part.mean() for part in groups])
    error = np.sqrt(sum(part.var(ddof=1) / len(part) for part in groups)) / len(groups)
    return bool(gain > max(_CLEAR * error, _WORTHWHILE))
