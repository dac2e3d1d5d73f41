"""The first step: a plan from a pilot."""

from collections.abc import Callable
from functools import partial

import attrs

from twostage.data.preprocessing.intake import take_pilot
from twostage.data.samples import Samples
from twostage.estimators.summary import summary_work
from twostage.lifecycle.corrections import stored_ids
from twostage.lifecycle.dropped import without_dropped
from twostage.lifecycle.history import Event, new_event
from twostage.lifecycle.notes import with_remarks
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.phrases import listing
from twostage.workflow.stages import Stage, advance

#: Gives samples that the caller can no longer change unnoticed.
Secure = Callable[[Samples], Samples]


def planned(state: State, procedure: AnyProcedure, given: Samples, secure: Secure) -> State:
    given = _as_amended(state, given)
    groups = choose_groups(procedure, given.required_labels())
    pilot = state.with_earlier_stages(in_groups(procedure, given, groups))
    work = partial(summary_work, pilot, groups, procedure.terms(), procedure.least_group_size)
    intake, pilot, cautions = take_pilot(pilot, procedure.preprocessing, work)
    pilot = secure(attrs.evolve(pilot, warnings=(*pilot.warnings, *cautions)))
    (stage,) = advance(procedure, groups, (), pilot, intake=intake)
    stage = with_remarks(stage, pilot.notices, pilot.warnings)
    event = event_of("replanned" if state.stages else "planned", procedure, given.describe(), stage)
    text = state.protocol_text if procedure is state.procedure else None
    return State(procedure, text, (*state.history, event), intake, (stage,))


def _as_amended(state: State, given: Samples) -> Samples:
    """A new pilot without the ids that were dropped, and with warnings of what else it undoes."""
    ids = [*state.dropped, *state.dropped_in(given)]
    pilot = without_dropped(given, ids, {}, "--keep, or amend with --add, takes a sample back.")
    warnings = [*pilot.warnings, *_undone_amendments(state, pilot)]
    # Leaving out a row that has no id would change the numbers of the others.
    if not stored_ids([pilot]) and (rows := state.rows_of(state.still_out, pilot)):
        warnings.append(
            f"This pilot holds what the study dropped: {listing(map(pilot.sample_name, rows))}. "
            "It is used, unless you drop it again."
        )
    # Remembered, the --keep that took a sample back would overrule a later drop.
    keep = [name for name in pilot.reading.get("keep", ()) if name not in ids]
    reading = {**pilot.reading, "keep": keep} if "keep" in pilot.reading else pilot.reading
    return attrs.evolve(pilot, warnings=tuple(warnings), reading=reading)


def _undone_amendments(state: State, pilot: Samples) -> list[str]:
    """A warning if a new pilot was read with a sheet from before a correction."""
    made = {text.casefold() for step in state.amendments for text in step.changes}
    if not made:
        return []
    stored = set(state.ids).intersection(stored_ids([pilot]))
    entries = {
        name: {title: column[row] for title, column in pilot.annotations.items()}
        for row, name in enumerate(pilot.names())
        if name in stored
    }
    undone = [
        str(change)
        for change in state.corrections(entries)
        if f"{attrs.evolve(change, before=change.now, now=change.before)}.".casefold() in made
    ]
    text = f"This pilot undoes an amendment: {'; '.join(undone)}. Check which sheet you gave."
    return [text] if undone else []


def event_of(kind: str, procedure: AnyProcedure, data: str, last: Stage) -> Event:
    sizes = last.result.sizes if last.result else last.plan.total if last.plan else {}
    return new_event(kind, procedure, data, sizes)
