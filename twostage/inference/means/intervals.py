"""Simultaneous confidence intervals for the squared distances between group means."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label
from twostage.errors import DataError
from twostage.estimators.distances import distance_standard_error, squared_distance
from twostage.estimators.distributions import normal_isf, t_isf
from twostage.estimators.mean_errors import (
    error_spectrum,
    expected_squared_error,
    leverage_corrected,
    squared_weights,
)
from twostage.estimators.spectrum import estimate_spectrum
from twostage.estimators.summary import Summary
from twostage.inference.decision import refuse_terms
from twostage.inference.in_hand import take_data
from twostage.inference.term_checks import Term
from twostage.support.checks import check_choice, check_number
from twostage.support.phrases import count, number, percent
from twostage.support.tables import Table, Tabular

#: With fewer samples in a group, the published 95% interval covers under 0.93 even of normal data.
_FEWEST_FOR_PUBLISHED = 12
_COLUMNS = ("first", "second", "estimate", "low", "high")


@attrs.frozen(kw_only=True)
class DistanceInterval(Tabular):
    """A confidence interval for the squared distance between two group means.

    Attributes
    ----------
    estimate : float
        An unbiased estimate of the squared distance. It can be negative if the groups are close.
    low, high : float
        The confidence limits, which are never negative.
    confidence : float
        The probability that the intervals of all `n_pairs` pairs of groups cover their true
        values at the same time.
    method : str
        "calibrated" or "published".
    """

    groups: tuple[Label, Label]
    estimate: float
    low: float
    high: float
    standard_error: float
    confidence: float
    n_pairs: int
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    method: str = "published"

    def summary(self) -> str:
        jointly = f", jointly for {self.n_pairs} pairs of groups" if self.n_pairs > 1 else ""
        return (
            f"The squared distance between the means of {self.groups[0]} and {self.groups[1]} is "
            f"about {number(self.estimate)}: between {number(self.low)} and {number(self.high)} "
            f"with {percent(self.confidence)} confidence{jointly}."
        )

    def table(self) -> Table:
        row = (*self.groups, self.estimate, self.low, self.high)
        return Table(_COLUMNS, [row])


class DistanceIntervals(Tabular, dict[tuple[Label, Label], DistanceInterval]):
    """A dict from each pair of groups to its `DistanceInterval`, which prints as one table.

    `summary()` describes the intervals, and `to_frame()` and `to_csv()` give one row per pair.
    """

    def __init__(self, intervals: Any = ()) -> None:
        # A dict's own constructor has no signature for help() and the API reference to show.
        super().__init__(intervals)

    @property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        """The warnings of all the intervals, without repeats."""
        return tuple(dict.fromkeys(text for found in self.values() for text in found.warnings))

    @property
    def terms(self) -> Sequence[object]:  # type: ignore[override]
        """The terms of the model, which all the intervals share."""
        return next((found.terms for found in self.values()), ())

    def summary(self) -> str:
        if len(self) < 2:
            return "".join(found.summary() for found in self.values())
        confidence = next(iter(self.values())).confidence
        return (
            f"These are simultaneous {percent(confidence)} confidence intervals for the squared "
            f"distances between the means of {count(len(self), 'pair')} of groups."
        )

    def table(self) -> Table:
        return Table(_COLUMNS, (found.table().rows[0] for found in self.values()))


class _Limits(NamedTuple):
    estimate: float
    low: float
    high: float
    standard_error: float


def _published_limits(summary: Summary, g: int, h: int, tail: float) -> _Limits:
    """Watanabe (2019), (6.5)."""
    estimate = squared_distance(summary.gram, g, h)
    error, z = distance_standard_error(summary.gram, g, h), normal_isf(tail)
    return _Limits(estimate, max(estimate - z * error, 0.0), max(estimate + z * error, 0.0), error)


def _variance_along(summary: Summary, g: int, h: int, weights: Floats) -> tuple[float, float]:
    """dᵀCd, for the difference of means d with covariance C, and its degrees of freedom.

    A small, skewed group often shows too little variance, so the pooled variance is a floor.
    """
    design, cross = summary.design, summary.adjusted.cross
    squares, shares = (cross[:, g] - cross[:, h]) ** 2, squared_weights(design, weights)
    parts = np.bincount(design.membership, shares * leverage_corrected(squares, design))
    df = np.maximum(design.group_df, 0.5)
    pooled = shares.sum() * squares[weights[design.membership] != 0].sum() / df[[g, h]].sum()
    if not parts.any():
        return 0.0, math.inf
    return max(parts.sum(), pooled), 1 / ((parts / parts.sum()) ** 2 / df).sum()


def _calibrated_limits(summary: Summary, g: int, h: int, tail: float) -> _Limits:
    """Limits for Δ = ‖δ‖², whose estimate has the variance 4·δᵀCδ + 2·tr(C²).

    That variance grows with Δ, and an estimate that is too small shows too little of it. So the
    upper limit has the further terms in λ₁ that make it (|d| + t√λ₁)² in one dimension. The lower
    limit lies t deviations below the estimate, with δᵀCδ shrunk in proportion to that limit.
    """
    weights = np.zeros(len(summary.groups))
    weights[[g, h]] = 1, -1
    estimate = summary.adjusted.mean_gap(g, h) - expected_squared_error(summary, weights)
    spectrum = error_spectrum(summary, weights)
    along, df = _variance_along(summary, g, h, weights)
    along, df = max(along - spectrum.scale**2, 0), min(df, spectrum.df)
    error = math.sqrt(4 * along + 2 * spectrum.scale**2)
    # A variance from data with an excess kurtosis of 2 has half the degrees of freedom.
    t = t_isf(tail, max(df / 2, 1))
    top = spectrum.top
    high = max(estimate + top, 0) + t * math.sqrt(error**2 + 2 * top**2)
    high += top * t_isf(tail, df) ** 2

    # Cornish and Fisher's term for the skewness of the estimate, at its largest for equal means.
    lead = estimate - 2 / 3 * top * max(normal_isf(tail) ** 2 - 1, 0)
    null, low = t * math.sqrt(2) * spectrum.scale, 0.0
    if lead > null:
        half = 2 * t**2 * along / estimate
        low = (lead**2 - null**2) / (lead + half + math.sqrt(half * (half + 2 * lead) + null**2))
    if summary.design.is_plain:
        error = distance_standard_error(summary.gram, g, h)
    return _Limits(estimate, float(low), float(high), error)


def _published_warnings(summary: Summary, g: int, h: int) -> tuple[str, ...]:
    gram = summary.gram
    if estimate_spectrum(gram).is_spiked:
        cause = "A few directions (principal components) carry much of the variance"
    elif min(gram.sizes[g], gram.sizes[h]) < _FEWEST_FOR_PUBLISHED:
        cause = f"A group has fewer than {_FEWEST_FOR_PUBLISHED} samples"
    else:
        return ()
    return (
        f"{cause}, so the published confidence intervals can miss the true distances more often "
        'than their confidence level says. Use the method "calibrated".',
    )


def intervals_from(
    summary: Summary, confidence: float, method: str = "published"
) -> dict[tuple[Label, Label], DistanceInterval]:
    """Bonferroni intervals for every pair of groups. Only calibrated ones adjust for the terms."""
    is_published = method == "published"
    if not is_published and summary.design.pairs is not None and len(summary.groups) > 2:
        key = "`pair`" if summary.design.terms.pair else "subjects that have every group"
        raise DataError(
            f"With {key}, distances take two groups at a time, but the data have "
            f"{len(summary.groups)}. Pick two with `groups`."
        )
    pairs = list(combinations(range(len(summary.groups)), 2))
    tail, intervals = (1 - confidence) / (2 * len(pairs)), {}
    for g, h in pairs:
        limits = (_published_limits if is_published else _calibrated_limits)(summary, g, h, tail)
        pair = (summary.groups[g], summary.groups[h])
        intervals[pair] = DistanceInterval(
            groups=pair,
            **limits._asdict(),
            confidence=confidence,
            n_pairs=len(pairs),
            warnings=_published_warnings(summary, g, h) if is_published else (),
            method=method,
        )
    return intervals


def distance_intervals(
    X: Any,
    y: Any = None,
    *,
    confidence: float = 0.95,
    method: str | None = None,
    groups: Sequence[Label] | None = None,
    subject: Any = None,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
) -> DistanceIntervals:
    """Simultaneous confidence intervals for ‖μ_g − μ_h‖², for every pair of groups.

    Parameters
    ----------
    X : array-like or data frame
        The measurements, with one row per sample and one column per feature.
    y : array-like or str
        The group label of each sample, or the name of the column that holds the labels.
    confidence : float
        The probability that all the intervals cover their true values at the same time.
    method : {"calibrated", "published"}, optional
        Use ``calibrated`` on real data: it accounts for skewness, small groups and dominant
        principal components. ``published`` uses a normal approximation, and warns when its
        intervals are likely to be too short. The default is ``published``, unless there are
        subjects, pairs, batches or covariates to adjust for.
    groups : sequence, optional
        The groups to use, in order. By default all groups are used, in sorted order.
    subject, pair, batch, covariates
        As for `mean_test`. They need the calibrated method, and `pair` needs exactly two groups.
    categories, preprocessing
        As for `mean_test`.

    Returns
    -------
    DistanceIntervals
        A dict with a `DistanceInterval` for each pair (g, h), where g comes before h in the order
        of the groups. It also has `summary()` and `to_frame()`.

    References
    ----------
    Watanabe (2019), section 6.2.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(40, 200))
    >>> X[20:] += 0.5
    >>> interval = distance_intervals(X, ["a"] * 20 + ["b"] * 20, method="calibrated")["a", "b"]
    >>> 0 < interval.low < 200 * 0.5**2 < interval.high
    True
    """
    confidence = check_number("confidence", confidence, 0.5, 1)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    if method is None:
        method = "published" if all(term is None for term in terms.values()) else "calibrated"
    check_choice("method", method, ("calibrated", "published"))
    refuse_terms(method, **terms)
    taken = take_data(X, y, groups, preprocessing, **terms)
    summary = taken.summary
    summary.require_several_groups("A confidence interval for a distance")
    intervals = intervals_from(summary, confidence, method)
    return DistanceIntervals({pair: taken.reported(found) for pair, found in intervals.items()})
