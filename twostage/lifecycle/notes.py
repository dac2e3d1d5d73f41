"""What was said of the data on their way in, put before a plan's or a result's own remarks."""

from collections.abc import Collection, Sequence
from typing import TypeVar

import attrs

from twostage.errors import Grave
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.workflow.stages import Stage

Outcome = TypeVar("Outcome", Plan, Result)


def with_remarks(stage: Stage, notices: Sequence[str], warnings: Sequence[str]) -> Stage:
    """On its result, or else on its plan."""
    if stage.result is not None:
        return attrs.evolve(stage, result=_remarked(stage.result, notices, warnings))
    return attrs.evolve(stage, plan=stage.plan and _remarked(stage.plan, notices, warnings))


def _remarked(outcome: Outcome, notices: Sequence[str], warnings: Sequence[str]) -> Outcome:
    grave: list[str] = [text for text in (*warnings, *outcome.warnings) if isinstance(text, Grave)]
    return attrs.evolve(
        outcome,
        grave_warnings=tuple(dict.fromkeys(map(str, [*outcome.grave_warnings, *grave]))),
        notices=list(dict.fromkeys([*notices, *outcome.notices])),
        warnings=list(dict.fromkeys(map(str, [*grave, *warnings, *outcome.warnings]))),
    )


def still_true(remarks: Sequence[str], names: Sequence[str], changed: Collection[str]) -> list[str]:
    """Without those that name samples, and only samples that have `changed`."""
    named = ({name for name in names if repr(name) in text} for text in remarks)
    pairs = zip(remarks, named, strict=True)
    return [text for text, own in pairs if not own or any(name not in changed for name in own)]
