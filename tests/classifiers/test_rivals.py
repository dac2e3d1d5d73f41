import numpy as np
import pytest
from scipy.stats import norm

from twostage.classifiers.rivals import chance_to_lose


@pytest.mark.parametrize("rivals", [2, 5, 29])
def test_pooling_the_rivals_keeps_the_chance(rng, rivals):
    leads = rng.normal(np.linspace(-6, 10, 300), size=(rivals, 300))
    shared, weights = np.polynomial.hermite_e.hermegauss(15)
    wins = norm.cdf(np.sqrt(2) * leads[..., None] - shared).prod(axis=0) @ weights / weights.sum()
    np.testing.assert_allclose(chance_to_lose(leads), 1 - wins, atol=2e-5)


@pytest.mark.parametrize("rivals", [1, 2, 4])
def test_groups_that_are_alike_win_equally_often(rivals):
    assert chance_to_lose(np.zeros((rivals, 1))) == pytest.approx(rivals / (rivals + 1), abs=1e-4)
