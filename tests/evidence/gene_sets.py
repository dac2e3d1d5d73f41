"""Rewrite docs/evidence/gene-sets.md: python -m tests.evidence.gene_sets [TABLE]"""

import numpy as np
import pandas as pd

import twostage as ts
from tests.evidence.limma_set_cases import by_limma, by_twostage
from tests.evidence.populations import load
from tests.pages import rewrite_tables
from twostage.data.contrasts import against_the_first
from twostage.data.convert.from_arrays import as_samples, with_terms
from twostage.data.gene_sets.collection import SET_SIZES, as_gene_sets
from twostage.data.preprocessing.intake import take_pilot
from twostage.estimators.summary import summarize
from twostage.inference.differential.feature_tests import FeatureTests
from twostage.inference.differential.set_tests import set_fields
from twostage.inference.gene_sets.measured import measured_sets
from twostage.inference.means.gene_set_tests import mean_tests_of_sets
from twostage.workflow.stages import advance

RUNS, GROUPS, MOST_FEATURES = 300, ("a", "b"), 3000
COUNTS = {"values": "counts"}
DESIGNS = (
    *("4 + 4", "10 + 10", "25 + 25", "10 pairs", "5 + 15, the 5 with twice the SD"),
    *("10 + 10, 20% missing", "5 + 15, the 5 with twice the SD, 20% missing"),
)


def real_noise(folder):
    """By name: log values of like samples, and Reactome's sets as their column numbers."""
    for name, ids in (("tcga_prostate_pairs", "symbols"), ("pickrell_lcl", "ensembl")):
        data = load(folder, name)
        rows = data["y"] == "normal" if name.startswith("tcga") else slice(None)
        given = as_samples(pd.DataFrame(data["X"][rows], columns=data["features"]), data["y"][rows])
        steps = ts.Preprocessing() if name.startswith("tcga") else ts.Preprocessing(**COUNTS)
        samples = take_pilot(given, steps.settled(can_keep_gaps=True))[1]
        file = as_gene_sets("gene_sets", folder / "gene_sets" / f"reactome_{ids}.gmt")
        in_a_set = np.flatnonzero(np.isin(samples.features, file.members.ids))
        some = np.random.default_rng(0).permutation(in_a_set)[:MOST_FEATURES]
        samples = samples.take_columns(np.sort(some))
        X = samples.to_numpy()
        sets = measured_sets(summarize(samples, sorted(set(samples.labels))), file, SET_SIZES)
        members = np.split(sets.matrix.indices, sets.matrix.indptr[1:-1])
        yield name, X, {n: own.tolist() for n, own in zip(sets.names, members, strict=True)}


class Tests:
    """Both analyses of many studies, without the checks of the data and with one matching."""

    def __init__(self, X, sets):
        whole = summarize(as_samples(X, ["a"] * len(X)), ["a"])
        self.sets = measured_sets(whole, as_gene_sets("gene_sets", sets), SET_SIZES)

    def directional(self, X, y, **terms):
        samples, terms = with_terms(X, y, **terms)
        data = summarize(samples, GROUPS, terms, keeps_gaps=True, by_contrast=True, products=False)
        tests = FeatureTests(data, against_the_first(GROUPS), ts.Preprocessing(), True, "auto")
        return set_fields(tests, self.sets, 0.05)["gene_sets"]

    def both_directions(self, X, y, **terms):
        samples, terms = with_terms(np.where(np.isnan(X), np.nanmean(X, axis=0), X), y, **terms)
        return mean_tests_of_sets(summarize(samples, GROUPS, terms), self.sets)

    def found(self, X, y, **terms):
        """By test: the sets that it finds."""
        table = self.directional(X, y, **terms)
        return {
            "differential": found_in(table),
            "mean-test": found_in(self.both_directions(X, y, **terms)),
            "camera alone": found_in(table, "enrichment_q"),
        }


def found_in(table, name="q"):
    column = table.columns.index(name)
    return {row[0] for row in table.rows if row[column] is not None and row[column] <= 0.05}


def draw(X, sizes, rng):
    return X[rng.permutation(len(X))[: sum(sizes)]], np.repeat(GROUPS, sizes)


def null_study(X, design, rng):
    sizes = {"4 + 4": (4, 4), "25 + 25": (25, 25), "5 + 15": (5, 15)}
    (values, y), terms = draw(X, sizes.get(design.partition(",")[0], (10, 10)), rng), {}
    if "SD" in design:
        values[:5] += values[:5] - X.mean(axis=0)
    if "pairs" in design:
        values += np.tile(draw(X, (5, 5), rng)[0] - X.mean(axis=0), (2, 1))
        terms = {"pair": np.tile(np.arange(10), 2)}
    if "missing" in design:
        # Low values are the likelier to go missing, but no feature is lost altogether.
        ranks = values.argsort(axis=None).argsort().reshape(values.shape) / values.size
        values[rng.random(values.shape) < 0.4 * (1 - ranks)] = np.nan
    return values, y, terms


def nothing_changes(folder):
    for name, X, sets in real_noise(folder):
        tests, rng = Tests(X, sets), np.random.default_rng(1)
        for design in DESIGNS:
            studies = (null_study(X, design, rng) for _ in range(RUNS))
            found = [tests.found(values, y, **terms) for values, y, terms in studies]
            shares = {test: np.mean([bool(each[test]) for each in found]) for test in found[0]}
            yield {"Data": name, "Sets": len(sets), "Design": design, **shares}


def changed(values, y, sets, share, shifts, rng):
    """Change one set, in place, and return its name."""
    name = list(sets)[rng.integers(len(sets))]
    genes = rng.permutation(sets[name])[: int(share * len(sets[name]) + rng.random())]
    values[np.ix_(np.asarray(y) == "b", genes)] += np.resize(shifts, len(genes))
    return name


def mixed_changes(folder):
    for name, X, sets in real_noise(folder):
        tests, rng, found = Tests(X, sets), np.random.default_rng(2), []
        for _ in range(RUNS // 2):
            values, y = draw(X, (25, 25), rng)
            own = changed(values, y, sets, 1 / 3, np.log2([1.5, 1 / 1.5]), rng)
            found.append({test: own in names for test, names in tests.found(values, y).items()})
        yield {"Data": name, **pd.DataFrame(found).mean()}


def planned_power(folder):
    for name, X, sets in real_noise(folder):
        procedure = ts.Differential(fold_change=2, gene_sets=sets, size_for="gene-sets")
        for pilot in (4, 5, 6):
            rng = np.random.default_rng(pilot)
            sizes, found = np.array([_study(procedure, X, sets, pilot, rng) for _ in range(150)]).T
            yield {
                "Data": name,
                "Pilot": pilot,
                "Median sample size": int(np.median(sizes)),
                "Truncated": np.mean(sizes > len(X) // 2),
                "Power": found.mean(),
            }


def _study(procedure, X, sets, pilot, rng):
    values, y = X[rng.permutation(len(X))[: len(X) // 2 * 2]], list(GROUPS) * (len(X) // 2)
    own = changed(values, y, sets, 0.5, [1.0], rng)
    stages = advance(
        procedure, GROUPS, (), as_samples(values[: 2 * pilot], y[: 2 * pilot]), advise=False
    )
    n = stages[0].plan.total["a"]
    more = as_samples(values[2 * pilot : 2 * n], y[2 * pilot : 2 * n]) if n > pilot else None
    result = advance(procedure, GROUPS, stages, more, advise=False)[-1].result
    return n, own in found_in(result.gene_sets)


def limma(folder):
    _, X, sets = next(real_noise(folder))
    rng = np.random.default_rng(3)
    values, y = draw(X, (10, 10), rng)
    changed(values, y, sets, 0.5, [1.0], rng)
    batches, ages = [f"run{i % 3}" for i in range(20)], rng.uniform(30, 70, 20)
    designs = {
        "Plain": {},
        "Pairs": {"pair": [f"p{i % 10}" for i in range(20)]},
        "A batch and a covariate": {"batch": batches, "covariates": {"age": ages}},
    }
    for design, terms in designs.items():
        keys = {"y": y, "gene_sets": sets, "trend": True, "variances": "pooled", **terms}
        ours = by_twostage(ts.differential(values, **keys), sets)
        fry, camera = np.abs(ours / by_limma(values, **keys) - 1).max(axis=1)
        yield {"Design": design, "Sets": len(sets), "fry": f"{fry:.0e}", "camera": f"{camera:.0e}"}


def real_studies(folder):
    mice, cells, flu = (
        load(folder, n) for n in ("blackmore_cerebellum", "himes_airway", "huang_flu")
    )
    by_sex = {"covariates": {"sex": mice["sex"]}, "preprocessing": COUNTS}
    flu = flu | {key: flu[key][flu["time"] == 69] for key in ("X", "y")}
    studies = {
        "blackmore_cerebellum, Day8": (
            mice,
            "reactome_mouse",
            by_sex | {"groups": ["Day0", "Day8"]},
        ),
        "blackmore_cerebellum, Day4": (
            mice,
            "reactome_mouse",
            by_sex | {"groups": ["Day0", "Day4"]},
        ),
        "himes_airway": (
            cells,
            "reactome_ensembl",
            {"pair": cells["pair"], "preprocessing": COUNTS},
        ),
        "huang_flu, 69 h": (flu, "hallmark_symbols", {}),
    }
    for name, (data, file, keys) in studies.items():
        X, sets = pd.DataFrame(data["X"], columns=data["features"]), f"gene_sets/{file}.gmt"
        table = ts.differential(X, data["y"], gene_sets=folder / sets, **keys).gene_sets.to_frame()
        leading = table[table.q <= 0.05].set[:2]
        yield {
            "Study": name,
            "Sets": len(table),
            "Changed": int((table.q <= 0.05).sum()),
            "camera alone": int((table.enrichment_q <= 0.05).sum()),
            "Enriched": int(table.enriched.sum()),
            "Leading sets": ", ".join(f"`{each}`" for each in leading) or None,
        }


if __name__ == "__main__":
    tables = limma, nothing_changes, mixed_changes, planned_power, real_studies
    rewrite_tables("evidence/gene-sets.md", *tables)
