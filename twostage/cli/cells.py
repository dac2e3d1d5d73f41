"""Single cells on the command line: proposing to sum them, and answering for each cell type."""

from typing import TYPE_CHECKING, Any

from twostage.cli.reading import flags, read_for
from twostage.errors import DataError

if TYPE_CHECKING:
    from twostage.data.samples import Samples


def is_for_each_type(reading: dict[str, Any]) -> bool:
    return bool(reading["cell_types"]) and reading["cell_type"] is None


def read_proposing_sums(
    procedure: Any, paths: tuple[str, ...], reading: dict[str, Any]
) -> tuple["Samples", dict[str, Any], list[str]]:
    """For `init`: the samples, the reading options that gave them, and a line for each proposal."""
    from twostage.data.single_cell_guard import likely_cells
    from twostage.support.phrases import listing
    from twostage.support.shell import command_line

    lines = []
    if not reading["sum_cells"]:
        samples = read_for(procedure, paths, reading)
        found = likely_cells(samples, procedure.terms()) if procedure.tests_each_feature else None
        if found is None:
            return samples, reading, []
        if not found.sample_columns:
            return samples, reading, [f"# The rows look like single cells. {found.advice()}"]
        proposed = {"sum_cells": found.sample_columns, "cell_types": found.cell_types}
        reading = reading | proposed
        reason = "the rows look like single cells, so each sample's counts are summed"
        lines.append(f"{command_line(flags(proposed))}  # {reason}")
    if not is_for_each_type(reading):
        return read_for(procedure, paths, reading), reading, lines
    by_type = read_for(procedure, paths, reading, each_type=True)
    usable = {name: each for name, each in by_type.items() if not isinstance(each, DataError)}
    if not usable:
        raise next(iter(by_type.values()))
    name = max(usable, key=lambda name: sum(usable[name].cells.n_cells.values()))
    if others := [other for other in usable if other != name]:
        reason = f"a study concerns one cell type, and this is the commonest; or {listing(others)}"
        lines.append(f"{command_line(['--cell-type', name])}  # {reason}")
    return usable[name], reading | {"cell_type": name}, lines
