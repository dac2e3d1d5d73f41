"""Text formats with a fixed layout: GCT and CLS."""

import difflib
import re

import attrs
import numpy as np

from twostage.data.ids import folded
from twostage.errors import DataError
from twostage.readers.base.grid import Axis, Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import require_title
from twostage.readers.formats.row_numbers import with_real_ids
from twostage.readers.tables.header import without_end_blanks
from twostage.readers.tables.layout import cut_grid
from twostage.readers.tables.records import Records, as_records
from twostage.readers.tables.table import parse_table
from twostage.support.phrases import count, listing

#: What the Connectivity Map writes for absent metadata. Among measurements it may be a value.
_NULL = ("-666", "-666.0")
#: A cell that starts with a quote, but is not quoted as a spreadsheet would quote it.
_STRAY_QUOTE = re.compile(r'\t(?="(?!(?:[^"\t]|"")*+" *(?:\t|$)))([^\t]*)')


def is_gct(lines: list[str]) -> bool:
    return re.fullmatch(r'"?#1\.[23]"?[\s,;]*', lines[0]) is not None


def is_cls(lines: list[str]) -> bool:
    first, second, *_ = [line.strip() for line in lines[:10] if line.strip()] + ["", ""]
    has_counts = re.fullmatch(r"\d{1,12}\s+\d{1,12}\s+1", first) is not None
    return (has_counts and second.startswith("#")) or first == "#numeric"


def with_quotes_as_text(lines: list[str]) -> list[str]:
    """These formats know no quoting, so in a row with all its tabs a stray quote is a letter."""
    tabs = next((line.count("\t") for line in reversed(lines) if line.strip()), 0)

    def escaped(line: str) -> str:
        if not _STRAY_QUOTE.search("\t" + line) or not 0 < tabs == line.count("\t"):
            return line
        return _STRAY_QUOTE.sub(lambda m: '\t"' + m[1].replace('"', '""') + '"', "\t" + line)[1:]

    return [escaped(line) if '"' in line else line for line in lines]


def features_in_rows(records: Records, options: Options, n_columns: int, n_rows: int) -> Grid:
    """A table with ids first, then `n_columns` and `n_rows` of annotations, then the values."""
    titles = without_end_blanks(records.cells(0))
    table = parse_table(titles, records.take(slice(1, None)), options)
    id_column = 0
    if options.id_column is not None:
        choices = titles[: n_columns + 1]
        title = require_title(options.id_column, choices, flag="--id-column", where=records.name)
        id_column = titles.index(title)
        options.heed("id_column")
    first, ids = table.columns([0, id_column])
    ids = first[:n_rows] + ids[n_rows:]
    aside, columns = range(1, 1 + n_columns), np.arange(1 + n_columns, len(titles))
    rows = np.arange(n_rows, len(ids))
    grid = cut_grid(table, id_column, ids, aside, columns, range(n_rows), rows)
    return attrs.evolve(grid, samples_in="columns")


def read_gct(lines: list[str], name: str, options: Options) -> Grid:
    records = as_records(with_quotes_as_text(lines), name, options.separator, skip=1)
    sizes = [int(size) for size in re.findall(r"\d{1,12}", records.lines[0])]
    if len(sizes) != (2 if "1.2" in lines[0] else 4) or len(records) < 2:
        raise DataError(
            f"{name} starts like a GCT file, but lacks its line of dimensions or its table."
        )
    p, n, n_columns, n_rows = [*sizes, 1, 0][:4]
    found = (len(records) - 2 - n_rows, len(without_end_blanks(records.cells(1))) - 1 - n_columns)
    if found != (p, n):
        raise DataError(
            f"{name} declares {count(p, 'feature')} and {count(n, 'sample')}, but holds "
            f"{found[0]:,} and {found[1]:,}. If it is not cut short, correct its second line."
        )
    grid = features_in_rows(records.take(slice(1, None)), options, n_columns, n_rows)
    rows, columns = _without_nulls(grid.rows), _without_nulls(grid.columns)
    rows, notices = (rows, []) if options.id_column else with_real_ids(rows, name, options)
    return attrs.evolve(grid, rows=rows, columns=columns, notices=(*grid.notices, *notices))


def _without_nulls(axis: Axis) -> Axis:
    annotations = {
        title: ["" if cell in _NULL else cell for cell in cells]
        for title, cells in axis.annotations.items()
    }
    return attrs.evolve(axis, annotations=annotations)


def read_cls(lines: list[str], name: str) -> tuple[dict[str, list[str]], list[str]]:
    """The labels, or each profile of a numeric file, in the order of the samples; and notices."""
    first, second, *rest = [line.strip() for line in lines if line.strip()] + [""]
    if first == "#numeric":
        profiles = [part.partition("\n") for part in "\n".join([second, *rest]).split("#")[1:]]
        found = {title.strip(): values.split() for title, _, values in profiles}
        if len({len(values) for values in found.values()}) != 1:
            raise DataError(
                f"{name} is a numeric CLS file, so each of its profiles needs one value per sample."
            )
        return found, []
    n, n_classes, _ = map(int, first.split())
    classes, labels = second[1:].split(), " ".join(rest).split()
    spelling = {folded(title): title for title in classes}
    if len(spelling) == len(classes):
        labels = [spelling.setdefault(folded(label), label) for label in labels]
    used = list(dict.fromkeys(labels))
    if len(labels) != n or len(classes) != n_classes or len(used) > n_classes:
        raise DataError(
            f"{name} declares {count(n, 'sample')} in {count(n_classes, 'group')}, but has "
            f"{count(len(labels), 'label')} of {len(used)} kinds and names {listing(classes)}."
        )
    if set(used) <= set(classes):
        return {"class": labels}, []
    # GSEA assigns names in order of first appearance, and GenePattern by number.
    is_numbered = all(map(str.isdecimal, used))
    is_in_order = not is_numbered or used == sorted(used, key=float)
    misplaced = any(_resembled(label, classes) not in (None, i) for i, label in enumerate(used))
    if not is_in_order or misplaced or len(used) != n_classes:
        raise DataError(
            f"In {name}, it is unclear which of {listing(classes)} each of {listing(used)} stands "
            "for, and programs differ in how they match them. Write the class names themselves "
            "on the last line."
        )
    meaning = dict(zip(used, classes, strict=True))
    pairs = ", ".join(f"{label!r} as {title!r}" for label, title in meaning.items())
    notices = [] if is_numbered else [f"Read the labels of {name} by first appearance: {pairs}."]
    return {"class": [meaning[label] for label in labels]}, notices


def _resembled(label: str, classes: list[str]) -> int | None:
    """The one class that a label names, shortens or spells another way."""
    names, label = [folded(title) for title in classes], folded(label)
    if label in names or label.isdecimal():
        return names.index(label) if label in names else None
    started = [i for i, title in enumerate(names) if title.startswith(label)]
    near = difflib.get_close_matches(label, names, n=1)
    return started[0] if len(started) == 1 else names.index(near[0]) if near else None
