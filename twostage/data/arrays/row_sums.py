"""Sums of the rows of a large, sparse matrix, read once in the order in which it is stored."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, is_dask, is_sparse
from twostage.data.arrays.on_disk import StoredSparse
from twostage.data.arrays.sparse import checked_sparse

#: Enough for several rows of each sum, which is then fetched from memory once for them all.
_ENTRIES = 1 << 24
_DENSE_ENTRIES = 1 << 22


def row_sums(array: Any, codes: Indices, n_sums: int, check: Callable[[Any], None]) -> Floats:
    """A row for each code below `n_sums`. Rows of code -1 are left out.

    `check` is given the non-zero values of each band before they are added.
    """
    sums = np.zeros((n_sums, array.shape[1]))
    for rows, columns, band in _bands(array):
        check(band.data)
        _add(band.tocsr(), codes[rows.start : rows.stop], sums[:, columns.start : columns.stop])
    return sums


def _add(band: Any, codes: Indices, sums: Floats) -> None:
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    present, starts = np.unique(codes[order], return_index=True)
    band = band[order]
    ends = band.indptr[[*starts, len(order)]].tolist()
    for code, start, stop in zip(present.tolist(), ends, ends[1:], strict=False):
        sums[code] += np.bincount(band.indices[start:stop], band.data[start:stop], band.shape[1])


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
