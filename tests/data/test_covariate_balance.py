"""The balance of a covariate over the batches, against a trial of every swap."""

from itertools import combinations

import numpy as np
import pytest

from twostage.data.randomization import deal


@pytest.mark.parametrize("seed", range(5))
def test_no_swap_within_a_group_brings_the_batches_mean_ages_closer(seed):
    rng, groups = np.random.default_rng(seed), np.repeat([0, 1], 9)
    ages = rng.normal(size=18)
    batches = deal(groups, np.arange(18), ages[:, None], 6, rng)

    def imbalance(batches):
        return np.var([ages[batches == batch].mean() for batch in range(3)])

    for i, j in combinations(range(18), 2):
        swapped = batches.copy()
        swapped[[i, j]] = batches[[j, i]]
        assert groups[i] != groups[j] or imbalance(swapped) >= imbalance(batches) - 1e-12
