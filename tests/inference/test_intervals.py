import numpy as np
import pytest
from scipy import stats

from twostage.errors import DataError, ProtocolError
from twostage.inference.intervals import distance_intervals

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


def test_invariance(rng):
    X, rows = draw(rng), rng.permutation(len(Y))
    expected = limits(distance_intervals(X, Y)["a", "c"])
    for changed in (
        limits(distance_intervals(X + 1e8, Y)["a", "c"]),
        limits(distance_intervals(X * 1e-6, Y)["a", "c"]) * 1e12,
        limits(distance_intervals(X[rows, ::-1], Y[rows])["a", "c"]),
        limits(distance_intervals(X, Y, groups=["c", "b", "a"])["c", "a"]),
    ):
        np.testing.assert_allclose(changed, expected, rtol=1e-6)


def test_limits_are_never_negative(rng):
    half = rng.normal(size=(10, 500))
    interval = distance_intervals(np.r_[half, half], [0] * 10 + [1] * 10)[0, 1]
    assert interval.estimate < 0
    assert (interval.low, interval.high) == (0, 0)


def test_summary_and_warning(rng):
    X = draw(rng)
    interval = distance_intervals(X, Y)["a", "b"]
    assert "95% confidence, jointly for 3 pairs" in str(interval)
    assert not interval.warnings
    assert distance_intervals(X + rng.normal(size=(len(X), 1)), Y)["a", "b"].warnings


def test_bad_input(rng):
    with pytest.raises(ProtocolError, match=r"write 0\.95"):
        distance_intervals(draw(rng), Y, confidence=95)
    with pytest.raises(DataError, match="two or more groups"):
        distance_intervals(draw(rng), Y, groups=["a"])
