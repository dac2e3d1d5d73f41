"""The calibrated region and trace test, against the exact laws of normal data."""

import numpy as np
import pytest
from scipy import stats

import twostage as ts


def test_a_region_keeps_its_confidence_when_the_follow_up_is_noisier_than_the_pilot(rng):
    p, coverages = 20, []
    for _ in range(20):
        study = ts.Study(ts.ConfidenceRegion(weights=1, bandwidth=0.2, sizing="calibrated"))
        more = study.plan(rng.normal(size=(20, p)), ["a"] * 20).additional["a"]
        result = study.finalize(1.5 * rng.normal(size=(more, p)), ["a"] * more)
        assert result.bandwidth > 0.2
        # The squared error of the mean is this variance times a χ² with p degrees of freedom.
        variance = (20 + 1.5**2 * more) / (20 + more) ** 2
        radii = np.array([result.inner_radius, result.outer_radius])
        coverages.append(np.ptp(stats.chi2.cdf(radii**2 / variance, p)))
    assert np.mean(coverages) == pytest.approx(0.95, abs=3.5 * stats.sem(coverages))


@pytest.mark.parametrize(("alpha", "power"), [(0.05, 0.9), (0.01, 0.8)])
def test_after_a_large_pilot_the_trace_test_has_the_size_of_a_two_sided_z_test(rng, alpha, power):
    """The tails are heavy, so that the variance of the lengths is not that of normal data."""
    X, y = rng.choice([-3, 0, 3], p=[0.1, 0.8, 0.1], size=(600, 30)), np.repeat(["a", "b"], 300)
    test = ts.TraceTest(min_trace_difference=2, alpha=alpha, power=power, sizing="calibrated")
    n = ts.Study(test).plan(X, y).total["a"]
    centred = (X[y == group] - X[y == group].mean(axis=0) for group in "ab")
    variance = sum(np.square(rows).sum(axis=1).var(ddof=1) for rows in centred)
    known = (stats.norm.isf(alpha / 2) + stats.norm.ppf(power)) ** 2 * variance / 2**2
    # The pilot leaves the variance in doubt by 6%, which costs a little.
    assert known < n < 1.05 * known
