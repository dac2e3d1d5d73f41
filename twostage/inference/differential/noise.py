"""How the variance differs between samples and groups, learned from many features together.

Features are sorted by mean into bands, and in each band a sample has a factor on its variance:
that of its group, times its own if it is far noisier than the others. Beyond those factors, each
feature's groups may differ as much as the features show them to.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.estimators.feature_fit import Model, Weighted, measured
from twostage.inference.differential.moderation import inverse_trigamma

_BANDS, _LEAST_PER_BAND = 10, 400
#: So many features, evenly spread over the means, tell all of this.
FEATURES_READ = _BANDS * _LEAST_PER_BAND
#: A sample loses weight beyond this multiple of the upper quartile. Where many samples are noisy,
#: they are part of the population, and to discount them would shift its mean.
_NOISY_SAMPLE = 2
_ROUNDS = 3
#: With more rows than this, chance hardly moves a group's factor.
_MOST_ROWS_COMPARED = 200


@attrs.frozen(eq=False)
class NoiseFactors:
    #: The levels between the bands.
    edges: Floats
    #: Rows × bands.
    factors: Floats
    #: Rows × bands: the part that is a row's own, beside what is usual in its group.
    own: Floats
    #: Per group, over all bands: a usual row's variance over the pooled one.
    of_groups: Floats
    #: Of the distribution of a feature's own ratios between groups; infinite where it has none.
    df_ratios: float = math.inf
    #: Per group: half the variance of its log factor, which is 1/(its degrees of freedom).
    doubts: Floats | None = None

    @classmethod
    def even(cls, model: Model) -> "NoiseFactors":
        n = len(model.columns)
        return cls(np.zeros(0), np.ones((n, 1)), np.ones((n, 1)), np.ones(model.groups.count))

    @property
    def of_rows(self) -> Floats:
        return self.own.mean(axis=1)

    def rows_alone(self) -> "NoiseFactors":
        """With the groups taken to be alike."""
        return NoiseFactors(self.edges, self.own, self.own, np.ones_like(self.of_groups))

    def bands(self, levels: Floats) -> Indices:
        return np.searchsorted(self.edges, np.nan_to_num(levels))

    def fit(self, model: Model, values: Floats, levels: Floats) -> Floats:
        """Stacked: the contrasts, their unscaled variances and df penalties, σ², and its df."""
        return self.by_band(model, values, levels, lambda fit, _: fit.stacked())

    def by_band(
        self,
        model: Model,
        values: Floats,
        levels: Floats,
        take: "Callable[[GroupFit, Indices | slice], Floats]",
    ) -> Floats:
        """Rows × features: what `take` gives for the fit of some features, and their columns."""
        bands, every = self.bands(levels), slice(None)
        if self.factors.shape[1] == 1:
            return take(self._fit(model, *measured(values, 1 / self.factors)), every)
        if np.isnan(values).any():
            return take(self._fit(model, *measured(values, (1 / self.factors)[:, bands])), every)
        columns = [np.flatnonzero(bands == band) for band in np.unique(bands)]
        parts = [
            take(self._fit(model, values.take(c, axis=1), 1 / self.factors[:, bands[c[:1]]]), c)
            for c in columns
        ]
        found = np.empty((len(parts[0]), len(levels)))
        found[:, np.concatenate(columns)] = np.hstack(parts)
        return found

    def _fit(self, model: Model, values: Floats, weights: Floats) -> "GroupFit":
        weighted = model.weighted(weights)
        differences, residuals = weighted.fit(values)
        sums_of_squares, df = model.groups.sums(weights * residuals * residuals), weighted.group_df
        df_residual = df.sum(axis=0).round()
        ratios, inverse_df = np.ones((len(df), 1)), np.zeros((len(df), 1))
        with np.errstate(invalid="ignore", divide="ignore"):
            variances = np.where(df_residual > 0, sums_of_squares.sum(axis=0) / df_residual, np.nan)
            df_shares = np.where(df_residual > 0, df / df_residual, 1 / len(df))
            if self.doubts is not None:
                inverse_df = 1 / (df + self.df_ratios) + self.doubts[:, None]
            if self.doubts is not None and math.isfinite(self.df_ratios):
                # Each group's variance is moderated towards the common one, as in Smyth (2004).
                scaled_squares = np.where(variances > 0, sums_of_squares / variances, df)
                ratios = (self.df_ratios + scaled_squares) / (self.df_ratios + df)
                ratios /= (df_shares * ratios).sum(axis=0)
        parts = weighted.group_shares
        return GroupFit(differences, parts, variances, df_residual, ratios, df_shares, inverse_df)


@attrs.frozen(eq=False)
class GroupFit:
    """A fit with a variance for each group. The last axis has the features, or 1 if all agree."""

    differences: Floats
    #: Contrasts × groups: what each group adds to the variance, in units of its own variance.
    variance_parts: Floats
    variances: Floats
    df_residual: Floats
    #: Per group: its variance over the common one, its share of the residual degrees of freedom,
    #: and 1/(degrees of freedom) of that ratio.
    ratios: Floats
    df_shares: Floats
    inverse_df: Floats

    def stacked(self) -> Floats:
        parts = self.variance_parts * self.ratios
        unscaled, df_penalty = parts.sum(axis=1), np.zeros(1)
        if self.inverse_df.any():
            # Satterthwaite (1946): what uncertain group variances add to 1/df. For shares a of
            # the variance, Welch's Σ a²/df equals 1/Σ df + Σ (a − df_shares)²/df.
            with np.errstate(invalid="ignore", divide="ignore"):
                share_differences = parts / unscaled[:, None] - self.df_shares
            df_penalty = (share_differences**2 * self.inverse_df).sum(axis=1)
        df_residual = np.broadcast_to(self.df_residual, self.variances.shape)
        by_contrast = np.broadcast_arrays(self.differences, unscaled, df_penalty)
        return np.vstack([*by_contrast, self.variances, df_residual])


def learn_noise(model: Model, values: Floats, levels: Floats) -> NoiseFactors:
    """From rows × features that vary, in order of their `levels`."""
    parts = np.array_split(
        np.arange(len(levels)), min(max(len(levels) // _LEAST_PER_BAND, 1), _BANDS)
    )
    bands = [np.ascontiguousarray(values[:, part[0] : part[-1] + 1]) for part in parts]
    row_factors = np.column_stack([_row_factors(model, band) for band in bands])
    log_factors = np.log(
        [_group_factors(model, band, row_factors[:, b]) for b, band in enumerate(bands)]
    ).T
    codes, df = model.groups.codes, model.weighted().group_df[:, 0]

    def residuals(log_factors: Floats) -> list[tuple[Weighted, Floats]]:
        return [
            _residuals(model, band, row_factors[:, b] * np.exp(log_factors[codes, b]))
            for b, band in enumerate(bands)
        ]

    fits = residuals(log_factors)
    mean_logs = log_factors.mean(axis=1) - log_factors.mean(axis=1) @ df / df.sum()
    shrinkage, log_variances = _beyond_chance(mean_logs, df, fits)
    by_chance = (1 - shrinkage) * mean_logs
    factors = row_factors * np.exp(log_factors - by_chance[:, None])[codes]
    factors /= np.exp(np.log(factors).mean(axis=0))
    # Where a whole group is noisy, its samples' own factors have taken part of that.
    median_row_factors = np.array(
        [np.quantile(row_factors[codes == g], 0.5, axis=0, method="lower") for g in range(len(df))]
    )
    of_groups = np.exp(mean_logs - by_chance) * median_row_factors.mean(axis=1)
    return NoiseFactors(
        np.array([levels[part[0]] for part in parts[1:]]),
        factors,
        np.maximum(row_factors / median_row_factors[codes], 1),
        of_groups * df.sum() / (of_groups @ df),
        _df_of_ratios(model, fits),
        log_variances / 2,
    )


def _residuals(model: Model, values: Floats, factors: Floats) -> tuple[Weighted, Floats]:
    """Weighted, and in units of each feature's standard deviation."""
    values, weights = measured(values, 1 / factors[:, None])
    weighted = model.weighted(weights)
    residuals = weighted.fit(values)[1] * np.sqrt(weights)
    squares = np.einsum("ij,ij->j", residuals, residuals)
    residuals *= np.sqrt(weighted.group_df.sum(axis=0) / np.where(squares > 0, squares, np.inf))
    return weighted, residuals


def _mean_squares(squares: Floats, df: Floats) -> Floats:
    """Per row or group, over the features; 1 for one that says nothing."""
    total_df = np.broadcast_to(df, squares.shape).sum(axis=1)
    is_informative = total_df > 0.05 * squares.shape[1]
    return np.where(
        is_informative,
        np.maximum(squares.sum(axis=1), 1e-6 * total_df) / np.maximum(total_df, 1e-300),
        1,
    )


def _row_factors(model: Model, values: Floats) -> Floats:
    """A variance factor of at least 1 per row, akin to the weights of Ritchie et al. (2006)."""
    # Without the groups: weights from residuals within them would reward agreeing with one's group.
    factors = np.ones(len(values))
    # A failed sample makes the others look noisy too, until it has lost its weight.
    for _ in range(_ROUNDS):
        weighted, residuals = _residuals(model.null or model, values, factors)
        row_variances = factors * _mean_squares(residuals**2, weighted.row_df)
        upper_quartile = np.sort(row_variances)[3 * (len(row_variances) - 1) // 4]
        before, factors = factors, np.maximum(row_variances / (_NOISY_SAMPLE * upper_quartile), 1)
        if (factors / before).max() < 1.5:
            break
    return factors


def _group_factors(model: Model, values: Floats, row_factors: Floats) -> Floats:
    factors = np.ones(model.groups.count)
    for _ in range(_ROUNDS):
        weighted, residuals = _residuals(model, values, row_factors * factors[model.groups.codes])
        mean_squares = _mean_squares(model.groups.sums(residuals**2), weighted.group_df)
        factors *= mean_squares
        if np.ptp(np.log(mean_squares)) < 0.1:
            break
    return factors


def _beyond_chance(
    logs: Floats, df: Floats, fits: list[tuple[Weighted, Floats]]
) -> tuple[Floats, Floats]:
    """Per group: the share of its log factor that is not chance, and the variance of that part.

    Features move together, so that many of them err as a few would.
    """
    df_residual, k = df.sum(), np.count_nonzero(df)
    if len(fits[0][1]) > _MOST_ROWS_COMPARED or k < 2 or df_residual < 2:
        return np.ones(len(df)), np.zeros(len(df))
    products = sum(residuals @ residuals.T for _, residuals in fits)
    trace = float(np.trace(products))
    # The unbiased estimate of tr(Σ²) for normal data: Bai and Saranadasa (1996).
    squared_trace = (np.vdot(products, products) - trace**2 / df_residual) / (
        (df_residual - 1) * (df_residual + 2)
    )
    variance_per_df = 2 * max(squared_trace, 0) / max(trace / df_residual, 1e-150) ** 2
    # The moment estimate of DerSimonian and Laird (1986), with the groups' df for weights.
    between_variance = max(df @ logs**2 - (k - 1) * variance_per_df, 0) / (
        df_residual - df @ df / df_residual
    )
    shrinkage = between_variance * df / np.maximum(between_variance * df + variance_per_df, 1e-300)
    return shrinkage, shrinkage * variance_per_df / np.maximum(df, 1)


def _df_of_ratios(model: Model, fits: list[tuple[Weighted, Floats]]) -> float:
    """From how much more the groups' variances differ within a feature than chance explains."""
    from scipy.special import digamma, polygamma

    sums_of_squares = np.hstack([model.groups.sums(residuals**2) for _, residuals in fits])
    df = np.hstack(
        [np.broadcast_to(w.group_df, (len(sums_of_squares), r.shape[1])) for w, r in fits]
    )
    is_informative = np.median(df, axis=1) > 0.4
    sums_of_squares, df = sums_of_squares[is_informative], df[is_informative]
    used = ((df > 0.4) & (sums_of_squares > 1e-8 * df)).all(axis=0)
    if len(df) < 2 or used.sum() < 20:
        return math.inf
    half_df, where = np.unique(df[:, used].round(2) / 2, return_inverse=True)
    where = where.reshape(len(df), -1)
    # The log of a χ² variable has a digamma mean and a trigamma variance: Smyth (2004).
    log_variances = np.log(sums_of_squares[:, used] / 2) - digamma(half_df)[where]
    log_variances -= log_variances.mean(axis=1, keepdims=True)
    excess_variance = log_variances.var(axis=0, ddof=1).mean() - polygamma(1, half_df)[where].mean()
    return 2 * inverse_trigamma(float(excess_variance)) if excess_variance > 0 else math.inf
