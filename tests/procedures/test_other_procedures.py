"""The trace test, the correlation test and the region, as studies under a design."""

import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage import ConfidenceRegion, CorrelationTest, Study, TraceTest, simulate
from twostage.errors import ProtocolError
from twostage.simulation import Conditions, Group, Population, spiked

CONTRAST = {"a": 1, "b": -1}


def trace(**keys):
    return TraceTest(min_trace_difference=12, sizing="calibrated", **keys)


def correlation(**keys):
    return CorrelationTest(min_squared_covariance=2, sizing="calibrated", **keys)


def region(**keys):
    return ConfidenceRegion(
        **{"weights": CONTRAST, "bandwidth": 1.5, "sizing": "calibrated"} | keys
    )


def measure(rng, sizes, shift=0):
    labels = np.repeat(list(sizes), list(sizes.values()))
    y = rng.normal(size=len(labels)) if "all" in sizes else labels
    return rng.normal(size=(len(y), 60)) + shift, y


def carried_out(procedure, pilot, shift=0):
    rng, study = np.random.default_rng(0), Study(procedure)
    plan = study.plan(*measure(rng, pilot))
    more = {group: n for group, n in plan.additional.items() if n}
    return plan, study.finalize(*measure(rng, more, shift))


@pytest.mark.parametrize(
    ("make", "pilot", "field"),
    [
        (trace, {"a": 8, "b": 24}, "pvalue"),
        (correlation, {"all": 12}, "pvalue"),
        (region, {"a": 8, "b": 24}, "center"),
        (region, {"a": 8, "b": 24}, "outer_radius"),
    ],
)
def test_a_shift_between_the_stages_changes_nothing(make, pilot, field):
    still, shifted = (carried_out(make(), pilot, shift)[1] for shift in (0, 5))
    assert getattr(shifted, field) == pytest.approx(getattr(still, field))
    assert any("adjusted for" in notice for notice in shifted.notices)


@pytest.mark.parametrize("procedure", [trace(), region()])
def test_the_follow_up_holds_both_groups(procedure):
    pilot = {"a": 8, "b": 150}
    assert carried_out(procedure, pilot)[0].additional["b"] >= 8


@pytest.mark.parametrize("make", [trace, correlation, region])
def test_stages_cost_little_after_an_even_pilot_and_assurance_costs_more(rng, make):
    pilot = measure(rng, {"all": 12} if make is correlation else {"a": 12, "b": 12})
    plain, staged, sure = (
        Study(make(**keys)).plan(*pilot)
        for keys in ({"stage_effect": False}, {}, {"assurance": 0.99})
    )
    for group, n in plain.total.items():
        assert n <= staged.total[group] <= n + 2 < sure.total[group]
    if make is not region:
        assert "on average over pilots" in staged.guarantee
        assert "assurance = 0.9" in staged.meaning
        assert "after 99% of pilots" in sure.guarantee


@pytest.mark.parametrize("make", [trace, correlation, region])
def test_sizes_come_from_what_the_terms_leave(rng, make):
    X, y = measure(rng, {"all": 24} if make is correlation else {"a": 12, "b": 12})
    notes = {"run": np.arange(24) % 2, "age": rng.normal(size=24)}
    effects = np.column_stack(list(notes.values())) @ rng.normal(size=(2, 60))
    procedure = make(batch="run", covariates=["age"])
    plans = [Study(procedure).plan(values, y, annotations=notes) for values in (X, X + 9 * effects)]
    assert plans[0].total == plans[1].total


@pytest.mark.parametrize(
    ("procedure", "promised"), [(trace(), 0.9), (region(assurance=0.51), 0.95)]
)
def test_the_forecast_meets_the_plan_after_an_uneven_pilot(rng, procedure, promised):
    X, y = measure(rng, {"a": 10, "b": 40})
    plan = Study(procedure).plan(X, y)
    forecast = procedure.explain(summarize_data(X, y), plan).forecast
    (before,), (at,) = (forecast.at(max(plan.total.values()) - n, 1).values() for n in (2, 0))
    assert before < promised <= at


def test_region_plans_the_error_that_the_enlarged_design_has(rng):
    """Three groups, against least squares on the design that the plan asks for."""
    weights, pilot = {"a": 2, "b": -1, "c": -1}, {"a": 6, "b": 30, "c": 10}
    X, y = measure(rng, pilot)
    staged, plain = (
        Study(region(weights=weights, stage_effect=on)).plan(X, y) for on in (True, False)
    )
    w, traces = (
        np.array([2, -1, -1]),
        np.array([X[y == g].var(axis=0, ddof=1).sum() for g in pilot]),
    )
    group = np.concatenate(
        [np.repeat(range(3), list(n.values())) for n in (pilot, staged.additional)]
    )
    model = np.column_stack([np.eye(3)[group], np.arange(len(group)) >= len(y)])
    error = (w @ np.linalg.pinv(model)[:3]) ** 2 @ traces[group]
    assert error == pytest.approx(w**2 / list(plain.total.values()) @ traces, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "conditions"),
    [
        ({"pair": "patient"}, Conditions(stage_shift=0.7, pair_variance=3)),
        ({"covariates": ["age"]}, Conditions(covariate_variance=1, covariate_correlation=0.5)),
    ],
)
def test_promises_with_pairs_and_covariates(keys, conditions):
    noise, options = spiked(20, [4]), {"pilot": 12, "runs": 120, "conditions": conditions}
    null = Population({"a": Group(noise), "b": Group(noise, mean=1)})
    wider = Population({"a": Group(noise), "b": Group(noise, scale=1 + 12 / 23)})
    covered = simulate(region(**keys), null, **options).measures["coverage"]
    assert covered.value > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 120)
    assert simulate(trace(**keys), null, **options).measures["size"].value < 0.11
    assert simulate(trace(**keys), wider, **options).measures["power"].value > 0.82


def test_one_mean_keeps_its_result_and_warns_of_a_shift():
    unset, off = (
        carried_out(region(weights=1, bandwidth=0.7, stage_effect=on), {"a": 12}, shift=1)
        for on in (None, False)
    )
    assert (unset[0].total, unset[1].outer_radius) == (off[0].total, off[1].outer_radius)
    assert any("batch" in warning for warning in unset[1].warnings)


def test_a_response_that_follows_the_stages_draws_a_warning(rng):
    study = Study(correlation())
    X, y = measure(rng, study.plan(*measure(rng, {"all": 12})).additional)
    assert any("follows 'stage'" in text for text in study.finalize(X, y + 9).warnings)


@pytest.mark.parametrize(
    ("make", "keys", "message"),
    [
        (region, {"weights": 1, "stage_effect": True}, "stage_effect with weights"),
        (region, {"weights": {"a": 1, "b": 1}, "batch": "run"}, "batch with weights"),
        (region, {"weights": {"a": 2, "b": -1, "c": -1}, "pair": "id"}, "pair for two groups"),
        (region, {"sizing": "published", "batch": "run"}, "calibrated"),
        (correlation, {"pair": "id"}, "cannot honour pair"),
        (trace, {"allocation": {"a": 1, "b": 2}}, "cannot honour allocation"),
    ],
)
def test_refusals(make, keys, message):
    with pytest.raises(ProtocolError, match=message):
        make(**keys)
