"""A worksheet as the records that a CSV file of it would have, with its merged cells filled."""

import datetime
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import attrs

from twostage.errors import DataError
from twostage.readers.base.grid import Grid
from twostage.readers.base.limits import check_cells
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import names_features, names_ids, names_labels, require_title
from twostage.readers.formats.workbooks import Place, Rows, Tab, open_ods, open_xls, open_xlsx
from twostage.readers.tables.header import is_mostly_numbers, without_end_blanks
from twostage.readers.tables.records import Records, as_records
from twostage.support.failures import failures_named
from twostage.support.phrases import count, listing

WORKBOOKS = {"xlsx": open_xlsx, "xls": open_xls, "ods": open_ods}
_RECALCULATE = "Open it in a spreadsheet program, recalculate it, and save it again."

Cells = list[list[str]]


class Worksheet(NamedTuple):
    records: Records
    notices: tuple[str, ...]
    #: The cells of the header, and of each row of merged cells that stood above it.
    header: list[str]
    banners: Cells


def read_worksheet(path: Path, kind: str, options: Options, flag: str) -> Worksheet:
    """The worksheet that the option `flag` names, or the only one."""
    name = path.name
    with failures_named(name, "a workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips.
        warnings.simplefilter("ignore")
        with WORKBOOKS[kind](path) as tabs:
            tab = _choose(tabs, name, options.worksheet, flag)
            cells, marks = _as_cells(tab.rows(), name, options.decimal), tab.marks()
    if uncomputed := _in_use(marks.uncomputed, cells, options):
        raise DataError(
            f"{name} has {count(len(uncomputed), 'formula')} whose result was never computed and "
            f"stored, first in cell {_address(uncomputed[0])}. {_RECALCULATE}"
        )
    notices = []
    if doubtful := _in_use(marks.doubtful, cells, options):
        notices.append(
            f"{name} asks to be recalculated, and holds 0 for {count(len(doubtful), 'formula')}, "
            f"first in cell {_address(doubtful[0])}. If that is not their result: {_RECALCULATE}"
        )
    filled = _fill_merged(cells, marks.merged, name)
    if filled:
        notices.append(
            f"Read {count(len(filled), 'merged cell')} of {name} as applying to every cell of the "
            f"range, first at {_address(filled[0][0])}:{_address(filled[0][1])}."
        )
    header, banners = _take_banners(cells, filled, options.skip_lines)
    lines = [",".join(map(_quoted, row)) for row in cells]
    records = as_records(lines or [""], name, ",", options.skip_lines)
    return Worksheet(records, tuple(notices), header, banners)


def _choose(tabs: dict[str, Tab], name: str, title: str | None, flag: str) -> Tab:
    if title is not None:
        return tabs[require_title(title, list(tabs), flag=flag, where=name)]
    filled = [
        title
        for title, tab in tabs.items()
        if len(tabs) == 1 or any(cell not in (None, "") for row in tab.rows() for cell in row)
    ]
    if len(filled) > 1:
        raise DataError(f"{name} has several worksheets: {listing(filled)}. Name one with {flag}.")
    return tabs[(filled or list(tabs))[0]]


def _as_cells(rows: Rows, name: str, decimal: str | None) -> Cells:
    cells, total = [], 0
    for row in rows:
        total += len(row) + 1
        check_cells(total, name, worksheet=True)
        cells.append([_as_text(cell, decimal) for cell in row])
    width = max(map(len, cells), default=0)
    check_cells(len(cells) * width, name, worksheet=True)
    return [row + [""] * (width - len(row)) for row in cells]


def _as_text(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == "," else text
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).splitlines()).strip()


def _quoted(text: str) -> str:
    is_plain = not text or (text[0] in "-0123456789" and "," not in text and '"' not in text)
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def _address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def _in_use(places: Sequence[Place], cells: Cells, options: Options) -> list[Place]:
    """Without those in the lines that are skipped, and the rows and columns that are dropped."""
    drop = set(options.drop) if places else set()
    named = [(i, j) for i, row in enumerate(cells) if drop for j, c in enumerate(row) if c in drop]
    rows, columns = {i for i, _ in named}, {j for _, j in named}
    return [
        (i, j) for i, j in places if i >= options.skip_lines and i not in rows and j not in columns
    ]


def _fill_merged(
    cells: Cells, merged: Sequence[tuple[Place, Place]], name: str
) -> list[tuple[Place, Place]]:
    """Copy each merged cell over its range, and return those ranges. Titles stay single cells."""
    width = len(cells[0]) if cells else 0
    in_table = [
        ((top, left), (min(low, len(cells) - 1), min(right, width - 1)))
        for (top, left), (low, right) in sorted(merged)
        if 0 <= top < len(cells) and 0 <= left < width and cells[top][left]
    ]
    check_cells(
        sum(abs((low - top + 1) * (right - left + 1)) for (top, left), (low, right) in in_table),
        name,
        worksheet=True,
    )
    filled = []
    for (top, left), (low, right) in in_table:
        if width - cells[top].count("") > 1 and (top, left) != (low, right):
            filled.append(((top, left), (low, right)))
            for row in cells[top : low + 1]:
                row[left : right + 1] = [cells[top][left]] * (right + 1 - left)
    return filled


def _take_banners(
    cells: Cells, filled: Sequence[tuple[Place, Place]], skip: int
) -> tuple[list[str], Cells]:
    """Blank the rows above the header whose cells span columns; return the header, and them."""
    wide = {i for (top, left), (low, right) in filled if right > left for i in range(top, low + 1)}
    if not wide:
        return [], []
    width = max(len(without_end_blanks(row)) for row in cells)
    rows = range(skip, len(cells) - 1)
    full = (i for i in rows if 2 * (len(cells[i]) - cells[i].count("")) > width and i not in wide)
    at = next(full, 0)
    above = sorted(i for i in wide if skip <= i < at)
    if not above:
        return [], []
    header = cells[at]
    left = min(j for row in cells[at:] for j, cell in enumerate(row) if cell)
    corner = header[left]
    if is_mostly_numbers(header[left:]) and not (
        corner in ("", cells[at - 1][left]) or names_ids(corner)
    ):
        return [], []
    banners = [cells[i] for i in above]
    for i in above:
        cells[i] = [""] * len(header)
    return header, banners


def with_banners(grid: Grid, worksheet: Worksheet) -> Grid:
    """The grid of a worksheet, with each banner as an annotation of the columns below it."""
    position = {title: j for j, title in enumerate(worksheet.header)}
    ids, annotations = grid.columns.ids or [], dict(grid.columns.annotations)
    has_labels = any(map(names_labels, [*grid.rows.annotations, *annotations]))
    rows_are_samples = names_ids(grid.rows.title) and not names_features(grid.rows.title)
    for number, banner in enumerate(worksheet.banners, 1):
        if ids and len(set(ids)) == len(ids) and position.keys() >= set(ids):
            values = [banner[position[name]] for name in ids]
            before = zip(banner, worksheet.header[: position[ids[0]]], strict=False)
            title = next((a for a, b in before if a not in ("", b) and banner.count(a) == 1), None)
            is_groups = len(worksheet.banners) == 1 and not (has_labels or rows_are_samples)
            annotations.setdefault(title or ("group" if is_groups else f"banner {number}"), values)
    columns = attrs.evolve(grid.columns, annotations=annotations)
    return attrs.evolve(grid, columns=columns, notices=(*worksheet.notices, *grid.notices))
