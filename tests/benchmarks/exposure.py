"""A slope beside a comparison of two groups, on the same counts."""

from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks.differential import COUNTS, analyse, counts
from tests.benchmarks.timing import median_pair

TARGET = "≤ 1.5× the time"


def slopes(folder):
    (X, y), age = counts(), np.random.default_rng(0).normal(50, 10, 100)
    test = partial(ts.differential, X, exposure=age, preprocessing=COUNTS)
    times = median_pair(test, partial(analyse, X, y))
    yield "Counts to q-values of slopes, 100 × 20,000", "two groups", *times, TARGET

    def plan(labels, **keys):
        return ts.Study(ts.Differential(preprocessing=COUNTS, **keys)).plan(X, labels)

    times = median_pair(
        partial(plan, age, exposure="age", per=20, fold_change=1.2),
        partial(plan, y, fold_change=1.2),
    )
    yield "A plan for a slope on the same counts", "for two groups", *times, TARGET


RATIOS = (slopes,)
