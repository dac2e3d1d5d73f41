"""Sums of the rows of a large, sparse matrix, read once in the order in which it is stored."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, is_dask, is_sparse
from twostage.data.arrays.on_disk import StoredSparse
from twostage.data.arrays.sparse import checked_sparse

#: A band this small stays in the processor's cache between the steps that add it.
_ENTRIES = 1 << 18
_DENSE_ENTRIES = 1 << 22


def row_sums(array: Any, codes: Indices, n_sums: int, check: Callable[[Any], None]) -> Floats:
    """A row for each code below `n_sums`. Rows of code -1 are left out.

    `check` is given the non-zero values of each band before they are added.
    """
    p = array.shape[1]
    sums = np.zeros((n_sums + 1) * p)
    starts = np.where(codes < 0, n_sums, codes) * p
    for rows, columns, band in _bands(array):
        check(band.data)
        own, lengths = starts[rows.start : rows.stop], np.diff(band.indptr)
        if band.format == "csr":
            places = np.repeat(own + columns.start, lengths)
            places += band.indices
        else:
            places = own[band.indices] + np.repeat(np.array(columns), lengths)
        np.add.at(sums, places, band.data.astype(np.float64, copy=False))
    return sums.reshape(-1, p)[:-1]


def _bands(array: Any) -> Iterator[tuple[range, range, Any]]:
    from scipy.sparse import csr_array

    if is_sparse(array):
        array = checked_sparse(array, "X")
        array = array if array.format in ("csr", "csc") else array.tocsr()
        parts = {"data": array.data, "indices": array.indices, "indptr": array.indptr}
        array = StoredSparse(parts, array.shape, "X", by_row=array.format == "csr")
    if isinstance(array, StoredSparse):
        yield from array.bands(_ENTRIES)
        return
    n, p = array.shape
    chunks = array.chunksize if is_dask(array) else getattr(array, "chunks", None) or (1, 1)
    # Whole chunks, so that none is unpacked twice.
    height = chunks[0] * max(1, _DENSE_ENTRIES // (p * chunks[0]))
    width = chunks[1] * max(1, _DENSE_ENTRIES // (height * chunks[1]))
    for top in range(0, n, height):
        for left in range(0, p, width):
            rows, columns = range(top, min(top + height, n)), range(left, min(left + width, p))
            at = slice(top, rows.stop), slice(left, columns.stop)
            block = array.rectangle(*at) if hasattr(array, "rectangle") else array[at]
            block = block.compute() if is_dask(block) else block
            yield rows, columns, csr_array(block.astype(np.float64))
