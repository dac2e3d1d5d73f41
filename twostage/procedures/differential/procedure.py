"""The procedure `differential`: differential expression or abundance, planned from a pilot."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import Contrast, checked_contrasts, contrasts_from, weight_matrix
from twostage.data.exposure import LEAST_FOR_A_SLOPE, Exposure, refuse_beside_exposure
from twostage.data.gene_sets.collection import (
    SET_SIZES,
    as_gene_sets,
    checked_set_sizes,
    refuse_without_sets,
)
from twostage.data.gene_sets.matching import Membership
from twostage.data.group_order import order_notices
from twostage.data.preprocessing.suggest import fold_change_notices, not_logarithms
from twostage.data.samples import DEPTH, Label, Samples
from twostage.data.terms import Terms
from twostage.errors import DataError, ProtocolError, routine
from twostage.estimators.summary import Summary
from twostage.inference.checks.depth import at_equal_depth
from twostage.inference.checks.odd_samples import differ_in_spread
from twostage.inference.differential.contrast_fit import VARIANCES
from twostage.inference.differential.feature_tests import (
    LEAST_GROUP_SIZE,
    FeatureTests,
    measured_quantity,
)
from twostage.inference.differential.messages import fit_notices, fit_warnings
from twostage.inference.differential.power import PowerModel
from twostage.inference.differential.set_tests import set_fields
from twostage.inference.differential.threshold import check_beyond, checked_threshold
from twostage.inference.gene_sets.measured import measured_sets
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Forecast, Wording
from twostage.procedures.base.keys import checked
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import OPTIONAL_KEYS, Procedure
from twostage.procedures.base.results import Result
from twostage.procedures.base.rounding import collectable
from twostage.procedures.base.trial import Scenario, Trial, Truth
from twostage.procedures.differential import set_wording, slopes
from twostage.procedures.differential.forecast import LEAST_PILOT, ContrastForecast, PowerForecast
from twostage.procedures.differential.other_cells import (
    cells_notice,
    outlooks_at_other_cells,
    too_few_cells_notice,
)
from twostage.procedures.differential.outputs import (
    Detectable,
    DifferentialPlan,
    DifferentialResult,
    OtherCells,
    OtherDepth,
    OtherShare,
)
from twostage.procedures.differential.set_forecast import set_outlook
from twostage.procedures.differential.suggested import suggested_discoveries, usual_factors
from twostage.support.checks import check_number
from twostage.support.phrases import count, exact, percent, rough, series
from twostage.support.records import fields_of

_share = partial(check_number, low=0, high=1)
_OTHER_SHARES = (0.01, 0.05, 0.2)
_FEW_READS = 10
_SET_SHARE = 0.5
#: A ratio of standard deviations from which the allocation is worth changing.
_NOISIER = 1.4


def _fold(name: str, value: Any) -> float:
    if 0 < check_number(name, value) < 1:
        raise ProtocolError(
            f"{name} covers changes in both directions, and must be above 1. For {value:g}, "
            f"write {1 / value:.3g}."
        )
    return check_number(name, value, 1, 1e6)


def _always_calibrated(name: str, value: Any) -> str:
    if value != "calibrated":
        raise ProtocolError(
            f"differential is always calibrated; got {name} = {value!r}. Remove that key."
        )
    return "calibrated"


def _as_text(given: str | Mapping[str, float]) -> str:
    if isinstance(given, str):
        return given
    return "weights " + ", ".join(f"{weight:g} for {group}" for group, weight in given.items())


@attrs.frozen(kw_only=True)
class Differential(Procedure[DifferentialPlan, DifferentialResult]):
    """Differential expression or abundance: moderated t-tests at a false discovery rate.

    The sample size is computed from the pilot's variances, so that a stated share of the truly
    changed features is expected to be significant.

    Parameters
    ----------
    fold_change : float
        The smallest fold change that the study should detect, up or down. The values must be on a
        log₂ scale after preprocessing.
    min_difference : float
        In place of `fold_change`: the smallest change, in the units of the preprocessed values.
    fold_change_threshold : float, optional
        Test for a change beyond this fold change, as limma's ``treat`` does, and compute the sample
        size for that test. It must be below `fold_change`.
    fdr : float
        The false discovery rate, which is controlled within each contrast.
    power : float
        The share of the truly changed features to detect, among those that preprocessing keeps.
    changed_share : float
        The share of the features assumed to change by that much. It affects the sample size, but
        not the test.
    trend : bool
        Whether the prior variance depends on a feature's mean, as in limma-trend. Counts need this.
    contrasts : dict, optional
        The contrasts to test, by name. Each is a weighted sum of groups whose weights add to 0,
        written as text such as ``"(d1 - d0) - (p1 - p0)"`` or as a dict of weights. The default is
        each later group minus the reference group. The target applies to the value of each
        contrast, and the contrast with the lowest power sets the sample size.
    variances : {"auto", "pooled", "by-group"}
        ``pooled`` is limma's test, with one variance for all groups. ``by-group`` gives each group
        its own variance. ``auto`` pools unless that would make the standard errors materially
        wrong.
    thin : bool
        Whether to thin the counts of groups that were sequenced more deeply than the others, where
        unequal depth would bias the tests. The draws are seeded, and a notice reports them.
    exposure : str, optional
        A numeric column of the sample sheet, such as an age or a dose. Each feature's slope on it
        is tested, there are no groups, and the plan counts samples.
    per : float
        The target and the reported slopes are per this many units of the exposure.
    exposure_sd : float, optional
        The exposure's standard deviation in the population to be sampled, after any
        `exposure_transform`. The default is that of the samples so far.
    exposure_transform : {"log2", "rank"}, optional
        For a skewed exposure. A slope is then per doubling, or per interquartile range.
    gene_sets : path or dict, optional
        Test these gene sets too: a GMT file, a table with a set and a feature in each row, or a
        dict from the name of each set to its features. A planned study keeps its own copy.
    set_sizes : (int, int), optional
        The fewest and the most measured features of a set that is tested; by default 10 and 500.
    set_share : float, optional
        The share of a set's genes assumed to change by the target, in one direction; by default
        0.5. It affects the power for the sets, but not their test.
    size_for : {"features", "gene-sets"}, optional
        What the sample size is computed for. With ``gene-sets``, `power` is the chance of
        detecting such a set. The default is the single features.
    dropout, groups, preprocessing, subject, pair, batch, covariates, allocation, stages
        See `Procedure`. The first group is the reference group, and a log₂ fold change is another
        group minus the reference group.
    assurance : float, optional
        The probability with which the study should reach `power`. Without it, the power is reached
        on average over studies.

    References
    ----------
    Smyth (2004); Benjamini and Hochberg (1995); Jung (2005).

    Examples
    --------
    >>> from twostage import Study
    >>> pilot = np.random.default_rng(0).normal(8, 0.5, size=(6, 2000))
    >>> plan = Study(Differential(fold_change=2)).plan(pilot, ["a"] * 3 + ["b"] * 3)
    >>> plan.total
    {'a': 9, 'b': 9}
    """

    name = "differential"
    cites = ("Benjamini and Hochberg (1995)", "Smyth (2004)")
    level_name = "power"
    plan_type = DifferentialPlan
    result_type = DifferentialResult
    group_limits = (2, math.inf)
    honours = OPTIONAL_KEYS
    needs_gram = False
    tests_each_feature = True

    fold_change: float | None = attrs.field(default=None, metadata=checked(keys.optional(_fold)))
    min_difference: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.positive))
    )
    fdr: float = attrs.field(default=0.05, metadata=checked(keys.error_rate))
    power: float = attrs.field(default=0.8, metadata=checked(_share))
    changed_share: float = attrs.field(default=0.05, metadata=checked(_share))
    trend: bool = attrs.field(default=True, metadata=checked(keys.yes_or_no))
    contrasts: Mapping[str, Any] | None = attrs.field(
        default=None, metadata=checked(keys.optional(checked_contrasts))
    )
    variances: str = attrs.field(default="auto", metadata=checked(keys.one_of(*VARIANCES)))
    fold_change_threshold: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(checked_threshold))
    )
    thin: bool = attrs.field(default=True, metadata=checked(keys.yes_or_no))
    sizing: str = attrs.field(default="calibrated", metadata=checked(_always_calibrated))
    exposure: str | None = attrs.field(default=None, metadata=checked(keys.optional(keys.title)))
    per: float = attrs.field(default=1.0, metadata=checked(keys.positive))
    exposure_sd: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.positive))
    )
    exposure_transform: str | None = None
    gene_sets: Any = attrs.field(default=None, metadata=checked(keys.optional(as_gene_sets)))
    set_sizes: tuple[int, int] | None = attrs.field(
        default=None, metadata=checked(keys.optional(checked_set_sizes))
    )
    set_share: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(partial(_share, include_high=True)))
    )
    size_for: str | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.one_of("features", "gene-sets")))
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.has_response:
            refuse_beside_exposure(
                groups=self.groups, contrasts=self.contrasts, allocation=self.allocation
            )
        if (self.fold_change is None) == (self.min_difference is None):
            raise ProtocolError(
                "differential needs one of fold_change and min_difference"
                + (", such as fold_change = 2." if self.fold_change is None else ". Remove one.")
            )
        check_beyond(self.fold_change_threshold, self.difference, self.target_name)
        if self.gene_sets is None:
            size_for = self.size_for if self._is_for_sets else None
            refuse_without_sets(
                size_for=size_for, set_share=self.set_share, set_sizes=self.set_sizes
            )
        if self._is_for_sets and self.assurance is not None:
            raise ProtocolError(
                'With size_for = "gene-sets", power is already the chance of detecting the set. '
                "Remove assurance, and raise power to be surer."
            )

    @property
    def _is_for_sets(self) -> bool:
        return self.size_for == "gene-sets"

    @property
    def has_response(self) -> bool:  # type: ignore[override]
        return self.exposure is not None

    @property
    def least_group_size(self) -> int:  # type: ignore[override]
        return LEAST_FOR_A_SLOPE if self.has_response else LEAST_GROUP_SIZE

    @property
    def _exposure(self) -> Exposure | None:
        return Exposure.checked(self.exposure, self.per, self.exposure_transform, self.exposure_sd)

    def terms(self) -> Terms:
        return attrs.evolve(super().terms(), exposure=self._exposure)

    @property
    def title(self) -> str:  # type: ignore[override]
        analysis = " ".join(filter(None, [measured_quantity(self.preprocessing), "analysis"]))
        return (
            f"differential {analysis} with moderated t-tests (Smyth, 2004) and control of the "
            "false discovery rate (Benjamini and Hochberg, 1995)"
        )

    @property
    def target_name(self) -> str:  # type: ignore[override]
        return "min_difference" if self.fold_change is None else "fold_change"

    @property
    def difference(self) -> float:
        """The target, in the units of the preprocessed values."""
        return self.min_difference or math.log2(self.fold_change or 1)

    def contrasts_of(self, groups: Sequence[Label]) -> tuple[Contrast, ...]:
        return contrasts_from(self.contrasts, groups, self._exposure)

    def as_planned(self, plan: DifferentialPlan) -> Self:
        is_same = plan.variances == self.variances
        return self if is_same else attrs.evolve(self, variances=plan.variances)

    def summarize(
        self, samples: Samples, groups: Sequence[Label], terms: Terms | None = None, **options: Any
    ) -> Summary:
        """A study keeps all its reads, and is thinned anew whenever its samples change."""
        plain = super().summarize

        def summarized(some: Samples) -> Summary:
            return plain(some, groups, terms, **options)

        data = summarized(samples)
        if not self.thin or DEPTH not in samples.annotations or len(groups) < 2:
            return data
        return at_equal_depth(data, self.contrasts_of(groups), self.preprocessing, summarized)

    def feature_tests(self, data: Summary) -> FeatureTests:
        contrasts = self.contrasts_of(data.groups)
        return FeatureTests(
            data,
            contrasts,
            self.preprocessing,
            self.trend,
            self.variances,
            fold_change_threshold=self.fold_change_threshold,
        )

    def notices(self, groups: Sequence[Label]) -> list[str]:
        is_fold = self.fold_change or self.fold_change_threshold
        of_scale = fold_change_notices(self.preprocessing) if is_fold else []
        return of_scale + (
            order_notices(groups) if self.groups is None and not self.contrasts else []
        )

    def outlook(self, data: Summary) -> PowerForecast:
        """The power at any sample size, from the variances in `data` and not their differences."""
        # A plan asks for many sizes from the same samples.
        return data.kept((PowerForecast, self._keys_but_power()), self._new_outlook)

    def _keys_but_power(self) -> str:
        return repr(attrs.astuple(self, recurse=False, filter=lambda f, _: f.name != "power"))

    def _sets(self, data: Summary) -> Membership:
        return measured_sets(data, self.gene_sets, self.set_sizes or SET_SIZES)

    def _set_outlook(self, data: Summary) -> PowerForecast:
        outlook, share = self.outlook(data), self.set_share or _SET_SHARE
        return data.kept(
            (Membership, self._keys_but_power()),
            lambda twin: set_outlook(outlook, self._sets(twin), share),
        )

    def _sizing_outlook(self, data: Summary) -> PowerForecast:
        return self._set_outlook(data) if self._is_for_sets else self.outlook(data)

    def _set_plan(self, data: Summary, totals: list[int]) -> dict[str, Any]:
        """The plan's fields for gene sets."""
        if self.gene_sets is None:
            return {}
        outlook = self._set_outlook(data)
        return {
            "gene_set_power": outlook.forecast(totals).power,
            "gene_set_total": self._other_totals(data, {1: outlook}).get(1),
            "set_share": self.set_share or _SET_SHARE,
            "size_for": self.size_for or "features",
        }

    def _new_outlook(self, data: Summary) -> PowerForecast:
        if data.intake is not None:
            self._check_logarithms(data)
        slopes.check_spread(data.design)
        tests, growth = self.feature_tests(data), self.growth(data)
        search = PowerModel(
            n_features=data.n_features,
            fdr=self.fdr,
            changed_share=self.changed_share,
            assurance=self.assurance,
        )
        parts = [ContrastForecast.of(analysis, tests, search, growth) for analysis in tests.fits]
        return PowerForecast(tests, parts, growth, self.difference)

    def _check_logarithms(self, data: Summary) -> None:
        key = "fold_change" if self.fold_change else "fold_change_threshold"
        if getattr(self, key) is None or data.design.stages.any():
            return
        if reason := not_logarithms(data.samples, self.preprocessing):
            raise DataError(f"{key} needs values on a log2 scale. {reason}")

    def size(self, data: Summary, factor: float = 1) -> Floats:
        """`factor` multiplies the difference, which is the log fold change beyond any threshold."""
        return self._sizing_outlook(data).totals(self.power, factor)

    def plan(self, data: Summary, draft: Plan, previous: Plan | None) -> DifferentialPlan:
        totals = list((draft.most_total or draft.total).values())
        forecast = self.outlook(data).forecast(totals)
        return DifferentialPlan(
            **fields_of(draft),
            variances=self.variances,
            fold_change_threshold=self.fold_change_threshold,
            changed_share=self.changed_share,
            expected_power=forecast.power,
            true_discoveries=forecast.true_discoveries,
            false_discoveries=forecast.false_discoveries,
            **slopes.plan_fields(self.growth(data), list(draft.total.values())),
            **self._set_plan(data, totals),
        )

    def conclude(self, data: Summary, draft: Result, plan: DifferentialPlan) -> DifferentialResult:
        tests = self.feature_tests(data)
        of_range = slopes.narrow_range_warnings(self.growth(data), plan) if self.exposure else []
        fields = fields_of(
            draft,
            warnings=draft.warnings + of_range + fit_warnings(tests, self.fdr),
            notices=draft.notices + fit_notices(tests),
        )
        found = tests.fields(self.fdr, assumes_log2=self.fold_change is not None)
        if self.gene_sets is not None:
            found |= set_fields(tests, self._sets(data), self.fdr)
            fields["notices"] = [*fields["notices"], str(found["gene_set_match"])]
        return DifferentialResult(**fields, **found)

    def explain(self, data: Summary, plan: DifferentialPlan) -> Explanation:
        outlook, totals = self.outlook(data), list((plan.most_total or plan.total).values())
        sizing, of_features = self._sizing_outlook(data), not self._is_for_sets
        shares = sorted({*_OTHER_SHARES, self.changed_share}) if of_features else []
        by_share = self._other_totals(data, {s: outlook.with_share(s) for s in shares})
        depths = (0.5, 2.0) if outlook.are_counts and of_features else ()
        by_depth = self._other_totals(data, {d: outlook.at_depth(d) for d in depths})
        other_cells, of_cells = self._other_cells(data, outlook, plan) if of_features else ((), [])
        names = [contrast.name for contrast in outlook.tests.contrasts]
        factors = usual_factors(sizing, totals, self.power)
        plan = attrs.evolve(
            plan,
            detectable=tuple(Detectable(n, self._target_at(f)) for n, f in factors.items()),
            other_shares=tuple(OtherShare(*entry) for entry in by_share.items()),
            other_depths=tuple(OtherDepth(*entry) for entry in by_depth.items()),
            other_cells=other_cells,
            power_by_contrast=dict(zip(names, outlook.by_contrast(totals), strict=True)),
            power_after_filter=outlook.power_after_filter(totals),
            level_name=self._level_name(outlook),
            power_by_level=outlook.by_level(totals),
            notices=[*plan.notices, *of_cells, *self._plan_notices(data, outlook, totals)],
            **outlook.out_of_reach(data.samples, totals),
            **({} if data.design.stages.any() else outlook.pilot_shares()),
            **({} if data.design.stages.any() else suggested_discoveries(outlook, totals)),
        )
        name = (
            "power" if self.assurance is None else f"power in {percent(self.assurance)} of studies"
        )
        hardest = outlook.hardest(totals)
        search = hardest.search
        log_variance = math.log1p(search.sample_scale_variance / search.pilot_df)
        if self.exposure and not self.exposure_sd and self.exposure_transform != "rank":
            log_variance += 2 / (len(data.order) - 1)
        return Explanation(
            guarantee=f"These sample sizes are enough {self._aim()}",
            meaning=self._meaning(data, hardest),
            target=self._target_at(1),
            target_at=self._target_at,
            target_error=math.sqrt(log_variance) / 2,
            forecast=Forecast(
                "power", lambda n, f: {name: sizing.power(n, f).assured}, {name: self.power}
            ),
            warnings=self._warnings(data, outlook),
            plan=plan,
        )

    def _other_cells(
        self, data: Summary, outlook: PowerForecast, plan: DifferentialPlan
    ) -> tuple[tuple[OtherCells, ...], list[str]]:
        """Also notices. Both are empty unless the samples are sums of single cells."""
        if data.intake is None or (sampling := data.intake.cell_sampling) is None:
            return (), []
        totals = self._other_totals(data, outlooks_at_other_cells(outlook, sampling))
        others = tuple(OtherCells(f, n, f * sampling.median_cells) for f, n in totals.items())
        # With a cap on a group, the totals are not what the power needs.
        needed = self._other_totals(data, {1: outlook}).get(1)
        if needed is None or (needed == data.sizes and not data.is_external):
            return others, []
        notices = cells_notice(others, needed, data.n_features)
        return others, notices + too_few_cells_notice(sampling, self.dropout) * (
            not data.is_external
        )

    def _other_totals(
        self, data: Summary, outlooks: dict[float, PowerForecast]
    ) -> dict[float, dict[Label, int]]:
        sizes = {key: outlook.totals(self.power) for key, outlook in outlooks.items()}
        return {k: collectable(self, data, n) for k, n in sizes.items() if np.isfinite(n).all()}

    def _plan_notices(self, data: Summary, outlook: PowerForecast, totals: list[int]) -> list[str]:
        part = outlook.hardest(totals)
        found = [notice for each in outlook.parts for notice in each.analysis.notices]
        found += slopes.spread_notices(outlook.growth)
        if self.gene_sets is not None:
            found.append(str(self._sets(data).match))
        if part.concerns:
            n = count(int(part.used.sum()), "feature")
            found.append(f"The power refers to the {n} {part.concerns}. All features are tested.")
        if (
            data.design.units is not None
            or part.growth.noise is None
            or len(part.growth.noise) != len(totals)
        ):
            return found
        deviations, needed = np.sqrt(part.growth.noise), part.growth.weights.any(axis=0)
        each = np.where(needed, deviations / np.maximum(totals, 1), np.nan)
        noisy, quiet = int(np.nanargmax(each)), int(np.nanargmin(each))
        ratio = deviations[noisy] / deviations[quiet]
        if (
            ratio > _NOISIER
            and each[noisy] > _NOISIER * each[quiet]
            and totals != list(data.design.sizes)
            and self.available is None
            and differ_in_spread(data, noisy, quiet)
        ):
            best = {
                str(g): float(f"{d / deviations[quiet]:.2g}")
                for g, d in zip(data.groups, deviations, strict=True)
            }
            table = ", ".join(
                f"{json.dumps(g, ensure_ascii=False)} = {d:g}" for g, d in best.items()
            )
            text = (
                f"The standard deviation in {data.groups[noisy]} is about {ratio:.1f} times that "
                f"in {data.groups[quiet]}, which the sample sizes account for. Fewer samples in "
                "all would be needed if the more variable group had more of them: "
                f"allocation = {{ {table} }}."
            )
            found.append(text if len(best) <= 4 else routine(text))
        return found

    def _target_at(self, factor: float) -> float:
        factor += (1 - factor) * math.log2(self.fold_change_threshold or 1) / self.difference
        if self.fold_change is None:
            return factor * self.difference
        return self.fold_change ** min(factor, 1000 / self.difference)

    def _level_name(self, outlook: PowerForecast) -> str:
        logarithm = outlook.logarithm
        if logarithm is None:
            return "mean"
        if self.preprocessing.transform == "log-cpm":
            return "typical CPM"
        return "typical value" if logarithm.read is None else "typical count"

    def _change(self) -> str:
        unit = f" {self._exposure.unit}" if self._exposure else ""
        if self.fold_change is None:
            return f"by {exact(self.difference)}{unit}"
        return f"{exact(self.fold_change)}-fold{unit}"

    def _aim(self) -> str:
        if self._is_for_sets:
            share = self.set_share or _SET_SHARE
            return set_wording.set_aim(self.power, share, self._change(), self.fdr)
        how_often = (
            "on average" if self.assurance is None else f"in {percent(self.assurance)} of studies"
        )
        least = self.fold_change_threshold
        test = f", in a test for a change beyond {exact(least)}-fold" if least else ""
        return (
            f"to detect, {how_often}, {percent(self.power)} of the features that change "
            f"{self._change()}{test}, at a false discovery rate of {percent(self.fdr)}"
        )

    def _meaning(self, data: Summary, part: ContrastForecast) -> str:
        deviation = math.sqrt(np.median(part.tests.variances[part.used]))
        is_fold = self.fold_change is not None and self.preprocessing.transform != "logit"
        effect = "log2 fold change" if is_fold else "difference"
        scale = "" if is_fold or self.fold_change is None else " on the log2 odds scale"
        later = series([str(group) for group in data.groups[1:]])
        direction = f"{later} minus {data.groups[0]}"
        hardest = "with the lowest power sets the sample size"
        if self._exposure:
            direction = f"the slope {self._exposure.unit}"
        elif self.contrasts:
            direction = f"the value of a contrast, and the contrast {hardest}"
        elif len(data.groups) > 2:
            direction = f"each of {direction}, and the comparison {hardest}"
        average = (
            "The power is an average over the features and over pilots like this one, so a single "
            "study may fall short. Set assurance = 0.8 to plan for 80% of studies to reach it."
            if self.assurance is None
            else "The power is an average over the features."
        )
        if self._is_for_sets:
            average = set_wording.AVERAGE
        return (
            f"The target is a {effect} of {rough(self.difference)}{scale}, and a typical feature's "
            f"standard deviation is {rough(deviation)}. A {effect} is {direction}. {average}"
        )

    def _warnings(self, data: Summary, outlook: PowerForecast) -> list[str]:
        warnings, logarithm = slopes.spread_warnings(data.design), outlook.logarithm
        if logarithm is not None and logarithm.read is not None:
            part = outlook.parts[0]
            reads = outlook.as_measured(part.tests.fit.levels[part.used]) / logarithm.read
            few = float(np.mean(reads < _FEW_READS / 2))
            if (
                few > 0.1
                and (self.preprocessing.min_count or 0) < _FEW_READS
                and (reads >= _FEW_READS).sum() >= 10
            ):
                warnings.append(
                    f"{few:.0%} of the features have under {_FEW_READS // 2} reads in a typical "
                    "sample. Their changes are hard to detect, so they raise the sample size. "
                    f"Set min_count = {_FEW_READS} under [preprocessing], and plan again."
                )
            if not self.trend:
                warnings.append(
                    "The variance of log counts falls as the mean rises, so without a trend the "
                    "p-values of features with low counts are too small. Remove trend = false."
                )
        needed = np.array(data.design.sizes)[outlook.growth.weights.any(axis=0)]
        df = min(part.analysis.model.df_residual for part in outlook.parts)
        if (is_small := needed.min() < LEAST_PILOT) or df < 2:
            cause = f"2 {data.design.terms.unit}s in a group" if is_small else "1 degree of freedom"
            more = "more samples" if self.exposure else "a third sample per group"
            warnings.append(
                f"With only {cause}, the pilot estimates the variances poorly, and the sample size "
                f"may be far off. Measure {more} and plan again, or set "
                "stages = 3 to re-estimate the sample size at an interim analysis."
            )
        return warnings + fit_warnings(outlook.tests) + set_wording.copy_warnings(self.gene_sets)

    def _by_group_in_words(
        self, plan: DifferentialPlan | None, result: DifferentialResult | None
    ) -> str:
        variances = (result or plan or self).variances
        if self.exposure:
            n = len(result.sample_weights) if result else 0
            return f" and {count(n, 'outlying sample')} down-weighted" if n else ""
        by_group = " and allowed to differ between the groups (Welch's test"
        if result and result.sample_weights:
            by_group += f", down-weighting {count(len(result.sample_weights), 'outlying sample')}"
        if self.preprocessing.values == "counts":
            by_group += ", on log counts with a pseudocount of half a read in each sample"
        if result and result.measured is not None and not (self.pair or self.subject):
            by_group += ", corrected for the bias from values that are missing at low abundance"
        return {
            "pooled": " and pooled over the groups",
            "by-group": f"{by_group})",
            "auto": " and pooled over the groups unless the groups differ materially in variance",
        }[variances]

    def held_at_any_size(self) -> str | None:
        return f"the false discovery rate is still {percent(self.fdr)}"

    def wording(self, plan: DifferentialPlan | None, result: DifferentialResult | None) -> Wording:
        trend = " towards a mean–variance trend" if self.trend else ""
        groups = plan.groups if plan else tuple(self.named_groups() or ())
        against = "each other group against the reference group"
        spread = ""
        if self._exposure:
            ranked = ", fitted to its ranks" if self.exposure_transform == "rank" else ""
            against = f"each feature's linear slope {self._exposure.unit}{ranked}"
            sd = plan.exposure_sd if plan else self.exposure_sd
            spread = slopes.spread_in_words(sd, self._exposure.name, self.exposure_transform)
        elif self.contrasts:
            told = [f"{n} ({_as_text(given)})" for n, given in self.contrasts.items()]
            against = f"the contrast{'s' if len(told) > 1 else ''} {series(told)}"
        elif groups:
            against = f"{series([str(group) for group in groups[1:]])} against {groups[0]}"
        is_several = len(self.contrasts or groups[1:]) > 1
        cites: tuple[str, ...] = ("Jung (2005)",)
        if least := self.fold_change_threshold:
            against += f", for a change beyond {exact(least)}-fold (McCarthy and Smyth, 2009)"
            cites += ("McCarthy and Smyth (2009)",)
        caveats = (
            "The sample size is re-estimated at each interim analysis from the residual "
            "variances, and the features are tested only once, at the final analysis.",
        )
        joint = ""
        if is_several and (result is None or result.joint_test):
            is_simes = result and result.joint_test == "Simes"
            test = "Simes's combination of the contrasts" if is_simes else "a moderated F-test"
            joint = f", as well as {test} for any difference"
        if self.gene_sets is not None:
            source, sizes = self.gene_sets.title, self.set_sizes or SET_SIZES
            joint += f"; and {set_wording.set_analysis(source, sizes, result, self.preprocessing)}"
            cites += set_wording.CITES
        wording = Wording(
            f"{self._aim()}, assuming that {percent(self.changed_share)} of the features change by "
            f"that much{spread}",
            analysis=(
                f"two-sided t-tests of {against}, with variances moderated{trend}"
                f"{self._by_group_in_words(plan, result)}, and p-values adjusted by the "
                f"Benjamini–Hochberg method{' within each contrast' if is_several else ''}{joint}"
            ),
            formula=(
                " by twostage's own method, which uses the pilot's moderated variances and the "
                "per-feature significance level of Jung (2005)"
            ),
            cites=cites,
            condition=f"{self.independence()} and later samples vary as those of the pilot did",
            caveats=caveats if self.stages > 2 else (),
        )
        if not self._is_for_sets:
            return wording
        aim = f"{self._aim()}{spread}"
        return attrs.evolve(wording, aim=aim, formula=set_wording.FORMULA, cites=cites[1:])

    def trial(self, groups: Sequence[Label]) -> Trial:
        if self.gene_sets is not None:
            raise ProtocolError(
                "simulate cannot honour gene_sets, since simulated features belong to no set. To "
                "simulate the tests of single features, use a copy of the study without that key."
            )
        changed = f"{percent(self.changed_share)} of the features change {self._change()}"
        scenarios = [
            Scenario("no feature changes", changed_share=0),
            Scenario(changed, feature_shift=self.difference, changed_share=self.changed_share),
        ]
        promises = {"false discovery rate": self.fdr, "any discovery": self.fdr}
        if self.assurance is None:
            promises["power"] = self.power
        else:
            promises["power reached"] = self.assurance
        return Trial(scenarios=lambda plan: scenarios, score=self._score, promises=promises)

    def _score(self, plan: Plan, result: DifferentialResult, truth: Truth) -> dict[str, float]:
        """Averages over the comparisons."""
        means = np.array([truth.means[group] for group in result.groups])
        sizes = np.abs(weight_matrix(result.contrasts, result.groups) @ means)
        if truth.slopes is not None:
            sizes = np.abs(truth.slopes)[None, :]
        changed = sizes > math.log2(self.fold_change_threshold or 1) + 1e-9 * self.difference
        found = np.atleast_2d(result.qvalues) <= self.fdr
        if not changed.any():
            return {"any discovery": float(found.any(axis=1).mean())}
        true, false = (found & changed).sum(axis=1), (found & ~changed).sum(axis=1)
        powers = (true / np.maximum(changed.sum(axis=1), 1))[sizes.max(axis=1) > 0.75 * sizes.max()]
        return {
            "power": float(powers.mean()),
            "power reached": float((powers >= self.power).mean()),
            "false discovery rate": float((false / np.maximum(true + false, 1)).mean()),
        }
