"""The classifier with a target for each group's error."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from twostage.classifiers import centroid
from twostage.classifiers.assessment import BOUND_LEVEL
from twostage.classifiers.outlook import OUT_OF_REACH, UNCERTAIN, ErrorProjection
from twostage.classifiers.protection import Protection
from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.suggest import fold_change_notices
from twostage.data.samples import Label
from twostage.errors import DataError
from twostage.estimators.spectrum import estimate_spectrum
from twostage.estimators.summary import Summary
from twostage.papers import aoshima_yata_2011, aoshima_yata_2015
from twostage.procedures.base import effect
from twostage.procedures.base.explanation import Explanation, Wording, distance_in_words
from twostage.procedures.base.looks import Look, amended
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.procedures.base.rounding import collectable, whole_totals
from twostage.procedures.base.trial import Scenario, Trial
from twostage.procedures.classification import (
    forecast,
    further_looks,
    panel_outputs,
    rule_wording,
    trial,
)
from twostage.procedures.classification.assess import HeldOutRule, boundary_shifts, evaluate_rule
from twostage.procedures.classification.assumed_distance import Assumption
from twostage.procedures.classification.keys import FROM_PILOT, ClassificationKeys
from twostage.procedures.classification.looks import (
    FALSE_MET,
    bound_levels,
    evenly,
    look_fields,
    result_levels,
    with_look,
)
from twostage.procedures.classification.plan import ClassificationPlan, PairBound
from twostage.procedures.classification.result import ClassificationResult
from twostage.support.phrases import exact, exact_percent, per_group, rounded
from twostage.support.records import fields_of


@attrs.frozen(kw_only=True)
class Classification(ClassificationKeys):
    """Build a classifier for two or more groups, with a target for each group's error rate.

    The pilot gives the sample sizes and a forecast of the error rates. The finished study
    cross-validates the classifier, and says whether the targets are met.

    Parameters
    ----------
    error_rates : float or dict
        The highest acceptable probability of misclassifying a sample, for all groups or for each.
    min_squared_distance : float, dict or "from-pilot", optional
        A lower bound on the squared distance ‖μ_g − μ_h‖² between each group's mean and the
        nearest other mean. Published sizing needs it. Calibrated sizing forecasts the error rates
        from the pilot, so it needs no distance, and treats "from-pilot" as no distance.
    changed_features, fold_change : optional
        Another way to give that distance, for data on a log₂ scale: `changed_features` features
        each change by the factor `fold_change`.
    rule : {"geometric", "distance", "geometric-2011", "spike-adjusted", "weighted"}
        ``distance`` assigns a sample to the nearest group mean. ``geometric`` also uses differences
        in total variance, but is less robust to heavy tails. ``spike-adjusted`` shrinks the leading
        principal components. ``weighted`` does so on the features that differ most, and usually
        has the lowest error rate on real data.
    max_features : int, optional
        Build a panel: a linear discriminant on at most so many features, which takes the place of
        `rule`. The features are selected anew in every cross-validation fold, and new samples need
        only those. If `preprocessing` declares counts, intensities or logarithms, no size factors
        are applied; the coefficients sum to zero instead, which cancels each sample's loading.
    protect : label, optional
        The group whose error rate the threshold holds to its target, with 90% confidence. For the
        controls, that fixes the specificity. The other groups' error rates pay for it. It needs
        calibrated sizing without a distance, and 22 samples of that group for a target of 10%.
    bound_confidence : float
        The confidence level of the lower bounds that "from-pilot" computes.
    sizing, dropout, groups, preprocessing, pair, batch, covariates, stage_effect, stages
        As for `Procedure`. The classifier uses only the features. Pairs, batches and covariates
        decide how it is cross-validated and judged.
    estimator, sigma_lower
        As for `MeanTest`.

    References
    ----------
    Aoshima and Yata (2015); Aoshima and Yata (2011), section 4.2; Watanabe (2019), chapter 4.

    Examples
    --------
    >>> Classification(error_rates=0.1, rule="spike-adjusted", sizing="calibrated").stages
    2
    >>> published = Classification(
    ...     error_rates=0.05, min_squared_distance=800, rule="geometric-2011",
    ...     sigma_lower={"B": 700, "T": 550},
    ... )
    >>> published.pilot_size()
    12
    """

    name = "classify"
    title = (
        "the two-stage misclassification-rate-adjusted classifier (Aoshima and Yata, 2011, "
        "section 4.2, and 2015)"
    )
    cites = ("Aoshima and Yata (2011)", "Aoshima and Yata (2015)")
    spike_risk = "Expect more errors than promised."
    plan_type = ClassificationPlan
    result_type = ClassificationResult
    group_limits = (2, math.inf)
    honours = ("pair", "batch", "covariates", "stage_effect", "stages")
    may_resume = True

    def _pilot_bounds(self, pilot: Summary) -> Floats:
        estimator = None if self.calibrated else self._estimator()
        geometric = self._scoring() == "geometric"
        bounds = aoshima_yata_2015.pilot_bounds(
            pilot.gram, self.bound_confidence, estimator, geometric
        )
        if bounds.min() <= 0 and not self.calibrated:
            g, h = np.unravel_index(bounds.argmin(), bounds.shape)
            raise DataError(
                f"The pilot does not show that {str(pilot.groups[g])!r} and "
                f"{str(pilot.groups[h])!r} differ: the lower confidence bound on their squared "
                f"distance is {bounds.min():.4g}, which is not positive. Enlarge the pilot, or set "
                "min_squared_distance to the smallest distance worth classifying. Or set "
                'sizing = "calibrated", which plans from any pilot.'
            )
        return np.maximum(bounds, 0)

    def _distances(self, pilot: Summary) -> Floats:
        if self._is_given:
            return self._given_distances(pilot.groups)
        return self._pilot_bounds(pilot).min(axis=1)

    def _sizes(self, groups: Sequence[Label], scales: Floats, distances: Floats) -> Floats:
        if self._rule == "geometric-2011":
            return aoshima_yata_2015.sizes(scales, self._rates(groups), np.full(2, distances.max()))
        return aoshima_yata_2015.sizes(scales, self._rates(groups), distances) + 1

    def _known_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        return self._sizes(groups, scales, self._given_distances(groups))

    def _pilot_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        if self._rule != "geometric-2011":
            return self._known_sizes(groups, scales)
        rates, distance = self._rates(groups), self._given_distances(groups).max()
        return aoshima_yata_2011.classifier_pilot_sizes(scales, distance, rates)

    def _published_sizes(self, pilot: Summary, factor: float) -> Floats:
        return self._sizes(pilot.groups, self._scales(pilot), factor * self._distances(pilot))

    def _assumption(self, data: Summary) -> Assumption:
        least = self._distances(data)
        apart = aoshima_yata_2015.pair_distances(least)
        if not self._is_given:
            apart = np.nan_to_num(self._pilot_bounds(data), posinf=0)
        return Assumption(data, self._scoring(), self._rates(data.groups), least, apart)

    def notices(self, groups: Sequence[Label]) -> list[str]:
        of_panel = panel_outputs.panel_notices(self._panel, f"the {self.rule} rule")
        return of_panel + (fold_change_notices(self.preprocessing) if self.fold_change else [])

    def _held_out(self, data: Summary) -> HeldOutRule:
        least = self._distances(data) if self._assumes_distance else None
        return self._evaluated(data, least)

    def _evaluated(self, data: Summary, least: Floats | None) -> HeldOutRule:
        targets = self._rates(data.groups)
        protection = Protection.of(self.protect, data.groups, targets)
        return evaluate_rule(data, self._rule, targets, least, self._panel, protection)

    def _calibrated_sizes(self, pilot: Summary, factor: float) -> Any:
        held_out = self._held_out(pilot)
        level = bound_levels(pilot.design, held_out.targets, self.stages).at_the_end()
        projection = held_out.projection(level)
        sizes = projection.size_to_ask
        if self._is_given:
            assumed = self._assumption(pilot)
            needed = np.maximum(assumed.size(factor), projection.size_to_confirm())
            # A floor that rests on an assumption must not stop a study that the pilot speaks for.
            suffices = assumed.is_reachable(factor) and not self._is_weighted
            sizes = needed if suffices else np.maximum(needed, sizes)
        return evenly(self, projection.have, sizes)

    def plan(self, data: Summary, draft: Plan, previous: Plan | None) -> ClassificationPlan:
        if self.changed_features is not None and previous is None:
            effect.check_fold_changes(self.changed_features, data.samples, self.preprocessing)
        groups, bounds = data.groups, []
        if not self._is_given:
            matrix, pairs = self._pilot_bounds(data), combinations(range(len(groups)), 2)
            bounds = [PairBound((groups[g], groups[h]), float(matrix[g, h])) for g, h in pairs]
        if draft.looks:
            draft = with_look(self, draft, self._held_out(data))
        sizes = np.array(list(draft.total.values()))
        if self._assumes_distance:
            fields = self._assumption(data).plan_fields(sizes)
        else:
            fields = forecast.plan_fields(data, self._projection(data), sizes)
        plan = ClassificationPlan(
            **fields_of(draft),
            min_squared_distance=data.by_group(self._distances(data)),
            pilot_bounds=tuple(bounds),
            assumes_distance=self._assumes_distance,
            rule=self._rule,
            **fields,
        )
        # A published plan has no use for the pilot's range until someone reads it.
        return forecast.with_range(plan, self._projection(data)) if self.calibrated else plan

    def _projection(self, data: Summary) -> ErrorProjection:
        """For the next verdict."""
        held_out = self._held_out(data)
        return held_out.projection(
            bound_levels(data.design, held_out.targets, self.stages).later[0]
        )

    def thresholds(self, data: Summary) -> Floats:
        """Of the rule fitted to `data`, which also serve as its pilot."""
        if self._is_weighted or self.protect is not None:
            held_out = self._held_out(data)
            if held_out.protection:
                held_out.protection.require_enough(data.sizes)
            return held_out.thresholds()[0]
        shifts = boundary_shifts(
            data.gram, self._rule, self._rates(data.groups), self._distances(data)
        )
        return aoshima_yata_2015.thresholds(
            self._rule, shifts, centroid.traces(data.gram), data.n_features
        )

    def conclude(
        self, data: Summary, draft: Result, plan: ClassificationPlan
    ) -> ClassificationResult:
        targets, is_new = self._rates(data.groups), not plan.has_seen(data)
        least = np.array([*plan.min_squared_distance.values()]) if plan.assumes_distance else None
        levels = result_levels(data.design, targets, plan)
        # A plan without an outlook is from before calibrated studies had these.
        renews = self.calibrated and plan.outlook is not None
        held_out, latest = self._evaluated(data, least), levels[-1]
        if held_out.verdict(latest.now) == "undecided":
            projection = held_out.projection(latest.later[0])
            more = further_looks.further_look(self, data, plan, projection)
            result = held_out.result(draft, latest.now, renews, more.advice)
            result = attrs.evolve(result, additional=more.additional)
        else:
            result = held_out.result(draft, latest.now, renews)
        looks, which = draft.looks, "the last look"
        if len(levels) > 1:
            last = Look(sizes=data.sizes, decision="stop")
            looks = (*further_looks.earlier_looks(data, plan, levels), last)
            which = "a further look"
        if not looks:
            return result
        if is_new:
            note = f"{which}; {result.verdict}"
            looks = amended(looks, note=note, **look_fields(held_out, latest))
        # The bounds hold at whatever sizes the looks came.
        return attrs.evolve(result, looks=looks, shortfall={}, further_looks=len(levels) - 1)

    def can_go_on(self, last_look: ClassificationPlan | None, result: ClassificationResult) -> bool:
        return result.verdict == "undecided" or super().can_go_on(last_look, result)

    def explain(self, data: Summary, plan: ClassificationPlan) -> Explanation:
        held_out, projection = self._held_out(data), self._projection(data)
        plan = forecast.with_other_sizes(forecast.with_range(plan, projection), projection)
        suggested = forecast.range_in_words(plan, self._rule)
        verdicts = forecast.verdict_in_words(plan, projection)
        verdicts += f" {panel_outputs.LEVELS_OFF}" if self._panel else ""
        warnings = forecast.rule_warnings(held_out)
        warnings += forecast.forecast_warnings(plan, projection, self._rule)
        if not self._assumes_distance:
            costs = forecast.cost_of_protection(plan, held_out)
            plan = attrs.evolve(plan, notices=[*plan.notices, *costs])
            if self.stages == 2 and plan.outlook == UNCERTAIN and not data.is_external:
                plan = attrs.evolve(plan, with_stages=forecast.with_stages(self, plan, held_out))
            return Explanation(
                guarantee=f"At these sample sizes {suggested}",
                meaning=verdicts,
                target=None,
                size_ends=lambda: [
                    collectable(self, data, projection.size_needed(share)) for share in (0.05, 0.95)
                ],
                first_answer=forecast.first_answer(plan, suggested),
                forecast=forecast.of_the_pilot(plan, projection),
                estimates=self._estimates(data),
                warnings=warnings,
                plan=plan,
            )
        assumed, least = self._assumption(data), min(plan.min_squared_distance.values())
        fold = self.fold_change
        guarantee = f"{assumed.promise(plan, self._rule)}. Whatever the distance, {suggested}"
        warnings = [*assumed.warnings(calibrated=self.calibrated), *warnings]
        if self._is_in_vain(data, plan):
            calibrated = whole_totals(attrs.evolve(self, sizing="calibrated"), data)
            advice = forecast.in_vain(plan, calibrated, self._rule)
            plan, warnings = attrs.evolve(plan, in_vain=advice), [advice]
            guarantee = f"At these sample sizes {suggested}"
        warnings += effect.too_many_changed(self.changed_features, data.n_features)
        return Explanation(
            guarantee=guarantee,
            meaning=f"{verdicts} {distance_in_words(least, data)}",
            target=fold or least,
            target_at=(lambda f: float(fold ** math.sqrt(f))) if fold else None,
            target_error=estimate_spectrum(data.gram).log_error,
            forecast=forecast.of_errors(plan, projection.targets, assumed.errors),
            estimates=self._estimates(data),
            warnings=warnings,
            is_reachable=assumed.is_reachable,
            plan=plan,
        )

    def _is_in_vain(self, data: Summary, plan: ClassificationPlan) -> bool:
        """Whether the published formula asks for samples that the pilot says would not do."""
        asks = any(plan.additional.values()) and not data.is_external
        return asks and not self.calibrated and plan.outlook == OUT_OF_REACH

    def _distance_in_words(self, plan: ClassificationPlan | None) -> str:
        if self.changed_features is not None and self.fold_change is not None:
            changes = effect.fold_changes_in_words(self.changed_features, self.fold_change)
            return f"that of {changes}"
        if self._is_given:
            return per_group(self.min_squared_distance, exact)
        text = f"its {exact_percent(self.bound_confidence)} lower confidence bound from the pilot"
        return text + (f" ({per_group(plan.min_squared_distance, rounded)})" if plan else "")

    def held_at_any_size(self) -> str | None:
        return "the confidence bounds and the verdict are valid for the samples that were collected"

    def wording(self, plan: ClassificationPlan | None, result: Result | None) -> Wording:
        assumes = plan.assumes_distance if plan else self._assumes_distance
        aim = f"to hold the misclassification rate to {per_group(self.error_rates, exact_percent)}"
        if assumes:
            aim += (
                ", given that the squared distance to the nearest other group is at least "
                + self._distance_in_words(plan)
            )
        looks = None if self.stages == 2 else FALSE_MET
        # Samples that were all in hand owe nothing to the plan's sample size or to its forecast.
        is_in_hand = False
        if plan and result and result.sizes == plan.pilot:
            is_in_hand = bool(result.shortfall) or (self.calibrated and not plan.looks)
        caveats = plan.seen_from(result).caveats() if plan and not is_in_hand else ()
        if isinstance(result, ClassificationResult) and result.further_looks:
            caveats += (further_looks.in_words(result, looks or BOUND_LEVEL),)
        direction = ""
        if self.calibrated and assumes:
            direction = ", and that the groups differ in the direction that the pilot suggests"
        most_singly = rule_wording.most_left_out_singly(self._rule)
        assessment = rule_wording.assessment_in_words(
            self.terms(), plan, result, looks, most_singly
        )
        rule = rule_wording.rule_in_words(self._rule, self._panel)
        wording = self._wording(aim, f"{rule}, with {assessment}", direction)
        protection = rule_wording.protection(self.protect)
        cites, caveats = (*wording.cites, *protection), (*caveats, *protection.values())
        wording = attrs.evolve(wording, cites=cites, caveats=caveats, terms_only_assess=True)
        wording = rule_wording.with_credit(
            wording, self._rule, calibrated=self.calibrated, has_distance=self._is_given
        )
        if is_in_hand and self.calibrated:
            return rule_wording.without_sizing(wording, self._rule)
        title = rule_wording.TITLES[self._rule] if is_in_hand else wording.title
        return attrs.evolve(wording, title=title)

    def _scenarios(self, plan: ClassificationPlan | None) -> list[Scenario]:
        if plan is None:
            return trial.just_apart(self._given_distances(self.named_groups() or "AB").max())
        return trial.scenarios(plan, self._rule, asks_for_bound=self._stated == FROM_PILOT)

    def trial(self, groups: Sequence[Label]) -> Trial:
        errors = self._assumes_distance and not self._is_weighted
        targets = self._rates(groups)
        promises = trial.promised_errors(groups, targets, errors=errors)
        if protection := Protection.of(self.protect, groups, targets):
            promises[f"error of {groups[protection.group]}"] = protection.target
        return Trial(
            scenarios=self._scenarios,
            score=lambda plan, result, truth: result.score(truth),
            promises=promises,
        )
