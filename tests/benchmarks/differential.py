"""From raw counts to q-values, beside edgeR with limma and PyDESeq2; a plan; and growth."""

import os
import shutil
import statistics
import subprocess
from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks.ratios import TWOSTAGE
from tests.benchmarks.timing import median_pair, process, seconds

COUNTS = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}
WORK = "Counts to q-values, 50 + 50 × 20,000"
# The quicker of limma's two ways with counts: a trend on log-CPM, not voom. R times itself.
EDGER = """
suppressMessages(library(edgeR))
counts <- matrix(readBin("counts.bin", "integer", 2e6), ncol = 100)
design <- model.matrix(~ rep(0:1, each = 50))
analyse <- function() {
  kept <- calcNormFactors(DGEList(counts[rowMeans(counts) >= 10, ]))
  topTable(eBayes(lmFit(cpm(kept, log = TRUE), design), trend = TRUE), 2, Inf)
}
cat(median(replicate(3, system.time(analyse())[["elapsed"]])))
"""


def counts(n=100, p=20_000):
    rng = np.random.default_rng(0)
    means = rng.lognormal(5, 1.6, p) * rng.uniform(0.7, 1.4, (n, 1))
    means[n // 2 :, ::20] /= 1.3
    X = rng.poisson(means * rng.gamma(8, 1 / 8, (n, p))).astype(np.int32)
    return X, np.repeat(["a", "b"], n // 2)


def analyse(X, y):
    return ts.differential(X, y, preprocessing=COUNTS)


def our_seconds(X, y):
    return statistics.median(seconds(lambda: analyse(X, y)) for _ in range(7))


def edger(folder):
    X, y = counts()
    X.tofile(folder / "counts.bin")
    (folder / "edger.R").write_text(EDGER)
    theirs = partial(subprocess.check_output, ["Rscript", "edger.R"], cwd=folder)
    turns = [(our_seconds(X, y), float(theirs())) for _ in range(7)]
    times = sorted(turns, key=lambda turn: turn[0] / turn[1])[3]
    yield WORK, "edgeR's TMM, then limma with a trend", *times, "≥ 20× faster"


def pydeseq2(folder):
    import pandas as pd
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    X, y = counts()

    def theirs():
        kept, sheet = pd.DataFrame(X[:, X.mean(axis=0) >= 10]), pd.DataFrame({"group": y})
        data = DeseqDataSet(counts=kept, metadata=sheet, design="~group", n_cpus=1, quiet=True)
        data.deseq2()
        DeseqStats(data, contrast=["group", "b", "a"], n_cpus=1, quiet=True).summary()

    yield WORK, "PyDESeq2 on one core", our_seconds(X, y), seconds(theirs), "≥ 100× faster"


def plan(folder):
    X, y = counts()
    procedure = ts.Differential(fold_change=1.2, preprocessing=COUNTS)
    times = median_pair(lambda: ts.Study(procedure).plan(X, y), lambda: analyse(X, y))
    yield "A `differential` plan on the same counts", "counts to q-values", *times, "≤ 2× the time"


def growth(folder):
    X, y = counts(20, 1_000_000)
    tenth = X[:, :100_000].copy()
    times = median_pair(lambda: analyse(X, y), lambda: analyse(tenth, y), runs=3)
    yield "Counts to q-values, 10 + 10 × 1,000,000", "a tenth of them", *times, "≤ 13× the time"


def unequal_noise_and_gaps(folder):
    def data(p):
        rng = np.random.default_rng(0)
        X = rng.normal(8, rng.lognormal(-1, 0.3, p), (100 if p == 20_000 else 20, p))
        return X, np.where(rng.random(X.shape) < 0.26, np.nan, X), np.arange(len(X)) % 2

    def by_group(X, _, y):
        return ts.differential(X, y, variances="by-group")

    def with_gaps(_, X, y):
        return ts.differential(X, y, preprocessing={"missing": "keep"})

    usual, wide, tenth = map(data, (20_000, 1_000_000, 100_000))
    pooled = partial(ts.differential, usual[0], usual[2], variances="pooled")
    for work, test in (("By group", by_group), ("With 26% missing values", with_gaps)):
        times = median_pair(partial(test, *usual), pooled)
        yield f"{work}, 50 + 50 × 20,000", "the pooled test", *times, "≤ 5× the time"
        times = median_pair(partial(test, *wide), partial(test, *tenth), runs=3)
        yield f"{work}, 10 + 10 × 1,000,000", "a tenth of them", *times, "≤ 13× the time"


def wide_study(folder):
    rng, y = np.random.default_rng(0), np.tile(np.repeat(["a", "b"], 6), 2)
    X = (rng.normal(size=(24, 850_000)) * rng.lognormal(-1, 0.3, 850_000)).astype("float32")
    X[y == "b", ::20] += 1
    study = ts.Study(ts.Differential(fold_change=2))
    study.plan(X[:12], y[:12])
    study.save(folder / "planned")
    np.save(folder / "more.npy", X[12:])
    (folder / "sheet.csv").write_text("\n".join(["group", *y[12:]]))

    def finalize():
        shutil.rmtree(folder / "done", ignore_errors=True)
        shutil.copytree(folder / "planned", folder / "done", copy_function=os.link)
        files = folder / "done", folder / "more.npy", "--labels", folder / "sheet.csv"
        process(TWOSTAGE, "finalize", *files)()

    times = median_pair(finalize, lambda: ts.differential(X, y), runs=3)
    yield "`twostage finalize`, 24 × 850,000", "the test itself", *times, "≤ 5× the time"
    times = median_pair(*(process(TWOSTAGE, "status", folder / n) for n in ("done", "planned")))
    yield "`twostage status` of that study", "when it was planned", *times, "≤ 2× the time"


RATIOS = (edger, pydeseq2, plan, growth, unequal_noise_and_gaps, wide_study)
