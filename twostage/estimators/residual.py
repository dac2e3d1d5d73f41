"""The variation that is left after a design: its traces and its spectrum.

With M the projection on the residuals and K the samples' inner products, we see M·K·M. Taking off
M·D·M, for the diagonal D that leaves a zero diagonal, removes the samples' squared lengths exactly,
and with them all fourth moments. Every entry that remains is a sum of products of two different
samples, so its square estimates tr(Σ²). In a plain design this is the U-statistic.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.errors import DataError
from twostage.estimators.spectrum import Spectrum, estimate_spectrum, spectrum_from
from twostage.estimators.summary import Summary, once_per_summary
from twostage.estimators.traces import trace_products

# M∘M is singular with pairs, but only in directions that change no M·D·M.
_RIDGE = 1e-9


def solve_diagonal(squares: Floats, diagonal: Floats) -> Floats:
    """d such that M·diag(d)·M has this diagonal, given the squares of M's entries."""
    return np.linalg.solve(squares + _RIDGE * np.eye(len(squares)), diagonal).astype(float)


@attrs.frozen(eq=False)
class Residuals:
    """Inner products of residuals, whose rows fall into classes with a covariance each."""

    products: Floats
    #: M.
    projection: Floats
    classes: Indices
    #: Rows of one unit, a pair, come and go together.
    units: Indices
    n_features: int

    @cached_property
    def _members(self) -> Floats:
        return np.eye(self.classes.max() + 1)[self.classes]

    @cached_property
    def df(self) -> Floats:
        """By class."""
        return np.diagonal(self.projection) @ self._members

    def _by_class(self, matrix: Floats) -> Floats:
        return self._members.T @ matrix @ self._members

    @cached_property
    def _unmixing(self) -> Floats:
        """A fitted term carries some of one class's variation into the residuals of another."""
        mixing = self._by_class(self.projection**2) / self.df[:, None]
        clear = np.linalg.eigvals(mixing).real.min() > 0.5
        return np.asarray(np.linalg.inv(mixing) if clear else np.eye(len(mixing)), dtype=float)

    @cached_property
    def _mixed_traces(self) -> Floats:
        return np.diagonal(self.products) @ self._members / self.df

    @cached_property
    def traces(self) -> Floats:
        """tr(Σ_g) by class."""
        return np.maximum(self._unmixing @ self._mixed_traces, self._mixed_traces / 4)

    def _without(self, diagonal: Floats) -> Floats:
        return self.products - (self.projection * diagonal) @ self.projection

    @cached_property
    def _squares(self) -> tuple[Floats, Floats]:
        """Squared entries, and by pair of classes the multiple of tr(Σ²) that they sum to."""
        M, total = self.projection, self.df.sum()
        whole = np.outer(self.df, self.df) + self._by_class(M**2)
        inverse = solve_diagonal(M**2, np.eye(len(M)))
        parts = [M[:, own > 0] @ M[own > 0] for own in self._members.T]
        counts = whole - 2 * np.array([[np.vdot(inverse * a, b) for a in parts] for b in parts])
        if (counts > whole / 5).all():
            return self._without(inverse @ np.diagonal(self.products)) ** 2, counts
        # Too few residuals to spare one for each length: take off their mean, as for normal data.
        squares = self._without(self.traces[self.classes]) ** 2
        return squares, whole * (1 - 2 / (total * (total + 1)))

    @cached_property
    def trace_products(self) -> Floats:
        """tr(Σ_g Σ_h) for all classes."""
        squares, counts = self._squares
        mixed = self._by_class(squares) / counts
        return np.maximum(self._unmixing @ mixed @ self._unmixing.T, mixed / 16)

    def _jackknife_variance(self, weights: Floats) -> float:
        """Of the weighted estimate, from each unit's share of the squares."""
        squares, counts = self._squares
        own, leverage = self.classes, np.diagonal(self.projection)
        expected = (self._by_class(squares) / self.df[:, None])[own] * leverage[:, None]
        spare = self.df[:, None] - 1 - 2 * np.eye(len(weights))
        # The factors that make this the exact jackknife in a plain design.
        factors = np.outer(weights, weights) / counts * (self.df[:, None] + 1)
        factors *= np.sqrt(self.df / (self.df + 1))[:, None] / np.maximum(spare, 1)
        changes = 2 * ((squares @ self._members - expected) * factors[own]).sum(axis=1)
        return float(np.square(np.bincount(self.units, changes)).sum())

    def spectrum(self, weights: Floats) -> Spectrum:
        """Of Σ w_g Σ_g."""
        square = float(weights @ self.trace_products @ weights)
        mixed = np.maximum(weights @ self._unmixing, 0)
        mixed *= weights @ self.traces / (mixed @ self._mixed_traces)
        root = np.sqrt(mixed / self.df)[self.classes]
        dual = self._without(self.traces[self.classes]) * root * root[:, None]
        spreads = mixed * self._mixed_traces
        variance = self._jackknife_variance(mixed)
        return spectrum_from(square, variance, dual, spreads, self.df, self.n_features)


def _residuals(summary: Summary, products: Floats, projection: Floats, pool: bool) -> Residuals:
    design = summary.design
    if np.trace(projection) < 2.5 or np.trace(products) <= 1e-20 * np.trace(summary.gram.residual):
        raise DataError(
            "Too little variation is left, after the pairs, batches and covariates, to tell how "
            "large it is. Adjust for fewer terms, merge small categories, or measure more."
        )
    rows = np.arange(len(products))
    # Within pairs the groups share their residuals, and a tiny group has none to speak of.
    pool = pool or design.pairs is not None or design.group_df.min() < 1.5
    return Residuals(
        products,
        projection,
        np.zeros_like(rows) if pool else design.membership,
        rows if design.pairs is None else design.pairs.codes,
        summary.n_features,
    )


@once_per_summary
def residuals_of(summary: Summary) -> Residuals:
    """What the whole model leaves, by group where the groups can be told apart."""
    projection = summary.design.residuals(np.eye(len(summary.order)))
    return _residuals(summary, summary.adjusted.residual, projection, pool=False)


def residual_spectrum(summary: Summary, weights: Sequence[float] | None = None) -> Spectrum:
    """Describe Σ w_g Σ_g after the design; by default the groups' average.

    Weights such as (1, 0) give one group. With pairs every Σ_g is the variation within a pair, so
    that a difference of means has the covariance Σ/information in any design.
    """
    if summary.design.is_plain:
        return estimate_spectrum(summary.gram, weights)
    k, left, memo = len(summary.groups), residuals_of(summary), summary.adjusted.memo
    w = np.full(k, 1 / k) if weights is None else np.array(weights, dtype=float)
    if (key := ("spectrum", *w.tolist())) not in memo:
        memo[key] = left.spectrum(w if len(left.df) == k else w.sum(keepdims=True))
    return memo[key]


def residual_traces(summary: Summary) -> Floats:
    """tr(Σ_g) after the design, by group."""
    k = len(summary.groups)
    if summary.design.is_plain:
        return np.array([summary.gram.trace(g) for g in range(k)])
    return residuals_of(summary).traces * np.ones(k)


def residual_trace_products(summary: Summary) -> Floats:
    """tr(Σ_g Σ_h) after the design, for all g and h."""
    if summary.design.is_plain:
        return trace_products(summary.gram)
    return residuals_of(summary).trace_products * np.ones((len(summary.groups),) * 2)


def products_without_terms(summary: Summary) -> Floats:
    """Inner products of what the model without its groups leaves. They do not know the labels."""
    design, gram = summary.design, summary.adjusted
    labels = design.without_terms(np.eye(len(design.groups))[design.membership])
    half = (gram.cross + labels @ gram.between / 2) @ labels.T
    return gram.residual + half + half.T


@once_per_summary
def blinded_spectrum(summary: Summary) -> Spectrum:
    """Of all samples as one group, after the terms. A difference of means counts as variation."""
    projection = summary.design.without_terms(np.eye(len(summary.order)))
    left = _residuals(summary, products_without_terms(summary), projection, pool=True)
    return left.spectrum(np.ones(1))
