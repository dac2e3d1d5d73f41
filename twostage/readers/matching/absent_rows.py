"""Long tables and per-sample files may list only what was detected. The rest is 0 or missing."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.ids import match_feature_ids
from twostage.readers.base.grid import Axis
from twostage.readers.base.options import Options
from twostage.readers.matching.stacking import Part
from twostage.support.phrases import count, listing

#: Whole numbers of which none is below this are rounded intensities, not reads.
_SMALL_COUNT = 1000
#: A longer list that shares no feature with the others has ids of another kind.
_MOST_UNSHARED = 20


def completed(parts: list[Part], options: Options) -> list[Part]:
    """The parts with a value for each of their own cells, and for the features they lack."""
    lists = [part for part in parts if part.is_one_sample or part.grid.absent is not None]
    if not any(len(part) and part.features.names for part in lists):
        return parts
    has_zeros, is_zero = _zeros(lists, options)
    reading = parts[0].grid.reading | {"absent_is_zero": is_zero}
    parts = [_changed(parts[0], reading=reading), *parts[1:]]
    can_grow = len(lists) == len(parts) and (is_zero or options.values is not None)
    features, places = _union(parts, options) if can_grow else ([], [])
    filler, n_absent, filled = 0.0 if is_zero else np.nan, 0, []
    for i, part in enumerate(parts):
        if (absent := _absent(part)) is not None and absent.any():
            n_absent += int(absent.sum())
            part = _changed(part, values=np.where(part.grid.absent, filler, part.grid.values))
        if features:
            n_absent += len(part) * (len(features) - len(places[i]))
            part = _widened(part, features, places[i], filler)
        filled.append(part)
    if not n_absent:
        return filled
    grid = filled[0].grid
    where = grid.name if len(parts) == 1 else "their files"
    pairs = f"{count(n_absent, 'sample-feature pair')} with no row in {where}"
    notice = f"Read {pairs} as {'0' if is_zero else 'missing'}."
    if is_zero and options.values is None:
        notice += (
            " The values look like counts; if they are not, declare their kind with the key "
            "values (--values)."
        )
    warnings = grid.warnings
    partial = [parts[i].grid.name for i, own in enumerate(places) if len(own) < len(features)]
    if is_zero and has_zeros and partial:
        warnings += (
            f"Some features have no row in {listing(partial, most=3)} and were read as 0, "
            "although the data list other zeros explicitly. Check that these files are complete, "
            "and use the same feature ids as the other files.",
        )
    filled[0] = _changed(filled[0], notices=(*grid.notices, notice), warnings=warnings)
    return filled


def _changed(part: Part, **changes: Any) -> Part:
    return attrs.evolve(part, grid=attrs.evolve(part.grid, **changes))


def _absent(part: Part) -> Floats | None:
    """1 where a long table has no row, with the samples in rows."""
    if part.grid.absent is None:
        return None
    return _changed(part, values=part.grid.absent).values().to_numpy()


def _zeros(lists: Sequence[Part], options: Options) -> tuple[bool, bool]:
    """Whether the files list zeros, and whether what they do not list is 0."""
    lowest, are_whole = np.inf, True
    for part in lists:
        values = part.values().to_numpy()
        lowest = np.fmin.reduce(values, axis=None, initial=lowest)
        are_whole = are_whole and not (np.floor(values) < values).any()
    usual = options.remembered if options.known_features else {}
    if options.values is not None:
        is_zero = options.values == "counts"
    elif "value_column" in usual or "absent_is_zero" in usual:
        # The stages must agree, whatever this one looks like.
        is_zero = usual.get("absent_is_zero", False)
    else:
        is_zero = are_whole and 0 < lowest < _SMALL_COUNT
    return bool(lowest == 0), bool(is_zero)


def _union(parts: Sequence[Part], options: Options) -> tuple[list[str], list[list[int]]]:
    """The features of all files and of the study, and where each file's stand among them.

    Nothing if no file lacks one, or if the ids leave doubt. Stacking then refuses what is amiss.
    """
    known = [name for name in options.known_features if name not in options.drop]
    first = parts[0].features.ids
    if all(part.features.ids == first for part in parts) and set(first or ()).issuperset(known):
        return [], []
    place = {name: j for j, name in enumerate(known)}
    if len(place) < len(known):
        return [], []
    places = []
    for part in parts:
        ids = part.features.ids
        if ids is None or part.features.are_row_numbers or len(set(ids)) < len(ids):
            return [], []
        own = {i: place[name] for i, name in enumerate(ids) if name in place}
        if place and len(own) < min(len(ids), len(place)):
            own = match_feature_ids(ids, list(place))[0]
            if not own and len(ids) > _MOST_UNSHARED:
                return [], []
        places.append(
            [own[i] if i in own else place.setdefault(n, len(place)) for i, n in enumerate(ids)]
        )
    listed = {j for own in places for j in own}
    n_known = sum(j < len(known) for j in listed)
    # A stage that has little of the study's, and much else, is not of this study.
    is_foreign = 2 * n_known < min(len(known), len(listed) / 2)
    if is_foreign or (len(parts) == 1 and n_known == len(known)):
        return [], []
    return ([], []) if all(len(own) == len(place) for own in places) else (list(place), places)


def _widened(part: Part, features: list[str], places: list[int], filler: float) -> Part:
    part.grid.refuse_faults()
    values = np.full((len(part), len(features)), filler)
    values[:, places] = part.values().to_numpy()

    def spread(cells: list[str]) -> list[str]:
        column = np.full(len(features), "", dtype=object)
        column[places] = cells
        return list(column)

    annotations = {title: spread(cells) for title, cells in part.features.annotations.items()}
    samples = attrs.evolve(part.samples, positions=None)
    own = Axis(features, annotations, part.features.title)
    if part.direction == "rows":
        return _changed(part, values=values, rows=samples, columns=own, faults=None, absent=None)
    return _changed(part, values=values.T, rows=own, columns=samples, faults=None, absent=None)
