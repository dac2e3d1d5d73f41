"""Cells from runs of the simulator."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from tests.validation.cells import Cell, mean_cell, share_cell, variance_cell
from tests.validation.models import squared_trace
from twostage.procedures.base.trace_based import TraceBased
from twostage.simulation import Population, Simulation

PAPER_RUNS = 2000


def known_size_cells(
    setting: str, procedure: TraceBased, population: Population, printed: Sequence[str]
) -> Iterator[Cell]:
    traces = {label: squared_trace(group) for label, group in population.groups.items()}
    sizes = procedure.sizes_from_traces(traces)
    for (group, size), value in zip(sizes.items(), printed, strict=True):
        yield Cell(setting, f"C of group {group}", value, size)


def size_cells(
    setting: str,
    simulations: Sequence[Simulation],
    means: Sequence[str],
    variances: Sequence[str],
    runs: int = PAPER_RUNS,
) -> Iterator[Cell]:
    for group, mean, variance in zip(simulations[0].sizes, means, variances, strict=True):
        counts = (simulation.sizes[group].counts for simulation in simulations)
        sizes = np.concatenate([np.repeat(list(each), list(each.values())) for each in counts])
        yield mean_cell(setting, f"mean N of group {group}", mean, sizes, runs)
        yield variance_cell(setting, f"variance of N of group {group}", variance, sizes, runs)


def event_cell(setting: str, simulation: Simulation, name: str, printed: str) -> Cell:
    """For a measure that each run meets or misses."""
    done = simulation.runs - simulation.refused
    happened = np.arange(done) < round(simulation.measures[name].value * done)
    return share_cell(setting, name, printed, happened, PAPER_RUNS)


def measure_cell(setting: str, simulation: Simulation, name: str, printed: str) -> Cell:
    """For a measure that varied from run to run in the paper as it does here."""
    found = simulation.measures[name]
    theirs = found.standard_error * math.sqrt((simulation.runs - simulation.refused) / PAPER_RUNS)
    return Cell(setting, name, printed, found.value, found.standard_error, theirs)


def error_cells(setting: str, simulation: Simulation, printed: Sequence[str]) -> Iterator[Cell]:
    """The papers classify one new sample per run; the simulator classifies many."""
    for group, value in zip(simulation.sizes, printed, strict=True):
        cell = measure_cell(setting, simulation, f"error of {group}", value)
        theirs = math.sqrt(float(value) * (1 - float(value)) / PAPER_RUNS)
        yield attrs.evolve(cell, quantity=f"error of group {group}", printed_error=theirs)
