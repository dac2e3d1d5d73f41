"""The efficiency that a layout reports, against least squares on the sheet that it writes."""

from itertools import combinations

import numpy as np
import pytest

import twostage as ts


def variances_of_differences(groups, terms):
    """For every two groups, in units of σ², from the normal equations."""
    indicators = groups[:, None] == np.unique(groups)
    model = np.c_[indicators, terms].astype(float)
    covariance, each = np.linalg.inv(model.T @ model), np.eye(model.shape[1])
    pairs = combinations(each[: indicators.shape[1]], 2)
    return np.array([(a - b) @ covariance @ (a - b) for a, b in pairs])


@pytest.mark.parametrize("covariates", [[], ["age"]])
@pytest.mark.parametrize(
    ("sizes", "batch_size"), [({"a": 4, "b": 11}, 3), ({"a": 4, "b": 7, "c": 12}, 4)]
)
def test_an_unbalanced_layout_has_the_efficiency_of_least_squares(
    rng, sizes, batch_size, covariates
):
    study, y = ts.Study(ts.Differential(fold_change=2, covariates=covariates)), [*sizes] * 4
    study.plan(rng.normal(size=(len(y), 80)), y, annotations={"age": rng.normal(50, 9, len(y))})
    labels = {f"{group}-{i}": group for group, n in sizes.items() for i in range(n)}
    ages = {"age": {name: rng.normal(50, 9) for name in labels}}
    layout = study.layout(
        batch_size, seed=1, labels=labels, annotations=ages if covariates else None
    )

    sheet = dict(zip(layout.columns, map(np.array, zip(*layout.rows, strict=True)), strict=True))
    slopes = np.array([sheet[name] for name in covariates], float).reshape(-1, len(labels)).T
    batches = sheet["batch"][:, None] == np.unique(sheet["batch"])[1:]
    in_one_batch = variances_of_differences(sheet["group"], slopes)
    in_batches = variances_of_differences(sheet["group"], np.c_[slopes, batches])
    assert layout.efficiency == pytest.approx((in_one_batch / in_batches).min(), rel=1e-5)
    assert layout.efficiency < 0.999
