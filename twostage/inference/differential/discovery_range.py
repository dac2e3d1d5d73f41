"""The number of discoveries that the pilot's own differences suggest for a larger study.

It is only ever a range: features move together, so a pilot with no effect at all can look as if
many features had one.
"""

import math

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.feature_fit import Model, measured

#: The variances of the true effects, in squared standard errors, that the mixture may hold.
_EFFECT_VARIANCES = np.array([0, *np.exp2(np.arange(-3, 10))])
#: Counts added to "no effect", so that it is preferred where the data cannot tell.
_NULL_COUNTS = 9
_EDGES = np.array([*np.arange(0, 4, 0.2), *np.geomspace(4, 100, 15), np.inf])
_EM_STEPS = 300
_CONFIDENCE = 0.99
#: Below this, t² has no variance, and its mean says little.
LEAST_DF = 5
_MOST_CELLS = 200_000


@attrs.frozen
class Dependence:
    """How the features' t statistics move together: means over pairs of different features."""

    #: Of the squared correlation r², and of r times the two statistics.
    squared_correlation: float
    alignment: float

    @classmethod
    def of(cls, model: Model, values: Floats, statistics: Floats) -> "Dependence":
        """From some features: their values in the model's rows, and their t statistics."""
        step = -(-len(statistics) // max(_MOST_CELLS // len(values), 500))
        values, weights = measured(values[:, ::step], np.ones((len(values), 1)))
        statistics = np.nan_to_num(statistics[::step])
        residuals = model.weighted(weights).fit(values)[1] * weights
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-150)
        (n, m), df = residuals.shape, model.df_residual
        products = residuals @ residuals.T if n < m else residuals.T @ residuals
        squares = (np.vdot(products, products) - m) / (m * (m - 1))
        aligned = np.square(residuals @ statistics).sum() - statistics @ statistics
        # Unrelated features have a mean squared correlation of 1/df by chance.
        return cls(max((df * squares - 1) / (df - 1), 0), aligned / (m * (m - 1)))


def discovery_range(
    statistics: Floats, df: float, dependence: Dependence, gain: float, later_df: float, fdr: float
) -> tuple[int, int]:
    """For a study with `gain` times the information behind these t statistics."""
    observed = float(np.mean(statistics**2)) * (df - 2) / df
    counts = []
    for bound in _strength_bounds(observed, df, dependence, len(statistics)):
        shares = _mixture(statistics * math.sqrt(bound / observed), df) if bound > 1 else None
        counts.append(0 if shares is None else _count(shares, gain, later_df, fdr, len(statistics)))
    # A count also varies by chance about its expectation.
    low, high = (c + side * (2 * math.sqrt(c) + 1) for c, side in zip(counts, (-1, 1), strict=True))
    return max(math.floor(low), 0), min(math.ceil(high), len(statistics))


def _strength_bounds(
    observed: float, df: float, dependence: Dependence, m: int
) -> tuple[float, float]:
    """Confidence bounds on the true mean of t²·(df − 2)/df, which is 1 if nothing changes."""
    from scipy.special import gammainc

    null_variance = 2 * (1 / m + dependence.squared_correlation * (1 - 1 / m))
    excess = observed / m + dependence.alignment * (df - 2) / df - null_variance / 2
    along = np.clip(excess / max(observed - 1, 1e-9), 1 / m, math.sqrt(null_variance / 2))
    means = 1 + np.append(0, np.geomspace(1e-3, 50 * max(observed, 1), 600))
    variances = null_variance + 4 * (means - 1) * along + null_variance * (means - 1) ** 2 / 4
    below = gammainc(means**2 / variances, observed * means / variances)
    tail = (1 - _CONFIDENCE) / 2
    low, high = means[below <= 1 - tail].min(initial=means[-1]), means[below >= tail].max(initial=1)
    return float(low), float(high)


def _mixture(statistics: Floats, df: float) -> Floats:
    """The share of each of `_EFFECT_VARIANCES`, by EM on a histogram, after Stephens (2017)."""
    from scipy.special import stdtr

    counts = np.histogram(np.abs(statistics), _EDGES)[0]
    chances = -np.diff(stdtr(df, -_EDGES / np.sqrt(1 + _EFFECT_VARIANCES)[:, None]))
    chances, counts = np.maximum(chances[:, counts > 0], 1e-300), counts[counts > 0]
    added = _NULL_COUNTS * (_EFFECT_VARIANCES == 0)
    shares = np.where(_EFFECT_VARIANCES == 0, 0.5, 0.5 / (len(_EFFECT_VARIANCES) - 1))
    for _ in range(_EM_STEPS):
        shares = shares * (chances @ (counts / (shares @ chances))) + added
        shares /= shares.sum()
    return shares


def _count(shares: Floats, gain: float, df: float, fdr: float, m: int) -> float:
    """The expected number that pass the rule of Benjamini and Hochberg (1995)."""
    from scipy.special import stdtr, stdtrit

    levels = fdr * np.geomspace(1 / m, 1, 40)
    scales = np.sqrt(1 + gain * _EFFECT_VARIANCES)[:, None]
    passing = shares @ (2 * stdtr(df, stdtrit(df, levels / 2) / scales))
    # The rule stops where the share that passes, times the FDR, falls to the level.
    margins = np.log(levels / (fdr * passing))
    return float(m * np.exp(np.interp(0, margins, np.log(passing)))) if margins[0] <= 0 else 0.0
