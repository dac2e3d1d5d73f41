"""Sizes before there is a pilot."""

import numpy as np
import pytest

import twostage as ts
from tests import studies
from tests.commands import run, write_data, write_sheet
from tests.studies import NAMES, designs


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
@pytest.mark.parametrize("name", NAMES)
def test_earlier_data_are_not_counted(name, sizing):
    procedure = designs(sizing=sizing)[name]
    X, y = studies.measure(name, {"a": 150, "b": 150}, seed=1)
    estimate = ts.size(procedure, like=X, y=y)
    planned = studies.planned(name, sizing=sizing).current_plan
    assert 4 <= estimate.pilot_size <= estimate.per_group < 150
    assert estimate.per_group == pytest.approx(max(planned.total.values()), rel=0.7)


@pytest.mark.parametrize(
    "procedure",
    [ts.MeanTest(min_squared_distance=2, sizing="calibrated"), ts.Differential(min_difference=1)],
    ids=lambda procedure: procedure.name,
)
def test_a_size_and_its_smallest_effect_are_each_other_s_inverse(procedure):
    X, y = studies.measure("", {"a": 30, "b": 30}, seed=1)
    needed = ts.size(procedure, like=X, y=y)
    asked = getattr(procedure, needed.effect_name)
    at, below = (ts.size(procedure, like=X, y=y, samples=needed.per_group - d) for d in (0, 2))
    assert below.power < procedure.power <= at.power
    assert at.smallest_effect <= asked < below.smallest_effect


def test_the_size_from_earlier_data_has_the_power_that_it_states(rng):
    procedure = ts.MeanTest(min_squared_distance=3, sizing="calibrated", power=0.7)
    estimate = ts.size(procedure, like=rng.normal(size=(200, 60)), y=[0, 1] * 100)
    y, runs = np.repeat([0, 1], estimate.per_group), 200
    shift = np.sqrt(3 / 60) * y[:, None]
    tests = (
        ts.mean_test(rng.normal(size=(len(y), 60)) + shift, y, resamples=199) for _ in range(runs)
    )
    assert np.mean([test.reject for test in tests]) > estimate.power - 3 * np.sqrt(0.21 / runs)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fold_change": 2}, "one of two ways"),
        ({"cv": 0.4}, "fold change to detect"),
        ({"cv": 40, "fold_change": 2}, "write 0.4"),
        ({"cv": 0.4, "fold_change": 2, "pair": "patient"}, "cannot honour pair"),
        ({"cv": 0.4, "procedure": ts.MeanTest(min_squared_distance=1)}, "--like"),
    ],
)
def test_what_cannot_be_sized_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ts.ProtocolError, match=cause):
        ts.size(**arguments)


@pytest.mark.parametrize(
    "procedure",
    [
        ts.MeanTest(min_squared_distance=2, sizing="calibrated", allocation={"a": 1, "b": 3}),
        ts.Differential(min_difference=1, allocation={"a": 1, "b": 3}),
    ],
    ids=lambda procedure: procedure.name,
)
def test_the_stated_power_is_that_of_the_allocated_groups(procedure):
    X, y = studies.measure("", {"a": 30, "b": 30}, seed=1)
    estimate = ts.size(procedure, like=X, y=y)
    assert estimate.total["b"] == pytest.approx(3 * estimate.total["a"], abs=3)
    assert estimate.power == pytest.approx(procedure.power, abs=0.02)


def test_an_absurd_size_is_told_after_its_warning():
    estimate = ts.size(fold_change=1.02, cv=0.4)
    assert str(estimate).startswith("Warning: ")
    assert "Start with a pilot" not in str(estimate)


def test_a_floor_of_zero_stays_in_the_next_command(in_tmp_path, rng):
    write_data("earlier.csv", rng.lognormal(5, 0.4, (8, 80)))
    sheet = write_sheet(group=["a", "b"] * 4)
    said = run(f"size --like earlier.csv {sheet} --fold-change 2 --values intensities --floor 0")
    assert "--floor 0" in said.splitlines()[-1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_power_is_that_of_the_whole_samples_that_are_printed(rng):
    X, y = rng.normal(0, 0.5, (18, 300)), ["a", "b", "idle"] * 6

    def sized(a, b, **keys):
        shares = {"a": a, "b": b, "idle": 1}
        procedure = ts.Differential(
            fold_change=2, allocation=shares, contrasts={"c": "b - a"}, **keys
        )
        return ts.size(procedure, like=X, y=y, samples=7)

    rounded, exact = sized(1, 3), sized(3, 7)
    assert (rounded.total, rounded.power) == (exact.total, pytest.approx(exact.power))
    assured = sized(1, 3, assurance=0.9)
    assert assured.table().columns == ("per group", "power")
    assert assured.readable_table().columns == ("largest group", "power in 90% of studies")
    assert "power in 90% of studies is" in assured.answer
