from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests import studies
from tests.commands import run

SIZES = {"pilot": 10, "more": 12, "late": 2}


@pytest.fixture
def parts(rng):
    """Stages that are shifted against each other, with ids."""
    found = {}
    for name, n in SIZES.items():
        X = rng.normal(size=(n, 60)) + rng.normal(size=60)
        ids = [f"{name[0]}{i}" for i in range(n)]
        found[name] = pd.DataFrame(X, ids).add_prefix("g"), pd.Series(["a", "b"] * (n // 2), ids)
    return found


def finished(pilot, more, **keys):
    study = ts.Study(ts.Differential(fold_change=8, **keys))
    study.plan(*pilot)
    study.finalize(*more, allow_short=True)
    return study


def rows(part, which):
    return part[0].iloc[which], part[1].iloc[which]


def both(*parts):
    return tuple(map(pd.concat, zip(*parts, strict=True)))


def bare(part):
    return part[0].to_numpy(), part[1].to_numpy()


@pytest.mark.parametrize("form", [lambda part: part, bare])
def test_samples_that_are_added_again_go_back_to_their_stages(parts, tmp_path, form):
    study = finished(form(parts["pilot"]), form(parts["more"]))
    before = study.result.pvalues
    study.amend(reason="mistake", drop=[3, 12] if form is bare else ["p3", "m2"])
    study.save(tmp_path)
    study = ts.Study.load(tmp_path)
    X, y = both(rows(parts["more"], [2]), rows(parts["pilot"], [3]))
    result = study.amend(reason="they were good", add=form((X.round(4), y)))
    assert result.pvalues == pytest.approx(before, rel=1e-3)
    assert "back in the pilot" in study.history[-1].changes[1]
    study.amend(reason="failed", drop=4 if form is bare else "p4")
    twin = finished(rows(parts["pilot"], np.arange(10) != 4), parts["more"])
    assert study.result.pvalues == pytest.approx(twin.result.pvalues, rel=1e-3)


@pytest.mark.parametrize("form", [lambda part: part, bare])
@pytest.mark.parametrize("at_once", [True, False])
def test_a_dropped_sample_does_not_return_with_its_replacement(parts, form, at_once):
    study = finished(form(parts["pilot"]), form(parts["more"]))
    drop = 12 if form is bare else "m2"
    if not at_once:
        study.amend(reason="failed", drop=drop)
    exported = form(both(parts["more"], rows(parts["late"], [0])))
    result = study.amend(reason="replaced", drop=drop if at_once else (), add=exported)
    assert result.sizes == {"a": 11, "b": 11}
    assert any("Left out" in text for text in result.notices + result.warnings)


def test_a_new_measurement_under_a_dropped_id_joins_the_last_stage_aloud(parts):
    study = finished(parts["pilot"], parts["more"])
    study.amend(reason="failed", drop="p0")
    again = [each.rename({"l0": "p0"}) for each in rows(parts["late"], [0])]
    result = study.amend(reason="measured again", add=tuple(again))
    assert any("'p0', which this adds to its last stage" in text for text in result.warnings)


def test_a_row_keeps_its_number_when_others_are_dropped(parts):
    study = finished(bare(parts["pilot"]), bare(parts["more"]))
    study.amend(reason="failed", drop=np.int64(3))
    study.amend(reason="failed", drop=[12])
    assert study.history[-1].changes == ("'follow-up row 2' is dropped.",)
    twin = finished(
        rows(parts["pilot"], np.arange(10) != 3), rows(parts["more"], np.arange(12) != 2)
    )
    assert study.result.pvalues == pytest.approx(twin.result.pvalues)
    with pytest.raises(ts.DataError, match="no sample '3'"):
        study.amend(reason="twice", drop=3)


def test_a_name_from_a_warning_still_means_its_row_after_a_drop(parts):
    study = ts.Study(ts.Differential(fold_change=8))
    study.plan(*bare(parts["pilot"]))
    for name in ("row 3", "row 9", "pilot row 6"):
        study.amend(reason="failed", drop=name)
    study.amend(reason="late", add=bare(rows(parts["late"], [1])))
    study.amend(reason="failed", drop="row 10")
    twin = finished(rows(parts["pilot"], [0, 1, 2, 4, 5, 7, 8]), parts["more"])
    assert study.finalize(*bare(parts["more"])).pvalues == pytest.approx(twin.result.pvalues)


def test_without_ids_a_drop_holds_for_later_data_and_a_new_plan_warns(parts):
    study = ts.Study(ts.Differential(fold_change=8))
    study.plan(*bare(parts["pilot"]))
    study.amend(reason="failed", drop=3)
    result = study.finalize(*bare(both(parts["pilot"], parts["more"])))
    assert result.sizes == {"a": 11, "b": 10}
    plan = study.plan(*bare(parts["pilot"]), replan=True)
    assert any("had excluded: 'row 3'. It is used" in text for text in plan.warnings)


def test_an_outlier_does_not_make_new_samples_pass_for_dropped_ones(parts):
    X, y = bare(parts["pilot"])
    study = ts.Study(ts.Differential(min_difference=3))
    study.plan(np.where(X[0, 5] == X, 1e6, X), y)
    study.amend(reason="failed", drop=[0, 3])
    assert study.finalize(*bare(parts["more"]), allow_short=True).sizes == {"a": 10, "b": 10}


def test_a_sample_dropped_from_a_stage_may_come_in_the_next_under_its_id(numbered):
    Path("p.toml").write_text('procedure = "differential"\nfold_change = 1.5\nstages = 4')
    run("plan s pilot.csv --labels sheet.csv --protocol p.toml")
    run("update s more.csv --labels sheet.csv --drop 123")
    again = pd.read_csv("more.csv", index_col=0)[["123"]] + 0.5
    again.join(pd.read_csv("all.csv", index_col=0)[["145"]]).to_csv("again.csv")
    assert run("update s again.csv --labels sheet.csv --json")["pilot"] == {"a": 12, "b": 11}


def test_a_pilot_sample_that_is_put_back_does_not_confirm_its_own_candidates():
    study = studies.finalized("select", sizing="calibrated")
    before, (X, y) = study.result.to_csv(), studies.pilot("select")
    study.amend(reason="mistake", drop=3)
    assert study.amend(reason="it was good", add=(X[[3]], y[[3]])).to_csv() == before
    assert "back in the pilot" in study.history[-1].changes[0]


def test_a_new_plan_on_the_command_line_says_how_to_keep_a_dropped_id(numbered):
    plan = "plan s pilot.csv --labels sheet.csv --protocol p.toml"
    run(plan)
    pd.read_csv("pilot.csv", index_col=0)[["105"]].to_csv("back.csv")
    run("amend s --drop 105 --reason failed")
    assert "Warning: Left out '105'" in run(f"{plan} --replan")
    assert "Left out" not in run("amend s --add back.csv --labels sheet.csv --reason good")
    run("amend s --drop 105 --reason failed")
    kept = run(f"{plan} --replan --keep 105 --json")
    assert (kept["pilot"], kept["warnings"]) == ({"a": 5, "b": 5}, [])
    run("amend s --drop 105 --reason failed")
    assert run(f"{plan} --replan --json")["pilot"] == {"a": 4, "b": 5}


def test_a_new_plan_keeps_a_drop_and_warns_of_a_correction_undone(parts):
    study = ts.Study(ts.Differential(fold_change=8))
    study.plan(*parts["pilot"])
    study.amend(reason="mixed up", drop="p0", labels={"p1": "a"})
    plan = study.plan(*parts["pilot"], replan=True)
    assert plan.pilot == {"a": 4, "b": 5}
    assert any("undoes an amendment: the label of 'p1'" in text for text in plan.warnings)
    assert study.finalize(*both(parts["pilot"], parts["more"])).sizes == {"a": 10, "b": 11}


def test_a_late_sample_joins_the_batch_that_it_declares(parts, rng):
    def in_run(part, name):
        return *part, {"run": [name] * len(part[1])}

    study = ts.Study(ts.Differential(fold_change=8, batch="run"))
    study.plan(*parts["pilot"], annotations={"run": ["A"] * 10})
    study.finalize(*rows(parts["more"], slice(8)), annotations={"run": ["B"] * 8})
    study.amend(reason="late", add=in_run(rows(parts["more"], slice(8, 12)), "C"))
    study.amend(reason="later", add=in_run(rows(parts["late"], [0]), "B"))
    X, y = both(parts["pilot"], parts["more"], rows(parts["late"], [0]))
    expected = ts.differential(X, y, batch=[*"A" * 10, *"B" * 8, *"C" * 4, "B"])
    assert study.result.pvalues == pytest.approx(expected.pvalues)


@pytest.fixture
def numbered(parts, in_tmp_path):
    """Files in which samples and genes have numbers for ids, and share them."""
    X, y = both(*parts.values())
    X.index = y.index = pd.Index([101 + 2 * i for i in range(24)], name="sample")
    X.columns = pd.Index([100 + 3 * j for j in range(60)], name="gene")
    for name, span in {"pilot": slice(10), "more": slice(10, 22), "all": slice(23)}.items():
        X.iloc[span].T.to_csv(f"{name}.csv")
    y.rename("group").to_csv("sheet.csv")
    Path("p.toml").write_text('procedure = "differential"\nfold_change = 8')


@pytest.mark.parametrize("when", ["plan", "amend", "finalize"])
def test_dropping_a_sample_spares_the_gene_of_the_same_number(numbered, when):
    def flag(step, name):
        return f"--drop {name}" if step == when else ""

    run(f"plan s pilot.csv --labels sheet.csv --protocol p.toml {flag('plan', 103)}")
    if when == "amend":
        run("amend s --drop 103 --reason failed")
    run(f"finalize s more.csv --labels sheet.csv {flag('finalize', 121)}")
    run("amend s --add all.csv --labels sheet.csv --reason late")
    result = ts.Study.load("s").result
    assert (sum(result.sizes.values()), len(result.pvalues)) == (22, 60)
