"""Regenerate a table of docs/evidence/checks.md: python -m tests.evidence.scale_checks"""

import os
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import twostage as ts
from tests.evidence.checks import KINDS, PILOTS
from tests.evidence.populations import load
from tests.pages import replace_table

MORE = {
    "counts": "blackmore_cerebellum cheung_lcl schubert_16s",
    "intensities": "mtbls92 st000369 st000496",
    "log2": "mtbls90 salas_methylation_age",
}
SIGNS = {
    "refused": "REFUSED",
    "implausible target": "implausibly",
    "standardised": "standardised",
    "code for missing": "recurs far",
    "clipped": "clipped",
    "kind in doubt": "do not show",
    "running number": "numbers the samples",
}
FEATURES = 1000


def remarks(X, y, steps):
    try:
        plan = ts.Study(ts.Differential(fold_change=2, preprocessing=steps)).plan(X, y)
    except ts.TwoStageError as error:
        return f"REFUSED {error}"
    return " ".join(plan.warnings + plan.notices)


def row(folder, name, kind):
    data, rng = load(folder, name), np.random.default_rng(3)
    X, y = data["X"], data["y"]
    if sum(n >= 3 for n in Counter(y).values()) < 2:
        y = np.arange(len(X)) % 2
    steps = {"values": kind, **({"floor": 20} if X.min() < -100 else {})}
    labels, found = [group for group, n in Counter(y).items() if n >= 3], Counter()
    for _ in range(PILOTS):
        members = [rng.permutation(np.flatnonzero(y == g)) for g in rng.choice(labels, 2, False)]
        n = min(rng.integers(3, 13), *map(len, members))
        rows = np.concatenate([m[:n] for m in members])
        said = remarks(X[np.ix_(rows, rng.permutation(X.shape[1])[:FEATURES])], y[rows], steps)
        found.update(sign for sign, words in SIGNS.items() if words in said)
    fired = ", ".join(f"{sign} {100 * k // PILOTS}" for sign, k in found.items())
    return {"data": f"`{name}`", "kind": kind, "findings": fired or "none"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TwoStageWarning)
    shared = Path(os.environ["TWOSTAGE_SHARED"])
    sets = [(name, k) for k in KINDS for name in f"{KINDS[k]} {MORE.get(k, '')}".split()]
    rows = [row(shared, name, kind) for name, kind in sets]
    replace_table("evidence/checks.md", "scale", rows)
