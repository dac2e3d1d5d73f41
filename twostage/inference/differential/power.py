"""The share of changed features that moderated t-tests find at a false discovery rate.

Features are pooled into a few hundred strata, so that the cost does not grow with their number.
The answer without a pilot rests on this module too: keep its imports light.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import attrs
import numpy as np

if TYPE_CHECKING:
    from twostage.data.arrays.matrix import Floats

#: Per group. A target that needs more is out of reach.
MOST_SAMPLES = 1_000_000
# The three-point Gauss–Hermite rule.
_NODES = np.array([-math.sqrt(3), 0, math.sqrt(3)])
_WEIGHTS = np.array([1, 4, 1]) / 6
_EXACT_READS = 64
#: In log₂ units. Beyond any measurement, and far from overflow.
_LARGEST_FALL = 60
#: Real tails are heavier than normal ones, which costs the t-test about this factor in variance.
_HEAVY_TAILS = 1.04
#: Of the p-value of a test against a threshold: shares that its far tail may hold.
_FAR_SHARES = np.array([0.5, 0.42, 0.35, 0.27, 0.2, 0.14, 0.1, 0.06, 0.03, 0.01, 0.001])
_TAIL_SHARES = np.array([1 - _FAR_SHARES, _FAR_SHARES])[:, None]


@attrs.frozen
class Logarithm:
    """Values are log₂(x + `offset`). For counts, one read adds about `read` to x."""

    offset: float
    read: float | None = None

    def lowered(
        self, levels: "Floats", variances: "Floats", difference: float
    ) -> tuple["Floats", "Floats"]:
        """The fall in the mean, and the new variance, when x falls by a factor of 2^`difference`.

        The offset hides part of a fall, and fewer reads are noisier. A feature is stood in for by
        two values with its mean and variance, the lower of which is at least that of x = 0.
        """
        floor = math.log2(self.offset) if self.offset else -math.inf
        levels = np.maximum(levels, floor)
        below = np.clip(levels - floor, 1e-9, np.minimum(np.sqrt(variances), _LARGEST_FALL))
        above = np.minimum(variances / below, _LARGEST_FALL)
        values = np.array([levels - below, levels + above])
        probabilities = np.array([above, below]) / (above + below)
        kept = 2 ** -min(difference, _LARGEST_FALL)
        thinned_means, thinned_variances = self._thinned(
            np.maximum(np.exp2(values) - self.offset, 0), kept
        )
        mean = (probabilities * thinned_means).sum(axis=0)
        # The law of total variance.
        squares = np.square(thinned_means - mean) + thinned_variances
        return levels - mean, (probabilities * squares).sum(axis=0)

    def _thinned(self, x: "Floats", kept: float) -> tuple["Floats", "Floats"]:
        """The mean and variance of the logarithm when each read stays with the chance `kept`."""
        centre = kept * x + self.offset
        if self.read is None:
            return np.log2(centre), np.zeros_like(x)
        # The delta method, for the logarithm of a binomial count.
        variance = kept * (1 - kept) * x * self.read / np.square(centre * math.log(2))
        mean = np.log2(centre) - variance * math.log(2) / 2
        if self.offset == 0:
            return mean, variance
        reads = np.arange(_EXACT_READS + 1)
        probabilities = _binomial_coefficients() * kept**reads
        probabilities *= (1 - kept) ** np.maximum(reads[:, None] - reads, 0)
        logs = np.log2(reads * self.read + self.offset)
        exact_means = probabilities @ logs
        # Between whole numbers of reads, follow the logarithm and not a straight line in x.
        log_values, has_few_reads = np.log2(x + self.offset), x < _EXACT_READS * self.read
        exact_variances = np.maximum(probabilities @ logs**2 - exact_means**2, 0)
        return (
            np.where(has_few_reads, np.interp(log_values, logs, exact_means), mean),
            np.where(has_few_reads, np.interp(log_values, logs, exact_variances), variance),
        )


@cache
def _binomial_coefficients() -> "Floats":
    rows = np.zeros((_EXACT_READS + 1, _EXACT_READS + 1))
    rows[:, 0] = 1
    for n in range(1, _EXACT_READS + 1):
        rows[n, 1:] = rows[n - 1, 1:] + rows[n - 1, :-1]
    return rows


@attrs.frozen(eq=False)
class Gaps:
    """Values that were missing and have been imputed, alike in every group."""

    shares: "Floats"
    #: With half the least value, not the mean.
    are_low: bool


@attrs.frozen(eq=False)
class DetectionCurve:
    """The chance that a value is measured, against its feature's mean."""

    levels: "Floats"
    rates: "Floats"

    def at(self, levels: "Floats") -> "Floats":
        # Below the faintest features that were seen, it goes on falling as it does near them.
        near = min(2, len(self.levels) - 1)
        slope = (self.rates[near] - self.rates[0]) / max(self.levels[near] - self.levels[0], 1e-9)
        below = slope * np.minimum(levels - self.levels[0], 0)
        return np.maximum(np.interp(levels, self.levels, self.rates) + below, 0.02)


@attrs.frozen(eq=False, kw_only=True)
class VarianceStrata:
    """Strata of features, each with a mean and a true variance. The arrays run over them."""

    #: They add up to 1.
    shares: "Floats"
    levels: "Floats"
    variances: "Floats"
    #: The prior that the test will moderate each variance towards.
    prior_scales: "Floats"
    df_prior: float
    #: None where a change simply moves the mean.
    logarithm: Logarithm | None = None
    gaps: Gaps | None = None
    #: Where missing values are not imputed.
    detection: DetectionCurve | None = None
    #: A slope changes the values as would two groups that lie this far apart in the exposure.
    span: float = 1.0

    def at_depth(self, factor: float) -> "VarianceStrata":
        """The same features, counted with half as many reads or twice as many."""
        assert self.logarithm is not None and factor in (0.5, 2)
        fall, halved = self.logarithm.lowered(self.levels, self.variances, 1)
        levels, variances = self.levels - fall, halved
        if factor == 2:
            # Half the reads double the noise of counting, and twice the reads halve it.
            levels = self.levels + fall
            variances = np.maximum(
                self.variances - np.maximum(halved - self.variances, 0) / 2, self.variances / 2
            )
        scales = self.prior_scales * variances / self.variances
        return attrs.evolve(self, levels=levels, variances=variances, prior_scales=scales)

    def changed(self, difference: float, threshold: float = 0) -> "Changed":
        """With one group lowered by `difference`, and tested for a change beyond `threshold`."""
        difference, threshold = difference * self.span, threshold * self.span
        observed_difference, lowered_variances = self.lowered(
            self.levels, self.variances, difference
        )
        variances = (self.variances + lowered_variances) / 2
        if self.gaps is not None:
            # The change moves the other values away from the imputed one.
            missing_variance = self.gaps.shares * (1 - self.gaps.shares)
            if self.gaps.are_low:
                # It lies a log₂ unit below the least of the lower group's few values.
                fill_distance = 1 + np.sqrt(self.variances)
                fills = self.levels - fill_distance
                fall = self.lowered(fills, 1e-6 * self.variances, difference)[0]
                variances = variances + missing_variance * fall * (fall + 2 * fill_distance) / 2
            else:
                variances = variances + missing_variance * observed_difference**2 / 4
            observed_difference = observed_difference * (1 - self.gaps.shares)
        measured: Floats | float = 1.0
        if self.detection is not None:
            rate_before = self.detection.at(self.levels)
            rate_after = self.detection.at(self.levels - observed_difference)
            variances = variances * (1 / rate_before + 1 / rate_after) / 2
            measured = (rate_before + rate_after) / 2
        deviations = np.sqrt(_HEAVY_TAILS * variances) * self.span
        return Changed(
            self.shares,
            observed_difference / deviations,
            self.prior_scales / self.variances,
            self.df_prior,
            (observed_difference - difference) / deviations,
            measured,
            threshold / deviations if threshold else None,
        )

    def lowered(
        self, levels: "Floats", variances: "Floats", difference: float
    ) -> tuple["Floats", "Floats"]:
        """The difference that shows between the groups, and the lower group's variance."""
        if self.logarithm is None:
            return np.full(len(levels), difference), variances
        # A pilot's mean lies between the groups'. Counts, whose noise hangs on it, are given the
        # harder case: a fall from there.
        if self.logarithm.read is None:
            levels = levels + min(difference, _LARGEST_FALL) / 2
        return self.logarithm.lowered(levels, variances, difference)


@attrs.frozen(eq=False)
class Changed:
    """Strata of changed features, in units of their own standard deviation."""

    shares: "Floats"
    effects: "Floats"
    prior_scales: "Floats"
    df_prior: float
    #: By how much each effect, as it shows, exceeds the change that was asked about.
    margins: "Floats | float" = 0.0
    #: The share of the values that are measured.
    measured: "Floats | float" = 1.0
    #: What the test requires each effect to exceed; None for the test of any change.
    thresholds: "Floats | None" = None

    def chances(
        self, information: "Floats", df: float, penalty: float = 0
    ) -> Callable[["Floats"], "Floats"]:
        """From a level for each `information`, a row with the chance that each stratum is found.

        The root of the moderated variance is taken to be normal, with its mean and variance.
        `penalty` is what a variance for each group adds to 1/(degrees of freedom).
        """
        from scipy.special import ndtr, stdtrit

        df_residual = df * self.measured
        df_total = df_residual + self.df_prior
        # The mean of the moderated variance of Smyth (2004), and the delta method for its root.
        moderated_variance = self.prior_scales + df_residual / df_total * (1 - self.prior_scales)
        variance_of_sd = (
            df_residual / (2 * df_total**2) / moderated_variance + moderated_variance * penalty / 2
        )
        mean_of_sd = np.sqrt(moderated_variance - variance_of_sd)
        noncentrality = np.sqrt(information)[:, None] * self.effects
        df_test = 1 / max(1 / float(np.mean(df_total)) + penalty, 1e-9)

        if self.thresholds is not None:
            shifts = np.sqrt(information)[:, None] * self.thresholds
            noncentrality, shifts = noncentrality - shifts, shifts / mean_of_sd

        def at(levels: "Floats") -> "Floats":
            if self.thresholds is None:
                critical_t = -stdtrit(df_test, levels / 2)[:, None]
            else:
                critical_t = _critical_beyond(shifts, levels, df_test)
            # The normal approximation to the noncentral t: Johnson and Welch (1940).
            deviation = np.sqrt(1 + critical_t**2 * variance_of_sd)
            return ndtr((noncentrality - critical_t * mean_of_sd) / deviation)

        return at

    def share_after_filter(self, information: float, chances: "Floats") -> float:
        """Of those found with these `chances`, less those estimated to be under the target."""
        from scipy.special import ndtr

        return float(self.shares @ np.minimum(chances, ndtr(math.sqrt(information) * self.margins)))


def _critical_beyond(shifts: "Floats", levels: "Floats", df: float) -> "Floats":
    """A row for each level: the c at which P(t > c) + P(t > c + 2 × shift) is that level.

    It is the critical value of McCarthy and Smyth (2009), for a threshold of `shifts` standard
    errors. Splitting the level between the two tails gives exact points to interpolate.
    """
    from scipy.special import stdtrit

    near, far = -stdtrit(df, levels[:, None] * _TAIL_SHARES)
    return np.array([*map(np.interp, shifts, (far - near) / 2, near)])


@attrs.frozen(eq=False)
class Forecast:
    """What a study of some size is expected to find."""

    #: The share of changed features found, on average.
    power: float
    #: The share that is reached with the chance `assurance`; without one, `power`.
    assured: float
    #: The largest p-value that will pass.
    level: float
    true_discoveries: float
    false_discoveries: float
    #: Of each stratum being found.
    chances: "Floats"


@attrs.frozen(kw_only=True)
class PowerModel:
    """The power to find the changed features among `n_features`, at a false discovery rate."""

    n_features: int
    fdr: float
    changed_share: float
    #: Samples differ in how noisy they are, in all features at once: the variance of that factor.
    sample_scale_variance: float = 0.0
    #: Behind the variances; infinite where they are assumed and not estimated.
    pilot_df: float = math.inf
    assurance: float | None = None
    #: From a forecast of the information: the mean and variance of the log of what is attained.
    doubt: Callable[[float], tuple[float, float]] = lambda information: (0.0, 0.0)

    @property
    def n_changed(self) -> float:
        return max(self.changed_share * self.n_features, 1.0)

    def level(self, power: "Floats", *, has_threshold: bool = False) -> "Floats":
        """The p-value that Benjamini–Hochberg passes, given the share of the others found.

        This is Jung's (2005) level, with the feature itself counted among the discoveries.
        Unchanged features hardly ever pass a threshold, and so add no discoveries of their own.
        """
        discoveries = 1 + (self.n_changed - 1) * power
        n_unchanged = 0 if has_threshold else self.n_features - self.n_changed
        return self.fdr * discoveries / (self.n_features - self.fdr * n_unchanged)

    def forecast(
        self, changed: Changed, information: float, df: float, penalty: float = 0
    ) -> Forecast:
        """For a difference of variance σ²/`information`, with `df` residual degrees of freedom."""
        # The study's noise over the pilot's, in all features at once, is taken to be log-normal.
        pilot_log_variance, study_log_variance = (
            math.log1p(self.sample_scale_variance / d) for d in (self.pilot_df, df)
        )
        gain, log_variance = self.doubt(information)
        log_variance += pilot_log_variance + study_log_variance
        noise_ratios = np.exp(pilot_log_variance / 2 - gain + math.sqrt(log_variance) * _NODES)
        chances_at = changed.chances(information / noise_ratios, df, penalty)
        powers = np.full(len(_NODES), 0.8)
        for _ in range(50):
            levels = self.level(powers, has_threshold=changed.thresholds is not None)
            chances = chances_at(levels)
            before, powers = powers, chances @ changed.shares
            if np.abs(powers - before).max() < 1e-3:
                break
        power = float(_WEIGHTS @ powers)
        return Forecast(
            power,
            power if self.assurance is None else self._assured(powers, self.assurance),
            float(levels[1]),
            power * self.n_changed,
            float(_WEIGHTS @ levels) * (self.n_features - self.n_changed),
            _WEIGHTS @ chances,
        )

    def _assured(self, powers: "Floats", assurance: float) -> float:
        """On the probit scale: the pilot's error, and the luck of which features are changed."""
        from scipy.special import ndtr, ndtri

        z = float(ndtri(assurance))
        _, middle, low = ndtri(np.clip(powers, 1e-9, 1 - 1e-9))
        power = float(ndtr(middle))
        pilot_margin = power - float(ndtr(middle - z * (middle - low) / _NODES[-1]))
        binomial_margin = z * math.sqrt(power * (1 - power) / self.n_changed)
        return max(power - math.copysign(math.hypot(pilot_margin, binomial_margin), z), 0.0)


def least_size(power_at: Callable[[int], float], target: float, least: int) -> int | None:
    """The least whole n, from `least`, whose power reaches `target`; None if there is none.

    The odds of a find are nearly a power of n, so a few secant steps close the bracket.
    """

    def log_odds(power: float) -> float:
        return math.log(max(power, 1e-9) / max(1 - power, 1e-9))

    short, enough = least - 1, MOST_SAMPLES + 1
    n, slope, before = min(max(least, 12), MOST_SAMPLES), 2.5, None
    for step in itertools.count():
        power = power_at(n)
        short, enough = (n, enough) if power < target else (short, n)
        if enough - short == 1:
            break
        log_n, log_odds_excess = math.log(n), log_odds(power) - log_odds(target)
        if before is not None:
            slope = max((log_odds_excess - before[1]) / (log_n - before[0]), 0.5)
        before = log_n, log_odds_excess
        guess = math.exp(log_n - log_odds_excess / slope) if step < 8 else math.sqrt(short * enough)
        n = min(max(math.ceil(guess), short + 1), enough - 1)
    return enough if enough <= MOST_SAMPLES else None
