"""normalize = "median"."""

import numpy as np
import pytest

import twostage as ts
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.samples import SIZE_FACTOR

MEDIAN = ts.Preprocessing(values="log2", normalize="median")


def logs(rng, n=8):
    return rng.normal(12, 2, 300) + rng.normal(0, 0.3, (n, 300)) + rng.normal(0, 1, (n, 1))


def test_each_sample_loses_its_median_difference_from_the_pilots_means(rng):
    X = logs(rng, 12)
    shifts = np.median(X - X[:8].mean(axis=0), axis=1, keepdims=True)
    intake, pilot, _ = take_pilot(as_samples(X[:8]), MEDIAN)
    later = intake.prepare(as_samples(X[8:]), MEDIAN, None)[0]
    assert np.allclose(np.vstack([pilot.to_numpy(), later.to_numpy()]), X - shifts)
    assert np.allclose(later.annotations[SIZE_FACTOR], 2 ** shifts[8:, 0])


def test_it_is_median_ratio_on_the_raw_scale_with_missing_values_and_another_base(rng):
    X = logs(rng)
    X[X < 10] = np.nan
    raw = ts.Preprocessing(values="intensities", missing="keep")
    tens = ts.Preprocessing(values="log10", normalize="median", missing="keep")
    expected = take_pilot(as_samples(2**X), raw)[1]
    found = take_pilot(as_samples(X * np.log10(2)), tens)[1]
    assert np.allclose(found.to_numpy(), expected.to_numpy(), equal_nan=True)
    assert np.allclose(found.annotations[SIZE_FACTOR], expected.annotations[SIZE_FACTOR])


def test_genes_without_reads_neither_set_the_median_nor_take_on_the_shift(rng):
    means = np.r_[np.zeros(600), rng.lognormal(6, 1, 400)]
    counts = rng.poisson(np.repeat([1, 2], 5)[:, None] * means * rng.gamma(20, 0.05, (10, 1000)))
    found = ts.differential(np.log2(counts + 1), np.repeat([0, 1], 5), preprocessing=MEDIAN)
    assert len(found.selected) <= 1


def test_each_method_points_to_the_other(rng):
    with pytest.raises(ts.ProtocolError, match="--normalize median"):
        ts.Preprocessing(values="log2", normalize="median-ratio")
    with pytest.raises(ts.ProtocolError, match='"median-ratio" does the same'):
        ts.Preprocessing(values="intensities", normalize="median")
    with pytest.raises(ts.DataError, match="needs logarithms"):
        take_pilot(as_samples(2 ** logs(rng)), ts.Preprocessing(normalize="median"))
