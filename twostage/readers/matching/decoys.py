"""The rows that MaxQuant marks as no protein of the sample."""

from collections import Counter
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
        notice = (
            f"Left out {count(len(own), 'feature')} that MaxQuant marks "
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
    if "__" in "".join(ids):
        for kind, prefix in _PREFIXES.items():
            found.setdefault(kind, [j for j, name in enumerate(ids) if name.startswith(prefix)])
    return {j: kind for kind, rows in found.items() for j in rows if not (ids and ids[j] in keep)}
