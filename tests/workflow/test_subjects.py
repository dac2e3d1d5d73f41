"""Studies with several samples from each subject."""

import warnings

import attrs
import numpy as np
import pytest

import twostage as ts
from tests.studies import designs
from twostage.data.convert.from_arrays import as_samples
from twostage.workflow.suggest_keys import suggest_keys

P = 200


def measure(rng, sizes, start=0, each=3, title="donor"):
    subjects = np.repeat(np.arange(sum(sizes.values())), each)
    X = rng.normal(size=(len(subjects), P)) + rng.normal(size=(subjects[-1] + 1, P))[subjects]
    y = np.repeat(list(sizes), list(sizes.values()))[subjects]
    return X + 0.5 * (y == "b")[:, None], y, {title: [f"d{start + s}" for s in subjects]}


def averaged(X, y, _):
    return X.reshape(-1, 3, P).mean(axis=1), y[::3]


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
@pytest.mark.parametrize("name", [name for name in designs() if name != "correlation-test"])
def test_a_study_of_subjects_is_that_of_their_means(rng, name):
    procedure = designs(sizing="calibrated")[name]
    study, plain = ts.Study(attrs.evolve(procedure, subject="donor")), ts.Study(procedure)
    pilot = measure(rng, {"a": 8, "b": 8})
    plan = study.plan(*pilot[:2], annotations=pilot[2])
    assert plan.total == plain.plan(*averaged(*pilot)).total
    if not any(plan.additional.values()):
        return
    assert "subjects" in plan.headline()
    more = measure(rng, {g: min(n, 20) for g, n in plan.additional.items() if n}, start=100)
    result = study.finalize(*more[:2], annotations=more[2], allow_short=True)
    assert result.conclusion() == plain.finalize(*averaged(*more), allow_short=True).conclusion()
    assert "Subjects used" in result.summary()


def test_a_plan_asks_only_for_the_groups_of_its_contrasts(rng):
    X, y = rng.normal(size=(16, P)), np.repeat(list("abcd"), 4)
    contrasts = {"easy": "b - a", "hard": "2*c - a - b"}
    plan = ts.Study(ts.Differential(min_difference=2, contrasts=contrasts)).plan(X, y)
    hard = ts.Study(ts.Differential(min_difference=2, contrasts={"hard": contrasts["hard"]}))
    assert plan.additional["d"] == 0 < plan.additional["c"]
    assert plan.total == hard.plan(X, y).total
    assert all(name in str(plan) for name in contrasts)


def test_a_subject_is_measured_within_one_stage(rng):
    study = ts.Study(ts.Differential(min_difference=1, subject="donor"))
    X, y, notes = measure(rng, {"a": 4, "b": 4})
    study.plan(X, y, annotations=notes)
    X, y, notes = measure(rng, {"a": 4, "b": 4}, start=7)
    with pytest.raises(ts.DataError, match=r"recur in a later stage: 'd7'"):
        study.finalize(X, y, annotations=notes, allow_short=True)


def test_only_differential_takes_two_arms_before_and_after(rng):
    study = ts.Study(attrs.evolve(designs(sizing="calibrated")["mean-test"], subject="donor"))
    y = np.repeat(list("abcd"), 6)
    donors = {"donor": [f"{g // 2}-{i}" for g in range(4) for i in range(6)]}
    with pytest.raises(ts.DataError, match=r"differential with \[contrasts\]"):
        study.plan(rng.normal(size=(24, P)), y, annotations=donors)


@pytest.mark.parametrize("title", ["donor", "code"])
def test_undeclared_subjects_are_noticed_by_the_data_not_the_title(rng, title):
    X, y, notes = measure(rng, {"a": 4, "b": 4}, title=title)
    with pytest.warns(ts.TwoStageWarning, match=f'not independent.*subject = "{title}"'):
        ts.Study(ts.Differential(min_difference=2)).plan(X, y, annotations=notes)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        apart = rng.normal(size=X.shape)
        ts.Study(ts.Differential(min_difference=2)).plan(apart, y, annotations=notes)


def test_subtypes_are_only_offered_as_subjects(rng):
    X, y, notes = measure(rng, {"a": 3, "b": 3}, each=4)
    kinds = {"kind": np.repeat(["luminal", "basal", "her", "normal", "mixed", "other"], 4)}
    procedure = ts.Differential(min_difference=2)
    for columns, is_sure in ((notes, True), (kinds, False)):
        found = suggest_keys(procedure, as_samples(X, y, columns), None)
        assert [s.is_sure for s in found if s.key == "subject"] == [is_sure]


@pytest.mark.parametrize("title", ["group", "animal"])
def test_a_cell_of_two_factors_is_no_subject_unless_its_title_says_so(rng, title):
    cell = np.repeat(np.arange(16), 3)
    X = rng.normal(size=(48, 300)) + rng.normal(size=(16, 300))[cell]
    sheet = {title: [f"{c // 4}_{c % 4}" for c in cell], "time": cell % 4}
    plan = ts.Study(ts.Differential(fold_change=4)).plan(X, cell // 4, annotations=sheet)
    assert any(f'subject = "{title}"' in text for text in plan.warnings) == (title == "animal")
