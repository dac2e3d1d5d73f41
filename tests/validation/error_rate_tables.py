"""Watanabe (2019), chapters 4 and 5: error rates of the distance rule."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tests.validation.cells import (
    Block,
    Cause,
    Cell,
    Comparison,
    Effort,
    generator,
    mean_cell,
    share_cell,
)
from tests.validation.models import block_of, squared_trace, true_geometry
from twostage import error_rates, fit_classifier
from twostage.classifiers.approximation import bonferroni_error_rates, normal_error_rates
from twostage.data.arrays.matrix import Floats
from twostage.simulation import Group, Population, decaying

PAPER_RUNS = 100_000
NEW_SAMPLES = 50
#: p, sizes, approximations (I) and (II).
TWO_GROUP_FORMULAS = [
    (50, (20, 40), "0.1212", "0.2072"),
    (50, (80, 40), "0.2102", "0.2830"),
    (100, (30, 30), "0.1662", "0.2224"),
    (200, (40, 20), "0.2123", "0.2439"),
    (400, (40, 80), "0.1273", "0.1740"),
    (800, (80, 40), "0.2110", "0.2343"),
]
#: p, sizes, entries, error, and 10³ × the mean squared error of the normal and the LOO estimate.
TWO_GROUP_RUNS = [
    (50, (20, 40), "normal", "0.2071", "3.961", "6.515"),
    (50, (40, 20), "chi2", "0.2686", "4.394", "5.911"),
    (100, (30, 30), "t", "0.2238", "3.665", "5.389"),
    (100, (20, 40), "skew-normal", "0.1884", "3.796", "6.352"),
    (200, (60, 60), "normal", "0.2178", "1.690", "2.621"),
    (800, (20, 40), "normal", "0.1468", "2.972", "5.628"),
]
SMALL, MIDDLE, LARGE = (20, 40, 60), (40, 80, 120), (60, 120, 180)
#: Means, p, sizes, approximations (MI) and (MII).
THREE_GROUP_FORMULAS = [
    ("M1", 100, SMALL, "0.0683", "0.0000"),
    ("M1", 500, MIDDLE, "0.0983", "0.0032"),
    ("M1", 1000, SMALL, "0.2229", "0.1414"),
    ("M2", 100, SMALL, "0.3642", "0.3517"),
    ("M2", 250, LARGE, "0.2135", "0.1235"),
    ("M2", 1000, SMALL, "0.3201", "0.3773"),
]
#: Means, p, sizes, entries, error, and the mean squared errors.
THREE_GROUP_RUNS = [
    ("M1", 100, SMALL, "normal", "0.0663", "0.0016", "0.0032"),
    ("M1", 250, SMALL, "t", "0.0984", "0.0022", "0.0044"),
    ("M1", 500, SMALL, "normal", "0.1489", "0.0030", "0.0060"),
    ("M2", 100, SMALL, "t", "0.3573", "0.0042", "0.0091"),
    ("M2", 100, MIDDLE, "normal", "0.2854", "0.0022", "0.0041"),
    ("M2", 250, SMALL, "normal", "0.3433", "0.0042", "0.0090"),
]
DROPPED_TERM = Cause(
    "Outside its first column the table leaves the term δᵀΣ₂δ/n₂ out of the variance in the "
    "thesis's Lemma 4.2.1. Without it we get the printed digits, in the next row. We keep the "
    "term.",
    0,
    0.002,
)


def two_groups(p: int, sizes: Sequence[int], entries: str = "normal") -> Population:
    first = Group(decaying(p, exponent=1, entries=entries))
    mean = block_of(p, 0, math.floor(squared_trace(first) ** 0.5), math.sqrt(3) * sizes[0] ** -0.25)
    return Population({0: first, 1: Group(first.noise, mean, 1.2)})


def three_groups(means: str, p: int, entries: str = "normal") -> Population:
    first = Group(decaying(p, exponent=1, ramp=False, entries=entries))
    mean = np.full(p, math.sqrt(30 / p))
    if means == "M2":
        mean = block_of(p, 0, math.ceil(squared_trace(first) ** 0.5 / 2))
        mean[::2] *= -1
    return Population(
        {0: first, 1: Group(first.noise, mean, 1.2), 2: Group(first.noise, -mean, 2.4)}
    )


def describe(p: int, sizes: Sequence[int]) -> str:
    return f"p = {p}, " + " + ".join(map(str, sizes))


def first_group_runs(population: Population, sizes: Sequence[int], runs: int, name: str) -> Floats:
    """Per run: the error on new samples, and its normal and leave-one-out estimates."""
    rng, population, rows = generator(name), population.rotated(), []
    for _ in range(runs):
        samples = population.sample(dict(enumerate(sizes)), rng)
        wrong = fit_classifier(samples).predict(population.sample({0: NEW_SAMPLES}, rng)) != 0
        rows.append([wrong.mean(), *(error_rates(samples, method=m)[0] for m in ("normal", "loo"))])
    return np.transpose(rows)


def simulated_cells(
    setting: str, printed: Sequence[str], runs: Floats, factor: float = 1
) -> tuple[Cell, list[Cell]]:
    errors, *estimates = runs
    squared = [
        mean_cell(setting, name, value, factor * (estimate - errors.mean()) ** 2, PAPER_RUNS)
        for name, value, estimate in zip(("normal", "loo"), printed[1:], estimates, strict=True)
    ]
    return share_cell(setting, "simulated error", printed[0], errors, PAPER_RUNS), squared


def two_group_formulas() -> Comparison:
    cells = []
    for p, sizes, first, second in TWO_GROUP_FORMULAS:
        geometry, setting = true_geometry(two_groups(p, sizes)), describe(p, sizes)
        cells.append(Cell(setting, "(I)", first, bonferroni_error_rates(geometry, sizes)[0]))
        cell = Cell(setting, "(II)", second, normal_error_rates(geometry, sizes)[0])
        if sizes == (20, 40):
            cells.append(cell)
            continue
        geometry.directional[1] = 0
        without = normal_error_rates(geometry, sizes)[0]
        cells += [cell.because(DROPPED_TERM), Cell(setting, "(II) less one term", second, without)]
    text = (
        "The formulas behind `error_rates` at the true parameters: (I) is `bound`, (II) `normal`."
    )
    return Comparison("Table 4.1: approximations for two groups", text, cells)


def three_group_formulas() -> Comparison:
    cells = []
    for means, p, sizes, first, second in THREE_GROUP_FORMULAS:
        geometry = true_geometry(three_groups(means, p))
        setting = f"({means}), {describe(p, sizes)}"
        cells.append(Cell(setting, "(MI)", first, normal_error_rates(geometry, sizes)[0]))
        cells.append(Cell(setting, "(MII)", second, bonferroni_error_rates(geometry, sizes)[0]))
    text = "(MI) is `normal` and (MII) is `bound`, again at the true parameters."
    return Comparison("Tables 5.1 and 5.2: approximations for three groups", text, cells)


def two_group_tables(effort: Effort) -> Iterator[Comparison]:
    errors, squared, runs = [], [], effort.runs(2000)
    for p, sizes, entries, *printed in TWO_GROUP_RUNS:
        setting = f"{describe(p, sizes)}, {entries}"
        found = first_group_runs(two_groups(p, sizes, entries), sizes, runs, setting)
        error, cells = simulated_cells(setting, printed, found, 1000)
        errors, squared = [*errors, error], squared + cells
    text = f"{runs:,} runs of `fit_classifier`, each tried on {NEW_SAMPLES} new samples."
    yield Comparison("Table 4.1: error of the rule for two groups", text, errors)
    text = "10³ × the mean squared error of `error_rates`, by method, over the same runs."
    yield Comparison("Table 4.2: accuracy of the estimates for two groups", text, squared)


def three_group_tables(effort: Effort) -> Iterator[Comparison]:
    errors, squared, runs = [], [], effort.runs(1000)
    for means, p, sizes, entries, *printed in THREE_GROUP_RUNS:
        setting = f"({means}), {describe(p, sizes)}, {entries}"
        found = first_group_runs(three_groups(means, p, entries), sizes, runs, setting)
        error, cells = simulated_cells(setting, printed, found)
        errors, squared = [*errors, error], squared + cells
    text = f"{runs:,} runs of `fit_classifier`, each tried on {NEW_SAMPLES} new samples."
    yield Comparison("Tables 5.1 and 5.2: error of the rule for three groups", text, errors)
    text = "The mean squared error of `error_rates`, by method, over the same runs."
    yield Comparison("Tables 5.3 to 5.6: accuracy of the estimates for three groups", text, squared)


def blocks(effort: Effort) -> Iterator[Block]:
    yield two_group_formulas()
    yield from two_group_tables(effort)
    yield three_group_formulas()
    yield from three_group_tables(effort)
