"""The variation left after a design, against the plain estimators and against known truths."""

import attrs
import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage import DataError
from twostage.estimators.residual import (
    blinded_spectrum,
    residual_spectrum,
    residual_trace_products,
    residual_traces,
    residuals_of,
)
from twostage.estimators.spectrum import estimate_spectrum


def assert_same(first, second):
    np.testing.assert_allclose(attrs.astuple(first), attrs.astuple(second), rtol=1e-5)


def heavy(rng, n):
    """tr(Σ) = 34 and tr(Σ²) = 54."""
    X = rng.exponential(size=(n, 30)) - 1
    X[:, 0] *= 5**0.5
    return X * np.sqrt(rng.gamma(8, 1 / 8, size=(n, 1)))


@pytest.mark.parametrize("weights", [(0.5, 0.5), (1, 0), (0.2, 3)])
def test_the_general_form_is_the_u_statistic_in_a_plain_design(rng, weights):
    summary = summarize_data(heavy(rng, 17), np.repeat([0, 1], [7, 10]))
    general = residuals_of(summary).spectrum(np.array(weights, dtype=float))
    assert_same(general, estimate_spectrum(summary.gram, weights))


def test_pairs_give_the_spectrum_of_their_differences(rng):
    X = heavy(rng, 20) + np.tile(9 * heavy(rng, 10), (2, 1))
    paired = summarize_data(X, np.repeat([0, 1], 10), pair=np.tile(np.arange(10), 2))
    differences = summarize_data((X[:10] - X[10:]) / 2**0.5, [0] * 10)
    assert_same(residual_spectrum(paired), estimate_spectrum(differences.gram))


def test_the_blinded_spectrum_ignores_the_labels(rng):
    X, y = heavy(rng, 20), np.arange(20) % 2
    X[y == 1] += 1
    pooled = estimate_spectrum(summarize_data(X, [0] * 20).gram)
    assert_same(blinded_spectrum(summarize_data(X, y)), pooled)


def test_traces_are_unbiased_by_group_with_batches_and_a_covariate(rng):
    y, batch = np.repeat([0, 1], [8, 16]), np.arange(24) % 3
    found = []
    for _ in range(400):
        age = y + rng.normal(size=24)
        X = heavy(rng, 24) * (2 - y[:, None]) + 9 * (batch + age)[:, None]
        summary = summarize_data(X, y, batch=batch, covariates={"age": age})
        found.append([*residual_traces(summary), *residual_trace_products(summary).ravel()])
    truth = [4 * 34, 34, 16 * 54, 4 * 54, 4 * 54, 54]
    assert (np.abs(np.mean(found, 0) - truth) < 3.5 * np.std(found, 0) / 20).all()


def test_a_design_that_leaves_nothing_is_refused(rng):
    covariates = {name: rng.normal(size=8) for name in "abcd"}
    with pytest.raises(DataError, match="Too little variation is left"):
        residual_spectrum(summarize_data(heavy(rng, 8), np.arange(8) % 2, covariates=covariates))
