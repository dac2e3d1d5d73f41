"""Each feature's standardised effects, summed over gene sets: a contrast's, and the residuals'."""

from functools import cache, cached_property
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import blocks
from twostage.data.design import Design, Factor
from twostage.estimators.feature_fit import measured
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.moderation import Moderated
from twostage.inference.gene_sets.directional import Rotation

#: The degrees of freedom that limma's `fry` credits to a variance without its largest effect.
_TRIMMED_DF = 0.92


@attrs.frozen(eq=False)
class SetEffects:
    """For one contrast of a fit."""

    analysis: ContrastFit
    row: int
    design: Design
    by_group: bool = False
    #: Per feature: what missing low values add to the contrast. It would add up over a set.
    bias: Floats | None = None

    @property
    def tests(self) -> Moderated:
        return self.analysis.by_group if self.by_group else self.analysis.pooled

    @cached_property
    def weights(self) -> Floats:
        """Samples × 1. A set spans features of every mean, so it takes their average weights."""
        if not self.by_group:
            return np.ones((len(self.analysis.model.columns), 1))
        return np.exp(-np.log(self.analysis.noise.factors).mean(axis=1, keepdims=True))

    @cached_property
    def rotation(self) -> Rotation:
        """The residuals' directions are those of R's QR decomposition for the usual formula.

        `fry` leaves each feature's largest effect out of its variance, so it depends on them.
        """
        model, roots = self.analysis.model, np.sqrt(self.weights)
        contrast = (model.weighted(self.weights).reach(self.row) * roots)[:, 0]
        contrast /= np.linalg.norm(contrast)
        columns, order = self._model_matrix()
        columns = columns * roots
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        is_tested = np.abs(contrast @ columns) > 1e-9
        columns = _independent(columns[order][:, np.argsort(is_tested, kind="stable")])
        residuals = np.linalg.qr(columns, mode="complete")[0][np.argsort(order), columns.shape[1] :]
        # Missing values can leave one group's scores less variable than another's.
        is_welch = self.by_group or self.analysis.pooled.fit.df_residual.min() < residuals.shape[1]
        return Rotation(
            np.vstack([contrast, residuals.T]), model.groups.codes if is_welch else None
        )

    def _model_matrix(self) -> tuple[Floats, Indices]:
        """Of ``~ pair + batch + covariates + group``, and its rows in the order of the input."""
        model, design = self.analysis.model, self.design
        if self.analysis.reduction is not None:
            columns = np.hstack([model.columns, np.eye(model.factor.count)[model.factor.codes]])
            return columns, np.arange(len(columns))
        terms = [*([design.pairs] if design.pairs else []), *design.named_terms.values()]
        parts = (_coded(term) if isinstance(term, Factor) else term - term.mean() for term in terms)
        groups = np.eye(len(design.groups))[design.membership, 1:]
        return np.column_stack([np.ones(len(groups)), *parts, groups]), np.argsort(design.order)

    def scores(self, members: Any, deviations: Floats | None = None) -> Floats:
        """Sets × directions, for sets × features. By default features are scaled as in `fry`."""
        values = self.analysis.values_by_depth if self.by_group else self.analysis.values
        basis = self.rotation.basis * np.sqrt(self.weights.T)
        effects = np.empty((values.shape[1], len(basis)))
        for span, block in blocks(values):
            if np.isnan(block).any():
                block = self._null_residuals(block, 0 if self.bias is None else self.bias[span])
            np.matmul(block.T, basis.T, out=effects[span])
        scales = 1 / (self._trimmed_deviations(effects) if deviations is None else deviations)
        effects *= np.nan_to_num(scales, posinf=0)[:, None]
        return np.asarray(members @ effects)

    def _null_residuals(self, block: Floats, bias: Floats | float) -> Floats:
        """What the model leaves if the contrast is 0, so that a missing value favours no group."""
        values, weights = measured(block, self.weights)
        weighted = self.analysis.model.weighted(weights)
        estimates, residuals = weighted.fit(values)
        reach = weighted.reach(self.row)
        unscaled = np.maximum((weights * reach * reach).sum(axis=0), 1e-300)
        residuals += reach * np.nan_to_num((estimates[self.row] - bias) / unscaled)
        return np.where(weights > 0, residuals, 0)

    def _trimmed_deviations(self, effects: Floats) -> Floats:
        """From all effects but the largest, so that they do not single out the contrast."""
        n, prior = effects.shape[1], self.tests.prior
        df = self.tests.fit.df_residual
        largest = np.maximum(effects.max(axis=1), -effects.min(axis=1))
        squares = np.einsum("ij,ij->i", effects, effects) - largest**2
        variances = squares / (n - expected_largest_square(n)) * n / (df + 1)
        moderated = prior.moderated(variances, _TRIMMED_DF * df)
        return np.sqrt(np.where(moderated > 0, moderated, np.inf))


def _coded(term: Factor) -> Floats:
    """R's treatment contrasts, which sort the levels as text unless all are numbers."""
    is_numbers = all(level.isdecimal() for level in term.levels)
    order = np.arange(len(term.levels)) if is_numbers else np.argsort(term.levels)
    return term.indicators()[:, order[1:]]


def _independent(columns: Floats) -> Floats:
    """Those of some unit columns that the earlier ones do not determine."""
    basis, kept = np.empty((min(columns.shape), len(columns))), list[int]()
    for j, column in enumerate(columns.T):
        for _ in range(2):
            column = column - basis[: len(kept)] @ column @ basis[: len(kept)]
        if (length := np.linalg.norm(column)) > 1e-7:
            basis[len(kept)] = column / length
            kept.append(j)
    return columns[:, kept]


@cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    from scipy.special import chdtri, roots_sh_legendre

    nodes, weights = roots_sh_legendre(128)
    return nodes, weights, chdtri(1, 1 - nodes)


def expected_largest_square(n: float) -> float:
    """Of n standard normal values, by the 128-point Gauss–Legendre rule that limma uses."""
    nodes, weights, quantiles = _quadrature()
    return float(n * nodes ** (n - 1) * quantiles @ weights)
