"""The numbers and the names in arrays, data frames and AnnData objects."""

import math
import re
import sys
from functools import partial
from numbers import Number
from os import PathLike
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.data.arrays.matrix import ArrayMatrix, Matrix, is_dask, is_sparse
from twostage.data.arrays.on_disk import ZarrArray, anndata_sparse, hdf5_dense
from twostage.data.features import as_names, names_title
from twostage.data.ids import is_unnamed, running_numbers
from twostage.data.samples import Samples
from twostage.errors import DataError
from twostage.support.extras import is_a
from twostage.support.phrases import count, listing, suggestion

Names = tuple[str, ...] | None

TITLE_OF_IDS = re.compile(r"(?i)(sample|specimen|barcode)[\W_]*(id|name|number|no)?s?|id|name")
_EDGE = 4


class Ids(NamedTuple):
    names: Names
    are_row_numbers: bool = False


def as_matrix(X: Any, ids: Names = None, features: Names = None) -> Matrix:
    """A view on a two-dimensional array of numbers; the names only serve error messages."""
    if isinstance(X, str | PathLike):
        raise DataError("X is a path. Read the file first, with twostage.read_samples(path).")
    X = _as_array(X)
    if X.ndim != 2:
        raise DataError(
            f"X has {count(X.ndim, 'dimension')}, but needs two: samples in rows, features in "
            "columns. Reshape it with np.reshape(X, (1, -1)) if it is one sample, or (-1, 1) if "
            "it is one feature; for a Series, use X.to_frame().T or X.to_frame()."
        )
    if is_a(X, "numpy.ma", "MaskedArray"):
        mask = np.ma.getmaskarray(X)
        cells = X.data if X.dtype.kind in "fiub" else np.where(mask, None, X.data)
        return as_matrix(cells, ids, features).map(_with_masked_cells_missing, mask)
    if X.dtype.kind not in "fiub":
        cells = X.toarray() if is_sparse(X) else np.asarray(X)
        return ArrayMatrix(_numbers_from_objects(cells, ids, features))
    if is_a(X, "zarr", "Array"):
        return ArrayMatrix(ZarrArray(X, "X"))
    if is_a(X, "h5py", "Dataset"):
        return ArrayMatrix(hdf5_dense(X, "X"))
    return ArrayMatrix(X.compute_chunk_sizes() if is_dask(X) and math.isnan(X.size) else X)


def _as_array(X: Any) -> Any:
    """Something with a shape and a type, which is still on disk if `X` is."""
    if isinstance(X, np.ndarray) or is_sparse(X) or is_dask(X):
        return X
    if is_a(X, "zarr", "Array") or is_a(X, "h5py", "Dataset"):
        return X
    if hasattr(X, "to_memory"):
        # The sparse matrix of a backed AnnData object.
        return anndata_sparse(X.group, "X") if hasattr(X, "group") else X.to_memory()
    has_masks = isinstance(X, list | tuple) and any(
        is_a(row, "numpy.ma", "MaskedArray") for row in X
    )
    try:
        return np.ma.array(X) if has_masks else np.asarray(X)
    except ValueError as error:
        raise DataError(
            "The rows of X differ in length. Give every sample a value for every feature."
        ) from error


def _with_masked_cells_missing(block: Any, mask: Any) -> Any:
    return np.where(mask, np.nan, block)


def _numbers_from_objects(cells: Any, ids: Names, features: Names) -> Any:
    if set(map(type, cells.flat)) <= {float, int}:
        return cells.astype(np.float64)
    values = np.full(cells.shape, np.nan)
    faults = []
    for (row, column), cell in np.ndenumerate(cells):
        if isinstance(cell, Number | np.bool_) and not isinstance(cell, complex | np.complex64):
            values[row, column] = cell
        elif not is_null(cell):
            faults.append((row, column))
    if not faults:
        return values
    row, column = next((at for at in faults if not _spells_a_number(cells[at])), faults[0])
    columns = [features[j] if features else j for j in dict.fromkeys(j for _, j in faults)]
    raise DataError(
        f"X has non-numeric values in {count(len(columns), 'column')} ({listing(columns)}), such "
        f"as {str(cells[row, column])!r} at sample {ids[row] if ids else row!r}, feature "
        f"{features[column] if features else column!r}. Correct them, convert numbers held as "
        "text with astype(float), and drop columns that are not measurements; pass labels as y."
    )


def _spells_a_number(cell: object) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True


def is_null(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def is_frame(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame") or is_a(value, "polars", "DataFrame")


def column_of(frame: Any, name: Any) -> Any:
    names = list(frame.columns)
    if names.count(name) != 1:
        raise DataError(
            f"y names the column {name!r}, but there are {names.count(name)} of that name. The "
            f"columns are {listing(names)}.{suggestion(name, names)}"
        )
    return frame[name]


def without_column(frame: Any, name: Any) -> Any:
    column_of(frame, name)
    return frame.drop(columns=name) if is_a(frame, "pandas", "DataFrame") else frame.drop(name)


def from_frame(frame: Any) -> Samples:
    is_pandas = is_a(frame, "pandas", "DataFrame")
    ids = index_ids(frame.index) if is_pandas else Ids(None)
    notices: tuple[str, ...] = ()
    counters = _saved_indexes(frame)
    for title in counters:
        frame = without_column(frame, title)
    if (ids.names is None or ids.are_row_numbers) and frame.shape[1] > 1:
        title, first = str(frame.columns[0]), _cells_at(frame, 0)
        if _look_like_ids(first) or (TITLE_OF_IDS.fullmatch(title) and _are_serial(first)):
            notices = (f"Took the sample ids from the column {title!r}.",)
            ids = Ids(tuple(map(str, first)), _are_serial(first) and max(first) <= len(first))
            frame = without_column(frame, frame.columns[0])
    features = _feature_ids(list(frame.columns))
    numbers = _frame_cells(frame, is_pandas)
    if numbers.dtype.kind not in "fiub":
        numbers = _numbers_from_objects(numbers, ids.names, features)
    values = as_matrix(numbers)
    samples = Samples(values, None, ids.names, features, notices, ids_are_row_numbers=ids[1])
    if is_a(frame.columns, "pandas", "MultiIndex"):
        samples = _named(samples, frame.columns.to_frame(index=False, allow_duplicates=True))
    # Without ids, a column's place is all that names it.
    if features and numbers.dtype.kind != "b" and (running := running_numbers(numbers)):
        counters += [features[j] for j in running]
        kept = samples.take_columns(np.delete(np.arange(len(features)), running))
        samples = attrs.evolve(kept, reread=partial(_whole, samples))
    notice = f"Left out {listing(counters)} of X as row numbers, which are not measurements."
    return samples.with_notice(notice) if counters else samples


def _whole(samples: Samples, features: tuple[str, ...]) -> Samples:
    return samples


def _cells_at(frame: Any, column: int) -> list[Any]:
    return list((frame.iloc if hasattr(frame, "iloc") else frame)[:, column].to_list())


def _are_serial(cells: list[Any]) -> bool:
    return all(type(cell) is int for cell in cells) and len(set(cells)) == len(cells) > 1


def _saved_indexes(frame: Any) -> list[str]:
    """The columns that read_csv and reset_index make of an index, even a shuffled one."""
    titles = list(frame.columns)
    edges = sorted({*range(len(titles))[:_EDGE], *range(len(titles))[-_EDGE:]})
    found = [
        titles[j]
        for j in edges
        if isinstance(titles[j], str) and is_unnamed(titles[j])
        if titles.count(titles[j]) == 1 and _are_serial(cells := _cells_at(frame, j))
        # X is also a chromosome, and row a gene.
        if titles[j] not in ("X", "row") or max(cells) - min(cells) < len(cells)
    ]
    return found if len(found) < len(titles) else []


def from_anndata(data: Any) -> Samples:
    if (X := data.X) is None:
        layers = f" Pass one of its layers as X: {listing(data.layers)}." if data.layers else ""
        raise DataError(f"The AnnData object holds no matrix X.{layers}")
    ids = index_ids(_anndata_index(data.obs_names))
    return with_features_of(
        Samples(as_matrix(X), None, ids.names, ids_are_row_numbers=ids[1]), data
    )


def with_features_of(samples: Samples, data: Any) -> Samples:
    """With the ids and names of an AnnData object's features."""
    features = _feature_ids(list(_anndata_index(data.var_names)))
    return _named(attrs.evolve(samples, features=features), data.var)


def _named(samples: Samples, about: Any) -> Samples:
    """With the names in `about`, a pandas frame that has a row for each feature."""
    titles = list(map(str, about.columns))
    if (title := names_title(titles)) is None:
        return samples
    cells = list(map(str, about.iloc[:, titles.index(title)].to_numpy().tolist()))
    return attrs.evolve(samples, feature_names=as_names(cells, samples.features))


def _frame_cells(frame: Any, is_pandas: bool) -> Any:
    dtypes = set(frame.dtypes)
    if not is_pandas:
        polars = sys.modules["polars"]
        if all(dtype.is_numeric() or dtype == polars.Boolean for dtype in dtypes):
            return (frame if len(dtypes) == 1 else frame.cast(polars.Float64)).to_numpy()
        return np.array(frame.rows(), dtype=object).reshape(frame.shape)
    if categorical := [dtype for dtype in dtypes if dtype.name == "category"]:
        frame = frame.astype({name: str for name, d in frame.dtypes.items() if d in categorical})
    if any(dtype.kind not in "fiub" for dtype in dtypes):
        return frame.to_numpy(dtype=object)
    if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
        return frame.to_numpy()
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _look_like_ids(cells: list[Any]) -> bool:
    """Distinct text, and not a column of measurements that one typo has turned into text."""
    if not all(isinstance(cell, str) for cell in cells) or len(set(cells)) != len(cells):
        return False
    return all(map(str.isdigit, cells)) or 2 * sum(map(_spells_a_number, cells)) < len(cells)


def _is_default(index: Any) -> bool:
    is_range = is_a(index, "pandas", "RangeIndex")
    return is_range and index.name is None and (index.start, index.step) == (0, 1)


def index_ids(index: Any) -> Ids:
    row_numbers = index.name is None and index.dtype.kind in "iu"
    if _is_default(index) or (row_numbers and not index.is_unique):
        return Ids(None)
    return Ids(tuple(map(str, index)), row_numbers)


def _anndata_index(index: Any) -> Any:
    """AnnData holds the row numbers that stand in for names as text."""
    if index.name is not None or not all(n.isdecimal() and n == str(int(n)) for n in index):
        return index
    numbers = [int(name) for name in index]
    pandas = sys.modules["pandas"]
    return pandas.Index(range(len(index)) if numbers == list(range(len(index))) else numbers)


def _feature_ids(columns: list[Any]) -> Names:
    return None if columns == list(range(len(columns))) else tuple(map(str, columns))
