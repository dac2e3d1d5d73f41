"""The course of a study with more than two stages."""

import numpy as np
import pytest

import twostage as ts
from twostage.store.codec import encode

P = 100


def draw(seed, sizes, effect=0.0):
    rng, y = np.random.default_rng(seed), np.repeat(list(sizes), list(sizes.values()))
    return rng.normal(size=(len(y), P)) + rng.normal(size=P) + effect * (y == "b")[:, None], y


def started(effect=0.0):
    study = ts.Study(ts.MeanTest(min_squared_distance=1, sizing="calibrated", stages=4))
    study.plan(*draw(0, {"a": 6, "b": 6}, effect))
    return study


@pytest.mark.parametrize(
    "procedure",
    [
        ts.MeanTest(min_squared_distance=1, sizing="calibrated", stages=4),
        ts.Differential(min_difference=1, stages=4),
        ts.Classification(error_rates=0.3, rule="spike-adjusted", sizing="calibrated", stages=4),
    ],
    ids=lambda procedure: procedure.name,
)
def test_a_study_saved_after_every_stage_goes_as_one_in_memory(procedure, tmp_path):
    kept, stored, effect = (
        ts.Study(procedure),
        ts.Study(procedure),
        0.1 + 0.2 * hasattr(procedure, "rule"),
    )
    for study in (kept, stored):
        study.plan(*draw(0, {"a": 6, "b": 6}, effect))
    while kept.stage != "finalized":
        stored.save(tmp_path)
        stored = ts.Study.load(tmp_path)
        plan = stored.current_plan
        assert encode(plan) == encode(kept.current_plan)
        assert all(plan.total[g] <= plan.most_total[g] for g in "ab")
        # A small second stage decides nothing, so that there is a third.
        sizes = plan.additional if len(plan.looks) > 1 else {"a": 2, "b": 2}
        stage = draw(len(plan.looks), sizes, effect)
        assert encode(stored.update(*stage)) == encode(kept.update(*stage))
    stored.save(tmp_path)
    events = [event.event for event in ts.Study.load(tmp_path).history]
    assert 2 < len(events) == len(kept.result.looks) <= 4
    assert events == ["planned", *["updated"] * (len(events) - 2), "finalized"]
    assert len([*tmp_path.glob("follow-up*.npy")]) == len(events) - 1
    assert "Course of the study" in ts.write_report(tmp_path).read_text(encoding="utf-8")


def test_a_stage_of_another_size_is_used_and_one_given_twice_is_refused():
    study, stage = started(0.1), draw(1, {"a": 3, "b": 5}, 0.1)
    plan = study.update(*stage)
    assert plan.pilot == {"a": 9, "b": 11}
    with pytest.raises(ts.DataError, match="given twice"):
        study.update(*stage)
    with pytest.raises(ts.DataError, match="given twice"):
        study.finalize(*stage, allow_short=True)
    with pytest.raises(ts.DataError, match="waiting for"):
        study.update()
    assert study.current_plan is plan


def test_new_data_spend_the_rest_and_without_any_the_last_decision_stands():
    ended, last = started(), started()
    spent = ended.current_plan.looks[-1].spent
    result = ended.finalize()
    assert (result.reject, result.looks[-1].spent) == (False, spent)
    assert spent < 0.01
    assert result.shortfall
    result = last.finalize(*draw(1, last.current_plan.additional))
    assert result.looks[-1].spent == pytest.approx(0.05, abs=0.002)


def test_a_study_that_ended_on_an_open_look_can_go_on_and_keeps_its_old_result(tmp_path):
    study, straight = started(0.1), started(0.1)
    study.finalize()
    study.save(tmp_path)
    stage = draw(1, study.current_plan.additional, 0.1)
    study = ts.Study.load(tmp_path)
    assert encode(study.update(*stage)) == encode(straight.update(*stage))
    study.save(tmp_path)
    assert ts.Study.load(tmp_path).stage == straight.stage
    assert (tmp_path / "archive" / "1" / "result.json").exists()


def test_a_clear_difference_stops_the_study_for_good():
    study = started(effect=0.3)
    while study.stage != "finalized":
        study.update(*draw(len(study.history), study.current_plan.additional, 0.3))
    assert study.result.reject
    assert not study.result.shortfall
    assert len(study.result.looks) < 4
    with pytest.raises(ts.StageError, match="already finalized"):
        study.update(*draw(9, {"a": 5, "b": 5}))


def test_with_two_stages_update_is_finalize():
    study = ts.Study(ts.MeanTest(min_squared_distance=2, sizing="calibrated"))
    plan = study.plan(*draw(0, {"a": 6, "b": 6}))
    with pytest.raises(ts.DataError, match="fewer samples than planned"):
        study.update(*draw(1, {"a": 2, "b": 2}))
    assert study.update(*draw(1, plan.additional)) is study.result
