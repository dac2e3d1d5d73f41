"""Aoshima and Yata (2011), Table 5, and the lasso on the same model."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tests.validation.cells import (
    Block,
    Cell,
    Comparison,
    Effort,
    Evidence,
    generator,
    mean_cell,
    seed_for,
    share_cell,
    with_error,
)
from tests.validation.models import block_of
from tests.validation.two_stage import PAPER_RUNS, event_cell, measure_cell
from twostage import Study, VariableSelection, select_features, selection_sizes
from twostage.data.arrays.matrix import Floats
from twostage.papers.aoshima_yata_2011 import lasso_penalty
from twostage.simulation import Group, Population, decaying, simulate

SHIFTED, PILOT = 20, 20
#: p; candidates, measurements in both groups, selected, power; family-wise error; mean m + N.
TWO_STAGE = [
    (1600, ("26.28", "65841", "19.59", "0.979"), "0.005", ("53.06", "56.11")),
    (3200, ("32.89", "130813", "19.63", "0.982"), "0.002", ("60.41", "64.3")),
    (4800, ("39.24", "195729", "19.63", "0.981"), "0.001", ("64.96", "69.27")),
    (6400, ("45.87", "260782", "19.65", "0.983"), "0.001", ("69.29", "74.14")),
]
#: p, sizes, family-wise error, power.
FIXED = [
    (1600, ("70", "76"), "0.000", "0.999"),
    (3200, ("78", "85"), "0.000", "0.999"),
    (4800, ("82", "90"), "0.001", "1.000"),
    (6400, ("86", "94"), "0.000", "0.999"),
]


def population(p: int) -> Population:
    noise = decaying(p)
    return Population({1: Group(noise), 2: Group(noise, block_of(p, 0, SHIFTED, 1.5), 1.2)})


def design() -> VariableSelection:
    return VariableSelection(min_difference=1, xi=0.2, epsilon=0.2)


def two_stage_table(effort: Effort, cases: list = TWO_STAGE) -> Comparison:
    cells, runs = [], effort.runs(500)
    for p, averages, family_wise, sizes in cases:
        found = simulate(
            design(), population(p), pilot=PILOT, runs=runs, seed=seed_for("select", p)
        )
        setting, names = f"p = {p}", ("candidates", "measurements", "selected", "power")
        cells += [measure_cell(setting, found, *pair) for pair in zip(names, averages, strict=True)]
        cells.append(event_cell(setting, found, "family-wise error", family_wise))
        for (group, size), printed in zip(found.sizes.items(), sizes, strict=True):
            totals = np.repeat(list(size.counts), list(size.counts.values()))
            cells.append(
                mean_cell(setting, f"mean m + N of group {group}", printed, totals, PAPER_RUNS)
            )
    text = (
        f"`VariableSelection`, {runs:,} runs. Measurements are the sum of the two printed counts, "
        "and power is the share of the 20 shifted features that is selected."
    )
    return Comparison("Table 5: two-stage selection", text, cells)


def fixed_sample_table(effort: Effort) -> Comparison:
    cells, runs = [], effort.runs(200)
    for p, printed_sizes, family_wise, power in FIXED:
        model, rng, setting = population(p), generator("fixed", p), f"p = {p}"
        largest = {g: own.scale * own.noise.variances.max() for g, own in model.groups.items()}
        known = selection_sizes(largest, n_features=p, min_difference=1, zeta=0.2)
        sizes = {group: math.ceil(n) for group, n in known.items()}
        for (group, n), printed in zip(sizes.items(), printed_sizes, strict=True):
            cells.append(Cell(setting, f"n of group {group}", printed, n))
        chosen = np.zeros((runs, p), dtype=bool)
        for row in chosen:
            row[select_features(model.sample(sizes, rng), min_difference=1).selected] = True
        false, found = chosen[:, SHIFTED:].any(axis=1), chosen[:, :SHIFTED].ravel()
        cells.append(share_cell(setting, "family-wise error", family_wise, false, PAPER_RUNS))
        cells.append(share_cell(setting, "power", power, found, PAPER_RUNS * SHIFTED))
    text = f"`selection_sizes` and `select_features`, {runs:,} runs."
    return Comparison("Table 5: fixed-sample selection", text, cells)


def lasso_selection(X: Floats, y: np.ndarray, cross_validated: bool) -> Sequence[int]:
    from sklearn.linear_model import Lasso, LassoCV
    from sklearn.model_selection import KFold

    # scikit-learn divides the squared loss by twice the number of samples.
    alpha = lasso_penalty(np.bincount(y)[1:].tolist(), 1) / (2 * len(y))
    model = Lasso(alpha)
    if cross_validated:
        folds = KFold(5, shuffle=True, random_state=0)
        model = LassoCV(alphas=alpha * np.geomspace(2, 0.02, 20), cv=folds, max_iter=5000)
    return np.flatnonzero(model.fit(X, np.where(y == 1, 1.0, -1.0)).coef_)


def one_comparison(model: Population, rng: np.random.Generator) -> Iterator[tuple]:
    """Per method: its name, its selection, its measurements, and the seconds it took."""
    pilot, study = model.sample({1: PILOT, 2: PILOT}, rng), Study(design())
    start = time.process_time()
    plan = study.plan(pilot)
    planning = time.process_time() - start
    more = model.sample(plan.additional, rng)
    start = time.process_time()
    selected = study.finalize(more).selected
    measurements = math.prod(pilot.shape) + more.shape[0] * len(plan.candidates)
    yield "Two-stage", selected, measurements, planning + time.process_time() - start

    X, y = np.r_[pilot.to_numpy(), more.to_numpy()], np.array(pilot.labels + more.labels)
    for data, rows in [("the pilot", 2 * PILOT), ("all samples", len(y))]:
        for penalty, cross_validated in [("equivalent penalty", False), ("cross-validated", True)]:
            start = time.process_time()
            selected = lasso_selection(X[:rows], y[:rows], cross_validated)
            yield (
                f"Lasso on {data}, {penalty}",
                selected,
                X[:rows].size,
                time.process_time() - start,
            )


def beside_the_lasso(effort: Effort) -> Evidence:
    model, rng, runs = population(1600), generator("lasso"), effort.runs(100)
    scores = defaultdict(list)
    for _ in range(runs):
        for name, selected, measurements, seconds in one_comparison(model, rng):
            false = sum(column >= SHIFTED for column in selected)
            scores[name].append(
                (false, false > 0, (len(selected) - false) / SHIFTED, measurements, seconds)
            )
    rows = []
    for name, values in scores.items():
        false, any_false, power, measurements, seconds = np.transpose(values)
        figures = with_error(false, 2), with_error(any_false, 2), with_error(power)
        rows.append(
            (name, *figures, f"{measurements.mean():,.0f}", f"{1000 * np.median(seconds):.0f}")
        )
    text = (
        f"The model of Table 5 at p = 1600, {runs:,} runs. scikit-learn's lasso regresses labels "
        "of ±1 on the same draws: on the pilot, which costs about as many measurements as the "
        "whole two-stage study, and on all samples with every feature measured. The equivalent "
        "penalty is that of the paper's section 6, and cross-validation has 5 folds and 20 "
        "penalties. Time is the median for one analysis, with `Study.plan` and `Study.finalize` "
        "for the two stages. The lasso aims at prediction, for which a few of the shifted "
        "features are enough."
    )
    columns = ("Method", "False selections", "Runs with any", "Power", "Measurements", "Time (ms)")
    return Evidence("Beside the lasso", text, columns, rows)


def blocks(effort: Effort) -> Iterator[Block]:
    yield two_stage_table(effort)
    yield fixed_sample_table(effort)
    yield beside_the_lasso(effort)
