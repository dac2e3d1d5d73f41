import numpy as np
import pytest
from scipy import stats

import twostage as ts
from tests.summaries import summarize_data
from twostage.classifiers import diagonal
from twostage.classifiers.diagonal import choose_screen, fit_selected
from twostage.estimators.summary import summarize
from twostage.inference.selection.max_t import significance
from twostage.inference.selection.screening import Promise, Screening
from twostage.report.methods import paragraph
from twostage.simulation import Group, Population, identity, simulate
from twostage.study import state_of

P = 120


def measure(rng, sizes, shift=2.0, spread=1.0):
    """The first five features are higher in b."""
    y = np.repeat(list(sizes), list(sizes.values()))
    X = rng.normal(size=(len(y), P)) * spread
    X[y == "b", :5] += shift
    return X, y


def paired(rng, n, first=0):
    X, y = measure(rng, {"a": n, "b": n})
    patients = np.tile(np.arange(n), 2)
    return X + 3 * rng.normal(size=(n, P))[patients], y, patients + first


def selecting(**keys):
    return ts.VariableSelection(**{"min_difference": 1.0, "sizing": "calibrated"} | keys)


def classifying(**keys):
    return ts.SelectThenClassify(**{"min_effect_size": 1.3, "sizing": "calibrated"} | keys)


both = pytest.mark.parametrize("procedure", [selecting, classifying])


def test_the_calibrated_screen_keeps_noisy_features_that_the_published_one_loses(rng):
    y = np.arange(12) % 2
    pilot = summarize_data(2 * rng.normal(size=(12, 20_000)) + 1.5 * y[:, None], y)
    kept = len(Screening(pilot, 1.0, Promise(0.05, 0.9)).columns) / 20_000
    assert kept >= 0.9**0.5 - 0.005
    published = Screening(pilot, 1.0)
    forecast = published.chance_in_screen(published.representative(np.ones(2))).mean()
    assert len(published.columns) / 20_000 == pytest.approx(forecast, abs=0.03)
    assert forecast < 0.75


def test_the_follow_up_gives_the_noisiest_feature_its_power(rng):
    y = np.arange(400) % 2
    screening = Screening(summarize_data(rng.normal(size=(400, 1)), y), 0.4, Promise(0.05, 0.9))
    n = int(screening.new_samples(0, np.ones(2))[0])
    noise = screening.pilot.fit.pooled**0.5 * rng.normal(size=(2, n, 20_000))
    test = stats.ttest_ind(noise[0] + 0.6, noise[1])
    found = ((noise[0] - noise[1]).mean(0) + 0.6 > 0.4) & (test.pvalue < 0.05)
    assert found.mean() == pytest.approx(0.9**0.5, abs=0.01)


def test_select_keeps_its_power_over_both_stages():
    population = Population(
        {"a": Group(identity(60)), "b": Group(identity(60), 0.9 * (np.arange(60) < 10))}
    )
    found = simulate(selecting(min_difference=0.6), population, pilot=6, runs=40).measures
    assert found["power"].value > 0.9


def test_power_assurance_and_allocation_change_the_size(rng):
    pilot = measure(rng, {"a": 8, "b": 8})
    usual, stronger, surer, uneven = (
        ts.Study(selecting(**keys)).plan(*pilot)
        for keys in ({}, {"power": 0.98}, {"assurance": 0.95}, {"allocation": {"a": 3, "b": 1}})
    )
    assert usual.total["a"] < min(stronger.total["a"], surer.total["a"])
    assert uneven.additional["a"] == 3 * uneven.additional["b"] < 3 * usual.additional["b"]
    assert 0.9 <= usual.power < 0.92 < usual.screen_power
    assert "on average over pilots" in usual.guarantee
    assert "95% of pilots" in surer.guarantee


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
def test_the_curve_never_rises_above_the_screen(rng, sizing):
    plan = ts.Study(selecting(sizing=sizing)).plan(*measure(rng, {"a": 6, "b": 6}))
    both_stages, _, screen = plan.curve.drawn().series.values()
    assert both_stages[0] == 0
    assert max(both_stages) <= screen[0] == plan.screen_power < 1
    assert np.interp(plan.total["a"], plan.curve.sizes, both_stages) == pytest.approx(
        plan.power, abs=0.02
    )


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
def test_the_plan_names_a_far_noisier_feature_and_points_to_differential(rng, sizing):
    X, y = measure(rng, {"a": 8, "b": 8}, spread=0.5)
    assert "differential" not in "".join(ts.Study(selecting(sizing=sizing)).plan(X, y).warnings)
    X[:, 3] *= 6
    plan = ts.Study(selecting(sizing=sizing)).plan(X, y)
    assert plan.noisiest == [3]
    assert any("'3'" in text and "differential" in text for text in plan.warnings)


def test_feature_share_frees_the_size_from_the_noisiest_and_says_so(rng):
    X, y = measure(rng, {"a": 8, "b": 8}, spread=0.5)
    X[:, 3] *= 6
    every, most = (ts.Study(selecting(feature_share=s)).plan(X, y) for s in (1, 0.95))
    assert 5 * most.total["a"] < every.total["a"]
    assert most.amount(most.additional, "more") in "".join(every.warnings)
    assert every.amount(every.additional, "more") in "".join(most.warnings)
    assert "least variable 95%" in most.guarantee
    published = ts.Study(selecting(feature_share=0.95, sizing="published")).plan(X, y)
    assert "feature_share plays no part" in "".join(published.notices)


def test_on_raw_counts_the_plan_leads_with_a_remedy_that_works(rng):
    y = np.repeat(["a", "b"], 6)
    X = rng.poisson(np.exp(rng.normal(5, 2, size=400) + rng.normal(0, 0.3, size=(12, 400))))
    headline = ts.Study(selecting()).plan(X, y).headline()
    assert headline.startswith("Do not collect")
    assert 'normalize = "median-ratio"' in headline
    steps = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}
    assert max(ts.Study(selecting(preprocessing=steps)).plan(X, y).total.values()) < 50


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "steps",
    [
        {},
        {"transform": "log2"},
        {"transform": "log-cpm", "min_mean": 10},
        {"normalize": "median-ratio", "min_count": 200, "transform": "log2"},
        {"min_count": 200, "transform": "log2"},
        {"transform": "log2", "top_variance": 60, "scale": "unit-variance"},
        *({"transform": "log2", "missing": how} for how in ("mean", "drop", "half-minimum")),
    ],
    ids=lambda steps: "+".join(map(str, steps.values())),
)
def test_what_to_measure_works_when_followed_to_the_letter(rng, steps, named, sizing):
    level = np.roll(np.linspace(6, 11, P), -50)

    def counts(sizes):
        X, y = measure(rng, sizes, shift=3, spread=0.3)
        X = np.round(2 ** (X + level)) if steps else X
        X[0, 40] = np.nan if "missing" in steps else X[0, 40]
        return X, y

    def given(X, columns):
        if not named:
            return X[:, columns]
        return pytest.importorskip("pandas").DataFrame(X[:, columns], columns=names[columns])

    names, study = (
        np.char.add("g", np.arange(P).astype(str)),
        ts.Study(selecting(preprocessing=steps, sizing=sizing)),
    )
    X, y = counts({"a": 8, "b": 8})
    plan = study.plan(given(X, np.arange(P)), y)
    only = "Measure only" in plan.headline()
    assert only != ("measure every feature" in plan.headline())
    assert only == (plan.measurements_saved > 0) == ("limited" in paragraph(state_of(study)))
    columns = [int(str(name).lstrip("g")) for name in plan.candidates] if only else np.arange(P)
    X, y = counts(plan.additional)
    selected = study.finalize(given(X, columns), y).selected
    assert selected == (names[:5].tolist() if named else list(range(5)))


@both
def test_a_shift_between_the_stages_changes_no_selection(rng, procedure):
    pilot, results = measure(rng, {"a": 5, "b": 12}), []
    X, y = measure(rng, ts.Study(procedure()).plan(*pilot).additional)
    for shift in (0, 5 * rng.normal(size=P)):
        study = ts.Study(procedure())
        study.plan(*pilot)
        results.append(study.finalize(X + shift, y))
    assert results[0].selected == results[1].selected == list(range(5))
    assert results[0].differences == pytest.approx(results[1].differences)
    assert "a minus b: 0 are higher in a, and 5 in b" in results[1].headline()
    assert results[1].files()["selected.csv"].rows[0][2] == "b"


@both
def test_a_paired_study_is_sized_and_judged_within_pairs(rng, procedure):
    X, y, patients = paired(rng, 10)
    study = ts.Study(procedure(pair="patient"))
    plan = study.plan(X, y, annotations={"patient": patients})
    assert "more pairs" in plan.headline()
    if procedure is selecting:
        assert 4 * plan.total["a"] < ts.Study(selecting()).plan(X, y).total["a"]
    else:
        assert "0.3" in plan.meaning
    X, y, patients = paired(rng, plan.additional["a"], first=10)
    assert study.finalize(X, y, annotations={"patient": patients}).selected == list(range(5))


def test_select_refuses_new_samples_that_are_confounded_by_themselves(rng):
    X, y = measure(rng, {"a": 8, "b": 8})
    study = ts.Study(selecting(batch="run"))
    plan = study.plan(X, y, annotations={"run": np.arange(16) % 2})
    X, y = measure(rng, plan.additional)
    with pytest.raises(ts.DataError, match=r"new samples alone\. The groups are wholly confounded"):
        study.finalize(X, y, annotations={"run": y})


@pytest.mark.parametrize("terms", [{}, {"batch": np.arange(24) // 8}, {"pair": np.arange(24) // 2}])
def test_folds_equal_selecting_and_fitting_again(rng, terms):
    y = np.arange(24) % 2
    X = rng.normal(size=(24, 40)) + np.outer(y, np.linspace(0, 3, 40))
    data = summarize_data(X, y, **terms)
    screen = choose_screen(data, 1, 0.05)
    outs = [[0, 1], [6, 7, 20, 21], list(range(8))]
    folds = [np.flatnonzero(np.isin(data.order, out)) for out in outs]
    expected, chosen = [], set()
    for out, fold in zip(outs, folds, strict=True):
        rest = data.samples.take_rows(np.delete(np.arange(24), out))
        rest = summarize(rest, data.groups, data.design.terms)
        columns = np.flatnonzero(significance(rest, 0.05).t > screen.found.cut)
        held = data.samples.take_rows(data.order[fold]).take_columns(columns)
        expected.append(fit_selected(rest, columns).scores(held))
        chosen.add(tuple(columns))
    assert len(chosen) > 1
    found = screen.leave_out(data, folds)
    np.testing.assert_allclose(np.diff(found), np.diff(np.vstack(expected)))


@pytest.mark.parametrize("rule", ["dldr", "dqdr"])
def test_folds_of_one_are_leave_one_out(rng, rule):
    data = summarize_data(rng.normal(size=(15, 30)) + 1e6, np.arange(15) % 3)
    found = getattr(diagonal, f"leave_out_{rule}")(data, np.arange(15)[:, None])
    np.testing.assert_allclose(found, getattr(diagonal, f"leave_one_out_{rule}")(data), rtol=1e-6)


def test_select_classify_asks_for_more_where_the_scarce_group_is_the_noisy_one(rng):
    X, y = measure(rng, {"a": 8, "b": 8})
    procedure = classifying(allocation={"a": 3, "b": 1}, error_rates=0.3)
    noisy_a, noisy_b = (
        ts.Study(procedure).plan(X * np.where(y == group, 2, 1)[:, None], y).total for group in "ab"
    )
    assert noisy_b["b"] > noisy_a["b"]


def test_select_classify_reports_the_error_across_stages(rng):
    study = ts.Study(classifying())
    plan = study.plan(*measure(rng, {"a": 12, "b": 12}, shift=3))
    X, y = measure(rng, plan.additional, shift=3)
    X[:, :5] += 4
    result = study.finalize(X, y)
    assert max(result.error_rates_across_batches.values()) > 0.4


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
@pytest.mark.parametrize(
    "procedure",
    [
        ts.VariableSelection(min_difference=2, sizing="calibrated"),
        ts.SelectThenClassify(min_effect_size=2, sizing="calibrated"),
    ],
)
def test_the_promise_is_of_equal_distributions(rng, procedure):
    def draw(sizes):
        y = np.repeat(list(sizes), list(sizes.values()))
        return rng.normal(size=(len(y), 50)) + 5 * np.outer(y, np.arange(50) < 3), y

    study = ts.Study(procedure)
    plan = study.plan(*draw({0: 8, 1: 8}))
    result = study.finalize(*draw(plan.additional))
    in_hand = ts.select_features(*draw({0: 8, 1: 8}), min_difference=2, alpha=0.05)
    for text in plan.summary(), str(result), procedure.wording(plan, result).aim, str(in_hand):
        assert "has the same distribution in both groups" in " ".join(text.split())
