import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

from twostage.errors import DataError, ProtocolError
from twostage.inference.means.intervals import distance_intervals

Y = np.repeat(["a", "b", "c"], (20, 30, 40))
SHIFTS = {"a": 0.0, "b": 0.5, "c": 1.2}


def draw(rng, p=60):
    noise = (rng.chisquare(10, size=(len(Y), p)) - 10) / np.sqrt(20)
    return noise * np.where(Y == "a", 1.4, 1)[:, None] + np.array([[SHIFTS[g]] for g in Y])


def limits(interval):
    return np.array([interval.low, interval.estimate, interval.high])


def test_khan_intervals(dataset):
    data = dataset("khan_srbct")
    intervals = distance_intervals(data["X"], data["y"])
    assert len(intervals) == 6
    # Computed independently from Watanabe (2019), (6.5), in units of p^0.6.
    for pair, expected in {("EWS", "NB"): (2.48, 6.07), ("NB", "RMS"): (2.19, 6.23)}.items():
        assert limits(intervals[pair])[::2] / 2308**0.6 == pytest.approx(expected, abs=0.005)


@pytest.mark.usefixtures("without_data_checks")
def test_joint_coverage_and_standard_error(rng):
    runs = [distance_intervals(draw(rng), Y, confidence=0.9) for _ in range(2000)]
    truth = {(g, h): 60 * (SHIFTS[g] - SHIFTS[h]) ** 2 for g, h in runs[0]}
    covered = [all(run[pair].low < truth[pair] < run[pair].high for pair in run) for run in runs]
    assert abs(np.mean(covered) - 0.9) < 3.5 * stats.sem(covered)
    for pair, distance in truth.items():
        errors = np.array([run[pair].estimate - distance for run in runs])
        excess = errors**2 - [run[pair].standard_error ** 2 for run in runs]
        assert abs(errors.mean()) < 3.5 * stats.sem(errors)
        assert abs(excess.mean()) < 3.5 * stats.sem(excess)


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_invariance(rng, method):
    X, rows = draw(rng), rng.permutation(len(Y))
    intervals = partial(distance_intervals, method=method)
    expected = limits(intervals(X, Y)["a", "c"])
    for changed in (
        limits(intervals(X + 1e8, Y)["a", "c"]),
        limits(intervals(X * 1e-6, Y)["a", "c"]) * 1e12,
        limits(intervals(X[rows, ::-1], Y[rows])["a", "c"]),
        limits(intervals(X, Y, groups=["c", "b", "a"])["c", "a"]),
    ):
        np.testing.assert_allclose(changed, expected, rtol=1e-6)


@pytest.mark.parametrize("distance", [0, 10, 1000])
@pytest.mark.usefixtures("without_data_checks")
def test_calibrated_intervals_cover_along_a_skewed_spike(rng, distance):
    y, covered, runs = np.repeat([0, 1], (7, 21)), {"published": 0, "calibrated": 0}, 400
    for _ in range(runs):
        X = rng.normal(size=(28, 30))
        X[:, 0] = 5 * rng.exponential(size=28) + np.sqrt(distance) * y
        for method in covered:
            found = distance_intervals(X, y, method=method)[0, 1]
            covered[method] += (found.low <= distance <= found.high) / runs
    assert covered["calibrated"] > 0.95 - 2 * np.sqrt(0.05 * 0.95 / runs)
    assert distance == 0 or covered["published"] < covered["calibrated"] - 0.03


def test_in_one_dimension_the_limits_are_those_of_the_difference_squared(rng):
    x, y = rng.normal(size=2000) + np.repeat([0, 0.5], 1000), np.repeat([0, 1], 1000)
    expected = np.square(stats.ttest_ind(x[y == 1], x[y == 0]).confidence_interval())
    found = distance_intervals(x[:, None], y, method="calibrated")[0, 1]
    assert (found.low, found.high) == pytest.approx(expected, rel=0.02)


def test_calibration_costs_little_where_it_is_not_needed(rng):
    X = draw(rng, p=500)
    plain, wide = (distance_intervals(X, Y, method=m)["b", "c"] for m in (None, "calibrated"))
    assert (plain.method, wide.method) == ("published", "calibrated")
    assert (wide.estimate, wide.standard_error) == pytest.approx(
        (plain.estimate, plain.standard_error)
    )
    assert 1 < (wide.high - wide.low) / (plain.high - plain.low) < 1.2


def test_batches_that_are_shifted_noisier_and_uneven_bias_nothing(rng):
    y, batch = np.repeat([0, 1], (10, 20)), np.repeat([0, 1, 0, 1], (3, 7, 16, 4))
    spreads, found = (1 + batch + y)[:, None], []
    for _ in range(300):
        X = rng.normal(size=(30, 300)) * spreads + (5 * batch + y / 2)[:, None]
        found.append(distance_intervals(X, y, batch=batch)[0, 1])
    estimates = [each.estimate for each in found]
    assert abs(np.mean(estimates) - 75) < 3.5 * stats.sem(estimates)
    assert np.mean([each.low <= 75 <= each.high for each in found]) > 0.93


def test_pairs_estimate_from_the_differences(rng):
    X = np.tile(9 * rng.normal(size=(12, 50)), (2, 1)) + rng.normal(size=(24, 50))
    X[12:] += 1
    differences, y, pair = X[:12] - X[12:], np.repeat([0, 1], 12), np.tile(np.arange(12), 2)
    products = differences @ differences.T
    found = distance_intervals(X, y, pair=pair)[0, 1]
    assert found.estimate == pytest.approx((products.sum() - products.trace()) / (12 * 11))
    unpaired = distance_intervals(X, y, method="calibrated")[0, 1]
    assert 0 < found.low < 50 < found.high < unpaired.high / 3
    with pytest.raises(DataError, match=r"`pair`.*two groups"):
        distance_intervals(X, np.repeat([0, 1, 2], 8), pair=np.tile(np.arange(8), 3))


def test_limits_are_never_negative(rng):
    half = rng.normal(size=(10, 500))
    interval = distance_intervals(np.r_[half, half], [0] * 10 + [1] * 10)[0, 1]
    assert interval.estimate < 0
    assert (interval.low, interval.high) == (0, 0)


def test_summary_and_warning(rng):
    # A shift that all features share would draw a warning of its own.
    X = draw(rng) * (-1) ** np.arange(60)
    interval = distance_intervals(X, Y)["a", "b"]
    assert "95% confidence, jointly for 3 pairs" in str(interval)
    assert not interval.warnings
    assert distance_intervals(X + rng.normal(size=(len(X), 1)), Y)["a", "b"].warnings
    assert "fewer than 12" in distance_intervals(X[12:], Y[12:])["a", "b"].warnings[0]
    assert not distance_intervals(X[12:], Y[12:], method="calibrated")["a", "b"].warnings


def test_bad_input(rng):
    with pytest.raises(ProtocolError, match=r"write 0\.95"):
        distance_intervals(draw(rng), Y, confidence=95)
    with pytest.raises(DataError, match="two or more groups"):
        distance_intervals(draw(rng), Y, groups=["a"])


def test_the_intervals_are_a_dict_that_also_prints_and_exports(rng):
    X = draw(rng) + rng.normal(size=(len(Y), 1))
    intervals = distance_intervals(X, Y)
    assert isinstance(intervals, dict) and intervals == dict(intervals.items())
    assert pickle.loads(pickle.dumps(intervals)) == intervals
    assert intervals.to_frame().values.tolist() == [
        [*pair, found.estimate, found.low, found.high] for pair, found in intervals.items()
    ]
    assert "95% confidence intervals" in intervals.summary() and "3 pairs" in intervals.summary()
    assert str(intervals).count("Warning: A few directions") == 1
    one = distance_intervals(X, Y, groups=["a", "b"], batch=np.arange(len(Y)) % 2)
    assert str(one) == str(one["a", "b"]) and "Model:" in str(one)
