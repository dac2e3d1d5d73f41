"""An amendment: corrected samples, the outcome that follows, and the record of it."""

from collections import Counter
from collections.abc import Sequence

import attrs

from twostage.data.samples import GROUP, Entries, Samples, stage_name
from twostage.data.terms import only_used
from twostage.errors import DataError, Note, ProtocolError, routine
from twostage.lifecycle.arrival import Arrival, receive
from twostage.lifecycle.corrections import (
    Correction,
    corrected,
    holds_every_group_twice,
    in_its_batch,
    with_rows_at,
)
from twostage.lifecycle.ledger import Ledger, ids_of
from twostage.lifecycle.notes import with_remarks
from twostage.lifecycle.plan import Secure, event_of
from twostage.lifecycle.recompute import AFTER_A_RESULT, amended_stages
from twostage.lifecycle.state import State
from twostage.support.phrases import by_group, count, listing
from twostage.workflow.stages import Stage, advance

_IN_THE_LAST_BATCH = (
    "The late samples do not include two of every group, so they cannot be adjusted for as a batch "
    "of their own. They are analysed as if they had been measured together with the {stage}. If "
    "they come from another run, its batch effect can pass for a difference between the groups. In "
    "that case exclude them again, and add samples of every group from one run."
)


@attrs.define
class _Draft:
    """The samples of a study while an amendment changes them."""

    parts: list[Samples]
    ledger: Ledger
    said: list[str]
    #: Late samples that are a stage of their own, since the study was free to go on.
    further_stage: Samples | None = None
    notices: Sequence[str] = ()
    warnings: Sequence[str] = ()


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
        add, entries = _described(add, entries, state, drop)
    changes, step = state.corrections(entries, drop), len(state.history)
    # Late samples need a sheet of their own, for which the uncorrected one is easily taken.
    if add is not None and (reverted := state.reversals(changes)):
        raise DataError(
            f"The sample sheet of the late samples would undo an earlier amendment: {reverted}. "
            "Correct the sheet. If it is right, first amend the study with that sheet alone."
        )
    dropped = [change.entry for change in changes if change.title is None]
    stored = [stage.samples for stage in state.stages]
    draft = _Draft(
        corrected(stored, plan.groups, changes),
        state.ledger.excluding(dropped, stored, step),
        [f"{text[0].upper()}{text[1:]}." for text in map(str, changes)],
    )
    if add is not None:
        _add(draft, state, add, secure)
    if not draft.said:
        raise DataError(
            "There is nothing to amend: no sample is dropped or added, and the labels and "
            "annotations are those that the study has."
        )
    parts = [draft.ledger.named(stage, part) for stage, part in enumerate(draft.parts)]
    stages, cautions = state.stages, list[str]()
    if draft.further_stage is None or len(draft.said) > 1:
        stages, cautions = amended_stages(procedure, stages, parts, intake)
        cautions += [AFTER_A_RESULT] if state.has_shown_a_result else []
    if draft.further_stage is not None:
        so_far = tuple(attrs.evolve(stage, result=None) for stage in stages)
        stages = advance(procedure, plan.groups, so_far, draft.further_stage, intake=intake)
    unseen = len(draft.ledger.entries) - len(state.ledger.entries)
    tally = {
        "excluded": len(dropped),
        "corrected": len({change.entry for change in changes if change.title}),
        "added": sum(entry.added_by == step for entry in draft.ledger.held),
    }
    event = attrs.evolve(
        event_of("amended", procedure, add.describe() if add else "no new data", stages[-1]),
        # Bytes that are not UTF-8 reach us as lone surrogates, which no file can hold.
        reason=reason.strip().encode("utf-16", "surrogatepass").decode("utf-16", "replace"),
        changes=tuple(draft.said),
        dropped=tuple(entry.id for entry in dropped if entry.id),
        result_seen=state.has_shown_a_result,
        tally={kind: n for kind, n in tally.items() if n},
        all_new=add is not None and unseen == add.shape[0] and not add.left_out,
    )
    stages = _with_earlier_remarks(state, stages, draft, changes, cautions)
    return state.after(event, stages, draft.ledger)


def _described(
    late: Samples, entries: Entries, state: State, drop: Sequence[str]
) -> tuple[Samples, Entries]:
    """With the labels and annotations that `entries` give them; and the other entries."""
    ids = ids_of(late)
    if not ids:
        return late, entries
    own = [entries.get(name, {}) for name in ids]
    for title in (GROUP, *state.procedure.terms().columns):
        if all(title in entry for entry in own):
            late = late.annotated({title: [entry[title] for entry in own]})
        elif title in late.annotations:
            pairs = zip(own, late.annotations[title], strict=True)
            late = late.annotated({title: [entry.get(title, value) for entry, value in pairs]})
    leaving = state.ledger.lookup(drop).values()
    staying = (
        i for i, e in state.ledger.identify(ids)[0].items() if e.is_held and e not in leaving
    )
    new = set(ids).difference(ids[i] for i in staying)
    return late, {name: entry for name, entry in entries.items() if name not in new}


def _add(draft: _Draft, state: State, given: Samples, secure: Secure) -> None:
    """Put excluded samples back where they were, and late ones in the last stage."""
    step, plan = len(state.history), state.planned("amend")[1]
    if held := [e.name for e in draft.ledger.identify(given.left_out)[0].values() if e.is_held]:
        raise DataError(
            f"The samples to add were read without {listing(held)}, which the study has. To "
            "exclude a sample from the study, name it in the amendment's own drop too. To keep it, "
            "read the data with it: a sample that comes again counts once."
        )
    pairs = zip(state.stages, draft.parts, strict=True)
    stages = tuple(attrs.evolve(stage, samples=part) for stage, part in pairs)
    arrival = receive(attrs.evolve(state, stages=stages, ledger=draft.ledger), given, adding=True)
    found, late = arrival.match, arrival.new
    if not (late or found.restored):
        text = "The study already has every sample that was to be added."
        raise DataError(" ".join([text, *arrival.warnings]))
    _restore(draft, state, arrival, secure)
    draft.ledger = draft.ledger.excluding_unread(given.left_out, step, id_is_free=True)
    draft.notices, draft.warnings = arrival.notices, arrival.warnings_for([])
    if late is None:
        return
    late, stage = secure(only_used(late, state.procedure.terms())), len(draft.parts) - 1
    is_whole = holds_every_group_twice(late, plan.groups)
    is_a_stage = is_whole and state.can_resume and not (state.result and state.result.shortfall)
    if not is_a_stage:
        late = in_its_batch(draft.parts[-1], late, state.procedure.batch, apart=is_whole)
    stage += is_a_stage
    draft.ledger = draft.ledger.admitting(late, list(found.new.values()), stage, step)
    admitted = draft.ledger.held_in(stage)[-late.shape[0] :]
    draft.warnings = arrival.warnings_for(admitted)
    if anew := [e.name for e in found.new.values() if e and e.excluded_by is not None]:
        text = f"The study had excluded {listing(anew)}, which this adds to its last stage."
        draft.warnings = [*draft.warnings, Note(text, anew)]
    if not is_whole and _could_bring_a_batch(state, late):
        text = _IN_THE_LAST_BATCH.format(stage=stage_name(stage))
        draft.warnings = [*draft.warnings, Note(text, [entry.name for entry in admitted])]
    late = attrs.evolve(late, notices=(*draft.notices,), warnings=(*draft.warnings,))
    if is_a_stage:
        draft.further_stage = draft.ledger.named(stage, late)
    else:
        draft.parts[-1] = with_rows_at(draft.parts[-1], late, draft.parts[-1].shape[0])
    sizes = f" ({by_group(Counter(late.required_labels()))})" if len(plan.groups) > 1 else ""
    names = f": {listing((entry.own_name for entry in admitted), most=24)}" if late.ids else ""
    draft.said.append(f"Added {count(late.shape[0], 'sample')}{sizes}{names}.")


def _could_bring_a_batch(state: State, late: Samples) -> bool:
    """Pairs, subjects in several groups and declared batches account for it themselves."""
    plan = state.planned("amend")[1]
    is_within = plan.paired or any(len(arm) > 1 for arm in plan.arms)
    return late.shape[0] > 1 and not is_within and state.procedure.batch is None


def _restore(draft: _Draft, state: State, arrival: Arrival, secure: Secure) -> None:
    step, (intake, _) = len(state.history), state.planned("amend")
    for row, old in arrival.match.restored.items():
        sample, stage = arrival.prepared.take_rows([row]), old.stage or 0
        if stage == 0 and sample.shape[1] < draft.parts[0].shape[1]:
            steps = state.procedure.preprocessing
            sample = intake.prepare(arrival.given, steps, None, is_stage=True)[0].take_rows([row])
        ids = ids_of(sample)
        is_renamed = bool(ids) and old not in draft.ledger.identify(ids)[0].values()
        if old.excluded_by == step and not is_renamed:
            raise DataError(
                f"This would drop {old.name!r} and add the same values again. To correct its "
                "label, give the right one without dropping it."
            )
        entry = attrs.evolve(old, id=ids[0]) if is_renamed else old
        draft.ledger = draft.ledger.restoring(entry, step)
        place = [held.number for held in draft.ledger.held_in(stage)].index(old.number)
        sample = secure(only_used(sample, state.procedure.terms()))
        sample = attrs.evolve(sample, notices=(), warnings=())
        draft.parts[stage] = with_rows_at(draft.parts[stage], sample, place, part=old.part)
        label = "" if state.procedure.has_response else f" ({sample.required_labels()[0]})"
        now = f", as {entry.id!r}" if is_renamed else ""
        draft.said.append(f"Put {old.name!r}{label} back in the {stage_name(stage)}{now}.")


def _with_earlier_remarks(
    old: State,
    stages: Sequence[Stage],
    draft: _Draft,
    changes: Sequence[Correction],
    cautions: Sequence[str],
) -> tuple[Stage, ...]:
    """The raw data are gone, so what was said of them is repeated, where it still applies."""
    before, now = ({entry.name for entry in ledger.held} for ledger in (old.ledger, draft.ledger))
    moved = (before ^ now) | {change.entry.name for change in changes if change.title is None}
    of_values = {text for stage in old.stages for text in stage.samples.warnings}

    def still_true(text: str) -> list[str]:
        """A correction settles what was said of a label or an annotation, but not of the values."""
        settled = moved if text in of_values else moved | {c.entry.name for c in changes}
        note = old.note(text)
        left = note.samples - settled
        return [Note(note, left, note.severity)] if left or not note.samples else []

    def kept(texts: Sequence[str]) -> list[str]:
        return [
            t for text in texts for t in ([text] if text in draft.warnings else still_true(text))
        ]

    first = kept((old.result or old.planned("amend")[1]).grave_warnings)
    found = []
    for stage in stages:
        own = attrs.evolve(stage.samples, warnings=tuple(kept(stage.samples.warnings)))
        notices: list[str] = [*map(routine, own.notices)]
        warnings = list(own.warnings)
        if stage is stages[-1]:
            notices, warnings = (
                [*draft.notices, *notices],
                [*draft.warnings, *first, *cautions, *warnings],
            )
        found.append(with_remarks(attrs.evolve(stage, samples=own), notices, warnings))
    return tuple(found)
