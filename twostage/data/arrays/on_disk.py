"""Arrays that stay in their files and are read in blocks: Zarr, and dense or sparse HDF5."""

import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twostage.data.arrays.sparse import check_indices, check_pointers
from twostage.errors import DataError
from twostage.support.failures import failures_named

#: A stored matrix up to this size is simply read into memory.
MOST_BYTES_LOADED = 64 << 20
_TILE_ENTRIES = 1 << 22
_WINDOW_CELLS = 1 << 23


class DiskArray(ABC):
    """As much of an array as `ArrayMatrix` needs: all of one axis, and a part of the other."""

    ndim = 2
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: np.dtype[Any]

    @abstractmethod
    def rectangle(self, rows: slice, columns: slice) -> Any:
        """The cells between explicit bounds, as a NumPy array."""

    def transpose(self) -> "DiskArray":
        return _Transposed(self)

    def __getitem__(self, at: tuple[Any, Any]) -> Any:
        axis = 1 if isinstance(at[1], np.ndarray) or at[1] != slice(None) else 0
        wanted, across = at[axis], self.shape[1 - axis]

        def lines(start: int, stop: int) -> Any:
            part, whole = slice(start, stop), slice(0, across)
            return self.rectangle(whole, part).T if axis else self.rectangle(part, whole)

        if isinstance(wanted, slice):
            block = lines(*wanted.indices(self.shape[axis])[:2])
        else:
            # Scattered features are picked from windows: these files are slow to read by index.
            block = np.empty((len(wanted), across), self.dtype)
            windows = wanted // max(1, _WINDOW_CELLS // max(across, 1))
            for window in np.unique(windows):
                inside = wanted[windows == window]
                first, last = int(inside.min()), int(inside.max())
                block[windows == window] = lines(first, last + 1)[inside - first]
        return block.T if axis else block


class _Transposed(DiskArray):
    def __init__(self, source: DiskArray) -> None:
        self._source, self.dtype = source, source.dtype
        self.shape, self.chunks = source.shape[::-1], source.chunks[::-1]

    def rectangle(self, rows: slice, columns: slice) -> Any:
        return self._source.rectangle(columns, rows).T


class ZarrArray(DiskArray):
    """A damaged chunk shows only when it is read, long after the array was opened."""

    def __init__(self, array: Any, name: str) -> None:
        self._array, self._name = array, name
        self.shape, self.chunks, self.dtype = array.shape, array.chunks, array.dtype

    def rectangle(self, rows: slice, columns: slice) -> Any:
        with failures_named(self._name, "Zarr"):
            return self._array[rows, columns]


class Hdf5Array(DiskArray):
    """The file is opened for each block, since an open one could not be written by anyone."""

    def __init__(self, dataset: Any, name: str) -> None:
        self._path, self._key = Path(dataset.file.filename).resolve(), dataset.name
        self._name, self._version = name, self._current_version()
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.chunks = dataset.chunks or (1, 1)

    def _current_version(self) -> tuple[int, int]:
        about = self._path.stat()
        return about.st_size, about.st_mtime_ns

    def rectangle(self, rows: slice, columns: slice) -> Any:
        import h5py

        with failures_named(self._name, "HDF5"):
            if not self._path.exists() or self._current_version() != self._version:
                raise DataError(f"{self._name} has changed since it was opened. Read it again.")
            with h5py.File(self._path, "r") as file:
                return file[self._key][rows, columns]


class _Tile(NamedTuple):
    """A rectangle of a sparse matrix, compressed by column, whose entries lie in a file."""

    rows: range
    columns: range
    pointers: Any
    offset: int


class TiledSparse(DiskArray):
    """A large sparse matrix, copied once into a temporary file that can be read by feature.

    AnnData and Cell Ranger store theirs by sample, so each block of features would otherwise
    cost a pass over the whole file.
    """

    chunks = (1, 1)

    def __init__(self, stored: "StoredSparse") -> None:
        self.shape, self.dtype = stored.shape, stored.dtype
        self._entry = np.dtype([("row", np.int32), ("value", self.dtype)])
        self._open()
        self._tiles = [self._write(*band, stored.name) for band in stored.bands()]

    def _open(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, self._file.close)

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        fields = {key: value for key, value in vars(self).items() if key != "_file"}
        return fields, np.memmap(self._file, mode="r").tobytes()

    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        vars(self).update(state[0])
        self._open()
        self._file.write(state[1])
        self._file.flush()

    def _write(self, rows: range, columns: range, band: Any, name: str) -> _Tile:
        band = band.tocsc()
        entries = np.empty(band.nnz, self._entry)
        entries["row"], entries["value"] = band.indices, band.data
        tile = _Tile(rows, columns, band.indptr, self._file.tell())
        try:
            self._file.write(entries.view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise DataError(
                f"Reading {name} in blocks needs a temporary copy in {tempfile.gettempdir()}: "
                f"{error.strerror}. Make room there, or name another folder in TMPDIR."
            ) from error
        return tile

    def rectangle(self, rows: slice, columns: slice) -> Any:
        import scipy.sparse

        block = np.zeros((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        for tile in self._tiles:
            down, rows_of_tile = _overlap(rows, tile.rows)
            along, columns_of_tile = _overlap(columns, tile.columns)
            if down.start >= down.stop or along.start >= along.stop:
                continue
            pointers = tile.pointers[columns_of_tile.start : columns_of_tile.stop + 1]
            first, last, size = int(pointers[0]), int(pointers[-1]), self._entry.itemsize
            if first == last:
                continue
            # Threads and forked processes share the file's position, which a map does not use.
            at = tile.offset + first * size
            entries = np.memmap(self._file, self._entry, "r", at, (last - first,))
            parts = np.array(entries["value"]), np.array(entries["row"]), pointers - first
            part = scipy.sparse.csc_array(parts, shape=(len(tile.rows), len(pointers) - 1))
            is_whole = down.stop - down.start == len(tile.rows)
            block[down, along] = (part if is_whole else part[rows_of_tile]).toarray()
        return block


def _overlap(wanted: slice, held: range) -> tuple[slice, slice]:
    """What both cover, counted from the start of each."""
    start, stop = max(wanted.start, held.start), min(wanted.stop, held.stop)
    return (
        slice(start - wanted.start, stop - wanted.start),
        slice(start - held.start, stop - held.start),
    )


class StoredSparse:
    """The `data`, `indices` and `indptr` of an HDF5 or Zarr group, checked as they are read.

    Of a matrix stored by row, `kept` picks some of the columns.
    """

    def __init__(
        self, group: Any, shape: Any, name: str, *, by_row: bool, kept: list[int] | None = None
    ) -> None:
        self._data, self._indices = group["data"], group["indices"]
        self._by_row, self._kept = by_row, kept
        n_rows, n_columns = map(int, shape)
        self.name, self.shape = name, (n_rows, n_columns if kept is None else len(kept))
        self.dtype = self._data.dtype.newbyteorder("=")
        if self.dtype.kind not in "fiub":
            raise DataError(f"{name} holds values of type {self.dtype}. Give real numbers.")
        self._n_lines, self._length = (n_rows, n_columns) if by_row else (n_columns, n_rows)
        n_stored = min(self._data.shape[0], self._indices.shape[0])
        pointers = group["indptr"][:]
        check_pointers(pointers, self._n_lines, n_stored, name)
        self._pointers = pointers.astype(np.int64)

    def array(self) -> Any:
        """A SciPy matrix if it is small, and a `DiskArray` otherwise."""
        if self._pointers[-1] * (self.dtype.itemsize + 4) > MOST_BYTES_LOADED:
            return TiledSparse(self)
        return self._lines(0, self._n_lines)

    def bands(self, entries: int | None = None) -> Iterator[tuple[range, range, Any]]:
        """Runs of whole rows, or whole columns, with their places in the matrix."""
        # A band keeps a pointer for each feature, which must stay small beside its entries.
        start, entries = 0, entries or max(_TILE_ENTRIES, 16 * self.shape[1] * self._by_row)
        while start < self._n_lines:
            beyond = np.searchsorted(self._pointers, self._pointers[start] + entries, "right")
            stop = max(start + 1, int(beyond) - 1)
            rows = range(start, stop) if self._by_row else range(self.shape[0])
            columns = range(self.shape[1]) if self._by_row else range(start, stop)
            yield rows, columns, self._lines(start, stop)
            start = stop

    def _lines(self, start: int, stop: int) -> Any:
        import scipy.sparse

        pointers = self._pointers[start : stop + 1]
        entries = slice(int(pointers[0]), int(pointers[-1]))
        indices = self._indices[entries]
        check_indices(indices, self._length, self.name)
        # With 64-bit pointers, SciPy would copy the indices to that width.
        own = (pointers - pointers[0]).astype(np.int32 if len(indices) < 2**31 else np.int64)
        parts = np.asarray(self._data[entries], self.dtype), indices, own
        lines = scipy.sparse.csr_array(parts, shape=(stop - start, self._length))
        lines = lines if self._kept is None else lines[:, self._kept]
        return lines if self._by_row else lines.T


def anndata_sparse(group: Any, name: str) -> Any:
    return stored_sparse(group, name).array()


def stored_sparse(group: Any, name: str) -> StoredSparse:
    """The matrix in a group that anndata wrote, in today's layout or the one before 0.7."""
    about = group.attrs
    layout = about.get("encoding-type", about.get("h5sparse_format", ""))
    layout = layout.decode() if isinstance(layout, bytes) else layout
    if layout[:3] not in ("csr", "csc"):
        raise DataError(f"{name} holds {layout or 'a group'} where a matrix is expected.")
    shape = about.get("shape", about.get("h5sparse_shape"))
    return StoredSparse(group, shape, name, by_row=layout.startswith("csr"))


def hdf5_dense(dataset: Any, name: str) -> Any:
    """A two-dimensional HDF5 data set, as a NumPy array if it is small."""
    is_small = dataset.size * dataset.dtype.itemsize <= MOST_BYTES_LOADED
    is_reopenable = dataset.file.mode == "r" and Path(dataset.file.filename).is_file()
    return dataset[()] if is_small or not is_reopenable else Hdf5Array(dataset, name)
