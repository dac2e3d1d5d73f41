"""A calibrated selection whose follow-up tests many candidates at once."""

import numpy as np
from scipy import stats

import twostage as ts


def test_the_follow_up_has_its_power_at_the_level_that_all_candidates_share(rng):
    p, y = 1000, np.repeat(["a", "b"], 100)
    # Every feature has a variance of 1, and differs by 1.5 times min_difference.
    X = stats.zscore(rng.normal(size=(2, 100, p)), axis=1, ddof=1).reshape(200, p)
    X[y == "b"] += 2.25
    plan = ts.Study(ts.VariableSelection(min_difference=1.5, sizing="calibrated")).plan(X, y)
    assert len(plan.candidates) == p

    def power(n):
        """Of passing both min_difference and Bonferroni's t-test."""
        runs, df = 20_000, 2 * n - 2
        differences = rng.normal(2.25, np.sqrt(2 / n), runs)
        t = differences / np.sqrt(2 / n * rng.chisquare(df, runs) / df)
        return np.mean((differences > 1.5) & (t > stats.t.isf(0.05 / (2 * p), df)))

    # Each stage keeps the root of the power. The standard error is 0.002, and the plan's lower
    # bound on the power may cost a sample or two.
    n = plan.additional["a"]
    assert power(n - 3) < 0.9**0.5 < power(n)
