"""The chance that one feature is selected, and the sizes that give it."""

import math
from functools import cache

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.effective_size import Growth
from twostage.estimators.distributions import normal_cdf, normal_cdfs, t_isf
from twostage.estimators.summary import Summary, once_per_summary


def variance_shares(summary: Summary) -> Floats:
    """By group: its part in the variance of the difference, were the groups to vary alike."""
    design = summary.design
    parts = np.bincount(design.membership, np.subtract(*design.mean_weights) ** 2)
    return parts / parts.sum()


def standard_errors(summary: Summary) -> Floats:
    """Per feature: Welch's, of the difference of the means under the design."""
    weights = variance_shares(summary) / summary.design.information(0, 1)
    return np.sqrt(weights @ summary.fit.variances)


@once_per_summary
def typical_variances(summary: Summary) -> Floats:
    """By group: its share of a typical feature's variance. The two add up to 1."""
    variances = summary.fit.variances
    total = variances.sum(axis=0)
    if not total.any():
        return np.full(2, 0.5)
    # By logarithms, since the mean of a noisy share is drawn towards a half.
    both = (variances > 1e-12 * total).all(axis=0)
    if not both.any():
        return (variances[:, total > 0] / total[total > 0]).mean(axis=1)
    ratio = math.exp(np.diff(np.log(variances[:, both]), axis=0).mean())
    return np.array([1, ratio]) / (1 + ratio)


def welch_df(parts: Floats, df: Floats, paired: bool) -> float:
    """Satterthwaite's, for a variance of these parts, each with its own degrees of freedom."""
    if paired:
        return max(float(df.sum()), 1)
    return max(float(parts.sum() ** 2 / (parts**2 / np.maximum(df, 0.5)).sum()), 1)


def pilot_df(summary: Summary) -> float:
    """Of a typical feature's `standard_errors`."""
    parts, design = variance_shares(summary) * typical_variances(summary), summary.design
    return welch_df(parts, design.group_df, design.pairs is not None)


def typical_error(summary: Summary, growth: Growth, totals: Floats) -> tuple[float, float]:
    """The standard error of a typical difference, in units of √(σ₁² + σ₂²), and its freedom.

    Totals short of the samples collected describe a study that starts afresh, in one block.
    """
    paired, more = summary.design.pairs is not None, totals - growth.have
    information, df = float(growth.information(totals)[0]), growth.df(totals)
    shares = 1 / totals / (1 / totals).sum()
    if (more < 0).any():
        information, df = 1 / (1 / totals).sum(), (totals - 1).sum() / (1 + paired)
    elif growth.is_block and more.all():
        earlier = float(growth.information(growth.have)[0]) / information
        shares = earlier * variance_shares(summary) + (1 - earlier) / more / (1 / more).sum()
    parts = shares * typical_variances(summary)
    by_group = df * (totals - 1) / (totals - 1).sum()
    return math.sqrt(parts.sum() / information), welch_df(parts, by_group, paired)


def chance_significant(ratio: Floats | float, tests: int, alpha: float, df: float) -> Floats:
    """Of a difference of `ratio` standard errors, among so many tests.

    Bonferroni's cut stands in for the resampled one, which is lower for correlated features.
    """
    cut = t_isf(alpha / (2 * tests), df)
    width = math.sqrt(1 + cut**2 / (2 * df))
    # With very few degrees of freedom the normal form leaves some chance to no difference at all.
    floor = normal_cdf(-cut / width) - alpha / (2 * tests)
    return (normal_cdfs((ratio - cut) / width) - floor) / (1 - floor)


def chance_beyond(difference: float, threshold: float, error: Floats) -> Floats:
    """That an estimate with this standard error exceeds `threshold`, in the right direction."""
    return normal_cdfs((difference - threshold) / np.maximum(error, 1e-300))


@attrs.frozen(eq=False)
class DeviationRatios:
    """Values of (true standard deviation)/(its estimate), and their weights."""

    ratios: Floats
    weights: Floats


@cache
def plausible_ratios(df: float, assurance: float | None = None) -> DeviationRatios:
    """Their distribution given a χ² estimate; with `assurance`, that one quantile of it."""
    if assurance is not None:
        from scipy.special import chdtri

        return DeviationRatios(np.sqrt([df / chdtri(df, assurance)]), np.ones(1))
    # The logarithm of χ²/ν has a long left tail. Past these ends lies under 0.0001 of it.
    logs = np.linspace(-4 - 16 / math.sqrt(df), 4.5, 40) * math.sqrt(2 / df)
    weights = np.exp(df / 2 * (1 + logs - np.exp(logs)))
    return DeviationRatios(np.exp(-logs / 2), weights / weights.sum())
