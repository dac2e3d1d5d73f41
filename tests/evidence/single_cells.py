"""Rewrite docs/evidence/single-cells.md: python -m tests.evidence.single_cells [TABLE]"""

from functools import partial
from itertools import product

import anndata
import attrs
import numpy as np

import twostage as ts
from tests.pages import rewrite_tables
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.single_cell_guard import likely_cells
from twostage.procedures.differential.other_cells import outlooks_at_other_cells

SOURCES = ("velmeshev_cortex", "thurman_pig_airway")
POPULATIONS = (
    ("velmeshev_cortex", "Microglia"),
    ("velmeshev_cortex", "AST-FB"),
    ("thurman_pig_airway", "Secretory cell"),
    ("thurman_pig_airway", "Endothelial cell"),
)
COUNTS = {"values": "counts"}
ALL_GENES = {"values": "counts", "min_count": 0}
SPLITS, SUBSAMPLES, STUDIES = 200, 10, 100


def load(folder, source, cell_type=None, least_cells=0):
    data = anndata.read_h5ad(folder / "data" / f"{source}.h5ad")
    if cell_type is not None:
        data = data[data.obs["cell_type"] == cell_type]
        sizes = data.obs["donor"].value_counts()
        data = data[data.obs["donor"].isin(sizes.index[sizes >= least_cells])]
    return data.copy()


def sums(data):
    return ts.pseudobulk(data, "donor")["all"]


def a_quarter(data, rng):
    """Of each donor's cells."""
    own = data.obs.groupby("donor", observed=True).indices.values()
    return data[np.concatenate([rng.permutation(rows)[: len(rows) // 4] for rows in own])].copy()


def guard(folder):
    for source in SOURCES:
        found = likely_cells(as_samples(load(folder, source), "group"))
        yield {"Data": f"`{source}`", "Data sets": 1, "Taken for cells": int(found is not None)}
    fired = []
    for path in sorted((folder / "data").glob("*.npz")):
        with np.load(path) as arrays:
            about = dict(arrays)
        if (X := about.pop("X", None)) is None:
            continue
        columns = {name: a for name, a in about.items() if a.shape == X.shape[:1]}
        fired.append(likely_cells(as_samples(X, None, columns)) is not None)
    yield {"Data": "bulk data", "Data sets": len(fired), "Taken for cells": sum(fired)}


def null_splits(folder):
    rng, whole = np.random.default_rng(0), load(folder, "velmeshev_cortex")
    for cell_type in whole.obs["cell_type"].cat.categories:
        data = whole[whole.obs["cell_type"] == cell_type].copy()
        data = data[:, np.asarray(data.X.sum(axis=0)).ravel() >= 50].copy()
        full = sums(data)
        X, ids = full.to_numpy(), np.array(full.ids)
        quarters = [sums(a_quarter(data, rng)) for _ in range(SUBSAMPLES)]
        row = {"Cell type": cell_type, "Donors": len(ids)}
        for case in ("Alike", "Half the reads", "A quarter of the cells"):
            found = []
            while len(found) < SPLITS:
                second = rng.permutation(len(ids)) < len(ids) // 2
                others = X[second]
                if case == "Half the reads":
                    # Thinning each cell's reads is thinning their sum.
                    others = rng.binomial(others.astype(int), 0.5)
                elif case != "Alike":
                    fewer = quarters[len(found) % SUBSAMPLES]
                    others = fewer.to_numpy()[np.isin(fewer.ids, ids[second])]
                if len(others) >= 2:
                    y = [0] * int((~second).sum()) + [1] * len(others)
                    both = np.vstack([X[~second], others])
                    found.append(bool(ts.differential(both, y, preprocessing=COUNTS).selected))
            row[case] = float(np.mean(found))
        yield row


def _outlook(samples, labels, variances="auto"):
    """The forecasts from these samples and at four times their cells, with none counted."""
    procedure = ts.Differential(fold_change=2, preprocessing=ALL_GENES, variances=variances)
    given = as_samples(samples, labels)
    intake, pilot, _ = take_pilot(given, procedure.preprocessing)
    data = procedure.summarize(pilot, tuple(sorted(set(given.labels))))
    outlook = procedure.outlook(attrs.evolve(data, intake=intake, is_external=True))
    return {1: outlook, **outlooks_at_other_cells(outlook, intake.cell_sampling)}


def _size(outlook):
    """Interpolated between whole numbers."""
    n = int(outlook.totals(0.8).max())
    below, at = (outlook.forecast([m, m]).power for m in (n - 1, n))
    return n - (at - 0.8) / (at - below)


def _genes(quarter):
    """Those that pass the default filter with a quarter of the cells."""
    X = sums(quarter)
    found = ts.differential(X, np.arange(X.shape[0]) % 2, preprocessing=COUNTS)
    return ~np.isnan(found.pvalues)


def other_cells(folder):
    rng = np.random.default_rng(1)
    for variances, (source, cell_type) in product(("auto", "pooled"), POPULATIONS):
        outlook = partial(_outlook, labels="group", variances=variances)
        data, runs = load(folder, source, cell_type, least_cells=40), []
        for _ in range(SUBSAMPLES):
            quarter = a_quarter(data, rng)
            genes = _genes(quarter)
            few, every = (outlook(sums(d[:, genes].copy())) for d in (quarter, data))
            own = data.obs.groupby("donor", observed=True).indices.values()
            half = data[np.concatenate([rng.permutation(r)[: len(r) // 2] for r in own])]
            halved = outlook(sums(half[:, genes].copy()))[1]
            runs.append([genes.sum(), *map(_size, (few[1], every[1], few[4], halved, every[0.5]))])
        genes, *sizes = np.median(runs, axis=0).tolist()
        titles = "A quarter", "All cells", "Forecast from a quarter", "Half", "Forecast from all"
        yield {
            "Cells": f"`{source}`, {cell_type}",
            "`variances`": variances,
            "Genes": round(genes),
        } | {title: f"{size:.1f}" for title, size in zip(titles, sizes, strict=True)}


def power(folder):
    """Pilots of 4 + 4 with a quarter of the cells; studies of as many donors as there are."""
    rng = np.random.default_rng(2)
    for source, cell_type in POPULATIONS[:2]:
        data = load(folder, source, cell_type, least_cells=40)
        data = data[:, np.asarray(data.X.sum(axis=0)).ravel() >= 200].copy()
        whole, forecast, attained = sums(data).to_numpy().astype(int), [], []
        n = min(8, len(whole) // 2)
        for _ in range(STUDIES):
            donors = rng.permutation(data.obs["donor"].unique().tolist())[:8]
            pilot = a_quarter(data[data.obs["donor"].isin(donors)], rng)
            genes = _genes(pilot)
            outlook = _outlook(sums(pilot[:, genes].copy()), rng.permutation([0, 1] * 4))
            forecast.append(outlook[4].forecast([n, n]).power)
            X = rng.permutation(whole)[: 2 * n, genes]
            changed = rng.permutation(X.shape[1])[: round(0.05 * X.shape[1])]
            for i, j in enumerate(changed):
                lowered = slice(0, n) if i % 2 else slice(n, None)
                X[lowered, j] = rng.binomial(X[lowered, j], 0.5)
            found = ts.differential(X, [0] * n + [1] * n, preprocessing=ALL_GENES)
            attained.append(np.mean(found.qvalues[changed] <= 0.05))
        yield {
            "Cells": f"`{source}`, {cell_type}",
            "Donors": f"{n} + {n}",
            "Forecast power": float(np.mean(forecast)),
            "Attained power": float(np.mean(attained)),
        }


if __name__ == "__main__":
    rewrite_tables("evidence/single-cells.md", guard, null_splits, other_cells, power)
