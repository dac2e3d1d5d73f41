"""--drop: leaving out rows and columns by name, be they samples or features."""

import re
from collections.abc import Iterable, Sequence

from twostage.data.ids import folded
from twostage.errors import DataError
from twostage.readers.base.grid import DIRECTIONS, Grid
from twostage.support.phrases import listing


class Drops:
    """The names to leave out, and which of them have been met so far.

    Those `asked` for now must be met. The others are the pilot's, which a later file may lack.
    """

    def __init__(
        self,
        names: Sequence[str],
        asked: Sequence[str],
        grids: Sequence[Grid],
        features: Sequence[str],
        of_features: Sequence[str],
    ) -> None:
        axes = [grid.axis(direction) for grid in grids for direction in DIRECTIONS]
        # Annotations are out already. Repeated ones have a number after their column name.
        titles = [title for axis in axes for title in axis.annotations]
        aside = {folded(form) for t in titles for form in (t, re.sub(r" \(\d+\)$", "", t))}
        present = {name for axis in axes for name in axis.names} if asked else set()
        loose = {folded(name) for name in asked if name not in present} - aside
        respelt = sorted(name for name in present if folded(name) in loose) if loose else []
        found = aside.union(map(folded, respelt))
        self.names = dict.fromkeys([*names, *respelt])
        numbers = {name for name in self.names if name.isdecimal()}
        # A sample's number may be a gene's id as well. It then means the sample.
        self._of_samples = numbers.difference(asked).intersection(features) if numbers else set()
        for grid in grids if numbers else ():
            self._of_samples |= numbers.intersection(grid.rows.names, grid.columns.names)
        # The number of a gene that the pilot dropped may become the id of a later sample.
        self._of_features = set(of_features).difference(asked)
        self._of_samples -= self._of_features
        self._asked = {*asked, *respelt}
        self._awaited = [name for name in asked if folded(name) not in found]
        self._met: dict[str, None] = {}
        self._met_samples: dict[str, None] = {}

    def kept(self, ids: Sequence[str], *, are_samples: bool | None = True) -> list[int]:
        """The positions of the ids that stay. `are_samples` is None where that is not yet known."""
        names = set(self.names)
        names -= set() if are_samples else self._of_samples
        names -= set() if are_samples is False else self._of_features
        met = dict.fromkeys(filter(names.__contains__, ids))
        self._met |= met
        self._met_samples |= met if are_samples else {}
        return [i for i, name in enumerate(ids) if name not in names]

    def applied(self, grid: Grid, samples_in: str | None = None) -> Grid:
        for direction in DIRECTIONS if self.names else ():
            if ids := grid.axis(direction).names:
                are_samples = None if samples_in is None else direction == samples_in
                grid = grid.take(direction, self.kept(ids, are_samples=are_samples))
        return grid

    def samples(self, sample_names: Iterable[str]) -> tuple[str, ...]:
        """What was asked for and is a sample; `sample_names` are those before any was left out."""
        met = [*filter(self._met.__contains__, sample_names), *self._met_samples]
        return tuple(dict.fromkeys(name for name in met if name in self._asked))

    def numbered_features(self, samples: Sequence[str]) -> list[str]:
        """The numbers that were left out and are not among these `samples`."""
        own = (name for name in self._met if name in self._asked and name not in samples)
        return sorted({*self._of_features, *filter(str.isdecimal, own)})

    def notices(self) -> list[str]:
        """On what was left out. A misspelt name is an error: it would leave that in."""
        for name in self._awaited:
            if name not in self._met:
                raise DataError(f"--drop names {name!r}, but the data have no such column or row.")
        return [f"Left out {listing(self._met)}."] if self._met else []
