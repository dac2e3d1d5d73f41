"""Matching ids between files."""

from collections.abc import Sequence

import numpy as np

from twostage.errors import DataError
from twostage.matrix import Indices
from twostage.phrases import count, listing


def match_ids(wanted: Sequence[str], offered: Sequence[str]) -> tuple[dict[int, int], list[str]]:
    """Pair positions in `wanted` with positions in `offered`; also return notices of repairs."""
    position = {name: i for i, name in enumerate(offered)}
    return {i: position[name] for i, name in enumerate(wanted) if name in position}, []


def match_features(
    reference: Sequence[str], offered: Sequence[str], needed: Indices | None = None
) -> tuple[Indices, list[str]]:
    """The column of `offered` for each needed column of `reference` (all by default); notices."""
    columns = np.arange(len(reference)) if needed is None else needed
    if tuple(reference) == tuple(offered):
        return columns, []
    pairs, notices = match_ids(reference, offered)
    missing = [reference[i] for i in columns if i not in pairs]
    if missing:
        raise DataError(f"The data lack {count(len(missing), 'feature')}: {listing(missing)}.")
    return np.array([pairs[i] for i in columns], dtype=np.intp), notices
