"""STAR's three columns of counts, of which only one suits the library."""

import numpy as np

from twostage.errors import DataError
from twostage.readers.base.grid import Grid
from twostage.readers.base.options import Options
from twostage.readers.matching.sample_files import value_position
from twostage.support.phrases import listing

_KINDS = ("unstranded", "forward-stranded", "reverse-stranded")
#: Of the stranded reads, an unstranded library has half on each strand, and a stranded one 90%.
_STRANDED_SHARE = 0.7


def with_strand_checked(grids: list[Grid], options: Options) -> list[Grid]:
    """The grids, with a word on the column chosen; an error that explains them if none is."""
    if not all(map(_is_star, grids)):
        return grids
    totals = np.array([np.nansum(grid.values, axis=0)[1:3] for grid in grids])
    forward = (totals[:, 0] + 1) / (totals.sum(axis=1) + 2)
    kinds = np.select([forward > _STRANDED_SHARE, forward < 1 - _STRANDED_SHARE], [1, 2], 0)
    usual, titles = int(np.bincount(kinds).argmax()), grids[0].columns.names
    flags = [title.removeprefix("column ") for title in titles]
    advice = f"look {_KINDS[usual]}: give --value-column {flags[usual]}."
    advice = f"These files {advice}" if (kinds == usual).all() else f"Most files {advice}"
    chosen = value_position(grids[0], options)
    if chosen is None:
        raise DataError(
            f"{grids[0].name} has STAR's counts: column {flags[0]} is unstranded, {flags[1]} "
            f"forward and {flags[2]} reverse. {advice}"
        )
    first = grids[0]
    if chosen == 0 and usual:
        first = first.with_notice(f"Column {flags[0]} counts the reads of both strands. {advice}")
    elif chosen in (1, 2) and (odd := kinds != chosen).any():
        share = np.median((forward if chosen == 1 else 1 - forward)[odd])
        names = [grids[i].name for i in np.flatnonzero(odd)]
        where = "" if odd.all() else f" in {listing(names, most=3)}"
        remedy = advice if chosen != usual else "Check how those libraries were made."
        warning = f"Column {flags[chosen]} holds {share:.0%} of the stranded reads{where}. {remedy}"
        first = first.with_warning(warning)
    return [first, *grids[1:]]


def _is_star(grid: Grid) -> bool:
    """The GDC names the columns, and adds others after them."""
    titles, is_whole = grid.columns.names, grid.columns.positions is None
    is_bare = grid.columns.ids is None and len(titles) == 3
    is_titled = titles[:3] == ["unstranded", "stranded_first", "stranded_second"]
    return is_whole and (is_titled or (is_bare and "N_noFeature" in grid.columns.annotations))
