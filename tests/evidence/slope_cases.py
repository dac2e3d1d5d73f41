"""Inputs on which we compare slopes with limma, and the R that gives its side."""

import numpy as np

from tests.evidence.limma_cases import run_in_r

SCRIPT = """
suppressMessages(library(limma))
X <- t(as.matrix(read.csv("X.csv", header = FALSE)))
sheet <- read.csv("sheet.csv", stringsAsFactors = TRUE)
capture.output(fit <- lmFit(X, model.matrix(~ ., sheet))) -> unused
fit <- suppressWarnings(eBayes(fit, trend = {trend}))
top <- topTable(fit, "x", Inf, sort.by = "none", confint = TRUE)
write.table(top[c("logFC", "P.Value", "adj.P.Val", "CI.L")], col.names = FALSE, row.names = FALSE)
"""
NAMES = ("plain", "trend", "per 10", "log2", "rank", "all terms", "many batches", "missing values")


def case(name):
    """X, and the keyword arguments of `differential`. RandomState's stream never changes."""
    random = np.random.RandomState(1933)
    n, p = 54 if name == "many batches" else 16, 200
    age, levels = np.round(random.uniform(30, 70, n)), random.uniform(4, 12, p)
    X = levels + random.normal(size=(n, p)) * np.sqrt(5 / random.chisquare(5, p)) * 4 / levels
    X[:, : p // 10] += 0.06 * (age[:, None] - 50)
    if name == "missing values":
        X[random.uniform(size=X.shape) < 0.2] = np.nan
    runs = [f"run{row % (18 if name == 'many batches' else 3)}" for row in range(n)]
    covariates = {"bmi": np.round(random.normal(25, 3, n), 1), "sex": list("fm" * (n // 2))}
    keys = {
        "per 10": {"per": 10},
        "log2": {"exposure_transform": "log2"},
        "rank": {"exposure_transform": "rank"},
        "all terms": {"batch": runs, "covariates": covariates},
        "many batches": {"batch": runs, "covariates": covariates},
        "missing values": {"batch": runs, "preprocessing": {"missing": "keep"}},
    }
    return X, {"exposure": age, "trend": name == "trend", **keys.get(name, {})}


def limma(X, exposure, trend, per=1, exposure_transform=None, batch=None, covariates=None, **_):
    """Slopes, p-values, q-values and lower limits."""
    from scipy.stats import rankdata

    scales = {"log2": np.log2, "rank": lambda x: rankdata(x) / (len(x) / 2)}
    columns = {"x": scales.get(exposure_transform, np.asarray)(exposure) / per}
    columns |= (covariates or {}) | ({"batch": batch} if batch else {})
    return run_in_r(SCRIPT, X, columns, trend)
