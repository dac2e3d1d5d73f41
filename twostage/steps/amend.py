"""An amendment: corrected samples, the outcome that follows, and the record of it."""

from collections import Counter
from collections.abc import Collection, Sequence

import attrs

from twostage.data.corrections import (
    Correction,
    corrected,
    holds_every_group_twice,
    joined,
    restored,
    stored_ids,
)
from twostage.data.dropped import Dropped, as_dropped, recurring, row_numbers, without_dropped
from twostage.data.samples import GROUP, Entries, Samples, stage_name
from twostage.data.terms import only_used
from twostage.errors import DataError, Grave, ProtocolError, Routine
from twostage.steps.plan import Secure, event_of
from twostage.steps.stage import new_samples
from twostage.store.state import State
from twostage.support.phrases import by_group, count, listing
from twostage.workflow.amend import AFTER_A_RESULT, amended_stages
from twostage.workflow.remarks import still_true, with_remarks
from twostage.workflow.stages import Stage, advance, all_samples


def amended(
    state: State,
    reason: str,
    entries: Entries,
    drop: Sequence[str],
    add: Samples | None,
    secure: Secure,
) -> State:
    procedure, (intake, plan) = state.procedure, state.planned("amend")
    if not (isinstance(reason, str) and reason.strip()):
        raise ProtocolError('An amendment needs a reason, such as "library failed".')
    if add is not None:
        add, entries = _described(add, entries, procedure.terms().columns, set(state.ids) - {*drop})
    changes = state.corrections(entries, drop)
    parts = corrected([stage.samples for stage in state.stages], plan.groups, changes)
    said = [f"{text[0].upper()}{text[1:]}." for text in map(str, changes)]
    earlier, now = state.still_out, _dropped_by(changes, state)
    gone, late = [*earlier, *now], None
    if add is not None:
        late = _late_samples(state, parts, add)
        back = recurring(earlier, late)
        if len(set(back.values())) == add.shape[0]:
            for row, old in back.items():
                parts = restored(parts, gone, old, secure(late.take_rows([row])))
                gone.remove(old)
                said.append(f"Put {old.name!r} back in the {stage_name(old.stage)}.")
            late = None
        else:
            late = secure(_without_the_dropped(late, recurring(gone, late), state.dropped))
            sizes = by_group(Counter(late.required_labels()))
            names = f": {listing(late.ids, most=24)}" if late.ids else ""
            said.append(f"Added {count(late.shape[0], 'sample')} ({sizes}){names}.")
    if not said:
        raise DataError(
            "There is nothing to amend: no sample is dropped or added, and the labels and "
            "annotations are those that the study has."
        )
    is_whole = late is not None and holds_every_group_twice(late, plan.groups)
    is_a_look = is_whole and state.can_resume and not (state.result and state.result.shortfall)
    if late is not None and not is_a_look:
        parts[-1] = joined(parts[-1], late, procedure.batch, apart=is_whole)
    stages, cautions = state.stages, list[str]()
    if changes or not is_a_look:
        stages, cautions = amended_stages(procedure, stages, parts, intake)
        cautions += [AFTER_A_RESULT] if state.has_shown_a_result else []
    if is_a_look:
        so_far = tuple(attrs.evolve(stage, result=None) for stage in stages)
        stages = advance(procedure, plan.groups, so_far, late, intake=intake)
    stages = _with_earlier_remarks(state, stages, changes, cautions)
    stages = (*stages[:-1], with_remarks(stages[-1], late.notices if late else (), ()))
    event = attrs.evolve(
        event_of("amended", procedure, add.describe() if add else "no new data", stages[-1]),
        reason=reason.strip(),
        changes=tuple(said),
        dropped=tuple(c.name for c in changes if c.title is None and c.name in state.ids),
        still_out=tuple(gone),
        result_seen=state.has_shown_a_result,
    )
    return attrs.evolve(state, history=(*state.history, event), stages=stages)


def _described(
    late: Samples, entries: Entries, titles: Sequence[str], stored: Collection[str]
) -> tuple[Samples, Entries]:
    """With the labels and annotations that `entries` give them; and the other entries."""
    ids = stored_ids([late])
    if not ids:
        return late, entries
    own = [entries.get(name, {}) for name in ids]
    for title in (GROUP, *titles):
        if all(title in entry for entry in own):
            late = late.annotated({title: [entry[title] for entry in own]})
        elif title in late.annotations:
            pairs = zip(own, late.annotations[title], strict=True)
            late = late.annotated({title: [entry.get(title, value) for entry, value in pairs]})
    new = set(ids).difference(stored)
    return late, {name: entry for name, entry in entries.items() if name not in new}


def _late_samples(state: State, parts: Sequence[Samples], given: Samples) -> Samples:
    """In a study of one stage they join the pilot, which has every feature."""
    is_pilot = len(parts) == 1
    stages = [attrs.evolve(s, samples=part) for s, part in zip(state.stages, parts, strict=True)]
    earlier = all_samples([Stage(parts[0])] if is_pilot else stages)
    if not set(stored_ids(parts)).isdisjoint(given.ids or ()):
        given = without_dropped(given, state.dropped)
    late = new_samples(state, earlier, given, for_the_pilot=is_pilot)[0]
    if late is None:
        raise DataError("The study already has every sample that was to be added.")
    return only_used(late, state.procedure.terms())


def _dropped_by(changes: Sequence[Correction], state: State) -> list[Dropped]:
    parts = [stage.samples for stage in state.stages]
    numbers = row_numbers(parts, state.still_out)
    places = ((change.stage, change.row) for change in changes if change.title is None)
    return [as_dropped(parts[s], s, row, numbers[s][row]) for s, row in places]


def _without_the_dropped(late: Samples, again: Collection[int], ids: Sequence[str]) -> Samples:
    """The rows `again` hold dropped values. Other values under a dropped id are a new reading."""
    if again:
        text = (
            f"Left out what the study has dropped: {listing(map(late.sample_name, again))}. To "
            "take a sample back, add it alone in an amendment of its own."
        )
        if len(again) == late.shape[0]:
            raise DataError(f"There is nothing to add. {text}")
        rows = [row for row in range(late.shape[0]) if row not in again]
        late = late.take_rows(rows).with_notice(text)
    if anew := [name for name in ids if name in (late.ids or ())]:
        text = f"The study had dropped {listing(anew)}, which this adds to its last stage."
        late = attrs.evolve(late, warnings=(*late.warnings, text))
    return late


def _with_earlier_remarks(
    old: State, stages: Sequence[Stage], changes: Sequence[Correction], cautions: Sequence[str]
) -> tuple[Stage, ...]:
    """The raw data are gone, so what was said of them is repeated, where it still applies."""
    names = [name for stage in old.stages for name in stage.samples.names()]
    changed, dropped = {c.name for c in changes}, {c.name for c in changes if c.title is None}
    outcome = old.result or old.planned("amend")[1]
    grave = list(map(Grave, still_true(outcome.grave_warnings, names, changed)))
    found = []
    for stage in stages:
        own = stage.samples
        own = attrs.evolve(own, warnings=tuple(still_true(own.warnings, names, dropped)))
        warnings = [*grave, *cautions, *own.warnings] if stage is stages[-1] else own.warnings
        found.append(
            with_remarks(attrs.evolve(stage, samples=own), [*map(Routine, own.notices)], warnings)
        )
    return tuple(found)
