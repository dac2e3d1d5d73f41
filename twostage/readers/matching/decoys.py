"""The rows that a file marks as not from the sample: decoys, contaminants and control probes."""

import re
from collections import Counter
from collections.abc import Sequence

import attrs

from twostage.readers.base.grid import Axis, across
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import MAXQUANT_MARKS, title_key
from twostage.readers.matching.stacking import Part
from twostage.support.phrases import by_group, count, listing

#: The ids tell too, in a table that was saved without the columns of marks.
_PREFIXES = {"decoys": "REV__", "contaminants": "CON__"}
_CONTROLS = "control probes"
#: By the column that marks them, for NanoString and Agilent. Housekeeping genes are genes.
_CONTROL_CLASSES = {
    "codeclass": re.compile(r"(?i)positive\d?|negative\d?|spikein|ligation|binding|purification"),
    "controltype": re.compile(r"(?i)-?1|pos(itive)?|neg(ative)?"),
}
_SPIKE_INS = re.compile(r"ERCC[-_.]\d{5}|(POS|NEG)_[A-H](\(.*\))?")


def without_decoys(parts: list[Part], options: Options) -> list[Part]:
    """A later stage keeps them: it is cut to the study's features, which may include some."""
    if options.known_features:
        return parts
    return _with_spike_ins_named(_without_marked(parts, options), options)


def _with_spike_ins_named(parts: list[Part], options: Options) -> list[Part]:
    """An id alone is too little to leave a feature out by: some studies are about the spike-ins."""
    first = parts[0]
    ids = [
        n for n in filter(_SPIKE_INS.fullmatch, first.features.ids or ()) if n not in options.keep
    ]
    if not ids or 2 * len(ids) > len(first.features.names):
        return parts
    warning = (
        f"By their ids, {count(len(ids), 'feature')} may be spiked-in controls: {listing(ids)}. "
        "They follow the amount of RNA, and can pass for changed genes. Remove their rows, unless "
        "you mean to test them."
    )
    return [attrs.evolve(first, grid=first.grid.with_warning(warning)), *parts[1:]]


def _without_marked(parts: list[Part], options: Options) -> list[Part]:
    marked = [_marked(part.features, options.keep) for part in parts]
    if not any(marked):
        return parts
    kinds: dict[str, str] = {}
    for part, own in zip(parts, marked, strict=True):
        ids = part.features.ids
        kinds |= {ids[j]: kind for j, kind in own.items()} if ids else {}
    cut = []
    for part, own in zip(parts, marked, strict=True):
        # Another file's marks hold here too, where an id stands for one row.
        times = Counter(ids := part.features.ids or [])
        own = {j: kinds[n] for j, n in enumerate(ids) if n in kinds and times[n] == 1} | own
        direction = across(part.direction)
        kept = [j for j in range(part.grid.length(direction)) if j not in own]
        grid = part.grid.take(direction, kept)
        who = "the file" if _CONTROLS in own.values() else "MaxQuant"
        notice = (
            f"Left out {count(len(own), 'feature')} that {who} marks "
            f"({by_group(Counter(own.values()))}). To keep them, give --keep a feature id, or the "
            "name of the column that marks them."
        )
        cut.append(attrs.evolve(part, grid=grid.with_notice(notice) if own else grid))
    return cut


def _marked(features: Axis, keep: Sequence[str]) -> dict[int, str]:
    """By position, what each marked row is."""
    ids, found = features.ids or [], {}
    for title, cells in features.annotations.items():
        # Under 'reverse', a table of regions would have both signs.
        if (kind := MAXQUANT_MARKS.get(title_key(title))) and "-" not in cells:
            found[kind] = [j for j, cell in enumerate(cells) if cell == "+" and title not in keep]
        if classes := _CONTROL_CLASSES.get(title_key(title)):
            rows = [j for j, cell in enumerate(cells) if classes.fullmatch(cell)]
            found[_CONTROLS] = [] if title in keep else rows
    if "__" in "".join(ids):
        for kind, prefix in _PREFIXES.items():
            found.setdefault(kind, [j for j, name in enumerate(ids) if name.startswith(prefix)])
    return {j: kind for kind, rows in found.items() for j in rows if not (ids and ids[j] in keep)}
