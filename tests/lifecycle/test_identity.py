"""Samples that come again, in a study of three stages so far."""

import numpy as np
import pytest

import twostage as ts
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.samples import Samples
from twostage.lifecycle.identity import Values, match
from twostage.lifecycle.ledger import Ledger

X = np.random.default_rng(0).normal(size=(24, 30))
STAGES = (range(8), range(8, 14), range(14, 16))
IDS = {
    "ids": lambda rows: tuple(f"s{row}" for row in rows),
    "none": lambda rows: None,
    "row numbers": lambda rows: tuple(map(str, range(len(rows)))),
}


def samples(rows, ids="ids", values=X, **changed):
    rows = list(rows)
    columns = {"run": [row // 4 for row in rows], "age": [40 + row / 3 for row in rows]} | changed
    labels = columns.pop("labels", [row % 2 for row in rows])
    return Samples(
        ArrayMatrix(values[rows]),
        labels,
        IDS[ids](rows),
        ids_are_row_numbers=ids == "row numbers",
        annotations=columns,
    )


def earlier(ids="ids"):
    return [samples(rows, ids) for rows in STAGES]


def without_known(stages, given):
    ledger = Ledger()
    for number, stage in enumerate(stages):
        ledger = ledger.admitting(stage, [None] * stage.shape[0], number, number)
    found = match(ledger, given, Values(stages, given, given))
    found.raise_conflicts()
    return (given.take_rows(list(found.new)) if found.new else None), found.notices


@pytest.mark.parametrize("before", IDS)
@pytest.mark.parametrize("now", IDS)
def test_each_sample_counts_once(before, now):
    for number, rows in enumerate(STAGES):
        # Totals summed in another order differ in the last digit.
        new, notices = without_known(earlier(before), samples(rows[::-1], now, X * (1 + 4e-16)))
        assert new is None
        assert ("pilot", "stage 2", "stage 3")[number] in notices[0]
    for rows in (range(24), range(8, 24), range(16, 24)):
        new, _ = without_known(earlier(before), samples(rows, now))
        assert np.array_equal(new.to_numpy(), X[16:])
    assert without_known(earlier(before), samples(range(1, 8), now))[0] is None


def test_ids_serve_where_only_some_stages_have_them():
    stages = [samples(STAGES[0], "none"), samples(STAGES[1])]
    assert without_known(stages, samples([9, 20, 21]))[0].ids == ("s20", "s21")
    with pytest.raises(ts.DataError, match="ids of stage 2 with different values: 's9'"):
        without_known(stages, samples([9, 20], values=X + 1))


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"labels": [1] * 6}, "labelled 0 in stage 2 and is 1"),
        ({"run": [2, 2, 2, 2, 3, 4]}, "'run' = '3' in stage 2 and has '4'"),
        ({"age": [43] * 6}, "'age' = '42.6"),
    ],
)
def test_a_repeated_sample_keeps_its_annotations(ids, changed, message):
    with pytest.raises(ts.DataError, match=message):
        without_known(earlier(ids), samples(STAGES[1], ids, **changed))


def test_another_spelling_of_an_annotation_is_no_change():
    again = samples(STAGES[1], run=["2.0"] * 4 + ["3"] * 2)
    ages = [f"{age:.6g}" for age in again.annotations["age"]]
    assert without_known(earlier(), again.annotated({"age": ages}))[0] is None


def test_rows_that_recur_by_chance_stay():
    drawn = samples([2, 9, 14, 15, 20, 21], "none")
    assert without_known(earlier("none"), drawn)[0].shape[0] == 6


@pytest.mark.parametrize("rows", [range(8), range(1)])
def test_gaps_hide_neither_a_repeat_nor_a_reused_id(rows):
    values = np.where(np.eye(24, 30, dtype=bool), np.nan, X)
    values[:, -1] = np.nan
    for ids in IDS:
        pilot, again = samples(rows, ids, values), samples(rows, ids, values)
        assert without_known([pilot], again)[0] is None
    with pytest.raises(ts.DataError, match="ids with different values: 's0'"):
        without_known([samples(rows, values=values)], samples([0, 20], values=values + 1))
