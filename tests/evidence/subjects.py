"""Rewrite docs/evidence/subjects.md: python -m tests.evidence.subjects [TABLE]"""

import subprocess
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np

import twostage as ts
from tests.evidence.noise_and_gaps import CHANGED, COUNTS, Lab, P, score
from tests.evidence.populations import load
from tests.pages import rewrite_tables
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.workflow.stages import advance

RUNS = 300
BLOCKS = """
suppressMessages(library(limma))
X <- t(as.matrix(read.csv("X.csv", header = FALSE)))
design <- model.matrix(~ group + subject, read.csv("sheet.csv", colClasses = "factor"))
fit <- suppressWarnings(eBayes(lmFit(X, design)))
cat(format(fit$p.value[, grep("group", colnames(design))], digits = 15))
"""


def limma_blocks(folder):
    for name in ("vac18", "hmp_16s"):
        data = load(folder, name)
        X, y = data["X"], np.unique(data["y"], return_inverse=True)[1]
        if name == "hmp_16s":
            X = np.log2(X[:, (X > 0).mean(axis=0) >= 0.1] + 1)
        sheet = ["group,subject", *map("{},{}".format, y, data["subject"]), ""]
        with tempfile.TemporaryDirectory() as work:
            np.savetxt(Path(work, "X.csv"), X, delimiter=",")
            Path(work, "sheet.csv").write_text("\n".join(sheet))
            Path(work, "run.R").write_text(BLOCKS)
            done = subprocess.run(["Rscript", "run.R"], cwd=work, capture_output=True, check=True)
        pooled, auto = (
            ts.differential(X, y, subject=data["subject"], trend=False, variances=variances)
            for variances in ("pooled", "auto")
        )
        theirs = np.array(done.stdout.split(), float).reshape(pooled.pvalues.shape)
        yield {
            "Data": name,
            "Largest difference in p": f"{np.abs(pooled.pvalues - theirs).max():.0e}",
            "Significant, pooled": len(pooled.selected),
            "Significant, auto": f"{len(auto.selected)} ({auto.variances})",
        }


def flu_splits(folder):
    """Every way to halve the subjects of one class."""
    data = load(folder, "huang_flu")
    for label in ("sx", "asx"):
        X, subjects = data["X"][data["y"] == label], data["subject"][data["y"] == label]
        names = sorted(set(subjects))
        for half in combinations(names, 4):
            if len(names) % 2 or names[0] in half:
                yield X, np.isin(subjects, half).astype(int), subjects


def made_subjects(folder, each):
    """Samples of one subject correlate at 0.5. `each` gives the groups' samples per subject."""
    for run in range(RUNS):
        rng = np.random.default_rng(run)
        lab, counts = Lab(folder, "chiaretti", rng), each(rng)
        subjects = np.repeat(np.arange(sum(map(len, counts))), np.concatenate(counts))
        residuals = rng.permutation(lab.pool) - lab.means
        own, first = residuals[subjects[-1] + 1 :], residuals[: subjects[-1] + 1]
        signs = rng.choice([-1, 1], (len(subjects), 1))
        X = lab.means + (first[subjects] + signs * own[: len(subjects)]) / np.sqrt(2)
        yield X, (subjects >= len(counts[0])).astype(int), subjects


def nothing_differs(folder):
    cases = {
        "huang_flu, all splits": flu_splits(folder),
        "6+6 subjects, 1 to 5 each": made_subjects(folder, lambda g: g.integers(1, 6, (2, 6))),
        "4 of 1 against 12 of 5": made_subjects(folder, lambda _: ([1] * 4, [5] * 12)),
    }
    for case, studies in cases.items():
        found = np.array([
            (
                bool(ts.differential(X, y).selected),
                bool(ts.differential(X, y, subject=subjects).selected),
                ts.mean_test(X, y, subject=subjects).reject,
                np.mean(list(ts.assess_classifier(X, y, subject=subjects).error_rates.values())),
            )
            for X, y, subjects in studies
        ])  # fmt: skip
        titles = (
            "Any significant, undeclared",
            "Any significant",
            "Mean test's type I error rate",
            "Classifier's error",
        )
        yield {"Case": case, "Runs": len(found), **dict(zip(titles, found.mean(0), strict=True))}


def _is_warned(X, y, column):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ts.differential(as_samples(X, y, annotations=column))
    return any("not independent" in str(warning.message) for warning in said)


def undeclared(folder):
    for title in ("subject", "code"):
        warned = [_is_warned(X, y, {title: s}) for X, y, s in flu_splits(folder)]
        yield {
            "Case": f"huang_flu, column {title!r}",
            "Runs": len(warned),
            "Warned": np.mean(warned),
        }
    for title, levels in (("sex", 2), ("site", 6), ("donor", 8)):
        for data in ("chiaretti", "tcga"):
            warned = []
            for run in range(RUNS):
                rng = np.random.default_rng(run)
                pool = Lab(folder, data, rng).pool
                X = rng.permutation(pool if pool.ndim == 2 else pool[1])[:24]
                column = [f"x{level}" for level in rng.integers(levels, size=24)]
                warned.append(_is_warned(X, [0, 1] * 12, {title: column}))
            case = f"{data}, {title!r} of {levels} levels with no effect"
            yield {"Case": case, "Runs": RUNS, "Warned": np.mean(warned)}


def _cells(lab, n, is_repeated, start):
    """Of a 2 × 2 study, in which the first features change in the last cell alone."""
    rng, y = lab.rng, np.repeat(["a0", "b0", "a1", "b1"], n)
    X = lab.pool[[lab.rows.pop() for _ in y]]
    subjects = np.tile(np.arange(2 * n), 2)
    if is_repeated:
        X = X + lab.effects(subjects, 1)
    falls = np.zeros(X.shape)
    falls[:, :CHANGED] = lab.fall * (y[:, None] == np.where(lab.lower, "b1", "a1"))
    X = rng.binomial(X.astype(int), 2**-falls) if lab.are_counts else X - falls
    return as_samples(X, y, annotations={"subject": start + subjects})


def _study(lab, pilot, is_repeated, fold):
    lab.fall = np.log2(fold)
    procedure = ts.Differential(
        fold_change=fold,
        subject="subject" if is_repeated else None,
        contrasts={"it": "(b1 - b0) - (a1 - a0)"},
        preprocessing=COUNTS if lab.are_counts else None,
    )
    groups, steps = ("a0", "b0", "a1", "b1"), procedure.preprocessing
    intake, samples, _ = take_pilot(_cells(lab, pilot, is_repeated, 0), steps)
    stages = advance(procedure, groups, (), samples, intake=intake, advise=False)
    asked = stages[0].plan.additional["a0"]
    more, later = min(asked, len(lab.rows) // 4), None
    if more:
        later = intake.prepare(_cells(lab, more, is_repeated, P), steps, None)[0]
    result = advance(procedure, groups, stages, later, intake=intake, advise=False)[-1].result
    return pilot + asked, more < asked, *score(result)


def planned_power(folder):
    for design, data, fold in (
        ("2 × 2", "chiaretti", 2.5), ("2 × 2", "pickrell", 4), ("2 × 2", "yeast", 2.5),
        ("before and after", "chiaretti", 2.5),
    ):  # fmt: skip
        for pilot in (3, 4):
            labs = (Lab(folder, data, np.random.default_rng((pilot, r))) for r in range(RUNS))
            found = np.array([_study(lab, pilot, design != "2 × 2", fold) for lab in labs])
            yield {
                "Design": design,
                "Data": f"{data}, {fold}-fold",
                "Pilot": pilot,
                "Median sample size": int(np.median(found[:, 0])),
                **dict(zip(("Truncated", "FDR", "Power"), found[:, 1:].mean(axis=0), strict=True)),
            }


if __name__ == "__main__":
    rewrite_tables("evidence/subjects.md", limma_blocks, nothing_differs, undeclared, planned_power)
