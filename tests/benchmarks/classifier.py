"""The weighted rule beside scikit-learn's pipeline, and a plan as the groups grow."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import twostage as ts
from tests.benchmarks.timing import median_pair
from tests.evidence.populations import load


def weighted_leave_one_out(folder):
    from sklearn.feature_selection import SelectKBest
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneOut, cross_val_predict
    from sklearn.pipeline import make_pipeline

    data = load(Path(os.environ.get("TWOSTAGE_SHARED", folder)), "chiaretti_all")
    X, y = data["X"].astype(float), data["y"]
    pipeline = make_pipeline(SelectKBest(k=1000), LogisticRegression())
    times = median_pair(
        lambda: ts.error_rates(X, y, rule="weighted"),
        lambda: cross_val_predict(pipeline, X, y, cv=LeaveOneOut()),
        runs=5,
    )
    work = "Leave-one-out errors of the weighted rule, 128 × 12,625"
    yield work, "`SelectKBest` of 1,000 and `LogisticRegression`", *times, "≥ 5× faster"


def panel(folder):
    data = load(Path(os.environ.get("TWOSTAGE_SHARED", folder)), "chiaretti_all")
    assess = partial(
        ts.assess_classifier, data["X"].astype(float), data["y"], preprocessing={"values": "log2"}
    )
    times = median_pair(partial(assess, max_features=10), partial(assess, rule="weighted"), runs=5)
    work = "`assess_classifier` with a panel of 10, 128 × 12,625"
    yield work, "the weighted rule", *times, "≤ 2× the time"


def _plan(groups, apart):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(groups), 8)
    X = rng.normal(size=(len(y), 500)) + apart * rng.normal(size=(groups, 500))[y]
    procedure = ts.Classification(error_rates=0.1, rule="spike-adjusted", sizing="calibrated")
    ts.Study(procedure).plan(X, y)


def many_groups(folder):
    for words, apart in ("well apart", 0.5), ("that overlap", 0.2):
        times = median_pair(partial(_plan, 30, apart), partial(_plan, 15, apart), runs=3)
        work = f"A classifier's plan, 30 groups of 8 {words}"
        yield work, "15 groups", *times, "≤ 3× the time"


RATIOS = (weighted_leave_one_out, panel, many_groups)
