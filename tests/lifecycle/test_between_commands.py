"""Exclusions, warnings and printed next steps, from one command to the next."""

import shlex
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests.commands import run
from twostage.report import methods, page

IDS = [f"S-{i}" for i in range(40)]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 30)), IDS).add_prefix("g")
SHEET = pd.DataFrame({"group": ["a", "b"] * 20, "order": np.arange(40) % 7}, IDS)
PLAN = "plan st pilot.csv --labels sheet.csv --label-column group"


def write(name, rows, spelling="-"):
    X.iloc[rows].rename(lambda id: id.replace("-", spelling)).T.rename_axis("gene").to_csv(name)


def held():
    return ts.Study.load("st")._state.ledger.held_ids


def pasted(output):
    return output.splitlines()[-1].removeprefix("Next: twostage ")


@pytest.fixture(autouse=True)
def files(in_tmp_path):
    write("pilot.csv", slice(12))
    write("more.csv", slice(14, 36))
    SHEET.rename_axis("sample").to_csv("sheet.csv")
    Path("p.toml").write_text('procedure = "differential"\nmin_difference = 2')


def test_a_dropped_sample_stays_out_when_r_has_respelt_its_id():
    run(f"{PLAN} --protocol p.toml")
    run("amend st --drop S-1 --reason failed")
    write("all.csv", [*range(12), *range(14, 36)], ".")
    study = ts.Study.load("st")
    result = study.finalize(ts.read_samples("all.csv", labels="sheet.csv", label_column="group"))
    assert sum(result.sizes.values()) == 33
    assert any("Left out 'S-1'" in text for text in result.warnings)
    run("finalize st more.csv --labels sheet.csv")
    assert "already has every" in run("amend st --add all.csv --labels sheet.csv --reason x", 1)
    write("one.csv", [1], ".")
    back = "amend st --add one.csv --labels sheet.csv --reason back"
    assert "back in the pilot" in run(back)
    write("one.csv", [1])
    assert "already has every" in run(back, 1)
    run("amend st --drop S.1 --reason failed")
    write("pilot.csv", slice(12), ".")
    assert "Warning: Left out 'S-1'" in run(f"{PLAN} --replan")
    assert len(held()) == 11


def test_what_the_plan_command_dropped_stays_out_in_python():
    run(f"{PLAN} --protocol p.toml --drop S-3")
    study = ts.Study.load("st")
    assert sum(study.finalize(X, SHEET["group"]).sizes.values()) == 39


@pytest.mark.parametrize("step", ["finalize st all.csv --labels sheet.csv", f"{PLAN} --replan"])
def test_an_excluded_sample_needs_no_label_and_no_values(step):
    run(f"{PLAN} --protocol p.toml")
    run("amend st --drop S-1 --reason failed")
    SHEET.drop("S-1").rename_axis("sample").to_csv("sheet.csv")
    X.T.assign(**{"S-1": np.nan}).rename_axis("gene").to_csv("all.csv")
    run(step)
    assert "S-1" not in held() and "S-2" in held()


def test_a_dropped_gene_does_not_take_a_later_sample_of_its_number():
    numbered = X.rename(columns=lambda name: str(int(name[1:]) + 100), index=lambda i: i[2:])
    numbered = numbered.rename(index={"20": "108"}).rename_axis(columns="gene")
    numbered[:12].T.to_csv("pilot.csv"), numbered[12:].T.to_csv("more.csv")
    SHEET.set_axis(numbered.index).rename_axis("sample").to_csv("sheet.csv")
    run(f"{PLAN} --protocol p.toml --drop 108")
    run("finalize st more.csv --labels sheet.csv")
    assert "108" in held() and len(ts.Study.load("st").result.pvalues) == 29


def test_a_warning_goes_with_its_sample_and_not_with_a_feature_of_that_name(rng, tmp_path):
    counts = pd.DataFrame(rng.poisson(rng.uniform(20, 200, 120), (12, 120)).astype(float))
    counts.index, counts.columns = [str(100 + i) for i in range(12)], map(str, range(120))
    counts.loc["103"] = rng.poisson(1, 120)
    counts["108"] = counts.drop(columns="108").sum(axis=1)
    study = ts.Study(ts.Differential(fold_change=2, preprocessing={"values": "counts"}))
    before = study.plan(counts, ["a", "b"] * 6).warnings
    (of_feature,) = (text for text in before if "'108'" in text)
    assert all(type(text) is str for text in before)
    study.save(tmp_path / "st")
    study = ts.Study.load(tmp_path / "st")
    after = study.amend(reason="lost", drop="108").warnings
    assert of_feature in after and any("far fewer reads" in text for text in after)
    after = study.amend(reason="failed", drop="103").warnings
    assert of_feature in after and not any("'103'" in text for text in after)


@pytest.mark.parametrize("late", [[12, 13], range(14)])
def test_the_printed_replan_keeps_late_samples_or_names_them(late):
    Path("p.toml").write_text('procedure = "differential"\nmin_difference = 0.02')
    run(f"{PLAN} --protocol p.toml")
    write("late.csv", list(late))
    line = pasted(run("amend st --add late.csv --labels sheet.csv --reason late"))
    said = run(line)
    assert len(held()) == 14 if len(late) == 2 else "lacks 'S-12', 'S-13'" in said


def test_a_sample_that_was_taken_back_is_in_a_new_plan():
    run(f"{PLAN} --protocol p.toml --drop S-1")
    write("one.csv", [1])
    run("amend st --add one.csv --labels sheet.csv --keep S-1 --reason back")
    run(f"{PLAN} --replan")
    assert len(held()) == 12


@pytest.mark.parametrize(("rows", "sheet"), [(slice(2), "SHEET"), (slice(None), "fix.csv")])
def test_the_next_command_names_only_a_sheet_that_serves(rows, sheet):
    run(f"{PLAN} --protocol p.toml")
    fixed = SHEET.assign(group=["b", "a", *SHEET["group"][2:]])
    fixed[rows].rename_axis("sample").to_csv("fix.csv")
    line = pasted(run("amend st --labels fix.csv --reason swapped"))
    assert shlex.split(line)[-2:] == ["--labels", sheet]


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("--drop S-99", 1, "no sample 'S-99'"),
        ("--drop S-2", 1, "twostage amend st --drop S-2"),
        ("--labels none.csv", 1, "none.csv"),
        ("--layer counts", 2, "--layer goes with a file of data"),
    ],
)
def test_finalize_without_data_refuses_what_it_cannot_obey(flags, status, said):
    run(f"{PLAN} --protocol p.toml")
    assert said in run(f"finalize st --allow-short {flags}", status)
    assert ts.Study.load("st").stage == "planned"


def test_a_reason_that_is_not_utf8_is_stored_with_a_replacement():
    run(f"{PLAN} --protocol p.toml")
    run("amend st --drop S-1 --reason caf\udce9")
    assert ts.Study.load("st").history[-1].reason == "caf\ufffd"


def test_a_file_name_that_is_not_utf8_is_stored():
    try:
        Path("pilot.csv").rename("caf\udce9.csv")
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only UTF-8 names")
    run("plan st caf\udce9.csv --labels sheet.csv --label-column group --protocol p.toml")
    assert ts.Study.load("st").history[0].files == ("../caf\udce9.csv",)
    run("report st")


def test_an_amendment_waits_for_a_report_and_then_archives_it(monkeypatch):
    run(f"{PLAN} --protocol p.toml")
    study, render = ts.Study.load("st"), page.render
    study.amend(reason="failed", drop="S-1")
    saving = threading.Thread(target=study.save, args=["st"])

    def render_beside_a_save(*arguments):
        saving.start()
        saving.join(0.3)
        return render(*arguments)

    monkeypatch.setattr(page, "render", render_beside_a_save)
    monkeypatch.setattr(page, "of_study", lambda *_: [])
    ts.write_report("st")
    saving.join()
    assert list(Path("st").rglob("report.html")) == [Path("st/archive/1/report.html")]


@pytest.mark.parametrize("title", ["order", "batch", "Sample", "label"])
def test_a_layout_has_distinct_columns_and_serves_as_the_next_sheet(title):
    SHEET.rename(columns={"order": title}).rename_axis("id").to_csv("sheet.csv")
    with Path("p.toml").open("a") as protocol:
        protocol.write(f'\ncovariates = ["{title}"]')
    run(f"{PLAN} --protocol p.toml")
    said = run("layout st --batch-size 8 --seed 1 --labels sheet.csv --output run.csv")
    header = Path("run.csv").read_text().splitlines()[0].lower().split(",")
    assert len(set(header)) == len(header) == 5
    run(pasted(said).replace("FOLLOW_UP", "more.csv"))
    stored = ts.Study.load("st")._state.stages[1].samples.annotations[title]
    assert list(map(int, stored)) == SHEET["order"][14:36].tolist()


@pytest.mark.parametrize("labels", [None, {f"n{i}": "ab"[i % 2] for i in range(20_001)}])
def test_a_layout_past_the_limit_names_the_limit(labels):
    study = ts.Study(ts.Differential(min_difference=0.02))
    study.plan(X[:12], SHEET["group"][:12])
    with pytest.raises(ts.TwoStageError, match="at most 20,000"):
        study.layout(2, seed=1, labels=labels)


def test_late_samples_that_were_read_without_a_held_one_do_not_exclude_it():
    run(f"{PLAN} --protocol p.toml")
    write("all.csv", slice(14))
    late = ts.read_samples("all.csv", labels="sheet.csv", label_column="group", drop="S-1")
    study = ts.Study.load("st")
    with pytest.raises(ts.DataError, match="read without 'S-1', which the study has"):
        study.amend(reason="late", add=late)
    assert study.amend(reason="late", add=late, drop="S-1").pilot == {"a": 7, "b": 6}


def test_dropping_a_sample_leaves_one_whose_id_is_spelt_nearly_alike():
    for frame, name in ((X[:12], "pilot.csv"), (SHEET, "sheet.csv")):
        frame.rename({"S-0": "S.1"}).rename_axis("sample").to_csv(name)
    run(f"{PLAN} --protocol p.toml --drop S-1")
    assert len(held()) == 11 and "S.1" in held()


def test_after_an_exclusion_no_sheet_is_read_to_name_the_next_step(monkeypatch):
    Path("p.toml").write_text('procedure = "differential"\nmin_difference = 1')
    run(f"{PLAN} --protocol p.toml")
    monkeypatch.delattr("twostage.readers.sheet_entries")
    assert pasted(run("amend st --drop S-1 --reason failed")).endswith("--labels sheet.csv")


@pytest.mark.parametrize(("column", "value"), [("group", "b"), ("order", 9)])
def test_the_sheet_of_late_samples_does_not_undo_a_correction(column, value):
    Path("p.toml").write_text(Path("p.toml").read_text() + '\ncovariates = ["order"]')
    right = SHEET.rename_axis("sample").copy()
    right.loc["S-0", column] = value
    right.to_csv("right.csv")
    run(f"{PLAN} --protocol p.toml")
    run("amend st --labels right.csv --reason typo")
    if column == "order":
        right.loc["S-0", column] += 1
        right.to_csv("right.csv")
        run("amend st --labels right.csv --reason 'another typo'")
    late = "amend st --add more.csv --reason late --labels"
    assert "would undo an earlier amendment" in run(f"{late} sheet.csv", 1)
    assert len(held()) == 12
    assert run(f"{late} right.csv").count("Amended:") == 1


def test_the_methods_tell_the_plan_that_was_followed_from_the_one_computed_later():
    Path("p.toml").write_text('procedure = "differential"\nmin_difference = 1.6')
    total = sum(run(f"{PLAN} --protocol p.toml --json")["total"].values())
    run("finalize st more.csv --labels sheet.csv --allow-short")
    assert "Computed again" not in methods.paragraph(ts.Study.load("st")._state)
    run("amend st --drop S-1 --drop S-3 --drop S-5 --reason failed")
    text = methods.paragraph(ts.Study.load("st")._state)
    assert f"collected for a plan of {total} samples" in text and "planned to collect" not in text


@pytest.mark.parametrize(
    ("late", "warns"), [([36, 38], True), ([36], False), (range(36, 40), False)]
)
def test_late_samples_that_cannot_be_a_batch_of_their_own_are_warned_of(late, warns):
    run(f"{PLAN} --protocol p.toml")
    run("finalize st more.csv --labels sheet.csv")
    write("late.csv", list(late))
    said = run("amend st --add late.csv --labels sheet.csv --reason late")
    assert ("measured together with the follow-up" in said) == warns
    if warns:
        assert "measured together" not in run("amend st --drop S-36 --drop S-38 --reason batch")
