"""What every format is read into: numbers with names along two axes, not yet oriented."""

from typing import Any

import attrs


@attrs.frozen
class Axis:
    """The rows or the columns of a file."""

    ids: list[str] | None = None
    #: Text that describes each row or each column, by its title. Labels are among it.
    annotations: dict[str, list[str]] = attrs.Factory(dict)
    title: str = ""
    are_row_numbers: bool = False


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

    def axis(self, direction: str) -> Axis:
        return self.rows if direction == "rows" else self.columns

    def length(self, direction: str) -> int:
        return int(self.values.shape[0 if direction == "rows" else 1])


DIRECTIONS = ("rows", "columns")


def across(direction: str) -> str:
    return "columns" if direction == "rows" else "rows"
