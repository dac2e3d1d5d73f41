"""The base of the three two-stage tests."""

from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.estimators.summary import Summary
from twostage.inference.decision import Decision
from twostage.inference.power import smallest_size
from twostage.inference.resampling import least_balanced_size
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Forecast
from twostage.procedures.base.keys import checked
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import HypothesisResult, Result
from twostage.procedures.base.rounding import whole_totals
from twostage.procedures.base.trace_based import TraceBased
from twostage.procedures.base.trial import Scenario, Trial, Truth
from twostage.support.phrases import count, exact_percent, number, percent, samples_by_group
from twostage.support.records import fields_of


@attrs.frozen(kw_only=True)
class TwoStageTest(TraceBased[Plan, HypothesisResult]):
    result_type = HypothesisResult
    level_name = "power"
    #: What a rejection means.
    finding: ClassVar[str]
    #: What the target is a value of.
    effect_name: ClassVar[str]

    alpha: float = attrs.field(default=0.05, metadata=checked(keys.error_rate))
    power: float = attrs.field(default=0.9, metadata=checked(keys.high_chance))

    def _resampled_alpha(self) -> float:
        return self.alpha

    def _plain_power(self, pilot: Summary, n: float, factor: float) -> float:
        """The calibrated test's worst-case power, with n per group and no terms in the model.

        It is averaged over the pilot's uncertainty, or taken at the point that `assurance` names.
        """
        raise NotImplementedError

    def _expected_power(self, pilot: Summary, n: int, factor: float = 1) -> float:
        """With n in the largest group, grown from the samples so far as the plan would."""
        if not self.calibrated:
            return self._plain_power(pilot, n, factor)
        growth = self.growth(pilot)
        totals = growth.grown_to(n)
        effective = growth.effective_size(totals) * n / totals.max()
        return self._plain_power(pilot, max(effective, 2), factor)

    def _decide(self, data: Summary) -> Decision:
        raise NotImplementedError

    def _calibrated_sizes(self, pilot: Summary, factor: float) -> ArrayLike:
        n = smallest_size(
            lambda n: self._plain_power(pilot, n, factor) >= self.power,
            least_balanced_size(self.alpha),
        )
        totals = self.growth(pilot).totals_for(n)
        if self.assurance is None:
            return totals
        # A low assurance could ask for less than the power on average does.
        return np.maximum(totals, attrs.evolve(self, assurance=None).size(pilot, factor))

    def held_at_any_size(self) -> str | None:
        held = f"the type I error rate is still {percent(self.alpha)}"
        return held if self.calibrated else None

    def conclude(self, data: Summary, draft: Result, plan: Plan) -> HypothesisResult:
        decision = self._decide(data)
        warnings = []
        if not self.calibrated and decision.reject != (decision.pvalue <= self.alpha):
            warnings.append(
                "The decision and the p-value disagree: the published threshold was fixed by the "
                "target, while the p-value uses the variation in all the data. Report both."
            )
        return HypothesisResult(
            **fields_of(draft, warnings=warnings),
            **fields_of(decision),
            alpha=self.alpha,
            finding=self.finding,
        )

    def _explanation(
        self, pilot: Summary, meaning: str, target_error: float, *warnings: str
    ) -> Explanation:
        name, target = "calibrated test, worst case", getattr(self, self.target_name)
        when = f", {self._which_pilots()}," if self.calibrated else ""
        return Explanation(
            guarantee=(
                f"The test then has a type I error rate of at most {percent(self.alpha)}, "
                f"and{when} at least a {percent(self.power)} chance of detecting "
                f"{self._effect_in_words()}"
            ),
            meaning=meaning + self._offer_of_assurance(pilot),
            target=target,
            target_error=target_error,
            forecast=Forecast(
                "power", lambda n, f: {name: self._expected_power(pilot, n, f)}, {name: self.power}
            ),
            estimates=self._estimates(pilot),
            warnings=list(warnings),
        )

    def _effect_in_words(self) -> str:
        return f"{self.effect_name} of {number(getattr(self, self.target_name))} or more"

    def _which_pilots(self) -> str:
        if self.assurance is None:
            return "on average over pilots"
        return f"after {exact_percent(self.assurance)} of pilots"

    def _offer_of_assurance(self, pilot: Summary) -> str:
        if not self.calibrated or self.assurance is not None or "assurance" not in self.honours:
            return ""
        needed = whole_totals(attrs.evolve(self, assurance=0.9), pilot)
        amount = samples_by_group(needed, self.terms().unit)
        if self.pair is not None:
            amount = count(max(needed.values()), "pair" if len(needed) == 2 else "matched set")
        return (
            " A pilot that happens to vary little gives less power than that average. To reach "
            f"the power after 90% of pilots, set assurance = 0.9, which needs {amount} in all."
        )

    def _aim(self, effect: str) -> str:
        when = f" ({self._which_pilots()})" if self.calibrated else ""
        return (
            f"to detect {effect}, with {exact_percent(self.power)} power{when} at a significance "
            f"level of {exact_percent(self.alpha)}"
        )

    def _trial(self, has_effect: Callable[[Truth], bool], *scenarios: Scenario) -> Trial:
        return Trial(
            scenarios=lambda plan: list(scenarios),
            score=lambda _, end, truth: {"power" if has_effect(truth) else "size": end.reject},
            promises={"size": self.alpha, "power": self.power},
        )
