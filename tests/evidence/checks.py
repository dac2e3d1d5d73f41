"""Regenerate the tables of docs/evidence/checks.md: python -m tests.evidence.checks"""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np

from tests.evidence.populations import load
from tests.pages import replace_table
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.plausibility import value_warnings
from twostage.data.preprocessing.suggest import not_logarithms
from twostage.data.span import Span

RUNS = 100
LOG2 = Preprocessing(transform="log2")


def both_scales(X):
    X = np.where(np.isnan(X), np.nanmin(X, axis=0) / 2, X).astype(float)
    if X.max() < 100:
        return 2**X, X
    X = np.maximum(X, 0)
    return X, np.log2(X / X.sum(axis=1, keepdims=True) * X.sum(axis=1).mean() + 1)


def new_samples(raw, logs, old, new, rng):
    columns = rng.permutation(raw.shape[1])[:2000]
    raw, logs = raw[:, columns], logs[:, columns]
    on_logs, on_raw = (Span.of(ArrayMatrix(X[old])) for X in (logs, raw))
    batch = logs.std(axis=0) * rng.standard_normal(len(columns))
    cases = {
        "ordinary logs": (on_logs, logs[new]),
        "ordinary raw": (on_raw, raw[new]),
        "batch, 1 SD": (on_logs, logs[new] + batch),
        "batch, 2 SD": (on_logs, logs[new] + 2 * batch),
        "raw for logs": (on_logs, raw[new]),
        "logs for raw": (on_raw, logs[new]),
        "logged twice": (on_logs, np.log2(np.abs(logs[new]) + 1)),
        "log₁₀ for log₂": (on_logs, logs[new] * np.log10(2)),
        "ln for log₂": (on_logs, logs[new] * np.log(2)),
    }
    return {case: span.outside(ArrayMatrix(X)).mean() for case, (span, X) in cases.items()}


def pilots(raw, logs, old, new, rng):
    def said(X, steps=None):
        return " ".join(w for w in value_warnings(as_samples(X), steps) if "unequal depth" not in w)

    few = new[: rng.integers(1, 7)]
    later = any(
        take_pilot(as_samples(X[old]), steps)[0].prepare(as_samples(X[few]), steps, None)[1]
        for X, steps in ((logs, Preprocessing()), (raw, LOG2))
    )
    raw, logs = raw[old], logs[old]
    refused = [not_logarithms(as_samples(X), Preprocessing()) is not None for X in (logs, raw)]
    return {
        "false alarms, later": later,
        "false alarms, logs": bool(said(logs)) or refused[0],
        "false alarms, raw": bool(said(raw, LOG2)),
        "raw refused for `fold_change`": refused[1],
        "logged twice": "logarithms already" in said(logs, LOG2),
        "zeros": "not detected" in said(raw * (rng.random(raw.shape) > 0.1), LOG2),
        "total": "the sum of" in said(np.c_[logs, logs.sum(axis=1)]),
        "age": "a covariate" in said(np.c_[logs, rng.integers(30, 80, len(old))]),
    }


def table(folder, trial):
    for path in sorted((folder / "data").glob("*.npz")):
        raw, logs = both_scales(load(folder, path.stem)["X"])
        rng, found = np.random.default_rng(1), defaultdict(list)
        for run in range(RUNS):
            order, n = rng.permutation(len(raw)), 24 if run % 2 and len(raw) > 30 else 6
            for case, share in trial(raw, logs, order[:n], order[n : n + 20], rng).items():
                found[case].append(share)
        shares = {case: f"{100 * np.mean(values):.1f}" for case, values in found.items()}
        yield {"data": f"`{path.stem}`", **shares}


if __name__ == "__main__":
    shared = Path(os.environ["TWOSTAGE_SHARED"])
    for name, trial in (("new-samples", new_samples), ("pilots", pilots)):
        replace_table("evidence/checks.md", name, list(table(shared, trial)))
