"""A published plan shows what its sample sizes were computed from."""

import math
from pathlib import Path

import attrs
import numpy as np
import pytest

import twostage as ts
from tests.commands import run
from twostage.procedures.base.size_basis import SizeBasis
from twostage.support.phrases import number

LABELS = np.repeat(["a", "b"], 10)


@pytest.fixture
def X(rng):
    return rng.normal(size=(20, 300)) * np.repeat([1, 1.3], 10)[:, None]


def row(text, group, after=""):
    lines = text[text.index(after) :].splitlines()
    return next(line.split() for line in lines if line.split()[:1] == [group])


@pytest.mark.parametrize(
    ("procedure", "estimator"),
    [
        (ts.Classification(error_rates=0.1, min_squared_distance=25), "ecdm"),
        (ts.MeanTest(min_squared_distance=8), "cdm"),
        (ts.MeanTest(min_squared_distance=8, estimator="u-statistic"), "u-statistic"),
        (ts.TraceTest(min_trace_difference=20), "cdm"),
        (ts.ConfidenceRegion(weights={"a": 1, "b": -1}, bandwidth=5), "cdm"),
    ],
)
def test_the_estimate_is_printed_but_not_exported(X, procedure, estimator):
    plan = ts.Study(procedure).plan(X, LABELS)
    for group in "ab":
        estimate = number(ts.squared_trace(X[group == LABELS], estimator))
        assert row(str(plan), group)[4] == row(str(plan.overview()), group)[4] == estimate
        assert f"<td>{estimate}</td>" in plan._repr_html_()
    assert f"({estimator})." in str(plan)
    assert plan.model() in plan._repr_html_()
    assert "Σ" not in plan.to_csv()


def test_details_give_the_formulas_size_where_the_pilot_is_larger(X):
    procedure = ts.MeanTest(min_squared_distance=60)
    plan = ts.Study(procedure).plan(X, LABELS)
    size = procedure.sizes_from_traces({g: ts.squared_trace(X[g == LABELS]) for g in "ab"})["a"]
    assert size < 9
    root = number(math.sqrt(ts.squared_trace(X[:10])))
    assert row(str(plan), "a", "The published formula gives")[2:] == [root, f"{size:.2f}", "10"]


def test_a_size_that_is_rounded_up_never_reads_as_whole():
    assert SizeBasis().steps({}, {"a": 33.001}, {"a": 34}).rows == (("a", "33.01", 34),)


def test_other_procedures_show_what_their_formula_uses(X):
    plan = ts.Study(ts.VariableSelection(min_difference=1)).plan(X, LABELS)
    largest = X[10:, plan.candidates].var(axis=0, ddof=1).max()
    assert row(str(plan), "b")[4] == number(largest)
    plan = ts.Study(ts.SelectThenClassify(min_effect_size=1)).plan(X, LABELS)
    assert "uses no estimate from the pilot" in str(plan)
    response = np.sin(np.arange(20))
    plan = ts.Study(ts.CorrelationTest(min_squared_covariance=1)).plan(X, response)
    assert row(str(plan), "all")[6] == number(response.var(ddof=1))


def test_a_calibrated_plan_shows_no_published_estimate(X):
    plan = ts.Study(ts.MeanTest(min_squared_distance=8, sizing="calibrated")).plan(X, LABELS)
    assert "Σ" not in str(plan)


def test_a_plan_stored_without_its_basis_gets_it_back(X):
    procedure = ts.MeanTest(min_squared_distance=8)
    plan = ts.Study(procedure).plan(X, LABELS)
    stored = attrs.evolve(plan, basis=SizeBasis(), formula_sizes={})
    assert procedure.upgraded(stored).overview() == plan.overview()


@pytest.mark.usefixtures("in_tmp_path")
def test_the_published_demo_shows_the_estimates_in_its_plan_and_report():
    printed = run("demo --published")
    plan = ts.Study.load("twostage-demo/study").current_plan
    estimate = number(plan.estimates["squared_trace"]["tumour"])
    assert row(printed, "tumour")[4] == estimate
    assert "verdict: met" in printed
    assert "Warning" not in printed
    report = Path("twostage-demo/study/report.html").read_text(encoding="utf-8")
    assert all(text in report for text in (f">{estimate}<", "(ecdm)"))
    assert "different demos" in run("demo --published --counts", 2)
