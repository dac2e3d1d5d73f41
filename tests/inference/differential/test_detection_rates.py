"""Each feature's chance of being measured, against known detection rates."""

import numpy as np
import pytest

from twostage.inference.differential.detection import Detections


@pytest.mark.parametrize("concentration", [4, 200])
def test_a_features_chance_is_its_posterior_mean_under_a_beta_distribution(rng, concentration):
    """The true rates lie about those of their mean expression, the closer the more concentrated."""
    n, expected = 40, rng.uniform(0.6, 0.8, 5000)
    rates = rng.beta(concentration * expected, concentration * (1 - expected))
    seen = rng.random((n, 5000)) < rates
    groups = np.arange(n) % 2
    measured = np.array([seen[groups == group].sum(axis=0) for group in (0, 1)], float)
    chances = Detections(("a", "b"), measured, groups, 1 - seen.mean(axis=1)).chances(expected)

    posterior = (concentration * expected + seen.sum(axis=0)) / (concentration + n)
    assert np.abs(chances - posterior).mean() < 0.01
    ours, best = (np.mean((estimate - rates) ** 2) for estimate in (chances, posterior))
    assert ours == pytest.approx(best, rel=0.03)
