"""How a classifier's confidence bounds account for interim analyses ("looks" in the code)."""

from collections.abc import Sequence

import attrs
import numpy as np

from twostage.classifiers.assessment import BOUND_LEVEL, most_errors_for_met
from twostage.classifiers.outlook import LEAST_FOR_FUTILITY, OUT_OF_REACH
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design
from twostage.estimators.distributions import normal_isf
from twostage.inference.power import FEASIBLE_SIZE
from twostage.inference.spending import cumulative_levels
from twostage.procedures.base.looks import amended
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.rounding import collectable
from twostage.procedures.classification.assess import HeldOutRule

#: The chance of a false "met" at any look, for an error just past its target.
FALSE_MET = 0.05
#: The planned looks may spend their whole level, so further ones can only add to it: together,
#: this share of it. Each takes the second share of what is left, as most studies take just one.
FURTHER, _NEXT_SHARE = 1 / 2, 2 / 3


@attrs.frozen
class Levels:
    """The chance that each bound fails, at the latest look and at those that may follow."""

    now: float
    later: Sequence[float]
    #: The chance of a false "met", up to and including the latest look.
    spent: float = 0.0

    def at_the_end(self) -> float:
        """If the next look were the last."""
        return sum(self.later)


def _used(design: Design, stage: int, targets: Floats, level: float) -> float:
    """A look uses only the exact chance of its "met", and none if it is too small to say so."""
    sizes = np.bincount(design.membership[design.stages <= stage], minlength=len(targets))
    tails = [most_errors_for_met(n, t, level)[1] for n, t in zip(sizes, targets, strict=True)]
    return max(tails) if min(tails) > 0 else 0.0


def bound_levels(
    design: Design, targets: Floats, stages: int, *, last: bool = False, looks: int | None = None
) -> Levels:
    """After so many `looks`, by default one for each stage. What one leaves passes to the next."""
    looks = looks or int(design.stages.max()) + 1
    if stages == 2:
        return Levels(BOUND_LEVEL, [BOUND_LEVEL], _used(design, looks - 1, targets, BOUND_LEVEL))
    level = spent = 0.0
    for look, allowed in enumerate(cumulative_levels(FALSE_MET, stages, looks, last=last)):
        level = allowed - spent
        spent += _used(design, look, targets, level)
    coming = cumulative_levels(FALSE_MET, stages, stages)[looks:]
    return Levels(level, np.diff([spent, *coming]).tolist(), spent)


def result_levels(design: Design, targets: Floats, plan: Plan) -> list[Levels]:
    """Of the result at the planned end, and of each further look that an undecided one led to."""
    totals = np.cumsum(np.bincount(design.stages))
    seen = len(plan.looks) or max(int(np.sum(totals <= sum(plan.pilot.values()))), 1)
    if seen >= len(totals):
        return [bound_levels(design, targets, plan.stages)]
    end = bound_levels(design, targets, plan.stages, last=True, looks=seen + 1)
    left = FURTHER * (BOUND_LEVEL if plan.stages == 2 else FALSE_MET)
    found = [attrs.evolve(end, later=[_NEXT_SHARE * left])]
    for stage in range(seen + 1, len(totals)):
        level = found[-1].later[0]
        used = _used(design, stage, targets, level)
        left -= used
        found.append(Levels(level, [_NEXT_SHARE * left], found[-1].spent + used))
    return found


def evenly(procedure: AnyProcedure, have: Indices, totals: Indices) -> Indices:
    """Where a stage is a batch, it adds as many to every group, lest the rule learn the batch."""
    terms = procedure.terms()
    if not terms.stage_effect and terms.batch is None:
        return totals
    return have + max((totals - have).max(), 0)


def look_fields(held_out: HeldOutRule, levels: Levels) -> dict[str, float]:
    """The statistic is above the boundary exactly where the verdict is "met"."""
    boundary = normal_isf(levels.now)
    return {"statistic": held_out.evidence(levels.now), "boundary": boundary, "spent": levels.spent}


def with_look(procedure: AnyProcedure, draft: Plan, held_out: HeldOutRule) -> Plan:
    """Stop on a clear verdict, or else size the next stage.

    "not-met" speaks of the rule as trained so far, so it ends a study only if more would not help.
    """
    data = held_out.data
    levels = bound_levels(data.design, held_out.targets, draft.stages)
    projection = held_out.projection(levels.later[0])
    outlook, verdict = projection.outlook(), held_out.verdict(levels.now)
    if data.is_external:
        verdict = "undecided"
    decision = "stop" if verdict == "met" else "continue"
    is_hopeless = verdict == "not-met" and outlook == OUT_OF_REACH
    if (protection := held_out.protection) is not None:
        # With fewer, there would be no threshold to end on.
        is_hopeless = is_hopeless and projection.have[protection.group] >= protection.least_size
    if is_hopeless and projection.have.min() >= LEAST_FOR_FUTILITY:
        decision = "futility"
    note = verdict if decision == "stop" else f"{verdict}; outlook {outlook}"
    looks = amended(draft.looks, decision=decision, note=note, **look_fields(held_out, levels))
    sizes = evenly(
        procedure, projection.have, projection.next_stage(is_last=len(levels.later) == 1)
    )
    total = collectable(procedure, data, sizes if decision == "continue" else projection.have)
    first = np.array(list(total.values()))
    is_open = decision == "continue" and len(levels.later) > 1
    most = np.maximum(first, FEASIBLE_SIZE) if is_open else first
    expected = projection.expected_total(first, levels.later) if is_open else first
    return attrs.evolve(
        draft,
        total=total,
        looks=looks,
        most_total=dict(zip(data.groups, most.tolist(), strict=True)),
        expected_total=data.by_group(expected),
    )
