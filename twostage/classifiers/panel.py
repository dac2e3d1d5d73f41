"""A linear discriminant on a few features, which forward selection picks anew in every fold.

docs/methods/panels.md has the formulas.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from twostage.classifiers.classifier import Scorer
from twostage.classifiers.folds import Across, HeldOut, across_batches, in_row_order, own_folds
from twostage.classifiers.forward_selection import Candidates, rank_features
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.preprocessing.for_panel import LoadingLeftIn
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.errors import DataError, ProtocolError
from twostage.estimators.loading import loadings, varying_features
from twostage.estimators.summary import Summary
from twostage.support.checks import check_integer

PANEL = "panel"
_OTHER_SIZES = (3, 5, 10, 25)
_LEAST_CANDIDATES = 200
#: A pass over the data serves as many folds as have this many means between them.
_CELLS_PER_PASS, _LEAST_FOLDS_PER_PASS = 1 << 20, 8
#: Of a feature's sum of squares. What rounding leaves of one that a fold made up is really zero.
_ROUNDING = 1e-12


@attrs.frozen(eq=False)
class PanelFolds:
    """What cross-validation says of a panel."""

    #: By panel size: the scores of every sample, left out alone or with its pair.
    scores: dict[int, Floats]
    #: Per fold: the columns that it chose, in order.
    chosen: list[Indices]

    def share_choosing(self, panel: Indices) -> Floats:
        """Per column of `panel`: the share of folds that have it in a panel of that size."""
        return np.mean([np.isin(panel, chosen[: len(panel)]) for chosen in self.chosen], axis=0)


@attrs.frozen
class Panel:
    """A rule of at most `size` features. It has the methods of a `Rule`."""

    size: int
    #: Whether the coefficients sum to zero, which cancels a sample's loading on a log scale.
    zero_sum: bool = False

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "size", check_integer("max_features", self.size, 1))
        if self.zero_sum and self.size < 2:
            raise ProtocolError(
                "On log abundances a panel compares its features with each other, to cancel each "
                "sample's loading or depth, so max_features must be at least 2."
            )

    @classmethod
    def of(cls, max_features: int | None, steps: Preprocessing) -> "Panel | None":
        """For the `steps` that `for_panel` gave. None without `max_features`."""
        return None if max_features is None else cls(max_features, isinstance(steps, LoadingLeftIn))

    def fit(self, summary: Summary) -> Scorer:
        """Its `columns` are in the order in which they were selected."""
        ((candidates, columns, _),) = self._candidates(summary, [np.empty(0, np.intp)])
        chosen = candidates.select(self.size)
        linear, offsets = candidates.discriminant(chosen)
        center = summary.means[:, columns[chosen]].mean(axis=0)
        return Scorer(center, linear, offsets, columns=columns[chosen])

    def cross_validate(self, summary: Summary) -> PanelFolds:
        """At its own size, and at a few others: a smaller panel is the start of a larger one."""
        memo, key = summary.gram.memo, (PANEL, self.zero_sum)
        most = int(varying_features(summary).sum())
        if key not in memo or min(self.size, most) not in memo[key].scores:
            folds = own_folds(summary)
            sizes = sorted({min(size, most) for size in (self.size, *_OTHER_SIZES)})
            found = self._score(summary, folds, sizes)
            scores = {size: in_row_order(folds, each) for size, each in found.scores.items()}
            memo[key] = PanelFolds(scores, found.chosen)
        return memo[key]

    def hold_out(self, summary: Summary, *, across: bool = True) -> HeldOut:
        scores = self.cross_validate(summary).scores
        own = scores[min(self.size, max(scores))]
        return HeldOut(own, self.across_batches(summary) if across else None)

    def across_batches(self, summary: Summary) -> Across | None:
        return across_batches(summary, self.leave_out)

    def leave_out(self, summary: Summary, folds: Sequence[Indices]) -> Floats:
        return self._score(summary, folds, [self.size]).scores[self.size]

    def _score(self, summary: Summary, folds: Sequence[Indices], sizes: list[int]) -> PanelFolds:
        scores: dict[int, list[Floats]] = {size: [] for size in sizes}
        panels = []
        for candidates, columns, new in self._candidates(summary, folds):
            chosen = candidates.select(max(sizes))
            panels.append(columns[chosen])
            for size, parts in scores.items():
                linear, offsets = candidates.discriminant(chosen[:size])
                parts.append(new[:, chosen[:size]] @ linear.T + offsets)
        return PanelFolds({size: np.concatenate(parts) for size, parts in scores.items()}, panels)

    def _candidates(
        self, summary: Summary, folds: Sequence[Indices]
    ) -> Iterator[tuple[Candidates, Indices, Floats]]:
        """For each fold: what the other rows put forward, in which columns, and its own values."""
        values, design = summary.samples.values, summary.design
        own, varies = design.membership, varying_features(summary)
        if varies.sum() <= self.zero_sum:
            raise DataError(
                "On log abundances a panel compares its features with each other, but only one "
                "feature varies. Give more features, or leave out max_features."
            )
        # Taking off the loading only steadies the selection. The coefficients cancel it anyway.
        shifts = loadings(values, varies)[design.order] if self.zero_sum else np.zeros(1)
        step = max(_CELLS_PER_PASS // summary.means.size, _LEAST_FOLDS_PER_PASS)
        most = max(_LEAST_CANDIDATES, 2 * self.size)
        for start in range(0, len(folds), step):
            some = list(folds[start : start + step])
            work = partial(_moments_block, order=design.order, own=own, folds=some, off=shifts)
            moments = scan(values, work, label="Selecting")[1]
            ranked = [rank_features(each[:-1], each[-1], varies, most) for each in moments]
            used = np.unique(np.concatenate([columns for columns, _ in ranked]))
            in_use = values.columns(used).to_numpy()[design.order] - shifts
            for fold, (columns, spreads) in zip(some, ranked, strict=True):
                kept = in_use[:, np.searchsorted(used, columns)]
                training = np.delete(kept, fold, axis=0), np.delete(own, fold)
                found = Candidates.of(*training, spreads, int(varies.sum()), self.zero_sum)
                yield found, columns, kept[fold] - found.center


def _moments_block(
    block: Floats, *, order: Indices, own: Indices, folds: list[Indices], off: Floats
) -> Partial:
    """Folds × (groups + 1) × features, without each fold: the means, and the pooled deviation."""
    members = np.eye(own.max() + 1)[:, own]
    sizes = members.sum(axis=1, keepdims=True)
    residuals = block[order] - off
    residuals -= residuals[0].copy()
    least = _ROUNDING * np.einsum("ij,ij->j", residuals, residuals)
    means = members @ residuals / sizes
    residuals -= means[own]
    squares = np.einsum("ij,ij->j", residuals, residuals)
    found = np.empty((len(folds), len(means) + 1, block.shape[1]))
    for moments, rows in zip(found, folds, strict=True):
        out, n = residuals[rows], sizes[:, 0] - members[:, rows].sum(axis=1)
        moved = np.dot(members[:, rows] / n[:, None], out)
        within = squares - np.einsum("ij,ij->j", out, out) - n @ moved**2
        moments[:-1] = means - moved
        moments[-1] = np.sqrt(np.where(within > least, within, 0) / (n.sum() - len(n)))
    return None, found
