"""Regenerate the tables of docs/guarantees.md: python -m tests.guarantees"""

import os
from pathlib import Path

import click
from joblib import Parallel, delayed

from tests.guarantees import comparison, measures
from tests.guarantees.populations import DATA_SETS, RealNoise, load
from tests.pages import replace_table
from twostage import MeanTest
from twostage.simulation import Group, Population, decaying, identity, spiked

SIZINGS = ("published", "calibrated")
REAL_TABLES = {
    "mean-test": (measures.mean_test, SIZINGS),
    "region": (measures.region, SIZINGS),
    "trace-test": (measures.trace_test, SIZINGS),
    "correlation-test": (measures.correlation_test, SIZINGS),
    "select": (measures.selection, SIZINGS),
    "select-classify": (measures.select_classify, SIZINGS),
    "planned-classifier": (measures.planned_classifier, SIZINGS),
    "verdicts": (measures.verdicts, ("distance", "geometric", "spike-adjusted")),
}


def real_noise(folder, name):
    data = load(folder, name)
    return RealNoise(data["X"], data["y"])


def real_row(folder, table, name, variant, runs):
    row = REAL_TABLES[table][0](real_noise(folder, name), variant, runs)
    return {"data": name, "": variant, **row}


def model_pair(noise, mean=0, scale=1):
    return Population({"a": Group(noise), "b": Group(noise, mean, scale)})


def spike_rows(folder, runs):
    for name in DATA_SETS:
        real = real_noise(folder, name)
        ratio = (real.eigenvalues[0] / real.scale) ** 2
        yield {
            "population": name,
            "true ratio": ratio,
            "warned": measures.spike_warnings(real.pair(), runs),
        }
    warned = measures.spike_warnings(model_pair(identity(1000)), runs)
    yield {"population": "Σ = I, p = 1000", "true ratio": 0.001, "warned": warned}
    for p in (400, 1200, 2000):
        noise = decaying(p)
        values = noise.eigen[0]
        yield {
            "population": f"Aoshima and Yata (2011), Table 2, p = {p}",
            "true ratio": values[-1] ** 2 / (values @ values),
            "warned": measures.spike_warnings(model_pair(noise, scale=1.5), runs),
        }


def model_rows(folder, runs):
    """The mean test from no spike to a moderate one, with the difference along the spike."""
    for top in (1, 7, 11, 16):
        noise, square = spiked(1000, [top]), top**2 + 999
        distance = measures.MEAN_TARGET * square**0.5
        population = model_pair(noise, [distance**0.5] + [0] * 999)
        row = {"λ₁": str(top), "true ratio": top**2 / square}
        for sizing in SIZINGS:
            design = MeanTest(min_squared_distance=distance, sizing=sizing)
            found = measures.attained(design, population, runs)
            row |= {f"{sizing} power": found["power"], f"{sizing} n": found["n"]}
        yield row


def rule_rows(folder, runs):
    for name, X, y in comparison.tasks(folder):
        yield {"labels": name, **comparison.held_out_errors(X, y, max(runs // 10, 2))}


OTHER_TABLES = {"spike-warning": spike_rows, "models": model_rows, "rules": rule_rows}


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice([*REAL_TABLES, *OTHER_TABLES]))
@click.option("--runs", default=1000, show_default=True)
@click.option("--workers", default=-1, help="Processes; by default one per core.")
def main(tables, runs, workers):
    """Measure promised against attained, and rewrite those tables of the page."""
    if not os.environ.get("TWOSTAGE_SHARED"):
        raise click.ClickException("Set TWOSTAGE_SHARED to the folder that holds data/.")
    folder = Path(os.environ["TWOSTAGE_SHARED"])
    for table in tables or [*REAL_TABLES, *OTHER_TABLES]:
        if table in OTHER_TABLES:
            rows = list(OTHER_TABLES[table](folder, runs))
        else:
            cells = [(name, variant) for variant in REAL_TABLES[table][1] for name in DATA_SETS]
            rows = Parallel(workers)(delayed(real_row)(folder, table, *c, runs) for c in cells)
        replace_table("guarantees.md", table, rows)


if __name__ == "__main__":
    main()
