"""The folds that replace leave-one-out cross-validation in a large study."""

import numpy as np

from tests.summaries import summarize_data
from twostage.classifiers.folds import single_samples


def test_each_of_twenty_folds_takes_a_twentieth_of_every_group(rng):
    y = rng.permutation(np.repeat([0, 1, 2], [20, 60, 140]))
    summary, counts = summarize_data(rng.normal(size=(220, 10)), y), []

    def row_numbers(summary, folds):
        counts.extend(np.bincount(summary.design.membership[fold]).tolist() for fold in folds)
        return np.concatenate(folds)

    assert single_samples(summary, row_numbers).tolist() == list(range(220))
    assert counts == [[1, 3, 7]] * 20
