"""Corrections to the samples of a study's stages: finding them, and making them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.ids import folded
from twostage.data.samples import (
    GROUP,
    PART,
    RESPONSE,
    STAGE,
    Entries,
    Label,
    Samples,
    find_group,
    stack_stages,
    stage_name,
)
from twostage.data.terms import Terms, as_level, as_number, categories, is_gap, own_titles
from twostage.errors import DataError
from twostage.lifecycle.identity import same_annotation
from twostage.lifecycle.ledger import Entry, Ledger
from twostage.support.phrases import listing


@attrs.frozen
class Correction:
    """Of one stored sample. With no `title`, it is dropped."""

    entry: Entry
    #: Where it is among the stored samples.
    stage: int
    row: int
    title: str | None = None
    before: Any = None
    now: Any = None
    #: The column that the study's numeric labels come from, if the protocol names it.
    exposure: str | None = None

    def __str__(self) -> str:
        if self.title is None:
            return f"{self.entry.name!r} is dropped"
        now = "blank" if self.now == "" else repr(as_level(self.now))
        return f"{self.opening(self.before)} {now} now"

    def opening(self, before: Any) -> str:
        """How the record of a correction of this cell from that value begins."""
        what = {GROUP: "label", RESPONSE: "response"}.get(str(self.title), repr(self.title))
        what = repr(self.exposure) if self.exposure and self.title == RESPONSE else what
        return f"the {what} of {self.entry.name!r} was {as_level(before)!r} and is"


def as_entries(labels: Any, annotations: Any, terms: Terms) -> Entries:
    """From labels by id, and annotations by title and id (or by id and title)."""
    found: Entries = {str(name): {GROUP: label} for name, label in _by_key(labels, "labels")}
    titles, known = terms.columns, {folded(title): title for title in terms.columns}
    if terms.exposure:
        titles, known[folded(terms.exposure.name)] = (*titles, terms.exposure.name), GROUP
    for outer, column in _by_key(annotations, "annotations"):
        for inner, value in _by_key(column, f"annotations[{outer!r}]"):
            title, name = (inner, outer) if folded(str(inner)) in known else (outer, inner)
            if folded(str(title)) not in known:
                raise DataError(
                    f"The study does not use the annotation {title!r}. Its protocol names "
                    f"{listing(titles) if titles else 'none'}; to add one, plan again."
                )
            found.setdefault(str(name), {})[known[folded(str(title))]] = value
    return found


def _by_key(given: Any, what: str) -> Iterable[tuple[Any, Any]]:
    if given is not None and not hasattr(given, "items"):
        raise DataError(f"{what} must be a mapping by sample id, such as {{'S01': ...}}.")
    return () if given is None else given.items()


def corrections(
    stages: Sequence[Samples],
    ledger: Ledger,
    groups: Sequence[Label],
    entries: Entries,
    drop: Sequence[str],
) -> list[Correction]:
    """What is to be dropped, and where `entries` differ from what is stored."""
    places = {
        entry: (stage, row)
        for stage in range(len(stages))
        for row, entry in enumerate(ledger.held_in(stage))
    }
    dropped = dict.fromkeys(ledger.find(drop))
    found = [Correction(entry, *places[entry]) for entry in dropped]
    for entry, cells in zip(ledger.find(list(entries)), entries.values(), strict=True):
        stage, row = places[entry]
        differences = () if entry in dropped else _differences(stages[stage], row, cells, groups)
        found += (Correction(entry, stage, row, *each) for each in differences)
    return found


def _differences(
    part: Samples, row: int, entry: Mapping[str, Any], groups: Sequence[Label]
) -> Iterator[tuple[str, Any, Any]]:
    if GROUP in entry:
        title = RESPONSE if RESPONSE in part.annotations else GROUP
        before, now = part.annotations[title][row], entry[GROUP]
        if title == GROUP and (group := find_group(now, groups)) is not None:
            now = group
        if not (before == now if title == GROUP else same_annotation(before, now)):
            yield title, before, now
    # A sheet for a later stage may well leave the earlier samples' cells blank.
    for title in (t for t in own_titles(part) if entry.get(t, "") != ""):
        before = part.annotations[title][row]
        if not same_annotation(before, now := _spelt_like(before, entry[title], title)):
            yield title, before, now


def _spelt_like(before: Any, now: Any, title: str) -> Any:
    """The level 2 of a column of a categorical type is stored as 'site 2', to stay a category."""
    name, _, code = str(before).rpartition(" ")
    is_code = folded(name) == folded(title) and not math.isnan(as_number(code) + as_number(now))
    return f"{name} {as_level(now)}" if is_code else now


def corrected(
    stages: Sequence[Samples], groups: Sequence[Label], changes: Sequence[Correction]
) -> list[Samples]:
    """A stage without a change is the same object as before."""
    found = []
    for stage, part in enumerate(stages):
        own = [change for change in changes if change.stage == stage]
        for change in own:
            if change.title is not None:
                column = list(part.annotations[change.title])
                column[change.row] = _checked_value(change, groups)
                part = part.annotated({change.title: column})
        if dropped := {change.row for change in own if change.title is None}:
            if len(dropped) == part.shape[0]:
                raise DataError(
                    f"That would drop the whole {stage_name(stage)}. Plan again (--replan) from "
                    "the samples that are good."
                )
            part = part.take_rows([row for row in range(part.shape[0]) if row not in dropped])
        found.append(part)
    return found


def _checked_value(change: Correction, groups: Sequence[Label]) -> Any:
    value = as_number(change.now) if change.title == RESPONSE else change.now
    if change.title == GROUP and value not in groups:
        needs = f"one of the groups {listing(groups)}"
    elif change.title == RESPONSE and math.isnan(value):
        needs = "a number"
    elif change.title != GROUP and is_gap(value):
        needs = "a value"
    else:
        return value.item() if isinstance(value, np.generic) else value
    raise DataError(f"Cannot amend: {change}, but it must be {needs}. Correct it, or drop it.")


def holds_every_group_twice(samples: Samples, groups: Sequence[Label]) -> bool:
    sizes = Counter(samples.required_labels())
    return all(sizes[group] >= 2 for group in groups)


def in_its_batch(stage: Samples, late: Samples, batch: str | None, *, apart: bool) -> Samples:
    """Late samples with their part of `stage`; if they are `apart`, a batch of their own."""
    parts = stage.annotations.get(PART, ())
    if apart:
        number = len({part for part in parts if part.startswith("added")}) + 1
        return late.annotated({PART: [f"added {number}"] * late.shape[0]})
    return late.annotated({PART: _parts_to_join(stage, late, batch)}) if parts else late


def _parts_to_join(stage: Samples, late: Samples, batch: str | None) -> list[str]:
    """The latest part, or the latest that holds a sample's declared batch."""
    parts = stage.annotations[PART]
    if batch is None:
        return [parts[-1]] * late.shape[0]
    runs = categories(stack_stages([stage, late]), batch)
    latest = dict(zip(runs, parts, strict=False))
    return [latest.get(run, parts[-1]) for run in runs[len(parts) :]]


def with_rows_at(stage: Samples, late: Samples, place: int, part: str = "") -> Samples:
    """With `late` inserted before that row. The ids are left for the ledger to give."""
    n, m = stage.shape[0], late.shape[0]
    both = stack_stages([stage, late.annotated({PART: [part] * m}) if part else late])
    both = attrs.evolve(
        both,
        ids=None,
        annotations={title: column for title, column in both.annotations.items() if title != STAGE},
        notices=(*stage.notices, *late.notices),
        warnings=(*stage.warnings, *late.warnings),
    )
    return (
        both if place == n else both.take_rows([*range(place), *range(n, n + m), *range(place, n)])
    )
