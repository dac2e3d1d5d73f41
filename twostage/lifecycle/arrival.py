"""New data on their way into a study: told apart from its own samples, and preprocessed."""

from collections.abc import Iterable, Sequence

import attrs

from twostage.data.samples import Samples
from twostage.data.span import range_warnings
from twostage.data.terms import only_used
from twostage.errors import DataError, Note
from twostage.lifecycle.identity import Match, match
from twostage.lifecycle.ledger import Entry
from twostage.lifecycle.notes import renamed, still_true
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import in_groups
from twostage.support.phrases import listing


@attrs.frozen
class Arrival:
    #: The rows that were looked at, as they were given and after preprocessing.
    given: Samples
    prepared: Samples
    match: Match
    notices: list[str]
    #: Their subjects have the names that `prepared` gives them.
    warnings: list[str]

    @property
    def new(self) -> Samples | None:
        return self.prepared.take_rows(list(self.match.new)) if self.match.new else None

    def warnings_for(self, admitted: Sequence[Entry]) -> list[str]:
        """With their subjects under the ledger's names, once the new rows have been `admitted`."""
        found = self.match
        entries = {**found.known, **found.restored, **dict(zip(found.new, admitted, strict=False))}
        names = {self.prepared.sample_name(row): entry.name for row, entry in entries.items()}
        return [renamed(text, names) for text in self.warnings]


def receive(state: State, given: Samples, *, adding: bool = False) -> Arrival:
    """For the next stage or, if an amendment is `adding` them, for the last one."""
    procedure, (intake, plan) = state.procedure, state.planned("update")
    # An excluded sample may be too broken to preprocess, so its id alone keeps it out.
    by_id = match(state.ledger, given, adding=adding).excluded
    if len(by_id) == given.shape[0]:
        raise DataError(left_out(by_id.values()))
    given = in_groups(procedure, without_rows(given, by_id), plan.groups)
    is_for_pilot = adding and len(state.stages) == 1
    columns = None if is_for_pilot else plan.follow_up_columns()
    prepared, cautions = intake.prepare(given, procedure.preprocessing, columns, is_stage=True)
    prepared = prepared.annotated(only_used(prepared, procedure.terms()).annotations)
    values = state.values_beside(given, prepared, columns)
    found = match(state.ledger, prepared, values, adding=adding)
    found.raise_conflicts()
    if len(found.excluded) == given.shape[0]:
        raise DataError(left_out(found.excluded.values()))
    warnings = [
        *prepared.warnings,
        *still_true(cautions, {prepared.sample_name(row) for row in found.excluded}),
    ]
    if gone := [*by_id.values(), *found.excluded.values()]:
        warnings.append(left_out(gone))
    if found.new:
        rows = list(found.new)
        new = attrs.evolve(prepared, ids=tuple(prepared.names())).take_rows(rows)
        outside = range_warnings(values.stages, new)
        # Candidates differ between the groups, and so span too much to show another scale.
        if not outside and columns is not None and (whole := state.prepared(given, None)):
            outside = range_warnings([state.stages[0].samples], whole)
        # A failed library is out of range too, and has its own warning.
        warnings += still_true(outside, {name for c in cautions for name in Note.subjects(c)})
    return Arrival(given, prepared, found, [*prepared.notices, *found.notices], warnings)


def without_rows(samples: Samples, rows: Iterable[int]) -> Samples:
    kept = sorted(set(range(samples.shape[0])).difference(rows))
    return samples if len(kept) == samples.shape[0] else samples.take_rows(kept)


def left_out(entries: Iterable[Entry]) -> Note:
    names = [entry.name for entry in entries]
    return Note(
        f"Left out {listing(names)}, which the study has excluded. To take a sample back, give "
        "it alone to amend --add, or name it with --keep. If it was measured again, you may also "
        "give it a new id.",
        names,
    )
