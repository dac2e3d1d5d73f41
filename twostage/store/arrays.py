"""Arrays and matrices as .npy files, written in pieces and mapped where they are large."""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from twostage.data.arrays.matrix import ArrayMatrix, Floats, Matrix
from twostage.data.arrays.scan import converted_blocks

_MOST_LOADED_BYTES = 1 << 27


def _header(dtype: str, shape: Sequence[int], *, by_columns: bool) -> bytes:
    buffer = io.BytesIO()
    fields = {"descr": dtype, "fortran_order": by_columns, "shape": tuple(shape)}
    np.lib.format.write_array_header_1_0(buffer, fields)
    return buffer.getvalue()


def matrix_pieces(matrix: Matrix) -> Iterator[bytes | memoryview]:
    """An .npy file in the source's type, laid out by features, so that blocks stream in and out."""
    dtype = matrix.dtype.newbyteorder("<")
    yield _header(dtype.str, matrix.shape, by_columns=True)
    for block in converted_blocks(matrix, partial(_by_features, dtype=dtype), "Saving"):
        yield block.reshape(-1).view(np.uint8).data


def _by_features(block: Floats, dtype: np.dtype[Any]) -> np.ndarray:
    return _narrowed(block.T, dtype, "C")


def copy_of(matrix: Matrix) -> Matrix:
    """In memory, and in the source's type."""
    return ArrayMatrix(_narrowed(matrix.to_numpy(), matrix.dtype, "K"))


def _narrowed(values: Floats, dtype: np.dtype[Any], order: Literal["C", "K"]) -> np.ndarray:
    if dtype.kind in "iu" and dtype.itemsize == 8:
        # As a float, the largest of these integers has been rounded up and out of its type.
        values = np.minimum(values, np.nextafter(float(np.iinfo(dtype).max), 0))
    return values.astype(dtype, order=order)


def array_pieces(array: np.ndarray) -> list[bytes | memoryview]:
    array = np.ascontiguousarray(array)
    return [_header(array.dtype.str, array.shape, by_columns=False), array.reshape(-1).data]


def load_array(path: Path) -> np.ndarray:
    large = path.stat().st_size > _MOST_LOADED_BYTES
    return np.load(path, mmap_mode="r" if large else None, allow_pickle=False)
