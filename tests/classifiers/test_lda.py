import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from twostage.classifiers.lda import METHODS, error_interval, lda, lda_error_rates
from twostage.errors import DataError
from twostage.papers import hyodo_2015, watanabe_2019
from twostage.papers.hyodo_2015 import Dimensions


def draw(rng, sizes=(25, 45), p=6, distance=4.0):
    y = np.repeat([0, 1], sizes)
    X = rng.normal(size=(len(y), p))
    X[y == 1, 0] += distance**0.5
    return X, y


def fisher_runs(rng, design, distance, runs):
    """By brute force: the mean and variance of Fisher's function in group 1, and D²."""
    p, n = design.n_features, design.df
    first = rng.normal(size=(runs, p)) / design.first**0.5
    second = rng.normal(size=(runs, p)) / design.second**0.5 + np.eye(p)[0] * distance**0.5
    S = stats.wishart(n, np.eye(p) / n).rvs(runs, random_state=rng)
    w = np.linalg.solve(S, (first - second)[..., None])[..., 0]
    return -(w * (first + second)).sum(1) / 2, (w * w).sum(1), (w * (first - second)).sum(1)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 3.5 * stats.sem(values)


def test_prediction_follows_the_paper(rng):
    (X, y), new = draw(rng), draw(rng, (300, 300))[0]
    S = (24 * np.cov(X[y == 0].T) + 44 * np.cov(X[y == 1].T)) / 68
    first, second = X[y == 0].mean(axis=0), X[y == 1].mean(axis=0)
    T = (new - (first + second) / 2) @ np.linalg.solve(S, first - second)
    T -= 68 * (25 - 45) * 6 / (2 * 61 * 25 * 45)
    np.testing.assert_array_equal(lda(X, y).predict(new), np.where(T > 0, 0, 1))


@pytest.mark.usefixtures("without_data_checks")
def test_mahalanobis_distance_is_unbiased(rng):
    assert_mean([lda(*draw(rng, (10, 20), 8)).squared_mahalanobis for _ in range(1500)], 4)


@pytest.mark.parametrize("design", [Dimensions(20, 60, 20), Dimensions(60, 20, 20)])
def test_exact_moments_of_fishers_function(rng, design):
    mean, variance, _ = fisher_runs(rng, design, 3.0, 8000)
    exact = watanabe_2019.discriminant_moments(design, 3.0)
    spreads = watanabe_2019.discriminant_variances(design, 3.0)
    for values, centre, spread in zip((mean, variance), exact, spreads, strict=True):
        assert_mean(values, centre)
        assert_mean((values - centre) ** 2, spread)
    corrected = mean - hyodo_2015.discriminant_bias(design)
    assert_mean(corrected, 78 * 3.0 / (2 * 57))
    gap = ndtr(-mean / variance**0.5).mean() - watanabe_2019.lachenbruch_error(design, 3.0)
    assert abs(gap) < 0.01 < watanabe_2019.fujikoshi_bound(design, 3.0) < 0.2


@pytest.mark.parametrize("design", [Dimensions(40, 120, 30), Dimensions(120, 40, 30)])
def test_interval_and_conditional_deviation(rng, design):
    mean, variance, sample = fisher_runs(rng, design, 5.0, 4000)
    errors = ndtr((hyodo_2015.discriminant_bias(design) - mean) / variance**0.5)
    # Both formulas are limits, good to O(1/n).
    assert hyodo_2015.expected_error(design, 5.0) == pytest.approx(errors.mean(), abs=0.003)
    deviation = hyodo_2015.conditional_error_deviation(design, 5.0)
    assert deviation == pytest.approx(errors.std(), rel=0.05)
    estimates = (hyodo_2015.unbiased_mahalanobis(design, value) for value in sample)
    low, high = np.transpose([error_interval(design, value, 0.95) for value in estimates])
    assert_mean((low < errors.mean()) & (errors.mean() < high), 0.95)


def test_interval_length_of_the_paper():
    # Hyodo, Mitani, Himeno and Seo (2015), Table 4: p = 100, 100 + 100 samples.
    low, high = error_interval(Dimensions(100, 100, 100), 5.0, 0.95)
    assert high - low == pytest.approx(0.129, abs=0.002)


@pytest.mark.parametrize("design", [Dimensions(40, 80, 4), Dimensions(80, 40, 4)])
def test_expansions_remove_the_first_order_bias(rng, design):
    mean, variance, sample = fisher_runs(rng, design, 3.0, 20000)
    errors, limit = ndtr(-mean / variance**0.5), ndtr(-(3.0**0.5) / 2)
    assert_mean(errors, limit + watanabe_2019.okamoto_correction(design, 3.0))
    corrections = [watanabe_2019.second_order_correction(design, value) for value in sample]
    assert_mean(ndtr(-(sample**0.5) / 2) + corrections - errors, 0)


@pytest.mark.parametrize("method", METHODS)
def test_error_rates_from_data(rng, method):
    mean, variance, _ = fisher_runs(rng, Dimensions(30, 90, 5), 4.0, 20000)
    runs = [lda_error_rates(*draw(rng, (30, 90), 5), method=method) for _ in range(300)]
    estimates = [run.error_rates[0] for run in runs]
    # Putting an estimate of the distance into a curved formula leaves a bias of order 1/n.
    allowed = 3.5 * stats.sem(estimates) + (0 if method == "second-order" else 1 / 120)
    assert abs(np.mean(estimates) - ndtr(-mean / variance**0.5).mean()) < allowed
    assert all(run.error_rates[0] > run.error_rates[1] for run in runs)
    assert (runs[0].bounds[0] is not None) == (method == "lachenbruch")


def test_invariance(rng):
    (X, y), new = draw(rng), draw(rng, (100, 100))[0]
    expected, mixing = lda(X, y), rng.normal(size=(6, 6))
    units = 10.0 ** np.arange(-9, 9, 3)
    for change in (lambda A: A + 1e8, lambda A: A * units, lambda A: A @ mixing):
        rule = lda(change(X), y)
        assert rule.high == pytest.approx(expected.high, rel=1e-5)
        np.testing.assert_array_equal(rule.predict(change(new)), expected.predict(new))
    swapped = lda(X, 1 - y)
    assert swapped.conditional_sd[1] == pytest.approx(expected.conditional_sd[0])
    np.testing.assert_array_equal(swapped.predict(new), 1 - expected.predict(new))


def test_groups_that_do_not_differ(rng):
    half = rng.normal(size=(20, 5))
    X, y = np.r_[half, half], [0] * 20 + [1] * 20
    rule = lda(X, y)
    assert rule.error_rates == {0: 0.5, 1: 0.5}
    assert "guessing" in str(rule)
    assert lda_error_rates(X, y).error_rates == {0: 0.5, 1: 0.5}
    for method in ("okamoto", "second-order"):
        with pytest.raises(DataError, match="lachenbruch"):
            lda_error_rates(X, y, method=method)


def test_warnings(rng):
    assert not lda(*draw(rng)).warnings
    assert "close to zero" in lda(*draw(rng, distance=60)).warnings[0]
    assert "lachenbruch" in str(lda_error_rates(*draw(rng, p=20, distance=9), method="okamoto"))


@pytest.mark.parametrize("analysis", [lda, lda_error_rates])
def test_unusable_data_point_to_the_distance_rule(rng, analysis):
    X, y = draw(rng, (10, 10), 15)
    assert 0 <= analysis(X[:, :14], y).error_rates[0] <= 0.5
    for values, cause in (
        (X, "at most 14 features"),
        (np.c_[X[:, :3], y], r"constant within each group \('3'\)"),
        (np.c_[X[:, :3], X[:, 0] - X[:, 2]] + 1e6, r"multiples of others \('0', '2', '3'\)"),
    ):
        with pytest.raises(DataError, match=cause + ".*distance rule"):
            analysis(values, y)
