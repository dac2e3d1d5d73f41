"""The power at any sample size, forecast from the samples collected so far."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.arrays.scan import scan
from twostage.data.effective_size import Growth
from twostage.data.samples import Samples
from twostage.estimators.distributions import t_isf
from twostage.estimators.summary import Summary
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.feature_tests import FeatureTests
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.pilot_variances import sample_scale_variance, variance_strata
from twostage.inference.differential.power import (
    Changed,
    Forecast,
    Gaps,
    Logarithm,
    PowerModel,
    VarianceStrata,
    least_size,
)
from twostage.procedures.differential.outputs import WITHIN_REACH, LevelPower

#: Per group. Fewer are taken, with a warning.
LEAST_PILOT = 3
#: With missing values kept, the power concerns the features measured in this share of the samples.
LEAST_MEASURED = 0.5
#: Among sparse counts, that share is lowered until it takes in this many features.
_LEAST_CONCERNED = 20
#: A ratio of the groups' variances from which the test is likely to be by group.
_BY_GROUP = 1.5


class Precision(NamedTuple):
    #: Per contrast.
    information: Floats
    df_residual: float
    #: Per contrast: what a variance for each group adds to 1/(degrees of freedom).
    df_penalty: Floats


@attrs.frozen(eq=False)
class ContrastForecast:
    """The features' noise, and the information on the contrasts, of one `ContrastFit`."""

    analysis: ContrastFit
    tests: Moderated
    #: The features that the power concerns; and which those are in words, unless all that vary.
    used: np.ndarray
    concerns: str
    #: The missing values that were imputed in each feature.
    gaps: Gaps | None
    #: With missing values kept: each feature's chance of detection, over that of its mean.
    detectability: Floats | None
    strata: VarianceStrata
    search: PowerModel
    growth: Growth
    #: Per group of the study.
    have: Floats
    #: What a change must exceed, on the log₂ scale.
    threshold: float = attrs.field(default=0.0, kw_only=True)
    #: Whether these are counts of which many features have no reads in most samples.
    is_sparse: bool = attrs.field(default=False, kw_only=True)
    _changes: dict[float, Changed] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls, analysis: ContrastFit, tests: FeatureTests, search: PowerModel, growth: Growth
    ) -> "ContrastForecast":
        steps, intake, own = tests.steps, tests.data.intake, None
        pooled = analysis.pooled if tests.variances == "pooled" else analysis.without_noisy_rows
        used, logarithm, gaps, detection = varies(pooled.fit.variances), None, None, None
        # A simulated population may have no intake: it stands for preprocessed values as they are.
        if intake is not None and steps.takes_logarithm and steps.scale == "none":
            logarithm = Logarithm(steps.offset, intake.learned.one_read)
        if intake is not None and intake.learned.gap_shares is not None:
            gaps = Gaps(intake.learned.gap_shares, steps.missing == "half-minimum")
        if tests.data.has_gaps and tests.detections is not None:
            detection = tests.detections.curve(pooled.fit.levels)
            often = used & (tests.detections.shares >= LEAST_MEASURED)
            used = often if often.any() else used
            expected = detection.at(np.nan_to_num(pooled.fit.levels))
            own = tests.detections.chances(expected) / expected
            rates = np.minimum(detection.rates * np.average(own[used], weights=expected[used]), 1)
            detection = attrs.evolve(detection, rates=rates)
            own *= expected / detection.at(np.nan_to_num(pooled.fit.levels))
        concerns = "" if detection is None else "measured in at least half of the samples so far"
        is_sparse = False
        if logarithm is not None and (steps.values == "counts" or logarithm.read is not None):
            shares = _shares_with_reads(tests.data, pooled.fit.levels[used], logarithm) * used
            is_sparse = bool((shares >= LEAST_MEASURED).sum() < 0.8 * used.sum())
            # No sample size shows a change in a taxon that most samples lack.
            least = min(LEAST_MEASURED, np.sort(shares)[-min(_LEAST_CONCERNED, used.sum())])
            if steps.values == "counts" and (seen := shares >= least).sum() < 0.8 * used.sum():
                share = "half" if least == LEAST_MEASURED else f"{least:.0%}"
                used, concerns = seen, f"with reads in at least {share} of the samples so far"
        noise = np.ones(analysis.model.groups.count)
        if tests.variances != "pooled":
            noise = analysis.noise.of_groups
        # Two equal groups have the exposure's variance if they lie two standard deviations apart.
        span = 1.0 if growth.design.exposure is None else 2 * growth.exposure_sd
        strata = variance_strata(pooled, used, logarithm, gaps)
        return cls(
            analysis,
            pooled,
            used,
            concerns,
            gaps,
            own,
            attrs.evolve(strata, detection=detection, span=span),
            attrs.evolve(
                search,
                sample_scale_variance=sample_scale_variance(analysis, pooled, used, noise),
                pilot_df=analysis.model.df_residual,
                doubt=growth.doubt,
            ),
            _growth_of(analysis, growth, noise),
            growth.have,
            threshold=tests.threshold,
            is_sparse=is_sparse,
        )

    def changed(self, difference: float) -> Changed:
        if difference not in self._changes:
            self._changes[difference] = self.strata.changed(difference, self.threshold)
        return self._changes[difference]

    def each_feature(self) -> VarianceStrata:
        """A stratum for each feature that is used, at the median of its posterior variance."""
        from scipy.special import chdtri

        tests, used = self.tests, np.flatnonzero(self.used)
        df = min(float(np.median(tests.df_total)), 1e6)
        return attrs.evolve(
            self.strata,
            shares=np.full(len(used), 1 / len(used)),
            levels=tests.fit.levels[used],
            variances=tests.variances[used] * df / chdtri(df, 0.5),
            prior_scales=tests.prior.scale[used],
            gaps=self.gaps and attrs.evolve(self.gaps, shares=self.gaps.shares[used]),
        )

    def precision(self, totals: Any) -> Precision:
        """Of each contrast, at these totals per group."""
        growth, penalty = self.growth, np.zeros(len(self.growth.weights))
        if (reduction := self.analysis.reduction) is not None:
            more = np.where(reduction.needs, np.asarray(totals) - self.have, np.inf).min(axis=1)
            totals = growth.have + np.maximum(more, 0)
        if growth.noise is not None and growth.noise.max() > _BY_GROUP * growth.noise.min():
            sizes = np.maximum(np.asarray(totals, dtype=float), 2)
            shares = np.square(growth.weights) * growth.noise / sizes
            apart = shares / shares.sum(axis=1, keepdims=True) - (sizes - 1) / (sizes - 1).sum()
            penalty = np.square(apart) @ (1 / (sizes - 1 + self.analysis.noise.df_ratios))
        return Precision(growth.information(totals), max(growth.df(totals), 1), penalty)

    def forecast(self, precision: Precision, difference: float, row: int | None = None) -> Forecast:
        """Of one contrast, by default the hardest."""
        information, df, penalty = precision
        row = int(information.argmin()) if row is None else row
        return self.search.forecast(self.changed(difference), information[row], df, penalty[row])


def _growth_of(analysis: ContrastFit, growth: Growth, noise: Floats) -> Growth:
    if (reduction := analysis.reduction) is None:
        return attrs.evolve(growth, noise=noise)
    is_block = growth.is_block and reduction.is_between
    weights = analysis.model.on_levels
    return Growth(reduction.design, is_block, None, weights, growth.is_external, noise)


def _shares_with_reads(data: Summary, levels: Floats, logarithm: Logarithm) -> Floats:
    """Per feature. It takes a pass, which deep counts are spared."""
    if not logarithm.offset or np.quantile(levels, 0.2) > math.log2(8 * logarithm.offset):
        return np.ones(data.n_features)
    zero = math.log2(logarithm.offset) + 1e-9
    return scan(data.samples.values, lambda block: (None, (block > zero).mean(axis=0)))[1]


@attrs.frozen(eq=False)
class PowerForecast:
    """For a change of `difference`. A `factor` multiplies its excess over the test's threshold."""

    tests: FeatureTests
    parts: list[ContrastForecast]
    #: How the groups would grow.
    growth: Growth
    difference: float

    def forecast(self, totals: Any, factor: float = 1) -> Forecast:
        """Of the hardest contrast, at these totals per group."""
        return self._hardest(lambda part: part.precision(totals), factor)[1]

    def hardest(self, totals: Any) -> ContrastForecast:
        return self._hardest(lambda part: part.precision(totals), 1)[0]

    def _hardest(
        self, precision: Callable[[ContrastForecast], Precision], factor: float
    ) -> tuple[ContrastForecast, Forecast]:
        difference = factor * (self.difference - self.tests.threshold) + self.tests.threshold
        found = [(p, p.forecast(precision(p), difference)) for p in self.parts]
        return min(found, key=lambda entry: entry[1].assured)

    def by_contrast(self, totals: Any) -> list[float]:
        """The power of each."""
        return [
            part.forecast(part.precision(totals), self.difference, row).power
            for part in self.parts
            for row in range(len(part.growth.weights))
        ]

    def power(self, n: int, factor: float = 1) -> Forecast:
        """At n in the largest group, which may be fewer than are collected."""
        have = self.growth.have
        if n >= (largest := have[self.growth.weights.any(axis=0)].max()):
            return self.forecast(np.ceil(self.growth.grown_to(n).round(9)), factor)

        share = n / largest

        def of_that_share(part: ContrastForecast) -> Precision:
            """As if that share of each group had been measured, under the same terms."""
            (information, df, penalty), size = part.precision(have), part.growth.have.mean()
            return Precision(
                information * share, max(df * (share * size - 1) / (size - 1), 1), penalty
            )

        return self._hardest(of_that_share, factor)[1]

    def totals(self, power: float, factor: float = 1) -> Floats:
        """The least totals per group that reach `power`; infinite if none do."""

        def at(n: int) -> Floats:
            return np.ceil(self.growth.totals_for(n))

        have = self.growth.have
        least = math.floor(self.growth.effective_size(have)) if have.any() else LEAST_PILOT
        powers: dict[bytes, float] = {}

        def power_at(n: int) -> float:
            # Beyond the limits of `available`, every n has the same totals.
            if (key := (totals := at(n)).tobytes()) not in powers:
                powers[key] = self.forecast(totals, factor).assured
            return powers[key]

        n = least_size(power_at, power, max(least, 1))
        return np.full(len(have), np.inf) if n is None else at(n)

    def with_share(self, changed_share: float) -> "PowerForecast":
        return self._with(lambda p: {"search": attrs.evolve(p.search, changed_share=changed_share)})

    def at_depth(self, factor: float) -> "PowerForecast":
        """With every sample, those collected too, read so many times as deeply."""
        return self._with(lambda part: {"strata": part.strata.at_depth(factor)})

    def _with(self, changes: Callable[[ContrastForecast], dict[str, Any]]) -> "PowerForecast":
        return attrs.evolve(self, parts=[attrs.evolve(p, **changes(p)) for p in self.parts])

    @property
    def logarithm(self) -> Logarithm | None:
        return self.parts[0].strata.logarithm

    @property
    def are_counts(self) -> bool:
        return self.logarithm is not None and self.logarithm.read is not None

    def as_measured(self, levels: Floats) -> Floats:
        """Levels before the logarithm that preprocessing took, if it took one."""
        logarithm = self.logarithm
        return levels if logarithm is None else np.maximum(np.exp2(levels) - logarithm.offset, 0)

    def power_after_filter(self, totals: Any) -> float:
        """If only the discoveries whose estimate reaches the target are then kept."""
        part = self.hardest(totals)
        information, chances = float(part.precision(totals)[0].min()), self.forecast(totals).chances
        return part.changed(self.difference).share_after_filter(information, chances)

    def by_level(self, totals: Any) -> tuple[LevelPower, ...]:
        part = self.hardest(totals)
        levels, strata = part.tests.fit.levels[part.used], part.strata
        edges = np.quantile(levels, np.linspace(0, 1, 6))
        sizes = np.bincount(np.searchsorted(edges[1:-1], levels), minlength=5)
        fifths = np.searchsorted(edges[1:-1], strata.levels)
        shares = np.bincount(fifths, strata.shares, 5)
        found = np.bincount(fifths, strata.shares * self.forecast(totals).chances, 5)
        ends = self.as_measured(edges).tolist()
        return tuple(
            LevelPower(ends[i], ends[i + 1], int(sizes[i]), float(found[i] / shares[i]))
            for i in range(5)
            if sizes[i] and shares[i]
        )

    def out_of_reach(self, samples: Samples, totals: Any) -> dict[str, Any]:
        """The plan's fields."""
        part = self.hardest(totals)
        each, used = part.each_feature(), np.flatnonzero(part.used)
        information, df, penalty = part.precision(totals)
        at = each.changed(self.difference, part.threshold).chances(
            information.min(keepdims=True), df, penalty.max()
        )
        chances = at(np.array([self.forecast(totals).level]))[0]
        beyond = np.flatnonzero(chances < WITHIN_REACH)
        beyond = beyond[np.argsort(chances[beyond], kind="stable")]
        facts = self.as_measured(each.levels[beyond]), np.sqrt(each.variances[beyond])
        return {
            "out_of_reach": [samples.feature_id(column) for column in used[beyond].tolist()],
            "beyond": np.column_stack([*facts, chances[beyond]]),
        }

    def pilot_shares(self) -> dict[str, Any]:
        """The plan's fields, for the contrast with the fewest changes. They are only shown."""
        fdr, differing = self.parts[0].search.fdr, []
        for part in self.parts:
            # Features that do not differ put half of their p-values above one half.
            cut = t_isf(0.25, float(np.median(part.tests.df_total)))
            weak = (~(part.tests.abs_t[:, part.used] >= cut)).mean(axis=1)
            differing.append(max(1 - 2 * float(weak.max()), 0.0) * float(part.used.mean()))
        differences = np.vstack([part.tests.fit.differences for part in self.parts])
        found = (self.tests.qvalues("pooled", fdr) <= fdr) & (
            np.abs(differences) >= self.difference
        )
        changed = float(found.mean(axis=1).min())
        return {
            "pilot_differing_share": max(min(differing), changed),
            "pilot_changed_share": changed,
        }
