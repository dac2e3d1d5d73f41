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
from twostage.support.phrases import percent

_BINS, _LEAST_PER_BIN = 20, 30
#: Groups differ in missingness if their shares are this far apart, with a p-value below this.
_APART, _CHANCE = 0.04, 0.02


@attrs.frozen(eq=False)
class Detections:
    groups: tuple[Label, ...]
    #: Groups × features: the values that were measured, and not imputed.
    measured: Floats
    #: Per row of the design: its group, and its share of missing values.
    membership: Indices
    gap_shares: Floats

    @classmethod
    def of(cls, data: Summary) -> "Detections | None":
        """None where there are no missing values."""
        samples, design = data.samples, data.design
        gaps = samples.values.where(np.isnan) if data.has_gaps else samples.filled
        if gaps is None:
            return None
        work = partial(_count, groups=Levels(design.membership))
        by_row, measured = scan(gaps.rows(design.order), work)
        return cls(data.groups, measured, design.membership, by_row / data.n_features)

    @property
    def sizes(self) -> Floats:
        return np.bincount(self.membership).astype(float)

    @property
    def shares(self) -> Floats:
        """Per feature: the share of the samples in which it was measured."""
        return self.measured.sum(axis=0) / len(self.membership)

    def lacking(self, weights: Floats) -> np.ndarray:
        """Contrasts × features: whether a group that takes part has no measured value."""
        return (weights != 0) @ (self.measured == 0)

    def only_in(self, contrasts: Sequence[Contrast], fdr: float) -> dict[Label, list[int]]:
        """By group: columns in at least half of it and under two of the other, beyond chance."""
        found: dict[Label, dict[int, float]] = {}
        for sides in filter(None, (contrast.sides for contrast in contrasts)):
            rows = [self.groups.index(group) for group in sides]
            counts, sizes = self.measured[rows].astype(int), self.sizes[rows].astype(int)
            qvalues = _detection_qvalues(counts, *sizes)
            for own, group in enumerate(sides):
                is_alone = (2 * counts[own] >= sizes[own]) & (counts[1 - own] < 2)
                for column in np.flatnonzero(is_alone & (qvalues <= fdr)).tolist():
                    found.setdefault(group, {}).setdefault(column, qvalues[column])
        return {group: sorted(q, key=q.__getitem__) for group, q in found.items()}

    def warnings(self, contrasts: Sequence[Contrast]) -> list[str]:
        """Where one side of a comparison has more missing values, in all features together."""
        from scipy.special import stdtr

        pairs = [contrast.sides for contrast in contrasts if contrast.sides]
        for sides in pairs:
            a, b = (self.gap_shares[self.membership == self.groups.index(g)] for g in sides)
            df, difference = len(a) + len(b) - 2, abs(a.mean() - b.mean())
            # Student's two-sample t-test on the samples' shares of missing values.
            variance = (len(a) * a.var() + len(b) * b.var()) / df * (1 / len(a) + 1 / len(b))
            pvalue = 2 * stdtr(df, -difference / max(variance, 1e-12) ** 0.5)
            if difference > _APART and pvalue * len(pairs) < _CHANCE:
                shares = [percent(round(side.mean(), 2)) for side in (a, b)]
                return [
                    f"{shares[0]} of the values are missing in {sides[0]}, and {shares[1]} in "
                    f"{sides[1]}. If detection was worse in one group for a technical reason, the "
                    "changes in low-abundance features may be false, and so may the features "
                    "detected in one group only."
                ]
        return []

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
    return gaps.sum(axis=1), groups.sums((gaps < 1).astype(float))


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
