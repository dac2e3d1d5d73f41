"""Finding the samples that a study has already seen among those of a new stage."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from math import isclose
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Matrix, Stacked
from twostage.data.arrays.scan import Partial, scan
from twostage.data.ids import folded, match_ids
from twostage.data.samples import STAGE, Samples, stage_name
from twostage.data.terms import as_level, as_number, own_titles
from twostage.errors import DataError
from twostage.support.phrases import count, listing, number

#: Relative to the largest standard deviation of a feature: what saving with fewer digits does.
_SAME_VALUE = 1e-4
#: With fewer features than this, two samples may well agree in all of them.
TELLING_FEATURES = 10
_TELLING_SAMPLES = 4
_SCREENED_FEATURES = 2048

Fingerprint = tuple[int, ...]


def without_pilot(earlier: Samples, new: Samples) -> tuple[Samples | None, list[str]]:
    """The samples of `new` that no earlier stage has, if any; also notices.

    `earlier` is the pilot, or what `stack_stages` makes of all stages so far. Features are lined
    up. A sample that comes again must have the label and the annotations that it had.
    """
    notices: list[str] = []
    repeated: set[int] = set()
    stages = list(_stages(earlier))
    for stage, old in enumerate(stages):
        where = f"stage {stage + 1}" if stage else "the pilot"
        repeats, repairs = _repeats_by_id(old, new, where)
        # A few samples may recur by chance; less so alone, or together with another stage.
        if not repeats and (old.shape[0] >= _TELLING_SAMPLES or old.shape == new.shape or repeated):
            repeats = _repeats_by_value(old, new)
        _check_unchanged(old, new, repeats, where)
        notices += repairs
        if repeats:
            seen = f"{count(len(repeats), 'sample')} of {where}"
            seen = seen if stage else count(len(repeats), "pilot sample")
            subject = "The follow-up" if len(stages) == 1 else "This stage"
            notices.append(f"{subject} repeats {seen}, counted once.")
        repeated.update(repeats.values())
    rows = sorted(set(range(new.shape[0])) - repeated)
    return (new.take_rows(rows) if rows else None), notices


def earlier_stage_of(earlier: Samples, again: Samples) -> list[int | None]:
    """For each sample of a new pilot: the stage of an earlier plan that had it, if any did.

    Ids count even where the values have been normalised anew.
    """
    found: list[int | None] = [None] * again.shape[0]
    for stage, old in enumerate(_stages(earlier)):
        if old.ids and again.ids and not (old.ids_are_row_numbers or again.ids_are_row_numbers):
            rows = match_ids(old.ids, again.ids)[0]
        else:
            rows = _repeats_by_value(old, again) if old.shape[1] == again.shape[1] else {}
        for row in rows.values():
            found[row] = stage
    return found


def _stages(stacked: Samples) -> Iterator[Samples]:
    """Undo `stack_stages`, which puts the stage before each id where ids are lacking or shared."""
    numbers = np.array(stacked.annotations.get(STAGE, [0] * stacked.shape[0]))
    for stage in range(numbers.max() + 1):
        if not (numbers == stage).any():
            continue
        part, prefix = stacked.take_rows(np.flatnonzero(numbers == stage)), f"{stage_name(stage)} "
        if numbers.any() and all(name.startswith(prefix) for name in part.names()):
            ids = tuple(name.removeprefix(prefix) for name in part.names())
            unnamed = ids == tuple(attrs.evolve(part, ids=None).names())
            by_number = all(name.removeprefix("row ").isdecimal() for name in ids)
            part = attrs.evolve(part, ids=None if unnamed else ids, ids_are_row_numbers=by_number)
        yield part


def _check_unchanged(old: Samples, new: Samples, repeats: dict[int, int], where: str) -> None:
    titles = [title for title in own_titles(old) if title in new.annotations]
    outcomes = _outcomes(old), _outcomes(new)
    for row, again in repeats.items():
        name, before, now = old.sample_name(row), outcomes[0][row], outcomes[1][again]
        if before != now:
            raise DataError(
                f"Sample {name!r} was labelled {before!r} in {where} and is {now!r} now. "
                "Correct the label; if the earlier one was wrong, use amend."
            )
        for title in titles:
            before, now = old.annotations[title][row], new.annotations[title][again]
            if not same_annotation(before, now):
                raise DataError(
                    f"Sample {name!r} had {title!r} = {str(before)!r} in {where} and has "
                    f"{str(now)!r} now. Correct it; if the earlier value was wrong, use amend."
                )


def _outcomes(samples: Samples) -> Sequence[object]:
    response = samples.response
    return samples.required_labels() if response is None else [float(f"{v:.6g}") for v in response]


def same_annotation(before: Any, now: Any) -> bool:
    """A number may have been saved with fewer digits, but a whole one may be an id."""
    first, second = as_number(before), as_number(now)
    if first == second or folded(as_level(before)) == folded(as_level(now)):
        return True
    return not (first.is_integer() and second.is_integer()) and isclose(first, second, rel_tol=1e-5)


def _repeats_by_id(old: Samples, new: Samples, where: str) -> tuple[dict[int, int], list[str]]:
    if old.ids is None or new.ids is None:
        return {}, []
    pairs, notices = match_ids(old.ids, new.ids)
    if not pairs:
        return {}, []
    both = Stacked([old.values, new.values.rows(list(pairs.values()))])
    work = partial(_largest_changes, rows=list(pairs), old_rows=old.shape[0])
    *changes, spread = scan(both, work, combine=np.fmax, label="Comparing")[0]
    changed = {row: c for row, c in zip(pairs, changes, strict=True) if c > _SAME_VALUE * spread}
    if changed and not (old.ids_are_row_numbers or new.ids_are_row_numbers):
        kind = "pilot sample ids" if where == "the pilot" else f"sample ids of {where}"
        raise DataError(
            f"The new data have {kind} with different values: "
            f"{listing(old.ids[row] for row in changed)} (by up to "
            f"{number(max(changed.values()))}). "
            "If the data were re-normalised, plan again (--replan) from the re-normalised pilot, "
            "so that all stages are on one scale. If these are new samples, give them new ids."
        )
    return {row: again for row, again in pairs.items() if row not in changed}, notices


def _largest_changes(block: Floats, rows: list[int], old_rows: int) -> Partial:
    changes = np.fmax.reduce(np.abs(block[rows] - block[old_rows:]), axis=1)
    # A stage of one sample has no spread of its own.
    old = block[:old_rows] if old_rows > 1 else block[:1].T
    spread = np.nanstd(old[:, ~np.isnan(old).all(axis=0)], axis=0).max(initial=0)
    return np.append(changes, spread), None


def _repeats_by_value(stage: Samples, given: Samples) -> dict[int, int]:
    """Find a stage again where ids do not show it.

    Data drawn with replacement repeat rows by chance. So a stage counts as repeated only if each
    of its rows occurs exactly once, or if each group's rows recur in their order, or if the new
    samples are all different and hold most of it.
    """
    n, p = stage.shape
    telling = p >= TELLING_FEATURES
    if not telling and (n < _TELLING_SAMPLES or Counter(stage.labels) - Counter(given.labels)):
        return {}
    both = Stacked([stage.values, given.values])
    may_be_part = telling and given.shape[0] >= max(n / 2, _TELLING_SAMPLES)
    # Most stages repeat nothing, which the first features show without a pass.
    for width in sorted({min(p, _SCREENED_FEATURES), p}):
        prints = _fingerprints(both.columns(np.arange(width)))
        old, new = prints[:n], prints[n:]
        is_most = may_be_part and len(set(old) & set(new)) >= max(n / 2, _TELLING_SAMPLES)
        if not (set(old) <= set(new) or is_most):
            return {}
    if len(set(old)) == len(old) and len(set(new)) == len(new):
        position = {fingerprint: row for row, fingerprint in enumerate(new)}
        return {row: position[f] for row, f in enumerate(old) if f in position}
    pairs: dict[int, int] = {}
    for group in set(stage.required_labels()):
        mine, theirs = (
            [row for row, label in enumerate(samples.required_labels()) if label == group]
            for samples in (stage, given)
        )
        start = _find_run([old[row] for row in mine], [new[row] for row in theirs])
        if start is None:
            return {}
        pairs.update(zip(mine, theirs[start:], strict=False))
    return pairs


def _find_run(run: Sequence[Fingerprint], within: Sequence[Fingerprint]) -> int | None:
    starts = (i for i, value in enumerate(within) if value == run[0])
    return next((i for i in starts if within[i : i + len(run)] == run), None)


def _fingerprints(values: Matrix) -> list[Fingerprint]:
    """Equal for rows that are equal but for rounding, which a sample's total does not escape."""
    *sums, squares = projections(values)
    classes = np.empty((len(sums), values.shape[0]), dtype=int)
    for numbers, projection in zip(classes, sums, strict=True):
        order = np.argsort(projection)
        with np.errstate(invalid="ignore"):
            same = np.diff(projection[order]) <= 1e-13 * np.sqrt(squares[order][1:])
        numbers[order] = np.r_[0, np.cumsum(~(same & np.isfinite(squares[order][1:])))]
    return [tuple(column) for column in classes.T.tolist()]


def projections(values: Matrix) -> Floats:
    """A column per sample: its sums under three fixed random weightings, and its squared length."""
    weights = np.random.default_rng(0).standard_normal((3, values.shape[1]))
    return np.asarray(scan(values, _project, weights, label="Comparing")[0])


def _project(block: Floats, weights: Floats) -> Partial:
    block = np.where(np.isnan(block), 0, block)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.vstack([weights @ block.T, np.einsum("ij,ij->i", block, block)]), None
