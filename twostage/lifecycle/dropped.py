"""Samples that a study has dropped: their numbers, and knowing them when they come again."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count, islice

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import PART, Samples, stage_name
from twostage.errors import DataError
from twostage.lifecycle.already_seen import TELLING_FEATURES, projections
from twostage.support.phrases import listing

#: Of the spread between samples: what saving with fewer digits does.
_SAME_SUM = 5e-3


@attrs.frozen
class Dropped:
    """What is kept of a dropped sample, to know it again and put it back where it was."""

    name: str
    number: int
    stage: int
    part: str
    #: Its `projections`, and how far those of the same values may lie.
    sums: tuple[float, ...]
    tolerance: float


def has_no_ids(part: Samples) -> bool:
    return part.ids is None or (part.ids_are_row_numbers and part.ids[0].startswith("row "))


def name_in_study(part: Samples, stage: int, row: int) -> str:
    """Its id, or else such as 'pilot row 3'."""
    name = part.sample_name(row)
    return f"{stage_name(stage)} {name}" if has_no_ids(part) else name


def row_numbers(stages: Sequence[Samples], gone: Sequence[Dropped]) -> list[list[int]]:
    """By stage and row: from 0 through all stages, and the same whatever has been dropped."""
    taken = {sample.number for sample in gone}
    free = (number for number in count() if number not in taken)
    return [list(islice(free, part.shape[0])) for part in stages]


def with_rows_named(stages: Sequence[Samples], gone: Sequence[Dropped]) -> list[Samples]:
    """So that a sample without an id is still 'row 10' once an earlier row has gone."""
    found, start = [], 0
    for stage, (part, numbers) in enumerate(zip(stages, row_numbers(stages, gone), strict=True)):
        names = tuple(f"row {number - start}" for number in numbers)
        if has_no_ids(part) and names != tuple(part.names()):
            part = attrs.evolve(part, ids=names, ids_are_row_numbers=True)
        found.append(part)
        start += len(numbers) + sum(old.stage == stage for old in gone)
    return found


def _spread(sums: Floats) -> float:
    """Robust, since the samples that get dropped are often far out."""
    return float(np.median(np.abs(sums - np.median(sums, axis=1, keepdims=True))))


def as_dropped(stages: Sequence[Samples], stage: int, rows: Mapping[int, int]) -> Iterator[Dropped]:
    """`rows` gives each one's number."""
    part = stages[stage]
    sums, batches = projections(part.values)[:-1], part.annotations.get(PART)
    # A later stage may be too small to show the spread.
    of_pilot = projections(stages[0].values)[:-1] if stage else sums
    tolerance = _SAME_SUM * min(_spread(sums), _spread(of_pilot))
    for row, number in rows.items():
        name, batch = name_in_study(part, stage, row), batches[row] if batches else ""
        yield Dropped(name, number, stage, batch, tuple(sums[:, row].tolist()), tolerance)


def recurring(gone: Sequence[Dropped], samples: Samples) -> dict[int, Dropped]:
    """By row: the dropped sample that has its values. Another id makes it another sample."""
    is_named = samples.ids is not None and not samples.ids_are_row_numbers
    if not is_named and samples.shape[1] < TELLING_FEATURES:
        return {}
    return {
        row: old
        for row, sums in enumerate(projections(samples.values)[:-1].T)
        for old in gone
        if np.allclose(sums, old.sums, 1e-12, old.tolerance)
        and (not is_named or old.name == samples.sample_name(row))
    }


def without_dropped(
    given: Samples, ids: Collection[str], known: Mapping[int, Dropped], remedy: str
) -> Samples:
    """A file of all the samples still holds dropped ones: these `ids`, and the rows `known`."""
    again = {row: old.name for row, old in known.items()}
    again |= {row: name for row, name in enumerate(given.ids or ()) if name in ids}
    again = {row: name for row, name in again.items() if name not in given.reading.get("keep", ())}
    if not again:
        return given
    text = f"Left out {listing(again.values())}, which the study dropped. {remedy}"
    if len(again) == given.shape[0]:
        raise DataError(text)
    kept = given.take_rows([row for row in range(given.shape[0]) if row not in again])
    return attrs.evolve(kept, warnings=(*given.warnings, text))
