"""Checking a sparse matrix's index. SciPy's compiled code trusts it, and crashes on a bad one."""

from typing import Any

import numpy as np

from twostage.errors import DataError


def _damaged(name: str, fault: str) -> DataError:
    return DataError(f"The sparse matrix in {name} is damaged: {fault}. Write or copy it again.")


def check_pointers(pointers: Any, n_lines: int, n_stored: int, name: str) -> None:
    """`pointers` must cut `n_stored` entries into `n_lines` rows or columns."""
    if (
        pointers.dtype.kind not in "iu"
        or pointers.shape != (n_lines + 1,)
        or pointers[0] != 0
        or pointers[-1] > n_stored
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise _damaged(name, "its pointers (indptr) do not fit its shape and its entries")


def check_indices(indices: Any, length: int, name: str) -> None:
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise _damaged(name, "its indices are not a list of whole numbers")
    for index in (indices.min(), indices.max()) if indices.size else ():
        if not 0 <= index < length:
            raise _damaged(name, f"it has the index {index:,}, outside 0 to {length - 1:,}")


def checked_sparse(matrix: Any, name: str) -> Any:
    """A two-dimensional SciPy matrix, once its index is known to be sound."""
    if matrix.format == "coo":
        for indices, length in zip((matrix.row, matrix.col), matrix.shape, strict=True):
            check_indices(indices, length, name)
    elif matrix.format in ("csr", "csc", "bsr"):
        shape = np.floor_divide(matrix.shape, getattr(matrix, "blocksize", 1)).tolist()
        n_lines, length = shape[::-1] if matrix.format == "csc" else shape
        check_pointers(matrix.indptr, n_lines, min(len(matrix.indices), len(matrix.data)), name)
        check_indices(matrix.indices[: matrix.indptr[-1]], length, name)
    return matrix
