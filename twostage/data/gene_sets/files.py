"""Gene sets from a GMT file, or from a table with a column of sets and a column of features."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from twostage.errors import DataError
from twostage.support.textfile import decode_text

_FORMATS = (
    "Give a GMT file, in which each line has a set's name, a description and its features, "
    "separated by tabs; or a table of two columns, with a set and one of its features in each row."
)
_COLUMN_NAME = re.compile(r"set|term|pathway|name|source|signature|module|^(gs|ont|id)$", re.I)


def read_sets(path: Path) -> Iterable[tuple[str, list[str]]]:
    """The name and the features of each set. The file may be compressed with gzip."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read the gene sets in {path}: {reason}.") from None
    lines = [line for line in decode_text(data, path.name).split("\n") if line.strip()]
    if not lines:
        raise DataError(f"{path.name} is empty. {_FORMATS}")
    if ".gmt" in map(str.lower, path.suffixes):
        return _from_gmt(lines, path.name)
    separator = next((sign for sign in "\t,;" if sign in lines[0]), "\t")
    try:
        rows = list(csv.reader(lines, delimiter=separator))
    except csv.Error as error:
        raise DataError(f"{path.name} cannot be read as a table: {error}. {_FORMATS}") from None
    if all(len(row) == 2 for row in rows):
        return _from_pairs(rows).items()
    if separator == "\t" and len({row[0] for row in rows}) > 0.9 * len(rows):
        return _from_gmt(lines, path.name)
    odd = next(row for row in rows if len(row) != 2)
    raise DataError(f"In {path.name}, the row of {odd[0]!r:.60} has not two cells. {_FORMATS}")


def _from_gmt(lines: list[str], file: str) -> Iterable[tuple[str, list[str]]]:
    found: dict[str, str] = {}
    for line in lines:
        name, *cells = line.split("\t", 2)
        if not (cells and (name := name.strip())):
            raise DataError(f"In {file}, the line {line[:40]!r} is not a gene set. {_FORMATS}")
        features = "".join(cells[1:])
        if name in found and found[name] != features:
            # Collections do give two pathways one name.
            name = next(other for n in count(2) if (other := f"{name} ({n})") not in found)
        found[name] = features
    if not any(found.values()):
        raise DataError(f"No line of {file} has any features. {_FORMATS}")
    # One set at a time: holding every cell at once takes twice as long.
    return ((name, text.split("\t") if text else []) for name, text in found.items())


def _from_pairs(rows: list[list[str]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, feature in rows:
        found.setdefault(name.strip(), []).append(feature)
    first = rows[0][0].strip()
    if len(found[first]) == 1 and _COLUMN_NAME.search(first):
        del found[first]
    # A feature that is in no set may have a row with an empty cell.
    found.pop("", None)
    return found
