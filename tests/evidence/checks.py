"""Regenerate the tables of docs/evidence/checks.md: python -m tests.evidence.checks"""

import os
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import twostage as ts
from tests.evidence.populations import DATA_SETS, load
from tests.pages import replace_table
from tests.summaries import value_warnings
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.suggest import not_logarithms, suggest_preprocessing
from twostage.data.span import Span

RUNS, PILOTS = 100, 50
KINDS = {
    "counts": "bottomly_mouse fission geuvadis_rsem gierlinski_yeast himes_airway hmp_16s "
    "pickrell_lcl",
    "intensities": "armstrong_mll chan_gastric singh_prostate ubilength",
    "proportions": "christensen",
    "log2": "chiaretti_all gravier_acgh huang_flu khan_srbct tcga_prostate_pairs vac18",
    "log10": "bushel_liver thevenot_urine",
}
ON_TWO_SCALES = (
    *DATA_SETS,
    "bottomly_mouse",
    "chan_gastric",
    "gierlinski_yeast",
    "himes_airway",
    "pickrell_lcl",
    "tcga_prostate_pairs",
)
SIGNS = {
    "refused": "declared to be",
    "later stage refused": "but these are not",
    "shallow library": "far fewer reads",
    "no logarithms": "not log2 fold changes",
    "covariate far out": "has an extreme value for",
    "covariate's range": "in the earlier ones",
    "codes": "(one slope)",
    "zeros": "not detected",
    "stray feature": "not a measurement",
    "another scale": "Far outside the range",
}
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


def mistakes(raw, logs, old, new, rng):
    def said(X, steps=None):
        return " ".join(value_warnings(as_samples(X), steps))

    raw, logs = raw[old], logs[old]
    return {
        "raw refused for `fold_change`": bool(not_logarithms(as_samples(raw), Preprocessing())),
        "logarithms given to `log2`": "logarithms already" in said(logs, LOG2),
        "zeros": "not detected" in said(raw * (rng.random(raw.shape) > 0.1), LOG2),
        "total": "the sum of" in said(np.c_[logs, logs.sum(axis=1)]),
        "age": "a covariate" in said(np.c_[logs, rng.integers(30, 80, len(old))]),
    }


def table(folder, trial):
    for name in ON_TWO_SCALES:
        raw, logs = both_scales(load(folder, name)["X"])
        rng, found = np.random.default_rng(1), defaultdict(list)
        for run in range(RUNS):
            order, n = rng.permutation(len(raw)), 24 if run % 2 and len(raw) > 30 else 6
            for case, share in trial(raw, logs, order[:n], order[n : n + 20], rng).items():
                found[case].append(share)
        yield {case: 100 * np.mean(values) for case, values in found.items()}


def summarized(rows):
    rows = list(rows)
    for case in rows[0]:
        low, middle, high = np.quantile([row[case] for row in rows], [0, 0.5, 1])
        yield {
            "case": case,
            "least": f"{low:.1f}",
            "median": f"{middle:.1f}",
            "most": f"{high:.1f}",
        }


def declared(folder, name, kind):
    """50 pilots of two groups, each with a follow-up, under the right declaration."""
    data, rng = load(folder, name), np.random.default_rng(2)
    X, y = data["X"], data["y"] if len(set(data["y"])) > 1 else np.array(["a", "b"] * 3)
    steps = {"values": kind, **({"floor": 20} if X.min() < -100 else {})}
    labels = [group for group, n in Counter(y).items() if n >= 3]
    proposed, found = 0, Counter()
    for _ in range(PILOTS):
        members = [rng.permutation(np.flatnonzero(y == g)) for g in rng.choice(labels, 2, False)]
        n = min(rng.integers(3, 13), *map(len, members))
        pilot, later = (
            np.concatenate([m[part] for m in members]) for part in (slice(n), slice(n, 2 * n))
        )
        # Ordinary covariates, where the data have none of their own.
        columns = {
            "age": rng.normal(55, 12, len(y)).round(),
            "bmi": rng.lognormal(3.2, 0.15, len(y)),
        }
        columns = {t: data.get(t, c) for t, c in columns.items()} if n > 3 else {}
        kinds = suggest_preprocessing(as_samples(X[pilot]), {})
        proposed += kinds.get("values", [None])[0] == kind
        study = ts.Study(
            ts.Differential(fold_change=2, preprocessing=steps, covariates=list(columns))
        )
        try:
            said = study.plan(
                X[pilot], y[pilot], annotations={t: c[pilot] for t, c in columns.items()} or None
            ).warnings
            if len(set(y[later])) == 2:
                more = {t: c[later] for t, c in columns.items()} or None
                said = (
                    said
                    + study.finalize(
                        X[later], y[later], annotations=more, allow_short=True
                    ).warnings
                )
        except ts.TwoStageError as error:
            said = [str(error)]
        found.update({sign for sign, words in SIGNS.items() if any(words in w for w in said)})
    fired = ", ".join(f"{sign} {100 * k // PILOTS}" for sign, k in found.items())
    return {
        "data": f"`{name}`",
        "kind": kind,
        "proposed": 100 * proposed // PILOTS,
        "findings": fired or "none",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TwoStageWarning)
    shared, page = Path(os.environ["TWOSTAGE_SHARED"]), "evidence/checks.md"
    rows = [declared(shared, name, kind) for kind, names in KINDS.items() for name in names.split()]
    replace_table(page, "declared", rows)
    both = [*summarized(table(shared, new_samples)), *summarized(table(shared, mistakes))]
    replace_table(page, "mistakes", both)
