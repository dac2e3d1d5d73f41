import errno
import itertools
import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests import studies
from tests.studies import NAMES, follow_up, pilot
from twostage.store import journal
from twostage.store.codec import encode

FIXTURES = Path(__file__).parents[1] / "fixtures"


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "study"


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
@pytest.mark.parametrize("name", NAMES)
def test_a_saved_study_goes_on_as_one_in_memory_does(folder, name, sizing):
    options = {"sizing": sizing, "preprocessing": {"top_variance": 50, "scale": "unit-variance"}}
    expected = studies.finalized(name, **options)
    studies.planned(name, **options).save(folder)
    study = ts.Study.load(folder.rename(folder.with_name("moved")))
    assert (study.procedure, study.current_plan) == (expected.procedure, expected.current_plan)
    X, y = follow_up(name, study.current_plan)
    study.finalize(X, y)
    study.save(folder)
    study = ts.Study.load(folder)
    assert encode(study.result) == encode(expected.result)
    if "classify" in name:
        assert (study.predict_set(X) == expected.predict_set(X)).all()


@pytest.mark.parametrize("name", NAMES)
def test_format_1_opens_whole(tmp_path, name):
    source = shutil.copytree(FIXTURES / "format-1" / name, tmp_path / name)
    study = ts.Study.load(source)
    for stage, value in (("plan", study.current_plan), ("result", study.result)):
        stored = json.loads((source / f"{stage}.json").read_text(encoding="utf-8"))
        shown = {key: entry for key, entry in stored.items() if key[0] != "_" and key != "center"}
        assert shown.items() <= encode(value).items()
    if "classify" in name:
        assert study.predict([np.zeros(12), np.r_[np.full(5, 2), np.zeros(7)]]).tolist() == [
            "a",
            "b",
        ]


def test_format_1_plan_can_still_be_finalized(tmp_path):
    study = ts.Study.load(shutil.copytree(FIXTURES / "format-1" / "planned", tmp_path / "study"))
    X, y = follow_up("", study.current_plan)
    assert study.finalize(X[:, :12], y).reject
    study.save(tmp_path / "study")
    assert ts.Study.load(tmp_path / "study").stage == "finalized"


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
def test_format_3_opens_whole_and_goes_on(tmp_path):
    study = ts.Study.load(shutil.copytree(FIXTURES / "format-3" / "amended", tmp_path / "study"))
    stored = json.loads((tmp_path / "study" / "result.json").read_text(encoding="utf-8"))
    assert (study.result.selected, study.result.sizes) == (stored["selected"], stored["sizes"])
    assert [step.reason for step in study.history] == ["", "failed", "", "late"]
    assert study.amend(reason="swapped", drop="S03").sizes["a"] == stored["sizes"]["a"] - 1


def holds(found, stored):
    """Whether every public field that was stored is there. Arrays have files of their own."""
    if isinstance(stored, dict):
        return all(holds(found[key], entry) for key, entry in stored.items() if key[0] != "_")
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored or str(stored).endswith(".npy")


@pytest.mark.parametrize("name", ["validated", "gene-sets"])
def test_format_4_opens_whole(tmp_path, name):
    source = shutil.copytree(FIXTURES / "format-4" / name, tmp_path / name)
    study = ts.Study.load(source)
    for stage, value in (("plan", study.current_plan), ("result", study.result)):
        stored = json.loads((source / f"{stage}.json").read_text(encoding="utf-8"))
        assert holds(encode(value), stored)
    if name == "validated":
        (check,) = study.validations
        assert check.sizes == {"a": 10, "b": 10} and not check.of_earlier_rule
        assert [step.reason for step in study.history] == ["", "", "failed", ""]
        assert study.predict(np.outer([0, 2], np.ones(12))).tolist() == ["a", "b"]
    else:
        assert np.array_equal(study.result.pvalues, np.load(source / "result-pvalues.npy"), True)
        assert [column.title for column in study._state.columns.values()][:1] == ["sex"]


def test_numbers_as_labels_stay_numbers(folder):
    study = ts.Study(ts.Classification(error_rates={1: 0.1, 0: 0.2}, min_squared_distance=30))
    X, y = pilot("")
    study.plan(X, (y == "b") * 1)
    study.finalize()
    study.save(folder)
    loaded = ts.Study.load(folder)
    assert loaded.current_plan.total == {1: 9, 0: 8}
    assert (loaded.predict(X) == (y == "b")).all()


class Killed(BaseException):
    """Like a kill, this lets nothing run afterwards: see `failing_at`."""


@pytest.fixture
def failing_at(monkeypatch):
    """Make the n-th operation on the disk fail, and after a kill every later one too."""

    def arrange(patch, step, fault):
        calls = itertools.count()

        def wrap(function):
            def wrapped(*args, **kwargs):
                call = next(calls)
                if call == step or (call > step and fault is Killed):
                    raise Killed if fault is Killed else OSError(errno.ENOSPC, "No space left")
                return function(*args, **kwargs)

            return wrapped

        def torn(self, name, pieces):
            tick = wrap(lambda: None)
            return write(self, name, (piece for piece in pieces if not tick()))

        write = journal.Change.write
        patch.setattr(journal.Change, "write", torn)
        for name in ("fsync", "replace", "unlink", "rmdir", "mkdir", "link"):
            patch.setattr(os, name, wrap(getattr(os, name)))
        return calls

    return arrange


@pytest.mark.parametrize("fault", [Killed, OSError])
@pytest.mark.parametrize(
    "step", ["plan", "finalize", "replan", "update", "resume", "amend", "validate"]
)
def test_a_fault_at_any_write_leaves_the_old_state_or_the_new(tmp_path, failing_at, step, fault):
    start = tmp_path / "start"
    before = {"plan": lambda name: ts.Study(studies.designs()[name]), "finalize": studies.planned}
    if step in ("update", "resume"):
        staged = ts.Study(ts.MeanTest(min_squared_distance=1, sizing="calibrated", stages=4))
        staged.plan(*studies.measure("", {"a": 4, "b": 4}, seed=1))
        staged.save(start)
        if step == "resume":
            staged.finalize()
            staged.save(start)
    elif step == "validate":
        studies.finalized("classify").save(start)
    else:
        before.get(step, studies.finalized)("select").save(start)
    old = ts.Study.load(start)

    def run(folder):
        study = ts.Study.load(folder)
        if step == "finalize":
            study.finalize(*follow_up("", study.current_plan))
        elif step == "amend":
            late = studies.measure("", {"a": 1}, seed=3)
            study.amend(reason="failed", drop="pilot row 0", add=late)
        elif step == "validate":
            study.validate(*studies.measure("", {"a": 9, "b": 9}, seed=3))
        elif step in ("update", "resume"):
            study.update(np.random.default_rng(0).normal(size=(8, 60)), ["a", "b"] * 4)
        else:
            design = ts.VariableSelection(min_difference=1.5)
            study.plan(*pilot(""), replan=True, procedure=design)
        return study

    outcomes = set()
    for position in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(position))
        new = run(folder)
        with pytest.MonkeyPatch.context() as patch:
            calls = failing_at(patch, position, fault)
            try:
                new.save(folder)
            except (Killed, ts.StoreError):
                outcomes.add("failed")
        if next(calls) <= position:
            break
        found = ts.Study.load(folder)
        assert found.history in (old.history, new.history)
        outcomes.add("old" if found.history == old.history else "new")
        if found.history == old.history:
            assert found.procedure == old.procedure
            run(folder).save(folder)
            found = ts.Study.load(folder)
        assert found.current_plan == new.current_plan
        assert (folder / "result.json").exists() == (step in ("finalize", "amend", "validate"))
        assert found.validations == new.validations
        if step == "amend":
            assert ts.Study.load(folder / "archive" / "1").result == old.result
    assert outcomes == {"failed", "old", "new"}


def test_of_two_commands_at_once_one_wins_and_the_other_is_told(folder):
    studies.planned("mean-test").save(folder)
    rivals, saved, barrier = [ts.Study.load(folder) for _ in range(4)], [], threading.Barrier(4)

    def finish(study, seed):
        study.finalize(*studies.measure("", study.current_plan.additional, seed))
        barrier.wait()
        try:
            study.save(folder)
            saved.append(study)
        except ts.StoreError as error:
            assert "another command" in str(error)

    threads = [threading.Thread(target=finish, args=(s, i + 5)) for i, s in enumerate(rivals)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [study.result for study in saved] == [ts.Study.load(folder).result]


def test_the_lock_falls_back_to_a_file(folder, monkeypatch):
    monkeypatch.setattr(journal, "_lock_directory", lambda *args: False)
    studies.planned("mean-test").save(folder)
    assert ts.Study.load(folder).stage == "planned"


@pytest.mark.parametrize("damage", ["edit", "truncate", "delete"])
def test_every_damaged_file_is_named(tmp_path, folder, damage):
    studies.finalized("classify").save(folder)
    for name, data in contents(folder).items():
        copy = shutil.copytree(folder, tmp_path / f"copy-{name}")
        if damage == "delete":
            (copy / name).unlink()
        else:
            edited = data.replace(b"0.1", b"0.3").replace(b'"a"', b'"c"').replace(b"60", b"61")
            edited = data[:-1] + bytes([data[-1] ^ 1]) if edited == data else edited
            (copy / name).write_bytes(data[:40] if damage == "truncate" else edited)
        with pytest.raises(ts.TwoStageError, match=str(name)):
            ts.Study.load(copy)


def test_an_edited_export_is_named_but_stops_nothing(folder):
    studies.planned("select").save(folder)
    (folder / "candidates.csv").write_text("saved from a spreadsheet")
    with pytest.warns(ts.TwoStageWarning, match="candidates.csv"):
        assert ts.Study.load(folder).current_plan.candidates


def test_line_ends_and_comments_are_no_edit_but_a_target_is(folder):
    studies.finalized("select").save(folder)
    protocol = folder / "protocol.toml"
    protocol.write_text("# Approved by the board\n" + protocol.read_text())
    for name, data in contents(folder).items():
        if name.suffix != ".npy":
            (folder / name).write_bytes(data.replace(b"\n", b"\r\n"))
    assert ts.Study.load(folder).stage == "finalized"
    protocol.write_text(protocol.read_text().replace("1.4", "1.2"))
    with pytest.raises(ts.StoreError, match=r"min_difference was 1\.4 and is 1\.2.*--replan"):
        ts.Study.load(folder)


def test_a_newer_format_is_refused_untouched(folder):
    study = studies.planned("mean-test")
    study.save(folder)
    (folder / "study.json").write_text('{"format": 5}')
    before = contents(folder)
    for action in (ts.Study.load, study.save):
        with pytest.raises(ts.StoreError, match="newer twostage"):
            action(folder)
    assert contents(folder) == before


def test_another_study_is_never_overwritten(folder):
    studies.planned("mean-test").save(folder)
    before = contents(folder)
    with pytest.raises(ts.StoreError, match="holds another study"):
        studies.planned("mean-test").save(folder)
    assert contents(folder) == before


def test_replanning_archives_a_study_that_still_opens(folder):
    study = studies.finalized("select")
    study.save(folder)
    result = study.result
    study.plan(*pilot(""), replan=True, procedure=ts.VariableSelection(min_difference=1))
    study.save(folder)
    assert not (folder / "selected.csv").exists()
    assert ts.Study.load(folder / "archive" / "1").result == result


def test_a_report_of_an_earlier_stage_is_archived(folder):
    study = studies.planned("mean-test")
    study.save(folder)
    (folder / "report.html").write_text("planned")
    study.finalize(*follow_up("", study.current_plan))
    study.save(folder)
    assert list(folder.rglob("*.html")) == [folder / "archive" / "1" / "report.html"]


def test_ids_become_neither_formulas_nor_paths(folder):
    X, y = pilot("")
    names = ["=1+1", "@x", "../up", "-x", "+y", *map("g{}".format, range(55))]
    study = ts.Study(ts.VariableSelection(min_difference=1))
    study.plan(pd.DataFrame(X, columns=names), np.where(y == "a", "../a", "=b"))
    study.save(folder)
    written = pd.read_csv(folder / "candidates.csv")["feature"].tolist()
    assert written[:5] == ["'=1+1", "'@x", "../up", "'-x", "'+y"]
    assert list(folder.parent.iterdir()) == [folder]
    assert ts.Study.load(folder).current_plan.candidates[:5] == names[:5]


def test_a_calibrated_format_1_plan_ends_as_planned_and_says_that_it_is_confounded(folder):
    source = FIXTURES / "format-1" / "planned-calibrated"
    study = ts.Study.load(shutil.copytree(source, folder))
    X, y = follow_up("", study.current_plan)
    result = study.finalize(X[:, 5:17] + 2, y)
    # What version 0.1 gives for these data, whose groups do not differ.
    assert (result.statistic, result.pvalue) == pytest.approx((10.199826613896084, 0.01))
    assert result.headline().startswith("This result is confounded")
    assert result.adjusted_pvalue > 0.05
    study.save(folder)
    assert encode(ts.Study.load(folder).result) == encode(result)


@pytest.mark.parametrize("name", ["differential", "classify", "select", "mean-test"])
def test_format_2_opens_whole(tmp_path, name):
    source = shutil.copytree(FIXTURES / "format-2" / name, tmp_path / name)
    study = ts.Study.load(source)
    last_plan = max(source.glob("plan*.json"), key=lambda path: path.stem)
    for path, value in ((last_plan, study.current_plan), (source / "result.json", study.result)):
        stored = json.loads(path.read_text(encoding="utf-8"))
        shown = {k: v for k, v in stored.items() if k[0] != "_" and not str(v).endswith(".npy")}
        assert shown.items() <= encode(value).items()
    assert study.result.sizes == study.history[-1].sizes


def test_a_format_2_study_under_way_takes_its_next_stage(folder, rng):
    study = ts.Study.load(shutil.copytree(FIXTURES / "format-2" / "under-way", folder))
    X, y = rng.normal(size=(40, 12)) + np.repeat([0, 2], 20)[:, None], ["a"] * 20 + ["b"] * 20
    with pytest.raises(ts.DataError, match="recur in a later stage"):
        study.update(X, y, annotations={"patient": [*range(20)] * 2})
    result = study.update(X, y, annotations={"patient": [*range(10, 30)] * 2})
    assert (result.reject, len(result.looks)) == (True, 3)
    study.save(folder)
    assert encode(ts.Study.load(folder).result) == encode(result)
