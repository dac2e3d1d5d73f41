"""Rewrite the tables of docs/evidence/classify.md: python -m tests.evidence.classify [PART ...]"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from tests.evidence import classify_forecasts as forecasts
from tests.evidence.classify_forecasts import OUR_RULES
from tests.evidence.populations import DATA_SETS, PILOT, RealNoise, load
from tests.evidence.problems import in_own_span, problems
from tests.pages import replace_table
from twostage import Classification, Samples, assess_classifier, fit_classifier
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.simulation.conditions import Conditions, Laboratory
from twostage.workflow.stages import advance

TARGET, SHIFT = 0.1, 0.7


def write(name, rows):
    replace_table("evidence/classify.md", name, list(rows))


def real_noises(folder):
    for name in DATA_SETS:
        data = load(folder, name)
        yield name, RealNoise(data["X"], data["y"])


def everyone(population):
    """A resampled population is small enough to classify whole."""
    return [Samples(ArrayMatrix(g.noise.rows + g.mean)) for g in population.groups.values()]


def true_rates(result, members):
    """Per group: its error, the share that the sets miss, and the share with one label."""
    found = zip(result.groups, map(result.classify, members), strict=True)
    return np.array(
        [
            (np.mean(labels != group), 1 - sets[:, g].mean(), np.mean(sets.sum(1) == 1))
            for g, (group, (labels, sets)) in enumerate(found)
        ]
    )


def whole_study(procedure, population, rng, shift=0):
    laboratory = Laboratory(population, Conditions(stage_shift=shift), procedure.terms(), rng)
    step = partial(advance, procedure, ("a", "b"), advise=False)
    stages = step((), laboratory.stage({"a": PILOT, "b": PILOT}))
    while stages[-1].result is None:
        more = stages[-1].plan.additional
        stages = step(stages, laboratory.stage(more) if any(more.values()) else None)
    return stages


def forecast_tables(folder, runs=200):
    trials = {name: forecasts.Trials(classes, runs) for name, classes in problems(folder).items()}
    write("summary", forecasts.summary_rows(trials))
    for rule in OUR_RULES:
        write(rule, forecasts.range_rows(trials, rule))
    write("plans", forecasts.plan_rows(trials))
    write("constants", forecasts.constant_rows(trials))


def _verdict_runs(real, rule, distance, direction, runs):
    population = real.pair(distance * real.scale, direction).rotated()
    members, rng, rows = everyone(population), np.random.default_rng(0), []
    for _ in range(runs):
        samples = population.sample({"a": 40, "b": 40}, rng)
        result = assess_classifier(samples, rule=rule, error_rates=TARGET)
        errors, misses, single = true_rates(result, members).T
        rows.append((result.verdict == "met", errors.max(), *misses, single.mean()))
    return np.array(rows)


def verdict_table(folder, runs=150):
    rows = []
    for name, real in real_noises(folder):
        for rule in OUR_RULES:
            cells = [
                _verdict_runs(real, rule, distance, direction, runs)
                for direction in ("worst", "real")
                for distance in (1, 2, 4, 8)
            ]
            rows.append(
                {
                    "data": name,
                    "rule": rule,
                    "false met, worst cell": max(
                        np.mean(c[:, 0] * (c[:, 1] > TARGET)) for c in cells
                    ),
                    "with error over 0.12": max(np.mean(c[:, 0] * (c[:, 1] > 0.12)) for c in cells),
                    "set misses, worst cell": max(c[:, 2:4].mean(0).max() for c in cells),
                    "far: error": cells[-1][:, 1].mean(),
                    "far: met": cells[-1][:, 0].mean(),
                    "far: one label": cells[-1][:, 4].mean(),
                }
            )
    write("verdicts", rows)


def assumed_table(folder, runs=100):
    rows = []
    for name, real in real_noises(folder):
        for sizing in ("published", "calibrated"):
            distance, row = 4 * real.scale, {"data": name, "sizing": sizing}
            procedure = Classification(
                error_rates=TARGET, min_squared_distance=distance, rule="distance", sizing=sizing
            )
            for direction in real.directions:
                population, rng = real.pair(distance, direction).rotated(), np.random.default_rng(0)
                studies = [whole_study(procedure, population, rng) for _ in range(runs)]
                members, results = everyone(population), [s[-1].result for s in studies]
                row |= {
                    f"{direction}: below floor": np.mean(
                        [not s[0].plan.reachable for s in studies]
                    ),
                    f"{direction}: error": np.mean([true_rates(r, members)[:, 0] for r in results]),
                    f"{direction}: n": np.mean([r.sizes["a"] for r in results]),
                }
            rows.append(row)
    write("assumed", rows)


def _near_the_target(real, rng):
    """The population along the worst direction in which 60 per group err nearest to the target."""

    def gap(population):
        fits = (fit_classifier(population.sample({"a": 60, "b": 60}, rng)) for _ in range(20))
        members = list(zip("ab", everyone(population), strict=True))
        errors = [max(np.mean(fit.predict(X) != g) for g, X in members) for fit in fits]
        return abs(np.mean(errors) - 1.1 * TARGET)

    return min((real.pair(d * real.scale).rotated() for d in np.arange(3, 8.1, 0.5)), key=gap)


def stage_table(folder, runs=800):
    procedure = Classification(error_rates=TARGET, rule="distance", sizing="calibrated", stages=4)
    rows, rng = [], np.random.default_rng(0)
    for name, real in real_noises(folder):
        near = _near_the_target(real, rng)
        cases = {
            "near the target": (near, SHIFT, runs),
            "the same, no shift": (near, 0, runs // 8),
            "far apart": (real.pair(8 * real.scale, "real").rotated(), SHIFT, runs // 40),
            "alike": (real.pair().rotated(), SHIFT, runs // 40),
        }
        for case, (population, shift, count) in cases.items():
            members, seen = everyone(population), []
            for _ in range(count):
                stages = whole_study(procedure, population, rng, shift)
                result, expected = stages[-1].result, stages[0].plan.expected_total["a"]
                missed = true_rates(result, members)[:, 0].max() > TARGET
                met = result.verdict == "met"
                seen.append((missed, met, met and missed, len(stages), expected, result.sizes["a"]))
            titles = ("truly missed", "met", "false met", "stages", "expected n", "n")
            means = dict(zip(titles, np.mean(seen, axis=0), strict=True))
            rows.append({"data": name, "groups": case, "runs": count, **means})
    write("stages", rows)


def batch_table(folder, runs=100):
    """40 + 40 samples in two batches. The shift is the difference of two samples, rescaled."""
    cases = {
        "batch alone, 38 + 2": (0, 8, 38),
        "no shift": (2, 0, 20),
        "shift": (2, SHIFT, 20),
    }
    rows, rng, y = [], np.random.default_rng(0), np.repeat(["a", "b"], 40)
    for name, real in real_noises(folder):
        for case, (distance, shift, share) in cases.items():
            population, seen = real.pair(distance * real.scale, "real").rotated(), []
            noise = population.groups["a"].noise
            batch = np.repeat([0, 1, 1, 0], [share, 40 - share] * 2)
            for _ in range(runs):
                step = np.subtract(*noise.rows[rng.choice(len(noise.rows), 2, replace=False)])
                step *= np.sqrt(shift * real.eigenvalues.sum()) / np.linalg.norm(step)
                X = population.sample({"a": 40, "b": 40}, rng).to_numpy() + np.outer(batch, step)
                blind, result = (
                    assess_classifier(X, y, error_rates=0.15, batch=b) for b in (None, batch)
                )
                across = np.mean(list(result.error_rates_across_batches.values()))
                verdicts = blind.verdict == "met", result.verdict == "met"
                seen.append((*verdicts, across, not result.carries_over))
            titles = ("met, batch not named", "met", "error across", "does not carry over")
            means = dict(zip(titles, np.mean(seen, axis=0), strict=True))
            rows.append({"data": name, "case": case, **means})
    write("batches", rows)


def _labelled(folder):
    leukemia = load(folder, "chiaretti_all")
    b_cells = (leukemia["y"] == "B") & np.isin(leukemia["subtype"], ["BCR/ABL", "NEG"])
    yield "BCR/ABL against NEG", leukemia["X"][b_cells], leukemia["subtype"][b_cells]
    for name in DATA_SETS[1:]:
        data = load(folder, name)
        yield name, data["X"], data["y"]


def rule_table(folder, splits=100):
    from sklearn.model_selection import StratifiedShuffleSplit
    from sklearn.neighbors import NearestCentroid
    from sklearn.svm import SVC

    rows, splitter = [], StratifiedShuffleSplit(splits, test_size=1 / 3, random_state=0)
    for name, wide, y in _labelled(folder):
        (X,), errors = in_own_span([wide.astype(float)]), {}
        for train, test in splitter.split(X, y):
            models = {rule: fit_classifier(X[train], y[train], rule=rule) for rule in OUR_RULES}
            models["NearestCentroid"] = NearestCentroid().fit(X[train], y[train])
            models["linear SVM"] = SVC(kernel="linear").fit(X[train], y[train])
            for rule, model in models.items():
                errors.setdefault(rule, []).append(np.mean(model.predict(X[test]) != y[test]))
        rows.append({"labels": name, **{rule: np.mean(e) for rule, e in errors.items()}})
    write("rules", rows)


PARTS = {
    "forecasts": forecast_tables,
    "verdicts": verdict_table,
    "assumed": assumed_table,
    "stages": stage_table,
    "batches": batch_table,
    "rules": rule_table,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or PARTS:
        PARTS[part](Path(os.environ["TWOSTAGE_SHARED"]))
