"""What looks do to a mean test: its size, its stop for futility, its p-value and its estimate."""

import numpy as np
import pytest
from scipy import stats

import twostage as ts


def study(distance, stages=4):
    return ts.Study(ts.MeanTest(min_squared_distance=distance, sizing="calibrated", stages=stages))


def measure(rng, n, p, distance):
    """Independent standard normal features, of which the first differs."""
    X = rng.normal(size=(2 * n, p))
    X[n:, 0] += distance**0.5
    return X, np.repeat(["a", "b"], n)


def one_feature(n, difference):
    """Normal scores, so that the groups have just that difference and a variance of 1."""
    scores = stats.zscore(stats.norm.ppf((np.arange(n) + 0.5) / n), ddof=1)
    return np.r_[scores, scores + difference][:, None], np.repeat(["a", "b"], n)


def share_more_extreme(rng, looks, p, distance, runs=10_000):
    """Of studies with these looks: those that stop earlier, or end with a larger statistic."""
    sizes = np.array([look.sizes["a"] for look in looks])[:, None]
    steps = np.sqrt(2 * np.diff(sizes, axis=0, prepend=0))[..., None]
    differences = np.cumsum(steps * rng.normal(size=(len(looks), runs, p)), 0) / sizes[..., None]
    differences[..., 0] += distance**0.5
    statistics = np.square(differences).sum(axis=2) - 2 * p / sizes
    limits = [*(look.boundary for look in looks[:-1]), looks[-1].statistic]
    return (statistics > np.array(limits)[:, None]).any(axis=0).mean()


def test_the_estimate_is_the_distance_at_which_half_of_all_studies_are_more_extreme(rng):
    """That makes it median-unbiased. The statistic of a study that stopped late is too large."""
    p, at_estimate, at_statistic = 10, [], []
    for _ in range(16):
        found = study(0.1)
        # A slow start, as by chance, so that many studies stop late and far past the boundary.
        found.plan(*measure(rng, 60, p, 0.2))
        while found.result is None and any(found.current_plan.additional.values()):
            found.update(*measure(rng, 15, p, 2))
        result = found.result
        if result is not None and result.reject:
            at_estimate.append(share_more_extreme(rng, result.looks, p, result.estimate))
            at_statistic.append(share_more_extreme(rng, result.looks, p, result.statistic))
    # The standard error is 0.012: these 10,000 studies, and the 2,000 behind the estimate. That
    # takes the statistic to be normal, whose skewness of 0.6 here moves the share by 0.04.
    assert at_estimate == pytest.approx([0.5] * len(at_estimate), abs=0.04 + 3.5 * 0.012)
    assert max(at_statistic) > 0.6


def test_a_study_ended_early_without_a_finding_has_a_pvalue_above_alpha():
    X, y = one_feature(40, 0.53)
    raw, spent = stats.ttest_ind(X[:40, 0], X[40:, 0]).pvalue, 0.05 / 16
    assert spent < raw < 0.05
    found = study(0.05)
    found.plan(X, y)
    result = found.finalize()
    assert not result.reject
    assert result.pvalue > 0.05
    # The p-values above the level spent are spread evenly over those above α.
    expected = 0.05 + 0.95 * (raw - spent) / (1 - spent)
    assert result.pvalue == pytest.approx(expected, abs=3.5 * np.sqrt(raw / 2000))


def test_the_most_samples_include_the_price_of_the_looks():
    pilot = one_feature(100, 0)
    price = study(0.02).plan(*pilot).most_total["a"] / study(0.02, 2).plan(*pilot).total["a"]
    # rpact 3.3.4 has 1.0513 for four looks that spend α alike. The stop for futility spends the
    # chance of a miss in the same way, and costs about as much again.
    assert price == pytest.approx(1.0513**2, abs=0.03)


def test_the_first_look_risks_only_its_share_of_a_miss_on_futility():
    n, distance, share = 200, 0.07, 0.1 / 9
    (look,) = study(distance, stages=3).plan(*one_feature(n, 0)).looks
    # The statistic is the squared difference less its variance, 2/n.
    risk = stats.ncx2.cdf(look.futility * n / 2 + 1, 1, distance * n / 2)
    # The bound takes the variance at the high end of what is plausible, so it risks less.
    assert 0 < risk < share + 3.5 * np.sqrt(share / 10_000)
