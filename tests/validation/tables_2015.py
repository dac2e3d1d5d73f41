"""Aoshima and Yata (2015), Tables 1 and 2, through the simulator."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from tests.validation.cells import Block, Cause, Cell, Comparison, Effort, Evidence, seed_for
from tests.validation.models import block_of, squared_trace
from tests.validation.two_stage import error_cells, known_size_cells, size_cells
from twostage import Classification
from twostage.data.arrays.matrix import Floats
from twostage.simulation import Entries, Group, Noise, Population, decaying, simulate

#: Per group: m, C, mean N, its variance, and the error.
TWO_GROUPS = {
    (500, 1.0): ["10 18.55 19.15 16.16 0.047", "11 20.37 21.19 27.85 0.151"],
    (1000, 1.0): ["19 36.29 36.87 14.1 0.038", "21 40.01 40.74 26.86 0.17"],
    (500, 1.2): ["13 23.11 23.28 13.86 0.027", "15 27.74 27.95 30.8 0.072"],
    (1000, 1.2): ["24 45.47 45.91 16.38 0.013", "28 54.85 55.46 36.86 0.048"],
}
EVEN, GRADED = (0.1, 0.1, 0.1), (0.05, 0.1, 0.15)
THREE_GROUPS = {
    (500, EVEN): [
        "11 19.72 20.63 14.96 0.05",
        "13 23.28 24.15 28.75 0.075",
        "13 24.93 26.03 38.36 0.106",
    ],
    (1000, EVEN): [
        "20 38.66 39.24 15.42 0.038",
        "24 45.9 46.56 26.17 0.067",
        "26 49.23 50.0 39.49 0.107",
    ],
    (500, GRADED): [
        "13 23.48 24.47 20.58 0.02",
        "15 27.75 28.65 34.94 0.074",
        "14 26.56 27.65 43.55 0.105",
    ],
    (1000, GRADED): [
        "24 46.21 46.86 19.26 0.016",
        "28 54.92 55.54 31.61 0.057",
        "27 52.5 53.29 39.49 0.126",
    ],
}
ROUNDED_TWICE = Cause(
    "Ours is 18.54497, which gives the printed value if rounded first to 18.545.", -0.0001, 0
)


class AlongEigenvectors(Noise):
    """The paper's HΛ^½y: independent t₁₀ entries along the eigenvectors of Σ."""

    def __init__(self, model: Noise) -> None:
        values, vectors = model.eigen
        self.variances, self.matrix = model.variances, model.matrix
        self._loadings = (vectors * np.sqrt(values)).T.astype(np.float32)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        # Single precision halves the time, and its rounding is far below the simulation's noise.
        entries = Entries("t").draw((n, len(self.variances)), rng).astype(np.float32)
        return (entries @ self._loadings).astype(float)

    def times(self, vector: Floats) -> Floats:
        return self.matrix() @ vector


def two_groups(p: int, scale: float) -> Population:
    first = Group(decaying(p, 0.3, alternating=True), block_of(p, 0, 30))
    return Population(
        {1: first, 2: Group(decaying(p, 0.4, ramp=False, alternating=True), 0, scale)}
    )


@cache
def three_groups(p: int) -> Population:
    first, second, third = (
        AlongEigenvectors(decaying(p, rho, ramp=ramp, alternating=True))
        for rho, ramp in [(0.3, True), (0.4, True), (0.4, False)]
    )
    groups = (
        Group(first, block_of(p, 0, 40)),
        Group(second, block_of(p, 20, 60)),
        Group(third, 0, 1.2),
    )
    return Population(dict(enumerate(groups, 1)))


def case_cells(
    setting: str,
    population: Population,
    rates: Sequence[float],
    distance: float,
    printed: Sequence[str],
    runs: int,
    rule: str = "geometric",
) -> Iterator[Cell]:
    pilots, known, means, variances, errors = zip(*map(str.split, printed), strict=True)
    design = Classification(
        error_rates=dict(enumerate(rates, 1)), min_squared_distance=distance, rule=rule
    )
    traces = {label: squared_trace(group) for label, group in population.groups.items()}
    pilot = {
        g: math.ceil((size - 1) / 2) + 1 for g, size in design.sizes_from_traces(traces).items()
    }
    for (group, size), value in zip(pilot.items(), pilots, strict=True):
        yield Cell(setting, f"m of group {group}", value, size)
    found = simulate(
        design, population, pilot=pilot, runs=runs, seed=seed_for(setting), new_samples=15
    )
    for cell in known_size_cells(setting, design, population, known):
        yield cell.because(ROUNDED_TWICE if cell.printed == "18.55" else None)
    yield from size_cells(setting, [found], means, variances)
    # The paper drops trailing zeros, which must not pass for coarser rounding.
    yield from error_cells(setting, found, [value.ljust(5, "0") for value in errors])


def two_group_table(effort: Effort, cases: dict = TWO_GROUPS) -> Comparison:
    cells, runs = [], effort.runs(700)
    for (p, scale), printed in cases.items():
        setting = f"p = {p}, c = {scale}"
        cells += case_cells(setting, two_groups(p, scale), (0.05, 0.15), 30, printed, runs)
    text = f"`Classification` with its default, the geometric rule, on normal data: {runs:,} runs."
    return Comparison("Table 1: two groups", text, cells)


def three_group_cells(p: int, rates: Sequence[float], runs: int, rule: str) -> list[Cell]:
    setting, printed = f"p = {p}, α = {rates}", THREE_GROUPS[p, rates]
    return list(case_cells(setting, three_groups(p), rates, 40, printed, runs, rule))


def three_group_table(effort: Effort) -> Comparison:
    runs = effort.runs(500)
    cells = [cell for case in THREE_GROUPS for cell in three_group_cells(*case, runs, "distance")]
    text = (
        '`Classification` with `rule="distance"`, and t₁₀ entries along the eigenvectors: '
        f"{runs:,} runs. The table's caption names the geometric rule, but its errors are those of "
        "the distance rule. The two ask for the same sizes here."
    )
    return Comparison("Table 2: three groups", text, cells)


def three_groups_by_the_geometric_rule(effort: Effort) -> Evidence:
    runs = effort.runs(150)
    rows = [
        (cell.setting, cell.printed, f"{cell.ours:.3f} ± {cell.error:.3f}")
        for case in THREE_GROUPS
        for cell in three_group_cells(*case, runs, "geometric")
        if cell.quantity == "error of group 3"
    ]
    text = (
        "The geometric rule also uses the larger variance of group 3, and so errs on that group "
        f"less than half as often as printed: {runs:,} runs."
    )
    columns = ("Setting", "Printed error of group 3", "Geometric rule")
    return Evidence("Table 2 under the rule of its caption", text, columns, rows)


def blocks(effort: Effort) -> Iterator[Block]:
    yield two_group_table(effort)
    yield three_group_table(effort)
    yield three_groups_by_the_geometric_rule(effort)
