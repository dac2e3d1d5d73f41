"""Aoshima and Yata (2011), Tables 1 to 3, through the simulator."""

import math
from collections.abc import Iterator
from functools import cache

from tests.validation.cells import Block, Cell, Comparison, Effort, seed_for
from tests.validation.models import block_of, squared_trace
from tests.validation.two_stage import error_cells, event_cell, known_size_cells, size_cells
from twostage import Classification, ConfidenceRegion, MeanTest
from twostage.simulation import Group, Population, decaying, simulate

#: Case, ρ₂, c₂, coverage; then C, mean N and its variance, by group.
REGIONS = [
    ("(i)", 0.3, 1.0, "0.943", ("58.14", "58.14"), ("58.50", "58.50"), ("15.13", "14.83")),
    ("(ii)", 0.4, 1.0, "0.950", ("61.87", "69.79"), ("62.17", "70.07"), ("16.60", "27.08")),
    ("(iii)", 0.3, 1.5, "0.946", ("64.68", "79.21"), ("64.88", "79.33"), ("17.53", "29.48")),
]
#: p, m, size, power; then mean N and its variance, by group.
TESTS = [
    (400, "14", "0.062", "0.852", ("24.26", "29.62"), ("6.45", "10.69")),
    (800, "19", "0.063", "0.875", ("34.50", "42.13"), ("6.21", "10.63")),
    (1200, "23", "0.055", "0.865", ("42.16", "51.50"), ("5.74", "9.54")),
    (1600, "27", "0.052", "0.882", ("48.67", "59.52"), ("5.41", "8.40")),
    (2000, "30", "0.052", "0.888", ("54.44", "66.54"), ("5.28", "8.51")),
]
EQUAL, UNEQUAL = (1.0, 1.0), (0.95, 1.05)
#: p, (c₁, c₂), m; then C, mean N, its variance, and 1 less the printed accuracy, by group.
CLASSIFIERS = [
    (800, EQUAL, "15", ("30.94",) * 2, ("33.17", "33.06"), ("36.51", "36.45"), ("0.114", "0.191")),
    (
        800,
        UNEQUAL,
        "14",
        ("31.65", "33.28"),
        ("32.57", "34.31"),
        ("36.87", "50.68"),
        ("0.073", "0.148"),
    ),
    (1600, EQUAL, "30", ("61.99",) * 2, ("64.35", "64.30"), ("28.34", "27.89"), ("0.099", "0.163")),
    (
        1600,
        UNEQUAL,
        "28",
        ("63.42", "66.67"),
        ("64.11", "67.40"),
        ("29.45", "44.77"),
        ("0.051", "0.107"),
    ),
]

# One object per model, so that each covariance matrix is decomposed once.
noise_for = cache(decaying)


def confidence_regions(effort: Effort, cases: list = REGIONS) -> Comparison:
    cells, runs = [], effort.runs(1000)
    for case, rho, scale, coverage, known, means, variances in cases:
        first, setting = Group(noise_for(1600, 0.3)), f"Case {case}"
        population = Population({1: first, 2: Group(noise_for(1600, rho), scale=scale)})
        design = ConfidenceRegion(
            weights={1: 1, 2: 1},
            bandwidth=5,
            confidence=0.95,
            sigma_lower=math.sqrt(squared_trace(first)) / 3,
        )
        found = simulate(design, population, runs=runs, seed=seed_for("region", case))
        cells += [Cell(setting, "m", "20", design.pilot_size())]
        cells += known_size_cells(setting, design, population, known)
        cells += size_cells(setting, [found], means, variances)
        cells += [event_cell(setting, found, "coverage", coverage)]
    text = (
        f"`ConfidenceRegion`, {runs:,} runs a case. m is the pilot size, C the size for known "
        "covariances, and N the size that the pilot asks for."
    )
    return Comparison("Table 1: confidence region", text, cells)


def mean_tests(effort: Effort, cases: list = TESTS) -> Comparison:
    cells, runs = [], effort.runs(1000)
    for p, pilot, size, power, means, variances in cases:
        noise, setting = noise_for(p, 0.3), f"p = {p}"
        design = MeanTest(min_squared_distance=10, alpha=0.05, power=0.9, sigma_lower=0.8 * p**0.5)
        null, shifted = (
            simulate(
                design,
                Population({1: Group(noise, block_of(p, 0, many)), 2: Group(noise, scale=1.5)}),
                runs=runs,
                seed=seed_for("test", p, many),
            )
            for many in (0, 10)
        )
        cells += [Cell(setting, "m", pilot, design.pilot_size())]
        cells += size_cells(setting, [null, shifted], means, variances, 4000)
        cells += [event_cell(setting, null, "size", size)]
        cells += [event_cell(setting, shifted, "power", power)]
    text = f"`MeanTest`, {runs:,} runs with equal means and as many with Δ = 10."
    return Comparison("Table 2: two-sample test", text, cells)


def classifiers(effort: Effort, cases: list = CLASSIFIERS) -> Comparison:
    cells, runs = [], effort.runs(1000)
    for p, scales, pilot, known, means, variances, errors in cases:
        noise, setting = noise_for(p, 0.3), f"p = {p}, c = {scales}"
        population = Population(
            {1: Group(noise, block_of(p, 0, 25), scales[0]), 2: Group(noise, scale=scales[1])}
        )
        design = Classification(
            error_rates={1: 0.1, 2: 0.2},
            min_squared_distance=20,
            rule="geometric-2011",
            sigma_lower={g: 0.9 * own.trace / p**0.5 for g, own in population.groups.items()},
        )
        seed = seed_for("classify", p, scales)
        found = simulate(design, population, runs=runs, seed=seed, new_samples=20)
        cells += [Cell(setting, "m", pilot, design.pilot_size())]
        cells += known_size_cells(setting, design, population, known)
        cells += size_cells(setting, [found], means, variances, 4000)
        cells += error_cells(setting, found, errors)
    text = (
        f'`Classification` with the rule "geometric-2011", {runs:,} runs. The paper prints 1 less '
        "the error."
    )
    return Comparison("Table 3: classification", text, cells)


def blocks(effort: Effort) -> Iterator[Block]:
    yield confidence_regions(effort)
    yield mean_tests(effort)
    yield classifiers(effort)
