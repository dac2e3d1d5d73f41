"""The lines of a large text, kept as positions in it and decoded when they are asked for.

As a list of strings, a file's lines take more memory than the numbers in them, and filling that
memory takes a third of the time to read the file.
"""

import codecs
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any, overload

import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.matrix import Indices
from twostage.errors import DataError
from twostage.readers.base import limits
from twostage.support.failures import failures_named

#: Small enough to stay in the processor's cache from one test of it to the next.
_CHUNK_BYTES = 1 << 20
#: The lines of a smaller text are made into a list, which is quicker to index.
_LEAST_BYTES = 1 << 22
_IS_ALPHANUMERIC = np.array([bytes([code]).isalnum() for code in range(256)])


class _Text:
    """Bytes in memory, or a window that moves over a file."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source
        self._window = source if isinstance(source, bytes) else b""
        self._start, self._stop = 0, len(self._window)
        self._version = None if isinstance(source, bytes) else version_of(source.stat())

    def between(self, start: int, stop: int) -> str:
        if start < self._start or stop > self._stop:
            self._move(start, stop)
        return self._window[start - self._start : stop - self._start].decode()

    def _move(self, start: int, stop: int) -> None:
        # From a round position, so that going backwards is as quick as going forwards.
        start -= start % (_CHUNK_BYTES // 32)
        self._window = self.read(start, max(stop, start + _CHUNK_BYTES))
        self._start, self._stop = start, start + len(self._window)

    def read(self, start: int, stop: int) -> bytes:
        """This leaves the window alone, so any thread may call it."""
        if isinstance(source := self._source, bytes):
            return source[start:stop]
        with failures_named(source.name, "text"), source.open("rb") as file:
            file.seek(start)
            data = file.read(stop - start)
            version = version_of(os.fstat(file.fileno()))
        if version != self._version:
            raise DataError(
                f"{source.name} changed while it was being read. Wait until it has been written, "
                "and try again."
            )
        return data


def version_of(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


class _Lines(Sequence[str]):
    def __init__(self, text: _Text, starts: Indices, stops: Indices, odd: NDArray[Any]) -> None:
        self._text, self._starts, self._stops = text, starts, stops
        #: For each line, whether it could be blank, a comment or part of a quoted cell.
        self.odd = odd

    def __len__(self) -> int:
        return len(self._starts)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice | Indices) -> "_Lines": ...
    def __getitem__(self, at: int | slice | Indices) -> "str | _Lines":
        if isinstance(at, slice | np.ndarray):
            return _Lines(self._text, self._starts[at], self._stops[at], self.odd[at])
        return self._text.between(self._starts.item(at), self._stops.item(at))

    def __iter__(self) -> Iterator[str]:
        return map(self._text.between, self._starts.data, self._stops.data)

    def as_bytes(self) -> tuple[bytes, Indices, Indices]:
        first, last = int(self._starts.min()), int(self._stops.max())
        return self._text.read(first, last), self._starts - first, self._stops - first


def as_bytes(lines: Sequence[str]) -> tuple[bytes, Indices, Indices]:
    """UTF-8 that holds the lines, and where each starts and stops. Other text may lie between."""
    if isinstance(lines, _Lines):
        return lines.as_bytes()
    encoded = list(map(str.encode, lines))
    bounds = np.cumsum([0, *map(len, encoded)])
    return b"".join(encoded), bounds[:-1], bounds[1:]


def taken(lines: Sequence[str], rows: Sequence[int]) -> Sequence[str]:
    if isinstance(lines, _Lines):
        return lines[np.array(rows, dtype=np.intp)]
    return [lines[i] for i in rows]


def odd_lines(lines: Sequence[str]) -> Iterable[tuple[int, str]]:
    """Lines with their positions, among which are all that need a closer look.

    A line may be passed over if a letter or digit is among its first two characters, it does not
    start with '#', and its quotes come in pairs.
    """
    if isinstance(lines, _Lines):
        rows = np.flatnonzero(lines.odd)
        return zip(rows.tolist(), lines[rows], strict=True)
    return enumerate(lines)


def plain_lines(source: Path | bytes, name: str) -> Sequence[str] | None:
    """The lines of a file or of bytes in plain UTF-8; None for anything that needs more care."""
    with failures_named(name, "text"):
        _let_freed_memory_be_reused()
        text = _Text(source)
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
            _refuse_short_lines_early(file, name)
            parts, offset, n_lines = [], 0, 0
            for chunk in _chunks(file):
                if not _is_plain(chunk) or (found := _lines_in(chunk, offset == 0)) is None:
                    return None
                starts, stops, odd = found
                parts.append((starts + offset, stops + offset, odd))
                offset, n_lines = offset + len(chunk), n_lines + len(starts)
                limits.check_lines(n_lines - (not chunk.endswith(b"\n")), name)
    if not parts:
        return None
    lines = _Lines(text, *map(np.concatenate, zip(*parts, strict=True)))
    return lines if offset >= _LEAST_BYTES else list(lines)


def _let_freed_memory_be_reused() -> None:
    """Spare the page faults of each chunk's arrays, which take a fifth of the time to read a file.

    glibc hands freed memory back to the system once it exceeds twice the largest block freed so
    far, up to 32 MiB: see mallopt(3). This block is never touched, so it costs nothing.
    """
    np.empty(24 << 20, dtype=np.uint8)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    """Whole lines. Looking ahead for the last one's end saves joining two pieces."""
    while True:
        start = file.tell()
        file.seek(_CHUNK_BYTES, os.SEEK_CUR)
        size = _CHUNK_BYTES + len(file.readline())
        file.seek(start)
        if not (chunk := file.read(size)):
            return
        yield chunk


def _count_lines(data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n")))


def _refuse_short_lines_early(file: IO[bytes], name: str) -> None:
    """Where there may well be too many lines, count them before noting where each one is."""
    first, size = file.read(_CHUNK_BYTES), file.seek(0, os.SEEK_END)
    file.seek(0)
    if 2 * _count_lines(first) * size > limits.MAX_LINES * len(first):
        chunks = iter(partial(file.read, _CHUNK_BYTES), b"")
        limits.check_lines(sum(map(_count_lines, chunks)), name)
        file.seek(0)


def _is_plain(chunk: bytes) -> bool:
    try:
        return (
            b"\0" not in chunk and b"\x1a" not in chunk and bool(chunk.isascii() or chunk.decode())
        )
    except UnicodeError:
        return False


def _lines_in(chunk: bytes, is_first: bool) -> tuple[Indices, Indices, NDArray[Any]] | None:
    """The starts and stops of whole lines, and which are odd; None if a CR stands within one."""
    codes = np.frombuffer(chunk, dtype=np.uint8)
    stops = np.flatnonzero(codes == ord("\n"))
    if not chunk.endswith(b"\n"):
        stops = np.append(stops, len(chunk))
    starts = np.concatenate([[0], stops[:-1] + 1])
    while is_first and chunk.startswith(codecs.BOM_UTF8, starts[0]):
        starts[0] += len(codecs.BOM_UTF8)
    if b"\r" in chunk:
        n_returns = np.count_nonzero(codes == ord("\r"))
        # Python's csv module, carelessly used on Windows, ends a line with two.
        for _ in range(2):
            ends_in_return = (stops > starts) & (codes[stops - 1] == ord("\r"))
            stops -= ends_in_return
            n_returns -= np.count_nonzero(ends_in_return)
        if n_returns:
            return None
    first, second = codes.take(starts, mode="clip"), codes.take(starts + 1, mode="clip")
    odd = (stops - starts < 2) | (first == ord("#"))
    odd |= ~(_IS_ALPHANUMERIC[first] | _IS_ALPHANUMERIC[second])
    if b'"' in chunk:
        quotes = np.flatnonzero(codes == ord('"'))
        odd |= (quotes.searchsorted(stops) - quotes.searchsorted(starts)) % 2 == 1
    return starts, stops, odd
