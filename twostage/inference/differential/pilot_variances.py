"""What the samples so far say of the features' true variances. It never uses the differences."""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.feature_fit import measured
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.moderation import Moderated
from twostage.inference.differential.power import Gaps, Logarithm, VarianceStrata

_BANDS = 15
#: Between the strata's log variances.
_STEP = 0.25
_NEGLIGIBLE = 1e-5
_FEATURES_READ = 1000
#: Public expression and metabolite data have from 0.1 to 2.6, the most with failed replicates.
_USUAL_SCALE_VARIANCE, _USUAL_DF = 0.75, 6


def variance_strata(
    tests: Moderated, used: np.ndarray, logarithm: Logarithm | None, gaps: Gaps | None
) -> VarianceStrata:
    """The features `used`, by band of mean and by the posterior distribution of their variance."""
    levels, log_variances = tests.fit.levels[used], np.log(tests.variances[used])
    edges = np.quantile(levels, np.arange(1, _BANDS) / _BANDS)
    bands = np.searchsorted(edges, levels)
    # Each feature is split between the two steps around it.
    steps, fractions = np.divmod((log_variances - log_variances.min()) / _STEP, 1)
    width = int(steps.max()) + 2
    cells = bands * width + steps.astype(int)
    df = np.broadcast_to(tests.fit.df_residual, used.shape)[used].mean()
    offsets, probabilities = _posterior(df + tests.prior.df)

    def by_stratum(weights: Floats | float) -> Floats:
        sums = np.bincount(cells, weights * (1 - fractions), _BANDS * width)
        sums += np.bincount(cells + 1, weights * fractions, _BANDS * width)
        return np.array([np.convolve(row, probabilities) for row in sums.reshape(_BANDS, width)])

    shares = by_stratum(1)
    band, step = np.nonzero(shares > _NEGLIGIBLE * len(levels))
    sizes = np.maximum(np.bincount(bands, minlength=_BANDS), 1)

    def by_band(values: Floats) -> Floats:
        return (np.bincount(bands, values, _BANDS) / sizes)[band]

    if gaps is not None:
        gaps = Gaps(by_stratum(gaps.shares[used])[band, step] / shares[band, step], gaps.are_low)
    return VarianceStrata(
        gaps=gaps,
        shares=shares[band, step] / shares[band, step].sum(),
        levels=by_band(levels),
        variances=np.exp(log_variances.min() + offsets[0] + step * _STEP),
        prior_scales=np.exp(by_band(np.log(tests.prior.scale[used]))),
        df_prior=tests.prior.df,
        logarithm=logarithm,
    )


def _posterior(df: float) -> tuple[Floats, Floats]:
    """The distribution of log(true variance / moderated variance), in steps."""
    from scipy.special import chdtrc

    offsets = np.arange(-12, 33, dtype=np.float64) * _STEP
    df = min(df, 1e6)
    # The posterior is a scaled inverse χ² distribution: Smyth (2004).
    cumulative = chdtrc(df, df * np.exp(-offsets[:-1] - _STEP / 2))
    return offsets, np.diff(cumulative, prepend=0, append=1)


def sample_scale_variance(
    analysis: ContrastFit, tests: Moderated, used: np.ndarray, of_groups: Floats
) -> float:
    """The relative variance, between samples, of how noisy a sample is in all features at once.

    It is why the variances of a small pilot err together. Such a pilot seldom holds one of the bad
    samples that the study will, so its own figure is drawn towards that of real data.
    What its group's variance `of_groups` explains of a sample's noise is left out.
    """
    model, columns = analysis.model, np.flatnonzero(used)
    if len(columns) > _FEATURES_READ:
        ranks = np.linspace(0, len(columns) - 1, _FEATURES_READ).astype(int)
        columns = np.sort(columns[np.argsort(tests.fit.variances[columns])[ranks]])
    values = np.asarray(analysis.values.read(columns))
    values, weights = measured(values, np.ones((len(values), 1)))
    weighted = model.weighted(weights)
    free = np.broadcast_to(weighted.row_df > 1e-6, values.shape)
    squares = np.square(weighted.fit(values)[1]) / np.where(free, weighted.row_df, 1)
    squares /= tests.variances[columns] * of_groups[model.groups.codes, None]
    # A geometric mean, which a few wild features do not sway.
    sums, counts = np.where(free, np.log(squares + 0.02), 0).sum(axis=1), free.sum(axis=1)
    row_scales = np.exp(sums[counts > 0] / counts[counts > 0])
    observed = float(row_scales.var(ddof=1) / row_scales.mean() ** 2)
    pilot_df = model.df_residual - 1
    # Only independent features leave several samples far more alike than real ones ever are.
    prior = _USUAL_SCALE_VARIANCE if pilot_df < 3 else min(_USUAL_SCALE_VARIANCE, 40 * observed)
    # The two estimates are weighted by their degrees of freedom.
    return (pilot_df * observed + _USUAL_DF * prior) / (pilot_df + _USUAL_DF)
