"""The plan or result that follows once the samples of a study's stages have been corrected."""

from collections import Counter
from collections.abc import Sequence

import attrs

from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import Samples, stack_stages
from twostage.data.subjects import observed_sizes
from twostage.procedures.base.looks import Look
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.workflow.stages import Stage, advance, as_it_was_planned, latest_plan

AFTER_A_RESULT = (
    "The study was amended after a result had been seen. Its error rates hold only if you would "
    "have made that change whatever the result was. Say so when you report it."
)
_SAME_CANDIDATES = (
    "The candidates stay those that the pilot gave before it was amended, because the follow-up "
    "was measured for them. The chance of a false selection is still as planned, but the power may "
    "be lower."
)


def amended_stages(
    procedure: AnyProcedure, stages: Sequence[Stage], parts: Sequence[Samples], intake: Intake
) -> tuple[tuple[Stage, ...], list[str]]:
    """With `parts` for the stages' samples; also warnings.

    The last step is taken again. So is the plan, unless samples were since collected by a
    decision of it, which a correction cannot undo: an interim analysis, or a screen.
    """
    old = latest_plan(stages)
    assert old is not None
    procedure, groups, warnings = as_it_was_planned(procedure, old), old.groups, []
    earlier = [
        Stage(parts[s], stage.plan and _resized(procedure, stage.plan, parts[: s + 1]))
        for s, stage in enumerate(stages[:-1])
    ]
    if earlier and parts[0] is not stages[0].samples and not old.looks:
        if old.follow_up_columns() is None:
            earlier[0] = advance(procedure, groups, (), parts[0], intake=intake)[0]
        else:
            warnings.append(_SAME_CANDIDATES)
    is_last = stages[-1].plan is None
    new = advance(procedure, groups, tuple(earlier), parts[-1], last=is_last, intake=intake)
    has_stopped = bool(earlier and old.looks) and not any(old.additional.values())
    if stages[-1].result is not None and new[-1].result is None and not has_stopped:
        new = advance(procedure, groups, new, None, intake=intake)
    if old.looks:
        before, now = (run[-1].result or run[-1].plan for run in (stages, new))
        assert before is not None and now is not None
        warnings.append(_taken_again(before.looks, now.looks))
    return new, warnings


def _resized(procedure: AnyProcedure, plan: Plan, parts: Sequence[Samples]) -> Plan:
    """A plan that stands, with the samples that it now has behind it."""
    sizes: Counter[object] = Counter()
    for part in parts:
        sizes.update(observed_sizes(stack_stages([part]), procedure.terms()))
    return attrs.evolve(plan, pilot={group: sizes[group] for group in plan.groups})


def _taken_again(before: Sequence[Look], now: Sequence[Look]) -> str:
    def decided(look: Look) -> str:
        return f"{look.decision} ({look.note})" if look.note else look.decision

    was, again = decided(before[-1]), decided(now[-1])
    text = f"Interim analysis {len(now)} was repeated on the amended samples: "
    text += (
        f"its decision is still {was}." if was == again else f"it was {was}, and is now {again}."
    )
    if len(now) > 1:
        text += " The decisions of earlier interim analyses stand."
    return f"{text} The error rates hold only if no interim result prompted the change."
