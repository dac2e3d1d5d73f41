"""Finding a grid's ids by what they match: the sheet's samples and the study's features."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs

from twostage.data.ids import is_unnamed, match_ids
from twostage.errors import DataError
from twostage.readers.base.affixes import (
    Affix,
    find_affixes,
    may_be_places_in_run,
    only_ids,
    shown,
    without_affix,
)
from twostage.readers.base.grid import DIRECTIONS, Axis, Grid, IdNotice
from twostage.readers.base.numerals import is_number
from twostage.readers.base.options import Options
from twostage.readers.base.remembered import other_values
from twostage.readers.base.vocabulary import (
    are_row_numbers,
    counts_rows,
    find_title,
    may_be_labels,
    names_features,
    names_ids,
    names_labels,
    title_key,
)
from twostage.readers.matching.orientation import by_sheet
from twostage.readers.tables.id_columns import joined_id
from twostage.readers.tables.sheets import Join, Sheet
from twostage.support.phrases import count, listing


def with_known_features(grid: Grid, options: Options) -> Grid:
    """The grid named by whichever of its ids and annotations holds most of the study's features."""
    known = set(options.known_features)
    if not known:
        return grid
    axes = {direction: grid.axis(direction) for direction in DIRECTIONS}
    for axis in axes.values():
        ids = set(axis.ids or ())
        if ids and not axis.are_row_numbers and (ids <= known or known <= ids):
            return grid
    rivals = [
        (direction, title, cells)
        for direction in _open_directions(grid, options)
        for title, cells in (
            axes[direction].annotations | _together(grid, direction, options)
        ).items()
        if direction != grid.samples_in and 2 * len(set(cells)) > min(len(cells), len(known))
    ]
    if not rivals:
        return grid

    def hits(cells: Sequence[str] | None) -> int:
        return len(match_ids(list(dict.fromkeys(cells or ())), list(known))[0])

    found = [hits(cells) for _, _, cells in rivals]
    direction, title, cells = rivals[found.index(max(found))]
    usual = max(hits(axis.ids) for axis in axes.values())
    if max(found) <= max(usual, min(len(cells), len(known)) / 2):
        return grid
    return _named_by(grid, direction, title, cells)


def with_feature_ids(grid: Grid, direction: str, options: Options) -> Grid:
    """Features with no ids of their own are named by their annotations, rather than by position."""
    axis = grid.axis(direction)
    if axis.has_ids or options.known_features or direction not in _open_directions(grid, options):
        return grid
    for title, cells in _together(grid, direction, options).items():
        if 2 * len(set(cells)) > len(cells):
            return _named_by(grid, direction, title, cells)
    others = [*axis.annotations, *grid.reading.get("drop", ())]
    if axis.ids is not None or direction != "rows" or not (others and grid.annotations_inferred):
        return grid
    warning = (
        f"The features of {grid.name} have no ids, so later files are matched by position. If "
        f"some of its columns {listing(others)} name them, say so with --id-column A or A+B."
    )
    return grid.with_warning(warning)


def _open_directions(grid: Grid, options: Options) -> Sequence[str]:
    """Those whose ids the user has not named."""
    return ("columns",) if options.id_column is not None else DIRECTIONS


def _together(grid: Grid, direction: str, options: Options) -> dict[str, list[str]]:
    """The columns of names and other text, as one, in a table that has no column of ids."""
    axis = grid.axis(direction)
    if axis.has_ids or direction != "rows" or not grid.annotations_inferred:
        return {}
    free = {t: cells for t, cells in sorted(axis.annotations.items()) if t not in options.drop}
    columns = {
        t: c for t, c in free.items() if names_features(t) or not any(map(is_number, c))
    } or {
        t: c for t, c in free.items() if (names_ids(t) or is_unnamed(t)) and not are_row_numbers(c)
    }
    cells = list(map(joined_id, zip(*columns.values(), strict=True)))
    return {"+".join(columns): cells} if columns else {}


def _named_by(grid: Grid, direction: str, title: str, cells: list[str]) -> Grid:
    axis = grid.axis(direction)
    others = {other: column for other, column in axis.annotations.items() if other != title}
    if axis.has_ids:
        # A table's header is named by its first cell.
        is_header = grid.annotations_inferred and direction == "columns"
        others.setdefault((grid.rows.title if is_header else axis.title) or "id", axis.names)
    grid = grid.with_axis(
        direction, ids=cells, annotations=others, title=title, are_row_numbers=False
    )
    notices = [n for n in grid.notices if direction == "columns" or not isinstance(n, IdNotice)]
    notice = f"Took the ids of the {direction} of {grid.name} from {title!r}."
    return attrs.evolve(grid, notices=(*notices, notice))


def with_listed_samples(grid: Grid, sheet: Sheet | None, options: Options) -> Grid:
    """The grid named by the sheet's ids, be they in an annotation or wrapped in other text."""
    if sheet is None or sheet.by_position:
        return _with_chosen_values(grid, options) or grid
    direction = by_sheet(grid, sheet)
    if direction is None or grid.axis(direction).are_row_numbers:
        grid = _by_annotation(grid, sheet, options) or grid
        direction = by_sheet(grid, sheet)
    if direction is None or (options.value_column and "value_column" not in grid.reading):
        found = _by_affix(grid, sheet, options) or _by_affix(_without_folders(grid), sheet, options)
        if found is not None:
            return found
    is_settled = direction is not None and options.value_column is None
    chosen = _with_chosen_values(grid, options, by_title=not is_settled)
    if direction is None and (chosen is None or by_sheet(chosen, sheet) is None):
        chosen = _by_inner_ids(chosen or grid, sheet, options) or chosen
    return chosen or (_without_companions(grid, sheet) if direction == "columns" else grid)


def _without_companions(grid: Grid, sheet: Sheet) -> Grid:
    """A column name that recurs once for each sample, such as 'Detection Pval', is no sample."""
    times = Counter(grid.columns.names)
    n, listed = sum(k == 1 for k in times.values()), sheet.possible_ids()
    companions = [name for name, k in times.items() if k == n > 1 and name not in listed]
    if not companions:
        return grid
    kept = [j for j, name in enumerate(grid.columns.names) if name not in companions]
    return _only_samples(grid, "columns", kept, grid.columns.names, {"drop": companions})


def _sample_directions(grid: Grid, options: Options) -> list[str]:
    return [d for d in DIRECTIONS if (options.samples_in or grid.samples_in or d) == d]


def _by_annotation(grid: Grid, sheet: Sheet, options: Options) -> Grid | None:
    claims = []
    for direction in _sample_directions(grid, options):
        axis = grid.axis(direction)
        for title, cells in axis.annotations.items():
            if direction in _open_directions(grid, options) and _may_name(title, cells):
                join = sheet.join(cells)
                if join and _is_no_chance(title, cells, join, len(sheet), options):
                    rank = len(join.rows), title == join.id_title or names_ids(title)
                    claims.append((rank, direction, title, join.rows))
    if not claims:
        return None
    rank, direction, title, rows = max(claims, key=lambda claim: claim[0])
    for other_rank, _, other, other_rows in claims:
        if other_rank == rank and other_rows != rows:
            raise DataError(
                f"In {grid.name}, both {title!r} and {other!r} hold the ids of {sheet.name}, in "
                "different orders. Name the right one with --id-column, or remove the other."
            )
    return _named_by(grid, direction, title, grid.axis(direction).annotations[title])


def _may_name(title: str, cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and not counts_rows(title, cells)


def _is_no_chance(title: str, cells: list[str], join: Join, n: int, options: Options) -> bool:
    """Whether a column of the data is the sheet's `n` ids. Its name counts only for numbers."""
    if 2 * len(join.rows) <= len(cells) or join.id_title in options.label_titles:
        return False
    if not all(cell.replace(".", "", 1).isdecimal() for cell in cells):
        return True
    if title in options.label_titles or may_be_labels(title, cells):
        return False
    if names_ids(title) or names_labels(title) or title in options.sheet_titles:
        return True
    # A replicate's number is no sample's number, nor an age that is among many of them.
    return len(join.rows) == len(cells) == n < max(map(float, cells))


def _without_folders(grid: Grid) -> Grid:
    """Runs lie in several folders, whose names say nothing of the sample."""
    # The rows of a wide table are mostly features, and too many to search for nothing.
    for direction in ("columns", *(["rows"] if grid.samples_in == "rows" else [])):
        ids = grid.axis(direction).ids
        grid = grid.with_axis(direction, ids=ids and [re.split(r"[/\\]", n)[-1] for n in ids])
    return grid


def _by_affix(grid: Grid, sheet: Sheet, options: Options) -> Grid | None:
    found = [
        (len(next(iter(affixes.values()))), direction, affixes)
        for direction in _sample_directions(grid, options)
        for title in sheet.id_titles()
        if (affixes := _credible_affixes(grid.axis(direction), title, sheet, options))
    ]
    if not found:
        return None
    most, direction, affixes = max(found, key=lambda candidate: candidate[0])
    if any(n == most and other != direction for n, other, _ in found):
        return None
    names = grid.axis(direction).names
    affix = _chosen_affix(affixes, names, grid.name, options)
    if affix is None:
        return None
    listed = affixes[affix]
    seen = set(listed.values())
    # The same samples' other measures go. A listed sample with another affix stays, to be refused.
    twins = {i for ids in affixes.values() if len(ids) > 1 for i in ids if ids[i] in seen}
    strays = {i for ids in affixes.values() for i in ids if ids[i] not in seen}
    inner = {i: name for i, name in without_affix(names, affix).items() if i not in twins} | listed
    kept = sorted({*inner, *(strays - twins)})
    unrelated = [name for i, name in enumerate(names) if i not in twins and i not in kept]
    first = next(iter(listed))
    grid = grid.with_notice(
        f"Matched {count(len(listed), 'id')} of {sheet.name} within longer names, such as "
        f"{listed[first]!r} in {names[first]!r}."
    )
    grid = grid.with_axis(direction, ids=[inner.get(i, name) for i, name in enumerate(names)])
    reading: dict[str, Any] = {"drop": unrelated}
    if _asks_for(affix, options):
        reading["value_column"] = shown(affix)
    elif "value_column" not in grid.reading:
        grid = grid.with_warning(*other_values(shown(affix), options))
    return _only_samples(grid, direction, kept, names, reading)


def _by_inner_ids(grid: Grid, sheet: Sheet, options: Options) -> Grid | None:
    """Names that each hold one id of the sheet, amid text that varies, as barcodes and runs do."""
    claims = []
    for direction in _sample_directions(grid, options) if len(sheet.columns) > 1 else ():
        axis = grid.axis(direction)
        if not _may_hold_samples(axis, options):
            continue
        for title in sheet.id_titles():
            cells = sheet.columns[title]
            found = only_ids(axis.names, cells)
            n = len(set(found.values()))
            if n >= min(2, len(axis.names)) and (
                2 * len(found) > len(axis.names) or 2 * n > len(set(cells)) > 5
            ):
                claims.append((n, direction, title, found))
    if not claims:
        return None
    most, direction, title, found = max(claims, key=lambda claim: claim[0])
    rows = {i: sheet.columns[title].index(name) for i, name in found.items()}
    for n, other, rival, ids in claims:
        pairs = {i: sheet.columns[rival].index(name) for i, name in ids.items()}
        if n == most and (other, pairs) != (direction, rows):
            return None
    names, place = grid.axis(direction).names, {name: i for i, name in found.items()}
    for i, name in found.items():
        if place[name] != i:
            raise DataError(
                f"In {grid.name}, the id {name!r} of {sheet.name} lies within both {names[i]!r} "
                f"and {names[place[name]]!r}. Give each its own row in the sample sheet, under "
                "its full name, or leave one out with --drop."
            )
    first = next(iter(found))
    example = f"{found[first]!r} in {names[first]!r}"
    grid = grid.with_notice(
        f"Matched {count(len(found), 'id')} of {sheet.name} within longer names, such as {example}."
    )
    if may_be_places_in_run(names, found):
        warning = (
            f"Took {example} for a sample's id, but a sequencer numbers the libraries of a run in "
            f"this way too. Check that they are the same, or give the full names in {sheet.name}."
        )
        grid = grid.with_warning(warning)
    grid = grid.with_axis(direction, ids=[found.get(i, name) for i, name in enumerate(names)])
    return attrs.evolve(grid, samples_in=direction)


def _may_hold_samples(axis: Axis, options: Options) -> bool:
    if not axis.ids or names_features(axis.title):
        return False
    return set(options.known_features).isdisjoint(axis.ids)


def _credible_affixes(
    axis: Axis, title: str, sheet: Sheet, options: Options
) -> dict[Affix, dict[int, str]]:
    """The affixes of a sheet's column in the axis, unless they look like a coincidence."""
    names, cells = axis.ids or [], sheet.columns[title]
    is_numeric = all(map(str.isdecimal, filter(None, cells)))
    if not _may_hold_samples(axis, options) or (is_numeric and not names_ids(title)):
        return {}
    affixes = find_affixes(names, set(cells))
    if not affixes:
        return {}
    affix, listed = next(iter(affixes.items()))
    # Numbers are found in gene_1, gene_2, ... too, but then in just a few of them.
    least = 0.8 * len(without_affix(names, affix)) if is_numeric else 0
    covered = {i for ids in affixes.values() for i in ids}
    is_much = 2 * len(covered) >= len(names) or 2 * len(listed) >= len(set(cells))
    return affixes if is_much and len(listed) >= max(least, min(2, len(names))) else {}


def _asks_for(affix: Affix, options: Options) -> bool:
    name = options.value_title
    return name is not None and title_key(name) == title_key(shown(affix))


def _chosen_affix(
    affixes: dict[Affix, dict[int, str]], names: Sequence[str], where: str, options: Options
) -> Affix | None:
    """The commonest affix, unless another holds the same samples and the user must choose."""
    if asked := [affix for affix in affixes if _asks_for(affix, options)]:
        return asked[0]
    (best, listed), *others = affixes.items()
    place = {name: i for i, name in listed.items()}
    rivals = {
        affix: twins
        for affix, ids in others
        if (twins := [(place[n], i) for i, n in ids.items() if n in place and i not in listed])
    }
    if rivals and any(best) and (options.value_column or max(map(len, rivals.values())) > 1):
        first, second = max(rivals.values(), key=len)[0]
        choices = [shown(affix) for affix in (best, *rivals) if len(affixes[affix]) > 1]
        raise DataError(
            f"In {where}, a sample id fits two columns or more: {listed[first]!r} is in "
            f"{names[first]!r} and in {names[second]!r}. Choose the measurements with "
            f"--value-column: one of {listing(choices, most=12)}. If they are separate samples, "
            "give each its own row in the sample sheet, under its full name."
        )
    # Where other ids have affixes of their own, the names have too little in common.
    n_found = len({name for ids in affixes.values() for name in ids.values()})
    is_spread = any(len(ids) > 1 and place.keys().isdisjoint(ids.values()) for _, ids in others)
    return best if any(best) and 2 * len(listed) > n_found and not is_spread else None


def _with_chosen_values(grid: Grid, options: Options, *, by_title: bool = True) -> Grid | None:
    """The columns that --value-column names: by a second header row, or by part of their name."""
    name, axis = options.value_title, grid.columns
    if name is None or axis.ids is None or "value_column" in grid.reading:
        return None
    reading = {"value_column": name}
    for cells in axis.annotations.values():
        if match := find_title(name, list(dict.fromkeys(cells))):
            kept = [j for j, cell in enumerate(cells) if cell == match]
            return _only_samples(grid, "columns", kept, axis.ids, reading)
    if not by_title or not set(options.known_features).isdisjoint(axis.ids):
        return None
    inner = {
        j: rest
        for j, title in enumerate(axis.ids)
        for rest in (title.removeprefix(name), title.removesuffix(name))
        if rest != title and rest.strip(" _.-") not in ("", rest)
    }
    if not inner:
        return None
    ids = [inner.get(j, title).strip(" _.-") for j, title in enumerate(axis.ids)]
    return _only_samples(grid.with_axis("columns", ids=ids), "columns", [*inner], axis.ids, reading)


def _only_samples(
    grid: Grid, direction: str, kept: list[int], names: Sequence[str], reading: dict[str, Any]
) -> Grid:
    taken = set(kept)
    if others := [name for i, name in enumerate(names) if i not in taken]:
        which = count(len(others), direction[:-1])
        titles = listing(dict.fromkeys(others))
        grid = grid.with_notice(
            f"Left out {which} of {grid.name} that matched no sample: {titles}."
        )
    reading = grid.reading | reading
    return attrs.evolve(grid.take(direction, kept), samples_in=direction, reading=reading)
