import numpy as np
import pytest

from twostage.data.arrays.quantiles import column_quantiles


@pytest.mark.parametrize("n", [1, 2, 7, 12])
def test_they_are_numpys(rng, n):
    values = np.where(rng.random((n, 30)) < 0.3, np.nan, rng.normal(size=(n, 30)))
    values[:, 0], shares = np.nan, [0, 0.1, 0.25, 0.5, 1]
    found, seen = column_quantiles(values, shares), ~np.isnan(values).all(axis=0)
    assert found[:, seen] == pytest.approx(np.nanquantile(values[:, seen], shares, axis=0))
    assert np.isnan(found[:, ~seen]).all()
