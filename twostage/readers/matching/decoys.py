"""The rows that MaxQuant marks as no protein of the sample."""

from collections.abc import Sequence

import attrs

from twostage.readers.base.grid import Axis, across
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import MAXQUANT_MARKS, title_key
from twostage.readers.matching.stacking import Part
from twostage.support.phrases import by_group, count

#: The ids tell too, in a table that was saved without the columns of marks.
_PREFIXES = {"decoys": "REV__", "contaminants": "CON__"}


def without_decoys(parts: list[Part], options: Options) -> list[Part]:
    """A later stage keeps them: it is cut to the study's features, which may include some."""
    if options.known_features:
        return parts
    marked: dict[str, set[str]] = {}
    for part in parts:
        for kind, ids in _marked(part.features, options.keep).items():
            marked.setdefault(kind, set()).update(ids)
    unwanted = set().union(*marked.values())
    if not unwanted:
        return parts
    kinds = by_group({kind: len(ids) for kind, ids in marked.items() if ids})
    notice = (
        f"Left out {count(len(unwanted), 'feature')} that MaxQuant marks ({kinds}). --keep with "
        "an id, or with the title of the marks, keeps them."
    )
    grids = (
        part.grid.take(
            across(part.direction),
            [j for j, name in enumerate(part.features.ids) if name not in unwanted],
        ).with_notice(notice)
        if part.features.ids
        else part.grid
        for part in parts
    )
    return [attrs.evolve(part, grid=grid) for part, grid in zip(parts, grids, strict=True)]


def _marked(features: Axis, keep: Sequence[str]) -> dict[str, set[str]]:
    ids, found = features.ids or [], {}
    for title, cells in features.annotations.items():
        # Under 'reverse', a table of regions would have both signs.
        if (kind := MAXQUANT_MARKS.get(title_key(title))) and "-" not in cells:
            own = {name for name, cell in zip(ids, cells, strict=False) if cell == "+"}
            found[kind] = set() if title in keep else own
    if "__" in "".join(ids):
        for kind, prefix in _PREFIXES.items():
            found.setdefault(kind, {name for name in ids if name.startswith(prefix)})
    return {kind: own.difference(keep) for kind, own in found.items()}
