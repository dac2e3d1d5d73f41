"""Measures of a fixed rule's accuracy on independent samples, with two-sided 95% intervals."""

import math

import attrs
import numpy as np

from twostage.classifiers.assessment import area_interval
from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import normal_isf

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_MOST_BINS, _LEAST_IN_BIN = 10, 15

#: A value, and the two ends of its confidence interval.
Estimate = tuple[float, float, float]


@attrs.frozen
class CalibrationBin:
    """Samples with similar probabilities of the second group, and the share that belongs to it.

    `low` and `high` are the exact 95% confidence interval of the `observed` share.
    """

    samples: int
    predicted: float
    observed: float
    low: float
    high: float


def proportion(hits: int, n: int, tail: float = _TAIL) -> Estimate:
    """With the exact interval of Clopper and Pearson (1934). Each end fails with chance `tail`."""
    from scipy.special import betaincinv

    low = float(betaincinv(hits, n - hits + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, n - hits, 1 - tail)) if hits < n else 1.0
    return hits / n, low, high


def area_under_roc(negatives: Floats, positives: Floats) -> Estimate:
    """With the interval of DeLong et al. (1988), unless that would have no width."""
    below, above = _placements(positives, negatives), 1 - _placements(negatives, positives)
    area, n, m = float(below.mean()), len(negatives), len(positives)
    variance = below.var(ddof=1) / m + above.var(ddof=1) / n if min(n, m) > 1 else 0.0
    if variance < 1e-20:
        return area, *area_interval(area, n, m, CONFIDENCE, dependence=1)
    return _normal(area, variance, 0, 1)


def _placements(scores: Floats, others: Floats) -> Floats:
    """The share of the `others` below each score, a tie counting half."""
    ordered = np.sort(others)
    ranks = np.searchsorted(ordered, scores, "left") + np.searchsorted(ordered, scores, "right")
    return ranks / (2 * len(others))


def _normal(value: float, variance: float, least: float, most: float) -> Estimate:
    half = normal_isf(_TAIL) * math.sqrt(variance)
    return value, max(value - half, least), min(value + half, most)


def predictive_value(
    right: int, own: int, wrong: int, others: int, prevalence: float | None
) -> Estimate | None:
    """The chance that a sample assigned to a group belongs to it; None if no sample was.

    `right` of the group's `own` samples were assigned to it, and `wrong` of the `others`. The
    group has the share `prevalence` of the population, or else its share of these samples.
    """
    if right + wrong == 0:
        return None
    if prevalence is None:
        return proportion(right, right + wrong)
    true, false = proportion(right, own), proportion(wrong, others)
    odds = prevalence / (1 - prevalence)
    low, high = odds * _least_ratio(true, false), _least_ratio(false, true) / odds
    return odds * true[0] / (odds * true[0] + false[0]), low / (1 + low), 1 / (1 + high)


def _least_ratio(top: Estimate, bottom: Estimate) -> float:
    """The lower limit of a ratio from the limits of its parts: Donner and Zou (2012)."""
    (a, low, _), (b, _, high) = top, bottom
    reach = low * (2 * a - low)
    root = math.sqrt(max((a * b) ** 2 - reach * high * (2 * b - high), 0))
    return reach / (a * b + root) if reach else 0.0


def brier_score(probabilities: Floats, outcomes: Floats) -> Estimate:
    losses = np.square(probabilities - outcomes)
    return _normal(float(losses.mean()), losses.var(ddof=1) / len(losses), 0, 1)


def calibration_slope(probabilities: Floats, outcomes: Floats) -> Estimate | None:
    """Of a logistic regression of the outcomes on the log odds (Cox, 1958), with Wald's interval.

    It is None where the probabilities separate the outcomes, since the slope is then infinite.
    """
    from scipy.special import expit, logit

    x = logit(np.clip(probabilities, 1e-12, 1 - 1e-12))
    ones, zeros = x[outcomes == 1], x[outcomes == 0]
    if ones.min() >= zeros.max() or ones.max() <= zeros.min():
        return None
    design, fit = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()]), np.zeros(2)
    for _ in range(100):
        p = expit(design @ fit)
        covariance = np.linalg.pinv(design.T * (p * (1 - p)) @ design)
        step = covariance @ design.T @ (outcomes - p)
        fit += step
        if np.abs(step).max() < 1e-9 * (1 + np.abs(fit).max()):
            return _normal(float(fit[1] / x.std()), covariance[1, 1] / x.var(), -np.inf, np.inf)
    return None


def calibration_bins(probabilities: Floats, outcomes: Floats) -> tuple[CalibrationBin, ...]:
    """Of about equal size. Samples with the same probability, to a percent, share a bin."""
    bins = int(np.clip(len(outcomes) // _LEAST_IN_BIN, 2, _MOST_BINS))
    rounded = probabilities.round(2)
    places = (bins * _placements(rounded, rounded)).astype(int)
    members = (places == place for place in np.unique(places))
    return tuple(
        CalibrationBin(
            int(own.sum()),
            float(probabilities[own].mean()),
            *proportion(int(outcomes[own].sum()), int(own.sum())),
        )
        for own in members
    )
