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
    """The distribution of the true variances: for each feature, `scale` × `df` / χ²."""

    scale: Floats
    #: Infinite where the variances differ by no more than chance.
    df: float

    def moderated(self, variances: Floats, df: Floats | float) -> Floats:
        """The scale of each feature's posterior, which has both degrees of freedom together."""
        deviations = np.where(np.asarray(df) > 0, variances - self.scale, 0)
        return self.scale + df / np.maximum(df + self.df, 1e-300) * deviations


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
    observed = variances[used]
    if len(observed) == 1:
        return Prior(np.full(len(variances), observed[0]), 0.0)
    observed = np.maximum(observed, _FLOOR * (np.median(observed) or 1.0))
    half_df, which = np.unique(np.asarray(df)[used] if np.size(df) > 1 else df, return_inverse=True)
    half_df = half_df / 2
    # The moments of the log of a scaled F variable: Smyth (2004), section 6.2.
    log_variances = np.log(observed) - (digamma(half_df) - np.log(half_df))[which]
    if levels is None:
        centres, n_parameters = np.full(len(variances), log_variances.mean()), 1
    else:
        centres, n_parameters = _trend(log_variances, np.nan_to_num(levels), used)
    residuals = log_variances - centres[used]
    residual_variance = float(np.square(residuals).sum()) / (len(observed) - n_parameters)
    excess_variance = residual_variance - float(polygamma(1, half_df)[which].mean())
    if excess_variance <= 0:
        return Prior(
            np.exp(centres) if n_parameters > 1 else np.full(len(used), observed.mean()), math.inf
        )
    half_df_prior = inverse_trigamma(excess_variance)
    return Prior(
        np.exp(centres + digamma(half_df_prior) - math.log(half_df_prior)), 2 * half_df_prior
    )


def inverse_trigamma(value: float) -> float:
    """By Newton's method on the reciprocal, which is nearly straight: Smyth (2004), appendix."""
    from scipy.special import zeta

    root = 0.5 + 1 / value
    for _ in range(100):
        trigamma = zeta(2, root)
        step = trigamma * (1 - trigamma / value) / (2 * zeta(3, root))
        root -= step
        if step < 1e-10 * root:
            break
    return float(root)


def _trend(logs: Floats, levels: Floats, used: np.ndarray) -> tuple[Floats, int]:
    """A natural cubic spline with knots at quantiles: its value at all levels, and its terms."""
    fitted_levels = levels[used]
    n_knots = 1 + sum(len(fitted_levels) >= least for least in (3, 6, 30))
    knots = np.unique(np.quantile(fitted_levels, np.linspace(0, 1, n_knots)))
    if len(knots) < 2:
        return np.full(len(levels), logs.mean()), 1
    position = np.clip((levels - knots[0]) / (knots[-1] - knots[0]), 0, 1)
    knots = (knots - knots[0]) / (knots[-1] - knots[0])
    # The truncated power basis: Hastie, Tibshirani and Friedman (2009), section 5.2.1.
    past_knots = np.maximum(position - knots[:-1, None], 0)
    truncated_cubes = past_knots * past_knots * past_knots / (1 - knots[:-1, None])
    basis = np.vstack(
        [np.ones_like(position), position, truncated_cubes[:-1] - truncated_cubes[-1]]
    )
    rows = basis if used.all() else basis[:, used]
    coefficients, _, rank, _ = np.linalg.lstsq(rows @ rows.T, rows @ logs, rcond=1e-13)
    return coefficients @ basis, int(rank)


@attrs.frozen(eq=False)
class Moderated:
    """The tests of a fit's contrasts. Arrays are per feature, or contrasts × features."""

    fit: FeatureFit
    trend: bool

    def with_differences(self, differences: Floats) -> "Moderated":
        return Moderated(attrs.evolve(self.fit, differences=differences), self.trend)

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
        df_residual = self.fit.df_residual
        return np.minimum(df_residual + self.prior.df, df_residual.mean() * len(self.variances))

    @cached_property
    def df(self) -> Floats:
        """Of each test: Satterthwaite's (1946), where the groups have variances of their own."""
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

    def pvalues(self, most: float = 1, threshold: float = 0) -> Floats:
        """They are slow: those that are plainly above `most` are given as 1.

        The null hypothesis is a difference within ±`threshold`: McCarthy and Smyth (2009).
        """
        from scipy.special import stdtr

        if threshold:
            shift = threshold / self.standard_errors
            return stdtr(self.df, shift - self.abs_t) + stdtr(self.df, -shift - self.abs_t)
        if most >= 1:
            return 2 * stdtr(self.df, -self.abs_t)
        found = np.where(np.isnan(self.abs_t), np.nan, 1)
        may_pass = self.abs_t >= normal_isf(most / 2)
        found[may_pass] = 2 * stdtr(
            np.broadcast_to(self.df, may_pass.shape)[may_pass], -self.abs_t[may_pass]
        )
        return found
