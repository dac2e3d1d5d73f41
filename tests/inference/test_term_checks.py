"""How terms are taken and shown, and the mistakes in a sample sheet that they notice."""

import numpy as np
import pytest

import twostage as ts
from tests.commands import run, write_data, write_sheet

pytestmark = pytest.mark.usefixtures("in_tmp_path")
Y = np.repeat(["control", "treated"], 12)
AGE = np.r_[np.arange(30, 54, 2), np.arange(45, 69, 2)]
X = np.random.default_rng(0).normal(size=(24, 120)) + np.outer(AGE, np.arange(120) < 50) / 5


def found(**covariates):
    return ts.differential(X, Y, covariates=covariates)


def said(**covariates):
    return " ".join(found(**covariates).warnings)


def test_codes_are_warned_of_and_can_be_declared():
    site = np.tile([1, 2, 3], 8)
    assert 'categories = ["site"]' in said(site=site) and "--category" in said(site=100 + site)
    declared = ts.differential(X, Y, covariates={"site": site}, categories=["site"])
    np.testing.assert_allclose(declared.pvalues, found(site=np.tile(list("abc"), 8)).pvalues)
    assert "--category" not in " ".join(declared.warnings)
    data = f"{write_data('x.csv', X)} {write_sheet(group=Y, site=site)}"
    flagged = run(f"analyze differential {data} --category site --json")
    assert flagged["pvalues"] == pytest.approx(declared.pvalues)
    assert flagged["terms"][1]["levels"] == {"1": 8, "2": 8, "3": 8}


def test_the_model_line_is_in_the_plan_the_result_and_the_report():
    columns = {"group": Y, "age": AGE, "site": np.tile([1, 2, 3, 4], 6), "run": list("aab") * 8}
    data = f"{write_data('x.csv', X)} {write_sheet(**columns)}"
    keys = "--set batch=run --set covariates=age,site --set categories=site --set fold_change=30"
    run(f"init s --procedure differential --values log2 {keys}")
    line = "Model: treated - control; run (2 batches); age (slope, 30 to 67); site (4 categories)."
    assert line in run(f"plan s {data}") and line in run("finalize s")
    assert line in ts.write_report("s").read_text(encoding="utf-8")


@pytest.mark.parametrize("wrong", [[-999], [450], [999, 999], [-99] * 7, [-999, 450]], ids=str)
def test_an_impossible_value_names_its_sample(wrong):
    result = found(age=np.r_[wrong, AGE[len(wrong) :]])
    (first,) = result.first_warnings()
    assert f"'row 0' ({wrong[0]})" in first and ("--missing-value" in first) == (wrong[0] != 450)


@pytest.mark.parametrize("later", [12 * AGE, AGE / 12, 2.2 * AGE + 30], ids=["months", "less", "F"])
def test_another_unit_in_a_later_stage_is_the_first_warning(later):
    study = ts.Study(ts.Differential(fold_change=1.5, covariates=["age"]))
    study.plan(X, Y, annotations={"age": AGE})
    result = study.finalize(X[::-1] + X, Y, annotations={"age": later}, allow_short=True)
    assert "from 30 to 67 in the earlier" in result.grave_warnings[0]


@pytest.mark.parametrize("form", ["{} y", "{}yrs", "{} kg/m2", "{}%"])
def test_numbers_with_a_unit_are_numbers(form):
    result = found(age=[form.format(age) for age in AGE])
    np.testing.assert_allclose(result.pvalues, found(age=AGE).pvalues)
    assert any("as a number" in notice for notice in result.notices)


def test_mixed_units_are_refused_and_a_few_doses_stay_categories():
    with pytest.raises(ts.DataError, match=r"'row 0'.*'360 mo'"):
        found(age=["360 mo", *(f"{age} y" for age in AGE[1:])])
    assert found(dose=["2 mg", "10 mg", "50 mg", "0 mg"] * 6).terms[1].role == "categories"


def test_spellings_of_one_level_are_joined_or_named():
    spelt, clean = ["Batch1", "batch 1", "BATCH-01", "Batch_2"] * 6, list("aaab") * 6
    joined = ts.differential(X, Y, batch=spelt)
    np.testing.assert_allclose(joined.pvalues, ts.differential(X, Y, batch=clean).pvalues)
    assert "'batch 1' as 'Batch1'" in joined.notices[0]
    assert "spell them alike" in said(sex=["F", "female", "M"] * 8)
    assert "spell them alike" in said(city=["Boston", "Botson", "Leeds"] * 8)


@pytest.mark.parametrize(
    "levels",
    [
        ("CD4+", "CD4-"),
        ("r1.1", "r11"),
        ("stage II", "stage III"),
        ("plateA", "plateB"),
        ("A", "AB"),
    ],
)
def test_different_levels_stay_apart_in_silence(levels):
    result = found(kind=list(levels) * 12)
    assert result.terms[1].count == 2 and "spell" not in " ".join(result.warnings)


def test_a_category_per_sample_is_the_first_warning():
    assert "18 categories for 24" in found(tube=[f"t{i % 18}" for i in range(24)]).warnings[0]


@pytest.mark.parametrize(
    ("title", "key"), [("hours", "categories"), ("replicate", "batch"), ("mouse", "pair")]
)
def test_init_takes_only_ids_for_pairs(title, key):
    level = np.tile(np.arange(12), 2)
    values = X + 3 * np.random.default_rng(1).normal(size=(12, 120))[level]
    data = f"{write_data('x.csv', values)} {write_sheet(group=Y, **{title: 2 * level})}"
    run(f"init s --procedure differential --like {data}")
    assert getattr(ts.Study.load("s").procedure, key) in (title, (title,))


@pytest.mark.parametrize("labels", [["2 mg", "10 mg", "50 mg"], ["WT", "KO 2", "KO 10"]])
def test_init_orders_groups_and_analyze_names_the_flag(labels):
    data = f"{write_data('x.csv', X)} {write_sheet(group=labels * 8)}"
    run(f"init s --procedure differential --like {data}")
    assert list(ts.Study.load("s").groups) == labels
    assert f"--groups {','.join(labels)}" in run(f"analyze differential {data}")
