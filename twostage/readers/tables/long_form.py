"""Tables with one row per sample and feature, as melt, pivot_longer and Olink write them."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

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
)
from twostage.readers.tables.id_columns import id_cells, named_columns
from twostage.readers.tables.long_keys import (
    Key,
    cells_of,
    conflicts,
    names_analytes,
    names_runs,
    owner,
)
from twostage.readers.tables.table import CellTable
from twostage.support.phrases import count, listing

#: More numeric columns than this are features or samples, unless --value-column says otherwise.
_MOST_NUMERIC_COLUMNS = 12
_MOST_COLUMNS = 200
#: Fewer numbers than this are more likely groups, visits or genotypes.
_FEWEST_CODES = 4


def pivoted(table: CellTable, is_text: Any, options: Options) -> Grid | None:
    """The grid of a table in long form, with the samples in rows; None for any other table."""
    titles = table.titles
    if len(titles) > _MOST_COLUMNS or options.id_column == "none":
        return None
    numeric = [j for j in range(len(titles)) if not is_text[j]]
    if not options.known_ids.isdisjoint(titles[j] for j in numeric):
        return None
    found = _crossed_keys(table, is_text, numeric, options) or _report_keys(table, is_text, options)
    if found is None:
        return None
    samples, features, keys = found
    features = next((key for key in (features, *keys) if _are_known(key, options)), features)
    named, is_chosen = named_columns(table, options), False
    if named and tuple(named) != samples.columns:
        chosen = Key.of(named, titles, id_cells(table, named))
        # Version 0.3 set the flag aside, and a study that it began keeps its features.
        is_chosen = _are_known(chosen, options) or not _are_known(features, options)
        features = chosen._replace(as_features=2) if is_chosen else features
    if not (free := _free_columns(table, numeric, samples, features, options)):
        return None
    if is_chosen or tuple(named) == samples.columns:
        options.heed("id_column")
    value = _value_column(table, free, (samples, features), options)
    if not (is_chosen or "" in features.levels or _are_known(features, options)):
        seen = {key.columns for key in keys}
        more = [j for j, t in enumerate(titles) if is_text[j] and names_analytes(t)]
        keys += _rated_keys(table, [j for j in more if (j,) not in seen], options)
        features, is_chosen = owner(samples, features, keys, table.numbers[:, value]), True
    return _grid(table, samples, features, value, options, may_be_blank=is_chosen)


def _crossed_keys(
    table: CellTable, is_text: Any, numeric: list[int], options: Options
) -> tuple[Key, Key, list[Key]] | None:
    """The samples, the features and all keys, where most rows have a pair of their own."""
    titles, n = table.titles, len(table.numbers)
    is_named = options.value_column and find_title(options.value_column, titles)
    if len(numeric) > _MOST_NUMERIC_COLUMNS and not is_named:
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
    free = _free_columns(table, numeric, samples, features, options)
    # Patients crossed with visits are samples, and then several columns are their features.
    is_complete = len(free) == 1 and _n_cells(samples, features) == n
    if not (free and (is_named or is_complete or _are_clear(samples, features))):
        return None
    return samples, features, keys


def _report_keys(
    table: CellTable, is_text: Any, options: Options
) -> tuple[Key, Key, list[Key]] | None:
    """The same for a search engine's report, which has many rows for each run and protein."""
    titles, n = table.titles, len(table.numbers)
    texts = [j for j in range(len(titles)) if is_text[j]]
    is_named = bool(find_title(options.value_title or "\0", titles))
    is_report = any(names_runs(titles[j]) for j in texts)
    is_titled = any(names_analytes(titles[j]) for j in texts)
    if not ((is_report and is_titled) or (is_named and (is_titled or options.id_column))):
        return None
    keys = _rated_keys(table, texts, options)
    runs = [
        key
        for key in keys
        if key.as_samples == 2 or names_runs(key.title) or (is_named and key.as_samples)
        if 1 < len(key.levels) <= n / 2
    ]
    if not runs:
        return None
    # The sheet lists the conditions as well as the runs.
    samples = max(runs, key=lambda key: (names_runs(key.title), key.as_samples, len(key.levels)))
    # A feature is seen in several samples.
    analytes = [
        key
        for key in keys
        if key.as_features and not (samples.determines(key.codes) or key.determines(samples.codes))
    ]
    if not analytes:
        return None
    features = max(analytes, key=lambda key: ("" not in key.levels, len(key.levels)))
    # Fewer are more likely conditions, with a sample in each row.
    is_long = is_named or len(features.levels) > _MOST_NUMERIC_COLUMNS
    return (samples, features, keys) if is_long else None


def _free_columns(
    table: CellTable, numeric: list[int], samples: Key, features: Key, options: Options
) -> list[int]:
    """The numeric columns that describe neither the samples nor the features."""
    titles, n = table.titles, len(table.numbers)
    return [
        j
        for j in numeric
        if not (is_unnamed(titles[j]) or titles[j] in options.drop)
        if j not in (*samples.columns, *features.columns)
        if not any(
            len(k.levels) < n and k.determines(table.numbers[:, j]) for k in (samples, features)
        )
    ]


def _keys(table: CellTable, is_text: Any, has_one_value: bool, options: Options) -> list[Key]:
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
    keys = []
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
        key = _rated(Key.of([j], titles, cells), n, options)
        keys.append(key._replace(is_sheets=j in of_sheet and key.as_samples > 0))
    return keys


def _rated_keys(table: CellTable, columns: list[int], options: Options) -> list[Key]:
    pairs = zip(columns, table.columns(columns), strict=True)
    return [_rated(Key.of([j], table.titles, cells), len(cells), options) for j, cells in pairs]


def _are_known(key: Key, options: Options) -> bool:
    """Whether its levels are the study's features."""
    features = set(options.known_features)
    return 2 * len(features.intersection(key.levels)) > min(len(key.levels), len(features))


def _rated(key: Key, n: int, options: Options) -> Key:
    """With how well it stands for samples and for features."""
    if _are_known(key, options):
        return key._replace(as_features=2)
    is_listed, is_titled = _are_listed(key.levels, n, options), names_analytes(key.title)
    chosen = (options.id_column or "").split("+")
    is_chosen = is_among(key.title, [options.id_column, *chosen]) and not names_runs(key.title)
    is_sample = names_ids(key.title) or names_runs(key.title)
    return key._replace(
        as_features=2 if is_chosen and not is_listed else int(is_titled),
        as_samples=2 if is_listed else int(is_sample and not is_titled),
    )


def _are_listed(levels: list[str], n: int, options: Options) -> bool:
    """Whether most are known ids, or hold one of the sheet's, as the paths of runs do."""
    if 2 * len(options.known_ids.intersection(levels)) > len(levels):
        return True
    if not options.sheet_columns or len(levels) > max(n / 2, 1):
        return False
    some, ids = levels[:20], options.known_ids.difference(options.known_features)
    return 2 * len(set(only_ids(some, ids).values())) > len(some)


def _are_clear(samples: Key, features: Key) -> bool:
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


def _n_cells(a: Key, b: Key) -> int:
    return len(np.unique(cells_of(a, b)))


def _are_crossed(a: Key, b: Key, n: int) -> bool:
    """Whether most rows have a pair of their own, and enough of the pairs occur."""
    cells = _n_cells(a, b)
    is_clear = _are_clear(a, b)
    if n in (len(a.levels), len(b.levels)):
        return is_clear and len(a.levels) * len(b.levels) == n
    return 2 * cells > n and (is_clear or 2 * cells > len(a.levels) * len(b.levels))


def _value_column(table: CellTable, free: list[int], keys: Sequence[Key], options: Options) -> int:
    titles = table.titles
    if options.value_column is not None:
        name = options.value_column
        return titles.index(require_title(name, titles, flag="--value-column", where=table.name))
    choices = [titles[j] for j in free]
    usual = find_title(options.remembered.get("value_column", "value"), choices)
    if usual or len(free) == 1:
        return titles.index(usual) if usual else free[0]
    raise DataError(
        f"{table.name} is in long form, with a row for each {keys[0].title!r} and "
        f"{keys[1].title!r}. To pivot it, name the column of measurements with "
        f"--value-column: one of {listing(choices, most=40)}. If each row is a sample, give "
        "--id-column none."
    )


def _grid(
    table: CellTable,
    samples: Key,
    features: Key,
    value: int,
    options: Options,
    *,
    may_be_blank: bool,
) -> Grid:
    titles, numbers = table.titles, table.numbers[:, value]
    shape = len(samples.levels), len(features.levels)
    form = (
        f"{table.name} is in long form, with a row for each {samples.title!r} and "
        f"{features.title!r}"
    )
    # Some precursors belong to no protein, and some proteins to no gene.
    for key in (samples,) if may_be_blank else (samples, features):
        if "" in key.levels:
            where = table.where(int(key.first_rows[key.levels.index("")]))
            raise DataError(f"{form}, but {where} has no {key.title!r}. Complete or remove it.")
    is_used = features.named_rows()
    numbers, cells = np.where(is_used, numbers, np.nan), cells_of(samples, features)
    if len(rows_at_odds := conflicts(cells, numbers)):
        row = int(rows_at_odds[0])
        pair = samples.levels[samples.codes[row]], features.levels[features.codes[row]]
        raise DataError(
            f"{form}, but cannot be pivoted: {table.where(row)} repeats {listing(pair)} with "
            f"another {titles[value]!r}. Keep one row for each pair; or name the column of "
            "distinct features with --id-column, or several columns as A+B; or name a value that "
            "belongs to these features with --value-column."
        )
    if len(faulty := np.flatnonzero(table.faults[:, value])):
        raise table.not_a_number(int(faulty[0]), value, None, len(faulty))
    check_cells(shape[0] * shape[1], table.name)
    values, is_seen = np.full(shape, np.nan), ~np.isnan(numbers)
    values.flat[cells[is_seen]] = numbers[is_seen]

    taken = (*samples.columns, *features.columns, value)
    others = [j for j in range(len(titles)) if j not in taken]
    names = distinct_titles([titles[j] for j in others])
    columns = dict(zip(names, map(np.array, table.columns(others)), strict=True))
    rows, of_columns = (
        Axis(
            key.levels,
            {t: c[key.first_rows].tolist() for t, c in columns.items() if key.determines(c)},
            key.title,
        )
        for key in (samples, features)
    )
    notices = [*table.notices, f"{form}. Pivoted its column {titles[value]!r}."]
    if repeats := int(is_used.sum()) - len(np.unique(cells[is_used])):
        notices[-1] = (
            f"{table.name} is in long form. Pivoted its column {titles[value]!r} by "
            f"{samples.title!r} and {features.title!r}. A value that recurs for the same pair "
            f"counts once, which left out {count(repeats, 'row')}."
        )
    if n_blank := int((~is_used).sum()):
        notices.append(f"Left out {count(n_blank, 'row')} with no {features.title!r}.")
    absent = np.ones(shape, dtype=bool)
    absent[samples.codes, features.codes] = False
    grid = Grid(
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
    return grid.take("columns", [j for j, level in enumerate(features.levels) if level])
