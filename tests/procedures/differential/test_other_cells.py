"""Donors against cells."""

import numpy as np
import pytest

import twostage as ts
from tests.single_cells import cells
from twostage.data.preprocessing.intake import take_pilot

pytestmark = pytest.mark.filterwarnings("ignore")


def plan_of(data, **steps):
    steps = {"values": "counts", "min_count": 0} | steps
    study = ts.Study(ts.Differential(fold_change=1.2, preprocessing=steps))
    return study.plan(ts.pseudobulk(data, "donor", min_cells=2)["all"], "group")


def test_the_forecasts_are_the_plans_from_that_many_cells():
    data = cells(10, 240, 400)
    quarter, half, whole = (plan_of(data[::step].copy()) for step in (4, 2, 1))
    more, fewer = ({o.factor: o.total["case"] for o in p.other_cells} for p in (quarter, whole))
    assert list(more) == [0.5, 2, 4]
    assert quarter.total["case"] > 1.5 * whole.total["case"]
    assert more[2] == pytest.approx(half.total["case"], rel=0.15)
    assert more[4] == pytest.approx(whole.total["case"], rel=0.15)
    assert fewer[0.5] == pytest.approx(half.total["case"], rel=0.15)
    assert any("More cells per sample would help" in text for text in quarter.notices)


def test_the_variance_from_sampling_cells_is_that_of_theory():
    data = cells(12, 400, 200)
    rng = np.random.default_rng(1)
    data.X = rng.poisson(rng.gamma(2, 1, data.shape))
    steps = ts.Preprocessing(values="counts").settled(can_keep_gaps=True)
    sampling = take_pilot(ts.pseudobulk(data, "donor")["all"], steps)[0].cell_sampling
    # A cell's count has mean 2 and variance 4, so a sum of 400 has a squared CV of 1/400.
    assert np.mean(sampling.variances) == pytest.approx(1 / 400 / np.log(2) ** 2, rel=0.12)


def test_cells_do_not_help_where_donors_differ_most():
    data = cells(8, 150, 200)
    rng = np.random.default_rng(2)
    donors = np.unique(data.obs["donor"], return_inverse=True)[1]
    data.X = rng.poisson(np.exp(rng.normal(1, 0.5, (8, 200)))[donors])
    assert any("would save few samples" in text for text in plan_of(data).notices)


def test_other_data_have_no_such_forecast():
    X = np.random.default_rng(0).poisson(50, (6, 100))
    study = ts.Study(ts.Differential(fold_change=2, preprocessing={"values": "counts"}))
    assert study.plan(X, list("aaabbb")).other_cells == ()
