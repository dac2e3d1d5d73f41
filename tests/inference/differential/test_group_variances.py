"""The test by group, against Welch's degrees of freedom and against known group variances."""

import numpy as np
import pytest
from scipy import special, stats

import twostage as ts


def degrees_of_freedom(found):
    """Of each feature's test, from the width of its 95% confidence interval."""
    quantiles = (found.interval()[1] - found.differences) / found.standard_errors
    return special.stdtridf(0.975, quantiles)


def over_welchs(rng, sizes, variances):
    """Our degrees of freedom over Welch's, for groups 0 and 1, in features with these variances.

    In the other features the groups' variances are unrelated, so moderation adds next to nothing.
    """
    y, deviations = np.repeat(range(len(sizes)), sizes), rng.lognormal(0, 1, (len(sizes), 2000))
    deviations[:, :50] = np.sqrt(variances)[:, None]
    X = rng.normal(size=(len(y), 2000)) * deviations[y]
    found = ts.differential(X, y, contrasts={"it": "1 - 0"}, trend=False, variances="by-group")
    welch = stats.ttest_ind(X[y == 0], X[y == 1], equal_var=False)
    return np.median((degrees_of_freedom(found) / welch.df)[:50])


def correlated(rng, variances, rank):
    """A row for each of `variances`. The features move together in `rank` equal directions."""
    loadings = np.linalg.qr(rng.normal(size=(300, rank)))[0].T
    loadings /= np.linalg.norm(loadings, axis=0)
    return np.sqrt(variances)[:, None] * rng.normal(size=(len(variances), rank)) @ loadings


def test_two_of_four_groups_are_compared_with_welchs_degrees_of_freedom(rng):
    assert over_welchs(rng, [60] * 4, [1] * 4) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sizes", [(60, 60), (40, 160)])
def test_a_feature_with_its_own_ratio_of_variances_has_welchs_degrees_of_freedom(rng, sizes):
    assert over_welchs(rng, sizes, [25, 1]) == pytest.approx(1, abs=0.1)


def test_the_groups_variances_are_shrunk_together_as_james_and_stein_would(rng):
    """With `rank` directions, a group's log variance errs with the variance 2/(rank × df)."""
    n, rank, true_logs = 12, 10, np.array([-0.25, 0, 0.25])
    y, contrasts = np.repeat(list("abc"), n), {"ab": "a - b", "ac": "a - c", "bc": "b - c"}
    errors = []
    for _ in range(30):
        X = correlated(rng, np.exp(true_logs).repeat(n), rank)
        found = ts.differential(X, y, contrasts=contrasts, trend=False, variances="by-group")
        # The variance of a difference is the sum of those of its two means.
        of_means = np.linalg.solve([[1, 1, 0], [1, 0, 1], [0, 1, 1]], found.standard_errors**2)
        ours = np.log(of_means).mean(axis=1)
        seen = np.log([X[y == group].var(axis=0).mean() for group in "abc"])
        shrunk = seen * max(1 - 2 / (rank * (n - 1)) / seen.var(ddof=1), 0)
        errors.append((ours[2] - ours[0]) - (shrunk[2] - shrunk[0]))
    # Of a log ratio of 0.5. The standard error is 0.005, and the formula is of first order.
    assert abs(np.mean(errors)) < 0.03


def test_correlated_features_leave_doubt_about_the_groups_variances(rng):
    """Satterthwaite's sum, where a group's variance has rank × df degrees of freedom."""
    sizes, variances, rank = np.array([15, 45]), np.array([2.0, 1.0]), 10
    y, shares, df = np.repeat([0, 1], sizes), variances / sizes, sizes - 1
    expected = np.sum((shares / shares.sum() - df / df.sum()) ** 2 / (rank * df))
    added = []
    for _ in range(30):
        X = correlated(rng, variances[y], rank) * rng.lognormal(0, 1, 300)
        found = ts.differential(X, y, trend=False, variances="by-group")
        added.append(np.median(1 / degrees_of_freedom(found)) - 1 / found.freedom)
    assert np.mean(added) == pytest.approx(expected, abs=3 * stats.sem(added))
