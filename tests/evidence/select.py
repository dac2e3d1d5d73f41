"""Rewrite the tables of docs/evidence/select.md: python -m tests.evidence.select [TABLE]..."""

import os
import sys
from pathlib import Path

import numpy as np

from tests.evidence import select_in_hand
from tests.evidence.populations import DATA_SETS, PILOT, RealNoise, load
from tests.evidence.ranges import in_ranges
from tests.pages import replace_table
from twostage import SelectThenClassify, VariableSelection
from twostage.simulation import Conditions, Group, Population, identity, resampled, simulate

FEATURES, CHANGED, EFFECT = 200, 10, 1.2
SHIFT = {"stage_shift": 0.7}
SIZINGS = {
    "published": {},
    "calibrated": {"sizing": "calibrated"},
    "calibrated, 95% of features": {"sizing": "calibrated", "feature_share": 0.95},
}
DESIGNS = {
    "pilot 8 + 24": ({}, SHIFT),
    "3 batches a stage": ({"batch": "run"}, SHIFT | {"batches": 3, "batch_shift": 0.7}),
    "pairs": ({"pair": "patient"}, SHIFT | {"pair_variance": 1}),
    "covariate": (
        {"covariates": ["age"]},
        SHIFT | {"covariate_variance": 0.7, "covariate_correlation": 0.5},
    ),
}


def some_features(X):
    return X[:, np.random.default_rng(0).choice(X.shape[1], FEATURES, replace=False)]


def real_noise(folder, name):
    data = load(folder, name)
    return RealNoise(some_features(data["X"]), data["y"]).noise


def cell(head, procedure, population, runs=1000, seed=0, **options):
    """One row; and another from 4,000 runs where 1,000 miss a calibrated promise."""
    found = simulate(procedure, population, runs=runs, seed=seed, new_samples=1, **options)
    error, power = (found.measures[key].value for key in ("family-wise error", "power"))
    sizes = " + ".join(f"{size.mean:.0f}" for size in found.sizes.values())
    done = runs - found.refused
    yield head | {"runs": done, "family-wise error": error, "power": power, "samples": sizes}
    if procedure.calibrated and runs == 1000 and (error > 0.065 or power < 0.88):
        yield from cell(head, procedure, population, 4 * runs, 1, **options)


def to_classify(noise, scale=1, **keys):
    shift = EFFECT * np.sqrt((1 + scale) * noise.variances)
    shift[CHANGED:] = 0
    population = Population({"a": Group(noise), "b": Group(noise, shift, scale)})
    return SelectThenClassify(min_effect_size=EFFECT, **keys), population


def to_select(noise, **keys):
    """The noisiest features are the ones that differ."""
    threshold = 0.7 * np.sqrt(noise.variances.max())
    shift = 1.5 * threshold * (noise.variances >= np.sort(noise.variances)[-CHANGED])
    population = Population({"a": Group(noise), "b": Group(noise, shift)})
    return VariableSelection(min_difference=threshold, **keys), population


def unequal(folder):
    for ratio, pilot in ((1, 1), (12, 12)), ((3, 1), (24, 8)), ((1, 3), (8, 24)):
        allocation, sizes = (dict(zip("ab", pair, strict=True)) for pair in (ratio, pilot))
        study = to_classify(
            identity(FEATURES), 4, sizing="calibrated", allocation=allocation, error_rates=0.2
        )
        yield from cell({"pilot, quiet + noisy": "{} + {}".format(*pilot)}, *study, pilot=sizes)


def designs(folder, set_up):
    for name in DATA_SETS:
        noise = real_noise(folder, name)
        for design, (keys, conditions) in DESIGNS.items():
            yield from cell(
                {"data": name, "design": design},
                *set_up(noise, sizing="calibrated", **keys),
                pilot=PILOT if keys else {"a": 8, "b": 24},
                conditions=Conditions(**conditions),
            )


def sizings(folder):
    for set_up in to_select, to_classify:
        for sizing in "published", "calibrated":
            for name in DATA_SETS:
                procedure, population = set_up(real_noise(folder, name), sizing=sizing)
                head = {"procedure": procedure.name, "sizing": sizing, "data": name}
                yield from cell(head, procedure, population, 500, pilot=PILOT)


def counts(folder):
    for name, threshold in ("gierlinski_yeast", 0.3), ("pickrell_lcl", 0.6):
        data = load(folder, name)
        X = data["X"][data["y"] == data["y"][0]]
        logs = np.log2(1e6 * X / X.sum(1, keepdims=True) + 1)
        noise = resampled(some_features(logs[:, X.mean(0) >= 10]))
        tenth = noise.variances >= np.quantile(noise.variances, 0.9)
        for which, changed in ("any", np.arange(FEATURES) < 40), ("noisiest tenth", tenth):
            shifted = Group(noise, 1.5 * threshold * changed)
            for sizing, keys in SIZINGS.items():
                yield from cell(
                    {"data": name, "features that differ": which, "sizing": sizing},
                    VariableSelection(min_difference=threshold, **keys),
                    Population({"a": Group(noise), "b": shifted}),
                    200,
                    pilot=6,
                )


TABLES = {
    "spread": select_in_hand.spread,
    "skew": select_in_hand.skew,
    "unequal": unequal,
    "counts": counts,
    "select-designs": lambda folder: designs(folder, to_select),
    "classify-designs": lambda folder: designs(folder, to_classify),
    "sizings": sizings,
}

#: The tables that are given as ranges over the data sets, and the columns that part their rows.
RANGES = {
    "skew": ["groups"],
    "counts": ["features that differ", "sizing"],
    "select-designs": ["design"],
    "classify-designs": ["design"],
    "sizings": ["procedure", "sizing"],
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        rows = list(TABLES[table](Path(os.environ["TWOSTAGE_SHARED"])))
        rows = in_ranges(rows, RANGES[table]) if table in RANGES else rows
        replace_table("evidence/select.md", table, rows)
