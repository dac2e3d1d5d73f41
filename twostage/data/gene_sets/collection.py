"""A collection of gene sets, and the key or argument `gene_sets` that names one."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Indices
from twostage.data.gene_sets.files import read_sets
from twostage.errors import DataError, ProtocolError
from twostage.support.checks import check_integer

#: The fewest and the most measured features of a set that is tested.
SET_SIZES = (10, 500)


@attrs.frozen(eq=False)
class Members:
    """The sets' features. Those of set i are `ids` at `codes[starts[i] : starts[i + 1]]`."""

    names: tuple[str, ...]
    ids: tuple[str, ...]
    codes: np.ndarray
    starts: Indices

    @classmethod
    def of(cls, sets: Iterable[tuple[Any, Iterable[Any]]]) -> "Members":
        numbers: dict[Any, int] = defaultdict(count().__next__)
        names, starts, every = [], [0], list[int]()
        for name, features in sets:
            every += map(numbers.__getitem__, features)
            names.append(name)
            starts.append(len(every))
        codes = np.fromiter(every, np.int32, len(every))
        ids = _as_cells(numbers)
        if len(set(ids)) < len(ids):
            distinct: dict[str, int] = defaultdict(count().__next__)
            codes, ids = np.array([distinct[i] for i in ids], np.int32)[codes], tuple(distinct)
        return cls(_as_cells(names), ids, codes, np.array(starts))

    def as_gmt(self) -> str:
        features = np.split(np.array(self.ids, dtype=object)[self.codes], self.starts[1:-1])
        lines = ([name, "na", *own] for name, own in zip(self.names, features, strict=True))
        return "".join("\t".join(cells) + "\n" for cells in lines)


def _as_cells(texts: Iterable[Any]) -> tuple[str, ...]:
    """Without the tabs, line ends and zero bytes that a GMT file could not hold."""
    cells = tuple(map(str, texts))
    if (joined := "".join(cells)).isprintable() and " " not in joined:
        return cells
    return tuple(" ".join(cell.replace("\0", " ").split()) for cell in cells)


@attrs.frozen
class GeneSets:
    """Gene sets that were given as a file or a dict. A file is read when it is first needed."""

    #: As written; None for a dict.
    file: str | None
    #: Where to look for a relative path, before the working directory.
    folder: Path | None = attrs.field(default=None, eq=False, repr=False)
    #: A dict's sets, or a study's own copy, which the file no longer affects.
    held: Members | None = attrs.field(default=None, eq=False, repr=False)
    #: What a protocol calls them. A dict is named after its content.
    key: str = attrs.field(init=False, repr=False)

    @key.default
    def _key(self) -> str:
        if self.file is not None or self.held is None:
            return str(self.file)
        digest = hashlib.sha256("\t".join(self.held.names + self.held.ids).encode(errors="replace"))
        digest.update(self.held.codes.tobytes() + self.held.starts.tobytes())
        return f"gene-sets-{digest.hexdigest()[:8]}.gmt"

    @property
    def title(self) -> str:
        return "the given collection" if self.file is None else Path(self.file).name

    @cached_property
    def members(self) -> Members:
        return self.held or self._read()

    def _read(self) -> Members:
        given = Path(self.key)
        places = [given] if self.folder is None else [self.folder / given, given]
        if (path := next(filter(os.path.exists, places), None)) is None:
            tried = " or ".join(dict.fromkeys(map(os.path.abspath, places)))
            raise DataError(f"There is no file of gene sets at {tried}. Check the path.")
        return Members.of(read_sets(path))

    def file_has_changed(self) -> bool:
        """Whether the file is still there, and no longer has the sets that are `held`."""
        with suppress(DataError):
            return self.held is not None and self._read().as_gmt() != self.held.as_gmt()
        return False


def as_gene_sets(name: str, value: Any) -> GeneSets:
    if isinstance(value, GeneSets):
        return value
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return GeneSets(os.fspath(value))
    if isinstance(value, Mapping) and all(map(_is_a_list, value.values())):
        with suppress(TypeError):
            members = Members.of(value.items())
            if members.ids and all(members.names) and len(set(members.names)) == len(value):
                return GeneSets(None, held=members)
    raise ProtocolError(
        f'{name} must be the path of a file, such as "reactome.gmt", or a dict from the name of '
        f"each set to a list of its features; got {value!r:.60}."
    )


def _is_a_list(features: Any) -> bool:
    return isinstance(features, Collection) and not isinstance(features, str | bytes | Mapping)


def checked_set_sizes(name: str, value: Any) -> tuple[int, int]:
    if _is_a_list(value) and len(value) == 2:
        least, most = (check_integer(f"Each of {name}", size, 1) for size in value)
        if least <= most:
            return least, most
    raise ProtocolError(
        f"{name} must be the fewest and the most measured features of a set to test, such as "
        f"[10, 500]; got {value!r:.60}."
    )


def refuse_without_sets(**keys: Any) -> None:
    if given := [key for key, value in keys.items() if value is not None]:
        raise ProtocolError(f"{given[0]} goes with gene_sets. Name the sets, or remove {given[0]}.")


def sets_asked_for(gene_sets: Any, set_sizes: Any) -> tuple[GeneSets | None, tuple[int, int]]:
    """The two arguments of a function, checked."""
    if gene_sets is None:
        refuse_without_sets(set_sizes=set_sizes)
        return None, SET_SIZES
    sizes = SET_SIZES if set_sizes is None else checked_set_sizes("set_sizes", set_sizes)
    return as_gene_sets("gene_sets", gene_sets), sizes
