"""Information and effective sample size, against least squares on the whole design."""

import numpy as np
import pytest

import twostage as ts
from tests.summaries import summarize_data
from twostage.data.effective_size import Growth

DOSES, DOSE_WEIGHTS = ["control", "high", "low"], np.array([-1, 0.5, 0.5])


def indicators(codes):
    return (np.asarray(codes)[:, None] == np.unique(codes)).astype(float)


def variance_of(weights, groups, blocks, noise=1.0):
    """Of the least-squares contrast of the sorted groups, for samples with variances `noise`."""
    model = np.c_[indicators(groups), indicators(blocks)]
    on_samples = weights @ np.linalg.pinv(model)[: len(weights)]
    return np.sum(on_samples**2 * noise)


def test_a_plan_for_the_mean_of_two_doses_has_the_effective_size_of_least_squares(rng):
    procedure = ts.Differential(
        min_difference=1,
        contrasts={"treated": "(low + high)/2 - control"},
        batch="run",
        allocation={"control": 2, "high": 1, "low": 1},
    )
    y, run = ["control", *DOSES] * 4, [1] * 8 + [2] * 8
    plan = ts.Study(procedure).plan(rng.normal(size=(16, 200)), y, annotations={"run": run})
    more = np.repeat(DOSES, [plan.additional[group] for group in DOSES])
    variance = variance_of(DOSE_WEIGHTS, [*y, *more], run + [3] * len(more))
    # Rounding up leaves the second stage's proportions slightly different from the pilot's.
    assert plan.worth == pytest.approx(DOSE_WEIGHTS @ DOSE_WEIGHTS / variance, rel=1e-3)


def test_information_counts_each_groups_weight_size_and_variance(rng):
    pilot, totals, noise = np.repeat(DOSES, [4, 5, 6]), [20, 9, 14], np.array([0.5, 2.0, 1.0])
    design = summarize_data(rng.normal(size=(15, 5)), pilot).design
    growth = Growth(design, is_block=False, contrasts=DOSE_WEIGHTS[None], noise=noise)
    groups = np.repeat(range(3), totals)
    variance = variance_of(DOSE_WEIGHTS, groups, np.zeros(len(groups)), noise[groups])
    assert growth.information(totals) == pytest.approx([1 / variance])


def test_covariates_leave_one_minus_the_adjusted_r_squared_of_the_groups(rng):
    y = np.repeat([0, 1], [7, 9])
    covariates = rng.normal(size=(16, 3)) + np.outer(y, [2, 0, 0])
    named = dict(zip(["age", "weight", "height"], covariates.T, strict=True))
    design = summarize_data(rng.normal(size=(16, 5)), y, covariates=named).design
    (residual_squares,) = np.linalg.lstsq(np.c_[np.ones(16), covariates], y, rcond=None)[1]
    unexplained = residual_squares / (16 - 4) / y.var(ddof=1)
    assert unexplained < 0.9
    assert Growth(design, is_block=True).efficiency == pytest.approx([unexplained])


def test_a_subject_that_missed_a_visit_adds_nothing_to_a_comparison_of_changes(rng):
    procedure = ts.Differential(
        min_difference=1.5, subject="patient", contrasts={"response": "(d1 - d0) - (p1 - p0)"}
    )
    # Of the six patients in each arm, two missed the second visit.
    y = np.repeat(["d0", "d1", "p0", "p1"], [6, 4, 6, 4])
    patients = np.r_[0:6, 0:4, 6:12, 6:10]
    X = rng.normal(size=(20, 200))
    plan = ts.Study(procedure).plan(X, y, annotations={"patient": patients})
    (n,) = set(plan.additional.values())
    new = 12 + np.r_[0:n, 0:n, n : 2 * n, n : 2 * n]
    weights = np.array([-1, 1, 1, -1])
    variance = variance_of(weights, [*y, *np.unique(y).repeat(n)], [*patients, *new])
    assert plan.worth == pytest.approx(weights @ weights / variance)
