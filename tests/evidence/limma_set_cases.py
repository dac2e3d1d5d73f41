"""Gene sets on the inputs of `limma_cases`, and the R for `fry` (it needs statmod) and `camera`."""

import numpy as np

from tests.evidence.limma_cases import case, run_in_r

NAMES = ("plain", "pairs", "covariates", "all terms", "three groups")
SETS = {
    "changed": range(12),
    "half": range(10, 30),
    "large": range(15, 120),
    "odd": range(1, 60, 2),
}
SCRIPT = """
suppressMessages(library(limma))
X <- t(unname(as.matrix(read.csv("X.csv", header = FALSE))))
design <- model.matrix(~ ., read.csv("sheet.csv", stringsAsFactors = TRUE))
index <- list(
INDEX)
for (k in grep("^group", colnames(design))) write.table(cbind(
  fry(X, index, design, k, trend.var = {trend}, sort = FALSE)$PValue,
  camera(X, index, design, k, trend.var = {trend}, sort = FALSE)$PValue
), col.names = FALSE, row.names = FALSE)
"""


def set_case(name):
    X, arguments = case(name)
    return X, arguments | {"trend": True, "variances": "pooled", "gene_sets": SETS}


def by_limma(X, y, gene_sets, trend, variances, covariates=None, **blocks):
    """A row for `fry` and one for `camera`, with the contrasts end to end. Members are columns."""
    index = ",\n".join(f"c({','.join(str(j + 1) for j in own)})" for own in gene_sets.values())
    columns = {**blocks, **(covariates or {}), "group": y}
    return run_in_r(SCRIPT.replace("INDEX", index), X, columns, trend)


def by_twostage(found, sets):
    """In the same shape."""
    rows = {(row[1], row[0]): (row[4], row[6]) for row in found.gene_sets.rows}
    return np.array([rows[contrast, name] for contrast in found.comparisons for name in sets]).T
