"""Dealing samples into batches."""

import numpy as np
import pytest

import twostage as ts
from twostage.data.randomization import deal


def test_a_batch_has_room_for_a_subject_of_each_group():
    groups, subjects = np.repeat([0, 1], 6), np.repeat(range(4), 3)
    covariates, rng = np.zeros((12, 0)), np.random.default_rng(0)
    with pytest.raises(ts.ProtocolError, match="must hold 6 samples or more"):
        deal(groups, subjects, covariates, 5, rng)
    batches = deal(groups, subjects, covariates, 6, rng)
    assert np.bincount(2 * batches + groups).tolist() == [3] * 4
