"""Bytes to text, in the encodings that editors and spreadsheets write."""

import codecs
import re

from twostage.errors import DataError

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, name: str) -> str:
    """The text of a file called `name`, with no byte-order mark and with plain line ends.

    Examples
    --------
    >>> decode_text("Größe".encode("utf-16"), "a.txt"), decode_text(b"Gr\\xf6\\xdfe", "a.txt")
    ('Größe', 'Größe')
    """
    return decode(data, name)[0]


def decode(
    data: bytes, name: str, encoding: str | None = None, code_page: str | None = None
) -> tuple[str, list[str]]:
    """As `decode_text`, with a notice where the code page had to be assumed.

    `encoding` is what the file is said to be in; `code_page` serves only if it is not UTF-8.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(data)
    notices = []
    try:
        text = data.decode(stated or "utf-8")
    except LookupError as error:
        raise DataError(f"Unknown encoding {encoding!r}. Try --encoding cp1252.") from error
    except UnicodeError as error:
        if stated:
            raise DataError(f"{name} is not valid {stated} text. Save it as UTF-8.") from error
        if code_page:
            return decode(data, name, code_page)
        text = _with_strays_as_western(data)
        notices.append(
            f"{name} is not UTF-8, and was read as Windows-1252. If its names look wrong, give "
            "its code page with --encoding."
        )
    if "\0" in text:
        raise DataError(f"{name} is not a text file, or is damaged: it holds zero bytes.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a"), notices


def is_marked_otherwise(start: bytes, encoding: str | None) -> bool:
    """Whether a byte-order mark overrules the code page that a file is said to be in."""
    is_marked = start.startswith(tuple(mark for mark, _ in _MARKS))
    return is_marked and not (encoding or "").lower().startswith("utf")


def _unmarked_utf16(data: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in nearly every other byte."""
    start = data[:1024]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(odd - even) * 4 > len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _with_strays_as_western(data: bytes) -> str:
    """Windows-1252 throughout or, in what is otherwise UTF-8, for the stray bytes alone."""
    text = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    n_stray = len(stray.findall(text))
    if len(data) - len(text) <= n_stray:
        return _western(data)
    return stray.sub(lambda byte: _western(byte[0].encode("utf-8", "surrogateescape")), text)


def _western(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")
