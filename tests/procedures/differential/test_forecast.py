"""The degrees of freedom that a plan expects of the test by group."""

import numpy as np
import pytest

import twostage as ts
from tests.summaries import summarize_data


def test_a_small_noisy_group_is_planned_with_welchs_degrees_of_freedom(rng):
    """With unrelated variances and large groups, moderation adds next to nothing."""
    y, variances, totals = np.repeat([0, 1], 20), np.array([4.0, 1.0]), np.array([60, 180])
    X = (
        rng.normal(size=(40, 2000))
        * rng.lognormal(0, 1, (2, 2000))[y]
        * np.sqrt(variances)[y, None]
    )
    procedure = ts.Differential(min_difference=1, trend=False, variances="by-group")
    (forecast,) = procedure.outlook(summarize_data(X, y)).parts
    precision = forecast.precision(totals)
    shares = variances / totals
    welch = shares.sum() ** 2 / np.sum(shares**2 / (totals - 1))
    assert 1 / (1 / precision.df_residual + precision.df_penalty) == pytest.approx([welch], rel=0.1)
