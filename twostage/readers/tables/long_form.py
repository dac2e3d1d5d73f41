"""Tables with one row per sample and feature, as melt, pivot_longer and Olink write them."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from twostage.data.arrays.matrix import Indices
from twostage.data.ids import is_unnamed
from twostage.errors import DataError
from twostage.readers.base.affixes import only_ids
from twostage.readers.base.grid import Axis, Grid
from twostage.readers.base.limits import check_cells
from twostage.readers.base.options import Options
from twostage.readers.base.remembered import other_values
from twostage.readers.base.vocabulary import (
    distinct_titles,
    find_title,
    is_among,
    names_features,
    names_ids,
    names_labels,
    require_title,
    title_key,
)
from twostage.readers.tables.table import CellTable
from twostage.support.phrases import listing

#: More numeric columns than this are features or samples, unless --value-column says otherwise.
_MOST_NUMERIC_COLUMNS = 12
_MOST_COLUMNS = 100
#: Fewer numbers than this are more likely groups, visits or genotypes.
_FEWEST_CODES = 4


class _Key(NamedTuple):
    """A column whose values recur, and how well it stands for samples and for features (0 to 2)."""

    column: int
    levels: list[str]
    codes: Indices
    first_rows: Indices
    as_samples: int
    as_features: int
    #: Whether the sheet lists these, and has too few rows for each of the table's to be a sample.
    is_sheets: bool

    def determines(self, values: Any) -> bool:
        """Whether `values`, one for each row, are the same wherever this key is."""
        expected = values[self.first_rows][self.codes]
        return bool(((values == expected) | ((values != values) & (expected != expected))).all())


def pivoted(table: CellTable, is_text: Any, options: Options) -> Grid | None:
    """The grid of a table in long form, with the samples in rows; None for any other table."""
    titles, n = table.titles, len(table.numbers)
    numeric = [j for j in range(min(len(titles), _MOST_COLUMNS)) if not is_text[j]]
    is_named = options.value_column and find_title(options.value_column, titles)
    if (
        len(titles) > _MOST_COLUMNS
        or (len(numeric) > _MOST_NUMERIC_COLUMNS and not is_named)
        or options.id_column == "none"
        or not options.known_ids.isdisjoint(titles[j] for j in numeric)
    ):
        return None
    measures = [titles[j] for j in numeric if not (is_unnamed(titles[j]) or names_ids(titles[j]))]
    has_one_value = len(measures) == 1 or bool(find_title(options.value_title or "\0", measures))
    keys = _keys(table, is_text, has_one_value, options)
    pairs = [(a, b) for a, b in permutations(keys, 2) if _are_crossed(a, b, n)]
    if not pairs:
        return None
    samples, features = max(
        [p for p in pairs if not any("" in key.levels for key in p)] or pairs,
        key=lambda p: (p[0].as_samples + p[1].as_features, _n_cells(*p), p[1].as_features),
    )
    free = [
        j
        for j in numeric
        if not (is_unnamed(titles[j]) or titles[j] in options.drop)
        if j not in (samples.column, features.column)
        if not any(
            len(k.levels) < n and k.determines(table.numbers[:, j]) for k in (samples, features)
        )
    ]
    # Patients crossed with visits are samples, and then several columns are their features.
    is_complete = len(free) == 1 and _n_cells(samples, features) == n
    if not (free and (is_named or is_complete or _are_clear(samples, features))):
        return None
    if find_title(options.id_column or "", [titles[samples.column], titles[features.column]]):
        options.heed("id_column")
    value = _value_column(table, free, (samples, features), options)
    return _grid(table, samples, features, value, options)


def _keys(table: CellTable, is_text: Any, has_one_value: bool, options: Options) -> list[_Key]:
    """The columns that could name samples or features.

    Text that names each row rules out the long form, unless there is just one sample or feature.
    """
    titles, n = table.titles, len(table.numbers)
    is_known: Any = np.isin(table.numbers[:200], options.known_numbers()).all(axis=0)
    columns = [
        j
        for j, title in enumerate(titles)
        if is_text[j] or is_known[j] or names_ids(title) or _holds_codes(table, j, options)
    ]
    if len(columns) < 2:
        return []
    keys, features = [], set(options.known_features)
    all_cells = dict(zip(columns, table.columns(columns), strict=True))
    all_levels = {j: list(dict.fromkeys(cells)) for j, cells in all_cells.items()}
    listed = {j for j, levels in all_levels.items() if _are_listed(levels, n, options)}
    n_listed = len(next(iter(options.sheet_columns.values()), ())) or n
    of_sheet = {j for j in listed if n_listed < n and is_text[j] and 2 < len(all_levels[j]) < n}
    # Where the samples are beyond doubt, most features may have been seen in just one.
    most = n - 1 if of_sheet and has_one_value else n / 2
    is_single = any(
        len(levels) > most and (is_text[j] or names_features(titles[j]))
        for j, levels in all_levels.items()
    )
    if is_single and not has_one_value:
        return []
    for j, levels in all_levels.items():
        title, cells = titles[j], all_cells[j]
        fits = len(levels) in (1, n) if is_single else 1 < len(levels) <= most
        # A few blanks are refused by their line, once the table is known to be long.
        has_gaps = "" in levels and not (of_sheet and cells.count("") <= 1 + n / 100)
        if not fits or has_gaps or (names_labels(title) and j not in of_sheet) or n < 2:
            continue
        code = {level: i for i, level in enumerate(levels)}
        codes = np.array([code[cell] for cell in cells])
        of_features = 2 * len(features.intersection(levels)) > min(len(levels), len(features))
        is_listed = j in listed
        is_titled = names_features(title) or title_key(title) in ("assay", "analyte", "key")
        is_chosen = is_among(title, [options.id_column])
        as_features = 2 if of_features or (is_chosen and not is_listed) else int(is_titled)
        as_samples = 0 if of_features else 2 if is_listed else int(names_ids(title) > is_titled)
        first_rows = np.unique(codes, return_index=True)[1]
        is_sheets = j in of_sheet and not of_features
        keys.append(_Key(j, levels, codes, first_rows, as_samples, as_features, is_sheets))
    return keys


def _are_listed(levels: list[str], n: int, options: Options) -> bool:
    """Whether most are known ids, or hold one of the sheet's, as the paths of runs do."""
    if 2 * len(options.known_ids.intersection(levels)) > len(levels):
        return True
    if not options.sheet_columns or len(levels) > max(n / 2, 1):
        return False
    some, ids = levels[:20], options.known_ids.difference(options.known_features)
    return 2 * len(set(only_ids(some, ids).values())) > len(some)


def _are_clear(samples: _Key, features: _Key) -> bool:
    return bool(samples.as_samples and (features.as_features or samples.is_sheets))


def _holds_codes(table: CellTable, j: int, options: Options) -> bool:
    """Whether a column has whole numbers that all recur, as numbered samples do and counts not."""
    numbers, given = table.numbers[:, j], (*options.label_titles, *options.annotation_columns)
    if is_among(table.titles[j], given):
        return False
    if not np.isfinite(numbers[:200]).all() or (numbers[:200] % 1).any():
        return False
    if np.count_nonzero(numbers == numbers.max()) < 2:
        return False
    times = np.unique(numbers, return_counts=True)[1]
    return len(times) >= _FEWEST_CODES and bool(2 * times.min() > times.max())


def _n_cells(a: _Key, b: _Key) -> int:
    return len(np.unique(a.codes * len(b.levels) + b.codes))


def _are_crossed(a: _Key, b: _Key, n: int) -> bool:
    """Whether most rows have a pair of their own, and enough of the pairs occur."""
    cells = _n_cells(a, b)
    is_clear = _are_clear(a, b)
    if n in (len(a.levels), len(b.levels)):
        return is_clear and len(a.levels) * len(b.levels) == n
    return 2 * cells > n and (is_clear or 2 * cells > len(a.levels) * len(b.levels))


def _value_column(table: CellTable, free: list[int], keys: Sequence[_Key], options: Options) -> int:
    titles = table.titles
    if options.value_column is not None:
        name = options.value_column
        return titles.index(require_title(name, titles, flag="--value-column", where=table.name))
    choices = [titles[j] for j in free]
    usual = find_title(options.remembered.get("value_column", "value"), choices)
    if usual or len(free) == 1:
        return titles.index(usual) if usual else free[0]
    raise DataError(
        f"{table.name} is in long form, with a row for each {titles[keys[0].column]!r} and "
        f"{titles[keys[1].column]!r}. To pivot it, name the column of measurements with "
        f"--value-column: one of {listing(choices, most=12)}. If each row is a sample, give "
        "--id-column none."
    )


def _grid(table: CellTable, samples: _Key, features: _Key, value: int, options: Options) -> Grid:
    titles, n = table.titles, len(table.numbers)
    shape = len(samples.levels), len(features.levels)
    form = (
        f"{table.name} is in long form, with a row for each {titles[samples.column]!r} and "
        f"{titles[features.column]!r}"
    )
    for key in (key for key in (samples, features) if "" in key.levels):
        where = table.where(int(key.first_rows[key.levels.index("")]))
        raise DataError(
            f"{form}, but {where} has no {titles[key.column]!r}. Complete or remove it."
        )
    cell = samples.codes * shape[1] + features.codes
    first = np.unique(cell, return_index=True)[1]
    if len(first) < n:
        row = int(np.setdiff1d(np.arange(n), first)[0])
        pair = samples.levels[samples.codes[row]], features.levels[features.codes[row]]
        raise DataError(
            f"{form}, but cannot be pivoted: {table.where(row)} repeats {listing(pair)}. Keep one "
            "row for each pair, or name the column of distinct features with --id-column."
        )
    if len(faulty := np.flatnonzero(table.faults[:, value])):
        raise table.not_a_number(int(faulty[0]), value, None, len(faulty))
    check_cells(shape[0] * shape[1], table.name)
    values = np.full(shape, np.nan)
    values[samples.codes, features.codes] = table.numbers[:, value]

    others = [j for j in range(len(titles)) if j not in (samples.column, features.column, value)]
    names = distinct_titles([titles[j] for j in others])
    columns = dict(zip(names, map(np.array, table.columns(others)), strict=True))
    rows, of_columns = (
        Axis(
            key.levels,
            {t: c[key.first_rows].tolist() for t, c in columns.items() if key.determines(c)},
            titles[key.column],
        )
        for key in (samples, features)
    )
    notices = [*table.notices, f"{form}. Pivoted its column {titles[value]!r}."]
    absent = np.ones(shape, dtype=bool)
    absent[samples.codes, features.codes] = False
    return Grid(
        table.name,
        values,
        rows,
        of_columns,
        "rows" if samples.as_samples or features.as_features else None,
        tuple(notices),
        warnings=other_values(titles[value], options),
        reading={"value_column": titles[value]},
        absent=absent,
    )
