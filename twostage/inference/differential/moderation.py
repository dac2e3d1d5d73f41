"""Moderated t-tests, whose variances borrow strength between the features: Smyth (2004)."""

import math
from functools import cached_property

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import normal_isf
from twostage.estimators.feature_fit import FeatureFit

#: A variance is raised to this share of the median before its logarithm is taken, as in limma.
_FLOOR = 1e-5
#: A variance under this share of the mean is only the rounding of a constant.
_ROUNDING = 1e-24


@attrs.frozen(eq=False)
class Prior:
    """The law of the true variances: for each feature, `scale` × `df` / χ²."""

    scale: Floats
    #: Infinite where the variances differ by no more than chance.
    df: float

    def moderated(self, variances: Floats, df: Floats | float) -> Floats:
        """The scale of each feature's posterior, which has both degrees of freedom together."""
        own = np.where(np.asarray(df) > 0, variances - self.scale, 0)
        return self.scale + df / np.maximum(df + self.df, 1e-300) * own


def varies(variances: Floats) -> np.ndarray:
    known = np.nan_to_num(variances)
    return known > _ROUNDING * known.mean()


def fit_prior(variances: Floats, df: Floats | float, levels: Floats | None = None) -> Prior:
    """Match the mean and variance of the log variances; with `levels`, about a trend on them.

    Without a trend this is limma's estimate, whatever the data. A trend is fitted to the features
    that vary: counts that are all zero would bend it, and make the rest look alike by chance.
    """
    from scipy.special import digamma, polygamma

    used = ~np.isnan(variances) if levels is None else varies(variances)
    seen = variances[used]
    if len(seen) == 1:
        return Prior(np.full(len(variances), seen[0]), 0.0)
    seen = np.maximum(seen, _FLOOR * (np.median(seen) or 1.0))
    halves, which = np.unique(np.asarray(df)[used] if np.size(df) > 1 else df, return_inverse=True)
    halves = halves / 2
    logs = np.log(seen) - (digamma(halves) - np.log(halves))[which]
    if levels is None:
        centres, terms = np.full(len(variances), logs.mean()), 1
    else:
        centres, terms = _trend(logs, np.nan_to_num(levels), used)
    spread = float(np.square(logs - centres[used]).sum()) / (len(seen) - terms)
    excess = spread - float(polygamma(1, halves)[which].mean())
    if excess <= 0:
        return Prior(np.exp(centres) if terms > 1 else np.full(len(used), seen.mean()), math.inf)
    half = inverse_trigamma(excess)
    return Prior(np.exp(centres + digamma(half) - math.log(half)), 2 * half)


def inverse_trigamma(value: float) -> float:
    """By Newton's method on the reciprocal, which is nearly straight."""
    from scipy.special import zeta

    root = 0.5 + 1 / value
    for _ in range(100):
        at = zeta(2, root)
        step = at * (1 - at / value) / (2 * zeta(3, root))
        root -= step
        if step < 1e-10 * root:
            break
    return float(root)


def _trend(logs: Floats, levels: Floats, used: np.ndarray) -> tuple[Floats, int]:
    """A natural cubic spline with knots at quantiles: its value at all levels, and its terms."""
    known = levels[used]
    count = 1 + sum(len(known) >= least for least in (3, 6, 30))
    knots = np.unique(np.quantile(known, np.linspace(0, 1, count)))
    if len(knots) < 2:
        return np.full(len(levels), logs.mean()), 1
    position = np.clip((levels - knots[0]) / (knots[-1] - knots[0]), 0, 1)
    knots = (knots - knots[0]) / (knots[-1] - knots[0])
    past = np.maximum(position - knots[:-1, None], 0)
    bends = past * past * past / (1 - knots[:-1, None])
    basis = np.vstack([np.ones_like(position), position, bends[:-1] - bends[-1]])
    rows = basis if used.all() else basis[:, used]
    weights, _, rank, _ = np.linalg.lstsq(rows @ rows.T, rows @ logs, rcond=1e-13)
    return weights @ basis, int(rank)


@attrs.frozen(eq=False)
class Moderated:
    """The tests of a fit's contrasts. Arrays are per feature, or contrasts × features."""

    fit: FeatureFit
    trend: bool

    @cached_property
    def prior(self) -> Prior:
        fit = self.fit
        return fit_prior(fit.variances, fit.df_residual, fit.levels if self.trend else None)

    @cached_property
    def variances(self) -> Floats:
        return self.prior.moderated(self.fit.variances, self.fit.df_residual)

    @cached_property
    def df_total(self) -> Floats:
        """The prior cannot add more than all features together have."""
        own = self.fit.df_residual
        return np.minimum(own + self.prior.df, own.mean() * len(self.variances))

    @cached_property
    def df(self) -> Floats:
        """Of each test: Satterthwaite's, where the groups have variances of their own."""
        if not np.any(self.fit.df_penalty):
            return self.df_total
        return 1 / (1 / self.df_total + self.fit.df_penalty)

    @cached_property
    def standard_errors(self) -> Floats:
        errors = np.sqrt(self.variances * self.fit.unscaled)
        return np.where(np.isnan(self.fit.differences), np.nan, errors)

    @cached_property
    def abs_t(self) -> Floats:
        return np.abs(self.fit.differences) / self.standard_errors

    def pvalues(self, most: float = 1) -> Floats:
        """They are slow: those that are plainly above `most` are given as 1."""
        from scipy.special import stdtr

        if most >= 1:
            return 2 * stdtr(self.df, -self.abs_t)
        found = np.where(np.isnan(self.abs_t), np.nan, 1)
        might = self.abs_t >= normal_isf(most / 2)
        found[might] = 2 * stdtr(np.broadcast_to(self.df, might.shape)[might], -self.abs_t[might])
        return found
