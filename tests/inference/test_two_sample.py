from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from tests.summaries import summarize_data
from twostage.errors import DataError, ProtocolError
from twostage.estimators.distances import null_variance, squared_distance
from twostage.estimators.traces import trace_products
from twostage.inference.correlation import correlation_test
from twostage.inference.means.equal_means import mean_test
from twostage.inference.means.permutation import _bootstrapped, _permuted
from twostage.inference.power import chi_square_coverage, plausible_ratios, smallest_size
from twostage.inference.resampling import bootstrap_counts, relabellings
from twostage.inference.total_variance import trace_contributions, trace_test


def spiked(rng, n, p=40):
    """Heavy-tailed, with one direction that holds most of tr(Σ²)."""
    X = rng.normal(size=(n, p)) + 1.5 * (rng.exponential(size=(n, 1)) - 1)
    return X * np.sqrt(rng.chisquare(10, size=(n, 1)) / 10)


def assert_level(rejections, alpha=0.05):
    assert abs(np.mean(rejections) - alpha) < 3.5 * np.sqrt(alpha * (1 - alpha) / len(rejections))


def studentised_directly(X, y):
    gram = summarize_data(X, y).gram
    return squared_distance(gram, 0, 1) / null_variance(gram, trace_products(gram), 0, 1) ** 0.5


def test_resampled_statistics_equal_recomputing(rng):
    y = np.repeat([0, 1], [8, 6])
    X = rng.exponential(size=(14, 9)) * (1 + 3 * y[:, None])
    summary = summarize_data(X, y)
    gram, residuals = summary.gram, X - summary.means[y]
    labellings = next(relabellings(gram.sizes, np.diagonal(gram.pooled()), 6).batches())
    expected = [studentised_directly(X, labels) for labels in labellings]
    np.testing.assert_allclose(next(_permuted(gram, np.nan, 0, 6, 0)), expected)
    counts = np.hstack(
        [next(bootstrap_counts(np.diagonal(gram.block(g)), 6, [0, g])) for g in (0, 1)]
    )
    expected = [studentised_directly(np.repeat(residuals, c, 0), y) for c in counts.astype(int)]
    np.testing.assert_allclose(next(_bootstrapped(gram, 0, 6, 0)), expected)


@pytest.mark.usefixtures("without_data_checks")
def test_calibrated_mean_test_keeps_its_level_with_unequal_sizes_and_spreads(rng):
    y = np.repeat([0, 1], [20, 40])
    spread = np.where(y == 0, 2, 1)[:, None]
    assert_level([mean_test(spiked(rng, 60) * spread, y, resamples=199).reject for _ in range(600)])


@pytest.mark.parametrize("test", [mean_test, trace_test, correlation_test])
@pytest.mark.usefixtures("without_data_checks")
def test_published_tests_keep_their_level_under_the_papers_model(rng, test):
    y = rng.normal(size=60) if test is correlation_test else np.arange(60) % 2
    assert_level(
        [test(rng.normal(size=(60, 300)), y, method="published").reject for _ in range(500)]
    )


@pytest.mark.parametrize("test", [trace_test, correlation_test])
def test_calibrated_tests_keep_their_level_on_spiked_heavy_tailed_data(rng, test):
    y = rng.exponential(size=60) if test is correlation_test else np.arange(60) % 2
    assert_level([test(spiked(rng, 60), y).reject for _ in range(500)])


@pytest.mark.parametrize("test", [mean_test, trace_test, correlation_test])
def test_calibrated_pvalue_ignores_shift_scale_and_order(rng, test):
    X = spiked(rng, 25)
    y = rng.normal(size=25) if test is correlation_test else np.arange(25) % 2
    rows, columns = rng.permutation(25), rng.permutation(40)
    renamed = y if test is correlation_test else 1 - y
    plain, moved = test(X, y), test(X[rows][:, columns] * 1000 + 1e8, renamed[rows])
    assert moved.pvalue == pytest.approx(plain.pvalue)
    assert moved.statistic == pytest.approx(plain.statistic * 1e6)
    assert plain.reject == (plain.pvalue <= 0.05)


def test_correlation_statistics_equal_their_definitions(rng):
    X, y = rng.exponential(size=(7, 5)), rng.normal(size=7)
    terms = [
        (y[a] - y[b]) * (y[c] - y[d]) * (X[a] - X[b]) @ (X[c] - X[d]) / 4
        for a, b, c, d in permutations(range(7), 4)
    ]
    assert correlation_test(X, y).statistic == pytest.approx(np.mean(terms))
    halves = [np.cov(y[rows], X[rows].T)[0, 1:] for rows in (slice(4), slice(4, 7))]
    assert correlation_test(X, y, method="published").statistic == pytest.approx(np.dot(*halves))


def test_trace_contributions_are_jackknife_pseudo_values(rng):
    X = rng.exponential(size=(6, 5))
    left_out = np.array([np.delete(X, i, 0).var(0, ddof=1).sum() for i in range(6)])
    expected = 6 * X.var(0, ddof=1).sum() - 5 * left_out
    np.testing.assert_allclose(trace_contributions(summarize_data(X, [0] * 6).gram, 0), expected)


def test_smallest_groups_cannot_beat_their_own_ties(rng):
    X = rng.normal(size=(8, 50)) + np.repeat([0, 100], 4)[:, None]
    # 2 of the 70 relabellings equal the observed one.
    assert mean_test(X, [0] * 4 + [1] * 4, resamples=9999).pvalue == pytest.approx(
        2 / 70, abs=0.006
    )


def test_chi_square_coverage_agrees_with_simulation(rng):
    squares = (rng.normal(size=(40000, 2))) ** 2
    coverage = np.mean(np.abs(squares.sum(1) - 2) <= 1.5)
    assert chi_square_coverage(np.array([1.5]), 2)[0] == pytest.approx(coverage, abs=0.009)


def test_plausible_ratios_follow_students_law():
    ratios, weights = plausible_ratios(0.3, 10)
    expected = stats.t(10, loc=0.09, scale=0.3).expect(lambda x: np.tanh(x) ** 2)
    assert weights @ np.tanh(np.log(ratios)) ** 2 == pytest.approx(expected, rel=1e-4)


def test_smallest_size():
    assert [smallest_size(lambda n, at=at: n >= at, 4) for at in (1, 5, 1234)] == [4, 5, 1234]


def test_warnings_of_the_published_forms(rng):
    y = np.arange(30) % 2
    assert "calibrated" in mean_test(spiked(rng, 30), y, method="published").warnings[0]
    trend = correlation_test(rng.normal(size=(30, 400)), np.arange(30), method="published")
    assert "sorted by the response" in trend.warnings[-1]


def test_bad_input_is_explained(rng):
    X = rng.normal(size=(12, 5))
    with pytest.raises(DataError, match="two groups, but the data have 3"):
        mean_test(X, np.arange(12) % 3, method="published")
    with pytest.raises(DataError, match="numeric response"):
        correlation_test(X, list("ab" * 6))
    with pytest.raises(ProtocolError, match=r"write 0\.05"):
        mean_test(X, np.arange(12) % 2, alpha=5)
