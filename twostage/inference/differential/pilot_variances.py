"""What the samples so far say of the features' true variances. It never uses the differences."""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.summary import Summary
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.power import Gaps, Kinds, Logarithm

_BANDS = 15
#: Between the kinds' log variances.
_STEP = 0.25
_NEGLIGIBLE = 1e-5
_FEATURES_READ = 1000
#: Public expression and metabolite data have from 0.1 to 2.6, the most with failed replicates.
_USUAL_UNEVENNESS, _USUAL_FREEDOM = 0.75, 6


def kinds_of(tests: Moderated, logarithm: Logarithm | None, gaps: Gaps | None) -> Kinds:
    """The features that vary, by band of level and by the posterior law of their variance."""
    used = varies(tests.fit.pooled)
    levels, logs = tests.levels[used], np.log(tests.variances[used])
    edges = np.quantile(levels, np.arange(1, _BANDS) / _BANDS)
    bands = np.searchsorted(edges, levels)
    # Each feature is split between the two steps around it.
    steps, beyond = np.divmod((logs - logs.min()) / _STEP, 1)
    width = int(steps.max()) + 2
    cells = bands * width + steps.astype(int)
    offsets, chances = _posterior(tests.fit.design.freedom + tests.prior.freedom)

    def by_kind(weights: Floats | float) -> Floats:
        sums = np.bincount(cells, weights * (1 - beyond), _BANDS * width)
        sums += np.bincount(cells + 1, weights * beyond, _BANDS * width)
        return np.array([np.convolve(row, chances) for row in sums.reshape(_BANDS, width)])

    shares = by_kind(1)
    band, step = np.nonzero(shares > _NEGLIGIBLE * len(levels))
    sizes = np.maximum(np.bincount(bands, minlength=_BANDS), 1)

    def by_band(values: Floats) -> Floats:
        return (np.bincount(bands, values, _BANDS) / sizes)[band]

    if gaps is not None:
        gaps = Gaps(by_kind(gaps.shares[used])[band, step] / shares[band, step], gaps.are_low)
    return Kinds(
        gaps=gaps,
        shares=shares[band, step] / shares[band, step].sum(),
        levels=by_band(levels),
        variances=np.exp(logs.min() + offsets[0] + step * _STEP),
        prior_scales=np.exp(by_band(np.log(tests.prior.scale[used]))),
        prior_freedom=tests.prior.freedom,
        logarithm=logarithm,
    )


def _posterior(freedom: float) -> tuple[Floats, Floats]:
    """The law of log(true variance / moderated variance), in steps."""
    from scipy.special import chdtrc

    offsets = np.arange(-12, 33, dtype=np.float64) * _STEP
    freedom = min(freedom, 1e6)
    below = chdtrc(freedom, freedom * np.exp(-offsets[:-1] - _STEP / 2))
    return offsets, np.diff(below, prepend=0, append=1)


def unevenness(summary: Summary, tests: Moderated) -> float:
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
    seen, own = float(noise.var(ddof=1) / noise.mean() ** 2), design.freedom - 1
    # Only independent features leave several samples far more alike than real ones ever are.
    usual = _USUAL_UNEVENNESS if own < 3 else min(_USUAL_UNEVENNESS, 40 * seen)
    return (own * seen + _USUAL_FREEDOM * usual) / (own + _USUAL_FREEDOM)
