"""The test of equal means, in two stages or more."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.suggest import fold_change_notices
from twostage.data.samples import Label
from twostage.errors import ProtocolError
from twostage.estimators.residual import residual_spectrum
from twostage.estimators.summary import Summary
from twostage.inference.decision import Decision
from twostage.inference.means import equal_means
from twostage.inference.means.power import ContrastVariation, inflation, noise_of
from twostage.inference.power import smallest_size
from twostage.inference.resampling import least_balanced_size, resamples_for
from twostage.papers import aoshima_yata_2011
from twostage.procedures.base import effect, keys
from twostage.procedures.base.explanation import Explanation, Wording, distance_in_words
from twostage.procedures.base.hypothesis import TwoStageTest
from twostage.procedures.base.keys import checked
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import OPTIONAL_KEYS
from twostage.procedures.base.results import HypothesisResult, Result
from twostage.procedures.base.trial import Scenario, Trial
from twostage.procedures.means.looks import Stopping, late_samples
from twostage.support.phrases import exact, listing, number
from twostage.support.records import fields_of


@attrs.frozen(kw_only=True, repr=False)
class MeanTestResult(HypothesisResult):
    """The conclusion of a mean test.

    Attributes
    ----------
    statistic, threshold, pvalue : float
        The test statistic, its critical value and the p-value, at the analysis that decided the
        test. The p-value accounts for the interim analyses before it.
    estimate : float or None
        The estimated squared distance between the means, averaged over all pairs of groups. It is
        the statistic, corrected for the bias that comes from stopping early.
    """

    estimate: float | None = None
    #: Whether sign flips judged it, even if the labels could be permuted.
    sign_flips: bool = False

    def conclusion(self) -> str:
        text = super().conclusion()
        if equal_means.is_adjusted_only(self):
            text = (
                f"The data show that {equal_means.ADJUSTED_FINDING}, by the spike-adjusted "
                f"statistic (p = {self.pvalue:.3g})."
            )
        if not self.looks or self.estimate is None:
            return text
        how = "stopped for futility" if self.looks[-1].decision == "futility" else "ended"
        return (
            f"{text} The study {how} at stage {len(self.looks)}. Accounting for the interim "
            f"analyses, the squared distance is about {number(max(self.estimate, 0))}."
        )


@attrs.frozen(kw_only=True)
class MeanTest(TwoStageTest):
    """A study that tests whether groups differ in their means, over all features together.

    Published sizing compares two groups, and calibrated sizing compares two or more.

    Parameters
    ----------
    changed_features : int
    fold_change : float
        Together these state the smallest difference worth detecting: `changed_features` features
        that each change by `fold_change`. The data must be on a log₂ scale after preprocessing.
    min_squared_distance : float
        Another way to state that difference: ‖μ₁ − μ₂‖², the sum over features of the squared
        differences in means. With more than two groups, it refers to the two groups that are
        furthest apart.
    alpha, power : float
        The significance level (the type I error rate), and the probability of detecting the
        stated difference.
    statistic : {"distance", "combined"}
        ``combined`` adds a second statistic that gives less weight to the leading principal
        components. If only the second statistic rejects, the groups differ in distribution, but
        not necessarily in their means.
    pair, batch, covariates, stage_effect, allocation, stages, assurance
    sizing, dropout, groups, preprocessing, estimator, sigma_lower
        See `Procedure` and `TraceBased`.

    References
    ----------
    Aoshima and Yata (2011), section 3.2.

    Examples
    --------
    >>> MeanTest(min_squared_distance=10, sigma_lower=16).pilot_size()
    14
    >>> MeanTest(changed_features=100, fold_change=2, sizing="calibrated", stages=4).distance
    100.0
    """

    name = "mean-test"
    title = "the two-stage test of equal mean vectors (Aoshima and Yata, 2011, section 3.2)"
    cites = ("Aoshima and Yata (2011)",)
    finding = "the means differ"
    effect_name = "a squared distance"
    spike_risk = "Expect more false positives and much less power than promised."
    result_type = MeanTestResult
    honours = OPTIONAL_KEYS
    may_resume = True

    min_squared_distance: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.positive))
    )
    changed_features: int | None = attrs.field(default=None, metadata=effect.CHANGED_FEATURES)
    fold_change: float | None = attrs.field(default=None, metadata=effect.FOLD_CHANGE)
    statistic: str = attrs.field(
        default="distance", metadata=checked(keys.one_of(*equal_means.STATISTICS))
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not self.distance:
            raise ProtocolError(
                "mean-test needs a value for min_squared_distance, or for changed_features and "
                "fold_change. Add it to the protocol."
            )
        if self.statistic != "distance" and not self.calibrated:
            raise ProtocolError(
                "Published sizing keeps the papers' test, which does not support statistic = "
                f'"{self.statistic}". Set sizing = "calibrated".'
            )

    @property
    def distance(self) -> float:
        """The target as a squared distance, however it was stated."""
        keys = self.min_squared_distance, self.changed_features, self.fold_change
        return effect.distance_of(*keys) or 0.0

    @property
    def target_name(self) -> str:  # type: ignore[override]
        """Either is proportional to the squared distance."""
        return "min_squared_distance" if self.changed_features is None else "changed_features"

    @property
    def group_limits(self) -> tuple[int, float]:  # type: ignore[override]
        return 2, np.inf if self.calibrated else 2

    @property
    def _stopping(self) -> Stopping:
        return Stopping(self.alpha, self.power, self.stages, self.statistic, self.distance)

    def _known_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        if len(groups) != 2:
            raise ProtocolError(f"Published sizing is for two groups, not {listing(groups)}.")
        return aoshima_yata_2011.mean_test_sizes(scales, self.distance, self.alpha, self.power)

    def _noise(self, data: Summary, totals: Any) -> ContrastVariation:
        # A sample size that used the labels would raise the type I error rate of the later test.
        return noise_of(data, totals, blinded=self.stages > 2 and not data.is_external)

    @property
    def _level(self) -> float:
        """The size counts on the distance alone, and so on its share of α."""
        return self.alpha * equal_means.STATISTICS[self.statistic][0]

    def _calibrated_sizes(self, pilot: Summary, factor: float) -> Any:
        growth = self.growth(pilot)
        have, least = growth.have, least_balanced_size(self.alpha, self.pair is not None)

        def needed(totals: Floats) -> int:
            """Per group, for a single test with nothing to adjust for."""
            noise, distance = self._noise(pilot, totals), factor * self.distance
            # A low assurance could ask for less than the power on average does.
            asked = [(distance, self._level, share, self.power) for share in {None, self.assurance}]
            return smallest_size(lambda n: all(noise.is_enough(n / 2, *a) for a in asked), least)

        def totals_for(n: int) -> Floats:
            looks = int(pilot.design.stages.max()) + 1
            if growth.effective_size(have) >= n * inflation(self.alpha, self.power, looks):
                return have
            return growth.totals_for(n * inflation(self.alpha, self.power, self.stages))

        # Where spreads differ, the noise depends on the groups' final shares.
        shares = np.ones(len(have)) if growth.ratios is None else growth.ratios
        totals = totals_for(needed(shares))
        return totals if np.ptp(totals / shares) == 0 else totals_for(needed(totals))

    def _expected_power(self, pilot: Summary, n: int, factor: float = 1) -> float:
        """n is the largest group's size, grown from the samples collected as the plan would."""
        growth = self.growth(pilot)
        totals = growth.grown_to(n)
        effective = growth.effective_size(totals) * min(n / totals.max(), 1)
        effective /= inflation(self.alpha, self.power, self.stages)
        noise = self._noise(pilot, totals)
        return noise.power(effective / 2, factor * self.distance, self._level, self.assurance)

    def notices(self, groups: Sequence[Label]) -> list[str]:
        return fold_change_notices(self.preprocessing) if self.fold_change else []

    def size(self, data: Summary, factor: float = 1) -> Any:
        if self.changed_features is not None and factor == 1 and not data.design.stages.any():
            effect.check_fold_changes(self.changed_features, data.samples, self.preprocessing)
        return super().size(data, factor)

    def plan(self, data: Summary, draft: Plan, previous: Plan | None) -> Plan:
        if self.stages == 2 or data.is_external:
            return draft
        noise = self._noise(data, list(draft.most_total.values()))
        return self._stopping.look(data, draft, noise, self.growth(data))

    def _decide(self, data: Summary) -> Decision:
        if self.calibrated:
            return equal_means.calibrated_mean_decision(data, self.alpha, statistic=self.statistic)
        threshold = aoshima_yata_2011.mean_test_threshold(self.distance, self.alpha, self.power)
        decision = equal_means.published_mean_decision(data.gram, self.alpha, self._estimator())
        return Decision(decision.statistic, threshold, decision.pvalue)

    def conclude(self, data: Summary, draft: Result, plan: Plan) -> MeanTestResult:
        if not draft.looks:
            test = super().conclude(data, draft, plan)
            warnings = [*test.warnings, *equal_means.adjusted_only(test)]
            return MeanTestResult(
                **fields_of(test, warnings=warnings, finding=self._finding(test)),
                estimate=test.statistic,
                sign_flips=self.calibrated and len(set(data.design.sizes)) > 1,
            )
        equal_means.check_testable(data)
        decision, estimate, looks = self._stopping.conclude(data, draft.looks, plan.has_seen(data))
        warnings = [*late_samples(looks), *equal_means.adjusted_only(decision)]
        return MeanTestResult(
            **fields_of(draft, looks=looks, warnings=warnings),
            **fields_of(decision),
            alpha=self.alpha,
            finding=self._finding(decision),
            estimate=estimate,
            sign_flips=True,
        )

    def _finding(self, decision: Decision) -> str:
        is_adjusted = equal_means.is_adjusted_only(decision)
        return equal_means.ADJUSTED_FINDING if is_adjusted else self.finding

    def explain(self, data: Summary, plan: Plan) -> Explanation:
        meaning = distance_in_words(self.distance, data)
        if self.changed_features is not None:
            meaning = (
                f"On a log2 scale, {self._effect_in_words()} comes to a squared distance of "
                f"{number(self.distance)}. {meaning}"
            )
        if plan.looks and any(plan.additional.values()) and not data.is_external:
            noise = self._noise(data, list(plan.most_total.values()))
            equal = self._stopping.expected_totals(plan, noise, self.growth(data))[0]
            amount = plan.amount({g: round(n) for g, n in data.by_group(equal).items()})
            meaning += (
                " The expected total assumes exactly that difference, in the direction that is "
                f"hardest to detect. If the means are equal, expect {amount}."
            )
        warnings = effect.too_many_changed(self.changed_features, data.n_features)
        return self._explanation(data, meaning, residual_spectrum(data).log_error, *warnings)

    def _effect_in_words(self) -> str:
        if self.changed_features is None or self.fold_change is None:
            return f"a squared distance of {number(self.distance)} or more"
        return effect.fold_changes_in_words(self.changed_features, self.fold_change)

    def wording(self, plan: Plan | None, result: Result | None) -> Wording:
        two = plan is None or len(plan.groups) == 2
        target = f"a squared Euclidean distance of {exact(self.distance)} or more"
        if self.changed_features is not None:
            target = f"{self._effect_in_words()}, a squared distance of {number(self.distance)},"
        aim = self._aim(f"{target} between {'the' if two else 'any'} two mean vectors")
        if not self.calibrated:
            fixed = "compared with the published rejection threshold"
            return self._wording(aim, f"an unbiased estimate of that distance, {fixed}")
        title = f"a {'two-stage' if self.stages == 2 else 'sequential'} test of equal mean vectors"
        wording = self._wording(aim, self._analysis(plan, result, two))
        return wording.as_own(title, "3.2", "the resampling test")

    def _analysis(self, plan: Plan | None, result: Result | None, two: bool) -> str:
        terms = self.terms()
        by_stage = terms.stage_effect if plan is None else plan.stage_effect
        if plan is not None:
            by_stage &= (plan.total if result is None else result.sizes) != plan.pilot
        is_plain = not (by_stage or terms.columns) and self.stages == 2
        if two and is_plain and self.statistic == "distance":
            flips = not isinstance(result, MeanTestResult) or result.sign_flips
            signs = " (and, for groups of unequal size, as many sign flips)" if flips else ""
            return (
                "a studentised estimate of that distance, compared both with "
                f"{resamples_for(self.alpha):,} permutations of the labels and with as many "
                f"bootstrap resamples within groups{signs}, taking the largest p-value"
            )
        text = "an unbiased estimate of the squared distance"
        text += "" if two else ", averaged over pairs of groups"
        if self.statistic == "combined":
            text += (
                ", together with a form of it in which the leading eigenvalues are capped (which "
                "by itself shows a difference in distribution, not necessarily in means)"
            )
        text += f", compared with {self._stopping.resamples:,} random sign flips of the residuals"
        if self.stages > 2:
            text += (
                f", in a group sequential design with at most {self.stages} analyses, an alpha-"
                f"spending function of (j/{self.stages})² at analysis j, a non-binding futility "
                "boundary, and blinded re-estimation of the sample size"
            )
        return text

    def trial(self, groups: Sequence[Label]) -> Trial:
        return self._trial(
            lambda truth: bool(np.ptp(list(truth.means.values()), axis=0).any()),
            Scenario("the means are equal"),
            Scenario("the means differ", self.distance),
            Scenario(
                "the means differ in the worst direction", self.distance, worst_direction=True
            ),
        )
