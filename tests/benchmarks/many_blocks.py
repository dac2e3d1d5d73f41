"""A whole `differential` study with hundreds of incomplete subjects or small batches."""

import time
from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks.timing import median_pair

COMPLETE = "subject", lambda row: row // 2
DESIGNS = {
    "incomplete subjects": ("subject", lambda row: (row + row // 10) // 2),
    "batches of 4": ("batch", lambda row: row // 4),
}


def study(key, block_of, n):
    """The work of planning and finalizing, with n samples in each stage."""
    rng, rows = np.random.default_rng(0), np.arange(n)
    stages = [(rng.normal(size=(n, 200)), block_of(rows) + stage * n) for stage in (0, 1)]

    def work():
        study = ts.Study(ts.Differential(min_difference=1, **{key: "block"}))
        for step, (X, blocks) in zip((study.plan, study.finalize), stages, strict=True):
            step(X, rows % 2, annotations={"block": blocks})

    return work


def many_blocks(folder):
    for name, design in DESIGNS.items():
        beside = partial(median_pair, study(*design, 1000), clock=time.process_time)
        work = f"1,000 samples a stage, {name}"
        yield work, "100 samples a stage", *beside(study(*design, 100)), "≤ 30× the time"
        yield work, "complete subjects", *beside(study(*COMPLETE, 1000)), "≤ 5× the time"


RATIOS = (many_blocks,)
