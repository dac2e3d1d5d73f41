import numpy as np
import pytest
from scipy import stats

from tests.summaries import summarize_data
from twostage.errors import DataError, ProtocolError
from twostage.inference.means.equal_means import mean_test
from twostage.inference.means.linear_hypotheses import (
    equal_means_form,
    form_variance,
    k_sample_test,
    linear_hypothesis_test,
)

SIZES = (6, 9, 12)
Y = np.repeat(["a", "b", "c"], SIZES)
SPREADS = np.repeat([1.5, 1.0, 0.7], SIZES)[:, None]
CONTRAST = {"a": 1, "b": -3, "c": 2}


def skewed(rng, p=30):
    return (rng.exponential(size=(len(Y), p)) - 1) * SPREADS


def contrast_test(X, y, **options):
    return linear_hypothesis_test(X, y, weights=CONTRAST, **options)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 3.5 * stats.sem(values)


@pytest.mark.parametrize("beta", [(1, -3, 2), (1, 2, 0.5)])
def test_statistic_averages_products_of_distinct_samples(rng, beta):
    X = skewed(rng) + 2
    own = np.repeat(range(3), SIZES)
    expected = 0
    for g, h in np.ndindex(3, 3):
        pairs = np.outer(own == g, own == h) & ~np.eye(len(X), dtype=bool)
        expected += beta[g] * beta[h] * (X @ X.T)[pairs].mean()
    result = linear_hypothesis_test(X, Y, weights=dict(zip("abc", beta, strict=True)))
    assert result.statistic == pytest.approx(expected)


@pytest.mark.usefixtures("without_data_checks")
def test_statistic_and_variance_are_unbiased(rng):
    shifts = np.repeat([0.0, 0.4, 1.0], SIZES)[:, None]
    shifted = [k_sample_test(skewed(rng) + shifts, Y, resamples=19).statistic for _ in range(600)]
    assert_mean(shifted, 30 * ((shifts - shifts.mean()) ** 2).sum())
    gaps = []
    for _ in range(1200):
        X = skewed(rng)
        variance = form_variance(summarize_data(X, Y).gram, equal_means_form(SIZES))
        gaps.append(k_sample_test(X, Y, resamples=19).statistic ** 2 - variance)
    assert_mean(gaps, 0)


def test_two_groups_give_the_two_sample_test(rng):
    X = skewed(rng)
    expected = mean_test(X, Y, groups=["a", "c"], method="published", estimator="u-statistic")
    for result in (
        k_sample_test(X, Y, groups=["a", "c"], method="published"),
        linear_hypothesis_test(X, Y, weights={"a": 2, "b": 0, "c": -2}, method="published"),
    ):
        assert result.pvalue == pytest.approx(expected.pvalue)
        assert result.sizes == {"a": 6, "c": 12}


def test_one_feature_gives_nearly_welchs_test(rng):
    first, second = 2 * rng.normal(size=(150, 1)) + 0.3, rng.normal(size=(250, 1))
    y = [0] * 150 + [1] * 250
    result = linear_hypothesis_test(np.r_[first, second], y, weights={0: 1, 1: -1})
    welch = stats.ttest_ind(first, second, equal_var=False).pvalue[0]
    assert result.pvalue == pytest.approx(welch, rel=0.1)


@pytest.mark.parametrize("method", ["calibrated", "published"])
@pytest.mark.parametrize("test", [k_sample_test, contrast_test])
def test_invariance(rng, test, method):
    X = skewed(rng) + 0.3 * (Y == "b")[:, None]
    expected = test(X, Y, method=method).pvalue
    rows = rng.permutation(len(X))
    for changed in (
        test(X + 1e8, Y, method=method),
        test(X * 1e-15, Y, method=method),
        test(X * 1e15, Y, method=method),
        test(X[:, ::-1], Y, method=method),
        test(X[rows], Y[rows], method=method),
        test(X, Y, method=method, groups=["c", "a", "b"]),
    ):
        assert changed.pvalue == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("test", "method"), [(contrast_test, "calibrated"), (k_sample_test, "published")]
)
def test_threshold_matches_pvalue(rng, test, method):
    X = skewed(rng) + 0.35 * (Y == "b")[:, None]
    result = test(X, Y, method=method)
    at_own_level = test(X, Y, method=method, alpha=result.pvalue)
    assert at_own_level.threshold == pytest.approx(result.statistic)


@pytest.mark.parametrize("name", ["chiaretti_all", "gravier_acgh"])
@pytest.mark.usefixtures("without_data_checks")
def test_size_on_resampled_data(rng, dataset, name):
    data = dataset(name)
    X = data["X"][data["y"] == data["y"][0]].astype(float)
    # The principal coordinates have the same inner products, and far fewer columns.
    left, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    y = np.repeat([0, 1, 2], (10, 16, 30))
    draws = ((left * singular)[rng.integers(len(X), size=56)] for _ in range(1000))
    size = np.mean(
        [k_sample_test(d * (1.5 - y[:, None] / 4), y, resamples=199).reject for d in draws]
    )
    assert abs(size - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 1000)


def test_warnings(rng):
    y = np.repeat([0, 1, 2], 20)
    flat = rng.normal(size=(60, 100))
    spiked = flat + rng.normal(size=(60, 1))
    assert "calibrated" in k_sample_test(spiked, y, method="published").warnings[0]
    assert not k_sample_test(flat, y, method="published").warnings
    assert not k_sample_test(spiked, y).warnings
    assert "few samples" in k_sample_test(spiked[12:40], y[12:40]).warnings[0]
    rounded = linear_hypothesis_test(flat, y, weights={0: 0.33, 1: 0.66, 2: -1})
    assert "sum to -0.01" in rounded.warnings[0]
    assert not linear_hypothesis_test(flat, y, weights={0: 0.1, 1: 0.2, 2: -0.3}).warnings


def test_one_weight_tests_a_mean_of_zero(rng):
    X = rng.normal(size=(15, 100))
    assert not linear_hypothesis_test(X, ["d"] * 15, weights={"d": 1}).reject
    assert linear_hypothesis_test(X + 0.3, ["d"] * 15, weights={"d": 1}).reject


def test_tied_data_give_a_finite_answer():
    X = np.r_[np.eye(4, 8), np.eye(4, 8, 4)]
    y = [0] * 4 + [1] * 4
    assert linear_hypothesis_test(X, y, weights={0: 1, 1: -1}).pvalue == pytest.approx(
        0.5, abs=0.02
    )
    assert k_sample_test(np.eye(12), np.arange(12) % 3).pvalue > 0.4


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": [1, -1]}, ProtocolError, "a number per group"),
        ({"weights": {"a": 0, "b": 0}}, ProtocolError, "other than zero"),
        ({"weights": {"a": 1, "b": np.nan}}, ProtocolError, "weight of b"),
        ({"weights": {"a": 1, "z": -1}}, DataError, "Unknown group 'z'"),
        ({"weights": CONTRAST, "groups": ["a", "b"]}, ProtocolError, "same groups"),
        ({"weights": CONTRAST, "alpha": 5}, ProtocolError, "write 0.05"),
    ],
)
def test_bad_options(rng, options, error, message):
    with pytest.raises(error, match=message):
        linear_hypothesis_test(skewed(rng), Y, **options)
