"""Parquet and Feather files, as tables of cells."""

import ast
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twostage.errors import DataError
from twostage.readers.base.grid import Grid
from twostage.readers.base.limits import check_bytes, check_cells
from twostage.readers.base.options import Options
from twostage.readers.formats.files import first_bytes
from twostage.readers.tables.layout import infer_grid
from twostage.readers.tables.table import CellTable
from twostage.readers.tables.typed_columns import as_numbers
from twostage.support.extras import require
from twostage.support.failures import failures_named

_BYTES_OF_TYPE = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8}
_MOST_BYTES_IN_A_BATCH = 1 << 29

#: For each further level of a frame's columns: its name, and its value by the column's name.
Levels = dict[str, dict[str, str]]


def columnar_grid(path: Path, kind: str, options: Options) -> Grid:
    table, levels = read_columnar(path, kind, options)
    grid = infer_grid(table, options)
    ids = grid.columns.ids or []
    described = {name: [level.get(title, "") for title in ids] for name, level in levels.items()}
    return grid.with_axis("columns", annotations=grid.columns.annotations | described)


def read_columnar(path: Path, kind: str, options: Options) -> tuple[CellTable, Levels]:
    """The table in a file of the `kind` 'Parquet' or 'Feather', and what is said of its columns."""
    arrow = require("pyarrow", extra="parquet", purpose=f"Reading a {kind} file")
    with failures_named(path.name, kind):
        table = _read_parquet(path) if kind == "Parquet" else _read_feather(path, arrow)
        if not (table.num_rows and table.num_columns):
            raise DataError(f"{path.name} has no rows of values.")
        titles, columns = _with_index_first(table, arrow)
        titles, levels = _split_levels(titles, table.schema.pandas_metadata or {})
        typed = list(map(_numbers_or_texts, columns))
        numbers, faults = as_numbers(typed, options)
    texts = {j: cells for j, cells in enumerate(typed) if isinstance(cells, list)}
    if texts:
        options.heed("decimal")

    def text_columns(positions: Sequence[int]) -> list[list[str]]:
        return [texts.get(j) or _as_texts(columns[j]) for j in positions]

    def text_row(row: int) -> list[str]:
        return [_as_text(column[row].as_py()) for column in columns]

    def where(row: int) -> str:
        return f"{path.name}, row {row + 1}"

    return CellTable(path.name, titles, numbers, faults, text_columns, text_row, where), levels


def _numbers_or_texts(column: Any) -> Any:
    kind = str(column.type)
    if kind.startswith(("int", "uint", "float", "double", "halffloat")):
        return column.to_numpy()
    if kind.startswith(("bool", "decimal")):
        return np.array(column.to_pylist(), dtype=float)
    return _as_texts(column)


def _read_parquet(path: Path) -> Any:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, path.name)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        check_bytes(sum(group.total_byte_size for group in groups), path.name)
        # Those are encoded bytes, where one text in a dictionary may stand for a million cells.
        size, cells, longest, with_text = 0, 0, 1, set()
        for chunk in (group.column(j) for group in groups for j in range(about.num_columns)):
            cells += chunk.num_values
            size += chunk.num_values * _BYTES_OF_TYPE.get(chunk.physical_type, 0)
            if chunk.physical_type not in _BYTES_OF_TYPE:
                with_text.add(chunk.path_in_schema)
                longest = max(longest, chunk.total_uncompressed_size)
        check_cells(cells, path.name)
        check_bytes(size, path.name)
        if with_text:
            rows = int(np.clip(_MOST_BYTES_IN_A_BATCH // (longest * len(with_text)), 16, 2048))
            batches = file.iter_batches(rows, columns=sorted(with_text), use_threads=False)
            _count_unpacked(batches, path.name, size)
        return file.read()


def _read_feather(path: Path, arrow: Any) -> Any:
    check_bytes(path.stat().st_size, path.name)
    if first_bytes(path).startswith(b"FEA1"):
        import pyarrow.feather

        table = pyarrow.feather.read_table(path, memory_map=False)
        _count_unpacked(table.to_batches(), path.name)
        return table
    with arrow.OSFile(str(path)) as file:
        reader = arrow.ipc.open_file(file)
        _count_unpacked(map(reader.get_batch, range(reader.num_record_batches)), path.name)
        return reader.read_all()


def _count_unpacked(batches: Iterable[Any], name: str, size: int = 0) -> None:
    """Hold batches to the limits, one at a time and keeping none."""
    cells = 0
    for batch in batches:
        cells += batch.num_rows * batch.num_columns
        check_cells(cells, name)
        # Arrow trusts the offsets in a file, and crashes on bad ones.
        batch.validate(full=True)
        size += sum(map(_unpacked_bytes, batch.columns))
        check_bytes(size, name)


def _unpacked_bytes(column: Any) -> int:
    if hasattr(column, "dictionary"):
        lengths = np.array([len(text) for text in _as_texts(column.dictionary)], dtype=np.int64)
        return int(lengths[column.indices.drop_null().to_numpy()].sum())
    # Older versions of pyarrow cannot say what a part of a view takes.
    return int(column.get_total_buffer_size() if "view" in str(column.type) else column.nbytes)


def _with_index_first(table: Any, arrow: Any) -> tuple[list[str], list[Any]]:
    """Column names and columns, with a pandas index first as in a CSV file."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    pairs = zip(table.column_names, table.columns, strict=True)
    ordered = sorted(pairs, key=lambda pair: pair[0] not in index)
    # Evenly spaced ids are kept in the metadata alone. They are stale if rows were cut since.
    for entry in (e for e in index if isinstance(e, dict) and e.get("kind") == "range"):
        ids, title = range(entry["start"], entry["stop"], entry["step"]), entry.get("name")
        if len(ids) == table.num_rows and (title is not None or ids != range(len(ids))):
            ordered.insert(0, ("" if title is None else str(title), arrow.array(ids)))
    titles = ["" if title.startswith("__index_level_") else title.strip() for title, _ in ordered]
    return titles, [column for _, column in ordered]


def _split_levels(titles: list[str], about: dict[str, Any]) -> tuple[list[str], Levels]:
    """pandas writes columns of two levels as "('a', 's1')". The level without repeats is ids."""
    names = [level.get("name") for level in about.get("column_indexes", ())]
    parts = {t: ast.literal_eval(t) for t in titles if len(names) > 1 and t[:2] in ("('", '("')}
    levels = [[str(part[k]) for part in parts.values()] for k in range(len(names))]
    distinct = [k for k, cells in enumerate(levels) if len(set(cells)) == len(parts) > 0]
    if not distinct:
        return titles, {}
    ids = dict(zip(parts, levels[distinct[-1]], strict=True))
    others = {
        str(name or f"level {k}"): dict(zip(ids.values(), levels[k], strict=True))
        for k, name in enumerate(names)
        if k != distinct[-1]
    }
    return [ids.get(title, title) for title in titles], others


def _as_texts(column: Any) -> list[str]:
    return [_as_text(value) for value in column.to_pylist()]


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip()
