"""Each feature's weighted fit, against least squares on an explicit model matrix."""

import numpy as np
import pytest

from twostage.estimators.feature_fit import Model, measured

CONTRASTS = np.array([[-1.0, 1, 0], [-0.5, -0.5, 1]])


@pytest.mark.parametrize("blocks", [None, 12, 40])
def test_weights_and_gaps_give_weighted_least_squares(rng, blocks):
    n = 3 * (blocks or 8)
    groups, units = np.repeat(np.arange(3), n // 3), np.tile(np.arange(n // 3), 3)
    terms = np.c_[rng.normal(size=n), np.eye(2)[rng.integers(2, size=n)]]
    matrix = np.c_[np.eye(3)[groups], terms, np.eye(n // 3)[units][:, : blocks or 0]]
    model = (
        Model.within(units, groups, terms, CONTRASTS)
        if blocks
        else Model.between(groups, terms, CONTRASTS)
    )
    X = np.where(rng.random((n, 30)) < 0.3, np.nan, rng.normal(100, 1, (n, 30)))
    X[groups == 2, 0] = np.nan
    values, weights = measured(X, rng.uniform(0.2, 3, X.shape))
    weighted = model.weighted(weights)
    estimates, residuals = weighted.fit(values)
    assert np.isnan(estimates[:, 0]).tolist() == [False, True]
    for j in range(1, 30):
        root = np.sqrt(weights[:, j])
        inverse = np.linalg.pinv(matrix * root[:, None], rcond=1e-10)
        reach, hat = CONTRASTS @ inverse[:3], (matrix * root[:, None]) @ inverse
        assert estimates[:, j] == pytest.approx(reach @ (root * values[:, j]), abs=1e-8)
        assert root * residuals[:, j] == pytest.approx(
            (np.eye(n) - hat) @ (root * values[:, j]), abs=1e-8
        )
        assert weighted.row_df[:, j] == pytest.approx((root > 0) - hat.diagonal(), abs=1e-9)
        assert weighted.group_shares[..., j] == pytest.approx(reach**2 @ np.eye(3)[groups])


def test_a_contrast_that_the_gaps_confound_is_not_estimated():
    groups, batch = np.repeat([0, 1], 4), np.tile([0.0, 0, 1, 1], 2)
    X = np.array([[1, 2, np.nan, np.nan, np.nan, np.nan, 3, 5], np.arange(8)]).T
    values, weights = measured(X, np.ones((8, 1)))
    model = Model.between(groups, batch[:, None], np.array([[-1.0, 1]]))
    np.testing.assert_allclose(model.weighted(weights).fit(values)[0], [[np.nan, 4]])
