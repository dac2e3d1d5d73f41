"""R's vectors, data frames and matrices as arrays and text."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from twostage.data.arrays.sparse import check_indices, check_pointers
from twostage.readers.base.limits import check_cells
from twostage.readers.formats.r_serial import NA_INTEGER, NULL, RObject

_NUMERIC = ("logical", "integer", "double")
#: The general matrices of the package Matrix: of doubles, logicals or a pattern; stored by column,
#: by row, as triplets or densely.
_MATRIX_CLASSES = {f"{kind}g{layout}Matrix" for kind in "dln" for layout in "CRTe"}
_NA_INTEGER64 = -(2**63)
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}


def numbers(vector: RObject) -> Any:
    """The values with NaN for NA. Integers stay integers where none is missing."""
    if vector.kind not in _NUMERIC:
        raise ValueError(f"a {vector.kind} stands where numbers should")
    values, missing = vector.data, NA_INTEGER
    if "integer64" in vector.classes:
        # The package bit64, which data.table uses, keeps its integers in the bits of doubles.
        values, missing = values.view(np.int64), _NA_INTEGER64
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, with which NumPy's arithmetic would warn.
        np.copyto(values, np.nan, where=np.isnan(values))
    elif values.size and values.min() == missing:
        return np.where(values == missing, np.nan, values)
    return values


def is_vector(value: RObject) -> bool:
    return value.kind in (*_NUMERIC, "character")


def holds_quantities(vector: RObject) -> bool:
    """Whether these are plain numbers, and not factor levels, dates or durations."""
    is_coded = not {"factor", "difftime", *_TIME_UNITS}.isdisjoint(vector.classes)
    return vector.kind in ("integer", "double") and not is_coded


def number_text(number: float) -> str:
    """With the 15 digits that `write.csv` gives it."""
    return "" if number != number else str(number) if isinstance(number, int) else f"{number:.15g}"


def texts(vector: RObject) -> list[str]:
    """Each element as a table would show it, and an empty string for NA."""
    if vector.kind == "character":
        return [text.strip() if text else "" for text in vector.data]
    if vector.kind == "logical":
        return ["" if v == NA_INTEGER else "TRUE" if v else "FALSE" for v in vector.data.tolist()]
    if "factor" in vector.classes:
        levels = ["", *texts(vector["levels"])]
        codes = np.where(vector.data == NA_INTEGER, 0, vector.data)
        if codes.size and not 0 <= codes.min() <= codes.max() < len(levels):
            raise ValueError("a factor has codes for which it has no levels")
        return list(map(levels.__getitem__, codes.tolist()))
    if "integer64" in vector.classes:
        return ["" if v == _NA_INTEGER64 else str(v) for v in vector.data.view(np.int64).tolist()]
    values = numbers(vector)
    for unit in filter(None, map(_TIME_UNITS.get, vector.classes)):
        times = np.where(abs(values) < 1e15, np.floor(values), np.nan).astype(f"datetime64[{unit}]")
        return [text.removeprefix("NaT") for text in np.datetime_as_string(times).tolist()]
    # R chooses a duration's unit by its values, so two files can differ in it.
    units = vector["units"].strings() if "difftime" in vector.classes else []
    return [text and " ".join([text, *units]) for text in map(number_text, values.tolist())]


def names(vector: RObject) -> list[str] | None:
    return texts(vector) or None if is_vector(vector) else None


class Matrix(NamedTuple):
    #: A NumPy array, or a SciPy sparse array.
    values: Any
    row_names: list[str] | None
    column_names: list[str] | None


def shape_of(value: RObject) -> tuple[int, ...]:
    dimensions = value["Dim" if value.kind == "S4" else "dim"]
    return tuple(dimensions.data.tolist()) if dimensions.kind == "integer" else ()


def is_matrix(value: RObject) -> bool:
    """Whether this is a matrix of numbers that `matrix` reads."""
    if value.kind == "S4":
        return not _MATRIX_CLASSES.isdisjoint(value.classes)
    return value.kind in _NUMERIC and len(shape_of(value)) == 2 and "factor" not in value.classes


def _dimnames(value: RObject) -> list[RObject]:
    return value["Dimnames" if value.kind == "S4" else "dimnames"].data or [NULL, NULL]


def matrix(value: RObject, file_name: str) -> Matrix:
    """Sparse if R's is."""
    shape = n, p = shape_of(value)
    if min(shape) < 0:
        raise ValueError("a matrix has a negative size")
    check_cells(max(shape), file_name)
    if value.kind == "S4" and value.classes[0][2] != "e":
        values = _sparse(value, shape, file_name)
    else:
        values = numbers(value["x"] if value.kind == "S4" else value).reshape(shape, order="F")
    rows, columns = map(names, _dimnames(value))
    if (rows and len(rows) != n) or (columns and len(columns) != p):
        raise ValueError("the names of a matrix do not fit its size")
    return Matrix(values, rows, columns)


def _sparse(value: RObject, shape: tuple[int, ...], file_name: str) -> Any:
    import scipy.sparse

    layout = value.classes[0][2]
    indices = value["j" if layout == "R" else "i"].data
    length, n_lines = shape[::-1] if layout == "R" else shape
    check_indices(indices, length, file_name)
    entries = np.ones(len(indices)) if value.classes[0][0] == "n" else numbers(value["x"])
    if layout == "T":
        check_indices(value["j"].data, n_lines, file_name)
        return scipy.sparse.coo_array((entries, (indices, value["j"].data)), shape=shape).tocsc()
    check_pointers(value["p"].data, n_lines, min(len(indices), len(entries)), file_name)
    build = scipy.sparse.csr_array if layout == "R" else scipy.sparse.csc_array
    return build((entries, indices, value["p"].data), shape=shape)


class Frame(NamedTuple):
    """A data frame, with each column a plain vector of `n_rows` elements."""

    n_rows: int
    #: NULL where the rows are merely numbered.
    row_names: RObject
    columns: list[tuple[str, RObject]]
    #: The names of columns that hold lists or other objects, which no table can show.
    left_out: list[str]


def is_frame(value: RObject) -> bool:
    """A data frame, tibble or data.table, an S4 class built on one, or S4Vectors' DataFrame."""
    if value.kind == "S4":
        return {"listData", "nrows"} <= value.attributes.keys()
    return value.kind == "list" and "data.frame" in value.classes + value[".S3Class"].strings()


def is_table(value: RObject) -> bool:
    """Whether `frame` reads this: a data frame, or a plain matrix of any type."""
    return is_frame(value) or (is_vector(value) and len(shape_of(value)) == 2)


def frame(value: RObject, file_name: str) -> Frame:
    # A few bytes of run lengths can stand for any number of cells.
    may_be_encoded = value.kind == "S4"
    if not is_frame(value):
        n_rows, row_names = shape_of(value)[0], _dimnames(value)[0]
        members = [("", value)]
    else:
        if value.kind == "S4":
            n_rows, row_names = int(value["nrows"].data[0]), value["rownames"]
            value = value["listData"]
        else:
            n_rows, row_names = _row_names(value["row.names"])
        titles = names(value["names"]) or [""] * len(value.data)
        members = list(zip(titles, value.data, strict=True))
    row_names = row_names if is_vector(row_names) else NULL
    if n_rows < 0 or (row_names is not NULL and len(row_names.data) != n_rows):
        raise ValueError("the row names of a table do not fit its size")
    columns, left_out = [], []
    for title, member in members:
        for own, column in _flattened(title, member, n_rows, file_name):
            if is_vector(column) and len(column.data) == n_rows:
                columns.append((own, column))
                check_cells(n_rows * len(columns), file_name, worksheet=may_be_encoded)
            elif is_vector(column) and not shape_of(column):
                raise ValueError(f"the column {own!r} does not have the length of its table")
            else:
                left_out.append(own)
    return Frame(n_rows, row_names, columns, left_out)


def _row_names(stored: RObject) -> tuple[int, RObject]:
    """R abbreviates the row names 1, ..., n to the pair NA, ±n."""
    if stored.kind == "integer" and len(stored.data) == 2 and stored.data[0] == NA_INTEGER:
        return abs(int(stored.data[1])), NULL
    return len(stored.data), stored


def _flattened(
    title: str, column: RObject, n_rows: int, file_name: str
) -> Iterator[tuple[str, RObject]]:
    """A column that is itself a table gives several, named as `write.csv` names them."""
    prefix, shape = f"{title}." if title else "", shape_of(column)
    if "Rle" in column.classes:
        yield title, _expanded(column, n_rows, file_name)
    elif is_frame(column):
        yield from ((prefix + own, inner) for own, inner in frame(column, file_name).columns)
    elif is_vector(column) and len(shape) == 2 and len(column.data) == n_rows * shape[1] > 0:
        titles = names(_dimnames(column)[1]) or [str(j + 1) for j in range(shape[1])]
        for j, own in enumerate(titles):
            cells = column.data[j * n_rows : (j + 1) * n_rows]
            own = title if title and shape[1] == 1 else prefix + own
            yield own, RObject(column.kind, cells, column.attributes)
    else:
        yield title, column


def _expanded(encoded: RObject, n_rows: int, file_name: str) -> RObject:
    """A run-length encoding of S4Vectors, as the vector that it stands for."""
    runs, lengths = encoded["values"], encoded["lengths"].data
    check_cells(n_rows, file_name, worksheet=True)
    if not is_vector(runs):
        return encoded
    if lengths.sum() != n_rows:
        raise ValueError("the runs of a column do not have the length of its table")
    if runs.kind == "character":
        return RObject(runs.kind, np.repeat(np.array(runs.data, dtype=object), lengths).tolist())
    return RObject(runs.kind, np.repeat(runs.data, lengths), runs.attributes)
