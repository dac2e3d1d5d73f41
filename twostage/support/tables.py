"""Small tables that print, display in Jupyter, and export to CSV and data frames."""

import html
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import Any

import attrs

from twostage.errors import is_grave, was_just_issued
from twostage.support.csv_text import csv_of_rows, distinct, whole_text
from twostage.support.extras import require
from twostage.support.markup import Html, tag
from twostage.support.phrases import display, encodable, percent, printable


def _as_rows(rows: Iterable[Sequence[Any]]) -> tuple[tuple[Any, ...], ...]:
    return tuple(tuple(row) for row in rows)


@attrs.frozen
class Table:
    """Named columns and rows of plain values.

    Examples
    --------
    >>> print(Table(("group", "need"), [("ALL", 19), ("=MLL", 16)]).to_csv())
    group,need
    ALL,19
    '=MLL,16
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...] = attrs.field(converter=_as_rows)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Return the table as CSV text, and write it to `path` if one is given."""
        return whole_text(csv_of_rows(self.columns, self.rows), path)

    def to_frame(self) -> Any:
        """Return the table as a pandas data frame."""
        pandas = require("pandas", extra="pandas", purpose="A data frame")
        return pandas.DataFrame(list(self.rows), columns=distinct(self.columns))

    def head(self, n: int) -> "Table":
        """The first `n` rows, and a line that counts the rest."""
        return Table(self.columns, self.rows[:n]).with_rest(len(self.rows) - n)

    def only(self, titles: Collection[str]) -> "Table":
        """Those of its columns that have one of these names."""
        kept = [i for i, title in enumerate(self.columns) if title in titles]
        return Table(
            tuple(self.columns[i] for i in kept), ([r[i] for i in kept] for r in self.rows)
        )

    def with_rest(self, n: int) -> "Table":
        """With a line that counts `n` rows which are not shown, if there are any."""
        if n <= 0:
            return self
        rest = (f"... {n:,} more", *[None] * (len(self.columns) - 1))
        return Table(self.columns, (*self.rows, rest))

    def with_names(self, names: Mapping[str, str]) -> "Table":
        """With a second column that names the features of the first, if any has a name."""
        if not names:
            return self
        rows = ((first, names.get(first, ""), *rest) for first, *rest in self.rows)
        return Table((self.columns[0], "name", *self.columns[1:]), rows)

    def in_percent(self) -> "Table":
        """With the fractions after the first column as percentages."""
        rows = ((n, *(percent(c) if isinstance(c, float) else c for c in r)) for n, *r in self.rows)
        return Table(self.columns, rows)

    def __str__(self) -> str:
        cells = [[display(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
        return "\n".join("  ".join(line).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(table: Table, css: str | None = None) -> Html:
    def text(cell: object) -> str:
        return ("yes" if cell else "no") if isinstance(cell, bool) else display(cell)

    head = tag("tr", *(tag("th", column, scope="col") for column in table.columns))
    rows = (tag("tr", *(tag("td", text(cell)) for cell in row)) for row in table.rows)
    return tag("table", tag("thead", head), tag("tbody", *rows), css=css)


class Tabular:
    """A result that has a table, and with it printing, Jupyter display and export."""

    __slots__ = ()
    _ROWS_SHOWN, _ROWS_IN_OVERVIEW = 30, 12
    #: A result that can have any of these makes it a field.
    warnings: Sequence[str] = ()
    terms: Sequence[object] = ()
    feature_names: Mapping[str, str] = MappingProxyType({})

    def table(self) -> Table:
        """The result as a table."""
        raise NotImplementedError

    def model(self) -> str:
        """One line: what was compared, and how each term was adjusted for."""
        return f"Model: {'; '.join(map(str, self.terms))}." if self.terms else ""

    def legend(self) -> str:
        """A line that explains the printed table, where the table needs one."""
        return ""

    def listed_features(self) -> Iterable[Any]:
        """The features that its tables list."""
        return ()

    def first_rows(self, n: int) -> Table:
        """The head of the table, which a very long one gives without building the rest."""
        return self.table().head(n)

    def overview(self) -> Table:
        """The small table that goes with the answer."""
        return self.first_rows(self._ROWS_IN_OVERVIEW)

    def readable_table(self) -> Table:
        """The table as a report shows it."""
        return self.table()

    def details(self) -> dict[str, Table | None]:
        """Further sentences for people to read, each with the table that it introduces, if any."""
        return {}

    def files(self) -> dict[str, Table]:
        """Tables to keep in the study folder, by file name."""
        return {}

    def exports(self) -> dict[str, Iterator[str]]:
        """The same files as text, in pieces that are made only when they are taken."""
        return {
            name: csv_of_rows(table.columns, table.rows) for name, table in self.files().items()
        }

    def short_files(self) -> dict[str, Table]:
        """Those of `files` that a person would read: not one with a row for every feature."""
        return self.files()

    def summary(self) -> str:
        """The result in a sentence or a short paragraph."""
        raise NotImplementedError

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Return the table as CSV text, and write it to `path` if one is given."""
        return self.table().to_csv(path)

    def to_frame(self) -> Any:
        """Return the table as a pandas data frame."""
        return self.table().to_frame()

    def first_warnings(self) -> list[str]:
        """Those that must be read before the answer."""
        return [text for text in self.warnings if is_grave(text)]

    def _cautions(self, *, first: bool = False) -> list[str]:
        leading = self.first_warnings()
        return [f"Warning: {text}" for text in self.warnings if (text in leading) == first]

    def _captions(self) -> list[str]:
        return [line for line in (self.legend(), self.model()) if line]

    def __str__(self) -> str:
        shown = str(self.first_rows(self._ROWS_SHOWN))
        more = (f"{text}\n{table or ''}".strip() for text, table in self.details().items())
        parts = *self._cautions(first=True), self.summary(), shown, *self._captions(), *more
        return encodable(printable("\n\n".join(filter(None, [*parts, *self._cautions()]))))

    def _repr_html_(self) -> str:
        # A notebook has already shown the warnings that the running cell issued.
        shown = [f"Warning: {text}" for text in self.warnings if was_just_issued(text)]
        before, after = (
            [text for text in self._cautions(first=first) if text not in shown]
            for first in (True, False)
        )
        texts = " ".join([*before, self.summary()]), *self._captions(), *after
        first, *rest = (f"<p>{html.escape(text)}</p>" for text in texts)
        if shown:
            heading = tag("summary", "This came with the warnings above")
            rest.append(tag("details", heading, *(tag("p", text) for text in shown)))
        return first + self.first_rows(self._ROWS_SHOWN)._repr_html_() + "".join(rest)
