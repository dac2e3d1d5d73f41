"""The rules on held-out samples of real labels, beside scikit-learn's."""

import warnings

import numpy as np

from tests.guarantees.populations import load
from twostage import fit_classifier

OUR_RULES = ("spike-adjusted", "distance", "geometric")


def tasks(folder):
    leukemia = load(folder, "chiaretti_all")
    b_cells = (leukemia["y"] == "B") & np.isin(leukemia["subtype"], ["BCR/ABL", "NEG"])
    yield "BCR/ABL against NEG (B samples)", leukemia["X"][b_cells], leukemia["subtype"][b_cells]
    for name in ("singh_prostate", "armstrong_mll", "khan_srbct", "gravier_acgh"):
        data = load(folder, name)
        yield name, data["X"], data["y"]


def held_out_errors(X, y, splits):
    """The mean error over stratified splits that train on two thirds."""
    from sklearn.model_selection import StratifiedShuffleSplit
    from sklearn.neighbors import NearestCentroid
    from sklearn.svm import SVC

    # Every rule here ignores rotations, so the samples' own span will do.
    left, singular, _ = np.linalg.svd(X - X.mean(0), full_matrices=False)
    X = left * singular
    errors = {}
    for train, test in StratifiedShuffleSplit(splits, test_size=1 / 3, random_state=0).split(X, y):
        models = {rule: fit_classifier(X[train], y[train], rule=rule) for rule in OUR_RULES}
        with warnings.catch_warnings(action="ignore"):
            models["NearestCentroid"] = NearestCentroid().fit(X[train], y[train])
        models["linear SVM"] = SVC(kernel="linear").fit(X[train], y[train])
        for name, model in models.items():
            errors.setdefault(name, []).append(np.mean(model.predict(X[test]) != y[test]))
    return {name: float(np.mean(values)) for name, values in errors.items()}
