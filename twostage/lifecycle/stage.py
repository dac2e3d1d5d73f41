"""A later stage: its samples are checked against the earlier ones, and taken in."""

from collections import Counter
from collections.abc import Sequence

import attrs

from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import Samples
from twostage.data.span import range_warnings
from twostage.data.subjects import observed_sizes
from twostage.data.terms import Terms, only_used
from twostage.errors import DataError, Grave
from twostage.lifecycle.already_seen import without_pilot
from twostage.lifecycle.corrections import Correction
from twostage.lifecycle.dropped import without_dropped
from twostage.lifecycle.notes import still_true, with_remarks
from twostage.lifecycle.plan import Secure, event_of
from twostage.lifecycle.recompute import AFTER_A_RESULT
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import in_groups
from twostage.procedures.base.plans import Plan
from twostage.support.phrases import by_group
from twostage.workflow.stages import advance, all_samples

_MOST_CHANGES_SHOWN = 8


class EarlierSamplesDiffer(DataError):
    """A later stage came with corrections to earlier samples, which only `amend` makes."""

    def __init__(self, changes: Sequence[Correction], remedy: str = "") -> None:
        self.changes = changes
        shown = "; ".join(map(str, changes[:_MOST_CHANGES_SHOWN]))
        if len(changes) > _MOST_CHANGES_SHOWN:
            shown += f"; and {len(changes) - _MOST_CHANGES_SHOWN:,} more"
        super().__init__(
            f"This would change samples that the study already has: {shown}. Nothing was done. If "
            f"that is right, put it on the record first{remedy or ', with Study.amend.'}"
        )


def with_stage(
    state: State, step: str, given: Samples | None, secure: Secure, *, allow_short: bool
) -> State:
    """`step` is "update" or "finalize"."""
    procedure, has_data = state.procedure, given is not None
    intake, plan = state.unfinished(step, with_data=has_data)
    new, notices, cautions = None, list[str](), list[str]()
    if given is not None:
        _check_earlier_samples(state, given)
        remedy = "A sample that was measured again needs a new id."
        kept = without_dropped(
            given,
            [*state.dropped, *state.dropped_in(given)],
            state.rows_of(state.still_out, given),
            remedy,
        )
        new, notices, cautions = new_samples(state, all_samples(state.stages), kept)
    resumes = state.result is not None
    # A plan's sizes were for its own end, and say nothing of a look after that.
    allow_short = allow_short or (resumes and not (plan.looks and state.stages[-1].plan))
    if (plan.looks or resumes) and new is None and (has_data or step == "update"):
        _check_nothing_is_due(plan, has_data)
    elif not allow_short and (not plan.looks or (has_data and step == "finalize")):
        _check_enough(plan, new, procedure.terms())
    stages = tuple(attrs.evolve(stage, result=None) for stage in state.stages)
    *earlier, last = advance(
        procedure, plan.groups, stages, new and secure(new), last=step == "finalize", intake=intake
    )
    # What was doubtful about the pilot's scale stays so to the end.
    cautions = [*map(Grave, plan.grave_warnings), *cautions]
    if any(amendment.result_seen for amendment in state.amendments):
        cautions.append(AFTER_A_RESULT)
    last = with_remarks(last, notices, cautions)
    read = "no follow-up" if given is None else given.describe()
    event = event_of("finalized" if last.result else "updated", procedure, read, last)
    event = attrs.evolve(event, dropped=_left_out(given, intake) if given else ())
    return attrs.evolve(state, history=(*state.history, event), stages=(*earlier, last))


def _check_earlier_samples(state: State, given: Samples) -> None:
    """The commands check before they read. Only this check covers Python, and a piped sheet."""
    procedure, (intake, plan) = state.procedure, state.planned("update")
    entries, stored = {}, state.ids
    if given.sheet is not None:
        entries = given.sheet(
            stored,
            annotation_columns=procedure.terms().columns,
            known_groups=tuple(map(str, plan.groups)),
            numeric_labels=procedure.has_response,
        )
    drop = [name for name in _left_out(given, intake) if name in stored]
    if changes := state.corrections(entries, drop):
        raise EarlierSamplesDiffer(changes)


def _left_out(given: Samples, intake: Intake) -> tuple[str, ...]:
    """What was dropped in reading these samples, and not the pilot."""
    known = intake.reading.get("drop", ())
    return tuple(name for name in given.reading.get("drop", ()) if name not in known)


def new_samples(
    state: State, earlier: Samples, given: Samples, *, for_the_pilot: bool = False
) -> tuple[Samples | None, list[str], list[str]]:
    """Those of `given` that are not among the `earlier`, preprocessed; notices; warnings."""
    procedure, (intake, plan) = state.procedure, state.planned("update")
    if plan.has_no_candidates() and not for_the_pilot:
        return None, ["There are no candidates, so the follow-up was not used."], []
    columns = None if for_the_pilot else plan.follow_up_columns()
    given = in_groups(procedure, given, plan.groups)
    samples, cautions = intake.prepare(given, procedure.preprocessing, columns)
    used = only_used(samples, procedure.terms()).annotations
    new, notices = without_pilot(earlier, samples.annotated(used))
    if new is not None:
        # A failed library is out of range too, and has its own warning.
        named = [name for name in new.names() if any(repr(name) in text for text in cautions)]
        outside = range_warnings([earlier], new)
        # Candidates differ between the groups, and so span too much to show another scale.
        if not outside and columns is not None and (whole := state.prepared(given, None)):
            outside = range_warnings([state.stages[0].samples], whole)
        cautions += still_true(outside, new.names(), named)
    notices, cautions = [*samples.notices, *notices], [*samples.warnings, *cautions]
    return new and attrs.evolve(new, notices=(*notices,), warnings=(*cautions,)), notices, cautions


def _check_nothing_is_due(plan: Plan, was_given: bool) -> None:
    if was_given and (any(plan.additional.values()) or len(plan.looks) > 1):
        raise DataError(
            "This stage was given twice: the study already has every one of these samples. "
            "Nothing was changed. Give the samples of the next stage."
        )
    if any(plan.additional.values()):
        raise DataError(
            f"The study is waiting for {plan.amount(plan.additional, 'more')}. Give them to "
            "update, or end the study on its last decision with finalize."
        )


def _check_enough(plan: Plan, follow_up: Samples | None, terms: Terms) -> None:
    new = Counter(observed_sizes(follow_up, terms) if follow_up else {})
    lacking = {g: plan.total[g] - plan.pilot[g] - new[g] for g in plan.groups}
    if max(lacking.values()) > 0:
        shown = by_group({group: f"lacks {n:,}" for group, n in lacking.items() if n > 0})
        raise DataError(
            f"There are fewer {terms.unit}s than planned: {shown}. Collect them and give the whole "
            "follow-up, or go on with --allow-short (allow_short=True in Python): the result then "
            "says what holds, and late samples can be added with amend."
        )
