import numpy as np
import pytest
from scipy import stats

from twostage.estimators import distributions


@pytest.mark.parametrize("freedom", [1, 1.7, 22.5, 400, 60_000])
@pytest.mark.parametrize("alpha", [0.499, 0.05, 1e-4, 1e-8])
def test_chi_square_laws_equal_scipys(freedom, alpha):
    point = stats.chi2.isf(alpha, freedom)
    assert distributions.chi_square_upper_point(alpha, freedom) == pytest.approx(point, rel=1e-4)
    x = np.array([0, 0.01, freedom, point, 1e9])
    cdf = distributions.chi_square_cdf(x, freedom)
    np.testing.assert_allclose(cdf, stats.chi2.cdf(x, freedom), atol=1e-8)
    shifts = np.array([0.01, 1, 5, 50]) * np.sqrt(freedom)
    power = distributions.chi_square_power(np.r_[shifts, np.inf], freedom, alpha)
    np.testing.assert_allclose(power, [*stats.ncx2.sf(point, freedom, shifts), 1], atol=1e-3)


@pytest.mark.parametrize("df", [10, 30, 1000])
@pytest.mark.parametrize("tail", [0.2, 0.025, 1e-4, 1e-8])
def test_student_point_is_as_close_as_it_says(df, tail):
    expected = stats.t.isf(tail, df)
    assert distributions.student_upper_point(tail, df) == pytest.approx(expected, rel=0.02)
