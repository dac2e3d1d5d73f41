"""Noticing new samples that lie outside what the samples of a study span.

Four signs serve, each far beyond what a new batch does: many features a long way from their
means, a few a very long way, values much closer together than in any sample so far, or another
overall mean in most new samples, as logarithms to another base have.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.matrix import ArrayMatrix, Floats, Matrix, Stacked
from twostage.data.arrays.scan import Partial, scan
from twostage.data.samples import Samples
from twostage.errors import Note
from twostage.support.phrases import count, listing, rough
from twostage.support.records import unpickles_with_defaults

#: Another scale shows in any part of the features, so of very many the first will do.
MOST_FEATURES = 1 << 16
#: A sample is outside if a quarter of its features lie this many standard deviations out,
_FAR = 5.0
#: or if it is this many times as far from the mean as is usual,
_VERY_FAR = 50.0
#: or if its values have less than this share of the spread of the features' means.
_NARROW = 0.1
_LEAST_FOR_SPREAD = 10
#: Another overall mean is off by this share of the study's, and by this many standard deviations.
_OTHER_LEVEL = 0.25
_LEVEL_DEVIATIONS = 2.0


@unpickles_with_defaults
@attrs.frozen(eq=False)
class Span:
    """The mean and standard deviation of the first features, over the samples of all groups."""

    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, values: Matrix) -> "Span":
        return cls(*scan(_head(values), _moments)[1])

    @classmethod
    def of_groups(cls, means: Floats, variances: Floats, sizes: Sequence[int]) -> "Span":
        """The same from groups × features arrays, with no pass over the data."""
        n = np.array(sizes)
        means, variances = means[:, :MOST_FEATURES], variances[:, :MOST_FEATURES]
        mean = means[0] + n @ (means - means[0]) / n.sum()
        return cls(mean, np.sqrt(((n - 1) @ variances + n @ (means - mean) ** 2) / (n.sum() - 1)))

    def outside(self, values: Matrix) -> NDArray[np.bool_]:
        """For each sample, whose features are lined up with the span's."""
        varying = self.deviations[self.deviations > 0]
        if not (len(varying) and values.shape[0]):
            return np.zeros(values.shape[0], dtype=bool)
        # A feature that hardly varied in a few samples may well vary in the next.
        limits = _FAR * np.maximum(self.deviations, np.median(varying) / 2)
        levels = self.means - self.means.mean()
        aligned = self.means, levels, limits, self.deviations > 0
        far, distances, sums, squares = scan(_head(values), _departures, *aligned)[0]
        p, usual = len(self.means), float(varying @ varying)
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = squares - sums**2 / p < _NARROW**2 * (levels @ levels)
        wide = (far >= max(len(varying) / 4, min(len(varying), 2))) | (
            distances > _VERY_FAR**2 * usual
        )
        return wide | ((narrow | self._at_another_level(sums / p)) & (p >= _LEAST_FOR_SPREAD))

    def _at_another_level(self, shifts: Floats) -> NDArray[np.bool_]:
        """One sample may be so far off by chance, as may a group where the mean is near zero."""
        level, deviation = abs(self.means.mean()), self.deviations.mean()
        least = max(_OTHER_LEVEL * level, _LEVEL_DEVIATIONS * deviation)
        off: NDArray[np.bool_] = np.sign(np.median(shifts)) * shifts > least
        return off & (level > 4 * deviation and off.sum() >= max(3, len(off) / 2))

    def warnings(self, samples: Samples, *, any_loading: bool = False) -> list[str]:
        """Name the samples that are `outside`, for a rule that may cancel `any_loading`."""
        rows = np.flatnonzero(self.outside(samples.values))
        if not len(rows):
            return []
        names = list(map(samples.sample_name, rows.tolist()))
        if any_loading and (text := self._of_loading(_head(samples.values).rows(rows), names)):
            return [Note(text, names)]
        first = _head(samples.values).rows(rows[:1]).to_numpy()
        first = first[~np.isnan(first)]
        low, high = self.means - 2 * self.deviations, self.means + 2 * self.deviations
        text = (
            f"Far outside the range of the study's samples: {count(len(rows), 'new sample')} of "
            f"{samples.shape[0]:,}, {listing(names)}. The first has values from "
            f"{rough(first.min())} to {rough(first.max())}, whereas the study's lie between about "
            f"{rough(low.min())} and {rough(high.max())}. Give new samples on the same scale as "
            "the pilot: in the same units, with the same log transformation or none, and "
            "normalised in the same way. Until then, results that rest on them cannot be trusted."
        )
        return [Note(text, names)]

    def _of_loading(self, values: Matrix, names: list[str]) -> str:
        """Empty unless these samples are outside by their overall level alone."""
        given = values.to_numpy()
        shifts = (given - self.means).mean(axis=1, keepdims=True)
        if not np.isfinite(shifts).all() or self.outside(ArrayMatrix(given - shifts)).any():
            return ""
        return (
            f"In {count(len(names), 'new sample')}, all features are much higher or lower than in "
            f"the study: {listing(names)}. The first differs by {shifts[0, 0]:+.1f} on the log2 "
            "scale. The panel cancels a difference in loading or depth, except in imputed values "
            "and counts near zero. It cannot correct another transformation, so check that the "
            "values are of the same kind as the pilot's."
        )


def range_warnings(earlier: Sequence[Samples], new: Samples) -> list[str]:
    """Warn of `new` samples outside the span of the `earlier` ones, all preprocessed alike."""
    span = Span.of(Stacked([samples.values for samples in earlier]))
    whole = np.flatnonzero(~np.isnan(span.means))
    if 0 < len(whole) < len(span.means):
        span, new = Span(span.means[whole], span.deviations[whole]), new.take_columns(whole)
    return span.warnings(new)


def _head(values: Matrix) -> Matrix:
    return values.columns(np.arange(min(values.shape[1], MOST_FEATURES)))


def _moments(block: Floats) -> Partial:
    # Taking off the first sample first leaves a constant feature exactly zero.
    shifted = block - block[0]
    return None, np.array([block[0] + shifted.mean(axis=0), shifted.std(axis=0, ddof=1)])


def _departures(
    block: Floats, means: Floats, levels: Floats, limits: Floats, varying: NDArray[np.bool_]
) -> Partial:
    """A missing value counts as the mean. Infinite values are refused by whoever uses them."""
    with np.errstate(invalid="ignore", over="ignore"):
        apart = block - means
        apart[np.isnan(apart)] = 0
        far = np.count_nonzero((np.abs(apart) > limits) & varying, axis=1)
        distances = np.einsum("ij,ij->i", apart, apart)
        apart += levels
        return np.array(
            [far, distances, apart.sum(axis=1), np.einsum("ij,ij->i", apart, apart)]
        ), None
