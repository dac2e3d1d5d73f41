"""Tables with several blocks of the same samples, each under a title, as Progenesis writes them."""

from collections import Counter
from collections.abc import Sequence

import attrs

from twostage.readers.base.grid import Grid
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import find_title


def with_block_chosen(
    grid: Grid, header: Sequence[str], above: Sequence[Sequence[str]], options: Options
) -> Grid:
    """Only the block whose title, in a row `above` the header, --value-column names."""
    name, ids = options.value_column or options.remembered.get("value_column"), grid.columns.ids
    if name is None or ids is None:
        return grid
    for row in above:
        if (title := find_title(name, list(dict.fromkeys(row)))) is None:
            continue
        # Only the first cell of a block has its title.
        spans = [*row, *[""] * len(header)]
        for j in range(1, len(spans)):
            spans[j] = spans[j] or spans[j - 1]
        places: dict[str, list[int]] = {}
        for j, cell in enumerate(header):
            places.setdefault(cell, []).append(j)
        if any(len(places.get(cell, ())) != times for cell, times in Counter(ids).items()):
            continue
        if kept := [k for k, cell in enumerate(ids) if spans[places[cell].pop(0)] == title]:
            grid = grid.take("columns", kept).with_notice(f"Took the columns under {title!r}.")
            return attrs.evolve(grid, reading=grid.reading | {"value_column": title})
    return grid
