"""An amendment: corrected samples, the outcome that follows, and the record of it."""

from collections import Counter
from collections.abc import Collection, Sequence

import attrs

from twostage.data.corrections import (
    Correction,
    corrected,
    holds_every_group_twice,
    joined,
    stored_ids,
)
from twostage.data.samples import GROUP, Entries, Samples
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
    said, late = [f"{text[0].upper()}{text[1:]}." for text in map(str, changes)], None
    if add is not None:
        late = secure(_late_samples(state, parts, add))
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
        parts[-1] = joined(parts[-1], late, apart=is_whole)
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
    late = new_samples(state, earlier, given, for_the_pilot=is_pilot)[0]
    if late is None:
        raise DataError("The study already has every sample that was to be added.")
    if again := [name for name in state.dropped if name in (late.ids or ())]:
        text = f"An earlier amendment dropped {listing(again)}, which this one adds again."
        late = attrs.evolve(late, warnings=(*late.warnings, text))
    return only_used(late, state.procedure.terms())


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
