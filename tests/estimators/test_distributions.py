import numpy as np
import pytest
from scipy import stats

from twostage.estimators import distributions


@pytest.mark.parametrize("df", [1, 1.7, 22.5, 400, 60_000])
@pytest.mark.parametrize("alpha", [0.499, 0.05, 1e-4, 1e-8])
def test_power_is_the_noncentral_tail_and_reaches_one(df, alpha):
    point = stats.chi2.isf(alpha, df)
    shifts = np.array([0.01, 1, 5, 50]) * np.sqrt(df)
    power = distributions.chi_square_power(np.r_[shifts, np.inf], df, alpha)
    np.testing.assert_allclose(power, [*stats.ncx2.sf(point, df, shifts), 1], atol=1e-7)


def test_student_point_is_that_of_the_printed_tables():
    assert distributions.t_isf(0.025, 6) == pytest.approx(2.447, abs=5e-4)
    assert distributions.t_isf(0.0005, 6) == pytest.approx(5.959, abs=5e-4)
