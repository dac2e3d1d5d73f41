"""Corrections to stored samples."""

import numpy as np
import pytest

import twostage as ts


def test_numbered_categories_stay_categories():
    pd = pytest.importorskip("pandas")
    ids = [f"S{i}" for i in range(12)]
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 40)), index=ids)
    sheet = pd.DataFrame({"site": pd.Categorical([1, 2, 3] * 4)}, index=ids)
    study = ts.Study(ts.Differential(min_difference=2, covariates=["site"]))
    study.plan(X, list("aaaaaabbbbbb"), annotations=sheet)
    sheet.loc["S0", "site"] = 2
    assert "site (3 categories)" in study.amend(reason="typo", annotations=sheet).model()
    assert len(study.history[-1].changes) == 1
