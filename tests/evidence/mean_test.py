"""Regenerate docs/evidence/mean-test.md: python -m tests.evidence.mean_test [TABLE]..."""

import os
import warnings
from functools import cache, partial
from pathlib import Path

import click
import numpy as np

from tests.evidence.populations import DATA_SETS, PILOT, RealNoise, load
from tests.evidence.ranges import in_ranges
from tests.pages import replace_table
from tests.summaries import summarize_data
from twostage import MeanTest, Study, TwoStageWarning, k_sample_test, mean_test, simulate
from twostage.data.convert.from_arrays import as_samples
from twostage.data.samples import STAGE
from twostage.data.terms import Terms
from twostage.estimators.spectrum import estimate_spectrum
from twostage.estimators.summary import summarize
from twostage.inference.means.equal_means import decisions_by_look
from twostage.inference.means.sign_flips import comparison_of
from twostage.inference.spending import cumulative_levels
from twostage.simulation import Conditions, Group, Population, decaying, identity
from twostage.simulation.conditions import Laboratory
from twostage.workflow.stages import advance

#: In units of √tr(Σ²). The published formula then asks for about 30 per group.
TARGET = 0.276
SHIFT = {"stage_shift": 0.7}
#: By name: the pilot, the conditions beyond the stages' shift, and the protocol's keys.
DESIGNS = {
    "pilot 12 + 12": ((12, 12), {}, {}),
    "pilot 8 + 24": ((8, 24), {}, {}),
    "pilot 4 + 12": ((4, 12), {}, {}),
    "three batches a stage": ((12, 12), {"batches": 3, "batch_shift": 0.7}, {"batch": "run"}),
    "a covariate": (
        (12, 12),
        {"covariate_variance": 0.2, "covariate_correlation": 0.5},
        {"covariates": ["age"]},
    ),
}
# rpact 3.3.4: getDesignGroupSequential(kMax = 4, alpha = 0.05, sided = 2, typeOfDesign = "asKD",
# gammaA = 2)$criticalValues
RPACT = (2.955167, 2.559350, 2.300855, 2.091966)


@cache
def data_set(name):
    """In its own span, which keeps every inner product."""
    data = load(Path(os.environ["TWOSTAGE_SHARED"]), name)
    centred = data["X"].astype(float) - data["X"].mean(axis=0, dtype=float)
    return {**data, "X": centred @ np.linalg.qr(centred.T)[0]}


@cache
def real(name):
    return RealNoise(data_set(name)["X"], data_set(name)["y"])


def checked(measure, runs, most=1.0, least=0.0):
    """A rate; if it misses its limit, also that of four times as many new runs."""
    rate = measure(runs, 0)
    return f"{rate:.3f}" + ("" if least <= rate <= most else f" ({measure(4 * runs, 1):.3f})")


@cache
def studies(name, runs, seed, *, design=None, apart=0, spreads=(1, 1), along="worst", **keys):
    """The rate of rejections and the mean size of a group. Only the first two groups differ."""
    pilot, conditions, terms = DESIGNS.get(design, (design or (PILOT, PILOT), {}, {}))
    noise, variances = real(name), np.square(spreads)
    # The target grows with the variance, so that wider groups leave the sizes about the same.
    target = TARGET * noise.scale * variances.mean()
    half = apart * np.sqrt(target) * noise.directions[along] / 2
    groups = map(partial(Group, noise.noise), (half, -half, 0), variances.tolist())
    outcome = simulate(
        MeanTest(**{"min_squared_distance": target, "sizing": "calibrated"} | terms | keys),
        Population(dict(enumerate(groups))),
        pilot=dict(enumerate(pilot)),
        runs=runs,
        seed=seed,
        conditions=None if design is None else Conditions(**SHIFT, **conditions),
    )
    rate = outcome.measures["power" if apart else "size"].value
    return rate, np.mean([size.mean for size in outcome.sizes.values()])


def rate(name, **options):
    return lambda runs, seed: studies(name, runs, seed, **options)[0]


def sizing_rows(runs):
    # A calibrated study does not see a shift of its stages, so the shifted runs serve here too.
    sizings = {"published": {"sizing": "published"}, "calibrated": {"design": "pilot 12 + 12"}}
    for name in DATA_SETS:
        row = {"data": name}
        for sizing, options in sizings.items():
            size, n = studies(name, runs, 0, **options)
            power = studies(name, runs, 0, **options, apart=1)[0]
            row |= {f"{sizing} type I error": size, f"{sizing} power": power, f"{sizing} n": n}
        yield row


def design_rows(runs):
    for design in DESIGNS:
        for name in DATA_SETS:
            equal, wide = {"design": design}, {"design": design, "spreads": (2, 1)}
            size = checked(rate(name, **equal), runs, most=0.065)
            power = checked(rate(name, **equal, apart=1), runs, least=0.88)
            yield {
                "design": design,
                "data": name,
                "type I error": size,
                "type I error, one SD doubled": checked(rate(name, **wide), runs, most=0.075),
                "power": power,
                "n per group": studies(name, runs, 0, **equal)[1],
            }


def three_group_rows(runs):
    unequal = {"design": (6, 12, 24), "spreads": (2, 1, 1)}
    for name in DATA_SETS:
        yield {
            "data": name,
            "type I error": checked(rate(name, **unequal), runs, most=0.075),
            "power": checked(rate(name, **unequal, apart=1), runs, least=0.88),
            "n per group": studies(name, runs, 0, **unequal)[1],
        }


def stage_rows(runs):
    for name in DATA_SETS:
        plain = {"design": "pilot 12 + 12"}
        null = plain | {"stages": 4}
        worst, actual = null | {"apart": 1}, null | {"apart": 1, "along": "real"}
        two = studies(name, runs, 0, **plain)[1]
        yield {
            "data": name,
            "type I error": checked(rate(name, **null), 2 * runs, most=0.06),
            "power, hardest direction": checked(rate(name, **worst), runs, least=0.88),
            "power, real direction": studies(name, runs, 0, **actual)[0],
            "n, two stages": two,
            "share, hardest direction": studies(name, runs, 0, **worst)[1] / two,
            "share, real direction": studies(name, runs, 0, **actual)[1] / two,
            "share, no difference": studies(name, 2 * runs, 0, **null)[1] / two,
        }


def smallest_fifth(name, pilot, runs, seed, **keys):
    """The power of the fifth of 5 × `runs` pilots that ask for least."""
    noise, rng = real(name), np.random.default_rng(seed)
    target = TARGET * noise.scale
    procedure = MeanTest(min_squared_distance=target, sizing="calibrated", **keys)
    step, started = partial(advance, procedure, ("a", "b"), advise=False), []
    for _ in range(5 * runs):
        laboratory = Laboratory(noise.pair(target), Conditions(**SHIFT), procedure.terms(), rng)
        samples = laboratory.stage({"a": pilot, "b": pilot})
        need = procedure.size(summarize(samples, ("a", "b"), procedure.terms()))
        started.append((sum(need), laboratory, samples))
    found = []
    for _, laboratory, samples in sorted(started, key=lambda start: start[0])[:runs]:
        stages = step((), samples)
        while stages[-1].result is None:
            more = stages[-1].plan.additional
            stages = step(stages, laboratory.stage(more) if any(more.values()) else None)
        found.append(stages[-1].result.reject)
    return np.mean(found)


def small_pilot_rows(runs):
    for name in DATA_SETS:
        fifth = partial(smallest_fifth, name, 4, stages=4)
        yield {"data": name, "power": checked(fifth, runs, least=0.85)}


def in_hand(draw, sizes, test=mean_test, **options):
    """The rate at which a test on data in hand rejects."""

    def measure(runs, seed):
        rng, y = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
        return np.mean([test(draw(rng, y), y, **options).reject for _ in range(runs)])

    return measure


def several_group_rows(runs):
    for test, sizes, spreads in (
        (k_sample_test, (6, 12, 24), (2, 1, 1)),
        (k_sample_test, (8, 16, 32), (3, 1, 1)),
        (mean_test, (8, 24), (2, 1)),
    ):
        row = {"test": f"`{test.__name__}`", "sample sizes": ", ".join(map(str, sizes))}
        row["relative SDs"] = ", ".join(map(str, spreads))
        for name in DATA_SETS:

            def draw(rng, y, name=name, spreads=spreads):
                return real(name).noise.draw(len(y), rng) * np.array(spreads)[y, None]

            row[name] = checked(in_hand(draw, sizes, test), 2 * runs, most=0.065)
        yield row


def two_classes():
    leukemia = data_set("chiaretti_all")
    subtype = np.where(leukemia["y"] == "B", leukemia["subtype"], "")
    yield "BCR/ABL against NEG", 15, *(leukemia["X"][subtype == s] for s in ("BCR/ABL", "NEG"))
    for name, n in (("singh_prostate", 10), ("gravier_acgh", 25)):
        X, y = data_set(name)["X"], data_set(name)["y"]
        labels, counts = np.unique(y, return_counts=True)
        yield name, n, *(X[y == label] for label in labels[np.argsort(-counts)])


def combined_row(title, n, first, second, runs):
    centred = [rows - rows.mean(axis=0) for rows in (first, second)]
    combined = partial(in_hand, sizes=(n, n), statistic="combined")

    def drawn(classes, replace=False):
        return lambda rng, y: np.vstack([rng.choice(rows, n, replace) for rows in classes])

    def split(spread):
        return lambda rng, y: rng.choice(centred[0], 2 * n, False) * spread ** y[:, None]

    return {
        "labels": f"{title}, {n} + {n}",
        "power, distance": in_hand(drawn((first, second)), (n, n))(runs, 0),
        "power, combined": combined(drawn((first, second)))(runs, 0),
        "one class split": checked(combined(split(1)), 2 * runs, most=0.065),
        "one SD doubled": checked(combined(split(2)), 2 * runs, most=0.08),
        "two classes, centred": checked(combined(drawn(centred)), 2 * runs, most=0.065),
        "the same, with replacement": combined(drawn(centred, True))(runs, 0),
    }


def combined_rows(runs):
    return (combined_row(*classes, runs) for classes in two_classes())


def pair_rows(runs):
    data = data_set("tcga_prostate_pairs")
    order = np.lexsort((data["pair"], data["y"]))
    sides = data["X"][order].reshape(2, -1, data["X"].shape[1])
    for n in (12, sides.shape[1]):
        y, pair = np.repeat([0, 1], n), np.tile(np.arange(n), 2)

        def draw(rng, y, flip=True, n=n):
            chosen, first = rng.choice(sides.shape[1], n, False), flip * rng.integers(2, size=n)
            return np.vstack([sides[first, chosen], sides[1 - first, chosen]])

        rng, row = np.random.default_rng(0), {"pairs in hand": n}
        row["type I error"] = checked(in_hand(draw, (n, n), pair=pair), 2 * runs, most=0.065)
        pilots = [draw(rng, y, flip=False) for _ in range(max(runs // 10, 1) if n == 12 else 1)]
        for title, keys in (("n per group, unpaired", {}), ("n, paired", {"pair": "patient"})):
            test = MeanTest(min_squared_distance=34.2, sizing="calibrated", **keys)
            plans = [Study(test).plan(X, y, annotations={"patient": pair}) for X in pilots]
            row[title] = np.mean([plan.total[0] for plan in plans])
        yield row


def boundary_rows(runs):
    rng, levels, found = np.random.default_rng(0), cumulative_levels(0.05, 4, 4), []
    y, stages = np.arange(800) % 2, np.arange(800) // 200
    for _ in range(max(runs // 100, 2)):
        samples = as_samples(rng.normal(size=(800, 1)), y).annotated({STAGE: stages.tolist()})
        summary = summarize(samples, (0, 1), Terms(stage_effect=True))
        looks = [comparison_of(summary, look) for look in (1, 2, 3, 4)]
        noise = [
            np.trace(look.products) / np.trace(look.projection) / look.information for look in looks
        ]
        limits = [decision.threshold for decision in decisions_by_look(summary, levels, 9999)]
        found.append(np.sqrt(1 + np.divide(limits, noise)))
    errors = np.std(found, axis=0, ddof=1) / np.sqrt(len(found))
    for j, ours in enumerate(np.mean(found, axis=0)):
        row = {"analysis": j + 1, "α spent": f"{levels[j]:.4f}", "rpact": RPACT[j]}
        yield row | {"twostage": ours, "standard error": errors[j]}


def spike_rows(runs):
    def row(title, noise, eigenvalues, spread=1.0):
        rng, y = np.random.default_rng(0), np.repeat([0, 1], PILOT)
        pilots = (noise.draw(len(y), rng) * spread ** y[:, None] for _ in range(runs))
        warned = np.mean([estimate_spectrum(summarize_data(X, y).gram).is_spiked for X in pilots])
        ratio = eigenvalues.max() ** 2 / (eigenvalues @ eigenvalues)
        return {"population": title, "true ratio": ratio, "warned": warned}

    yield from (row(name, real(name).noise, real(name).eigenvalues) for name in DATA_SETS)
    yield row("Σ = I, p = 1000", identity(1000), np.ones(1000))
    for p in (400, 1200, 2000):
        noise = decaying(p)
        yield row(f"Aoshima and Yata (2011), Table 2, p = {p}", noise, noise.eigen[0], 1.5**0.5)


TABLES = {
    "several-groups": several_group_rows,
    "combined": combined_rows,
    "pairs": pair_rows,
    "boundaries": boundary_rows,
    "stages": stage_rows,
    "designs": design_rows,
    "three-groups": three_group_rows,
    "small-pilot": small_pilot_rows,
    "sizing": sizing_rows,
    "spike-warning": spike_rows,
}
#: The tables that are given as ranges over the data sets, and the columns that part their rows.
RANGES = {"designs": ["design"], "three-groups": [], "stages": [], "small-pilot": [], "sizing": []}


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--runs", default=1000, show_default=True)
def main(tables, runs):
    """Measure promised against attained, and rewrite those tables of the page."""
    if not os.environ.get("TWOSTAGE_SHARED"):
        raise click.ClickException("Set TWOSTAGE_SHARED to the folder that holds data/.")
    warnings.simplefilter("ignore", TwoStageWarning)
    for table in tables or TABLES:
        rows = []
        for row in TABLES[table](runs):
            click.echo(row, err=True)
            rows.append(row)
        rows = in_ranges(rows, RANGES[table]) if table in RANGES else rows
        replace_table("evidence/mean-test.md", table, rows)


if __name__ == "__main__":
    main()
