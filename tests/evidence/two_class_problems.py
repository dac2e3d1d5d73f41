"""Fifteen real problems of two classes, of which three are set aside from all tuning."""

import numpy as np

from tests.evidence.populations import load
from tests.summaries import summarize_data
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.for_panel import for_panel
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.suggest import suggest_preprocessing

#: By name: the data set and its two labels.
PROBLEMS = {
    "B against T cells": ("chiaretti_all", "B", "T"),
    "BCR/ABL against NEG": ("chiaretti_all", "BCR/ABL", "NEG"),
    "ALL against MLL": ("armstrong_mll", "ALL", "MLL"),
    "EWS against RMS": ("khan_srbct", "EWS", "RMS"),
    "prostate": ("singh_prostate", "Normal", "Tumor"),
    "breast cancer outcome": ("gravier_acgh", "good", "poor"),
    "gastric cancer against healthy": ("chan_gastric", "GC", "HE"),
    "gastric cancer against benign": ("chan_gastric", "GC", "BN"),
    "sex of cell lines": ("pickrell_lcl", "female", "male"),
    "TCGA prostate": ("tcga_prostate_pairs", "normal", "tumour"),
    "sex from plasma": ("mtbls90", "Female", "Male"),
    "before and after chemotherapy": ("mtbls92", "BL", "OP"),
    "lung cancer in serum": ("st000369", "healthy", "cancer"),
    "before and after dental cleaning": ("st000496", "pre", "post"),
    "cancer in mass spectra": ("arcene", "normal", "cancer"),
}
#: The weighted rule was developed on these.
FIRST_TEN = tuple(PROBLEMS)[:10]
#: Every fifth, a rule fixed before any measurement. No other problem uses their data sets.
SET_ASIDE = tuple(PROBLEMS)[4::5]
TUNED_ON = tuple(name for name in PROBLEMS if name not in SET_ASIDE)
#: By data set: the column and the value of the samples that are used.
_SUBSETS = {"mtbls92": ("series", "discovery"), "st000369": ("fluid", "Serum")}


class Problem:
    """Two groups, preprocessed without their labels as `init --like` would choose."""

    def __init__(self, folder, name, max_features=None):
        source, *labels = PROBLEMS[name]
        data = load(folder, source)
        y = np.where(data["y"] == "B", data["subtype"], "") if "NEG" in labels else data["y"]
        if source in _SUBSETS:
            column, value = _SUBSETS[source]
            y = np.where(data[column] == value, y, "")
        rows = np.concatenate([np.flatnonzero(y == label) for label in labels])
        self.y = (y[rows] == labels[1]).astype(int)
        self.is_paired = "pair" in data
        if self.is_paired:
            rows = rows[np.lexsort((data["pair"][rows], self.y))]
        samples = as_samples(data["X"][rows].astype(float), self.y)
        keys = {key: value for key, (value, _) in suggest_preprocessing(samples, {}).items()}
        self.preprocessing = for_panel(keys, max_features).settled(can_keep_gaps=False)
        self.X = take_pilot(samples, self.preprocessing)[1].to_numpy()
        self.summary = summarize_data(self.X, self.y)

    def training_size(self, size):
        """`size` per group, or fewer where that would leave under five to test on."""
        return min(size, int(np.bincount(self.y).min()) - 5)

    def test_rows(self, size, splits):
        """All but `size` per group. A patient's samples stay on one side."""
        rng, groups = np.random.default_rng(size), [np.flatnonzero(self.y == g) for g in (0, 1)]
        for _ in range(splits):
            orders = [rng.permutation(len(rows)) for rows in groups]
            orders = orders[:1] * 2 if self.is_paired else orders
            yield np.concatenate([g[order[size:]] for g, order in zip(groups, orders, strict=True)])

    def error(self, rule, folds):
        predicted = RULES[rule].leave_out(self.summary, folds).argmin(1)
        return balanced_error(self.y[np.concatenate(folds)], predicted)


def balanced_error(y, predicted):
    return 100 * float(np.mean(np.bincount(y, predicted != y) / np.bincount(y)))
