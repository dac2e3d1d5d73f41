"""Reading R's files, beside R itself. Both sides are timed by processor time."""

import subprocess
import time
from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks.timing import seconds

_MAKE = """
suppressMessages({library(edgeR); library(DESeq2); library(Matrix)})
set.seed(1)
keep <- function(x, name, values, ...) {
  saveRDS(x, paste0(name, ".rds"), ...)
  writeBin(as.double(Matrix::colSums(values)), paste0(name, ".sums"))
}
dds <- makeExampleDESeqDataSet(n = 60000, m = 100)
genes <- data.frame(symbol = paste0("Gene", 1:60000))
dge <- DGEList(counts(dds), group = dds$condition, genes = genes)
keep(dge, "dge", dge$counts)
keep(dge[, 1:12], "small", dge$counts[, 1:12])
keep(dge[, 1:12], "xz", dge$counts[, 1:12], compress = "xz")
fitted <- DESeq(dds[1:20000, 45:56], quiet = TRUE)
keep(fitted, "fitted", counts(fitted))
cells <- rsparsematrix(20000, 10000, 0.03, rand.x = function(n) rpois(n, 1) + 1)
dimnames(cells) <- list(genes$symbol[1:20000], paste0("cell", 1:10000))
keep(SummarizedExperiment(list(counts = cells)), "cells", cells)
keep(as.data.frame(cpm(dge, log = TRUE)), "frame", cpm(dge, log = TRUE))
"""
_TIME = """
f <- commandArgs(TRUE)[1]
cat(median(replicate(7, sum(system.time(readRDS(f))[c("user.self", "sys.self")]))))
"""
_FILES = {
    "dge": "a `DGEList`, 60,000 × 100",
    "small": "a `DGEList`, 60,000 × 12",
    "xz": "the same, compressed with xz",
    "fitted": "a fitted `DESeqDataSet`, 20,000 × 12",
    "cells": "a sparse `SummarizedExperiment`, 20,000 × 10,000",
    "frame": "a data frame, 60,000 × 100",
}


def reading(folder):
    def run(script, *arguments):
        (folder / "run.R").write_text(script)
        return subprocess.check_output(["Rscript", "run.R", *arguments], cwd=folder)

    run(_MAKE)
    for name, what in _FILES.items():
        path = folder / f"{name}.rds"
        read = partial(ts.read_samples, path, need_labels=False, samples_in="columns")
        sums = read().to_numpy().sum(axis=1)
        np.testing.assert_allclose(sums, np.fromfile(path.with_suffix(".sums")), rtol=1e-10)
        ours = np.median([seconds(read, time.process_time) for _ in range(7)])
        yield f"`read_samples`, {what}", "`readRDS`", ours, float(run(_TIME, path)), "≤ 2× the time"


RATIOS = (reading,)
