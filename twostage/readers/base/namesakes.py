"""Telling the gene ESR1 or AGE from a copy of the sample sheet's column of that name."""

from collections.abc import Sequence

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.readers.base.numerals import is_missing, is_number, numeric_value


def are_codes(numbers: Floats) -> bool:
    """A few whole numbers, as stand for groups."""
    levels = np.unique(numbers)
    return len(levels) <= max(2, len(numbers) / 4) and not (levels % 1).any()


def may_repeat(values: Floats, cells: Sequence[str]) -> bool:
    """Whether the data's values could say what a column of annotations says, in any order."""
    numbers, levels = values[np.isfinite(values)], {c for c in cells if not is_missing(c)}
    if not len(numbers):
        return True
    is_whole, distinct = not (numbers % 1).any(), len(np.unique(numbers))
    if is_whole and distinct <= len(levels) and np.abs(numbers).max() <= len(levels):
        return True
    listed = np.array([numeric_value(cell) for cell in cells if is_number(cell)])
    if not len(listed) or (are_codes(listed) and not is_whole):
        return False
    # One of the two may have been rounded.
    within = (numbers >= np.floor(listed.min())) & (numbers <= np.ceil(listed.max()))
    return bool(2 * within.sum() >= len(numbers))
