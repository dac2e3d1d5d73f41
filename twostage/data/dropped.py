"""Samples that a study has dropped: their numbers, and knowing them when they come again."""

from collections.abc import Collection, Sequence
from itertools import count, islice

import attrs
import numpy as np

from twostage.data.already_seen import projections
from twostage.data.samples import PART, Samples
from twostage.errors import DataError
from twostage.support.phrases import listing

#: Relative to a sample's length: what saving with fewer digits does.
_SAME_SUM = 1e-5


@attrs.frozen
class Dropped:
    """What is kept of a dropped sample, to put it back where it was."""

    name: str
    number: int
    stage: int
    part: str
    #: Its `projections`.
    sums: tuple[float, ...]


def row_numbers(stages: Sequence[Samples], gone: Sequence[Dropped]) -> list[list[int]]:
    """By stage and row: from 0 through all stages, and the same whatever has been dropped."""
    taken = {sample.number for sample in gone}
    free = (number for number in count() if number not in taken)
    return [list(islice(free, part.shape[0])) for part in stages]


def as_dropped(part: Samples, stage: int, row: int, number: int) -> Dropped:
    sums = projections(part.values.rows([row]))[:, 0]
    own = part.annotations[PART][row] if PART in part.annotations else ""
    return Dropped(part.sample_name(row), number, stage, own, tuple(sums.tolist()))


def recurring(gone: Sequence[Dropped], samples: Samples) -> dict[int, Dropped]:
    """By row: the dropped sample that has its values. Another id makes it another sample."""
    if not gone:
        return {}
    found, is_named = {}, samples.ids is not None and not samples.ids_are_row_numbers
    for row, sums in enumerate(projections(samples.values).T):
        for old in gone:
            is_same = np.allclose(sums[:-1], old.sums[:-1], 0, _SAME_SUM * np.sqrt(sums[-1]))
            if is_same and (not is_named or old.name == samples.sample_name(row)):
                found[row] = old
    return found


def without_dropped(given: Samples, dropped: Collection[str]) -> Samples:
    """A file of all the samples still holds those that the study left out."""
    again = [name for name in dropped if name in (given.ids or ())]
    if not again:
        return given
    text = (
        f"Left out {listing(again)}, which the study dropped before. A sample that was measured "
        "again needs a new id."
    )
    rows = [row for row, name in enumerate(given.names()) if name not in again]
    if not rows:
        raise DataError(text)
    return attrs.evolve(given.take_rows(rows), warnings=(*given.warnings, text))
