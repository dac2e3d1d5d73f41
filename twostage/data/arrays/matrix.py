"""A samples × features matrix that is read in blocks of features.

Picking rows or columns, stacking and transforming build views and copy nothing, so the same code
serves arrays, memory maps, sparse matrices, Zarr and Dask.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.sparse import checked_sparse
from twostage.support.extras import is_a

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Columns = slice | Indices


def is_dask(array: Any) -> bool:
    return is_a(array, "dask.array", "Array")


def is_sparse(array: Any) -> bool:
    # Another thread may be halfway through importing it.
    check = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return check is not None and bool(check(array))


def as_slice_if_contiguous(indices: Indices) -> Columns:
    """A slice gives a view where an index array would give a copy."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


class Matrix(ABC):
    """A view on numbers with samples in rows."""

    shape: tuple[int, int]
    #: Width of the source's own chunks, or None if any block is as cheap to read as another.
    chunk_width: int | None = None
    #: Whether `read` returns Dask arrays, whose numbers lie elsewhere.
    distributed: bool = False
    #: Whether the numbers lie in this process's heap.
    in_memory: bool = True
    #: The narrowest type known to hold what `read` returns without loss.
    dtype: np.dtype[Any] = np.dtype(np.float64)

    @abstractmethod
    def read(self, columns: Columns) -> Any:
        """All rows of these columns as float64. May be a view of the source: never write to it."""

    def to_numpy(self) -> Floats:
        return np.asarray(self.read(slice(0, self.shape[1])))

    def rows(self, indices: Sequence[int] | Indices) -> "Matrix":
        picked = np.asarray(indices, dtype=np.intp)
        return self if _is_identity(picked, self.shape[0]) else _Rows(self, picked)

    def columns(self, indices: Sequence[int] | Indices) -> "Matrix":
        picked = np.asarray(indices, dtype=np.intp)
        return self if _is_identity(picked, self.shape[1]) else _Columns(self, picked)

    def map(self, function: Callable[..., Any], *aligned: NDArray[Any]) -> "Matrix":
        """Apply `function(block, *aligned)` on reading; `aligned` arrays end in a feature axis."""
        return _Mapped(self, function, aligned)

    def where(self, test: Callable[..., Any], *aligned: NDArray[Any]) -> "Matrix":
        """As `map`, for a test of each value: 1 where it holds, and 0 elsewhere."""
        found = self.map(partial(_as_floats, test=test), *aligned)
        found.dtype = np.dtype(bool)
        return found

    def combined(self, combine: Callable[[Floats], Floats], n_rows: int) -> "Matrix":
        """Rows that `combine` makes of each block's rows."""
        return _Combined(self, combine, n_rows)

    def _inherit(self, *parts: "Matrix") -> None:
        self.chunk_width = max((part.chunk_width or 0 for part in parts), default=0) or None
        self.distributed = any(part.distributed for part in parts)
        self.in_memory = all(part.in_memory for part in parts)
        self.dtype = np.result_type(*{part.dtype for part in parts})


def _as_floats(block: Any, *aligned: Any, test: Callable[..., Any]) -> Any:
    return test(block, *aligned).astype(np.float64)


def _is_identity(indices: Indices, length: int) -> bool:
    return len(indices) == length and bool((indices == np.arange(length)).all())


class ArrayMatrix(Matrix):
    """Any two-dimensional array; `transposed` says that its columns are the samples."""

    def __init__(self, array: Any, *, transposed: bool = False) -> None:
        # A masked chunk of a Dask array gives NaN, which no integer holds.
        if array.dtype.kind in ("f" if is_dask(array) else "fiub") and array.dtype.itemsize <= 8:
            self.dtype = array.dtype.newbyteorder("=")
        if is_sparse(array):
            checked_sparse(array, "X")
        elif is_dask(array):
            # Always, since what a Dask array says of its chunks' type need not be true.
            array = array.map_blocks(_plain_chunk, dtype=np.float64, meta=np.empty((0, 0)))
        if isinstance(array, np.ndarray) or is_sparse(array) or is_dask(array):
            array, transposed = (array.T if transposed else array), False
        self._array = array.tocsc() if is_sparse(array) else array
        self._transposed = transposed
        rows, columns = (int(length) for length in array.shape)
        self.shape = (columns, rows) if transposed else (rows, columns)
        self.distributed = is_dask(array)
        chunks = array.chunksize if self.distributed else getattr(array, "chunks", None)
        if chunks is not None:
            self.chunk_width = int(chunks[0 if transposed else 1])
        self.in_memory = chunks is None and not isinstance(array, np.memmap)

    def rows(self, indices: Sequence[int] | Indices) -> Matrix:
        # A view would make every row of a block dense, to keep a few.
        if is_sparse(self._array) and 0 < 8 * len(indices) <= self.shape[0]:
            return ArrayMatrix(self._array[np.asarray(indices, dtype=np.intp)])
        return super().rows(indices)

    def read(self, columns: Columns) -> Any:
        if self.distributed:
            return self._array[:, columns]
        block = self._array[columns, :].T if self._transposed else self._array[:, columns]
        return np.asarray(block.toarray() if is_sparse(block) else block, dtype=np.float64)


def _plain_chunk(chunk: Any) -> Floats:
    """Chunks may be sparse or masked, and the code that reads blocks knows neither."""
    if is_sparse(chunk):
        chunk = checked_sparse(chunk, "X").toarray()
    elif hasattr(chunk, "todense"):
        chunk = chunk.todense()
    return np.asarray(np.ma.filled(chunk.astype(np.float64, copy=False), np.nan))


class _Rows(Matrix):
    def __init__(self, source: Matrix, indices: Indices) -> None:
        self._source, self._indices = source, as_slice_if_contiguous(indices)
        self.shape = (len(indices), source.shape[1])
        self._inherit(source)

    def read(self, columns: Columns) -> Any:
        return self._source.read(columns)[self._indices]


class _Columns(Matrix):
    def __init__(self, source: Matrix, indices: Indices) -> None:
        self._source, self._indices = source, indices
        self.shape = (source.shape[0], len(indices))
        self._inherit(source)

    def read(self, columns: Columns) -> Any:
        return self._source.read(as_slice_if_contiguous(self._indices[columns]))


class _Mapped(Matrix):
    def __init__(
        self, source: Matrix, function: Callable[..., Any], aligned: Sequence[NDArray[Any]]
    ) -> None:
        self._source, self._function, self._aligned = source, function, aligned
        self.shape = source.shape
        self._inherit(source)
        self.dtype = np.dtype(np.float64)

    def read(self, columns: Columns) -> Any:
        aligned = (array[..., columns] for array in self._aligned)
        return self._function(self._source.read(columns), *aligned)


class _Combined(Matrix):
    def __init__(self, source: Matrix, combine: Callable[[Floats], Floats], n_rows: int) -> None:
        self._source, self._combine = source, combine
        self.shape = (n_rows, source.shape[1])
        self._inherit(source)
        self.dtype = np.dtype(np.float64)

    def read(self, columns: Columns) -> Any:
        block = self._source.read(columns)
        if not self.distributed:
            return self._combine(block)
        block = block.rechunk({0: -1})
        chunks = ((self.shape[0],), block.chunks[1])
        return block.map_blocks(self._combine, chunks=chunks, meta=np.empty((0, 0)))


class Stacked(Matrix):
    """The samples of several matrices with the same features, one below the other."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self._parts = parts
        self.shape = (sum(part.shape[0] for part in parts), parts[0].shape[1])
        self._inherit(*parts)

    def read(self, columns: Columns) -> Any:
        if not self.distributed:
            return np.concatenate([part.read(columns) for part in self._parts])
        import dask.array

        return dask.array.concatenate([part.read(columns) for part in self._parts])
