"""What the samples so far say of the features' true variances. It never uses the differences."""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.summary import Summary
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.power import Gaps, Logarithm, VarianceStrata

_BANDS = 15
#: Between the strata's log variances.
_STEP = 0.25
_NEGLIGIBLE = 1e-5
_FEATURES_READ = 1000
#: Public expression and metabolite data have from 0.1 to 2.6, the most with failed replicates.
_USUAL_SCALE_VARIANCE, _USUAL_DF = 0.75, 6


def variance_strata(
    tests: Moderated, logarithm: Logarithm | None, gaps: Gaps | None
) -> VarianceStrata:
    """The features that vary, by band of level and by the posterior law of their variance."""
    used = varies(tests.fit.pooled)
    levels, logs = tests.levels[used], np.log(tests.variances[used])
    edges = np.quantile(levels, np.arange(1, _BANDS) / _BANDS)
    bands = np.searchsorted(edges, levels)
    # Each feature is split between the two steps around it.
    steps, beyond = np.divmod((logs - logs.min()) / _STEP, 1)
    width = int(steps.max()) + 2
    cells = bands * width + steps.astype(int)
    offsets, chances = _posterior(tests.fit.design.df_residual + tests.prior.df)

    def by_stratum(weights: Floats | float) -> Floats:
        sums = np.bincount(cells, weights * (1 - beyond), _BANDS * width)
        sums += np.bincount(cells + 1, weights * beyond, _BANDS * width)
        return np.array([np.convolve(row, chances) for row in sums.reshape(_BANDS, width)])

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
        variances=np.exp(logs.min() + offsets[0] + step * _STEP),
        prior_scales=np.exp(by_band(np.log(tests.prior.scale[used]))),
        df_prior=tests.prior.df,
        logarithm=logarithm,
    )


def _posterior(df: float) -> tuple[Floats, Floats]:
    """The law of log(true variance / moderated variance), in steps."""
    from scipy.special import chdtrc

    offsets = np.arange(-12, 33, dtype=np.float64) * _STEP
    df = min(df, 1e6)
    below = chdtrc(df, df * np.exp(-offsets[:-1] - _STEP / 2))
    return offsets, np.diff(below, prepend=0, append=1)


def sample_scale_variance(summary: Summary, tests: Moderated) -> float:
    """The relative variance, between samples, of how noisy a sample is in all features at once.

    It is why the variances of a small pilot err together. Such a pilot seldom holds one of the bad
    samples that the study will, so its own figure is drawn towards that of real data.
    """
    design = summary.design
    used = np.flatnonzero(varies(tests.fit.pooled))
    if len(used) > _FEATURES_READ:
        ranks = np.linspace(0, len(used) - 1, _FEATURES_READ).astype(int)
        used = np.sort(used[np.argsort(tests.fit.pooled[used])[ranks]])
    values = np.asarray(summary.samples.values.read(used))[design.order]
    free = design.leverages < 1 - 1e-6
    squares = np.square(design.residuals(values)[free]) / (1 - design.leverages[free, None])
    # A geometric mean, which a few wild features do not sway.
    noise = np.exp(np.log(squares / tests.variances[used] + 0.02).mean(axis=1))
    seen, own = float(noise.var(ddof=1) / noise.mean() ** 2), design.df_residual - 1
    # Only independent features leave several samples far more alike than real ones ever are.
    usual = _USUAL_SCALE_VARIANCE if own < 3 else min(_USUAL_SCALE_VARIANCE, 40 * seen)
    return (own * seen + _USUAL_DF * usual) / (own + _USUAL_DF)
