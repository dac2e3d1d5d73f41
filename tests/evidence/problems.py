"""Real two-group problems, from easy to hopeless, in two halves.

The constants of the learning curve were settled on the first half, and its form with both in view.
One more problem is held out.
"""

import numpy as np

from tests.evidence.populations import load

SETTLED_ON = (
    "B against T cells",
    "prostate",
    "breast cancer outcome",
    "sex of cell lines",
    "gastric cancer against benign",
    "breast cancers split at random",
)
ALSO_IN_VIEW = (
    "yeast mutant",
    "TCGA prostate",
    "gastric cancer against healthy",
    "BCR/ABL against NEG",
    "benign against healthy",
    "B cells split at random",
)
HELD_OUT = ("AML against other leukemias",)


def _log_cpm(counts):
    return np.log2(counts / counts.sum(1, keepdims=True) * 1e6 + 1)


def _log_filled(values):
    logs = np.log2(values + 1)
    return np.where(np.isnan(logs), np.nanmean(logs, 0), logs)


def _halves(X):
    X = np.random.default_rng(0).permutation(X)
    return X[: len(X) // 2], X[len(X) // 2 :]


def _classes(folder, name, labels, transform=np.asarray):
    data = load(folder, name)
    X = transform(data["X"].astype(float))
    return tuple(X[data["y"] == label] for label in labels)


def in_own_span(classes):
    """The rules ignore rotations, so the samples' own span will do."""
    X = np.vstack(classes)
    X = X - X.mean(0)
    values, vectors = np.linalg.eigh(X @ X.T)
    X = vectors[:, 1:] * np.sqrt(np.maximum(values[1:], 0))
    return np.split(X, np.cumsum([len(rows) for rows in classes])[:-1])


def problems(folder):
    """By name: the samples of the two groups."""
    leukemia = load(folder, "chiaretti_all")
    b_cells, subtype = (leukemia[key][leukemia["y"] == "B"] for key in ("X", "subtype"))
    good, poor = _classes(folder, "gravier_acgh", ("good", "poor"))
    cancer, benign, healthy = _classes(folder, "chan_gastric", ("GC", "BN", "HE"), _log_filled)
    myeloid, *others = _classes(folder, "armstrong_mll", ("AML", "ALL", "MLL"))
    found = (
        (b_cells, leukemia["X"][leukemia["y"] == "T"]),
        _classes(folder, "singh_prostate", ("Normal", "Tumor")),
        (good, poor),
        _classes(folder, "pickrell_lcl", ("female", "male"), _log_cpm),
        (cancer, benign),
        _halves(good),
        _classes(folder, "gierlinski_yeast", ("WT", "Snf2"), _log_cpm),
        _classes(folder, "tcga_prostate_pairs", ("normal", "tumour")),
        (cancer, healthy),
        (b_cells[subtype == "BCR/ABL"], b_cells[subtype == "NEG"]),
        (benign, healthy),
        _halves(b_cells),
        (myeloid, np.vstack(others)),
    )
    names = (*SETTLED_ON, *ALSO_IN_VIEW, *HELD_OUT)
    return dict(zip(names, found, strict=True))
