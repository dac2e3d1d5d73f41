"""Each feature's own least-squares fit, with weights that may differ by sample and by feature.

A weight of 0 is a missing value. One factor is taken out by its means: the pairs, a term with many
levels, or else the groups. The other columns are made orthogonal one after another, for all
features at once.
"""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design

#: A column with less than this share of its squared length left says nothing new.
_NOTHING = 1e-12
#: With less than this share left, rounding has cost it some of its digits.
_MOSTLY_CANCELLED = 1e-4
_MOST_LEVELS_BY_PRODUCT = 32


@attrs.frozen(eq=False)
class Levels:
    """A factor over the rows, which sums them by level."""

    codes: Indices

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def _indicators(self) -> Any:
        if self.count <= _MOST_LEVELS_BY_PRODUCT:
            return np.eye(self.count)[:, self.codes]
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.codes)), (self.codes, np.arange(len(self.codes)))))

    def sums(self, values: Floats) -> Floats:
        return np.asarray(self._indicators @ values)


@attrs.frozen(eq=False)
class Model:
    """A mean for each level of a factor, a slope for each column, and the contrasts to estimate."""

    factor: Levels
    #: Rows × columns.
    columns: Floats
    #: Contrasts × levels, and contrasts × columns: each contrast's weight on each parameter.
    on_levels: Floats
    on_columns: Floats
    #: The rows that may share a variance.
    groups: Levels
    #: The same without what is compared; None if this is that model.
    null: "Model | None" = None

    @classmethod
    def of(cls, design: Design, contrasts: Floats) -> "Model":
        """For contrasts × coefficients, with the rows in the design's order."""
        if design.exposure is not None:
            rest = cls.of(design.without_exposure, contrasts[:, :-1])
            return rest.with_column(design.exposure, contrasts[:, -1])
        terms = np.hstack([np.zeros((len(design.order), 0)), *design.columns.values()])
        blocks = design.pairs or design.absorbed
        if blocks is None:
            return cls.between(design.membership, terms, contrasts)
        return cls.within(blocks.codes, design.membership, terms, contrasts)

    @classmethod
    def between(cls, groups: Indices, terms: Floats, contrasts: Floats) -> "Model":
        """Groups of independent rows."""
        null = cls._plain(np.zeros_like(groups), terms, groups)
        on_terms = np.zeros((len(contrasts), terms.shape[1]))
        return cls(Levels(groups), terms, contrasts, on_terms, Levels(groups), null)

    @classmethod
    def within(cls, blocks: Indices, groups: Indices, terms: Floats, contrasts: Floats) -> "Model":
        """Groups that are compared within blocks, which need not be complete."""
        # A column that is constant within each block, as of a batch of whole subjects, is idle.
        _, firsts, blocks = np.unique(blocks, return_index=True, return_inverse=True)
        terms = terms[:, (terms != terms[firsts[blocks]]).any(axis=0)]
        null = cls._plain(blocks, terms, groups)
        columns = np.hstack([terms, np.eye(contrasts.shape[1])[groups]])
        on_columns = np.hstack([np.zeros((len(contrasts), terms.shape[1])), contrasts])
        on_blocks = np.zeros((len(contrasts), null.factor.count))
        return cls(null.factor, columns, on_blocks, on_columns, Levels(groups), null)

    @classmethod
    def _plain(cls, codes: Indices, terms: Floats, groups: Indices) -> "Model":
        factor = Levels(codes)
        nothing = np.zeros((0, factor.count)), np.zeros((0, terms.shape[1]))
        return cls(factor, terms, *nothing, Levels(groups))

    def with_column(self, values: Floats, weights: Floats) -> "Model":
        """With one more slope, which has these weights in the contrasts. `null` stays without."""
        # In standard deviations, so that no tolerance depends on the unit.
        scale = values.std()
        return attrs.evolve(
            self,
            columns=np.column_stack([self.columns, (values - values.mean()) / scale]),
            on_columns=np.column_stack([self.on_columns, weights / scale]),
        )

    @cached_property
    def df_residual(self) -> int:
        """Without missing values."""
        return round(float(self.weighted().group_df.sum()))

    def weighted(self, weights: Floats | None = None) -> "Weighted":
        """`weights` are rows × features, or rows × 1 where all features share them."""
        return Weighted(self, np.ones((len(self.columns), 1)) if weights is None else weights)


class Weighted:
    """A model under weights. Its last axis is theirs: one for each feature, or one for all."""

    def __init__(self, model: Model, weights: Floats) -> None:
        self.model, self.weights = model, weights
        factor = model.factor
        totals = factor.sums(weights)
        self._inverse = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
        #: Contrasts × features: whether the rows that have weight determine it.
        self.estimable = np.abs(model.on_levels) @ (totals == 0) == 0
        #: Orthonormal under the weights; and what a unit of each adds to each contrast.
        width = model.columns.shape[1]
        self._basis = np.empty((width, *weights.shape))
        self._gains = np.empty((width, *self.estimable.shape))
        self._rank = 0
        on_all = np.abs(np.hstack([model.on_levels, model.on_columns]))
        self._no_gain = 1e-6 * on_all.max(axis=1, keepdims=True)
        for column, gain in zip(model.columns.T, model.on_columns.T, strict=True):
            self._add(column[:, None], gain[:, None])
        self._basis, self._gains = self._basis[: self._rank], self._gains[: self._rank]

    def _add(self, column: Floats, gain: Floats) -> None:
        model, weights = self.model, self.weights
        length = _dots(weights, np.broadcast_to(column**2, weights.shape))
        means = model.factor.sums(weights * column) * self._inverse
        left, gain = column - means[model.factor.codes], gain - model.on_levels @ means
        gain -= self._project_out(left)
        square = _dots(weights * left, left)
        is_new = square > _NOTHING * length
        if is_new.any() and (square < _MOSTLY_CANCELLED * length)[is_new].any():
            # A second pass of Gram-Schmidt restores orthogonality: Giraud et al. (2005).
            gain -= self._project_out(left)
        self.estimable &= is_new | (np.abs(gain) < self._no_gain)
        if is_new.any():
            scale = is_new / np.sqrt(np.where(is_new, square, 1))
            np.multiply(left, scale, out=self._basis[self._rank])
            self._gains[self._rank] = gain * scale
            self._rank += 1

    def _project_out(self, values: Floats) -> Floats:
        """Take the basis out of `values`, in place. Return what that part adds to each contrast."""
        basis, gains = self._basis[: self._rank], self._gains[: self._rank]
        if not self._rank:
            return np.zeros((len(self.estimable), 1))
        if self.weights.shape[1] == 1:
            coordinates = basis[..., 0] @ (self.weights * values)
            values -= basis[..., 0].T @ coordinates
            return gains[..., 0].T @ coordinates
        coordinates = np.einsum("kij,ij->kj", basis, self.weights * values)
        values -= np.einsum("kij,kj->ij", basis, coordinates)
        return np.asarray(np.einsum("kcj,kj->cj", gains, coordinates))

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """The contrasts and the residuals. A missing value's cell may hold any number."""
        factor, weights = self.model.factor, self.weights
        # Taking off the first row first leaves a constant feature exactly zero.
        left = values - values[0]
        means = factor.sums(weights * left) * self._inverse
        left -= means[factor.codes]
        estimates = self.model.on_levels @ (means + values[0]) + self._project_out(left)
        return np.where(self.estimable, estimates, np.nan), left

    @cached_property
    def row_df(self) -> Floats:
        """Each row's share of the residual degrees of freedom: 1 minus its leverage, or 0."""
        spread = self._inverse[self.model.factor.codes]
        for unit in self._basis:
            spread += unit * unit
        return np.maximum((self.weights > 0) - self.weights * spread, 0)

    @cached_property
    def group_df(self) -> Floats:
        return self.model.groups.sums(self.row_df).round(9)

    @cached_property
    def group_shares(self) -> Floats:
        """Contrasts × groups × features: what each group adds to the variance, in units of σ²."""
        model, shares = self.model, []
        if model.factor.count == model.groups.count and not self._rank:
            return np.square(model.on_levels)[:, :, None] * self._inverse
        for reach in map(self.reach, range(len(model.on_levels))):
            shares.append(model.groups.sums(self.weights * reach * reach))
        return np.array(shares)

    def reach(self, contrast: int) -> Floats:
        """Rows × features: a contrast's estimate is the sum of these × the weights × the values."""
        model = self.model
        found = (model.on_levels[contrast, :, None] * self._inverse)[model.factor.codes]
        for unit, gain in zip(self._basis, self._gains, strict=True):
            found += gain[contrast] * unit
        return found


def _dots(first: Floats, second: Floats) -> Floats:
    if first.shape[1] == 1:
        return first[:, 0] @ second
    return np.einsum("ij,ij->j", first, second)


def measured(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The values with a number in place of each missing one, and the weights with 0 there."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values, weights
    return np.where(gaps, np.nan_to_num(np.fmax.reduce(values, axis=0)), values), weights * ~gaps


@attrs.frozen(eq=False)
class FeatureFit:
    """What a moderated test needs. An axis of features may have length 1, where all agree."""

    #: Contrasts × features; NaN where one cannot be estimated.
    differences: Floats
    #: Their variances, in units of each feature's σ².
    unscaled: Floats
    #: Per feature: the residual variance, NaN without any degree of freedom; and those.
    variances: Floats
    df_residual: Floats
    #: Per feature: its mean over all samples.
    levels: Floats
    #: Contrasts × features: what unequal variances add to 1/(degrees of freedom).
    df_penalty: Floats | float = 0.0
