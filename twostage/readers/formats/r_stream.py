"""Recognising R's data files, and reading their bytes within the limits on size."""

import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from twostage.errors import DataError
from twostage.readers.base import limits
from twostage.readers.formats.files import compressor_of

#: What `save` writes first. `saveRDS` starts with the serialised object itself.
WORKSPACE = (b"RDX2\n", b"RDX3\n")
#: R's default, big-endian format (XDR), and the start of the version number.
BINARY = b"X\n\0\0"
#: The starts of files written with `ascii = TRUE` or `xdr = FALSE`.
_OTHER_FORMATS = re.compile(rb"A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\2\3]\0|RD[AB][23]\r?\n[AB]\r?\n")
SIGNATURES = (*WORKSPACE, BINARY)
_SUFFIXES = {".rds", ".rda", ".rdata"}
_ZSTD = b"\x28\xb5\x2f\xfd"
_CHUNK_BYTES = 1 << 18
_INTEGER = struct.Struct(">i").unpack_from


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """R compresses a file once, and archives such as GEO compress it again."""
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("rb"))
        for _ in range(2):
            if module := compressor_of(file.peek(8)):
                file = stack.enter_context(import_module(module).open(file, "rb"))
        yield file


def is_r_data(path: Path) -> bool:
    if not path.is_file():
        return False
    has_suffix = not _SUFFIXES.isdisjoint(map(str.lower, path.suffixes))
    try:
        with unpacked(path) as file:
            start = file.read(16)
    except Exception:
        # The reader that gets the file reports the damage, so let the name choose the reader.
        return has_suffix
    is_zstd = has_suffix and start.startswith(_ZSTD)
    return start.startswith(SIGNATURES) or bool(_OTHER_FORMATS.match(start)) or is_zstd


class Stream:
    """Unpacked bytes, of which only a small window is held at a time.

    No memory is set aside for a length that the file merely states: vectors grow as their bytes
    arrive, so a damaged length ends at the end of the file.
    """

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.file, self.name = file, name
        self.window, self.at, self.size = b"", 0, 0

    def too_large(self, excess: str) -> DataError:
        return DataError(
            f"{self.name} is too large, or damaged: {excess}. In R, save only the matrix that you "
            'need with saveRDS(counts, "matrix.rds") and its sample table with write.csv(samples, '
            '"sheet.csv"). A larger matrix can be written as h5ad, which is read in blocks.'
        )

    def check_room(self, n_bytes: int) -> None:
        """Refuse the file if this many more bytes would take it over the limit."""
        if self.size - (len(self.window) - self.at) + n_bytes > limits.MAX_BYTES:
            raise self.too_large(f"unpacked, it exceeds {limits.MAX_BYTES / 2**30:g} GiB")

    def count(self, n_bytes: int) -> None:
        """Count bytes that were read, or that a compact vector stands for."""
        self.size += n_bytes
        self.check_room(0)

    def peek(self, n_bytes: int) -> bytes:
        """The next bytes, up to a chunk of them; fewer at the end of the file."""
        n_bytes = min(n_bytes, _CHUNK_BYTES)
        if self.at + n_bytes > len(self.window):
            more = self.file.read(_CHUNK_BYTES)
            self.window, self.at = self.window[self.at :] + more, 0
            self.count(len(more))
        return self.window[self.at : self.at + n_bytes]

    def skip(self, n_bytes: int) -> None:
        """Pass over bytes that `peek` has returned."""
        self.at += n_bytes

    def take(self, n_bytes: int) -> bytearray:
        if n_bytes < 0:
            raise ValueError("a length is negative")
        self.check_room(n_bytes)
        taken = bytearray()
        while wanted := n_bytes - len(taken):
            chunk = self.peek(min(wanted, len(self.window) - self.at or wanted))
            if not chunk:
                raise EOFError("it ends in the middle of an object")
            taken += chunk
            self.at += len(chunk)
        return taken

    def integer(self) -> int:
        at = self.at
        if at + 4 > len(self.window):
            return _INTEGER(self.take(4))[0]
        self.at = at + 4
        return _INTEGER(self.window, at)[0]

    def array(self, length: int, dtype: np.dtype[Any]) -> Any:
        values = np.frombuffer(self.take(length * dtype.itemsize), dtype)
        native = dtype.newbyteorder("=")
        if values.nbytes <= _CHUNK_BYTES:
            return values.astype(native)
        return (values if dtype.isnative else values.byteswap(inplace=True)).view(native)
