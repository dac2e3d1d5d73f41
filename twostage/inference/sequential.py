"""Decisions and estimates that account for interim analyses, for any resampled statistic."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.inference.decision import Decision

_PATHS = 2000


def stagewise_decisions(
    values: Sequence[Floats], levels: Sequence[float], shares: Sequence[float] = (1.0,)
) -> list[Decision]:
    """Run every resample as a study of its own, which stops once it is among the most extreme.

    `values` holds, per analysis, statistics × (the observed value, then the resampled ones), and
    `levels` the alpha spent by then. Several statistics count by their least rank, each over its
    share. The p-value is the share of resamples that stopped earlier, or are as extreme now; the
    threshold is the value at which the first statistic alone would reject.
    """
    count = values[0].shape[1]
    running, decisions = np.ones(count - 1, dtype=bool), []
    for look, level in zip(values, levels, strict=True):
        ordered = np.sort(look[:, 1:], axis=1)
        ranks = count - 1.0 - np.array(list(map(np.searchsorted, ordered, look)))
        ranks[:, 0] += 0.5
        scores = (ranks / np.array(shares)[:, None]).min(axis=0) * shares[0]
        rivals = np.flatnonzero(running)
        rivals = rivals[np.argsort(scores[1:][rivals], kind="stable")]
        stopped = count - 1 - len(rivals)
        room = math.floor(level * count + 1e-9) - stopped
        beaten_by = int((scores[1:][rivals] <= scores[0]).sum())
        critical = math.ceil(scores[1:][rivals[max(room, 1) - 1]] - 0.5)
        pvalue = (stopped + beaten_by + 1) / count
        threshold = float(ordered[0, -max(critical, 1)])
        decisions.append(Decision(float(look[0, 0]), threshold, pvalue, beaten_by < room))
        running[rivals[:room]] = False
    return decisions


def pvalue_on_stopping(pvalue: float, spent: float, alpha: float) -> float:
    """For a study that ends with some of its alpha unspent: without a finding, p exceeds α."""
    return pvalue if pvalue <= spent else alpha + (1 - alpha) * (pvalue - spent) / (1 - spent)


def median_unbiased(
    estimate: float, thresholds: Sequence[float], variances: Callable[[float], Floats]
) -> float:
    """The truth under which half of all studies would stop earlier, or now with more than this.

    `thresholds` are those of the interim analyses. `variances` gives the estimate's variance at
    every analysis, for a truth; the estimates are taken to be normal.
    """
    draws = np.random.default_rng(0).normal(size=(len(thresholds) + 1, _PATHS // 2))
    draws, limits = np.hstack([draws, -draws]), np.array([*thresholds, estimate])[:, None]

    def share_beyond(truth: float) -> float:
        # An earlier estimate is the later one plus an error of its own.
        steps = np.maximum(-np.diff(variances(truth), append=0), 0)
        errors = np.cumsum((np.sqrt(steps)[:, None] * draws)[::-1], axis=0)[::-1]
        return float((truth + errors > limits).any(axis=0).mean())

    low, high = min(*thresholds, estimate) - 3 * math.sqrt(variances(estimate)[0]), estimate
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (low, middle) if share_beyond(middle) > 0.5 else (middle, high)
    return high
