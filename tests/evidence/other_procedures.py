"""Rewrite the tables of docs/evidence/other-procedures.md."""

import argparse
import os
from functools import partial
from pathlib import Path

import attrs
import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tests.evidence import distances
from tests.evidence.populations import DATA_SETS, RealNoise
from tests.pages import replace_table
from twostage import ConfidenceRegion, CorrelationTest, TraceTest, simulate
from twostage.estimators.summary import summarize
from twostage.inference.correlation import calibrated_correlation_decision
from twostage.inference.total_variance import calibrated_trace_decision
from twostage.simulation import Conditions, Group, Population, Response

# Each target, in units of √tr(Σ²), makes the published formula ask for about 30 per group.
BANDWIDTH, TRACE_TARGET, COVARIANCE_TARGET = 0.185, 1.18, 0.2
EVEN, UNEVEN = {"a": 12, "b": 12}, {"a": 8, "b": 24}
#: The protocol's keys, and the conditions.
SETTINGS = {
    "published, no shift": ({}, Conditions()),
    "stages": ({"sizing": "calibrated"}, Conditions(stage_shift=0.7)),
    "batches": (
        {"sizing": "calibrated", "batch": "run"},
        Conditions(stage_shift=0.7, batches=3, batch_shift=0.7),
    ),
}
#: A calibrated cell outside its range is run again, with four times the runs.
ACCEPTED = {"size": (0, 0.065), "power": (0.88, 1), "coverage": (0.93, 1)}


def attained(procedure, population, pilot, conditions, runs, measure, rerun=True):
    """The cell, and the simulation behind its first figure."""
    options = {"pilot": pilot, "conditions": conditions}
    found = simulate(procedure, population, runs=runs, **options)
    value, (low, high) = found.measures[measure].value, ACCEPTED[measure]
    if rerun and procedure.calibrated and not low <= value <= high:
        again = simulate(procedure, population, runs=4 * runs, seed=1, **options)
        return f"{value:.3f}, then {again.measures[measure].value:.3f}", found
    return value, found


def mean_size(simulation):
    return round(np.mean([size.mean for size in simulation.sizes.values()]))


def cases(folder, pilots):
    for name in DATA_SETS:
        real = RealNoise(*distances.in_own_span(folder, name))
        for setting, (keys, conditions) in SETTINGS.items():
            for pilot in pilots if keys else pilots[:1]:
                shown = " + ".join(map(str, pilot.values()))
                yield (
                    {"data": name, "setting": setting, "pilot": shown},
                    real,
                    keys,
                    pilot,
                    conditions,
                )


def trace_study(real, keys):
    """The procedure, a population without the effect, and one with it."""
    gap = TRACE_TARGET * real.scale
    different = real.pair(scale=1 + gap / real.eigenvalues.sum())
    return TraceTest(min_trace_difference=gap, **keys), real.pair(), different


def correlation_study(real, keys):
    """The response has variance 1, and follows the top eigenvector."""
    target, top = COVARIANCE_TARGET * real.scale, real.eigenvalues[0]

    def population(squared_covariance):
        slopes = real.directions["worst"] * np.sqrt(squared_covariance) / top
        response = Response(slopes, np.sqrt(1 - squared_covariance / top))
        return Population({"all": Group(real.noise)}, response)

    return CorrelationTest(min_squared_covariance=target, **keys), population(0), population(target)


def region_study(real, keys):
    return ConfidenceRegion(weights={"a": 1, "b": -1}, bandwidth=BANDWIDTH * real.scale, **keys)


def rows_of_test(study, pilots, folder, runs):
    for row, real, keys, pilot, conditions in cases(folder, pilots):
        procedure, null, different = study(real, keys)
        # These plans run to thousands of samples, and would take longer than all others together.
        is_dear = study is trace_study and row["data"] == "gravier_acgh" and bool(keys)
        setting = pilot, conditions, runs // 4 if is_dear else runs
        size, _ = attained(procedure, null, *setting, "size", rerun=not is_dear)
        power, found = attained(procedure, different, *setting, "power", rerun=not is_dear)
        row |= {"type I error": size, "power": power}
        yield {**row, "n": mean_size(found), "refused": found.refused}


def region_rows(folder, runs):
    for row, real, keys, pilot, conditions in cases(folder, (EVEN, UNEVEN)):
        procedure = region_study(real, keys)
        if keys:
            # The default, but named, so that the simulator counts the studies that keep it.
            procedure = attrs.evolve(procedure, assurance=0.8)
        coverage, found = attained(procedure, real.pair(), pilot, conditions, runs, "coverage")
        kept, width = (found.measures.get(name) for name in ("bandwidth kept", "bandwidth"))
        yield {
            **row,
            "coverage": coverage,
            "bandwidth kept": kept and kept.value,
            "mean bandwidth over that asked": width and width.value / procedure.bandwidth,
            "n": mean_size(found),
        }


def assurance_rows(folder, runs):
    """The share of plans that are at least as large as the size that gives the power."""
    for name in DATA_SETS:
        real, row = RealNoise(*distances.in_own_span(folder, name)), {"data": name}
        for title, study, pilot in (
            ("trace", trace_study, EVEN),
            ("correlation", correlation_study, {"all": 12}),
        ):
            procedure, _, population = study(real, {"sizing": "calibrated"})
            rng, groups = distances.generator("assurance", name, title), tuple(pilot)
            pilots = [summary_of(population, pilot, rng) for _ in range(runs)]
            needed = size_needed(procedure, population, groups, rng, runs // 2)
            row[f"{title}: n needed"] = needed
            for assurance in (None, 0.9):
                asked = attrs.evolve(procedure, assurance=assurance)
                sizes = np.array([np.min(asked.size(data)) for data in pilots])
                cell = f"{np.mean(sizes >= needed):.2f} (n {np.median(sizes):.0f})"
                row[f"{title}: {assurance or 'unset'}"] = cell
        yield row


def summary_of(population, sizes, rng):
    return summarize(population.sample(sizes, rng), tuple(sizes))


def size_needed(procedure, population, groups, rng, runs):
    """From the power at two sizes, since its normal score grows about as √n."""
    n = 40
    for _ in range(2):
        data = (summary_of(population, dict.fromkeys(groups, n), rng) for _ in range(runs))
        decide = (
            calibrated_correlation_decision if procedure.has_response else calibrated_trace_decision
        )
        power = np.clip(np.mean([decide(each, 0.05).reject for each in data]), 0.1, 0.99)
        n = round(n * ((ndtri(0.975) + ndtri(0.9)) / (ndtri(0.975) + ndtri(power))) ** 2)
    return n


TABLES = {
    "region": region_rows,
    "trace-test": partial(rows_of_test, trace_study, (EVEN, UNEVEN)),
    "correlation-test": partial(rows_of_test, correlation_study, ({"all": 12},)),
    "assurance": lambda folder, runs: assurance_rows(folder, runs // 2),
    "intervals": distances.interval_rows,
    "intervals-in-batches": lambda folder, runs: distances.batch_interval_rows(folder, runs // 2),
    "cut-offs": lambda folder, runs: distances.cutoff_rows(folder, runs // 4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", action="append", choices=TABLES, help="only this one")
    parser.add_argument("--runs", type=int, default=1000)
    options, folder = parser.parse_args(), Path(os.environ["TWOSTAGE_SHARED"])
    for name in options.table or TABLES:
        with threadpool_limits(1):
            rows = list(TABLES[name](folder, options.runs))
        replace_table("evidence/other-procedures.md", name, rows)


if __name__ == "__main__":
    main()
