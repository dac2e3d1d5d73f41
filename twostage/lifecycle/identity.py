"""Whether each row of new data is new to a study, known, excluded or in conflict."""

from collections.abc import Iterator, Sequence
from math import isclose
from typing import Any

import attrs

from twostage.data.ids import folded, match_ids
from twostage.data.samples import Samples
from twostage.data.terms import as_level, as_number, own_titles
from twostage.errors import DataError
from twostage.lifecycle.fingerprints import (
    TELLING_FEATURES,
    changed_rows,
    fingerprints,
    repeated_rows,
    rows_with,
    weighted_sums,
)
from twostage.lifecycle.ledger import Entry, Ledger, ids_of
from twostage.support.phrases import count, listing, number


@attrs.frozen
class Match:
    """By row of the new data. Each row is in one of the first four."""

    #: With the entry of an earlier sample of that id, which the study no longer holds.
    new: dict[int, Entry | None]
    known: dict[int, Entry]
    excluded: dict[int, Entry]
    #: Excluded samples that an amendment takes back, with the values that they had.
    restored: dict[int, Entry]
    #: How known samples differ from what the study has stored.
    conflicts: list[str]
    notices: list[str]

    def raise_conflicts(self) -> None:
        if self.conflicts:
            raise DataError(self.conflicts[0])


@attrs.frozen
class Values:
    """What `match` needs to compare values as well as ids. All are preprocessed alike."""

    #: The samples of each stage, and the new data, with the features that they share.
    stages: Sequence[Samples]
    given: Samples
    #: The new data with all the pilot's features, if they have them.
    whole: Samples | None


def match(
    ledger: Ledger,
    given: Samples,
    values: Values | None = None,
    *,
    adding: bool = False,
    singly: bool = False,
) -> Match:
    """Decide what each row is. Every step of a study asks here, and nowhere else.

    An excluded sample stays out, unless --keep names it, or an amendment is `adding` nothing but
    excluded samples. Other values under its id may be a new measurement: see `_stays_out`.

    Values show a repeated stage. Where no sample may come again, they also show samples `singly`.
    """
    by_id, notices = ledger.identify(ids_of(given))
    known = {row: entry for row, entry in by_id.items() if entry.is_held}
    earlier = {row: entry for row, entry in by_id.items() if not entry.is_held}
    conflicts: list[str] = []
    unchanged: set[int] = set()
    if values is not None:
        for stage in range(len(values.stages)):
            found, differences = _known_in_stage(ledger, stage, values, known)
            known |= found
            if singly:
                known = _with_held_values(ledger, stage, values) | known
            conflicts += differences
            notices += _repeats(len(found), stage, len(values.stages))
        for row, entry in _with_excluded_values(ledger, values, has_known=bool(known)):
            if row not in known and earlier.setdefault(row, entry) == entry:
                unchanged.add(row)
    gone = {r: e for r, e in earlier.items() if e.excluded_by is not None and r not in known}
    kept = ledger.identify(given.reading.get("keep", ()))[0].values()
    takes_all_back = adding and len(gone) == given.shape[0]
    wanted = {row for row, entry in gone.items() if takes_all_back or entry in kept}
    excluded = {
        row: entry
        for row, entry in gone.items()
        if row not in wanted and (row in unchanged or known or _stays_out(entry, adding))
    }
    restored = {row: gone[row] for row in sorted(wanted & unchanged) if adding}
    settled = {*known, *excluded, *restored}
    new = {row: earlier.get(row) for row in range(given.shape[0]) if row not in settled}
    return Match(new, known, excluded, restored, conflicts, notices)


def _stays_out(entry: Entry, adding: bool) -> bool:
    """Of an excluded id that comes among new samples only, and not with the values that it had."""
    return not (entry.id_is_free or (adding and entry.fingerprint is not None))


def _known_in_stage(
    ledger: Ledger, stage: int, values: Values, known: dict[int, Entry]
) -> tuple[dict[int, Entry], list[str]]:
    """The rows that repeat samples of one stage, and any conflicts."""
    entries, old, given = ledger.held_in(stage), values.stages[stage], values.given
    rows = {entry.number: row for row, entry in enumerate(entries)}
    by_id = {rows[e.number]: again for again, e in known.items() if e.number in rows}
    # Two data frames may share a row number by chance, so the values must confirm it.
    by_index = {
        row: again
        for row, again in match_ids(old.ids or (), given.ids or ())[0].items()
        if not (entries[row].id and ids_of(given)) and again not in known
    }
    changed = changed_rows(old, given, by_id | by_index) if by_id or by_index else {}
    pairs = by_id | {row: again for row, again in by_index.items() if row not in changed}
    if not pairs:
        by_value = repeated_rows(old, given, with_others=bool(known))
        pairs = {row: again for row, again in by_value.items() if again not in known}
    conflicts = list(_other_annotations(old, given, pairs, _where(stage)))
    if differing := {entries[row].name: by for row, by in changed.items() if row in by_id}:
        kind = f"sample ids of {_where(stage)}" if stage else "pilot sample ids"
        conflicts.insert(
            0,
            f"The new data have {kind} with different values: {listing(differing)} (by up to "
            f"{number(max(differing.values()))}). If the data were re-normalised, plan again "
            "(--replan) from the re-normalised pilot, so that all stages are on one scale. If "
            "these are new samples, give them new ids.",
        )
    return {again: entries[row] for row, again in pairs.items()}, conflicts


def _with_held_values(ledger: Ledger, stage: int, values: Values) -> dict[int, Entry]:
    entries = ledger.held_in(stage)
    marks = fingerprints(values.stages[stage], range(len(entries)), values.stages[0])
    return {row: entries[i] for row, i in rows_with(list(marks), values.given).items()}


def _with_excluded_values(
    ledger: Ledger, values: Values, *, has_known: bool
) -> Iterator[tuple[int, Entry]]:
    """The rows that have the fingerprint of an excluded sample."""
    marked = [(entry, entry.fingerprint) for entry in ledger.excluded if entry.fingerprint]
    ids = ledger.identify(ids_of(values.given))[0]
    for of_pilot, given in ((True, values.whole), (False, values.given)):
        own = [(entry, mark) for entry, mark in marked if (entry.stage == 0) == of_pilot]
        if not own or given is None:
            continue
        sums, is_telling = weighted_sums(given), has_known or given.shape[1] >= TELLING_FEATURES
        for entry, mark in own:
            rows = mark.rows_in(sums)
            yield from ((row, entry) for row in rows if is_telling or ids.get(row) == entry)


def _where(stage: int) -> str:
    return f"stage {stage + 1}" if stage else "the pilot"


def _repeats(n: int, stage: int, stages: int) -> list[str]:
    seen = f"{count(n, 'sample')} of {_where(stage)}" if stage else count(n, "pilot sample")
    subject = "The follow-up" if stages == 1 else "This stage"
    return [f"{subject} repeats {seen}, counted once."] if n else []


def _other_annotations(
    old: Samples, new: Samples, pairs: dict[int, int], where: str
) -> Iterator[str]:
    """A sample that comes again must have the label and the annotations that it had."""
    titles = [title for title in own_titles(old) if title in new.annotations]
    outcomes = (_outcomes(old), _outcomes(new)) if pairs else ((), ())
    for row, again in pairs.items():
        name, before, now = old.sample_name(row), outcomes[0][row], outcomes[1][again]
        if before != now:
            yield (
                f"Sample {name!r} was labelled {before!r} in {where} and is {now!r} now. "
                "Correct the label; if the earlier one was wrong, use amend."
            )
        for title in titles:
            before, now = old.annotations[title][row], new.annotations[title][again]
            if not same_annotation(before, now):
                yield (
                    f"Sample {name!r} had {title!r} = {str(before)!r} in {where} and has "
                    f"{str(now)!r} now. Correct it; if the earlier value was wrong, use amend."
                )


def _outcomes(samples: Samples) -> Sequence[object]:
    response = samples.response
    return samples.required_labels() if response is None else [float(f"{v:.6g}") for v in response]


def same_annotation(before: Any, now: Any) -> bool:
    """A number may have been saved with fewer digits, but a whole one may be an id."""
    first, second = as_number(before), as_number(now)
    if first == second or folded(as_level(before)) == folded(as_level(now)):
        return True
    return not (first.is_integer() and second.is_integer()) and isclose(first, second, rel_tol=1e-5)
