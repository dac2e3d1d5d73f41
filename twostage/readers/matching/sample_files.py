"""One file per sample, as HTSeq, STAR and salmon write: the sample's id is in the file's path."""

from collections.abc import Sequence
from pathlib import Path

import attrs

from twostage.data.ids import match_ids
from twostage.errors import DataError
from twostage.readers.base.affixes import find_affixes, only_ids, without_affix
from twostage.readers.base.grid import Grid
from twostage.readers.base.options import Options
from twostage.readers.base.remembered import other_values
from twostage.readers.base.vocabulary import counts_rows, find_title
from twostage.readers.matching.orientation import by_sheet
from twostage.readers.tables.sheets import Sheet
from twostage.support.phrases import listing

#: What quantifiers call every sample's file, in a folder that is named after the sample.
_FIXED_NAMES = ("quant", "abundance", "ReadsPerGene")


def _spellings(paths: Sequence[Path]) -> list[list[str]]:
    """The parts of the paths that may be the ids, the likeliest first; each tells them apart."""
    whole = [path.absolute() for path in paths]
    stems = [path.name.partition(".")[0] for path in whole]
    folders = [path.parent.name for path in whole]
    spellings = [
        [
            folder if stem in _FIXED_NAMES else stem
            for stem, folder in zip(stems, folders, strict=True)
        ],
        [path.name for path in whole],
        folders,
        [path.as_posix() for path in paths],
    ]
    return [names for names in spellings if len(set(names)) == len(names)]


def own_names(paths: Sequence[Path]) -> list[str]:
    """An id for each file, where there is no sheet to go by."""
    return next(iter(_spellings(paths)), [path.name for path in paths])


def listed_names(paths: Sequence[Path], sheet: Sheet | None) -> list[str] | None:
    """Each file's id as the sheet has it, if the sheet has a row for each of most of the files."""
    if sheet is None:
        return None
    best: list[str] | None = None
    most = 0
    for title in sheet.id_titles():
        cells = sheet.columns[title]
        if counts_rows(title, cells):
            continue
        for names in _spellings(paths):
            inner = _within(names, cells)
            for ids in [names] if inner == names else [names, inner]:
                found = match_ids(ids, cells)[0] if len(ids) > 1 else set(ids).intersection(cells)
                if (n := len(found)) > most:
                    best, most = ids, n
    return best if 2 * most >= len(paths) else None


def _within(names: list[str], cells: list[str]) -> list[str]:
    """The names without the text that most have around an id, or that each has around its own."""
    # A number is found within a single path by chance.
    listed = {cell for cell in cells if len(names) > 1 or not cell.isdecimal()}
    affix, common = next(iter(find_affixes(names, listed).items()), (("", ""), {}))
    inner = without_affix(names, affix) if 2 * len(common) > len(names) else only_ids(names, listed)
    return [inner.get(i, name) for i, name in enumerate(names)]


def as_one_sample(
    grid: Grid, name: str, others: Sequence[Grid], sheet: Sheet | None, options: Options
) -> Grid | None:
    """The grid as the one sample `name`, if it is such a file; `others` were given with it."""
    if grid.samples_in == "rows" or not _looks_like_one_sample(grid, others, options):
        return None
    if "value_column" in grid.reading or by_sheet(grid, sheet) is not None:
        return None
    if grid.length("rows") == 1 < grid.length("columns"):
        return attrs.evolve(grid.with_axis("rows", ids=[name]), samples_in="rows")
    titles, chosen = grid.columns.names, value_position(grid, options)
    if chosen is not None:
        grid = attrs.evolve(
            grid.take("columns", [chosen]), reading={"value_column": titles[chosen]}
        )
    elif grid.length("columns") > 1:
        raise DataError(
            f"{grid.name} is one of a set of per-sample files, with several columns of values: "
            f"{listing(titles)}. Name the one to use with --value-column, or merge the files into "
            "one table first."
        )
    elif grid.columns.ids:
        grid = grid.with_warning(*other_values(titles[0], options))
    return attrs.evolve(grid.with_axis("columns", ids=[name]), samples_in="columns")


def value_position(grid: Grid, options: Options) -> int | None:
    name, titles = options.value_title, grid.columns.names
    title = name and (find_title(name, titles) or find_title(f"column {name}", titles))
    return titles.index(title) if title else None


def _looks_like_one_sample(grid: Grid, others: Sequence[Grid], options: Options) -> bool:
    rows, columns = grid.rows, grid.columns
    twin = next(iter(others), None)
    if options.file_id is not None:
        # A table of many samples may happen to be named after one of them.
        is_alike = twin is not None and rows.ids is not None and twin.columns.names == columns.names
        is_single = 1 in (grid.length("rows"), grid.length("columns"))
        return is_single or is_alike or value_position(grid, options) is not None
    if rows.ids is None or rows.are_row_numbers or options.samples_in == "rows":
        return False
    has_features = not set(options.known_features).isdisjoint(rows.ids[:100])
    is_named = value_position(grid, options) is not None
    if is_named or grid.length("columns") == 1:
        # Such files may list only the features that they saw.
        own = set(rows.ids)
        is_shared = any(not own.isdisjoint(other.rows.ids or ()) for other in others)
    else:
        is_shared = twin is not None and set(twin.rows.ids or ()) == set(rows.ids)
    if not (has_features or is_shared):
        return False
    if is_named:
        return True
    if columns.ids is None:
        return grid.length("columns") == 1
    return twin is not None and twin.columns.ids == columns.ids and not options.label_by_file
