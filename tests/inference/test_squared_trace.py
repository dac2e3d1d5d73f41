import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests.estimators.test_estimators import DEFINITIONS


@pytest.mark.parametrize("n", [4, 7])
@pytest.mark.parametrize("estimator", DEFINITIONS)
def test_arrays_lists_and_frames_give_the_definition(rng, estimator, n):
    X = rng.exponential(size=(n, 9)) + 100
    for given in (X, X.tolist(), pd.DataFrame(X, index=list("gfedcba")[:n])):
        assert ts.squared_trace(given, estimator) == pytest.approx(DEFINITIONS[estimator](X))


def test_the_default_gives_the_values_of_aoshima_and_yata_2011(dataset):
    data = dataset("chiaretti_all")
    found = [ts.squared_trace(data["X"][data["y"] == cell][:12]) for cell in "BT"]
    assert np.sqrt(found) == pytest.approx([718.10, 570.61], abs=5e-3)


def test_identical_samples_have_no_covariance():
    assert ts.squared_trace(np.ones((5, 3))) == 0


def test_bad_input_names_its_cause(rng):
    X = rng.normal(size=(8, 5))
    with pytest.raises(ts.DataError, match="at least 4 samples, but X has 3 rows"):
        ts.squared_trace(X[:3])
    with pytest.raises(ts.TwoStageError, match="u-statistic"):
        ts.squared_trace(X, estimator="plug-in")
    with pytest.raises(ts.DataError, match="cell"):
        ts.squared_trace(pd.DataFrame(X).assign(cell="B"))
    X[2, 1] = np.nan
    with pytest.raises(ts.DataError, match="missing"):
        ts.squared_trace(X)


def test_samples_of_several_groups_are_not_pooled(rng, write):
    frame = pd.DataFrame(rng.normal(size=(8, 20))).add_prefix("g").assign(group=list("aaaabbbb"))
    samples = ts.read_samples(write(frame.to_csv(index=False)))
    with pytest.raises(ts.DataError, match="once for each group"):
        ts.squared_trace(samples)
