"""A small writer of R's serialisation format, for files that R itself would not write."""

import struct

import numpy as np

NULL = struct.pack(">i", 254)
LATIN1, UTF8 = 1 << 14, 1 << 15


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text, mark=UTF8):
    if text is None:
        return integers(9, -1)
    data = text.encode() if isinstance(text, str) else text
    return integers(9 | mark, len(data)) + data


def symbol(name):
    return integers(1) + string(name)


def pairlist(items):
    cells = (integers(2 | 1 << 10) + symbol(tag) + item for tag, item in items.items())
    return b"".join(cells) + NULL


def _object(code, body, attributes):
    """An underscore at the end of an attribute's name is dropped, and a double one is a dot."""
    named = {key.removesuffix("_").replace("__", "."): item for key, item in attributes.items()}
    return integers(code | bool(named) << 9) + body + (pairlist(named) if named else b"")


def vector(values, mark=UTF8, **attributes):
    if isinstance(values[0], str | bytes | None):
        code, body = 16, b"".join(string(text, mark) for text in values)
    else:
        code, dtype = (14, ">f8") if np.asarray(values).dtype.kind == "f" else (13, ">i4")
        body = np.asarray(values, dtype).tobytes()
    return _object(code, integers(len(values)) + body, attributes)


def r_list(items, **attributes):
    if isinstance(items, dict):
        attributes["names"], items = vector(list(items)), list(items.values())
    return _object(19, integers(len(items)) + b"".join(items), attributes)


def s4(name, **slots):
    return _object(25, b"", slots | {"class": vector([name])})


def environment(variables):
    return integers(4, 0, 253) + pairlist(variables) + NULL + NULL


def matrix(values, rows=None, columns=None):
    names = r_list([NULL if own is None else vector(own) for own in (rows, columns)])
    return vector(np.ravel(values, order="F"), dim=vector(np.shape(values)), dimnames=names)


def frame(columns, rows=None):
    n = len(next(iter(columns.values())))
    return r_list(
        {title: vector(cells) for title, cells in columns.items()},
        class_=vector(["data.frame"]),
        row__names=vector(rows or [-(2**31), -n]),
    )


def dge_list(counts, samples, **others):
    return r_list({"counts": counts, "samples": samples, **others}, class_=vector(["DGEList"]))


def rds(item, native="UTF-8"):
    """Version 3, or version 2 if there is no `native` encoding."""
    if native is None:
        return b"X\n" + integers(2, 0x40202, 0x20300) + item
    return b"X\n" + integers(3, 0x40202, 0x30500, len(native)) + native.encode() + item


def rda(**objects):
    return b"RDX3\n" + rds(pairlist(objects))
