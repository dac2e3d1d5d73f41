"""Rules that treat each feature by itself: DLDR, DQDR, and the distance rule on chosen features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.classifiers.centroid import centred_means
from twostage.classifiers.classifier import Scorer
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.design import Design
from twostage.estimators.summary import Summary
from twostage.inference.selection.max_t import Significance, significance, skew_warnings
from twostage.inference.selection.select import mean_differences, too_few_warnings

#: From (x − x̄, variances, sizes), each with groups first and features last, to terms of a score.
Terms = Callable[[Floats, Floats, Floats], Floats]
#: From a block and some folds to folds × features: what is selected without each fold.
Passes = Callable[[Floats, Sequence[Indices]], Any]

_FOLDS_AT_ONCE = 64


def _precisions(variances: Floats) -> Floats:
    """Reciprocals. A feature that is constant in any group has none, and counts for nothing."""
    usable = np.broadcast_to((variances > 0).all(axis=0), variances.shape)
    return np.divide(1, variances, out=np.zeros(variances.shape), where=usable)


def _pooled(variances: Floats, n: Floats) -> Floats:
    pooled = ((n - 1) * variances).sum(axis=0) / (n - 1).sum(axis=0)
    return np.broadcast_to(pooled, variances.shape)


def _log_variances(precisions: Floats) -> Floats:
    return -np.log(precisions, out=np.zeros(precisions.shape), where=precisions > 0)


def _sizes(summary: Summary) -> Floats:
    return np.array(summary.gram.sizes, dtype=float)[:, None]


def fit_dldr(summary: Summary) -> Scorer:
    """The diagonal linear rule: Aoshima and Yata (2011), section 4.4."""
    center, means = centred_means(summary)
    weighted = means * _precisions(_pooled(summary.variances, _sizes(summary)))
    return Scorer(center, -2 * weighted, (weighted * means).sum(axis=1))


def fit_dqdr(summary: Summary) -> Scorer:
    """The diagonal quadratic rule: Aoshima and Yata (2011), section 4.4."""
    center, means = centred_means(summary)
    precisions = _precisions(summary.variances)
    offsets = (precisions * means**2 + _log_variances(precisions)).sum(axis=1)
    return Scorer(center, -2 * precisions * means, offsets, precisions)


def fit_selected(summary: Summary, columns: Indices) -> Scorer:
    """The distance rule on some features alone: Aoshima and Yata (2011), (7.4)."""
    center, means = (array[..., columns] for array in centred_means(summary))
    offsets = (means**2 - summary.variances[:, columns] / _sizes(summary)).sum(axis=1)
    return Scorer(center, -2 * means, offsets, columns=columns)


def _dldr_terms(gaps: Floats, variances: Floats, n: Floats) -> Floats:
    return gaps**2 * _precisions(_pooled(variances, n))


def _dqdr_terms(gaps: Floats, variances: Floats, n: Floats) -> Floats:
    precisions = _precisions(variances)
    return gaps**2 * precisions + _log_variances(precisions)


def _distance_terms(gaps: Floats, variances: Floats, n: Floats) -> Floats:
    return gaps**2 - variances / n


@attrs.frozen
class Screen:
    """Keep a feature if |x̄₁ − x̄₂| exceeds `cut`·√(s₁ + s₂): Aoshima and Yata (2011), (7.3)."""

    cut: float

    def _passes(self, difference: Floats, variances: Floats) -> np.ndarray:
        return np.abs(difference) > self.cut * np.sqrt(variances.sum(axis=0))

    def columns(self, summary: Summary) -> Indices:
        """The features that pass on all the samples."""
        return np.flatnonzero(self._passes(mean_differences(summary), summary.variances))

    def terms(self, gaps: Floats, variances: Floats, n: Floats) -> Floats:
        return _distance_terms(gaps, variances, n) * self._passes(gaps[0] - gaps[1], variances)

    def leave_one_out(self, summary: Summary) -> Floats:
        return leave_one_out(summary, self.terms)

    def leave_out(self, summary: Summary, folds: Sequence[Indices]) -> Floats:
        return leave_out(summary, folds, self.terms)

    def warnings(self, summary: Summary) -> list[str]:
        return []


@attrs.frozen(eq=False)
class SignificanceScreen:
    """Keep the features that are significant under the design, at a family-wise `alpha`.

    Each fold tests every feature anew. It keeps the cut, which hardly depends on any one sample.
    """

    found: Significance
    alpha: float

    def columns(self, summary: Summary) -> Indices:
        return np.flatnonzero(self.found.passes)

    def leave_one_out(self, summary: Summary) -> Floats:
        return self.leave_out(summary, list(np.arange(len(summary.order))[:, None]))

    def leave_out(self, summary: Summary, folds: Sequence[Indices]) -> Floats:
        return leave_out(summary, folds, _distance_terms, self.found.passes_without)

    def warnings(self, summary: Summary) -> list[str]:
        found, alpha = self.found, self.alpha
        too_few = [] if found.passes.any() else too_few_warnings(summary, found, alpha)
        return too_few or skew_warnings(summary, found, alpha)


def choose_screen(
    summary: Summary, min_effect_size: float, alpha: float | None
) -> Screen | SignificanceScreen:
    """The published screen; or, with `alpha`, one that holds the family-wise error."""
    if alpha is None:
        return Screen(min_effect_size / 2)
    return SignificanceScreen(significance(summary, alpha), alpha)


def leave_one_out(summary: Summary, terms: Terms) -> Floats:
    """Scores with each sample taken out of its group's moments, and out of any screening."""
    members = [summary.order[summary.gram.rows(g)] for g in range(len(summary.groups))]
    work = partial(_leave_one_out_block, members=members, terms=terms)
    moments = summary.means, summary.variances
    return scan(summary.samples.values, work, *moments, label="Leave-one-out")[0]


def _leave_one_out_block(
    block: Floats, means: Floats, variances: Floats, *, members: list[Indices], terms: Terms
) -> Partial:
    scores = []
    for g, rows in enumerate(members):
        n = len(rows)
        gaps = block[rows] - means[:, None]
        spreads = np.repeat(variances[:, None], n, axis=1)
        remaining = (n - 1) * variances[g] - gaps[g] ** 2 * n / (n - 1)
        # What rounding leaves of a sum of squares that one sample made up is really zero.
        spreads[g] = np.where(remaining > 1e-6 * variances[g], remaining, 0) / (n - 2)
        gaps[g] *= n / (n - 1)
        sizes = np.array([len(other) - (h == g) for h, other in enumerate(members)], dtype=float)
        scores.append(terms(gaps, spreads, sizes[:, None, None]).sum(axis=2).T)
    return np.concatenate(scores), None


def leave_out(
    summary: Summary, folds: Sequence[Indices], terms: Terms, passes: Passes | None = None
) -> Floats:
    """Scores of each fold's rows, stacked, by the rule fitted to all other rows.

    With `passes`, only the features that pass without a fold count towards its scores.
    """
    work = partial(_leave_out_block, design=summary.design, folds=folds, terms=terms, passes=passes)
    return scan(summary.samples.values, work, summary.means, label="Cross-validation")[0]


def _leave_out_block(
    block: Floats,
    means: Floats,
    *,
    design: Design,
    folds: Sequence[Indices],
    terms: Terms,
    passes: Passes | None,
) -> Partial:
    values, members = block[design.order], np.eye(len(means))[:, design.membership]
    residuals = values - means[design.membership]
    sums, squares = members @ residuals, members @ residuals**2
    scores = []
    for start in range(0, len(folds), _FOLDS_AT_ONCE):
        some = folds[start : start + _FOLDS_AT_ONCE]
        counted = [slice(None)] * len(some) if passes is None else passes(block, some)
        for rows, columns in zip(some, counted, strict=True):
            out, own = residuals[rows][:, columns], members[:, rows]
            n = (design.sizes - own.sum(axis=1))[:, None]
            moved = (sums[:, columns] - own @ out) / n
            remaining = squares[:, columns] - own @ out**2 - n * moved**2
            # What rounding leaves of a sum of squares that the fold made up is really zero.
            variances = np.where(remaining > 1e-9 * squares[:, columns], remaining, 0) / (n - 1)
            gaps = values[rows][:, columns] - (means[:, columns] + moved)[:, None]
            scores.append(terms(gaps, variances[:, None], n[:, None]).sum(axis=2).T)
    return np.concatenate(scores), None


leave_out_dldr = partial(leave_out, terms=_dldr_terms)
leave_out_dqdr = partial(leave_out, terms=_dqdr_terms)
leave_one_out_dldr = partial(leave_one_out, terms=_dldr_terms)
leave_one_out_dqdr = partial(leave_one_out, terms=_dqdr_terms)
