"""CSV text in pieces, in which users' text cannot become a spreadsheet's formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, groupby
from os import PathLike
from pathlib import Path
from typing import Any

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_CARE = re.compile(r'[,"\r\n]|\0[\s=+\-@]')
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
#: Few enough to stay in the processor's cache.
_ROWS_IN_PIECE = 2000


def as_text_cell(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def distinct(titles: Sequence[str]) -> list[str]:
    """Number the repeats: a group may be named like another column, and programs go by name."""
    found: dict[str, None] = {}
    given = set(titles)
    for title in titles:
        numbered = (f"{title} ({number})" for number in count(2))
        free = (other for other in numbered if other not in given and other not in found)
        found[next(free) if title in found else title] = None
    return list(found)


def csv_of_rows(titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([as_text_cell(cell) for cell in row] for row in (distinct(titles), *rows))
    yield buffer.getvalue()


def csv_of_columns(columns: Mapping[str, Any]) -> Iterator[str]:
    """What `csv_of_rows` gives, several times faster. Arrays hold floats, and NaN is blank."""
    yield ",".join(_text_cells(list(columns))) + "\n"
    for start in range(0, len(next(iter(columns.values()))), _ROWS_IN_PIECE):
        yield _csv_rows([cells[start : start + _ROWS_IN_PIECE] for cells in columns.values()])


def whole_text(pieces: Iterable[str], path: str | PathLike[str] | None) -> str:
    """The whole text, also written to `path` if one is given."""
    text = "".join(pieces)
    if path is not None:
        Path(path).write_text(text, encoding="utf-8", newline="")
    return text


def _csv_rows(columns: list[Any]) -> str:
    parts: list[list[str]] = []
    for is_text, group in groupby(columns, key=lambda cells: isinstance(cells, list)):
        run = list(group)
        parts += map(_text_cells, run) if is_text else [_float_rows(run)]
    step = 2 * len(parts)
    pieces = ([","] * (step - 1) + ["\n"]) * len(parts[0])
    for j, part in enumerate(parts):
        pieces[2 * j :: step] = part
    return "".join(pieces)


def _text_cells(cells: list[Any]) -> list[str]:
    if len(cells) > 1 and cells.count(cells[0]) == len(cells):
        return _text_cells(cells[:1]) * len(cells)
    texts = list(map(str, cells))
    if not _NEEDS_CARE.search("\0" + "\0".join(texts)):
        return texts
    spelt = {text: str(as_text_cell(text)) for text in set(texts)}
    spelt |= {
        t: '"' + s.replace('"', '""') + '"' for t, s in spelt.items() if re.search('[,"\r\n]', s)
    }
    return [spelt[text] for text in texts]


def _float_rows(arrays: list[Any]) -> list[str]:
    import numpy as np
    import orjson

    values = np.column_stack(arrays)
    rows = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode().split("],[")
    rows[0] = rows[0][2:]
    rows[-1] = rows[-1][:-2]
    # Python writes these with an exponent, or not at all.
    sizes = np.abs(values)
    at = np.nonzero(~((sizes >= 1e-4) & (sizes < 1e16)))
    for i, j, value in zip(*(part.tolist() for part in (*at, values[at])), strict=True):
        cells = rows[i].split(",")
        cells[j] = repr(value) if value == value else ""
        rows[i] = ",".join(cells)
    return rows
