"""Files from the Gene Expression Omnibus: series matrices and DataSets."""

import re

from twostage.data.ids import folded
from twostage.errors import DataError
from twostage.readers.base.grid import Grid
from twostage.readers.base.options import Options
from twostage.readers.formats.gct import features_in_rows, with_quotes_as_text
from twostage.readers.tables.header import without_end_blanks
from twostage.readers.tables.records import Records, as_records
from twostage.support.phrases import count

Columns = dict[str, list[str]]

_SOFT_LINE = re.compile(r'(?i)"?(\^(database|dataset|subset|series|sample|platform)|![a-z_]+) = ')
_SAMPLE_LINE = ("!Sample_", '"!Sample_')


def is_geo(lines: list[str]) -> bool:
    return any(
        line.lstrip('"').startswith(("!Series_", "!Sample_", "!dataset_table_begin"))
        or _SOFT_LINE.match(line)
        for line in lines[:5]
    )


def read_geo(lines: list[str], name: str, options: Options) -> Grid:
    if _is_dataset(lines, name):
        return _read_dataset(lines, name, options)
    begin, end = _table_marks(lines, "series_matrix", name)
    if end - begin <= 2:
        raise DataError(
            f"{name} describes its samples, but its table has no rows of values. That is usual for "
            "RNA-seq, whose counts GEO keeps in supplementary files. Give those as the data, and "
            "this file with --labels."
        )
    records = as_records(with_quotes_as_text(lines[:end]), name, options.separator, skip=begin + 1)
    accessions, described = _series_samples(lines[:begin], name, records.separator)
    if accessions != without_end_blanks(records.cells(0))[1:]:
        raise DataError(
            f"In {name}, the samples in the metadata do not match the table's columns, or are in "
            "another order."
        )
    return _described(features_in_rows(records, options, 0, 0), accessions, described)


def geo_samples(lines: list[str], name: str) -> Columns:
    """What the file says of each sample, as the columns of a sample sheet."""
    if not _is_dataset(lines, name):
        first = next((line for line in lines if line.startswith(_SAMPLE_LINE)), "")
        separator = re.search(r"[\t,;]", first)
        return _series_samples(lines, name, separator[0] if separator else "\t")[1]
    ids, subsets = _subsets(lines)
    return {"geo_accession": ids, **subsets}


def _is_dataset(lines: list[str], name: str) -> bool:
    """False for a series matrix; an error for the kinds of SOFT file that hold no matrix."""
    if any(line[:30].lstrip('"').lower().startswith(("^dataset", "!dataset_")) for line in lines):
        return True
    if any(map(_SOFT_LINE.match, lines[:5])):
        raise DataError(
            f"{name} is a GEO record in the SOFT format, which has a table for each sample or "
            "platform and no matrix. Give the series matrix file (GSE..._series_matrix.txt.gz)."
        )
    return False


def _table_marks(lines: list[str], kind: str, name: str) -> tuple[int, int]:
    marks = [i for i, line in enumerate(lines) if f"!{kind}_table_" in line[:30].lower()]
    if len(marks) != 2:
        raise DataError(
            f"{name} is a GEO {kind.replace('_', ' ')} that is cut short. Download it again."
        )
    return marks[0], marks[1]


def _described(grid: Grid, ids: list[str], columns: Columns) -> Grid:
    """The grid with what `columns` say of its samples; blank for one that is not among `ids`."""
    in_grid, place = grid.columns.ids or [], {name: i for i, name in enumerate(ids)}
    annotations = {
        title: [cells[place[name]] if name in place else "" for name in in_grid]
        for title, cells in columns.items()
    }
    return grid.with_axis("columns", annotations=annotations)


def _read_dataset(lines: list[str], name: str, options: Options) -> Grid:
    begin, end = _table_marks(lines, "dataset", name)
    titles = [title.strip('" ') for title in lines[begin + 1].split("\t")]
    # The 'full' form goes on with annotations of the probes, some of them numbers.
    samples = [j for j, title in enumerate(titles) if re.fullmatch(r"GSM\d+", title)]
    table = lines[:end]
    if samples and (width := samples[-1] + 1) < len(titles):
        table = ["\t".join(line.split("\t", width)[:width]) for line in table]
    records = as_records(with_quotes_as_text(table), name, options.separator, skip=begin + 1)
    has_symbols = [title.upper() for title in records.cells(0)[1:2]] == ["IDENTIFIER"]
    return _described(features_in_rows(records, options, int(has_symbols), 0), *_subsets(lines))


def _subsets(lines: list[str]) -> tuple[list[str], Columns]:
    """The samples that a DataSet lists and, under each type of subset, the one that each is in."""
    subsets: list[dict[str, str]] = [{}]
    for line in lines:
        if line.startswith(("^", '"^')):
            subsets.append({})
        elif field := re.match(r'(?i)"?!subset_(\w+) *=(.*)', line):
            subsets[-1][field[1].lower()] = field[2].strip('"\t ')
    members = [re.findall(r"[^,\s]+", subset.get("sample_id", "")) for subset in subsets]
    place = {name: i for i, name in enumerate(dict.fromkeys(n for m in members for n in m))}
    columns: Columns = {}
    for subset, names in zip(subsets, members, strict=True):
        for name in names:
            column = columns.setdefault(subset.get("type", "subset"), [""] * len(place))
            _add(column, place[name], subset.get("description", ""))
    return list(place), columns


def _add(column: list[str], sample: int, value: str) -> None:
    column[sample] = f"{column[sample]}; {value}" if column[sample] else value


def _series_samples(lines: list[str], name: str, separator: str) -> tuple[list[str], Columns]:
    """The accessions, and what is said of each. A cell 'tissue: iris' goes under 'tissue'."""
    rows = _sample_rows(lines, name, separator)
    fields: Columns = {}
    keys: Columns = {}
    spelling: dict[str, str] = {}
    for first, *cells in rows:
        field = first.removeprefix("!Sample_")
        # Samples list their characteristics in any order, so each cell names its own key.
        for i, cell in enumerate(cells):
            columns, title, value = fields, field, cell
            if field.startswith("characteristics") and ":" in cell:
                key, value = (part.strip() for part in cell.split(":", 1))
                key += f" ({field[-3:]})" if re.search(r"ch[2-9]$", field) else ""
                columns, title = keys, spelling.setdefault(folded(key), key)
            if value:
                _add(columns.setdefault(title, [""] * len(cells)), i, value)
    # A characteristic such as 'status: case' keeps its name; GEO's own field gives way.
    renamed = {f"Sample_{t}" if folded(t) in spelling else t: c for t, c in fields.items()}
    return fields.get("geo_accession", []), renamed | keys


def _sample_rows(lines: list[str], name: str, separator: str) -> list[list[str]]:
    """Each !Sample_ line as its field and one cell for each sample."""
    joined: dict[int, str] = {}
    last = 0
    for number, line in enumerate(lines, 1):
        if line.startswith(("!", '"!')):
            last = number if line.startswith(_SAMPLE_LINE) else 0
            joined |= {last: line} if last else {}
        # GEO leaves carriage returns in its cells, and such a line was cut there.
        elif last and _ends_in_open_quote(joined[last], separator):
            joined[last] += " " + line
    records = Records(name, list(joined.values()), list(joined), separator)
    ways = [_ways_to_split(records, row) for row in range(len(records))]
    accessions = [splits[0] for splits in ways if splits[0][0] == "!Sample_geo_accession"]
    width = max(len(without_end_blanks(row)) for row in accessions or [w[0] for w in ways] or [[]])
    rows = []
    for row, splits in enumerate(ways):
        # An editor may trim empty cells from the end of a line, but GEO's own are written "".
        is_trimmed = not records.lines[row].rstrip().endswith('"') or separator != "\t"
        fit = [c for c in splits if len(without_end_blanks(c)) <= width]
        fit = [c for c in fit if len(c) >= width] or (fit if is_trimmed else [])
        if not fit:
            raise DataError(
                f"{records.where(row)} has {count(len(splits[0]) - 1, 'cell')} for "
                f"{count(width - 1, 'sample')}, so it is unclear which cell belongs to which "
                "sample. Correct the line, or download the file again."
            )
        rows.append((fit[0] + [""] * width)[: max(width, 1)])
    return rows


def _ends_in_open_quote(line: str, separator: str) -> bool:
    if separator != "\t":
        return line.count('"') % 2 == 1
    cell = line.rpartition("\t")[2].rstrip()
    return cell.startswith('"') and (len(cell) == 1 or not cell.endswith('"'))


def _ways_to_split(records: Records, row: int) -> list[list[str]]:
    """GEO does not escape a quote within a cell, as a spreadsheet does; so tabs come first."""
    if records.separator != "\t":
        return [records.cells(row)]
    cells = [cell.strip() for cell in records.lines[row].split("\t")]
    is_quoted = [len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in cells]
    plain = [
        cell[1:-1].replace('""', '"').strip() if quoted else cell
        for cell, quoted in zip(cells, is_quoted, strict=True)
    ]
    is_whole = all(q or '"' not in cell[:1] for cell, q in zip(cells, is_quoted, strict=True))
    return [plain] if is_whole else [records.cells(row), plain]
