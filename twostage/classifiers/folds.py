"""Scoring samples by a rule that has not seen them, nor their pair or subject, nor their batch."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design
from twostage.estimators.gram import Gram
from twostage.estimators.summary import Summary

#: Samples, in the design's order, × groups: the scores with each sample left out in turn.
LeaveOneOut = Callable[[Summary], Floats]
#: Each fold is some rows of the design, and is scored by the rule fitted to all other rows. Folds
#: may overlap. The scores of all folds are stacked in order.
LeaveOut = Callable[[Summary, Sequence[Indices]], Floats]

#: Per group, for a variance.
_LEAST_TO_TRAIN = 2
#: Each fold is a fit. Past the first number of pairs or batches, they are dealt into the second
#: number of folds, and the rule is still trained on 95% of the samples.
MOST_FOLDS, LARGE_FOLDS = 100, 20
#: The same limit for single samples, where a rule has no closed form for leaving one out.
MOST_LEFT_OUT_SINGLY = 200
#: Rules trained on a few samples differ widely, so then the batches are mixed in several ways.
_FEW, _MIXTURES = 30, 9


@attrs.frozen(eq=False)
class Across:
    """The scores of samples whose whole batch was left out."""

    #: A batch is not scored if the others hold too few of some group to train on.
    rows: Indices
    scores: Floats
    #: Mixtures × rows × groups: the same samples, in folds of the same sizes that mix the batches.
    #: A batch is often half the data, and these show what the smaller training set alone costs.
    mixed_scores: Floats
    #: Per row: the smallest group that its rule was trained on.
    trained_on: Indices


@attrs.frozen(eq=False)
class HeldOut:
    #: Of every sample, left out alone or with its pair.
    scores: Floats
    #: None without batches, or where none can be left out.
    across: Across | None = None


def hold_out(
    summary: Summary, leave_one_out: LeaveOneOut, leave_out: LeaveOut, *, across: bool = True
) -> HeldOut:
    """All the held-out scores that the design calls for. `leave_out` is called once at most."""
    design = summary.design
    pairs = [] if design.units is None else [_folds(design.units.codes)]
    batches = _batch_partitions(summary) if across else []
    scored = _score(summary, leave_out, pairs + batches)
    scores = scored.pop(0) if pairs else leave_one_out(summary)
    return HeldOut(scores, _across(design, batches, scored))


def across_batches(summary: Summary, leave_out: LeaveOut) -> Across | None:
    """That part of `hold_out` alone."""
    batches = _batch_partitions(summary)
    return _across(summary.design, batches, _score(summary, leave_out, batches))


def single_samples(summary: Summary, leave_out: LeaveOut) -> Floats:
    """Leave-one-out by refitting."""
    folds = _single_folds(summary)
    return in_row_order(folds, leave_out(summary, folds))


def own_folds(summary: Summary) -> list[Indices]:
    """The folds behind `HeldOut.scores`, for a rule that is fitted anew to each."""
    units = summary.design.units
    return _single_folds(summary) if units is None else _folds(units.codes)


def _single_folds(summary: Summary) -> list[Indices]:
    """Each sample; or, of many samples, folds that take evenly from every group."""
    if (n := len(summary.design.membership)) > MOST_LEFT_OUT_SINGLY:
        return stratified_folds(summary, LARGE_FOLDS)
    return list(np.arange(n)[:, None])


def stratified_folds(summary: Summary, most: int) -> list[Indices]:
    """Samples are dealt in the order of their lengths, so the order of the rows does not matter."""
    own = summary.design.membership
    codes = np.argsort(np.lexsort((np.diagonal(summary.gram.residual), own))) % most
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _batch_partitions(summary: Summary) -> list[list[Indices]]:
    """The batches' folds, and then each mixture's; or nothing."""
    if not (batches := _batch_folds(summary.design)):
        return []
    return [batches, *_mixtures(summary.design, batches, np.diagonal(summary.gram.residual))]


def _score(summary: Summary, leave_out: LeaveOut, partitions: list[list[Indices]]) -> list[Floats]:
    if not partitions:
        return []
    stacked = leave_out(summary, [fold for folds in partitions for fold in folds])
    parts = np.split(stacked, np.cumsum([sum(map(len, folds)) for folds in partitions])[:-1])
    return list(map(in_row_order, partitions, parts))


def _across(design: Design, partitions: list[list[Indices]], scored: list[Floats]) -> Across | None:
    if not partitions:
        return None
    folds = partitions[0]
    rows = np.concatenate(folds)
    trained_on = np.repeat([_least_left(design, fold) for fold in folds], list(map(len, folds)))
    return Across(np.sort(rows), scored[0], np.array(scored[1:]), trained_on[np.argsort(rows)])


def _least_left(design: Design, fold: Indices) -> int:
    taken = np.bincount(design.membership[fold], minlength=len(design.groups))
    return int((design.sizes - taken).min())


def in_row_order(folds: Sequence[Indices], scores: Floats) -> Floats:
    return scores[np.argsort(np.concatenate(folds))]


def _folds(codes: Indices) -> list[Indices]:
    codes = codes if codes.max() < MOST_FOLDS else codes % LARGE_FOLDS
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _batch_folds(design: Design) -> list[Indices]:
    if design.batches is None:
        return []
    folds = _folds(design.batches.codes)
    if design.units is not None:
        # A pair that spans two batches would be trained on; its other half goes out too.
        whole = [np.isin(design.units.codes, design.units.codes[rows]) for rows in folds]
        first = np.argmax(whole, axis=0)
        folds = [np.flatnonzero(first == fold) for fold in np.unique(first)]
    return [rows for rows in folds if _least_left(design, rows) >= _LEAST_TO_TRAIN]


def _mixtures(design: Design, batches: Sequence[Indices], norms: Floats) -> list[list[Indices]]:
    """Deal each group's samples into folds of the same sizes, evenly from every batch.

    Samples are dealt in the order of their lengths, so the order of the rows does not matter.
    """
    fold_of = np.full(len(norms), -1)
    for fold, rows in enumerate(batches):
        fold_of[rows] = fold
    if design.pairs is not None:
        # The same order in every group keeps pairs together.
        norms = np.bincount(design.pairs.codes, norms).astype(float)[design.pairs.codes]
    least = len(norms) - max(map(len, batches))
    turns = _MIXTURES if least < _FEW * len(design.groups) and len(batches) <= 4 else 1
    mixed = np.tile(fold_of, (turns, 1))
    for g in range(len(design.groups)):
        rows = np.flatnonzero((design.membership == g) & (fold_of >= 0))
        rows = rows[np.lexsort((norms[rows], fold_of[rows]))]
        folds = fold_of[rows]
        place = np.arange(len(rows)) - np.searchsorted(folds, folds) + 0.5
        dealt = folds[np.argsort(place / np.bincount(folds)[folds], kind="stable")]
        mixed[:, rows] = [np.roll(dealt, turn) for turn in range(turns)]
    return [[np.flatnonzero(codes == fold) for fold in range(len(batches))] for codes in mixed]


@attrs.frozen(eq=False)
class Split:
    """The products of a training set, and of other samples with it, in the terms of `Gram`."""

    gram: Gram
    #: With x a held-out sample minus the average of the training means: x·r_i, x·m_g and x·x.
    with_residuals: Floats
    with_means: Floats
    norms: Floats


def split(gram: Gram, fold: Indices, pooled: Floats) -> Split:
    """Take the rows `fold` out of `gram`, whose `pooled()` products are given."""
    kept = np.delete(np.arange(len(pooled)), fold)
    own, k = gram.membership[kept], len(gram.sizes)
    sizes = np.bincount(own, minlength=k)
    averaging = np.eye(k)[own] / sizes
    contrasts = averaging - averaging.mean(axis=1, keepdims=True)
    # Residuals come from residuals, which keeps their digits however far apart the groups lie.
    residual = gram.residual[np.ix_(kept, kept)]
    residual -= (residual @ averaging)[:, own]
    residual -= (averaging.T @ residual)[own]
    to_kept = pooled[:, kept]
    to_means = to_kept @ averaging
    to_center = to_means.mean(axis=1)
    cross = to_means[kept] - to_center[kept, None]
    between = contrasts.T @ cross
    cross -= (averaging.T @ cross)[own]
    products = to_kept[fold] - to_center[kept]
    center_norm = (to_center[kept] @ averaging).mean()
    return Split(
        Gram(residual, cross, between, tuple(sizes.tolist()), gram.n_features),
        products - (products @ averaging)[:, own],
        products @ contrasts,
        np.diagonal(pooled)[fold] - 2 * to_center[fold] + center_norm,
    )


@attrs.frozen
class FromProducts:
    """A `LeaveOut` for a rule that needs only inner products, and so no pass over the data."""

    scores: Callable[[Split], Floats]

    def __call__(self, summary: Summary, folds: Sequence[Indices]) -> Floats:
        gram, pooled = summary.gram, summary.gram.pooled()
        return np.concatenate([self.scores(split(gram, fold, pooled)) for fold in folds])
