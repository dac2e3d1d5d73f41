"""Inputs on which we compare with limma, and the R that gives its side."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """
suppressMessages(library(limma))
X <- t(as.matrix(read.csv("X.csv", header = FALSE)))
sheet <- read.csv("sheet.csv", stringsAsFactors = TRUE)
design <- model.matrix(~ ., sheet)
fit <- suppressWarnings(eBayes(lmFit(X, design), trend = {trend}))
for (k in 2:nlevels(sheet$group)) {{
  top <- topTable(fit, k, Inf, sort.by = "none", confint = TRUE)
  write.table(top[c("logFC", "P.Value", "adj.P.Val", "CI.L")], col.names = FALSE, row.names = FALSE)
}}
"""
F_AND_THRESHOLD = """
suppressMessages(library(limma))
X <- t(as.matrix(read.csv("X.csv", header = FALSE)))
fit <- lmFit(X, model.matrix(~ ., read.csv("sheet.csv", stringsAsFactors = TRUE)))
any <- topTable(eBayes(fit, trend = {trend}), 2:3, Inf, sort.by = "none")
beyond <- topTreat(treat(fit, lfc = log2(1.2), trend = {trend}), 2, n = Inf, sort.by = "none")
columns <- c("P.Value", "adj.P.Val")
write.table(cbind(any[columns], beyond[columns]), col.names = FALSE, row.names = FALSE)
"""


def case(name):
    """X, and the keyword arguments of `differential`. RandomState's stream never changes."""
    random = np.random.RandomState(2004)
    n, p = 12, {"few features": 3}.get(name, 200)
    y = np.tile(list("abc") if name == "three groups" else list("ab"), 6)[:n]
    age = np.round(random.uniform(30, 70, n))
    levels = random.uniform(4, 12, p)
    spread = np.sqrt(5 / random.chisquare(5, p)) * 4 / levels
    X = random.normal(size=(n, p))
    if name == "equal variances":
        X, spread = X / X.std(axis=0), 1
    X = levels + X * spread
    X[y != "a", : p // 10] += 1.5
    if name == "constant features":
        X[:, -30:] = 0
    runs = [f"run{r}" for r in (1, 1, 1, 2, 1, 2, 2, 2, 3, 3, 2, 3)]
    pairs = [f"p{row // 2}" for row in range(n)]
    terms = {
        "pairs": {"pair": pairs},
        "batches": {"batch": runs},
        "covariates": {"covariates": {"age": age, "sex": list("ffmfmmfmmffm")}},
        "all terms": {"pair": pairs, "batch": runs, "covariates": {"age": age}},
        "three groups": {"batch": runs, "covariates": {"age": age}},
        "trend": {"batch": runs},
    }
    return X, {"y": y, "trend": name == "trend", **terms.get(name, {})}


NAMES = (
    *("plain", "pairs", "batches", "covariates", "all terms", "three groups"),
    *("constant features", "equal variances", "few features", "trend"),
)


def limma(X, y, trend, covariates=None, **blocks):
    """Differences, p-values, q-values and lower limits, each with the comparisons end to end."""
    return run_in_r(SCRIPT, X, {"group": y, **blocks, **(covariates or {})}, trend)


def run_in_r(script, X, columns, trend):
    """The columns of numbers that the script prints, from X.csv and sheet.csv."""
    lines = [",".join(map(str, row)) for row in (columns, *zip(*columns.values(), strict=True))]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "X.csv"), X, delimiter=",")
        Path(folder, "sheet.csv").write_text("\n".join(lines) + "\n")
        Path(folder, "run.R").write_text(script.format(trend=str(trend).upper()))
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, check=True)
    return np.loadtxt(done.stdout.decode().splitlines()).T


def ours(found):
    arrays = (found.differences, found.pvalues, found.qvalues, found.interval()[0])
    return np.array([values.ravel() for values in arrays])
