"""Finding the column that names a table's rows, wherever it stands and whatever its name."""

from typing import Any, NamedTuple

import numpy as np

from twostage.data.features import names_title
from twostage.data.ids import is_unnamed, match_ids
from twostage.errors import DataError
from twostage.readers.base.grid import IdNotice
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import (
    are_row_numbers,
    coordinate_columns,
    find_title,
    is_among,
    names_features,
    names_ids,
    names_labels,
    require_title,
    title_key,
    well_known_annotations,
)
from twostage.readers.tables.table import CellTable
from twostage.support.phrases import listing

_LEADING_COLUMNS = 10
#: Fewer distinct whole numbers than this may equal known ids, or count up, by chance.
_FEWEST_TELLING_ROWS = 6
_FEWEST_TELLING_COLUMNS = 10


class Ids(NamedTuple):
    """The columns that name the rows (none, one, or several together), and those names."""

    columns: list[int]
    cells: list[str] | None
    notices: list[str]


def joined_id(cells: tuple[str, ...]) -> str:
    """One id of several cells, written as coordinates are: chr1:100-200."""
    first, *rest = [cell for cell in cells if cell] or [""]
    return f"{first}:{'-'.join(rest)}" if rest else first


def find_ids(table: CellTable, is_text: Any, blank: set[int], options: Options) -> Ids:
    titles = table.titles
    options.heed("id_column")
    if options.id_column == "none" and "none" not in titles:
        return Ids([], None, [])
    if named := named_columns(table, options):
        return Ids(named, id_cells(table, named), [])
    if _has_labels_for_header(table):
        return Ids([0], id_cells(table, [0]), [])

    leading = [j for j in range(min(len(titles), _LEADING_COLUMNS)) if j not in blank]
    coordinates = [j for j in coordinate_columns(titles) if titles[j] not in options.known_ids]
    cells = _candidates(table, is_text, leading, coordinates, options)
    best = _by_convention(table, is_text, leading, cells, options)
    is_weak = best is None or (_is_counter(titles[best], cells[best]) and len(cells[best]) > 1)
    is_known = best is not None and options.known_ids.issuperset(cells[best])
    if coordinates and is_weak and not is_known:
        named_by = f"Named the rows of {table.name} by {listing(titles[j] for j in coordinates)}."
        return Ids(
            coordinates,
            id_cells(table, coordinates),
            [named_by],
        )
    is_one_sample = options.file_id is not None and options.known_ids.isdisjoint(titles)
    if is_one_sample and len(titles) == 2 < len(table.numbers) and not blank:
        best = 0 if best is None else best
    elif is_weak or not is_known:
        texts = [cells[j] for j in cells if is_text[j] or (j == best and not is_weak)]
        matched = _by_matching_numbers(table, texts, None if is_weak else best, options)
        best = best if matched is None else matched
    if best is None and options.remembered.get("id_column") != "none":
        best = _by_whole_numbers(table, leading, cells, options)
    if best is None:
        none = IdNotice(f"Found no column of ids in {table.name}; name one with --id-column.")
        return Ids([], None, [none])
    is_plain = best == leading[0] and (is_text[best] or names_ids(titles[best]) or not titles[best])
    notice = IdNotice(f"Took the ids in {table.name} from the column {titles[best]!r}.")
    return Ids([best], cells.get(best) or id_cells(table, [best]), [] if is_plain else [notice])


def named_columns(table: CellTable, options: Options) -> list[int]:
    """What --id-column names, now or at the pilot: a column name, or several joined by '+'."""
    name, titles = options.id_column or options.remembered.get("id_column"), table.titles
    if name is None:
        return []
    for names in ([name], name.split("+")):
        found = [find_title(part, titles) for part in names]
        if None not in found:
            return [titles.index(str(title)) for title in found]
    if options.id_column is not None:
        require_title(name, titles, flag="--id-column", where=table.name)
    return []


def id_cells(table: CellTable, columns: list[int]) -> list[str]:
    cells = table.columns(columns)
    if len(columns) == 1:
        return cells[0]
    # R writes the position 100000 as 1e+05, and pandas as 100000.0.
    plain = (
        [f"{n:.0f}" if n.is_integer() else cell for cell, n in zip(column, numbers, strict=True)]
        for column, numbers in zip(cells, table.numbers[:, columns].T.tolist(), strict=True)
    )
    return list(map(joined_id, zip(*plain, strict=True)))


def _has_labels_for_header(table: CellTable) -> bool:
    repeats = 2 * len(set(table.titles[1:])) <= len(table.titles)
    return repeats and len(table.titles) > 3 and bool(table.faults[0, 1:].all())


def _is_spoken_for(title: str, options: Options) -> bool:
    given = (*options.label_titles, *options.drop, *options.annotation_columns)
    return names_labels(title) or is_among(title, given)


def _is_counter(title: str, cells: list[str]) -> bool:
    return not names_ids(title) and are_row_numbers(cells)


def _candidates(
    table: CellTable, is_text: Any, leading: list[int], coordinates: list[int], options: Options
) -> dict[int, list[str]]:
    titles = table.titles
    columns = [
        j
        for j in dict.fromkeys([*leading, *np.flatnonzero(is_text).tolist()])
        if is_text[j] or j == leading[0] or names_ids(titles[j])
        if j not in coordinates and not _is_spoken_for(titles[j], options)
        if titles[j] not in options.known_features or (is_text[j] and names_ids(titles[j]))
    ]
    return dict(zip(columns, table.columns(columns), strict=True))


def _by_convention(
    table: CellTable,
    is_text: Any,
    leading: list[int],
    cells: dict[int, list[str]],
    options: Options,
) -> int | None:
    """The first column that has the name or the appearance of ids."""
    titles, last = table.titles, np.flatnonzero(is_text)[-3:]

    def holds_ids(j: int) -> bool:
        if not is_text[j] and (np.nan_to_num(table.numbers[:, j], posinf=0, neginf=0) % 1).any():
            # Fractions name rows only in a spectrum, or under a blank column name.
            is_known = options.known_ids.issuperset(cells[j])
            return is_known or not titles[j] or title_key(titles[j]) in ("mz", "wavelength")
        if names_ids(titles[j]) or (j == leading[0] and is_unnamed(titles[j])):
            return True
        if not is_text[j]:
            return _numbers_are_ids(table, j, cells[j], options)
        distinct = set(cells[j])
        enough = len(cells[j]) // 2 + 1 if j in leading or j in last else len(cells[j])
        return len(distinct) >= enough and not distinct <= set(options.known_groups)

    found = [j for j in cells if holds_ids(j)]
    if not found:
        return None
    best, *others = found
    if others and not names_ids(titles[best]) and all(map(str.isdecimal, cells[best])):
        # Row numbers give way to real ids.
        second = others[0]
        is_distinct = len(set(cells[second])) == len(cells[second])
        is_known = options.known_ids.issuperset(cells[best])
        is_second_known = not options.known_ids.isdisjoint(cells[second])
        if is_second_known or (are_row_numbers(cells[best]) and is_distinct and not is_known):
            return second
    if names_title([titles[best]]) and not _name_each_row(cells[best]):
        # Symbols have missing values and repeats, and then serve as the names of better ids.
        better = (j for j in others if names_features(titles[j]) and _name_each_row(cells[j]))
        return (
            best if options.known_ids.issuperset(filter(None, cells[best])) else next(better, best)
        )
    return best


def _name_each_row(cells: list[str]) -> bool:
    distinct = set(cells)
    return len(distinct) == len(cells) and distinct.isdisjoint(("", "NA"))


def _could_be_ids(cells: list[str]) -> bool:
    whole = sum(map(str.isdecimal, cells))
    return 2 * whole > len(cells) and len(set(cells)) >= 0.9 * len(cells)


def _numbers_are_ids(table: CellTable, j: int, cells: list[str], options: Options) -> bool:
    """Whether a first column of numbers under an unfamiliar name shows itself to be ids."""
    if table.titles[j] in options.known_ids:
        return False
    if any(len(cell) > 1 and cell[0] == "0" and cell.isdecimal() for cell in cells):
        return True
    if not _could_be_ids(cells):
        return False
    if options.known_ids.issuperset(cells) or (len(cells) > 3 and are_row_numbers(cells)):
        return True
    rest = table.numbers[:50, j + 1 : j + 50]
    rest = rest[np.isfinite(rest)]
    return all(map(str.isdecimal, cells)) and 2 * (rest != np.floor(rest)).sum() > rest.size


def _whole_columns(table: CellTable, options: Options) -> list[int]:
    top = table.numbers[:200]
    whole = np.flatnonzero((np.isfinite(top) & (top == np.floor(top))).all(axis=0)).tolist()
    taken = options.known_ids.union(options.keep)
    return [j for j in whole if table.titles[j] not in taken]


def _by_matching_numbers(
    table: CellTable, texts: list[list[str]], usual: int | None, options: Options
) -> int | None:
    """The column of numbers that holds the sheet's or the study's ids, if no text does.

    `usual` is the column that would be taken otherwise, unless that is mere row numbers.
    """
    if not options.known_ids or any(not options.known_ids.isdisjoint(cells) for cells in texts):
        return None
    known = options.known_numbers()
    whole = _whole_columns(table, options) if known else []
    n, titles = len(table.numbers), table.titles
    hits = np.isin(table.numbers[:, whole], known).sum(axis=0)
    enough = min(n, len(options.known_features) or n) / 2
    within = [j for j, found in zip(whole, hits, strict=True) if found > enough]
    counts_up = {j: (np.diff(table.numbers[:, j]) == 1).all() for j in within}
    within = [
        j
        for j in within
        if not ((is_unnamed(titles[j]) and counts_up[j]) or _is_spoken_for(titles[j], options))
    ]
    distinct = [j for j in within if len(np.unique(table.numbers[:, j])) >= 0.9 * n]
    if not distinct or any(match_ids(cells, list(options.known_ids))[0] for cells in texts):
        return None
    titled = [j for j in distinct if names_ids(titles[j]) or titles[j] in options.sheet_titles]
    if len(titled) == 1:
        return titled[0]
    # Small counts are found among numbered samples by chance, but then in many columns.
    if len(within) == 1 and n > 3 and (usual is None or not counts_up[within[0]]):
        return within[0]
    if usual is None and n > 1:
        raise _unclear(table, (titled or distinct)[0])
    return None


def _by_whole_numbers(
    table: CellTable, leading: list[int], cells: dict[int, list[str]], options: Options
) -> int | None:
    """With nothing to match and no ids in sight, a column of distinct whole numbers is suspect."""
    for j in leading[:1]:
        if j in cells and table.titles[j] not in options.known_ids and _could_be_ids(cells[j]):
            raise _unclear(table, j)
    n, width = table.numbers.shape
    if n < _FEWEST_TELLING_ROWS or options.known_features or options.header is False:
        return None
    whole = _whole_columns(table, options)
    steps = np.diff(np.sort(table.numbers[:, whole], axis=0), axis=0)
    # Among counts, some feature is distinct, or even counts up, by chance.
    stands_out = len(whole) <= width / _FEWEST_TELLING_COLUMNS
    counts_up = (steps == 1).all(axis=0) & (stands_out or n >= 2 * _FEWEST_TELLING_ROWS)
    for k in np.flatnonzero(counts_up | ((steps > 0).all(axis=0) & stands_out)).tolist():
        title = table.titles[whole[k]]
        if not (_is_spoken_for(title, options) or well_known_annotations([title])):
            if counts_up[k]:
                return whole[k]
            if len(whole) <= 2:
                raise _unclear(table, whole[k])
    return None


def _unclear(table: CellTable, j: int) -> DataError:
    title = table.titles[j]
    column = "first column" if j == 0 else "column"
    return DataError(
        f"The {column} of {table.name}, {title!r}, holds whole numbers, which "
        f"may be ids or measurements. Say which, with --id-column {title!r} or --id-column none."
    )
