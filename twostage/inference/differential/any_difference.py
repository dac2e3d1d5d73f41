"""The moderated F-test that all contrasts are 0, with pooled variances or with one per group."""

from functools import partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.estimators.feature_fit import Model
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.noise import GroupFit, NoiseFactors

#: A contrast with less than this share of its variance left follows from the earlier ones.
_REDUNDANT = 1e-9
#: Of groups × contrasts × contrasts × features, held at a time.
_MOST_CELLS = 1 << 22


def f_pvalues(analysis: ContrastFit, differences: Floats, *, by_group: bool) -> Floats:
    """Per feature, of those of its `differences` that are not NaN: Smyth (2004), section 7.

    With a variance for each group, the statistic's first two moments are matched to a scaled F.
    Without moderation that is Welch's (1951) test, and for one contrast it is the t-test.
    """
    from scipy.special import fdtrc

    tests = analysis.by_group if by_group else analysis.pooled
    model = _with_sums(analysis.model)
    if not by_group and analysis.known_fit is not None:
        unscaled = _covariances(model.weighted().group_shares).sum(axis=0)
        inverse, rank = _inverse(unscaled, ~np.isnan(differences))
        wald, of_traces, of_squares = _quadratic(inverse, differences), 0.0, 0.0
    else:
        values = analysis.values_by_depth if by_group else analysis.values
        noise = analysis.noise if by_group else NoiseFactors.even(model)
        work = partial(_wald_block, model=model, noise=noise)
        wald, rank, of_traces, of_squares = scan(values, work, analysis.levels, differences)[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        df_penalty = (of_traces + 2 * of_squares) / (rank * (rank + 2))
        scale = 1 + 2 * of_squares / rank - 2 * df_penalty
        statistics = np.maximum(wald, 0) / (rank * scale * tests.variances)
        return np.asarray(fdtrc(rank, 1 / (1 / tests.df_total + df_penalty), statistics))


def simes(pvalues: Floats) -> Floats:
    """Per feature: Simes's (1986) combination of the p-values that its contrasts have."""
    tested, ranks = (~np.isnan(pvalues)).sum(axis=0), np.arange(1, len(pvalues) + 1)[:, None]
    return np.asarray(np.fmin.reduce(np.sort(pvalues, axis=0) * tested / ranks, axis=0))


def _with_sums(model: Model) -> Model:
    """Of the sum of every two contrasts. Their variances give the contrasts' covariances."""
    first, second = np.triu_indices(len(model.on_levels))
    return attrs.evolve(
        model,
        on_levels=model.on_levels[first] + model.on_levels[second],
        on_columns=model.on_columns[first] + model.on_columns[second],
    )


def _covariances(of_sums: Floats) -> Floats:
    """Groups × contrasts × contrasts × features, from sums × groups × features."""
    n = int(np.sqrt(2 * len(of_sums)))
    position = np.zeros((n, n), dtype=np.intp)
    position[np.triu_indices(n)] = np.arange(len(of_sums))
    of_sums = of_sums.swapaxes(0, 1)[:, np.maximum(position, position.T)]
    own = of_sums[:, range(n), range(n)] / 4
    return np.asarray((of_sums - own[:, None] - own[:, :, None]) / 2)


def _inverse(covariances: Floats, is_tested: np.ndarray) -> tuple[Floats, Floats]:
    """Per feature: a generalised inverse among the tested contrasts, and its rank.

    By the sweep operator (Goodnight, 1979), which passes over a redundant contrast.
    """
    if is_tested.all():
        is_tested = is_tested[:, :1]
    swept = covariances * (is_tested[:, None] & is_tested)
    is_kept = np.zeros(swept.shape[1:], dtype=bool)
    for c in range(len(swept)):
        is_kept[c] = swept[c, c] > _REDUNDANT * covariances[c, c]
        reciprocal = is_kept[c] / np.where(is_kept[c], swept[c, c], 1)
        scaled = swept[c] * reciprocal
        swept -= scaled[:, None] * swept[c]
        swept[c] = swept[:, c] = scaled
        swept[c, c] = -reciprocal
    return -swept, is_kept.sum(axis=0, dtype=float)


def _quadratic(inverse: Floats, differences: Floats) -> Floats:
    known = np.nan_to_num(differences)
    return np.asarray(np.einsum("cd...,c...,d...->...", inverse, known, known))


def _wald_block(
    block: Floats, levels: Floats, differences: Floats, model: Model, noise: NoiseFactors
) -> Partial:
    width = max(_MOST_CELLS // (model.groups.count * len(differences) ** 2), 1)
    spans = (slice(start, start + width) for start in range(0, len(levels), width))
    parts = [
        noise.by_band(model, block[:, s], levels[s], partial(_wald, differences=differences[:, s]))
        for s in spans
    ]
    return None, np.hstack(parts)


def _wald(fit: GroupFit, columns: Indices | slice, differences: Floats) -> Floats:
    """Stacked: the Wald statistic times σ², its rank, and two sums for uncertain variances.

    With P for a group's share of the covariance matrix, less its share of the degrees of freedom,
    the sums are of tr(P)² and of tr(P²) over the groups, each divided by its degrees of freedom.
    """
    differences, parts = differences[:, columns], _covariances(fit.variance_parts)
    covariances = np.einsum("gcd...,g...->cd...", parts, fit.ratios)
    inverse, rank = _inverse(covariances, ~np.isnan(differences))
    traces = np.einsum("gcd...,cd...->g...", parts, inverse) * fit.ratios
    of_traces = (traces - rank * fit.df_shares) ** 2
    # A group enters through its mean, so its share has rank 1, or nearly so beside other terms.
    of_squares = traces**2 - 2 * traces * fit.df_shares + rank * fit.df_shares**2
    sums = ((terms * fit.inverse_df).sum(axis=0) for terms in (of_traces, of_squares))
    return np.array(np.broadcast_arrays(_quadratic(inverse, differences), rank, *sums))
