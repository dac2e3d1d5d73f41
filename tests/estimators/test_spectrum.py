import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage.estimators.spectrum import _jackknife_variance, estimate_spectrum, leading_eigenpairs
from twostage.estimators.traces import trace_products

LABELS = np.repeat([0, 1], 12)


def test_jackknife_equals_recomputing(rng):
    y, weights = np.repeat([0, 1], [6, 9]), np.array([0.3, 0.7])
    X = rng.exponential(size=(15, 8))
    grams = [summarize_data(np.delete(X, i, 0), np.delete(y, i)).gram for i in range(15)]
    left_out = np.array([weights @ trace_products(gram) @ weights for gram in grams])
    expected = 5 * left_out[:6].var() + 8 * left_out[6:].var()
    assert _jackknife_variance(summarize_data(X, y).gram, weights) == pytest.approx(expected)


def test_a_spike_is_recovered_from_under_the_noise(rng):
    deviations = np.r_[np.sqrt(40), np.ones(999)]
    draws = (rng.normal(size=(24, 1000)) * deviations for _ in range(300))
    tops = [estimate_spectrum(summarize_data(X, LABELS).gram).top for X in draws]
    # The largest sample eigenvalue itself averages about 85 here.
    assert np.mean(tops) == pytest.approx(40, abs=3.5 * np.std(tops) / np.sqrt(300))


@pytest.mark.parametrize("second_spread", [1, 2])
def test_spherical_data_are_rarely_called_spiked(rng, second_spread):
    spread = np.where(LABELS, second_spread, 1)[:, None]
    draws = (rng.normal(size=(24, 1000)) * spread for _ in range(200))
    assert (
        np.mean([estimate_spectrum(summarize_data(X, LABELS).gram).is_spiked for X in draws]) < 0.1
    )


def test_leading_eigenvalues_of_a_large_matrix(rng):
    X = rng.normal(size=(700, 50)) * np.linspace(1, 5, 50)
    expected = np.linalg.svd(X, compute_uv=False)[:3] ** 2
    np.testing.assert_allclose(leading_eigenpairs(X @ X.T, 3)[0], expected, rtol=1e-6)
