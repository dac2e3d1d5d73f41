"""Recognising a sample by its values, where its id is missing, changed or in doubt."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Matrix, Stacked
from twostage.data.arrays.scan import Partial, scan
from twostage.data.samples import Samples

#: Relative to the largest standard deviation of a feature: what saving with fewer digits does.
_SAME_VALUE = 1e-4
#: The same for a fingerprint, relative to the spread between the samples' fingerprints.
_SAME_SUM = 5e-3
#: With fewer features than this, two samples may well agree in all of them.
TELLING_FEATURES = 10
_TELLING_SAMPLES = 4
_LEAST_FEATURES = 3
_SCREENED_FEATURES = 2048

#: Equal for samples with equal values.
_Class = tuple[int, ...]


@attrs.frozen
class Fingerprint:
    """Three weighted sums of a sample's values: enough to recognise it once they are gone."""

    sums: tuple[float, ...]
    #: How far the sums of the same values, saved with fewer digits, may lie from these.
    tolerance: float

    def stricter(self) -> "Fingerprint":
        """For few features, whose sums may come close by chance."""
        return attrs.evolve(self, tolerance=self.tolerance * _SAME_VALUE / _SAME_SUM)

    def rows_in(self, sums: Floats) -> list[int]:
        """The rows of `weighted_sums` that are this sample's."""
        same = np.isclose(sums, self.sums, 1e-12, self.tolerance).all(axis=1)
        return np.flatnonzero(same).tolist()


def weighted_sums(samples: Samples) -> Floats:
    return _projections(samples.values)[:-1].T


def fingerprints(stage: Samples, rows: Sequence[int], pilot: Samples) -> Iterator[Fingerprint]:
    """Of these rows. A later stage may be too small to show the spread, so the pilot helps."""
    sums = weighted_sums(stage)
    tolerance = _SAME_SUM * min(
        map(_spread, [sums] if stage is pilot else [sums, weighted_sums(pilot)])
    )
    return (Fingerprint(tuple(sums[row].tolist()), tolerance) for row in rows)


def rows_with(marks: Sequence[Fingerprint], given: Samples) -> dict[int, int]:
    """By row of `given`: the position of a fingerprint that it has.

    Too few features, or values that several samples share, identify nobody.
    """
    if given.shape[1] < _LEAST_FEATURES:
        return {}
    sums, times = weighted_sums(given), Counter(mark.sums for mark in marks)
    is_telling = given.shape[1] >= TELLING_FEATURES
    if not is_telling and len(times) < len(marks):
        return {}
    return {
        row: position
        for position, mark in enumerate(marks)
        for row in (mark if is_telling else mark.stricter()).rows_in(sums)
    }


def _spread(sums: Floats) -> float:
    """Robust, since the samples that get excluded are often far out."""
    return float(np.median(np.abs(sums - np.median(sums, axis=0))))


def changed_rows(stage: Samples, given: Samples, pairs: Mapping[int, int]) -> dict[int, float]:
    """Of `pairs` of a row of `stage` and a row of `given`: those that differ, and by how much."""
    both = Stacked([stage.values, given.values.rows(list(pairs.values()))])
    work = partial(_largest_changes, rows=list(pairs), old_rows=stage.shape[0])
    *changes, spread = scan(both, work, combine=np.fmax, label="Comparing")[0]
    return {row: c for row, c in zip(pairs, changes, strict=True) if c > _SAME_VALUE * spread}


def _largest_changes(block: Floats, rows: list[int], old_rows: int) -> Partial:
    changes = np.fmax.reduce(np.abs(block[rows] - block[old_rows:]), axis=1)
    # A stage of one sample has no spread of its own.
    old = block[:old_rows] if old_rows > 1 else block[:1].T
    spread = np.nanstd(old[:, ~np.isnan(old).all(axis=0)], axis=0).max(initial=0)
    return np.append(changes, spread), None


def repeated_rows(stage: Samples, given: Samples, *, with_others: bool) -> dict[int, int]:
    """Find a stage again where ids do not show it: by row of `stage`, the row of `given`.

    Data drawn with replacement repeat rows by chance. So a stage counts as repeated only if each
    of its rows occurs exactly once, or if each group's rows recur in their order, or if the new
    samples are all different and hold most of it. A very small stage counts only if it is all of
    `given`, or comes `with_others` that were recognised.
    """
    n, p = stage.shape
    if n < _TELLING_SAMPLES and stage.shape != given.shape and not with_others:
        return {}
    telling = p >= TELLING_FEATURES
    if not telling and (n < _TELLING_SAMPLES or Counter(stage.labels) - Counter(given.labels)):
        return {}
    both = Stacked([stage.values, given.values])
    may_be_part = telling and given.shape[0] >= max(n / 2, _TELLING_SAMPLES)
    # Most stages repeat nothing, which the first features show without a pass.
    for width in sorted({min(p, _SCREENED_FEATURES), p}):
        prints = _classes(both.columns(np.arange(width)))
        old, new = prints[:n], prints[n:]
        is_most = may_be_part and len(set(old) & set(new)) >= max(n / 2, _TELLING_SAMPLES)
        if not (set(old) <= set(new) or is_most):
            return {}
    if len(set(old)) == len(old) and len(set(new)) == len(new):
        position = {kind: row for row, kind in enumerate(new)}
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


def _find_run(run: Sequence[_Class], within: Sequence[_Class]) -> int | None:
    starts = (i for i, value in enumerate(within) if value == run[0])
    return next((i for i in starts if within[i : i + len(run)] == run), None)


def _classes(values: Matrix) -> list[_Class]:
    """Equal for rows that are equal but for rounding, which a sample's total does not escape."""
    *sums, squares = _projections(values)
    classes = np.empty((len(sums), values.shape[0]), dtype=int)
    for numbers, projection in zip(classes, sums, strict=True):
        order = np.argsort(projection)
        with np.errstate(invalid="ignore"):
            same = np.diff(projection[order]) <= 1e-13 * np.sqrt(squares[order][1:])
        numbers[order] = np.r_[0, np.cumsum(~(same & np.isfinite(squares[order][1:])))]
    return [tuple(column) for column in classes.T.tolist()]


def _projections(values: Matrix) -> Floats:
    """A column per sample: its sums under three fixed random weightings, and its squared length."""
    weights = np.random.default_rng(0).standard_normal((3, values.shape[1]))
    return np.asarray(scan(values, _project, weights, label="Comparing")[0])


def _project(block: Floats, weights: Floats) -> Partial:
    block = np.where(np.isnan(block), 0, block)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.vstack([weights @ block.T, np.einsum("ij,ij->i", block, block)]), None
