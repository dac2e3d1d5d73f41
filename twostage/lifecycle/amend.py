"""An amendment: corrected samples, the outcome that follows, and the record of it."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import attrs

from twostage.data.samples import GROUP, Entries, Samples, stage_name
from twostage.data.terms import only_used
from twostage.errors import DataError, Grave, ProtocolError, Routine
from twostage.lifecycle.corrections import (
    Correction,
    corrected,
    holds_every_group_twice,
    joined,
    restored,
    stored_ids,
)
from twostage.lifecycle.dropped import (
    Dropped,
    as_dropped,
    row_numbers,
    with_rows_named,
    without_dropped,
)
from twostage.lifecycle.notes import still_true, with_remarks
from twostage.lifecycle.plan import Secure, event_of
from twostage.lifecycle.recompute import AFTER_A_RESULT, amended_stages
from twostage.lifecycle.stage import new_samples
from twostage.lifecycle.state import State
from twostage.support.phrases import by_group, count, listing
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
    gone, late = [*state.still_out, *_dropped_by(changes, state)], None
    again = {} if add is None else state.rows_of(gone, add)
    if add is not None and len(set(again.values()) & {*state.still_out}) == add.shape[0]:
        for row, old in again.items():
            sample = secure(_late_samples(state, parts[: old.stage + 1], add.take_rows([row])))
            parts = restored(parts, gone, old, sample)
            gone.remove(old)
            label = sample.required_labels()[0]
            said.append(f"Put {old.name!r} ({label}) back in the {stage_name(old.stage)}.")
    elif add is not None:
        late = secure(_late_samples(state, parts, _without_the_dropped(state, add, again)))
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
    parts = with_rows_named(parts, gone)
    stages, cautions = state.stages, list[str]()
    if changes or not is_a_look:
        stages, cautions = amended_stages(procedure, stages, parts, intake)
        cautions += [AFTER_A_RESULT] if state.has_shown_a_result else []
    if is_a_look:
        so_far = tuple(attrs.evolve(stage, result=None) for stage in stages)
        stages = advance(procedure, plan.groups, so_far, late, intake=intake)
    stages = _with_earlier_remarks(state, stages, changes, cautions)
    if late is not None:
        stages = (*stages[:-1], with_remarks(stages[-1], late.notices, late.warnings))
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
    """For the last of `parts`. If that is the pilot, they need every feature."""
    is_pilot = len(parts) == 1
    stages = [attrs.evolve(s, samples=part) for s, part in zip(state.stages, parts, strict=False)]
    earlier = all_samples([Stage(parts[0])] if is_pilot else stages)
    late = new_samples(state, earlier, given, for_the_pilot=is_pilot)[0]
    if late is None:
        text = "The study already has every sample that was to be added."
        raise DataError(" ".join([text, *given.warnings]))
    return only_used(late, state.procedure.terms())


def _dropped_by(changes: Sequence[Correction], state: State) -> Iterator[Dropped]:
    parts = [stage.samples for stage in state.stages]
    for stage, numbers in enumerate(row_numbers(parts, state.still_out)):
        if rows := {c.row: numbers[c.row] for c in changes if c.stage == stage and not c.title}:
            yield from as_dropped(parts, stage, rows)


def _without_the_dropped(state: State, late: Samples, again: dict[int, Dropped]) -> Samples:
    """Other values under a dropped id are a new measurement, unless the file is one of all."""
    remedy = "To take a sample back, add it alone in an amendment of its own."
    late = without_dropped(late, state.dropped_in(late), again, remedy)
    if anew := [name for name in state.dropped if name in (late.ids or ())]:
        text = f"The study had dropped {listing(anew)}, which this adds to its last stage."
        late = attrs.evolve(late, warnings=(*late.warnings, text))
    return late


def _with_earlier_remarks(
    old: State, stages: Sequence[Stage], changes: Sequence[Correction], cautions: Sequence[str]
) -> tuple[Stage, ...]:
    """The raw data are gone, so what was said of them is repeated, where it still applies."""
    names = [name for stage in old.stages for name in stage.samples.names()]
    changed, dropped = {c.name for c in changes}, {c.name for c in changes if c.title is None}
    # That a sample was left out is no longer true once it is back.
    back = set(old.dropped).intersection(stored_ids([stage.samples for stage in stages]))
    names, dropped = [*names, *back], dropped | back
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
