"""Regenerate docs/evidence/sample-checks.md: python -m tests.evidence.sample_checks"""

import os
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import twostage as ts
from tests.evidence.checks import KINDS
from tests.evidence.populations import load
from tests.pages import replace_table

PAGE, FEATURES, PILOTS, RUNS = "evidence/sample-checks.md", 2000, 50, 100
#: The data, their group, the shallow and the deep group's sizes, the share of reads, the change.
DEPTHS = (
    ("schubert_16s", "NonDiarrhealControl", 40, 40, 1, 8),
    ("schubert_16s", "NonDiarrhealControl", 40, 40, 0.5, 8),
    ("schubert_16s", "NonDiarrhealControl", 40, 40, 0.25, 8),
    ("schubert_16s", "NonDiarrhealControl", 75, 75, 0.5, 8),
    ("cheung_lcl", None, 6, 18, 1, 2),
    ("cheung_lcl", None, 6, 18, 0.1, 2),
)
MORE = {
    "counts": "blackmore_cerebellum cheung_lcl schubert_16s",
    "intensities": "arcene mtbls92 st000369 st000496",
    "log2": "mtbls90 salas_methylation_age",
}
SIGNS = {
    "shared shift": "share one shift",
    "normalisation": "normalisation is in doubt",
    "few features": "size factors rest on only",
    "depth": "does not mend that",
    "thinned": "were thinned",
    "missing values": "of the values are missing in",
    "sparse run": "far fewer features",
    "labels": "nearer to another group",
}


def some_features(X, rng):
    """Of counts, those that most samples lack would leave too few to test."""
    seen = np.flatnonzero((np.nan_to_num(X) != 0).mean(axis=0) > 0.02)
    return X[:, np.sort(rng.permutation(seen)[:FEATURES])]


def unequal_depth(folder, name, group, n_shallow, n_deep, share, fold):
    data, rng = load(folder, name), np.random.default_rng(3)
    X = some_features(data["X"] if group is None else data["X"][data["y"] == group], rng)
    y, found = np.repeat(["shallow", "deep"], [n_shallow, n_deep]), {True: [], False: []}
    for _ in range(RUNS):
        counts = X[rng.permutation(len(X))[: len(y)]].astype(int)
        changed = rng.random(X.shape[1]) < 0.05
        lowered = changed & ((y == "shallow")[:, None] == (rng.random(X.shape[1]) < 0.5))
        kept = np.where(y == "shallow", share, 1)[:, None] / np.where(lowered, fold, 1)
        counts = rng.binomial(counts, kept)
        results = {
            thin: ts.differential(counts, y, preprocessing={"values": "counts"}, thin=thin)
            for thin in found
        }
        tested = ~np.isnan(results[False].pvalues)
        for thin, result in results.items():
            hits = changed[result.selected]
            power = hits.sum() / max((changed & tested).sum(), 1)
            is_thinned = any(SIGNS["thinned"] in notice for notice in result.notices)
            found[thin].append(((~hits).sum() / max(len(hits), 1), power, is_thinned))
    (fdr, power, thinned), (fdr_all, power_all, _) = (np.mean(found[t], axis=0) for t in found)
    return {
        "data": f"`{name}`",
        "samples": f"{n_shallow} + {n_deep}",
        "depth": share,
        "thinned": f"{thinned:.0%}",
        "FDR": f"{fdr:.3f} ± {np.std(found[True], axis=0)[0] / RUNS**0.5:.3f}",
        "FDR, all reads": f"{fdr_all:.3f}",
        "power": f"{power:.2f}",
        "power, all reads": f"{power_all:.2f}",
    }


def signs_in(X, y, steps):
    found = ts.differential(X, y, preprocessing=steps, variances="pooled")
    said = " ".join([*found.warnings, *found.notices])
    return [sign for sign, words in SIGNS.items() if words in said]


def is_advised(X, steps):
    study = ts.Study(ts.Differential(min_difference=0.5, preprocessing=steps))
    return any("allocation = " in notice for notice in study.plan(X, list("aaabbb")).notices)


def false_alarms(folder, name, kind):
    data, rng = load(folder, name), np.random.default_rng(4)
    X, y = some_features(data["X"], rng), data["y"]
    steps = {"values": kind, **({"floor": 20} if X.min() < -100 else {})}
    sizes = Counter(y)
    labels = [group for group, n in sizes.items() if n >= 3] if y.dtype.kind != "f" else []
    # Random groups come from one real group, if any is large enough.
    pools = [np.flatnonzero(y == g) for g in labels if sizes[g] >= 6] or [np.arange(len(y))]
    at_random, real, advised = Counter(), Counter(), 0
    for _ in range(PILOTS):
        pool, n = rng.permutation(pools[rng.integers(len(pools))]), rng.integers(3, 13)
        rows = pool[: 2 * min(n, len(pool) // 2)]
        at_random.update(signs_in(X[rows], np.arange(len(rows)) % 2, steps))
        advised += is_advised(X[pool[:6]], steps)
        if len(labels) > 1:
            two = [rng.permutation(np.flatnonzero(y == g)) for g in rng.choice(labels, 2, False)]
            rows = np.concatenate([members[: min(n, *map(len, two))] for members in two])
            real.update(signs_in(X[rows], y[rows], steps))

    def shown(found):
        return ", ".join(f"{sign} {100 * k // PILOTS}" for sign, k in found.items()) or "none"

    return {
        "data": f"`{name}`",
        "random groups": shown(at_random),
        "real groups": shown(real) if len(labels) > 1 else "",
        "advice": 100 * advised // PILOTS,
    }


def tables(folder):
    sets = [(n, kind) for kinds in (KINDS, MORE) for kind in kinds for n in kinds[kind].split()]
    return {
        "depth": (unequal_depth(folder, *cell) for cell in DEPTHS),
        "alarms": (false_alarms(folder, *entry) for entry in sorted(sets)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TwoStageWarning)
    for marker, rows in tables(Path(os.environ["TWOSTAGE_SHARED"])).items():
        if marker in (sys.argv[1:] or [marker]):
            replace_table(PAGE, marker, list(rows))
