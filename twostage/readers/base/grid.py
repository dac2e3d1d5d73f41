"""What every format is read into: numbers with names along two axes, not yet oriented."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from twostage.errors import DataError


@attrs.frozen
class Axis:
    """The rows or the columns of a file."""

    ids: list[str] | None = None
    #: Text that describes each row or each column, by its column name. Labels are among it.
    annotations: dict[str, list[str]] = attrs.Factory(dict)
    title: str = ""
    are_row_numbers: bool = False
    #: What to call the columns of a table with no header: 'column 2', ...
    places: list[str] | None = None
    #: Where these lie in the grid's values, once some have been left out.
    positions: list[int] | None = None

    @property
    def names(self) -> list[str]:
        """By which the user can point at a row or column."""
        return self.ids or self.places or []

    @property
    def has_ids(self) -> bool:
        """Other than row numbers."""
        return self.ids is not None and not self.are_row_numbers


class IdNotice(str):
    """A notice of where a table's row ids were found. It lapses if others take their place."""

    __slots__ = ()


class Faults(NamedTuple):
    """Cells that are no numbers. They matter only in the rows and columns that are used."""

    cells: Any
    #: The error for a row and a column of the values, given the count of all such cells.
    error: Callable[[int, int, int], DataError]


@attrs.frozen
class Grid:
    """The content of one data file."""

    name: str
    #: Any array that `ArrayMatrix` takes.
    values: Any
    rows: Axis = attrs.Factory(Axis)
    columns: Axis = attrs.Factory(Axis)
    #: "rows" or "columns" where the format fixes it.
    samples_in: str | None = None
    notices: tuple[str, ...] = ()
    #: Whether the annotations were told from the measurements by their look, not by the format.
    annotations_inferred: bool = False
    warnings: tuple[str, ...] = ()
    faults: Faults | None = None
    #: The choices made for this file that hold for later ones, as in `Samples.reading`.
    reading: dict[str, Any] = attrs.Factory(dict)
    #: Of a long table: which cells of the values it has no row for. They are NaN so far.
    absent: Any = None
    #: Where cells are to be summed: another matrix of the file that holds counts.
    counts_layer: str | None = None

    def axis(self, direction: str) -> Axis:
        return self.rows if direction == "rows" else self.columns

    def full_length(self, direction: str) -> int:
        return int(self.values.shape[0 if direction == "rows" else 1])

    def positions(self, direction: str) -> Sequence[int]:
        kept = self.axis(direction).positions
        return range(self.full_length(direction)) if kept is None else kept

    def length(self, direction: str) -> int:
        return len(self.positions(direction))

    def with_axis(self, direction: str, **changes: Any) -> Self:
        axis = attrs.evolve(self.axis(direction), **changes)
        if direction == "rows":
            return attrs.evolve(self, rows=axis)
        return attrs.evolve(self, columns=axis)

    def with_notice(self, *notices: str) -> Self:
        return attrs.evolve(self, notices=(*self.notices, *notices))

    def with_warning(self, *warnings: str) -> Self:
        return attrs.evolve(self, warnings=(*self.warnings, *warnings))

    def take(self, direction: str, kept: Sequence[int]) -> Self:
        """With only these rows or columns, given in order. The values stay as they are."""
        if len(kept) == self.length(direction):
            return self
        axis = self.axis(direction)

        def picked(cells: Sequence[Any] | None) -> list[Any] | None:
            return None if cells is None else [cells[i] for i in kept]

        return self.with_axis(
            direction,
            ids=picked(axis.ids),
            annotations={title: picked(cells) for title, cells in axis.annotations.items()},
            places=picked(axis.places),
            positions=picked(self.positions(direction)),
        )

    def refuse_faults(self) -> None:
        if self.faults is None:
            return
        rows, columns = map(self.positions, DIRECTIONS)
        cells = self.faults.cells[np.ix_(rows, columns)] != 0
        if cells.any():
            i, j = divmod(int(cells.argmax()), len(columns))
            raise self.faults.error(rows[i], columns[j], int(cells.sum()))


DIRECTIONS = ("rows", "columns")


def across(direction: str) -> str:
    return "columns" if direction == "rows" else "rows"
