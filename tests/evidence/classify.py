"""Rewrite the tables of docs/evidence/classify.md: python -m tests.evidence.classify [PART ...]"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from tests.evidence import classify_forecasts as forecasts
from tests.evidence import weighted_accuracy, weighted_forecasts
from tests.evidence.classify_forecasts import OUR_RULES
from tests.evidence.populations import DATA_SETS, PILOT, RealNoise, load
from tests.evidence.problems import problems
from tests.evidence.ranges import in_ranges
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
    write("summary", in_ranges(forecasts.summary_rows(trials), ["problems"], "rule"))
    ranges = ({"rule": r} | row for r in OUR_RULES for row in forecasts.range_rows(trials, r))
    write("ranges", in_ranges(ranges, ["rule"], "problem"))
    write("plans", in_ranges(forecasts.plan_rows(trials), over="problem"))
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
    write("verdicts", in_ranges(rows, ["rule"]))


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
    write("assumed", in_ranges(rows, ["sizing"]))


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
    write("stages", in_ranges(rows, ["groups"]))


def _with_further_looks(procedure, draw, most=400):
    """Every result of a study that takes the samples advised, up to `most` per group."""
    step = partial(advance, procedure, ("a", "b"), advise=False)
    stages, results = step((), draw({"a": PILOT, "b": PILOT})), []
    more = stages[0].plan.additional
    while more and (not results or results[-1].sizes["a"] + more["a"] <= most):
        stages = step(stages, draw(more) if any(more.values()) else None)
        results.append(stages[-1].result)
        more = results[-1].additional
    return results


def _with_strays(share, rng, sizes):
    """Groups far apart, but a `share` of a look like b, which makes independent errors."""
    y = np.repeat(list(sizes), list(sizes.values()))
    like_b = (y == "b") | (rng.random(len(y)) < share)
    values = rng.normal(size=(len(y), 20)) + 3 * like_b[:, None]
    return Samples(ArrayMatrix(values), tuple(y.tolist()))


def _is_missed(members, result):
    return true_rates(result, members)[:, 0].max() > TARGET


def further_table(folder, runs=300):
    procedure = Classification(error_rates=TARGET, rule="distance", sizing="calibrated")
    rng, rows = np.random.default_rng(0), []

    def add(name, case, draw, is_missed, count):
        studies = [_with_further_looks(procedure, draw) for _ in range(count)]
        false = [[r.verdict == "met" and is_missed(r) for r in each] for each in studies]
        second = [each[1].verdict != "undecided" for each in studies if len(each) > 1]
        rows.append(
            {
                "data": name,
                "groups": case,
                "runs": count,
                "went on": len(second) / count,
                "decided by that look": np.mean(second),
                "false met, as planned": np.mean([each[0] for each in false]),
                "over all looks": np.mean([each[-1] for each in false]),
            }
        )

    for name, real in real_noises(folder):
        near = _near_the_target(real, rng)

        is_missed = partial(_is_missed, everyone(near))
        add(name, "real, near the target", partial(near.sample, rng=rng), is_missed, runs)
    for share, count in (0.101, 5 * runs), (0.03, runs), (0.06, runs), (0.2, runs):
        draw, is_past = partial(_with_strays, share, rng), share > TARGET
        add("", f"one errs on {share:.1%}", draw, lambda _, is_past=is_past: is_past, count)
    write("further", in_ranges(rows, ["groups"]))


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
    write("batches", in_ranges(rows, ["case"]))


def rule_tables(folder):
    write("aims", weighted_accuracy.aim_rows(folder))
    write("unequal", weighted_accuracy.unequal_rows(folder))
    write("held-out", weighted_accuracy.held_out_rows(folder))
    write("regret", weighted_accuracy.regret_rows(folder))


def weighted_table(folder):
    write("weighted", in_ranges(weighted_forecasts.forecast_rows(folder), ["problems", "pilot"]))


PARTS = {
    "forecasts": forecast_tables,
    "verdicts": verdict_table,
    "assumed": assumed_table,
    "stages": stage_table,
    "further": further_table,
    "batches": batch_table,
    "rules": rule_tables,
    "weighted": weighted_table,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or PARTS:
        PARTS[part](Path(os.environ["TWOSTAGE_SHARED"]))
