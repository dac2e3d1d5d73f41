"""The interim analyses of a mean test: when to stop, and what to conclude."""

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.effective_size import Growth
from twostage.estimators.summary import Summary
from twostage.inference.decision import Decision
from twostage.inference.means.equal_means import (
    ADJUSTED_FINDING,
    STATISTICS,
    decisions_by_look,
    distance_after_looks,
    is_adjusted_only,
)
from twostage.inference.means.power import PROMISING, ContrastVariation, chances_of_stopping
from twostage.inference.means.sign_flips import comparison_of
from twostage.inference.resampling import resamples_for
from twostage.inference.sequential import pvalue_on_stopping
from twostage.inference.spending import cumulative_levels, level_of_look
from twostage.procedures.base.looks import Look, amended
from twostage.procedures.base.plans import Plan

#: The second stage multiplies the samples by at most this, unless every stage must do more.
_SECOND_STAGE = 4


def _stopped_at(looks: tuple[Look, ...]) -> int | None:
    """The stage whose analysis ended the study, if more samples came all the same."""
    return next((j for j, look in enumerate(looks[:-1], 1) if look.decision == "stop"), None)


def late_samples(looks: tuple[Look, ...]) -> list[str]:
    """A warning where samples came too late to count in the test."""
    if (stop := _stopped_at(looks)) is None:
        return []
    return [
        f"The test was decided at stage {stop}, and testing again would raise the type I error "
        "rate. The later samples are used only to estimate the distance."
    ]


@attrs.frozen
class Stopping:
    """The rules that a protocol fixes for the interim analyses."""

    alpha: float
    power: float
    stages: int
    statistic: str
    distance: float

    @property
    def resamples(self) -> int:
        """More analyses share alpha more finely."""
        return (resamples_for(self.alpha) + 1) * max(self.stages // 2, 1) - 1

    def _decisions(self, data: Summary, looks: tuple[Look, ...]) -> list[Decision]:
        levels = [look.spent or 0.0 for look in looks]
        return decisions_by_look(data, levels, self.resamples, self.statistic)

    def _futility(self, noise: ContrastVariation, information: float, look: int) -> float:
        """The analyses share the chance of missing the target as they share α."""
        risk = level_of_look(1 - self.power, self.stages, look)
        return noise.futility_bound(information, self.distance, risk)

    def _decided(self, data: Summary, looks: tuple[Look, ...], last: bool) -> tuple[Look, ...]:
        spent = cumulative_levels(self.alpha, self.stages, len(looks), last=last)[-1]
        looks = amended(looks, spent=spent)
        if not comparison_of(data).is_testable:
            return amended(looks, note="too few samples to test")
        now = self._decisions(data, looks)[-1]
        looks = amended(looks, statistic=now.statistic, boundary=now.threshold)
        finding = ADJUSTED_FINDING if is_adjusted_only(now) else "the means differ"
        return amended(looks, decision="stop", note=finding) if now.reject else looks

    def look(self, data: Summary, draft: Plan, noise: ContrastVariation, growth: Growth) -> Plan:
        """`draft` with this analysis's decision, the next stage and the expected total."""
        if _stopped_at(draft.looks) is not None:
            return attrs.evolve(draft, looks=amended(draft.looks, decision="stop"))
        # Whether the samples are enough does not depend on the labels, so all of α may be spent.
        enough = draft.most_total == data.sizes
        looks = self._decided(data, draft.looks, enough)
        if looks[-1].decision == "continue" and not enough and comparison_of(data).is_testable:
            information = growth.effective_size(data.design.sizes) / 2
            bound = self._futility(noise, information, len(looks)) / comparison_of(data).information
            now, looks = self._decisions(data, looks)[-1], amended(looks, futility=bound)
            if now.statistic < bound and now.pvalue > PROMISING:
                looks = amended(looks, decision="futility", note="the target is implausible")
        plan = attrs.evolve(draft, looks=looks)
        if looks[-1].decision != "continue" or enough:
            most = plan.most_total if looks[-1].decision == "futility" else data.sizes
            expected = data.by_group(data.design.sizes)
            return attrs.evolve(plan, total=data.sizes, most_total=most, expected_total=expected)
        totals = self._totals_ahead(plan)
        return attrs.evolve(
            plan,
            total=dict(zip(plan.groups, map(int, totals[0]), strict=True)),
            expected_total=data.by_group(self.expected_totals(plan, noise, growth)[1]),
        )

    def _totals_ahead(self, plan: Plan) -> Floats:
        """Stages to come × groups. They are even, and none is too small to be worth a run."""
        have, most = (np.array(list(sizes.values())) for sizes in (plan.pilot, plan.most_total))
        worthwhile = int((most - have).sum() / (most.sum() / (2 * self.stages)))
        worthwhile = min(worthwhile, int((most - have).min()) // 2)
        left = min(self.stages - len(plan.looks), max(worthwhile, 1))
        first = 1 / left
        if len(plan.looks) == 1:
            # A small pilot asks for much as insurance, so look again before committing to that.
            growth = max(_SECOND_STAGE, (most.sum() / have.sum()) ** (1 / left))
            first = min(first, (growth - 1) * have.sum() / (most - have).sum())
        shares = np.linspace(first, 1, left) if left > 1 else [1]
        return np.ceil(np.round(have + np.outer(shares, most - have), 9))

    def expected_totals(
        self, plan: Plan, noise: ContrastVariation, growth: Growth
    ) -> tuple[Floats, Floats]:
        """Per group: if the means are equal, and at the target in the worst direction.

        They are foreseen as for a new study of the stages to come, whatever the data now show.
        """
        totals, done = self._totals_ahead(plan), len(plan.looks)
        informations = np.array([growth.effective_size(total) / 2 for total in totals])
        levels = np.array(cumulative_levels(self.alpha, self.stages, done + len(totals), last=True))
        ahead = (levels[done:] - levels[done - 1]) * STATISTICS[self.statistic][0]
        bounds = np.array(
            [self._futility(noise, w, done + 1 + j) for j, w in enumerate(informations)]
        )
        equal, apart = chances_of_stopping(
            noise, informations, self.distance, ahead.tolist(), bounds
        )
        return equal @ totals, apart @ totals

    def conclude(
        self, data: Summary, looks: tuple[Look, ...], has_seen: bool
    ) -> tuple[Decision, float, tuple[Look, ...]]:
        """The decision, the squared distance corrected for early stopping, and the analyses."""
        if (stop := _stopped_at(looks)) is not None:
            looks = amended(looks, note=f"the decision of stage {stop} stands")
            return self._decisions(data, looks[:stop])[-1], comparison_of(data).distance, looks
        if not has_seen:
            looks = self._decided(data, looks, last=True)
        decisions = self._decisions(data, looks)
        pvalue = pvalue_on_stopping(decisions[-1].pvalue, looks[-1].spent or 0, self.alpha)
        decision = attrs.evolve(decisions[-1], pvalue=pvalue)
        return decision, distance_after_looks(data, decisions), looks
