"""A classifier's plan says so where its sample size is only a next step."""

import numpy as np
import pytest

import twostage as ts

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")


def plan(shift, **keys):
    y = np.repeat(["a", "b"], 12)
    X = np.random.default_rng(0).normal(size=(24, 100)) + shift * (y == "b")[:, None]
    keys |= {"error_rates": 0.1, "rule": "distance", "sizing": "calibrated"}
    return ts.Study(ts.Classification(**keys)).plan(X, y, annotations={"id": list(range(12)) * 2})


@pytest.mark.parametrize("keys", [{}, {"dropout": 0.2}, {"pair": "id"}])
def test_an_uncertain_plan_names_the_first_stage_of_four(keys):
    two, four = plan(0.35, **keys), plan(0.35, stages=4, **keys)
    assert two.outlook == "uncertain"
    assert "This is a next step, not an estimate" in two.headline()
    assert f"would start with {four.amount(four.additional, 'more')}," in two.headline()
    assert "stages = 4" not in four.headline()


def test_a_plan_whose_target_is_likely_gives_an_estimate():
    found = plan(2)
    assert found.outlook == "likely"
    assert "next step" not in found.summary()
