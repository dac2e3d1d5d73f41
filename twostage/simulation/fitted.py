"""Noise fitted to what the design leaves of one group of a pilot.

Resampling a small pilot would not do: its sample covariance overstates tr(Σ²) several times over.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import Floats
from twostage.data.effective_size import Growth
from twostage.estimators.residual import residual_trace_products
from twostage.estimators.summary import Summary
from twostage.inference.total_variance import trace_contributions
from twostage.simulation.conditions import Conditions
from twostage.simulation.entries import normals
from twostage.simulation.noise import Noise


class Factors(Noise):
    """Normal factors plus independent normal noise, each sample scaled by a random radius."""

    def __init__(self, loadings: Floats, own_variances: Floats, radial_variance: float) -> None:
        self._loadings, self._own, self._radial = loadings, own_variances, radial_variance
        self.variances = (loadings**2).sum(axis=0) + own_variances

    def draw(self, n: int, rng: Generator) -> Floats:
        values = normals((n, len(self._own)), rng)
        values *= np.sqrt(self._own)
        values += rng.standard_normal((n, len(self._loadings))) @ self._loadings
        if self._radial > 0:
            values *= np.sqrt(rng.gamma(1 / self._radial, self._radial, size=(n, 1)))
        return values

    def times(self, vector: Floats) -> Floats:
        return self._loadings @ vector @ self._loadings + self._own * vector


def fit_noise(pilot: Summary, g: int) -> Factors:
    """Match each feature's variance, the unbiased tr(Σ²), and the spread of the samples' lengths.

    The sample eigenvalues are all lowered by one amount, and what they lose becomes each feature's
    own variance.
    """
    design, rows = pilot.design, pilot.design.rows(g)
    residuals = design.residuals(pilot.samples.to_numpy()[pilot.order])[rows]
    df = max(float(design.group_df[g]), 0.5)
    _, singular, vectors = np.linalg.svd(residuals / math.sqrt(df), full_matrices=False)
    eigenvalues, squares, target = singular**2, vectors**2, residual_trace_products(pilot)[g, g]

    def split(lowered_by: float) -> tuple[Floats, Floats]:
        kept = np.maximum(eigenvalues - lowered_by, 0)
        return kept, (eigenvalues - kept) @ squares

    low, high = 0.0, float(eigenvalues[0])
    for _ in range(40):
        middle = (low + high) / 2
        kept, own = split(middle)
        too_large = kept @ kept + 2 * (kept @ squares) @ own + own @ own > target
        low, high = (middle, high) if too_large else (low, middle)
    kept, own = split(low)
    normal = 2 * target
    lengths = trace_contributions(pilot.adjusted, g) * (len(residuals) - 1) / df
    if design.terms.subject in design.covariates:
        # Incomplete blocks leave unequal shares of the rows, and nothing of a lone sample.
        left = 1 - design.leverages[rows]
        lengths = np.square(residuals).sum(axis=1)[left > 1e-6] / left[left > 1e-6]
    excess = (lengths.var(ddof=1) - normal) / (normal + lengths.mean() ** 2)
    return Factors((vectors * np.sqrt(kept)[:, None])[kept > 0], own, max(float(excess), 0))


def fit_conditions(pilot: Summary) -> Conditions:
    """As many batches a stage as the pilot has, and what its pairs and covariates are like.

    A pilot cannot show a shift between stages, and one between its batches is left out with it.
    """
    design, found = pilot.design, dict[str, Any]()
    if design.batches is not None:
        found["batches"] = len(design.batches.levels)
    if design.units is not None and not design.is_split:
        found["pair_variance"] = max(float(pilot.variances.mean() / pilot.fit.pooled.mean()) - 1, 0)
    if design.terms.covariates and (len(design.groups) > 1 or design.exposure is not None):
        share = 1 / len(design.terms.covariates)
        slope = None if design.exposure is None else np.array([[0.0, 1.0]])
        kept = Growth(design, is_block=True, contrasts=slope).efficiency.min() ** share
        found["covariate_correlation"] = min(math.sqrt(1 - kept), 0.99)
    return Conditions(**found)
