"""The trace and correlation tests under a design."""

import numpy as np
import pytest
from scipy import stats

from twostage import correlation_test, distance_intervals, trace_test
from twostage.errors import DataError, ProtocolError

Y = np.repeat([0, 1], (16, 24))
BATCH = np.repeat([0, 1, 2, 0, 1, 2], (3, 4, 9, 12, 8, 4))
AGE = np.random.default_rng(1).normal(size=40) + Y
DOSE = np.random.default_rng(2).normal(size=40) + BATCH
TERMS = {"batch": BATCH, "covariates": {"age": AGE}}


def with_effects(noise, rng):
    """Of the batches and of age, each several times the noise."""
    effects = 2 * rng.normal(size=(4, noise.shape[1]))
    return noise + effects[BATCH] + np.outer(AGE, effects[3])


def residual_maker(*columns):
    model = np.column_stack([np.eye(3)[BATCH], AGE, *columns])
    return np.eye(40) - model @ np.linalg.pinv(model)


def pseudo_values(rows):
    n, trace = len(rows), rows.var(axis=0, ddof=1).sum()
    without = [np.delete(rows, i, 0).var(axis=0, ddof=1).sum() for i in range(n)]
    return n * trace - (n - 1) * np.array(without)


def test_plain_trace_test_is_welch_on_pseudo_values(rng):
    X = rng.standard_t(5, size=(40, 30))
    values = [pseudo_values(X[:16]), pseudo_values(X[16:])]
    assert trace_test(X, Y).pvalue == pytest.approx(stats.ttest_ind(*values, equal_var=False)[1])


def test_trace_gap_is_the_coefficient_of_the_unmixed_lengths(rng):
    X, M = with_effects(rng.normal(size=(40, 30)), rng), residual_maker(Y)
    lengths = np.linalg.solve(M**2, np.square(M @ X).sum(axis=1))
    gap = np.linalg.lstsq(np.column_stack([Y, np.eye(3)[BATCH], AGE]), lengths)[0][0]
    assert trace_test(X, Y, **TERMS).statistic == pytest.approx(abs(gap))


@pytest.mark.usefixtures("without_data_checks")
def test_trace_test_keeps_its_size_when_a_batch_is_noisier(rng):
    spreads = np.array([1, 1, 1.3])[BATCH, None]
    draws = [with_effects(rng.normal(size=(40, 200)) * spreads, rng) for _ in range(500)]
    size = np.mean([trace_test(X, Y, **TERMS).reject for X in draws])
    assert abs(size - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 500)


def test_paired_trace_test_is_a_paired_t_test(rng):
    X = np.tile(rng.normal(size=(15, 30)), (2, 1)) + rng.normal(size=(30, 30))
    lengths = [pseudo_values(rows) for rows in (X[:15], X[15:])]
    found = trace_test(X, np.repeat([0, 1], 15), pair=np.tile(np.arange(15), 2))
    assert found.pvalue == pytest.approx(stats.ttest_rel(*lengths).pvalue)
    assert found.statistic == pytest.approx(abs(lengths[0].mean() - lengths[1].mean()))


def test_batches_of_one_or_two_do_not_bias_the_trace_gap(rng):
    y, batch = np.tile([0, 1], 15), np.r_[np.arange(12) // 2, [6] * 17, 7]
    draws = (rng.normal(size=(30, 100)) * np.sqrt(1 + y)[:, None] for _ in range(150))
    gaps = [trace_test(X, y, batch=batch).statistic for X in draws]
    assert abs(np.mean(gaps) - 100) < 3.5 * stats.sem(gaps)
    with pytest.raises(DataError, match="batches of two as pairs"):
        trace_test(rng.normal(size=(30, 9)), y, batch=np.arange(30) // 2)


def test_false_alarms_from_skew_in_uneven_groups_carry_a_warning(rng):
    y, runs = np.repeat([0, 1], (8, 24)), 500
    tests = [trace_test(rng.normal(size=(32, 1)), y) for _ in range(runs)]
    limit = 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
    assert np.mean([test.reject for test in tests]) > limit
    assert np.mean([test.reject and not test.warnings for test in tests]) < 0.05
    assert not trace_test(rng.normal(size=(32, 50)) * (1 + y[:, None]), y).warnings


def test_partial_squared_covariance_is_unbiased(rng):
    found, batch = [], np.r_[BATCH[:-3], 3, 3, 4]
    for _ in range(400):
        dose = rng.normal(size=40)
        X = with_effects(rng.normal(size=(40, 8)) + dose[:, None] / 2, rng)
        X[-3:-1] += 5
        found.append(
            correlation_test(X, dose + AGE, batch=batch, covariates={"age": AGE}, resamples=19)
        )
    estimates = [test.statistic for test in found]
    assert abs(np.mean(estimates) - 8 / 4) < 3.5 * stats.sem(estimates)


def test_correlation_test_keeps_its_size_where_the_response_follows_the_terms(rng):
    rejected = []
    for _ in range(400):
        X = with_effects(rng.standard_t(5, size=(40, 1)) + rng.normal(size=(40, 20)), rng)
        dose = rng.exponential(size=40) + BATCH + AGE
        rejected.append(correlation_test(X, dose, resamples=99, **TERMS).reject)
    assert abs(np.mean(rejected) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 400)
    assert correlation_test(X, dose).reject


@pytest.mark.parametrize(("test", "y"), [(trace_test, Y), (correlation_test, DOSE)])
def test_invariance(rng, test, y):
    noise, rows = rng.normal(size=(40, 30)), rng.permutation(40)
    X, expected = with_effects(noise, rng), test(noise, y, **TERMS)
    for found in (
        test(X + 1e8, y, **TERMS),
        test(X[:, ::-1] * 1e-9, y, **TERMS),
        test(
            X[rows],
            -y[rows] if test is trace_test else y[rows],
            batch=-BATCH[rows],
            covariates={"age": AGE[rows]},
        ),
    ):
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-5)
        assert found.statistic / found.threshold == pytest.approx(
            expected.statistic / expected.threshold, rel=1e-5
        )


@pytest.mark.parametrize("function", [trace_test, correlation_test, distance_intervals])
def test_refusals(rng, function):
    X = rng.normal(size=(40, 5))
    with pytest.raises(ProtocolError, match=r'`batch`.*"calibrated"'):
        function(X, Y, method="published", batch=BATCH)
    with pytest.raises(DataError, match="wholly confounded with 'batch'"):
        function(X, Y, batch=Y)


def test_a_response_that_varies_within_subjects_is_not_averaged_in_silence(rng):
    subjects, dose = np.arange(36) // 3, np.tile([0.1, 0.2, 0.7], 12)
    X = rng.normal(size=(36, 60)) + 5 * dose[:, None]
    with pytest.raises(DataError, match="only within the subjects"):
        correlation_test(X, dose, subject=subjects)
    (warning,) = correlation_test(X[1:], dose[1:], subject=subjects[1:]).warnings
    assert "lies within the subjects" in warning
    assert correlation_test(X, dose, batch=subjects).reject
    assert not correlation_test(X, subjects + dose, subject=subjects).warnings


def test_unequal_replicates_across_batches_are_refused_by_the_trace_test(rng):
    X = rng.normal(size=(32, 60))
    uneven, even = np.repeat(np.arange(16), [1] * 8 + [3] * 8), np.arange(32) // 2
    with pytest.raises(ValueError, match="of 1 have more samples each"):
        trace_test(X, uneven // 8, subject=uneven, covariates={"rin": rng.normal(size=32)})
    assert not trace_test(X, uneven // 8, subject=uneven).warnings
    assert not trace_test(X, even // 8, subject=even).warnings


def test_the_trace_test_holds_its_level_with_unequal_replicates(rng):
    subjects = np.repeat(np.arange(20), [1] * 10 + [3] * 10)

    def test(scale=1):
        X = rng.normal(size=(20, 100))[subjects] + rng.normal(size=(40, 100))
        X[10:] *= scale
        return trace_test(X, subjects // 10, subject=subjects)

    assert np.mean([test().reject for _ in range(60)]) <= 0.05 + 3 * (0.05 * 0.95 / 60) ** 0.5
    assert test(1.25).reject


def test_refusals_of_subjects_name_the_subjects(rng):
    X, y, subjects = rng.normal(size=(24, 60)), np.arange(24) % 3, np.arange(24) // 3
    with pytest.raises(DataError, match="others only one"):
        trace_test(X[1:], y[1:], subject=subjects[1:], groups=[0, 1])
    with pytest.raises(DataError, match="With subjects that have every group"):
        distance_intervals(X, y, subject=subjects)
