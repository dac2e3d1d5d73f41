"""The first step: a plan from a pilot."""

from collections.abc import Callable, Iterator
from functools import partial

import attrs

from twostage.data.preprocessing.intake import take_pilot
from twostage.data.samples import PART, Samples, stage_name
from twostage.data.single_cell_guard import with_cells_refused
from twostage.errors import DataError, Note
from twostage.estimators.summary import summary_work
from twostage.lifecycle.arrival import left_out, without_rows
from twostage.lifecycle.history import Event, new_event
from twostage.lifecycle.identity import Match, match
from twostage.lifecycle.ledger import Entry, ids_of
from twostage.lifecycle.notes import with_remarks
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.misplaced import unused_entries
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.phrases import listing
from twostage.workflow.stages import Stage, advance

#: Gives samples that the caller can no longer change unnoticed.
Secure = Callable[[Samples], Samples]


def planned(state: State, procedure: AnyProcedure, given: Samples, secure: Secure) -> State:
    given = _without_the_excluded(state, given)
    groups = choose_groups(procedure, given.required_labels())
    pilot = in_groups(procedure, given, groups)
    if procedure.tests_each_feature:
        pilot = with_cells_refused(pilot, procedure.terms())
    found = _matched(state, pilot)
    doubts = (*unused_entries(procedure, given.required_labels()), *_undone(state, pilot, found))
    pilot = attrs.evolve(pilot, warnings=(*pilot.warnings, *doubts))
    pilot = _without_keep(state, _with_earlier_stages(pilot, found))
    work = partial(summary_work, pilot, groups, procedure.terms(), procedure.least_group_size)
    intake, pilot, cautions = take_pilot(pilot, procedure.preprocessing, work)
    entries: dict[int, Entry | None] = {**found.excluded, **found.known, **found.new}
    earlier, step = [entries[row] for row in range(pilot.shape[0])], len(state.history)
    ledger = state.ledger.without_stages().admitting(pilot, earlier, 0, step)
    ledger = ledger.excluding_unread(given.left_out, step, id_is_free=False)
    pilot = secure(ledger.named(0, attrs.evolve(pilot, warnings=(*pilot.warnings, *cautions))))
    (stage,) = advance(procedure, groups, (), pilot, intake=intake)
    stage = with_remarks(stage, pilot.notices, pilot.warnings)
    event = event_of("replanned" if state.stages else "planned", procedure, given.describe(), stage)
    text = state.protocol_text if procedure is state.procedure else None
    anew = State(procedure, text, state.history, intake, cohorts=state.cohorts)
    return anew.after(event, (stage,), ledger)


def _without_the_excluded(state: State, given: Samples) -> Samples:
    gone = match(state.ledger, given).excluded
    if len(gone) == given.shape[0]:
        raise DataError(left_out(gone.values()))
    warnings = [left_out(gone.values())] if gone else []
    return attrs.evolve(without_rows(given, gone), warnings=(*given.warnings, *warnings))


def _without_keep(state: State, pilot: Samples) -> Samples:
    """If remembered, the --keep that took a sample back would overrule a later exclusion."""
    keep = pilot.reading.get("keep", ())
    samples = state.ledger.identify(keep)[0]
    others = [name for i, name in enumerate(keep) if i not in samples]
    return attrs.evolve(pilot, reading={**pilot.reading, "keep": others}) if samples else pilot


def _matched(state: State, pilot: Samples) -> Match:
    """A new pilot may have been normalised anew, so other values under an id are no conflict."""
    if state.plan is None or (
        ids_of(pilot) and len(state.ledger.held_ids) == len(state.ledger.held)
    ):
        return match(state.ledger, pilot)
    columns = state.plan.follow_up_columns()
    prepared = state.prepared(pilot, columns)
    values = None if prepared is None else state.values_beside(pilot, prepared, columns)
    return match(state.ledger, pilot, values)


def _undone(state: State, pilot: Samples, found: Match) -> Iterator[str]:
    """Warnings where a new pilot undoes what amendments have done."""
    # Leaving out a row that has no id would change the numbers of the others.
    if found.excluded:
        names = list(map(pilot.sample_name, found.excluded))
        yield Note(
            f"This pilot holds what the study had excluded: {listing(names)}. It is used, because "
            "it has no id. To exclude it again, use amend.",
            names,
        )
    again = {entry.number for entry in found.known.values()}
    dropped = state.ledger.identify(pilot.left_out)[0].values()
    if lost := [
        entry.name
        for entry in state.ledger.held
        if state.history[entry.added_by].event == "amended"
        if entry.number not in again and entry not in dropped
    ]:
        yield Note(
            f"This pilot lacks {listing(lost, most=24)}, which an amendment had added, so the new "
            "plan does not count them. To keep them, give their file to plan too, or add them "
            "again with amend.",
            lost,
        )
    entries = {
        entry.id: {title: column[row] for title, column in pilot.annotations.items()}
        for row, entry in found.known.items()
        if entry.id and state.amendments
    }
    if entries and (reverted := state.reversals(state.corrections(entries))):
        yield f"This pilot undoes an amendment: {reverted}. Check the sample sheet."


def _with_earlier_stages(pilot: Samples, found: Match) -> Samples:
    """A new pilot, marked where it holds samples of several stages: they are still batches."""
    old = {row: e.part or f"old {stage_name(e.stage or 0)}" for row, e in found.known.items()}
    parts = [old.get(row, "new") for row in range(pilot.shape[0])]
    has_parts = any(entry.part for entry in found.known.values())
    if len(set(parts)) < 2 or not (has_parts or len(set(old.values())) > 1):
        return pilot
    seen = (
        "This pilot holds samples of several stages of the earlier plan. Calibrated sizing "
        "treats those stages as batches. If the samples were already tested, the stated error "
        "rates do not account for that earlier test."
    )
    return attrs.evolve(pilot, warnings=(*pilot.warnings, seen)).annotated({PART: parts})


def event_of(kind: str, procedure: AnyProcedure, data: str, last: Stage) -> Event:
    sizes = last.result.sizes if last.result else last.plan.total if last.plan else {}
    return new_event(kind, procedure, data, sizes)
