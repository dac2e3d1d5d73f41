"""Labels and annotations held in Python, put into the order of the samples.

Ids are used wherever both sides have them. Going by position past ids that one side has is a
warning, since nothing then shows that the two are in the same order.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twostage.data.convert.frames import TITLE_OF_IDS, Ids, index_ids, is_null
from twostage.data.ids import match_ids
from twostage.data.samples import Samples
from twostage.errors import DataError
from twostage.support.extras import is_a
from twostage.support.phrases import count, listing

Columns = dict[str, list[Any]]


class Aligner:
    """Joins values to `samples`, whose frame had the pandas `index`, and keeps what it did."""

    def __init__(self, samples: Samples, index: Any = None) -> None:
        self._samples, self._index = samples, index
        self._has_ids = samples.ids is not None and not samples.ids_are_row_numbers
        self._by_position: dict[str, Sequence[str]] = {}
        self.notices: list[str] = []
        self.warnings: list[str] = []

    def column(self, given: Any, what: str) -> list[Any]:
        """The value of each sample, None where missing, from a sequence, Series or mapping."""
        if isinstance(given, Mapping):
            values, ids = plain_values(list(given.values()), what), _as_ids(list(given))
            return _picked(values, self._joined(ids, what))
        if is_a(given, "pandas", "DataFrame") and given.shape[1] == 1:
            given = given.iloc[:, 0]
        values = plain_values(given, what)
        if not is_a(given, "pandas", "Series"):
            return values
        return _picked(values, self._rows_of_index(given.index, what))

    def table(self, given: Any, what: str) -> tuple[Columns, str | None]:
        """The columns of a frame or mapping by name, and the name of the one that held ids."""
        if isinstance(given, Mapping):
            return self._mapping(given, what)
        if not hasattr(given, "columns"):
            raise DataError(
                f"{what} must be a data frame, or a mapping such as {{'age': ages}}; got "
                f"{type(given).__name__}."
            )
        columns, index = frame_columns(given), getattr(given, "index", None)
        found = self._id_column(columns, index, what)
        if found is not None:
            rows = self._joined(found.ids, what)
        elif index is not None:
            rows = self._rows_of_index(index, what, columns)
        else:
            rows = self._in_order(what, _ids_among(columns), len(given))
        return {t: _picked(c, rows) for t, c in columns.items()}, found.title if found else None

    def _mapping(self, given: Mapping[Any, Any], what: str) -> tuple[Columns, str | None]:
        """Sequences side by side are a table, and may have the ids among them."""
        named = {str(title): values for title, values in given.items()}
        plain = {
            title: plain_values(values, repr(title))
            for title, values in named.items()
            if not isinstance(values, Mapping)
        }
        found = self._id_column(plain, None, what, titled_or_text=True)
        if found is None:
            return {
                title: self.column(values, repr(title)) for title, values in named.items()
            }, None
        rows, index = self._joined(found.ids, what), _index_of(named[found.title])
        columns = {}
        for title, values in named.items():
            own = _index_of(values)
            if title not in plain or not (own is None or own.equals(index) or _is_bare(own)):
                columns[title] = self.column(values, repr(title))
            elif len(plain[title]) == len(found.ids):
                columns[title] = _picked(plain[title], rows)
            else:
                raise DataError(
                    f"In {what}, {title!r} has {count(len(plain[title]), 'value')} for the "
                    f"{len(found.ids):,} ids in {found.title!r}. Give one for each."
                )
        return columns, found.title

    def _id_column(
        self, columns: Columns, index: Any, what: str, *, titled_or_text: bool = False
    ) -> "_Candidate | None":
        """The column that holds the samples' ids, unless the index does."""
        wanted = self._samples.ids
        # An unnamed index of whole numbers may be ids, or row numbers that the table shares.
        if wanted is None or (not self._has_ids and set(wanted) <= _index_names(index)):
            return None
        own = Ids(None) if index is None else index_ids(index)
        if own.names and not own.are_row_numbers and match_ids(wanted, own.names)[0]:
            return None
        own_title = getattr(self._index, "name", None)
        found = [
            candidate
            for title, values in columns.items()
            if (candidate := _candidate(title, values, wanted, own_title)).claim[1]
            if candidate.is_titled or not (titled_or_text and candidate.is_numeric)
            if candidate.is_titled or candidate.claim[1] * (2 - candidate.is_numeric) >= len(wanted)
            if self._has_ids or candidate.claim == (True, len(wanted))
        ]
        if not found:
            return None
        best = max(found, key=lambda candidate: candidate.claim)
        if rivals := [c for c in found if c.claim == best.claim and c.ids != best.ids]:
            raise DataError(
                f"In {what}, both {best.title!r} and {rivals[0].title!r} hold the sample ids, in "
                "different orders. Make the right one the index, or call it 'sample'."
            )
        # Any ranking holds the numbers from 1 to n.
        is_count = best.is_numeric and max(map(float, wanted)) <= len(best.ids)
        if is_count and not best.is_titled and best.ids != wanted:
            raise DataError(
                f"In {what}, {best.title!r} holds the numbers of the samples in another order. If "
                "they are ids, call the column 'sample'; if not, give the columns as a mapping."
            )
        return best

    def _rows_of_index(
        self, index: Any, what: str, columns: Columns | None = None
    ) -> list[int] | None:
        """For each sample, its row in a pandas object; None to go by position."""
        if self._index is not None and self._index.equals(index):
            return None
        ids, wanted = index_ids(index), self._samples.ids
        if ids.names is not None and wanted is not None:
            same_kind = ids.are_row_numbers == self._samples.ids_are_row_numbers
            if same_kind or set(ids.names) >= set(wanted):
                return self._joined(ids.names, what)
        elif self._index is not None and _is_shuffled(self._index, index):
            raise DataError(
                f"X and {what} have the same row numbers in another order, so one was shuffled or "
                f"renumbered. Pass {_named(what)}.loc[X.index] to join by index, or "
                f"{_named(what)}.to_numpy() to match by position."
            )
        self._refuse_two_orders(what, tuple(map(str, index)))
        offered = _ids_among(columns or {}) if ids.are_row_numbers or not ids.names else ids.names
        return self._in_order(what, offered, len(index))

    def _refuse_two_orders(self, what: str, order: Sequence[str]) -> None:
        for other, earlier in self._by_position.items():
            if earlier != order and sorted(earlier) == sorted(order):
                raise DataError(
                    f"{other} and {what} have the same index in different orders, and X has none "
                    "to join them to. Put both in the order of X's rows."
                )
        self._by_position[what] = order

    def _in_order(self, what: str, offered: Sequence[str] | None, n: int) -> list[int] | None:
        """Go by position, which ids on both sides forbid and ids on one side make doubtful."""
        if offered and self._has_ids:
            return self._joined(offered, what)
        if n != self._samples.shape[0]:
            return None
        if offered or self._has_ids:
            named, bare = (what, "X") if offered else ("X", what)
            self.warnings.append(
                f"Matched {what} to the samples by position: {named} has sample ids "
                f"({listing(offered or self._samples.ids or (), most=3)}), but {bare} has none. "
                "Check that both are in the same order; to join them by id, give sample ids to "
                "both, or pass plain lists or arrays to confirm the order."
            )
        return None

    def _joined(self, ids: Sequence[str], what: str) -> list[int] | None:
        wanted = self._samples.ids
        if wanted is None:
            raise DataError(
                f"{what} gives values by id, but X has no sample ids. Pass the values in order."
            )
        if tuple(ids) == wanted:
            return None
        pairs, notices = match_ids(wanted, ids)
        if unmatched := [name for row, name in enumerate(wanted) if row not in pairs]:
            raise DataError(
                f"The ids of X and {what} disagree: {what} has no single value for "
                f"{listing(unmatched)}; its ids are {listing(ids, most=3)}. Correct the ids, or "
                "pass plain lists to match by position."
            )
        self.notices += [f"Joined {what} to the samples by id.", *notices]
        return [pairs[row] for row in range(len(wanted))]


class _Candidate(NamedTuple):
    """A column that may hold the sample ids."""

    title: str
    ids: tuple[str, ...]
    is_titled: bool
    is_numeric: bool
    #: Whether its name says so, and how many samples it holds.
    claim: tuple[bool, int]


def _candidate(title: str, values: list[Any], wanted: Sequence[str], own_title: Any) -> _Candidate:
    ids = _as_ids(values)
    is_titled = title == own_title or TITLE_OF_IDS.fullmatch(title) is not None
    hits = len(match_ids(wanted, list(dict.fromkeys(ids)))[0])
    return _Candidate(title, ids, is_titled, all(map(str.isdecimal, wanted)), (is_titled, hits))


def _ids_among(columns: Columns) -> tuple[str, ...] | None:
    """The column that is called sample ids and looks it, whatever the samples are called."""
    titled = (values for title, values in columns.items() if TITLE_OF_IDS.fullmatch(title))
    return next((ids for ids in map(_as_ids, titled) if len(set(ids)) == len(ids)), None)


def _as_ids(values: Sequence[Any]) -> tuple[str, ...]:
    """One missing value turns a column of whole numbers into floats."""
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    return tuple("" if value is None else str(value) for value in whole)


def _index_names(index: Any) -> set[str]:
    return set() if index is None else set(map(str, index))


def _index_of(values: Any) -> Any:
    return values.index if is_a(values, "pandas", "Series") else None


def _is_bare(index: Any) -> bool:
    return index_ids(index).names is None


def _is_shuffled(index: Any, other: Any) -> bool:
    return bool(index.is_unique) and set(index) == set(other)


def _named(what: str) -> str:
    return what if what.isidentifier() else "values"


def _picked(values: list[Any], rows: list[int] | None) -> list[Any]:
    return values if rows is None else [values[row] for row in rows]


def frame_columns(frame: Any) -> Columns:
    """Plain values by column name. Repeated names are numbered, to keep them apart."""
    titles = list(map(str, frame.columns))
    is_pandas = hasattr(frame, "iloc")
    series = (frame.iloc[:, j] if is_pandas else frame[title] for j, title in enumerate(titles))
    return {
        title if titles.count(title) == 1 else f"{title} ({j})": plain_values(values, repr(title))
        for j, (title, values) in enumerate(zip(titles, series, strict=True), 1)
    }


def plain_values(given: Any, what: str) -> list[Any]:
    """Text, whole numbers and floats, with None for what is missing."""
    if isinstance(given, str):
        raise DataError(
            f"{what} names a column, {given!r}, but X has no column names. Pass the values "
            "themselves."
        )
    if hasattr(given, "to_list"):
        # Polars has only to_list, which pandas deprecates for a Categorical.
        listed = given.tolist() if hasattr(given, "tolist") else given.to_list()
        return [_plain(value) for value in listed]
    if not hasattr(given, "__array__"):
        given = np.array(list(given) if hasattr(given, "__next__") else given, dtype=object)
    array = np.asanyarray(given)
    if array.ndim == 0 or array.size != len(array):
        noun = "label" if what == "y" else "value"
        raise DataError(
            f"{what} has shape {array.shape}. Give a sequence with one {noun} per sample."
        )
    values: list[Any] = array.ravel().tolist()
    return values if array.dtype.kind in "iub" else [_plain(value) for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value if value.strip() else None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return value
    return None if is_null(value) else str(value)
