"""Matrix Market text, held to its own header.

SciPy's parser stops at the first character that does not fit, so that 1e+05 becomes 1, and
ignores what the header does not call for.
"""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.errors import DataError
from twostage.readers.base.limits import check_cells
from twostage.support.phrases import count
from twostage.support.textfile import decode_text

_BANNER = re.compile(
    rb"(?i)\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+"
    rb"(real|double|integer|unsigned-integer|pattern|complex)\s+"
    rb"(general|symmetric|skew-symmetric|hermitian)\b"
)
_NUMBER = re.compile(rb"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)")


class _Header(NamedTuple):
    is_sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    n_lines: int

    @property
    def numbers_per_entry(self) -> int:
        return 2 * self.is_sparse + (self.field != "pattern")

    @property
    def mirror(self) -> int:
        """The factor between a cell and its mirror image; 0 if the file lists both."""
        return {"general": 0, "skew-symmetric": -1}.get(self.symmetry, 1)


def read_matrix(data: bytes, name: str) -> tuple[Any, list[str]]:
    """A SciPy matrix or a NumPy array, and notices."""
    if not (data.startswith(b"%%") and b"\n" in data):
        data = decode_text(data, name).encode()
    stream = io.BytesIO(data)
    header = _read_header(stream, name)
    start = stream.tell()

    def fault(is_at_fault: Callable[[int, list[bytes]], object], problem: str) -> DataError:
        """The error for the first entry, counted from 0, that fails a test."""
        stream.seek(start)
        lines = ((n, line) for n, line in enumerate(stream, header.n_lines + 1) if line.strip())
        found = (at for entry, at in enumerate(lines) if is_at_fault(entry, at[1].split()))
        number, line = next(found, (0, b""))
        shown = ""
        if number:
            shown = f", line {number}: {line.strip()[:60].decode(errors='replace')!r}"
        return DataError(f"{name}{shown} {problem}. Correct it, or export the matrix again.")

    width = header.numbers_per_entry
    entries = _numbers(stream, width)
    if entries is None:
        raise fault(
            lambda _, cells: len(cells) != width or not all(map(_NUMBER.fullmatch, cells)),
            f"is not the {count(width, 'plain number')} that the first line ({header.field}) "
            "calls for",
        )
    if len(entries) != header.entries:
        raise DataError(
            f"{name} declares {header.entries:,} entries, but holds {len(entries):,}. It may be "
            "damaged or cut short; export or copy it again."
        )
    notices = []
    if header.field.endswith("integer") and (entries[:, -1] != np.floor(entries[:, -1])).any():
        notices.append(
            f"{name} declares whole numbers but holds fractions, which were read without rounding."
        )
    if not header.is_sparse:
        return _dense(entries[:, 0], header), notices
    places = entries[:, :2]
    is_sound = ((places >= 1) & (places <= header.shape) & (places == np.floor(places))).all(axis=1)
    if header.mirror < 0:
        is_sound &= places[:, 0] != places[:, 1]
    if not is_sound.all():
        first = int(is_sound.argmin())
        raise fault(
            lambda entry, _: entry == first,
            f"is not a valid position in a {header.symmetry} matrix of {header.shape[0]:,} × "
            f"{header.shape[1]:,}, with rows and columns counted from 1",
        )
    matrix, repeats = _sparse(entries, header, name)
    return matrix, notices + repeats


def _read_header(stream: io.BytesIO, name: str) -> _Header:
    banner = _BANNER.match(stream.readline())
    if banner is None:
        raise DataError(
            f"{name} does not start as Matrix Market does, with a line such as '%%MatrixMarket "
            "matrix coordinate integer general'. Export or copy it again."
        )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    is_sparse = layout == "coordinate"
    if field == "complex" or (field == "pattern" and not is_sparse):
        raise DataError(f"{name} holds a {field} {layout} matrix. Give real numbers.")
    lines = ((n, line.split()) for n, line in enumerate(stream, 2))
    number, sizes = next(((n, s) for n, s in lines if s and not s[0].startswith(b"%")), (0, []))
    if len(sizes) != 2 + is_sparse or not all(s.isdigit() and len(s) < 20 for s in sizes):
        raise DataError(f"{name} lacks its line of dimensions. It may be damaged or cut short.")
    n, p, *declared = map(int, sizes)
    if symmetry != "general" and n != p:
        raise DataError(
            f"{name} is declared {symmetry}, but is not square. Correct its first line."
        )
    check_cells(max(n, p, declared[0] if is_sparse else n * p), name)
    cells = {"general": n * p, "skew-symmetric": n * (n - 1) // 2}.get(symmetry, n * (n + 1) // 2)
    return _Header(is_sparse, field, symmetry, (n, p), declared[0] if is_sparse else cells, number)


def _numbers(stream: io.BytesIO, width: int) -> Floats | None:
    """A row for each entry; None unless each is `width` numbers."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "loadtxt: input contained no data")
            entries = np.loadtxt(stream, comments=None, ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    return entries.reshape(-1, width) if entries.shape[1] == width or not entries.size else None


def _dense(values: Floats, header: _Header) -> Floats:
    """The file runs down the columns, of the lower triangle alone if there is a symmetry."""
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror < 0))
    matrix = np.zeros(header.shape)
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix


def _sparse(entries: Floats, header: _Header, name: str) -> tuple[Any, list[str]]:
    import scipy.sparse

    rows, columns = (entries[:, j].astype(np.int32) - 1 for j in range(2))
    values = np.ones(len(entries)) if header.field == "pattern" else entries[:, 2]
    if header.mirror:
        off = rows != columns
        values = np.concatenate([values, header.mirror * values[off]])
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=header.shape).tocsr()
    repeats = len(values) - matrix.nnz
    if repeats and (header.mirror or header.field == "pattern"):
        raise DataError(
            f"{name} lists a cell twice, or in both triangles, which a {header.field} "
            f"{header.symmetry} matrix must not. Correct its first line, or export it again."
        )
    notice = (
        f"{name} lists a cell more than once ({count(repeats, 'repeat')}); the repeated entries "
        "were summed."
    )
    return matrix, [notice] if repeats else []
