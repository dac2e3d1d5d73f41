"""The cells of xlsx, xls and ods workbooks, and what their libraries do not say about them."""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from twostage.errors import DataError
from twostage.readers.base.limits import check_bytes, check_cells
from twostage.support.extras import require

#: A row and a column, counted from 0.
Place = tuple[int, int]
Rows = Iterable[Sequence[object]]

_MERGED = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"[<:]f[\s/>]")


class Marks(NamedTuple):
    """What a worksheet holds besides the values of its cells."""

    #: The first and the last cell of each merged range.
    merged: Sequence[tuple[Place, Place]] = ()
    #: Formulas whose result was never computed.
    uncomputed: Sequence[Place] = ()
    #: Formulas that hold 0, among others that do not, in a workbook that asks to be recalculated.
    doubtful: Sequence[Place] = ()


class Tab(NamedTuple):
    """A worksheet that is read on demand."""

    rows: Callable[[], Rows]
    marks: Callable[[], Marks]


@contextmanager
def open_xlsx(path: Path) -> Iterator[dict[str, Tab]]:
    openpyxl = require("openpyxl", extra="excel", purpose="Reading an Excel workbook")
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        about = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        is_stale = any(
            element.get("fullCalcOnLoad") in ("1", "true")
            for element in about.iterfind("{*}calcPr")
        )
        parts, tabs = _worksheet_parts(about, archive), {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            # Some programs record a wrong extent, and openpyxl would stop reading there.
            sheet.reset_dimensions()
            marks = partial(_xlsx_marks, archive, parts[sheet.title], is_stale)
            tabs[sheet.title] = Tab(partial(sheet.iter_rows, values_only=True), marks)
        yield tabs


def _tag(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_tag(key): value for key, value in element.attrib.items()}


def _worksheet_parts(about: ElementTree.Element, archive: zipfile.ZipFile) -> dict[str, str]:
    """By worksheet name, the member of the archive that holds each worksheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    sheets = map(_attributes, about.iterfind("{*}sheets/{*}sheet"))
    return {s["name"]: posixpath.normpath(targets.get(s.get("id"), ""))[1:] for s in sheets}


def _xlsx_marks(archive: zipfile.ZipFile, part: str, is_stale: bool) -> Marks:
    """openpyxl's read-only mode shows neither merged ranges, nor a formula beside its value."""
    from openpyxl.utils import range_boundaries

    xml = archive.read(part)
    bounds = (range_boundaries(cells.decode()) for cells in _MERGED.findall(xml))
    merged = [((top - 1, left - 1), (low - 1, right - 1)) for left, top, right, low in bounds]
    results = dict(_formula_results(xml)) if _FORMULA.search(xml) else {}
    absent = [place for place, result in results.items() if result is None]
    # Writers that compute nothing store 0 for each formula, and ask for a recalculation.
    zeros = [place for place, result in results.items() if is_stale and result == "0"]
    if len(absent) + len(zeros) == len(results):
        return Marks(merged, list(results))
    return Marks(merged, absent, zeros)


def _formula_results(xml: bytes) -> Iterator[tuple[Place, str | None]]:
    from openpyxl.utils import coordinate_to_tuple

    number = 0
    for _, row in ElementTree.iterparse(BytesIO(xml)):
        if _tag(row.tag) != "row":
            continue
        number, column = int(float(row.get("r", number + 1))), 0
        for cell in row:
            column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
            parts = {_tag(part.tag): part.text or "" for part in cell}
            if "f" in parts and "is" not in parts:
                is_empty_text = cell.get("t") == "str" and "v" in parts
                yield (number - 1, column - 1), parts.get("v") or ("" if is_empty_text else None)
        row.clear()


@contextmanager
def open_xls(path: Path) -> Iterator[dict[str, Tab]]:
    xlrd = require("xlrd", extra="excel", purpose="Reading an xls workbook")
    check_bytes(path.stat().st_size, path.name)
    try:
        book = xlrd.open_workbook(path, formatting_info=True, ragged_rows=True, logfile=StringIO())
    except xlrd.XLRDError as error:
        raise DataError(
            f"{path.name} is protected by a password, or is not an Excel workbook ({error}). Save "
            "it as xlsx without a password, or as CSV."
        ) from error

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Rows:
        return (list(map(value, row)) for row in sheet.get_rows())

    def marks(sheet: Any) -> Marks:
        spans = sheet.merged_cells
        return Marks([((top, left), (below - 1, after - 1)) for top, below, left, after in spans])

    yield {s.name: Tab(partial(rows, s), partial(marks, s)) for s in book.sheets()}


@contextmanager
def open_ods(path: Path) -> Iterator[dict[str, Tab]]:
    calamine = require("python_calamine", extra="excel", purpose="Reading an ods workbook")
    # First, since one repeated cell can stand for more than fits in memory.
    found = dict(_ods_tables(path))

    def rows(title: str) -> Rows:
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for (i, j), error in found[title][1].items():
            cells += [[] for _ in range(i + 1 - len(cells))]
            cells[i] += [""] * (j + 1 - len(cells[i]))
            cells[i][j] = error
        return list(cells)

    with path.open("rb") as file, closing(calamine.CalamineWorkbook.from_filelike(file)) as book:
        yield {
            title: Tab(partial(rows, title), partial(Marks, *found[title][0]))
            for title in book.sheet_names
        }


def _ods_tables(path: Path) -> Iterator[tuple[str, tuple[Marks, dict[Place, str]]]]:
    """By worksheet name, the marks and the cells such as #DIV/0!, which calamine reads as blank."""
    merged: list[tuple[Place, Place]] = []
    uncomputed: list[Place] = []
    errors: dict[Place, str] = {}
    top = width = earlier = extent = 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if _tag(element.tag) == "table":
                yield _attributes(element)["name"], (Marks(merged, uncomputed), errors)
                merged, uncomputed, errors = [], [], {}
                top, width, earlier, extent = 0, 0, earlier + extent, 0
            elif _tag(element.tag) == "table-row":
                rows = range(top, top := top + _times(element, "rows-repeated"))
                for columns, cell, about in _ods_cells(element):
                    width = max(width, columns.stop)
                    check_cells(earlier + (extent := top * width), path.name, worksheet=True)
                    i, j = rows.start, columns.start
                    down, along = _times(cell, "rows-spanned"), _times(cell, "columns-spanned")
                    if down * along > 1:
                        merged += [((k, j), (k + down - 1, j + along - 1)) for k in rows]
                    text = "".join(cell.itertext()).strip()
                    if "formula" in about and "value-type" not in about and not len(cell):
                        uncomputed.append((i, j))
                    elif about.get("value-type") == "error" or (
                        "formula" in about and text.startswith(("#", "Err:"))
                    ):
                        shown = text if text.startswith("#") else "#VALUE!"
                        errors |= {(k, m): shown for k in rows for m in columns}
                element.clear()


def _times(element: ElementTree.Element, what: str) -> int:
    key = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}number-" + what
    return max(int(element.get(key, 1)), 1)


def _ods_cells(row: ElementTree.Element) -> Iterator[tuple[range, Any, dict[str, str]]]:
    """The cells that are not empty, each with the columns that it stands for."""
    left = 0
    for cell in row:
        columns = range(left, left := left + _times(cell, "columns-repeated"))
        about = _attributes(cell)
        if len(cell) or "value-type" in about or "formula" in about:
            yield columns, cell, about
