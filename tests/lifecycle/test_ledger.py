"""Random lives of a study, through the commands and through Python, beside a plain dictionary."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests.commands import run

FIXTURES = Path(__file__).parents[1] / "fixtures"
N, P = 60, 30
VALUES = np.random.default_rng(0).normal(size=(N, P)).round(5)
LABELS = ["ab"[i % 2] for i in range(N)]
SPELLINGS = ("S-{}", "S.{}", "s-{}")
PROTOCOL = 'procedure = "differential"\nmin_difference = 1\nvariances = "pooled"'


def write(samples, spelling=SPELLINGS[0]):
    ids = [spelling.format(i) for i in samples]
    genes = pd.Index([f"g{j}" for j in range(P)], name="gene")
    pd.DataFrame(VALUES[samples].T, genes, ids).to_csv("data.csv")
    return ids


def analysed(study):
    """By stage: the samples whose values the study holds, found without the ledger."""
    rows = {tuple(row): i for i, row in enumerate(VALUES)}
    found = [[rows[tuple(row)] for row in s.samples.to_numpy()] for s in study._state.stages]
    for number, samples in enumerate(found):
        held = study._state.ledger.held_in(number)
        assert [int(entry.id[2:]) for entry in held] == samples
    return {sample: stage for stage, samples in enumerate(found) for sample in samples}


class Commands:
    def __init__(self, rng):
        self.study = None

    def step(self, line, drop=()):
        run(line + "".join(f" --drop {name}" for name in drop))
        self.study = ts.Study.load("by-command")

    def plan(self, drop):
        again = "--replan" if self.study else "--protocol p.toml"
        self.step(f"plan by-command data.csv --labels sheet.csv {again}", drop)

    def finalize(self, drop):
        self.step("finalize by-command data.csv --labels sheet.csv --allow-short", drop)

    def drop(self, name):
        self.step("amend by-command --reason failed", [name])

    def add(self):
        self.step("amend by-command --reason late --add data.csv --labels sheet.csv")


class Python:
    def __init__(self, rng):
        self.rng = rng
        self.study = ts.Study(ts.Differential(min_difference=1, variances="pooled"))

    def read(self, drop=()):
        if self.rng.random() < 0.5:
            self.study.save("by-python")
            self.study = ts.Study.load("by-python")
        return ts.read_samples("data.csv", labels="sheet.csv", drop=drop)

    def plan(self, drop):
        data = self.read(drop)
        self.study.plan(data, replan=True)

    def finalize(self, drop):
        data = self.read(drop)
        self.study.finalize(data, allow_short=True)

    def drop(self, name):
        self.study.amend(reason="failed", drop=name)

    def add(self):
        data = self.read()
        self.study.amend(reason="late", add=data)


@pytest.mark.parametrize("seed", range(12))
def test_the_samples_analysed_are_those_that_a_dictionary_predicts(in_tmp_path, seed):
    rng = np.random.default_rng(seed)
    Path("p.toml").write_text(PROTOCOL)
    sheet = pd.DataFrame({"sample": write(list(range(N))), "group": LABELS})
    sheet.to_csv("sheet.csv", index=False)
    ways = Commands(rng), Python(rng)
    # By sample: its stage. An excluded one goes back to its stage if the study saw its values.
    held, excluded, unseen = {}, {}, iter(range(N))

    def fresh(n):
        return [next(unseen) for _ in range(n)]

    for turn in range(9):
        last = max(held.values(), default=0)
        step = rng.choice(["drop", "drop", "add", "put back", "replan", "finalize"]) if turn else ""
        spelling = rng.choice(SPELLINGS[:2] if seed % 2 else SPELLINGS[::2])
        old = [*held, *excluded] if rng.random() < 0.6 else []
        if step == "drop":
            sample = int(rng.choice(list(held)))
            if sum(s == held[sample] and i % 2 == sample % 2 for i, s in held.items()) < 3:
                continue
            excluded[sample], call = held.pop(sample), ("drop", spelling.format(sample))
        elif step == "put back" and excluded:
            sample = int(rng.choice(list(excluded)))
            write([sample], spelling)
            stage = excluded.pop(sample)
            held[sample], call = last if stage is None else stage, ("add",)
        elif step in ("add", "put back") or (step == "finalize" and last):
            write([*old, *(new := fresh(1))], spelling)
            held, call = held | dict.fromkeys(new, last), ("add",)
        else:
            is_plan = step != "finalize"
            new = fresh(8 if step == "finalize" else 2 if turn else 12)
            ids = write([*([*held, *excluded] if is_plan else old), *new], spelling)
            if is_plan:
                held, excluded = dict.fromkeys(held, 0), dict.fromkeys(excluded)
            drop = ids[-1:] if rng.random() < 0.5 else []
            excluded |= {new.pop(): None} if drop else {}
            held |= dict.fromkeys(new, 0 if is_plan else 1)
            call = "plan" if is_plan else "finalize", drop
        for way in ways:
            getattr(way, call[0])(*call[1:])
            assert analysed(way.study) == held, (turn, step, type(way).__name__)
            out = way.study._state.ledger.excluded
            assert {int(entry.id[2:]) for entry in out} == set(excluded)


@pytest.mark.parametrize("source", sorted(FIXTURES.glob("format-*/*")), ids=str)
def test_every_folder_has_a_ledger_that_fits_its_samples_and_survives_saving(tmp_path, source):
    study = ts.Study.load(shutil.copytree(source, tmp_path / "study"))
    ledger = study._state.ledger
    for number, stage in enumerate(study._state.stages):
        assert [entry.own_name for entry in ledger.held_in(number)] == list(stage.samples.names())
    study.save(tmp_path / "study")
    assert json.loads((tmp_path / "study" / "study.json").read_text())["format"] == 4
    assert ts.Study.load(tmp_path / "study")._state.ledger == ledger


def test_format_3_keeps_what_it_excluded_and_what_it_added():
    ledger = ts.Study.load(FIXTURES / "format-3" / "amended")._state.ledger
    (gone,) = ledger.excluded
    assert (gone.id, gone.stage, gone.row, gone.excluded_by) == ("S01", 0, 0, 1)
    assert gone.fingerprint.sums[0] == -3.3810403676620333
    assert [entry.id for entry in ledger.held if entry.added_by == 3] == [
        "S17",
        "S18",
        "S19",
        "S20",
    ]


@pytest.mark.parametrize(
    "name", ["format-1/planned", "format-2/under-way", "format-3/under-way", "format-4/under-way"]
)
def test_a_study_under_way_in_any_format_can_be_amended_and_finished(tmp_path, rng, name):
    study = ts.Study.load(shutil.copytree(FIXTURES / name, tmp_path / "study"))
    state, title = study._state, study.procedure.pair or study.procedure.subject
    units = state.stages[0].samples.annotations.get(title) or range(len(state.ledger.held_in(0)))
    drop = [e.name for e, u in zip(state.ledger.held_in(0), units, strict=True) if u == units[-1]]
    study.amend(reason="failed", drop=drop)
    study.save(tmp_path / "study")
    study = ts.Study.load(tmp_path / "study")
    X = state.stages[0].samples.to_numpy().mean() + rng.normal(size=(40, state.intake.n_features))
    notes = {title: [f"new {i % 20}" for i in range(40)]} if title else None
    X = pd.DataFrame(X, columns=state.intake.features) if state.intake.features else X
    result = study.finalize(X, ["a"] * 20 + ["b"] * 20, annotations=notes, allow_short=True)
    study.save(tmp_path / "study")
    ledger = ts.Study.load(tmp_path / "study")._state.ledger
    assert len(ledger.held) == len(state.ledger.held) - len(drop) + 40
    assert min(result.sizes.values()) > 20


def test_the_record_grows_in_step_with_the_amendments(tmp_path, rng):
    study, sizes = ts.Study(ts.Differential(min_difference=1, variances="pooled")), []
    study.plan(rng.normal(size=(40, 12)), ["a", "b"] * 20)
    for row in range(21):
        study.amend(reason="failed", drop=row)
        if row % 10 == 0:
            study.save(tmp_path)
            sizes.append((tmp_path / "study.json").stat().st_size)
    assert sizes[2] - sizes[1] == pytest.approx(sizes[1] - sizes[0], rel=0.02)
    assert [old.number for old in study.history[3].still_out] == [0, 1, 2]
