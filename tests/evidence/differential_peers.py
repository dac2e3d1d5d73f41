"""`differential` beside limma, and the size from a coefficient of variation, on real counts."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import twostage as ts
from tests.evidence import limma_cases
from tests.evidence.changed_features import COUNTS, Draw, Source, normalised
from tests.evidence.populations import load
from twostage.inference.differential.from_cv import AssumedStudy

VOOM = """
suppressMessages(library(edgeR))
counts <- t(as.matrix(read.csv("X.csv", header = FALSE)))
design <- model.matrix(~ group + block, read.csv("sheet.csv", colClasses = "factor"))
fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), design), design))
cat(topTable(fit, 2, Inf, sort.by = "none")$adj.P.Val)
"""

WEIGHTS = """
suppressMessages(library(edgeR))
design <- cbind(1, rep(0:1, each = 4))
for (file in commandArgs(TRUE)) {
  counts <- calcNormFactors(DGEList(t(as.matrix(read.csv(file, header = FALSE)))))
  for (weigh in c(voom, voomWithQualityWeights)) {
    fit <- eBayes(lmFit(weigh(counts, design), design))
    cat(p.adjust(fit$p.value[, 2], "BH"), "")
  }
}
"""


def limma(folder):
    titles = ("Difference", "p", "q", "Lower limit")
    for name in limma_cases.NAMES:
        X, arguments = limma_cases.case(name)
        ours = limma_cases.ours(ts.differential(X, **arguments, variances="pooled"))
        gaps = np.abs(ours - limma_cases.limma(X, **arguments)).max(axis=1)
        yield {"Case": name} | {
            title: f"{gap:.0e}" for title, gap in zip(titles, gaps, strict=True)
        }
    X, arguments = limma_cases.case("three groups")
    columns = {"group": arguments["y"], "batch": arguments["batch"], **arguments["covariates"]}
    for trend in (False, True):
        arguments |= {"trend": trend, "variances": "pooled"}
        found = ts.differential(X, **arguments, fold_change_threshold=1.2)
        ours = found.f_pvalues, found.f_qvalues, found.pvalues[0], found.qvalues[0]
        theirs = limma_cases.run_in_r(limma_cases.F_AND_THRESHOLD, X, columns, trend)
        gaps = np.abs(ours - theirs).max(axis=1).reshape(2, 2)
        for name, (p, q) in zip(("F-test", "threshold of 1.2"), gaps, strict=True):
            cells = (None, f"{p:.0e}", f"{q:.0e}", None)
            yield {"Case": name + ", trend" * trend} | dict(zip(titles, cells, strict=True))


def voom(folder):
    for name, term in (("himes_airway", "pair"), ("bottomly_mouse", "batch")):
        data = load(folder, name)
        found = ts.differential(data["X"], data["y"], preprocessing=COUNTS, **{term: data[term]})
        kept = ~np.isnan(found.qvalues)
        sheet = ["group,block", *map("{},{}".format, data["y"], data[term]), ""]
        with tempfile.TemporaryDirectory() as work:
            np.savetxt(Path(work, "X.csv"), data["X"][:, kept], fmt="%d", delimiter=",")
            Path(work, "sheet.csv").write_text("\n".join(sheet))
            Path(work, "run.R").write_text(VOOM)
            done = subprocess.run(["Rscript", "run.R"], cwd=work, capture_output=True, check=True)
        ours = found.qvalues[kept] <= 0.05
        theirs = np.array(done.stdout.split(), float) <= 0.05
        yield {
            "Data": name,
            "Adjusted for": term,
            "Features": int(kept.sum()),
            "Ours": int(ours.sum()),
            "voom's": int(theirs.sum()),
            "Share of voom's that we find": ours[theirs].mean(),
        }


def quality_weights(folder, runs=100):
    yeast, rng = load(folder, "gierlinski_yeast"), np.random.default_rng(0)
    source = Source(yeast["X"][(yeast["y"] == "WT") & (yeast["quality"] == "clean")], 1.5, COUNTS)
    draws, files = [Draw(source, rng) for _ in range(runs)], [f"{i}.csv" for i in range(runs)]
    with tempfile.TemporaryDirectory() as work:
        for draw, file in zip(draws, files, strict=True):
            np.savetxt(Path(work, file), draw.stage(4)[0], fmt="%d", delimiter=",")
        Path(work, "run.R").write_text(WEIGHTS)
        command = ["Rscript", "run.R", *files]
        done = subprocess.run(command, cwd=work, capture_output=True, check=True)
    qvalues = np.array(done.stdout.split(), float).reshape(runs, 2, -1).swapaxes(0, 1)
    for name, found in zip(("voom", "voomWithQualityWeights"), qvalues, strict=True):
        power, fdr = np.mean(list(map(Draw.score, draws, found)), axis=0)
        yield {"Function": f"`{name}`", "Runs": runs, "Power": power, "FDR": fdr}


def from_cv(folder, runs=300):
    yeast, pickrell = load(folder, "gierlinski_yeast"), load(folder, "pickrell_lcl")["X"]
    wild = yeast["X"][yeast["y"] == "WT"]
    cells = [("gierlinski_yeast", wild, 1.5), ("gierlinski_yeast", wild, 2)]
    cells += [("pickrell_lcl", pickrell, 2), ("pickrell_lcl", pickrell, 3)]
    for number, (name, counts, fold_change) in enumerate(cells):
        source = Source(counts, fold_change, COUNTS)
        values = normalised(source.values)
        means = values.mean(axis=0)
        squares = values.var(axis=0, ddof=1) / means**2
        plain = {"cv": np.median(squares) ** 0.5}
        with_depth = {"cv": np.median(squares - 1 / means) ** 0.5, "depth": np.median(means)}
        for given in (plain, with_depth):
            n, rng = AssumedStudy(**given).per_group(fold_change), np.random.default_rng(number)
            scores = []
            for _ in range(runs):
                draw = Draw(source, rng)
                found = ts.differential(*draw.stage(n)[:2], preprocessing=COUNTS)
                scores.append(draw.score(found.qvalues))
            power, fdr = np.mean(scores, axis=0)
            yield {
                "Data": name,
                "Fold change": f"{fold_change:g}",
                "Given": ", ".join(f"{key} {value:.3g}" for key, value in given.items()),
                "Per group": n,
                "Power": power,
                "False discovery rate": fdr,
            }
