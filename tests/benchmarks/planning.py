"""The F-test, a threshold and a limited group, beside the plain test and plan. Processor times."""

import time
from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks.differential import COUNTS, counts
from tests.benchmarks.exposure import TARGET
from tests.benchmarks.timing import median_pair

_pair = partial(median_pair, clock=time.process_time)


def further_tests(folder):
    X, y = counts()
    test = partial(ts.differential, X, preprocessing=COUNTS)
    times = _pair(partial(test, np.arange(100) % 3), partial(test, y))
    yield "Three groups with the F-test, 100 × 20,000 counts", "two groups", *times, TARGET
    times = _pair(partial(test, y, fold_change_threshold=1.1), partial(test, y))
    yield "A test against a threshold on the same counts", "no threshold", *times, TARGET


def further_plans(folder):
    X, y = counts(12)

    def plan(**keys):
        return ts.Study(ts.Differential(fold_change=1.5, preprocessing=COUNTS, **keys)).plan(X, y)

    for work, keys in (
        ("A plan with a threshold, 6 + 6 × 20,000 counts", {"fold_change_threshold": 1.1}),
        ("A plan with 22 of one group `available`", {"available": {"a": 22}}),
        ("A plan with 12 `available`, which is too few", {"available": {"a": 12}}),
    ):
        yield work, "the plain plan", *_pair(partial(plan, **keys), plan), TARGET


RATIOS = (further_tests, further_plans)
