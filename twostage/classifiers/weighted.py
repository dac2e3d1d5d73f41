"""The spike-adjusted rule on the features that differ most, each weighed by its rank.

The weights have seen the labels, so every fold learns them anew. Learned once, they make shuffled
labels look easy to tell apart.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from twostage.classifiers.classifier import Scorer
from twostage.classifiers.folds import Split, single_samples
from twostage.classifiers.spike_adjusted import (
    fit_spike_adjusted,
    held_out_spike_adjusted,
    shrinking_metric,
)
from twostage.data.arrays.matrix import ArrayMatrix, Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.samples import Samples
from twostage.estimators.gram import Gram
from twostage.estimators.summary import Summary, summarize

MOST_FEATURES = 1000
#: Of those that tie for the last place, which bounds the memory.
_MOST_TIED = 2000
#: Added to each rank, so that the first feature does not decide alone.
_RANK_OFFSET = 5
#: A pass over the data serves as many folds as have this many features between them, or else the
#: second number. So the heap grows with the features, and not with the samples too.
_CELLS_PER_PASS, _LEAST_FOLDS_PER_PASS = 1 << 19, 8
#: Of a feature's sum of squares. What rounding leaves of one that a fold made up is really zero.
_ROUNDING = 1e-12
#: Of a statistic that is ranked, so that rounding breaks no tie.
_DIGITS = 9


@attrs.frozen(eq=False)
class Weights:
    """The features kept, and what each is multiplied by."""

    columns: Indices
    factors: Floats
    #: How many features vary, and so could have been kept.
    among: int


def _spreads_block(block: Floats, *, order: Indices, own: Indices, folds: list[Indices]) -> Partial:
    """Folds × 3 × features, without each fold: the spread of the means, within groups, overall."""
    members = np.eye(own.max() + 1)[:, own]
    sizes = members.sum(axis=1, keepdims=True)
    # Taking off the first sample first leaves a constant feature exactly zero.
    residuals = block[order] - block[0]
    least = _ROUNDING * np.einsum("ij,ij->j", residuals, residuals)
    means = members @ residuals / sizes
    residuals -= means[own]
    squares = np.einsum("ij,ij->j", residuals, residuals)
    found = np.empty((len(folds), 3, block.shape[1]))
    for spreads, rows in zip(found, folds, strict=True):
        out, n = residuals[rows], sizes[:, 0] - members[:, rows].sum(axis=1)
        moved = (members[:, rows] / n[:, None]) @ out
        within = squares - np.einsum("ij,ij->j", out, out) - n @ moved**2
        left = means - moved
        total = within + n @ (left - n @ left / n.sum()) ** 2
        spreads[0] = left.var(axis=0)
        spreads[1] = np.where(within > least, within, 0) / (n.sum() - len(n))
        spreads[2] = np.where(total > least, total, 0) / (n.sum() - 1)
    return None, np.sqrt(found, out=found)


def _steadied(spreads: Floats) -> Floats:
    """Plus their median, so that a feature which is quiet by chance does not stand out."""
    varying = spreads[spreads > 0]
    return spreads + (np.median(varying, overwrite_input=True) if len(varying) else 1.0)


def _weights(apart: Floats, within: Floats, overall: Floats) -> Weights:
    """Features that tie share their ranks and their fate, so that their order does not matter."""
    merit = np.where(overall > 0, np.round(apart / _steadied(within), _DIGITS), -1)
    last = max(len(merit) - MOST_FEATURES, 0)
    cut = min(max(np.partition(merit, last)[last], 0), merit.max())
    columns = np.r_[np.flatnonzero(merit > cut), np.flatnonzero(merit == cut)[:_MOST_TIED]]
    _, place, ties = np.unique(-merit[columns], return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[place]
    factors = 1 / (_steadied(overall)[columns] * np.sqrt(ranks + _RANK_OFFSET))
    return Weights(columns, factors, int(np.count_nonzero(overall)))


def _weighted_values(
    summary: Summary, folds: Sequence[Indices]
) -> Iterator[tuple[Weights, Floats]]:
    """For each fold: what the other rows teach, and all the design's rows weighed by it."""
    values, design = summary.samples.values, summary.design
    step = max(_CELLS_PER_PASS // summary.n_features, _LEAST_FOLDS_PER_PASS)
    for start in range(0, len(folds), step):
        some = list(folds[start : start + step])
        work = partial(_spreads_block, order=design.order, own=design.membership, folds=some)
        learned = [_weights(*spreads) for spreads in scan(values, work, label="Weighing")[1]]
        used = np.unique(np.concatenate([weights.columns for weights in learned]))
        by_feature = values.columns(used).to_numpy().T.take(design.order, axis=1)
        for weights in learned:
            kept = by_feature[np.searchsorted(used, weights.columns)]
            kept *= weights.factors[:, None]
            yield weights, kept.T


def _selection_noise(gram: Gram, means: Floats, variances: Floats, among: int) -> Floats:
    """Per group: the noise that selection adds to the squared distance from its mean.

    A feature that ranks high by chance owes that most to the smallest group's noise. Left in, this
    gives nearly every sample to the largest group. Each feature counts by its false discovery rate.
    """
    from scipy.special import fdtrc

    n, metric = np.array(gram.sizes), shrinking_metric(gram)
    df = len(n) - 1, n.sum() - len(n)
    form = (np.diag(n) - np.outer(n, n) / n.sum()) / df[0]
    squares = np.einsum("gj,gj->j", form @ means, means)
    pvalues = fdtrc(*df, np.round(np.maximum(squares, 0) / np.maximum(variances, 1e-200), _DIGITS))
    is_chance = np.minimum(among * pvalues / np.searchsorted(np.sort(pvalues), pvalues, "right"), 1)
    excess = max(np.vdot(form, metric.between) - metric.spread.mean(), 0)
    return excess * (is_chance @ squares) / max(squares.sum(), 1e-200) / n


def fit_weighted(summary: Summary) -> Scorer:
    ((weights, values),) = _weighted_values(summary, [np.empty(0, np.intp)])
    samples = Samples(ArrayMatrix(values), tuple(summary.design.membership.tolist()))
    kept = summarize(samples, range(len(summary.groups)), must_vary=False, least=2)
    scorer, linear = fit_spike_adjusted(kept), np.zeros_like(summary.means)
    linear[:, weights.columns] = scorer.linear * weights.factors
    noise = _selection_noise(kept.gram, kept.means - scorer.center, kept.fit.pooled, weights.among)
    return Scorer(summary.means.mean(axis=0), linear, scorer.offsets - noise)


def _held_out(weights: Weights, values: Floats, own: Indices, fold: Indices) -> Floats:
    trains = np.ones(len(own), dtype=bool)
    trains[fold] = False
    sizes = np.bincount(own[trains])
    means = (np.eye(len(sizes))[:, own] * trains / sizes[:, None]) @ values
    center = means.mean(axis=0)
    new, residuals = values[fold] - center, values[trains]
    residuals -= means[own[trains]]
    means -= center
    parts = residuals @ residuals.T, residuals @ means.T, means @ means.T
    gram = Gram(*parts, tuple(sizes.tolist()), values.shape[1])
    split = Split(gram, new @ residuals.T, new @ means.T, np.vecdot(new, new))
    variances = np.einsum("ij,ij->j", residuals, residuals) / (len(residuals) - len(sizes))
    return held_out_spike_adjusted(split) - _selection_noise(gram, means, variances, weights.among)


def leave_out_weighted(summary: Summary, folds: Sequence[Indices]) -> Floats:
    own, learned = summary.design.membership, _weighted_values(summary, folds)
    return np.concatenate(
        [_held_out(*each, own, fold) for each, fold in zip(learned, folds, strict=True)]
    )


def leave_one_out_weighted(summary: Summary) -> Floats:
    return single_samples(summary, leave_out_weighted)
