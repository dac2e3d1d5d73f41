"""Size factors: the median of each sample's ratios to a reference that the pilot sets.

The reference is the geometric mean of each feature that every pilot sample has. Where such features
are scarce, those that most samples have stand in.
"""

from collections.abc import Iterable, Iterator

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

    def size_factors(self, logs: Iterable[Floats]) -> Floats:
        """From each sample's `logarithms` in these columns; NaN if it has none of them."""
        return np.exp(self.shifts(logs))

    def shifts(self, logs: Iterable[Floats]) -> Floats:
        """The logarithms of the size factors."""
        order = np.argsort(-self.levels)
        # One row at a time stays in the cache.
        return np.array([self._median(row - self.levels, order) for row in logs])

    def _median(self, ratios: Floats, order: Indices) -> float:
        if np.isnan(ratios.sum()):
            is_usable = self.levels >= _lowest_usable(ratios, self.levels, order)
            ratios = ratios[is_usable & ~np.isnan(ratios)]
        if not len(ratios):
            return np.nan
        # A partition at one place is several times faster than np.median's.
        middle = len(ratios) // 2
        ratios.partition(middle)
        return float((ratios[: len(ratios) - middle].max() + ratios[middle]) / 2)


def _lowest_usable(ratios: Floats, levels: Floats, order: Indices) -> float:
    """The mean abundance down to which a sample has 90% of the features, random losses aside.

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


def measured_logarithms(values: Floats) -> Floats:
    """Of values that are logarithms already: NaN for 0, which is log(x + 1) without a read."""
    return np.where((values == 0) | np.isinf(values), np.nan, values)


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
    def of(cls, block: Floats, columns: Indices, are_logs: bool = False) -> "Candidates":
        if are_logs:
            block = measured_logarithms(block)
            # A feature that stays at a floor does not follow its sample's depth.
            varies = np.fmax.reduce(block, axis=0) > np.fmin.reduce(block, axis=0)
            present = np.count_nonzero(~np.isnan(block) & varies, axis=0)
        else:
            present = np.count_nonzero(block > 0, axis=0)
        picked = np.flatnonzero(_most_present(present, _ENOUGH_FEATURES))
        logs, detected = block.take(picked, axis=1), np.count_nonzero(present)
        logs = logs if are_logs else logarithms(logs)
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

    def reference(self) -> Reference:
        keep = self._in_reference()
        return Reference(self.columns[keep], self.levels[keep])

    def logarithms(self) -> Iterator[Floats]:
        """Each of the pilot's samples, in the reference's columns."""
        keep = self._in_reference()
        return (np.concatenate(row)[keep] for row in zip(*self.pieces, strict=True))

    def _in_reference(self) -> NDArray[np.bool_]:
        return self._are_best(min(_ENOUGH_FEATURES, (self.detected + 1) // 2))

    def _are_best(self, enough: int) -> NDArray[np.bool_]:
        keep = _most_present(self.present, enough)
        if keep.sum() > _MOST_FEATURES:
            keep[np.lexsort((self.levels, self.present))[:-_MOST_FEATURES]] = False
        return keep

    def _best(self, enough: int) -> "Candidates":
        keep = self._are_best(enough)
        masks = np.split(keep, np.cumsum([piece.shape[1] for piece in self.pieces])[:-1])
        kept = [p if m.all() else p[:, m] for p, m in zip(self.pieces, masks, strict=True)]
        arrays = self.columns[keep], self.levels[keep], self.present[keep]
        return Candidates(*arrays, (np.hstack(kept),), self.detected)


def _most_present(present: Indices, enough: int) -> NDArray[np.bool_]:
    """Ties all stay, so that the order of features cannot matter."""
    least = np.sort(present)[-enough] if len(present) > enough else 1
    return present >= max(least, 1)
