"""NumPy files. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import is_sparse
from twostage.data.arrays.sparse import checked_sparse
from twostage.errors import DataError
from twostage.readers.base.grid import DIRECTIONS, Axis, Grid
from twostage.readers.base.limits import check_cells
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import require_title
from twostage.support.failures import failures_named
from twostage.support.phrases import listing

MAPPED_BYTES = 64 << 20
_SAMPLE_IDS = ("samples", "sample_ids", "ids", "obs_names")
_FEATURE_IDS = ("features", "feature_ids", "feature_names", "genes", "var_names")


def checked_matrix(array: Any, name: str) -> Any:
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        raise DataError(
            f"{name} holds an array of shape {array.shape} and type {array.dtype}. Give a "
            "two-dimensional array of numbers; a single sample has shape (1, features)."
        )
    return checked_sparse(array, name) if is_sparse(array) else array


def as_texts(array: Any) -> list[str]:
    values = np.asarray(array).tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def _refusing_objects(error: ValueError, name: str) -> Exception:
    if "object" not in str(error).lower():
        return error
    return DataError(
        f"{name} holds pickled Python objects, which could run code and are never loaded. Save "
        "numbers with astype(float), and names with astype(str)."
    )


def load_npy(path: Path) -> Any:
    is_large = path.stat().st_size > MAPPED_BYTES
    with failures_named(path.name, "a NumPy array"):
        try:
            return np.load(path, mmap_mode="r" if is_large else None, allow_pickle=False)
        except ValueError as error:
            raise _refusing_objects(error, path.name) from None


def read_npy(path: Path) -> Grid:
    return Grid(path.name, checked_matrix(load_npy(path), path.name))


def read_npz(path: Path, options: Options) -> Grid:
    with failures_named(path.name, "a NumPy archive"), np.load(path, allow_pickle=False) as file:
        if {"format", "shape", "data"} <= set(file):
            import scipy.sparse

            check_cells(int(file["shape"].max()), path.name)
            return Grid(path.name, checked_matrix(scipy.sparse.load_npz(path), path.name))
        try:
            arrays = dict(file)
        except ValueError as error:
            raise _refusing_objects(error, path.name) from None
    return named_arrays(arrays, path.name, options)


def named_arrays(arrays: dict[str, Any], name: str, options: Options) -> Grid:
    """A matrix, with the vectors beside it as its ids and annotations."""
    matrices = [key for key, array in arrays.items() if array.ndim == 2]
    is_from_pilot = options.layer == options.remembered.get("layer")
    if options.layer is not None and not (is_from_pilot and len(matrices) == 1):
        matrices = [require_title(options.layer, matrices, flag="--layer", where=name)]
        options.heed("layer")
    if len(matrices) != 1 and "X" not in matrices:
        raise DataError(
            f"{name} needs one two-dimensional array, but has {listing(matrices) or 'none'}. Call "
            "it X, or name it with --layer."
        )
    values = checked_matrix(arrays["X" if "X" in matrices else matrices[0]], name)
    vectors = {key: as_texts(array[:]) for key, array in arrays.items() if array.ndim == 1}
    ids, features = (
        next((vectors.pop(key) for key in keys if key in vectors), None)
        for keys in (_SAMPLE_IDS, _FEATURE_IDS)
    )
    of_samples = [v for v in (ids, vectors.get(options.label_column or "y")) if v is not None]
    if features is None and not of_samples:
        rows, columns = ({k: v for k, v in vectors.items() if len(v) == n} for n in values.shape)
        return Grid(name, values, Axis(None, rows), Axis(None, columns))

    fitting = {
        direction: n
        for direction, (n, p) in zip(DIRECTIONS, (values.shape, values.shape[::-1]), strict=True)
        if all(len(v) == n for v in of_samples) and (features is None or len(features) == p)
        if options.samples_in in (None, direction)
    }
    if not fitting:
        raise DataError(
            f"In {name}, the ids or labels do not fit the matrix, whose shape is {values.shape}. "
            "Give one for each sample or feature, and check --samples-in."
        )
    if len(fitting) > 1:
        raise DataError(f"The matrix in {name} is square. Give --samples-in rows or columns.")
    ((direction, n),) = fitting.items()
    samples = Axis(ids, {k: v for k, v in vectors.items() if len(v) == n})
    p = sum(values.shape) - n
    own = Axis(features, {k: v for k, v in vectors.items() if len(v) == p != n})
    rows_and_columns = (samples, own) if direction == "rows" else (own, samples)
    return Grid(name, values, *rows_and_columns, samples_in=direction)
