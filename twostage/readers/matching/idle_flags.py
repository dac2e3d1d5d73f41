"""Flags that were given and had no effect. Those only remembered from the pilot do not count."""

from collections.abc import Sequence

import attrs

from twostage.data.samples import Samples
from twostage.readers.base.grid import DIRECTIONS, Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import MARKS, title_key
from twostage.readers.matching.stacking import Part
from twostage.support.phrases import listing

#: By option, why a reader would not act on it.
_REASONS = {
    "layer": "{data} has no layers",
    "worksheet": "{data} is not a workbook",
    "separator": "{data} is not delimited text",
    "skip_lines": "{data} has a fixed layout",
    "header": "{data} has a fixed layout",
    "id_column": "the layout of {data} says where its ids are",
    "decimal": "{data} holds no numbers as text",
    "encoding": "{data} states its own encoding",
    "samples_in": "{data} holds one sample",
    "label_column": "{data} has no such column",
    "labels_id_column": "no sample sheet was given with --labels",
    "labels_worksheet": "no workbook was given with --labels",
}


def with_idle_flags_named(
    samples: Samples, grids: Sequence[Grid], parts: Sequence[Part], given: Options, used: Options
) -> Samples:
    """A warning where the user expected other data; a notice where a precaution was not needed."""
    heeded = set(used.heeded)
    if any(part.direction == given.samples_in for part in parts):
        heeded.add("samples_in")
    if samples.labels is not None or "skip_unlabelled" in heeded:
        heeded.add("label_column")
    if used.sheet_columns and (used.numeric_labels or used.annotation_columns):
        heeded.add("decimal")
    warnings, unset = [], Options()
    for name, reason in _REASONS.items():
        if name not in heeded and (value := getattr(given, name)) != getattr(unset, name):
            flag = ("no-" if value is False else "") + name.replace("_", "-")
            warnings.append(f"--{flag} was not used: {reason.format(data=grids[0].name)}.")
    if unkept := _not_kept(samples, grids, given, used):
        warnings.append(f"--keep was not used for {listing(unkept)}: no such measurement was read.")
    notices = []
    if unmet := [text for text in given.missing_values if not _was_met(text, used)]:
        notices.append(f"--missing-value changed nothing: no cell holds {listing(unmet)}.")
    if given.skip_unlabelled and "skip_unlabelled" not in heeded:
        notices.append("--skip-unlabelled left out no sample.")
    return attrs.evolve(
        samples, notices=(*samples.notices, *notices), warnings=(*samples.warnings, *warnings)
    )


def _not_kept(samples: Samples, grids: Sequence[Grid], given: Options, used: Options) -> list[str]:
    if not given.keep:
        return []
    axes = [grid.axis(direction) for grid in grids for direction in DIRECTIONS]
    # A sample may have a shorter id by now.
    read = {name for axis in axes for name in axis.names}.difference(
        samples.reading.get("drop", ())
    )
    read.update(samples.features or (), samples.ids or (), used.remembered.get("drop", ()))
    read.update(t for axis in axes for t in axis.annotations if title_key(t) in MARKS)
    return [name for name in given.keep if name not in read]


def _was_met(text: str, used: Options) -> bool:
    return any(map(Options(missing_values=(text,)).declares_missing, used.gaps_met))
