"""R's serialisation format, versions 2 and 3, read into plain objects.

The format is described in "R Internals", section 1.8. Nothing is evaluated: functions, promises
and byte code are parsed only to find where they end.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.errors import DataError
from twostage.readers.formats.r_stream import BINARY, WORKSPACE, Stream, unpacked
from twostage.support.failures import failures_named

MAX_DEPTH = 200
MAX_OBJECTS = 1_000_000
MAX_STRINGS = 20_000_000
NA_INTEGER = -(2**31)

# The codes of R's types, and of the markers that only its files have.
_SYMBOL, _PAIRLIST, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL = range(1, 7)
_SPECIAL, _BUILTIN, _STRING, _CHARACTER, _DOTS, _LIST, _EXPRESSION = 7, 8, 9, 16, 17, 19, 20
_BYTE_CODE, _POINTER, _WEAK_REFERENCE, _S4 = 21, 22, 23, 25
_ALTREP, _SHARED_CALL, _NEW_SHARED_CALL, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_CELLS_WITH_ATTRIBUTES = (239, 240)
#: Persistent objects, packages and namespaces, of which only the name is stored.
_BY_NAME = (247, 248, 249)
#: The global, base and empty environments, a missing argument and an unbound value.
_CONSTANTS = (241, 242, 250, 251, 252, 253)
_CHAINS = {
    _PAIRLIST: "pairlist",
    _CLOSURE: "function",
    _PROMISE: "promise",
    _CALL: "call",
    _DOTS: "pairlist",
}
_ARRAYS: dict[int, tuple[str, np.dtype[Any]]] = {
    10: ("logical", np.dtype(">i4")),
    13: ("integer", np.dtype(">i4")),
    14: ("double", np.dtype(">f8")),
    15: ("complex", np.dtype(">c16")),
    24: ("raw", np.dtype("u1")),
}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_SHORTEST_RUN = 32


@attrs.define(eq=False, repr=False)
class RObject:
    """An R value. The slots of an S4 object are its attributes."""

    #: R's type, such as "double" or "list".
    kind: str
    #: Numbers as an array, strings as a list with None for NA, a list's items, an environment's
    #: variables by name, a pairlist's (tag, item) pairs, or a symbol's name.
    data: Any = None
    attributes: dict[str, "RObject"] = attrs.Factory(dict)

    def __getitem__(self, attribute: str) -> "RObject":
        return self.attributes.get(attribute, NULL)

    @property
    def classes(self) -> list[str]:
        return self["class"].strings()

    def strings(self) -> list[str]:
        """Of a character vector, with NA as an empty string; none for any other object."""
        return [text or "" for text in self.data] if self.kind == "character" else []

    def members(self) -> dict[str, "RObject"]:
        """The variables of an environment, or a list's items by name or else by number."""
        if self.kind != "list":
            return self.data if self.kind == "environment" else {}
        names = self["names"].strings() or [""] * len(self.data)
        found: dict[str, RObject] = {}
        for number, (name, item) in enumerate(zip(names, self.data, strict=True), 1):
            found[f"{name} ({number})" if name in found else name or str(number)] = item
        return found


NULL = RObject("NULL")
_OPAQUE = RObject("internal")


class RFile(NamedTuple):
    #: By name. The one object of an .rds file has the name "".
    objects: dict[str, RObject]
    #: Whether any text had to be decoded without a mark of its encoding.
    has_unmarked_text: bool


def load(path: Path, encoding: str | None = None) -> RFile:
    """`encoding` is that of any text which the file does not mark as UTF-8 or Latin-1."""
    with failures_named(path.name, "R data"), unpacked(path) as file:
        stream = Stream(file, path.name)
        is_workspace = stream.peek(5) in WORKSPACE
        stream.skip(5 * is_workspace)
        parser = _Parser(stream, encoding)
        parser.read_header()
        top = parser.item()
        # Reading to the end also makes the decompressor verify its checksum.
        if stream.peek(1):
            raise ValueError("more bytes follow its last object")
        return RFile(_tagged(top) if is_workspace else {"": top}, parser.has_unmarked_text)


def _tagged(pairlist: RObject) -> dict[str, RObject]:
    if pairlist is NULL:
        return {}
    if pairlist.kind != "pairlist":
        raise ValueError(f"a {pairlist.kind} stands where named values should")
    return dict(pairlist.data)


def _as_character(number: float, penalty: int) -> str:
    """As R prints a double: 15 digits, in the shorter of fixed and scientific notation."""
    if not np.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded if abs(number) < 1e15 else number, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _string_headers(codes: Any, most: int) -> tuple[Any, Any, Any]:
    """The positions, flags and lengths of the whole strings with which these bytes start.

    A string is its flags (the bytes 0, any, any, 9), its length (-1 for NA) and its text. Bytes
    that look like a header are taken for one only if the string before ends exactly there.
    """
    starts = np.flatnonzero(codes[3:-4] == _STRING)
    after = codes[starts + 4]
    starts = starts[(codes[starts] == 0) & ((after == 0) | (after == 255))][:most]
    if not len(starts):
        return starts, starts, starts
    words = np.ndarray(len(codes) - 3, ">i4", codes, strides=1)
    flags, lengths = words[starts], words[starts + 4].astype(np.int64)
    ends = starts + 8 + lengths.clip(0)
    is_sound = (starts == np.append(0, ends[:-1])) & (ends <= len(codes)) & (lengths >= -1)
    n = len(starts) if is_sound.all() else int(is_sound.argmin())
    return starts[:n], flags[:n], lengths[:n]


class _Parser:
    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self.stream, self.integer = stream, stream.integer
        self.encodings = [encoding] if encoding else []
        self.references: list[RObject] = []
        self.depth = self.n_objects = self.n_strings = 0
        self.has_unmarked_text = False
        self.readers: dict[int, Callable[[int], RObject]] = {
            **dict.fromkeys(_ARRAYS, self._array),
            **dict.fromkeys((_LIST, _EXPRESSION), self._list),
            **dict.fromkeys((_SPECIAL, _BUILTIN), self._primitive),
            **dict.fromkeys((_POINTER, _WEAK_REFERENCE), self._pointer),
            **dict.fromkeys(_BY_NAME, self._by_name),
            _SYMBOL: self._symbol,
            _ENVIRONMENT: self._environment,
            _CHARACTER: lambda _: RObject("character", self._strings(self._length())),
            _BYTE_CODE: self._byte_code,
            _S4: lambda _: RObject("S4"),
            _ALTREP: self._compact_vector,
        }

    def read_header(self) -> None:
        if self.stream.peek(4) != BINARY and len(self.stream.peek(8)) == 8:
            raise DataError(
                f"{self.stream.name} is R data in a form that is not read, as written with "
                'ascii = TRUE, xdr = FALSE or compress = "zstd". Load it in R, and save it again '
                'with the defaults: saveRDS(x, "data.rds").'
            )
        self.stream.take(2)
        version, _writer, _oldest_reader = self.integer(), self.integer(), self.integer()
        if version not in (2, 3):
            raise ValueError(f"its format has the unknown version {version}")
        if version == 3:
            self.encodings.append(self.stream.take(self.integer()).decode("ascii"))

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        code = flags & 255
        self._count_objects(1)
        if code == _NULL:
            return NULL
        if code == _REFERENCE:
            number = flags >> 8 or self.integer()
            if not 0 < number <= len(self.references):
                raise ValueError("it refers to an object that it does not hold")
            return self.references[number - 1]
        if code in _CONSTANTS:
            return _OPAQUE
        self._descend()
        if code in _CHAINS:
            found = self._chain(flags)
        elif code in self.readers:
            found = self.readers[code](code)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = _tagged(self.item())
        else:
            raise ValueError(f"it holds an object of the unknown type {code}")
        self.depth -= 1
        return found

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.stream.too_large(f"its objects are nested more than {MAX_DEPTH} deep")

    def _count_objects(self, n: int, expected: int = 0) -> None:
        self.n_objects += n
        if self.n_objects + expected > MAX_OBJECTS:
            raise self.stream.too_large(f"it holds more than {MAX_OBJECTS:,} objects")

    def _count_strings(self, n: int) -> None:
        self.n_strings += n
        if self.n_strings > MAX_STRINGS:
            raise self.stream.too_large(f"it holds more than {MAX_STRINGS:,} strings")

    def _remember(self, found: RObject) -> RObject:
        self.references.append(found)
        return found

    def _length(self) -> int:
        length = self.integer()
        if length == -1:
            length = (self.integer() << 32) + self.integer() % 2**32
        if length < 0:
            raise ValueError("a length is negative")
        return length

    def _array(self, code: int) -> RObject:
        kind, dtype = _ARRAYS[code]
        return RObject(kind, self.stream.array(self._length(), dtype))

    def _list(self, code: int) -> RObject:
        length = self._length()
        self._count_objects(0, expected=length)
        items = [self.item() for _ in range(length)]
        return RObject("list" if code == _LIST else "expression", items)

    def _chain(self, flags: int) -> RObject:
        """Cells that each hold a tag, an item and the next cell. A loop spares the stack."""
        found = RObject(_CHAINS[flags & 255], [])
        while flags & 255 in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else NULL
            found.data.append((tag.data if tag.kind == "symbol" else "", self.item()))
            flags = self.integer()
        if (last := self.item(flags)) is not NULL:
            found.data.append(("", last))
        return found

    def _symbol(self, _: int) -> RObject:
        return self._remember(RObject("symbol", self._string() or ""))

    def _environment(self, _: int) -> RObject:
        # It is remembered first, since its own variables may refer to it.
        found = self._remember(RObject("environment", {}))
        _is_locked, _parent = self.integer(), self.item()
        frame, hashed = self.item(), self.item()
        for bucket in (frame, *(hashed.data if hashed.kind == "list" else ())):
            found.data |= _tagged(bucket)
        found.attributes = _tagged(self.item())
        return found

    def _by_name(self, _: int) -> RObject:
        self.integer()
        self._strings(self._length())
        return self._remember(RObject("internal"))

    def _primitive(self, _: int) -> RObject:
        self.stream.take(self.integer())
        return RObject("function")

    def _pointer(self, code: int) -> RObject:
        found = self._remember(RObject("pointer"))
        if code == _POINTER:
            _protected, _tag = self.item(), self.item()
        return found

    def _byte_code(self, _: int) -> RObject:
        _n_shared_calls = self.integer()
        self._skip_compiled()
        return RObject("function")

    def _skip_compiled(self) -> None:
        self._descend()
        _instructions = self.item()
        for _ in range(self.integer()):
            if (code := self.integer()) == _BYTE_CODE:
                self._skip_compiled()
            else:
                self._skip_constant(code)
        self.depth -= 1

    def _skip_constant(self, code: int) -> None:
        """Among byte code's constants, a call is a tree of cells that each have two branches."""
        branches = 1
        while True:
            if code == _NEW_SHARED_CALL:
                _number, code = self.integer(), self.integer()
            if code == _SHARED_CALL:
                self._count_objects(1)
                self.integer()
            elif code in (_CALL, _PAIRLIST, *_CELLS_WITH_ATTRIBUTES):
                if code in _CELLS_WITH_ATTRIBUTES:
                    self.item()
                _tag = self.item()
                branches += 2
            else:
                self.item()
            branches -= 1
            if not branches:
                return
            code = self.integer()

    def _compact_vector(self, _: int) -> RObject:
        """ALTREP: a vector stored as the name of a representation, and that one's state."""
        about, state, attributes = self.item(), self.item(), self.item()
        name = about.data[0][1].data
        parts = [item for _, item in state.data] if state.kind == "pairlist" else state.data
        if name in ("compact_intseq", "compact_realseq"):
            length, first, step = map(int, parts)
            kind, dtype = ("integer", np.int32) if "int" in name else ("double", np.float64)
            self.stream.count(max(length, 0) * np.dtype(dtype).itemsize)
            found = RObject(kind, np.arange(first, first + length * step, step, dtype=dtype))
        elif name == "deferred_string":
            found = RObject("character", self._printed(parts[0], int(parts[1].data[0])))
        elif name.startswith("wrap_"):
            found = RObject(parts[0].kind, parts[0].data)
        else:
            # Only the package that defines the representation could expand it.
            found = RObject(f"{name} vector")
        found.attributes = _tagged(attributes)
        return found

    def _printed(self, numbers: RObject, penalty: int) -> list[str | None]:
        """What `as.character` has put off doing."""
        self._count_strings(len(numbers.data))
        if numbers.kind == "integer":
            return [None if n == NA_INTEGER else str(n) for n in numbers.data.tolist()]
        return [None if n != n else _as_character(n, penalty) for n in numbers.data.tolist()]

    def _strings(self, length: int) -> list[str | None]:
        self._count_strings(length)
        found: list[str | None] = []
        while (left := length - len(found)) > 0:
            run = self._run_of_strings(left) if left > _SHORTEST_RUN else []
            # Where the search for a run has failed, it is not tried again for every string.
            singly = 0 if len(run) >= _SHORTEST_RUN else min(left - len(run), 4096)
            found += run
            found += [self._string() for _ in range(singly)]
        return found

    def _run_of_strings(self, most: int) -> list[str | None]:
        """As many strings as can be cut from the next bytes at once, which is far faster."""
        codes = np.frombuffer(self.stream.peek(32 * most), np.uint8)
        starts, flags, lengths = _string_headers(codes, most)
        if not len(starts):
            return []
        end = int(starts[-1] + 8 + max(lengths[-1], 0))
        # Each header is cut down to its first byte, a zero, which R's strings never hold.
        is_kept = np.ones(end, dtype=bool)
        for offset in range(1, 8):
            is_kept[starts + offset] = False
        joined = codes[:end][is_kept].tobytes()[1:]
        if joined.isascii():
            texts: list[Any] = joined.decode().split("\0")
        else:
            texts = list(map(self._decoded, joined.split(b"\0"), [*flags.tolist(), 0]))
        if len(texts) != len(starts):
            raise ValueError("a string holds a zero byte")
        for i in np.flatnonzero(lengths < 0).tolist():
            texts[i] = None
        self.stream.skip(end)
        return texts

    def _string(self) -> str | None:
        flags, length = self.integer(), self.integer()
        if flags & 255 != _STRING:
            raise ValueError("a string is missing")
        return None if length == -1 else self._decoded(self.stream.take(length), flags)

    def _decoded(self, text: bytes | bytearray, flags: int) -> str:
        if text.isascii() or flags & _IS_UTF8:
            return text.decode(errors="replace")
        # R takes Latin-1 to mean Windows-1252, which has a few more letters.
        encodings = ["cp1252"]
        if not flags & _IS_LATIN1:
            self.has_unmarked_text = True
            encodings = [*self.encodings, "utf-8", *encodings]
        for encoding in encodings:
            try:
                return text.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return text.decode("latin-1")
