"""What every procedure does with pairs, batches, covariates and shifted stages."""

import json

import attrs
import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests import studies
from tests.studies import NAMES, designs
from tests.summaries import summarize_data
from twostage.data.effective_size import Growth
from twostage.inference.design_checks import explained_variation
from twostage.procedures.base.procedure import OPTIONAL_KEYS
from twostage.workflow.shortfall import shortfall_of

P = 200
VALUES = {
    "subject": "donor",
    "pair": "patient",
    "batch": "run",
    "covariates": ["age"],
    "categories": ["site"],
    "stage_effect": True,
    "allocation": {"a": 1, "b": 2},
    "available": {"a": 12},
    "stages": 3,
    "assurance": 0.8,
}


def draw(rng, sizes, shift=0):
    y = np.repeat(list(sizes), list(sizes.values()))
    return rng.normal(size=(len(y), P)) + shift, y


def turns(y):
    return np.concatenate([np.arange(n) for n in np.unique(y, return_counts=True)[1]])


def mean_test(**keys):
    return ts.Study(ts.MeanTest(**{"min_squared_distance": 4, "sizing": "calibrated", **keys}))


@pytest.mark.parametrize("key", OPTIONAL_KEYS)
@pytest.mark.parametrize("name", NAMES)
def test_a_key_is_honoured_or_refused_by_name_and_published_sizing_refuses_all(name, key):
    published, calibrated = designs()[name], designs(sizing="calibrated")[name]
    with pytest.raises(ts.ProtocolError, match=key):
        attrs.evolve(published, **{key: VALUES[key]})
    if key in (*calibrated.honours, "categories", "subject"):
        assert getattr(attrs.evolve(calibrated, **{key: VALUES[key]}), key)
    else:
        assert key not in ("batch", "stage_effect")
        with pytest.raises(ts.ProtocolError, match=f"cannot honour {key}"):
            attrs.evolve(calibrated, **{key: VALUES[key]})


@pytest.mark.parametrize("name", NAMES)
def test_a_follow_up_is_never_of_one_group(name):
    study = ts.Study(designs(sizing="calibrated")[name])
    plan = study.plan(*studies.measure(name, {"a": 5, "b": 40}, seed=1))
    assert min(plan.additional.values()) >= 2 or not any(plan.additional.values())


@pytest.mark.parametrize("ratios", [None, np.array([1.0, 3.0])])
def test_a_forecast_worth_is_that_of_the_design_once_it_is_measured(rng, ratios):
    X, y = draw(rng, {"a": 4, "b": 12})
    growth = Growth(summarize_data(X, y).design, is_block=True, ratios=ratios)
    totals = np.ceil(growth.totals_for(30)).astype(int)
    more, labels = draw(rng, dict(zip("ab", totals - [4, 12], strict=True)))
    stage = [0] * len(y) + [1] * len(labels)
    whole = summarize_data(np.vstack([X, more]), [*y, *labels], batch=stage).design
    assert growth.information(totals) == pytest.approx([whole.information(0, 1)])
    assert growth.df(totals) == whole.df_residual
    assert 30 <= round(2 * whole.information(0, 1), 9) < 32


def test_a_paired_plan_speaks_of_pairs_and_a_recurring_pair_is_refused(rng):
    study, (X, y) = mean_test(pair="patient", dropout=0.1), draw(rng, {"a": 8, "b": 8})
    plan = study.plan(X, y, annotations={"patient": turns(y)})
    assert plan.headline().startswith(f"Collect {plan.additional['a']} more pairs")
    assert plan.additional["a"] * 0.9**2 >= plan.total["a"] - 8
    assert "pairs are independent" in plan.condition
    X, y = draw(rng, plan.additional)
    with pytest.raises(ts.DataError, match="recur in a later stage: '0', '1'"):
        study.finalize(X, y, annotations={"patient": turns(y)})
    with pytest.raises(ts.DataError, match="no annotation 'patient'"):
        study.finalize(X, y)
    assert study.finalize(X, y, annotations={"patient": turns(y) + 8}).shortfall == {}


def test_batches_are_nested_in_stages_and_only_used_annotations_are_stored(rng, tmp_path):
    data = [draw(rng, {"a": 8, "b": 8}), draw(rng, {"a": 40, "b": 40})]
    shifts, results = 5 * rng.normal(size=(2, 2, P)), []
    for scale in (0, 1):
        study = mean_test(batch="run", min_squared_distance=8)
        for (X, y), by_run, step in zip(data, shifts, ("plan", "finalize"), strict=True):
            run = turns(y) % 2
            annotations = {"run": run, "surname": ["Zimmermann"] * len(y)}
            getattr(study, step)(X + scale * by_run[run], y, annotations=annotations)
            study.save(tmp_path / str(scale))
            study = ts.Study.load(tmp_path / str(scale))
        results.append(study.result)
    assert results[1].statistic == pytest.approx(results[0].statistic)
    assert any("adjusted for" in notice for notice in results[1].notices)
    sheet = json.loads((tmp_path / "1" / "pilot-samples.json").read_text())
    assert list(sheet["annotations"]) == ["run"]
    assert not any(b"Zimmermann" in path.read_bytes() for path in (tmp_path / "1").iterdir())


def test_published_sizing_says_that_shifted_unequal_stages_confound_it(rng):
    study = mean_test(sizing="published", min_squared_distance=3)
    plan = study.plan(*draw(rng, {"a": 8, "b": 24}))
    result = study.finalize(*draw(rng, plan.additional, shift=rng.normal(size=P)))
    assert result.reject
    assert result.headline().startswith("This result is confounded")
    assert result.adjusted_pvalue > 0.05
    assert f"p = {result.adjusted_pvalue:.3g}" in result.headline()


def test_the_plan_says_what_partial_confounding_costs(rng):
    X, y = draw(rng, {"a": 12, "b": 12})
    run = [0] * 10 + [1] * 2 + [0] * 2 + [1] * 10
    plan = mean_test(batch="run").plan(X, y, annotations={"run": run})
    # Two blocks of 10 + 2 are worth 2 × 20/12, and one of 12 + 12 is worth 6.
    assert any("costs 44% of" in warning for warning in plan.warnings)
    assert plan.total["a"] > mean_test().plan(X, y).total["a"]


@pytest.mark.parametrize(("title", "levels", "key"), [("who", 10, "pair"), ("Plate", 2, "batch")])
def test_an_undeclared_column_is_named_where_it_matters_and_not_otherwise(rng, title, levels, key):
    def warns(effect):
        X, y = draw(rng, {"a": 10, "b": 10})
        column = turns(y) % levels
        X += effect * rng.normal(size=(levels, P))[column]
        plan = mean_test().plan(X, y, annotations={title: column})
        return any(f'{key} = "{title}"' in warning for warning in plan.warnings)

    assert warns(0.6)
    assert sum(warns(0) for _ in range(20)) <= 1


def test_explained_variation_is_that_of_nested_least_squares_fits(rng):
    X, y = draw(rng, {"a": 9, "b": 11})
    run, age = rng.integers(3, size=20), rng.normal(size=20)
    model, left = np.ones((20, 1)), [np.square(X - X.mean(axis=0)).sum()]
    for columns in (np.eye(3)[run], age[:, None], (y == "a")[:, None]):
        model = np.hstack([model, columns])
        left.append(np.square(X - model @ np.linalg.lstsq(model, X, rcond=None)[0]).sum())
    shares = explained_variation(summarize_data(X, y, batch=run, covariates={"age": age}))
    assert list(shares) == ["batch", "age", "the groups", "unexplained"]
    assert list(shares.values()) == pytest.approx(-np.diff([*left, 0]) / left[0])


def test_a_covariate_called_stage_does_not_replace_the_study_s_stages(rng):
    statistics, stages = [], [draw(rng, {"a": 8, "b": 24}), draw(rng, {"a": 30, "b": 12}, shift=1)]
    for title in ("stage", "grade"):
        study = mean_test(covariates=[title], min_squared_distance=40)
        for step, (X, y) in zip((study.plan, study.finalize), stages, strict=True):
            step(X, y, annotations={title: np.array(["I", "II"])[turns(y) % 2]})
        statistics.append(study.result.statistic)
    assert statistics[0] == pytest.approx(statistics[1])


def test_numerals_of_a_categorical_type_are_categories_and_others_draw_a_warning(rng):
    (X, y), site = draw(rng, {"a": 12, "b": 12}), rng.integers(1, 4, size=24)
    X += 3 * (site == 2)[:, None]
    text, typed, plain = (
        ts.mean_test(X, y, covariates={"site": values})
        for values in ([f"s{s}" for s in site], pd.Categorical(site), site)
    )
    assert typed.statistic == pytest.approx(text.statistic)
    assert any("(one slope)" in warning for warning in plain.warnings)


@pytest.mark.parametrize("with_ids", [True, False])
def test_a_new_pilot_made_of_earlier_stages_keeps_them_as_batches(rng, tmp_path, with_ids):
    (first, a), (second, b) = draw(rng, {"a": 8, "b": 24}), draw(rng, {"a": 30, "b": 12}, shift=1)
    X, y = np.vstack([first, second]), np.array([*a, *b])
    X = pd.DataFrame(X).rename(index="s{}".format) if with_ids else X
    study = mean_test()
    study.plan(X[:32], y[:32])
    study.finalize(X[32:], y[32:], allow_short=True)
    expected = study.result.statistic
    plan = study.plan(X, y, replan=True)
    assert "several stages of the earlier plan" in plan.warnings[0]
    study.save(tmp_path)
    assert ts.Study.load(tmp_path).finalize(allow_short=True).statistic == pytest.approx(expected)


def test_earlier_samples_count_once_even_if_one_of_them_is_left_out(rng):
    study, (X, y) = mean_test(), draw(rng, {"a": 8, "b": 8})
    more, labels = draw(rng, study.plan(X, y).additional)
    result = study.finalize(np.vstack([X[1:], more]), [*y[1:], *labels])
    assert result.sizes == study.current_plan.total


def test_a_follow_up_that_its_batches_make_worthless_loses_its_power(rng):
    study, (X, y) = mean_test(batch="run"), draw(rng, {"a": 8, "b": 8})
    X, y = draw(rng, study.plan(X, y, annotations={"run": turns(y) % 2}).additional)
    result = study.finalize(X, y, annotations={"run": y})
    assert int(result.summary().partition("the power is about ")[2].partition("%")[0]) < 50


def test_an_allocation_does_not_turn_the_differences_round(rng):
    procedure = ts.Differential(min_difference=1, allocation={"b": 1, "a": 2})
    assert ts.Study(procedure).plan(*draw(rng, {"a": 4, "b": 4})).groups == ("a", "b")


@pytest.mark.parametrize(("a", "b"), [(9, 9), (20, 20), (20, 5)])
def test_samples_that_add_nothing_do_not_raise_the_power_of_a_short_study(rng, a, b):
    study = ts.Study(ts.Differential(fold_change=2, batch="run"))
    pilot = rng.normal(0, 0.55, (8, 400)), ["a", "b"] * 4
    plan = study.plan(*pilot, annotations={"run": ["A"] * 8})
    assert 5 < plan.additional["a"] <= 9
    y = ["a"] * a + ["b"] * b
    result = study.finalize(
        rng.normal(0, 0.55, (a + b, 400)), y, annotations={"run": y}, allow_short=True
    )
    (line,) = plan.curve.drawn().series.values()
    # Each later run holds one group, so the study is worth its pilot.
    assert f"about {np.interp(4, plan.curve.sizes, line):.0%}, not 8" in result.shortfall_cost


def test_missed_visits_in_two_arms_count_as_a_shortfall(rng):
    def visits(subjects):
        rows = [(f"{arm}_dose_day_{day}", f"{arm}{s}") for arm in "hl" for s, day in subjects]
        y, patient = zip(*rows, strict=True)
        return {"X": rng.normal(0, 0.4, (len(y), 400)), "y": y, "annotations": {"id": patient}}

    change = "(h_dose_day_7 - h_dose_day_0) - (l_dose_day_7 - l_dose_day_0)"
    study = ts.Study(ts.Differential(fold_change=2, subject="id", contrasts={"change": change}))
    plan = study.plan(**visits([(s, day) for s in range(4) for day in (0, 7)]))
    more = max(plan.additional.values())
    assert f"(h {more}, l {more})" in plan.headline()
    result = study.finalize(**visits([(10 + s, 7 * (s % 2)) for s in range(2 * more)]))
    assert set(result.shortfall.values()) == {more}
    assert any("effective sample size is 4 per group" in text for text in result.warnings)
    rounded = attrs.evolve(plan, worth=plan.worth + 1e-12)
    assert shortfall_of(study.procedure, study._state.summary(), rounded)[0] == result.shortfall


def test_samples_under_another_spelling_of_their_group_are_not_left_out_quietly(rng):
    study = ts.Study(ts.Differential(fold_change=8, groups=["F", "M"]))
    assert not study.plan(rng.normal(size=(12, 80)), ["F", "M", "QC"] * 4).warnings
    result = study.finalize(rng.normal(size=(9, 80)), ["F", "M", "Female"] * 3)
    assert "labelled 'Female'. If that means 'F'" in " ".join(result.warnings)


def test_a_screened_follow_up_in_another_base_is_noticed_in_all_its_features(rng):
    def measure(n):
        X = rng.normal(7, 0.4, (2 * n, 400))
        X[:n, :20] += np.tile([3, -3], 10)
        return X, ["a"] * n + ["b"] * n

    for factor in (1, np.log(2)):
        study = ts.Study(ts.VariableSelection(min_difference=2, sizing="calibrated"))
        study.plan(*measure(8))
        X, y = measure(8)
        warnings = study.finalize(X * factor, y, allow_short=True).warnings
        assert any("Far outside" in text for text in warnings) == (factor != 1)


def test_extra_samples_of_one_group_are_not_worded_as_a_loss(rng):
    study = ts.Study(ts.Differential(fold_change=2))
    more = study.plan(rng.normal(0, 0.6, (8, 400)), ["a", "b"] * 4).additional
    y = ["a"] * (more["a"] - 1) + ["b"] * (3 * more["b"])
    result = study.finalize(rng.normal(0, 0.6, (len(y), 400)), y, allow_short=True)
    assert result.shortfall == {"a": 1} and "all the same" in result.shortfall_cost
