"""The distance rule in a metric that shrinks the leading eigenvectors.

Aoshima and Yata (2019) project the estimated spikes away. A pilot cannot count them reliably, so
here every within-group eigenvector with scatter eigenvalue l keeps the weight γ/(γ + l), where γ
is the mean of the eigenvalues after the leading ten. Strong spikes all but vanish, directions that
the samples do not span stay whole, and the metric M = γ(C + γI)⁻¹ of the scatter matrix C has a
rank-one update, so leave-one-out needs no refitting.
"""

from functools import partial

import attrs
import numpy as np

from twostage.classifiers.centroid import centred_means, distances_to_means
from twostage.classifiers.classifier import Scorer
from twostage.classifiers.folds import Split
from twostage.data.arrays.matrix import Floats
from twostage.data.arrays.scan import Partial, scan
from twostage.estimators.gram import Gram, once_per_gram
from twostage.estimators.spectrum import leading_eigenpairs
from twostage.estimators.summary import Summary

_LEADING = 10
#: A stray sample makes a spike of its own, which M removes from its group's mean. Counted in full
#: in the correction for that mean's noise, it would draw every new sample to its group. So it
#: counts for at most this many times its group's median, which normal data do not reach.
_STRAY = 5


@attrs.frozen(eq=False)
class Metric:
    """The parts of a `Gram` in the metric M."""

    ridge: float
    norms: Floats
    cross: Floats
    between: Floats
    #: Per sample: by how much M grows along its residual when it is left out.
    gain: Floats
    #: Per sample: an estimate of tr(MΣ) from an M that has not seen that sample.
    spread: Floats


@once_per_gram
def shrinking_metric(gram: Gram) -> Metric:
    from scipy.linalg import lapack

    n = np.array(gram.sizes)[gram.membership]
    total, df = float(np.trace(gram.residual)), len(n) - len(gram.sizes)
    leading, _ = leading_eigenpairs(gram.residual, min(_LEADING, df // 2))
    # With very few features nothing is left after the leading eigenvalues.
    ridge = max(float(total - leading.sum()) / (df - len(leading)), 0.01 * total / df)
    # Features that were chosen for parting the groups may vary within them by rounding alone.
    ridge = max(ridge, 1e-24 * float(np.trace(gram.between)), 1e-200)
    # The transpose of a symmetric matrix is itself, in the order that LAPACK wants.
    shifted = (gram.residual / ridge).T
    shifted[np.diag_indices_from(shifted)] += 1
    factor, _ = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
    cross, _ = lapack.dpotrs(factor, gram.cross, lower=True)
    inverse_factor, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    norms = ridge * (1 - np.einsum("ij,ij->j", inverse_factor, inverse_factor))
    stretch = n / (n - 1)
    gain = ridge / (ridge - stretch * norms)
    between = gram.between - gram.cross.T @ cross / ridge
    return Metric(ridge, norms, cross, between, gain, stretch * norms * gain)


def _capped_spreads(gram: Gram, metric: Metric) -> Floats:
    medians = np.array([np.median(metric.spread[gram.rows(g)]) for g in range(len(gram.sizes))])
    return np.minimum(metric.spread, _STRAY * medians[gram.membership])


def _spreads(gram: Gram, metric: Metric) -> Floats:
    return np.bincount(gram.membership, _capped_spreads(gram, metric)) / gram.sizes


def fit_spike_adjusted(summary: Summary) -> Scorer:
    gram = summary.gram
    metric = shrinking_metric(gram)
    # M·m_g is m_g minus a combination of residuals. The weights sum to zero within each group, so
    # the samples can stand in for the residuals.
    weights = np.empty_like(metric.cross)
    weights[summary.order] = metric.cross / metric.ridge
    center, means = centred_means(summary)
    work = partial(_combine_block, weights=weights)
    _, correction = scan(summary.samples.values, work, center, label="Shrinking")
    means -= correction
    means *= -2
    return Scorer(center, means, np.diagonal(metric.between) - _spreads(gram, metric) / gram.sizes)


def _combine_block(block: Floats, center: Floats, *, weights: Floats) -> Partial:
    return None, weights.T @ (block - center)


def leave_one_out_spike_adjusted(summary: Summary) -> Floats:
    return left_out_scores(summary.gram, shrinking_metric(summary.gram))


def held_out_spike_adjusted(split: Split) -> Floats:
    gram, metric = split.gram, shrinking_metric(split.gram)
    along = split.with_means - split.with_residuals @ metric.cross / metric.ridge
    return np.diagonal(metric.between) - 2 * along - _spreads(gram, metric) / gram.sizes


def left_out_scores(gram: Gram, metric: Metric) -> Floats:
    """Sherman–Morrison updates of the distances. γ and the other samples' spreads stay fixed."""
    own, rows = gram.membership, np.arange(sum(gram.sizes))
    n = np.array(gram.sizes, dtype=float)
    stretch = (n / (n - 1))[own]
    along = metric.norms[:, None] + metric.cross[rows, own][:, None] - metric.cross
    scores = distances_to_means(metric.norms, metric.cross, metric.between, own)
    scores += (stretch * metric.gain / metric.ridge)[:, None] * along**2
    spreads = _spreads(gram, metric)
    scores -= spreads / n
    others = ((n * spreads)[own] - _capped_spreads(gram, metric)) / (n[own] - 1)
    scores[rows, own] = stretch * metric.spread - others / (n[own] - 1)
    return scores
