"""Missing values: features detected in one group only, and detection against mean abundance."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.contrasts import Contrast
from twostage.data.samples import Label
from twostage.estimators.feature_fit import Levels
from twostage.estimators.summary import Summary
from twostage.inference.differential.power import DetectionCurve
from twostage.inference.multiple_testing import benjamini_hochberg

_BINS, _LEAST_PER_BIN = 20, 30
#: A feature's chance of going missing is that of at least so many features of next lower mean.
_NEIGHBOURS = 100
#: Above this share of missing values, a feature is too near the limit of detection to judge so.
_SELDOM_MISSING = 0.02


@attrs.frozen(eq=False)
class Detections:
    groups: tuple[Label, ...]
    #: Groups × features: the values that were measured, and not imputed.
    measured: Floats
    #: Groups × features: the means, which are exact where a group has every value.
    means: Floats
    #: Per row of the design: its group.
    membership: Indices

    @classmethod
    def of(cls, data: Summary) -> "Detections | None":
        """None where there are no missing values."""
        samples, design = data.samples, data.design
        gaps = samples.values.where(np.isnan) if data.has_gaps else samples.filled
        if gaps is None:
            return None
        work = partial(_count, groups=Levels(design.membership))
        measured = scan(gaps.rows(design.order), work)[1]
        return cls(data.groups, measured, data.means, design.membership)

    @property
    def sizes(self) -> Floats:
        return np.bincount(self.membership).astype(float)

    @property
    def shares(self) -> Floats:
        """Per feature: the share of the samples in which it was measured."""
        return self.measured.sum(axis=0) / len(self.membership)

    def lacking(self, weights: Floats, least: int = 1) -> np.ndarray:
        """Contrasts × features: whether a compared group has fewer than `least` measured values."""
        return (weights != 0) @ (self.measured < least)

    def only_in(self, contrasts: Sequence[Contrast], fdr: float) -> dict[Label, list[int]]:
        """By group: columns in at least half of it and under two of the other, beyond chance."""
        found: dict[Label, dict[int, float]] = {}
        for sides in filter(None, (contrast.sides for contrast in contrasts)):
            rows = [self.groups.index(group) for group in sides]
            counts, sizes = self.measured[rows].astype(int), self.sizes[rows].astype(int)
            qvalues = _detection_qvalues(counts, *sizes)
            for own, group in enumerate(sides):
                is_alone = (2 * counts[own] >= sizes[own]) & (counts[1 - own] < 2)
                by_mean = _switched_off(
                    counts[own], counts[1 - own], sizes[own], sizes[1 - own], self.means[rows[own]]
                )
                least = np.fmin(qvalues, by_mean)
                for column in np.flatnonzero(is_alone & (least <= fdr)).tolist():
                    found.setdefault(group, {}).setdefault(column, least[column])
        return {group: sorted(q, key=q.__getitem__) for group, q in found.items()}

    def curve(self, levels: Floats) -> DetectionCurve:
        known = np.flatnonzero(~np.isnan(levels))
        order = known[np.argsort(levels[known], kind="stable")]
        bins = np.array_split(order, min(max(len(order) // _LEAST_PER_BIN, 1), _BINS))
        rates = np.array([self.shares[columns].mean() for columns in bins])
        # Detection cannot fall as the mean rises: take the mean of the two envelopes.
        rising = np.maximum.accumulate(rates) + np.minimum.accumulate(rates[::-1])[::-1]
        return DetectionCurve(np.array([levels[columns].mean() for columns in bins]), rising / 2)

    def chances(self, expected: Floats) -> Floats:
        """Per feature: its own share, drawn towards what its mean lets one expect."""
        deviations, n = self.shares - expected, len(self.membership)
        seen = self.shares > 0
        binomial_variance = np.mean((expected * (1 - expected))[seen]) / n
        # Empirical Bayes: the share of the variance that is not binomial (Efron and Morris, 1975).
        shrinkage = max(1 - binomial_variance / max(np.mean(deviations[seen] ** 2), 1e-12), 0)
        return np.where(seen, expected + shrinkage * deviations, 0)


def _count(gaps: Floats, groups: Levels) -> Partial:
    # The mean of a subject's samples is missing only if all of them are.
    return None, groups.sums((gaps < 1).astype(float))


def _switched_off(own: Indices, other: Indices, n_own: int, n_other: int, means: Floats) -> Floats:
    """For features in all of one group and none of the other: Bonferroni-adjusted p-values.

    Few samples cannot pass Fisher's test. But values go missing at low abundance, so the features
    just below a feature bound the chance that one of its values does. Others get NaN.
    """
    is_whole, pvalues = own == n_own, np.full(len(own), np.nan)
    absent, peers = np.flatnonzero(is_whole & (other == 0)), np.flatnonzero(is_whole & (other > 0))
    peers = peers[np.argsort(means[peers], kind="stable")]
    missed = np.r_[0, np.cumsum(n_other - other[peers])]
    ends = np.searchsorted(means[peers], means[absent])
    starts = np.maximum(ends - max(_NEIGHBOURS, len(peers) // 10), 0)
    # Laplace's rule of succession, which never gives a chance of 0.
    rates = (missed[ends] - missed[starts] + 1) / ((ends - starts) * n_other + 2)
    pvalues[absent] = np.where(rates <= _SELDOM_MISSING, is_whole.sum() * rates**n_other, np.nan)
    return pvalues


def _detection_qvalues(counts: Indices, first: int, second: int) -> Floats:
    """Fisher's two-sided test, adjusted over the features whose detections could pass it."""
    from scipy.special import gammaln

    totals, pvalues = counts.sum(axis=0), np.full(counts.shape[1], np.nan)
    for total in np.unique(totals).tolist():
        in_first = np.arange(max(total - second, 0), min(total, first) + 1)
        # The hypergeometric probabilities of all 2 × 2 tables with these margins.
        cells = (in_first, first - in_first, total - in_first, second - total + in_first)
        log_probabilities = -sum(gammaln(cell + 1) for cell in cells)
        probabilities = np.exp(log_probabilities - np.max(log_probabilities))
        probabilities /= probabilities.sum()
        ordered = np.sort(probabilities)
        ranks = np.searchsorted(ordered, probabilities * (1 + 1e-9), "right") - 1
        tails = np.cumsum(ordered)[ranks]
        if tails.min() <= 0.05:
            pvalues[totals == total] = tails[counts[0, totals == total] - in_first[0]]
    return benjamini_hochberg(pvalues)
