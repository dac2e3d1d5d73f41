"""Size factors: the median of each sample's ratios to a reference that the pilot sets.

The reference is the geometric mean of each feature that every pilot sample has. Where such features
are scarce, those that most samples have stand in.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.matrix import Floats, Indices
from twostage.support.records import unpickles_with_defaults

#: A median needs all its values at once. This many hold every expressed gene, and bound the memory.
_MOST_FEATURES = 30_000
_ENOUGH_FEATURES = 100
_LEAST_PER_SAMPLE = 30


@unpickles_with_defaults
@attrs.frozen(eq=False)
class Reference:
    """Columns of the pilot as given, and the logarithm of the geometric mean of each."""

    columns: Indices
    levels: Floats

    def size_factors(self, logs: Floats) -> Floats:
        """From the `logarithms` of these columns; NaN for a sample that has none of them."""
        ratios = np.subtract(logs, self.levels, order="C")
        lacking = np.flatnonzero(np.isnan(ratios.sum(axis=1)))
        if len(lacking):
            order = np.argsort(-self.levels)
            for row in lacking:
                ratios[row, self.levels < _lowest_usable(ratios[row], self.levels, order)] = np.nan
        # Sorting is faster than np.median, and puts the gaps last.
        ratios.sort(axis=1)
        n, p = ratios.shape
        present = np.full(n, p)
        present[lacking] -= np.isnan(ratios[lacking]).sum(axis=1)
        rows = np.arange(n)
        return np.exp((ratios[rows, (present - 1) // 2] + ratios[rows, present // 2]) / 2)


def _lowest_usable(ratios: Floats, levels: Floats, order: Indices) -> float:
    """The level down to which a sample has nine in ten of the features, bar gaps at random.

    Further down only the values that happen to be high are seen, and they would overstate the
    factor of a shallow sample.
    """
    seen = np.cumsum(~np.isnan(ratios[order])) / np.arange(1, len(order) + 1)
    top = min(max(_LEAST_PER_SAMPLE, len(order) // 50), len(order)) - 1
    return levels[order[np.flatnonzero(seen >= 0.9 * seen[top])[-1]]]


def logarithms(values: Floats) -> Floats:
    """With NaN where a value is missing or not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(values)
    logs[np.isinf(logs)] = np.nan
    return logs


@attrs.frozen(eq=False)
class Candidates:
    """The features that may yet enter the reference, gathered block by block with `+`."""

    columns: Indices
    levels: Floats
    #: How many samples have each.
    present: Indices
    #: Their logarithms, in pieces: joining them at every block would cost more than the pass.
    pieces: tuple[Floats, ...]
    #: How many features were seen that any sample has.
    detected: int

    @classmethod
    def of(cls, block: Floats, columns: Indices) -> "Candidates":
        present = np.count_nonzero(block > 0, axis=0)
        picked = np.flatnonzero(_most_present(present, _ENOUGH_FEATURES))
        logs, detected = logarithms(block.take(picked, axis=1)), np.count_nonzero(present)
        sums = logs.sum(axis=0)
        gappy = np.isnan(sums)
        sums[gappy] = np.nansum(logs[:, gappy], axis=0)
        return cls(columns[picked], sums / present[picked], present[picked], (logs,), int(detected))

    def __add__(self, other: "Candidates") -> "Candidates":
        joined = Candidates(
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.levels, other.levels]),
            np.concatenate([self.present, other.present]),
            self.pieces + other.pieces,
            self.detected + other.detected,
        )
        return (
            joined._best(_ENOUGH_FEATURES) if len(joined.columns) > 2 * _MOST_FEATURES else joined
        )

    def reference(self) -> tuple[Reference, Floats]:
        """The reference, and the pilot's logarithms in its columns."""
        best = self._best(min(_ENOUGH_FEATURES, (self.detected + 1) // 2))
        return Reference(best.columns, best.levels), best.pieces[0]

    def _best(self, enough: int) -> "Candidates":
        keep = _most_present(self.present, enough)
        if keep.sum() > _MOST_FEATURES:
            keep[np.lexsort((self.levels, self.present))[:-_MOST_FEATURES]] = False
        masks = np.split(keep, np.cumsum([piece.shape[1] for piece in self.pieces])[:-1])
        kept = [p if m.all() else p[:, m] for p, m in zip(self.pieces, masks, strict=True)]
        arrays = self.columns[keep], self.levels[keep], self.present[keep]
        return Candidates(*arrays, (np.hstack(kept),), self.detected)


def _most_present(present: Indices, enough: int) -> NDArray[np.bool_]:
    """Ties all stay, so that the order of features cannot matter."""
    least = np.sort(present)[-enough] if len(present) > enough else 1
    return present >= max(least, 1)
