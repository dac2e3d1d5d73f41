"""Tests of 5,000 gene sets, beside the test of the features and beside limma's fry and camera."""

import statistics
import subprocess
import time
from functools import partial

import numpy as np
import pandas as pd

import twostage as ts
from tests.benchmarks.timing import median_pair, seconds

WORK = "Features and 5,000 gene sets, 25 + 25 × 18,000"
# R times itself, once the sets have been read and matched. fry needs the package statmod.
LIMMA = """
suppressMessages(library(limma))
X <- matrix(readBin("values.bin", "double", 9e5), ncol = 50)
sets <- lapply(strsplit(readLines("sets.gmt"), "\\t"), function(cells) cells[-(1:2)])
index <- ids2indices(sets, paste0("g", 0:17999))
design <- model.matrix(~ rep(0:1, each = 25))
cat(sum(system.time({
  fry(X, index, design, trend.var = TRUE)
  camera(X, index, design, trend.var = TRUE)
})[1:2]))
"""


def gene_sets(folder):
    rng, genes = np.random.default_rng(0), np.array([f"g{j}" for j in range(18_000)])
    X = rng.normal(rng.uniform(4, 12, 18_000), rng.lognormal(-1, 0.3, 18_000), (50, 18_000))
    # Reactome's sets of 10 to 500 genes are about so large.
    sizes = np.clip(rng.lognormal(3.6, 0.9, 5000), 10, 500).astype(int)
    lines = ([f"set{s}", "na", *rng.choice(genes, m, replace=False)] for s, m in enumerate(sizes))
    (folder / "sets.gmt").write_text("\n".join(map("\t".join, lines)) + "\n")
    X.tofile(folder / "values.bin")
    (folder / "limma.R").write_text(LIMMA)
    features = partial(ts.differential, pd.DataFrame(X, columns=genes), np.repeat(["a", "b"], 25))
    with_sets = partial(features, gene_sets=folder / "sets.gmt")
    times = median_pair(with_sets, features, runs=15, clock=time.process_time)
    yield WORK, "the features alone", *times, "≤ 3× the time"
    theirs = float(subprocess.check_output(["Rscript", "limma.R"], cwd=folder))
    ours = statistics.median(seconds(with_sets, time.process_time) for _ in range(7))
    yield WORK, "limma's fry and camera", ours, theirs, "≥ 10× faster"


RATIOS = (gene_sets,)
