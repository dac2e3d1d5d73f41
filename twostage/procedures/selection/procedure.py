"""Two-stage variable selection: screen on the pilot, confirm on new samples."""

import math
from collections.abc import Sequence
from functools import cache, partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.preprocessing.suggest import not_logarithms
from twostage.data.samples import MIN_GROUP_SIZE, Label
from twostage.errors import DataError, ProtocolError
from twostage.estimators.summary import Summary, summarize
from twostage.inference.selection.screening import ASSUMED_PILOT, MARGIN, Promise, Screening
from twostage.inference.selection.select import (
    FALSE_SELECTION,
    mean_differences,
    significance_in_words,
    significant_beyond,
)
from twostage.papers import aoshima_yata_2011
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Forecast, Wording
from twostage.procedures.base.keys import checked
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import Procedure
from twostage.procedures.base.results import Result
from twostage.procedures.base.size_basis import SizeBasis
from twostage.procedures.base.trial import Scenario, Trial, Truth
from twostage.procedures.selection.outputs import SelectionPlan, SelectionResult, score_selection
from twostage.support.phrases import exact, exact_percent, listing, number, percent, rough
from twostage.support.records import fields_of

_MOST_NAMED = 5
# In standard deviations of the median feature. Among equally noisy features, a pilot of 4 + 4
# leaves the largest estimate at about 2.5.
_FAR_NOISIER = 3
# New samples per group. Below this there is little to save.
_MODEST = 30
# The feature_share that a plan suggests.
_MOST = 0.95
_NOT_LOGARITHMS = (
    "Do not collect samples yet: the data are not logarithms, which makes the sample size "
    'impractical. Set transform = "log2" under [preprocessing], with normalize = "median-ratio" '
    "for counts, and plan again."
)
_TOO_NOISY = (
    "Do not collect samples yet: a few highly variable features make the sample size impractical. "
    'Use procedure = "differential", or lower feature_share, and plan again.'
)
_SCREEN, _HARDEST = "screen only, noisy feature", "both stages, noisy feature"
_AVERAGE = "both stages, on average"
# The follow-up alone. Scripts written for 0.1 read it by this name.
_FOLLOW_UP = "noisiest candidate, at 1.5 times the threshold"


@attrs.frozen(kw_only=True)
class VariableSelection(Procedure[SelectionPlan, SelectionResult]):
    """Find the features whose means differ between two groups by more than a given amount.

    The pilot screens the features for candidates, and the follow-up samples alone confirm them.
    The most variable candidate determines the sample size. A difference is the first group's mean
    minus the second group's mean.

    Parameters
    ----------
    min_difference : float
        The threshold (the paper's √δ), in the units of the data. For log₂ values it is a log₂ fold
        change, so 1 is a twofold change.
    xi, epsilon : float
        For published sizing: the paper's exponents, above 0 and at most 1. Larger values ask for
        more samples.
    alpha : float
        For calibrated sizing: the family-wise error rate, which is the probability of selecting
        any feature that has the same distribution in both groups.
    power : float
        For calibrated sizing: the probability that a feature passes both stages if its true
        difference is 1.5 times `min_difference`.
    feature_share : float
        For calibrated sizing: the proportion of features, starting from the least variable, for
        which `power` holds. Below 1, a few highly variable features no longer determine the sample
        size.
    sizing, dropout, groups, preprocessing, pair, batch, covariates, stage_effect, allocation
    assurance
        As for `MeanTest`.

    References
    ----------
    Aoshima and Yata (2011), sections 5.2 and 6.

    Examples
    --------
    >>> VariableSelection(min_difference=2.5).xi
    0.4
    """

    name = "select"
    title = "two-stage variable selection (Aoshima and Yata, 2011, section 5.2)"
    cites = ("Aoshima and Yata (2011)",)
    target_name = "min_difference"
    level_name = "power"
    spike_risk = "False selections then come in clusters, at a rate that is not controlled."
    plan_type = SelectionPlan
    result_type = SelectionResult
    honours = (
        "pair",
        "batch",
        "covariates",
        "stage_effect",
        "allocation",
        "available",
        "assurance",
    )

    min_difference: float = attrs.field(metadata=checked(keys.positive))
    xi: float = attrs.field(default=0.4, metadata=checked(keys.exponent))
    epsilon: float = attrs.field(default=0.4, metadata=checked(keys.exponent))
    alpha: float = attrs.field(default=0.05, metadata=checked(keys.error_rate))
    power: float = attrs.field(default=0.9, metadata=checked(keys.high_chance))
    feature_share: float = attrs.field(default=1.0, metadata=checked(keys.exponent))

    def _resampled_alpha(self) -> float:
        return self.alpha

    def _screening(self, pilot: Summary, factor: float = 1) -> Screening:
        promise = Promise(self.alpha, self.power, self.assurance, self.feature_share)
        return Screening(pilot, factor * self.min_difference, promise if self.calibrated else None)

    def size(self, data: Summary, factor: float = 1) -> Floats:
        screening = self._screening(data, factor)
        if len(screening.columns) == 0:
            return np.zeros(2)
        return self._new_samples(screening) + screening.have

    def _new_samples(self, screening: Screening) -> Floats:
        pilot, columns = screening.pilot, screening.columns
        if screening.promise is not None:
            ratios = keys.for_groups("allocation", self.allocation or 1, pilot.groups)
            room = self.most_available(pilot) - screening.have
            if room.min() < MIN_GROUP_SIZE:
                raise ProtocolError(
                    f"Selection is decided by new samples alone, and needs {MIN_GROUP_SIZE} "
                    "in each group, which available does not leave. Use a smaller pilot, or the "
                    "procedure differential, which tests all samples together."
                )
            return screening.new_samples(screening.hardest(ratios), ratios, room)
        largest = pilot.variances[:, columns].max(axis=1)
        return aoshima_yata_2011.confirmation_sizes(
            largest, len(columns), pilot.n_features, screening.threshold, self.xi, self.epsilon
        )

    def plan(self, data: Summary, draft: Plan, previous: Plan | None) -> SelectionPlan:
        screening = self._screening(data)
        columns, new = screening.columns, sum(draft.total.values()) - int(screening.have.sum())
        plan = SelectionPlan(
            **fields_of(draft),
            candidates=[data.samples.feature_id(column) for column in columns],
            pilot_differences=mean_differences(data)[columns].tolist(),
            measurements_saved=round(new * draft.samples_each) * (data.n_features - len(columns)),
            columns=tuple(columns.tolist()),
        )
        return self.upgraded(plan)

    def upgraded(self, plan: SelectionPlan) -> SelectionPlan:
        plan = super().upgraded(plan)
        if not self.preprocessing.needs_every_feature:
            return plan
        return attrs.evolve(plan, needs_every_feature=True, measurements_saved=0)

    def size_basis(self) -> SizeBasis:
        return SizeBasis(
            ("max_variance",),
            "The published formula uses the number of candidates and each group's largest sample "
            "variance among them. It gives the new samples, to which the pilot is added.",
        )

    def conclude(self, data: Summary, draft: Result, plan: SelectionPlan) -> SelectionResult:
        passes, warnings = self._confirm(data) if plan.candidates else (np.zeros(0), [])
        chosen = np.flatnonzero(passes)
        return SelectionResult(
            **fields_of(attrs.evolve(draft, warnings=[*draft.warnings, *warnings])),
            selected=[plan.candidates[position] for position in chosen],
            differences=mean_differences(data)[chosen].tolist(),
            min_difference=self.min_difference,
            sign_flips=self.calibrated,
            alpha=self.alpha if self.calibrated else None,
            lasso_penalty=aoshima_yata_2011.lasso_penalty(data.design.sizes, self.min_difference),
        )

    def _confirm(self, data: Summary) -> tuple[np.ndarray, list[str]]:
        """(5.10), on the new samples alone: the pilot chose the candidates, so it cannot judge."""
        design, least = data.design, MIN_GROUP_SIZE if self.calibrated else 1
        members = [design.order[(design.stages > 0) & (design.membership == g)] for g in (0, 1)]
        if min(map(len, members)) < least:
            raise DataError(
                f"Selection is decided by new samples alone, and needs at least {least} in each "
                "group. Measure more samples."
            )
        if not self.calibrated:
            _, differences = scan(data.samples.values, partial(_difference, members=members))
            return np.abs(differences) > self.min_difference, []
        samples = data.samples.take_rows(np.sort(np.concatenate(members)))
        try:
            new = summarize(samples, data.groups, design.terms, must_vary=False)
        except DataError as error:
            raise DataError(f"Selection is decided by the new samples alone. {error}") from None
        return significant_beyond(new, self.min_difference, self.alpha)

    def explain(self, data: Summary, plan: SelectionPlan) -> Explanation:
        screenings, least = cache(partial(self._screening, data)), self.min_difference
        screening = screenings(1)
        have = screening.have
        new = np.maximum(list(plan.total.values()) - have, 1.0)
        ranked = screening.by_noise(screening.columns, new)
        everyone = screening.representative(new)
        deviation = max(math.sqrt(np.median(data.fit.pooled[everyone])), 1e-100)
        left = "" if data.design.is_plain else ", after adjusting for the design"
        meaning = (
            f"A difference of {number(least)} is {least / deviation:.3g} times a typical feature's "
            f"standard deviation{left}. A feature that differs by exactly min_difference is "
            "confirmed at most half the time, so set min_difference below the differences you care "
            f"about. A difference is {data.groups[0]} minus {data.groups[1]}."
        )
        if data.is_external:
            meaning += (
                f" The sample sizes include a pilot of {ASSUMED_PILOT} per group, which is used "
                "only for screening."
            )
        said = Explanation(
            guarantee="No feature will then be selected",
            meaning=meaning,
            target=least,
            target_error=1 / math.sqrt(2 * screening.df),
            estimates={"max_variance": data.fit.variances[:, ranked].max(axis=1, initial=0)},
        )
        if not plan.candidates:
            return attrs.evolve(said, warnings=[self._none_left(screening, everyone)])

        hardest = screening.hardest(new)

        def follow_up(n: int) -> tuple[Floats, bool]:
            """The new samples at this size, and whether they are enough to be accepted."""
            more = new * ((n - have) / new).min()
            fewest = MIN_GROUP_SIZE if self.calibrated else 1
            return np.maximum(more, 1), more.min() > fewest - 1e-9

        def powers(n: int, factor: float) -> dict[str, float]:
            (more, usable), screened = follow_up(n), screenings(factor)
            first, both = screened.chances(hardest, more)
            average = screened.average_chance(everyone, more)
            return {_HARDEST: both * usable, _AVERAGE: average * usable, _SCREEN: first}

        def confirmed(n: int) -> dict[str, float]:
            more, usable = follow_up(n)
            return {_FOLLOW_UP: screening.chance_in_follow_up(ranked[:1], more)[0] * usable}

        screen_power, power = screening.chances(hardest, new)
        plan = attrs.evolve(
            plan,
            noisiest=[data.samples.feature_id(c) for c in self._drivers(data, ranked, new)],
            notices=[*plan.notices, *self._unused_keys()],
            screen_power=screen_power,
            power=power,
            average_power=screening.average_chance(everyone, new),
        )
        excess = math.sqrt(data.fit.pooled[ranked[0]]) / deviation
        plan, warnings = self._with_causes(screening, plan, excess)
        if hardest == ranked[0]:
            meaning += (
                f" The most variable candidates set the sample size: {listing(plan.noisiest)}."
            )
        return attrs.evolve(
            said,
            guarantee=self._guarantee(plan),
            meaning=meaning,
            forecast=Forecast(
                "power",
                powers,
                {_HARDEST: self.power} if self.calibrated else {},
                undrawn=confirmed,
            ),
            warnings=warnings,
            assumed_pilot=ASSUMED_PILOT,
            plan=plan,
        )

    def _drivers(self, pilot: Summary, ranked: Indices, new: Floats) -> list[int]:
        """The candidates with over half the variance of the noisiest."""
        variances = pilot.fit.variances[:, ranked]
        noise = (1 / new) @ variances
        # The published formula takes each group's own largest variance.
        first = [] if self.calibrated else ranked[variances.argmax(axis=1)].tolist()
        close = ranked[noise >= noise[0] / 2][:_MOST_NAMED].tolist()
        return list(dict.fromkeys([*first, *close]))[:_MOST_NAMED]

    def _with_causes(
        self, screening: Screening, plan: SelectionPlan, excess: float
    ) -> tuple[SelectionPlan, list[str]]:
        """Say what the noisiest candidate, with `excess` times the median deviation, costs."""
        pilot, steps = screening.pilot, self.preprocessing
        for_all = np.array(list(plan.total.values())) - screening.have
        if self._covers_only_a_share():
            for_all = self._calibrated_for(pilot, 1)
        if excess < _FAR_NOISIER or for_all.max() <= _MODEST:
            return plan, self._loss_warnings(plan)
        if steps.scale == "none" and (raw := not_logarithms(pilot.samples, steps)):
            cause = (
                f"On this scale min_difference = {number(self.min_difference)} is not a fold "
                f"change, and the features with the largest values set the sample size. {raw}"
            )
            if plan.is_impractical():
                plan = attrs.evolve(plan, obstacle=_NOT_LOGARITHMS)
            return plan, [cause]

        def amount(new: Floats) -> str:
            return plan.amount(dict(zip(plan.groups, map(math.ceil, new), strict=True)), "more")

        noisy = (
            f"{listing(plan.noisiest)}, with up to {rough(excess)} times the typical standard "
            "deviation"
        )
        pointer = (
            "To find most of the changed features at a false discovery rate, with fewer samples, "
            'use procedure = "differential".'
        )
        if self._covers_only_a_share():
            if (for_all + screening.have <= list(plan.total.values())).all():
                return plan, []
            return plan, [
                f"The power does not hold for the most variable candidates: {noisy}. Covering them "
                f"would take {amount(for_all)}. {pointer}"
            ]
        keys = f"feature_share = {_MOST}"
        if not self.calibrated:
            keys = f'sizing = "calibrated" and {keys}'
        cause = (
            f"The most variable candidates set the sample size: {noisy}. {pointer} Or set {keys}, "
            "which gives up the power for the most variable features and needs "
            f"{amount(self._calibrated_for(pilot, _MOST))}."
        )
        if plan.is_impractical():
            plan = attrs.evolve(plan, obstacle=_TOO_NOISY)
        return plan, [cause, *self._loss_warnings(plan)]

    def _calibrated_for(self, pilot: Summary, share: float) -> Floats:
        promise = Promise(self.alpha, self.power, self.assurance, share)
        return self._new_samples(Screening(pilot, self.min_difference, promise))

    def _covers_only_a_share(self) -> bool:
        return self.calibrated and self.feature_share < 1

    def _unused_keys(self) -> list[str]:
        keys = ("xi", "epsilon") if self.calibrated else ("alpha", "power", "feature_share")
        fields = attrs.fields_dict(type(self))
        unused = [key for key in keys if getattr(self, key) != fields[key].default]
        return [f"With {self.sizing} sizing, {key} plays no part." for key in unused]

    def _loss_warnings(self, plan: SelectionPlan) -> list[str]:
        if self.calibrated or plan.screen_power is None or plan.screen_power >= 0.8:
            return []
        return [
            "The screen loses highly variable features: the most variable candidate would pass it "
            f"with a chance of only {percent(round(plan.screen_power, 2))}, and the follow-up "
            'cannot recover a lost feature. Set sizing = "calibrated", whose screen has a stated '
            "power."
        ]

    def _none_left(self, screening: Screening, everyone: Indices) -> str:
        largest = np.abs(mean_differences(screening.pilot)).max()
        chance = _whole_percent(float(screening.chance_in_screen(everyone).mean()))
        return (
            f"The largest difference in the pilot is {number(largest)}. A feature that differs by "
            f"{number(MARGIN * self.min_difference)} would have passed with a chance of {chance}. "
            "To look for smaller differences, lower min_difference and plan again."
        )

    def _guarantee(self, plan: SelectionPlan) -> str:
        feature = f"a feature that differs by {number(MARGIN * self.min_difference)} or more"
        if not self.calibrated:
            return (
                f"The chance of selecting any feature that does not differ is then small, and "
                f"{feature} passes both stages with a chance of about "
                f"{_whole_percent(plan.average_power or 0)}, or "
                f"{_whole_percent(plan.power or 0)} if it is as variable as the most variable "
                "candidate"
            )
        return (
            f"The chance of selecting {FALSE_SELECTION} is then at most "
            f"{percent(self.alpha)}, and {feature}, {self._which()}, passes both stages with a "
            f"chance of at least {percent(self.power)} {self._over_pilots()}"
        )

    def _which(self) -> str:
        if self.feature_share == 1:
            return "whatever its variance"
        return f"if among the least variable {exact_percent(self.feature_share)} of features"

    def _over_pilots(self) -> str:
        if self.assurance is None:
            return "on average over pilots"
        return f"after {exact_percent(self.assurance)} of pilots"

    def held_at_any_size(self) -> str | None:
        held = f"the chance of a false selection is still at most {percent(self.alpha)}"
        return held if self.calibrated else None

    def wording(self, plan: SelectionPlan | None, result: SelectionResult | None) -> Wording:
        aim = (
            "to find the features whose means differ between the two groups by more than "
            f"{exact(self.min_difference)}"
        )
        analysis = "only the second-stage samples to confirm each candidate against that threshold"
        formula = f", with tuning constants ξ = {exact(self.xi)} and ε = {exact(self.epsilon)}"
        caveats = []
        if plan is not None:
            caveats.append(f"Differences are {plan.groups[0]} minus {plan.groups[1]}.")
        if self.preprocessing.needs_every_feature:
            caveats.append("Normalisation requires every feature to be measured in both stages.")
        if not self.calibrated:
            light = f"{self.independence()}, the features are many and their tails are light"
            return Wording(aim, analysis, formula, condition=light, caveats=tuple(caveats))
        aim += (
            f", with a family-wise error rate of at most {exact_percent(self.alpha)} (the chance "
            f"of selecting {FALSE_SELECTION})"
        )
        # A plan of format 1 had the published screen, which states no power.
        if plan is None or plan.power is not None:
            aim += (
                f" and a power over both stages of {exact_percent(self.power)}, "
                f"{self._over_pilots()}, for a feature that differs by {MARGIN:g} times that, "
                f"{self._which()}"
            )
        test = significance_in_words(self.alpha, self.terms(), result is None or result.sign_flips)
        formula = ", a power calculation from the variances of the features"
        wording = Wording(aim, f"{analysis} and against {test}", formula, caveats=tuple(caveats))
        return wording.as_own("two-stage variable selection", "5.2", "the significance test")

    def trial(self, groups: Sequence[Label]) -> Trial:
        def score(plan: SelectionPlan, result: SelectionResult, truth: Truth) -> dict[str, float]:
            every = sum(plan.total.values()) * plan.n_features
            return {
                **score_selection(result.selected, truth),
                "candidates": len(plan.candidates),
                "measurements": every - plan.measurements_saved,
            }

        shift = MARGIN * self.min_difference
        promises = {"family-wise error": self.alpha, "power": self.power * self.feature_share}
        return Trial(
            scenarios=lambda plan: [
                Scenario("no feature differs"),
                Scenario(f"some differ by {MARGIN:g} × min_difference", feature_shift=shift),
            ],
            score=score,
            promises=promises if self.calibrated else {},
        )


def _difference(block: Floats, members: list[Indices]) -> Partial:
    first, second = (block[rows].mean(axis=0) for rows in members)
    return None, first - second


def _whole_percent(chance: float) -> str:
    """A forecast is never certain."""
    return f"{min(round(100 * chance), 99)}%"
