"""The ledger of a folder of formats 1 to 3, which had none, from its samples and its history."""

from collections.abc import Iterator, Sequence
from itertools import count

import attrs

from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import PART, Samples, stage_name
from twostage.lifecycle.fingerprints import Fingerprint
from twostage.lifecycle.history import Dropped, Event, since_planning
from twostage.lifecycle.ledger import Entry, Ledger, ids_of


def ledger_of(history: Sequence[Event], intake: Intake, stages: Sequence[Samples]) -> Ledger:
    planned_at = len(history) - len(since_planning(history))
    ledger = Ledger(tuple(_of_stages(history, planned_at, stages)))
    # Format 3 did not say which of the names that --drop gave were samples, so all count as such.
    dropped = [
        (step, event.dropped, event.event != "amended") for step, event in enumerate(history)
    ]
    for step, ids, id_is_free in [(planned_at, intake.reading.get("drop", ()), False), *dropped]:
        known = ledger.identify(ids)[0]
        unseen = [name for i, name in enumerate(ids) if i not in known]
        ledger = ledger.excluding_unread(unseen, step, id_is_free=id_is_free)
    return ledger


def _of_stages(
    history: Sequence[Event], planned_at: int, stages: Sequence[Samples]
) -> Iterator[Entry]:
    """Format 3 numbered the samples through all stages, counting those that were excluded."""
    amendments = [(i, e) for i, e in enumerate(history) if i > planned_at and e.event == "amended"]
    gone = {old.number: old for old in amendments[-1][1].still_out} if amendments else {}
    held = {name for samples in stages for name in ids_of(samples)}
    numbers, place = count(), 0
    for stage, samples in enumerate(stages):
        waiting, start = list(range(samples.shape[0]))[::-1], place
        while waiting or (place in gone and gone[place].stage == stage):
            entry = Entry(number=0, stage=stage, row=place - start, added_by=planned_at)
            old, place = gone.get(place), place + 1
            if old is None:
                entry = _held(entry, samples, waiting.pop())
                entry = attrs.evolve(entry, added_by=_added_by(entry, amendments, planned_at))
            elif old.name in held:
                continue
            else:
                step = next(i for i, event in amendments if old in event.still_out)
                entry = _excluded(entry, samples, old, step)
            yield attrs.evolve(entry, number=next(numbers))


def _named(entry: Entry, name: str, samples: Samples) -> Entry:
    if name.removeprefix(f"{stage_name(entry.stage or 0)} ").startswith("row ") and not ids_of(
        samples
    ):
        return entry
    return attrs.evolve(entry, id=name) if ids_of(samples) else attrs.evolve(entry, index=name)


def _held(entry: Entry, samples: Samples, row: int) -> Entry:
    part = samples.annotations[PART][row] if PART in samples.annotations else ""
    return _named(attrs.evolve(entry, part=part), samples.sample_name(row), samples)


def _excluded(entry: Entry, samples: Samples, old: Dropped, step: int) -> Entry:
    mark = Fingerprint(old.sums, old.tolerance)
    entry = attrs.evolve(entry, part=old.part, excluded_by=step, fingerprint=mark)
    return _named(entry, old.name, samples)


def _added_by(entry: Entry, amendments: Sequence[tuple[int, Event]], planned_at: int) -> int:
    """Format 3 recorded the ids of late samples only in the words of the amendment."""
    added = (
        step
        for step, event in amendments
        if any(text.startswith("Added ") and repr(entry.id) in text for text in event.changes)
    )
    return max(added, default=planned_at)
