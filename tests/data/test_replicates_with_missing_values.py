"""A subject's value is the mean of those of its replicates that were measured."""

import numpy as np
import pytest

import twostage as ts


def test_a_missing_replicate_does_not_count_in_its_subjects_mean(rng):
    replicates = rng.normal(20, 1, (8, 3, 100))
    replicates[:, 1:][rng.random((8, 2, 100)) < 0.3] = np.nan
    replicates[0, :, 0] = np.nan
    means = np.ma.masked_invalid(replicates).mean(axis=1).filled(np.nan)
    y, keys = np.repeat([0, 1], 4), {"preprocessing": {"missing": "keep"}, "trend": False}
    found = ts.differential(
        replicates.reshape(24, 100), y.repeat(3), subject=np.arange(24) // 3, **keys
    )
    assert found.differences == pytest.approx(means[4:].mean(0) - np.nanmean(means[:4], axis=0))
    assert found.pvalues == pytest.approx(ts.differential(means, y, **keys).pvalues)
