import attrs
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import twostage as ts
from tests import studies
from tests.studies import N_FEATURES, NAMES, designs, follow_up, measure, pilot
from twostage import study as study_module

SIZINGS = ["published", "calibrated"]
FEATURES = [f"gene {i}" for i in range(N_FEATURES)]


def decision(result, columns=range(N_FEATURES)):
    found = {key: getattr(result, key, None) for key in ("reject", "verdict", "error_rates")}
    if hasattr(result, "outer_radius"):
        radii = np.array([result.inner_radius, result.outer_radius]) ** 2 / result.bandwidth
        center = np.empty(N_FEATURES)
        center[list(columns)] = result.center / np.sqrt(result.bandwidth)
        found["region"] = [*radii.round(4), *center.round(4)]
    assert any(value is not None for value in found.values()) or hasattr(result, "selected")
    return found | {"selected": sorted(columns[j] for j in getattr(result, "selected", ()))}


def frame(X, prefix):
    return pd.DataFrame(X, index=[f"{prefix}{i}" for i in range(len(X))], columns=FEATURES)


@pytest.mark.parametrize("sizing", SIZINGS)
@pytest.mark.parametrize("name", NAMES)
def test_scale_shift_and_feature_order_change_nothing(rng, name, sizing):
    plain, order = studies.finalized(name, sizing=sizing), rng.permutation(N_FEATURES)
    moved = ts.Study(designs(1000, sizing=sizing)[name])
    X, y = pilot(name)
    plan = moved.plan(X[:, order] * 1000 + 1e8, y)
    assert plan.total == plain.current_plan.total
    assert all(type(n) is int and n > 0 for n in plan.additional.values())
    X, y = follow_up(name, plan)
    result = moved.finalize(X[:, order] * 1000 + 1e8, y)
    assert decision(result, order) == decision(plain.result)
    if "classify" in name:
        assert (moved.predict(X[:, order] * 1000 + 1e8) == plain.predict(X)).all()
        assert (moved.predict_set(X[:, order] * 1000 + 1e8) == plain.predict_set(X)).all()


@pytest.mark.parametrize("name", NAMES)
def test_calibrated_sizes_ignore_row_order(rng, name):
    X, y = pilot(name)
    rows = rng.permutation(len(X))
    shuffled = ts.Study(designs(sizing="calibrated")[name]).plan(X[rows], y[rows])
    assert shuffled.total == studies.planned(name, sizing="calibrated").current_plan.total


@pytest.mark.parametrize("sizing", SIZINGS)
@pytest.mark.parametrize("name", NAMES)
def test_plans_explain_themselves(name, sizing):
    study = studies.finalized(name, sizing=sizing)
    plan = study.current_plan
    assert "provided that" in str(plan)
    assert plan.meaning.endswith(".")
    assert next(row.total for row in plan.sensitivity if row.factor == 1) == plan.total
    assert sum(plan.sensitivity[0].total.values()) > sum(plan.sensitivity[-1].total.values())
    assert all(low <= plan.total[g] <= high for g, (low, high) in plan.size_range.items())
    assert plan.to_frame()["need"].tolist() == list(plan.total.values())
    assert "<table>" in study.result._repr_html_()


def test_calls_out_of_order_say_what_comes_next():
    study = ts.Study(designs()["classify"])
    X, y = pilot("classify")
    with pytest.raises(ts.StageError, match="Run plan"):
        study.finalize(X, y)
    study.plan(X, y)
    with pytest.raises(ts.StageError, match="Run finalize"):
        study.predict(X)
    with pytest.raises(ts.StageError, match="--replan"):
        study.plan(X, y)
    study.finalize(*follow_up("classify", study.current_plan))
    with pytest.raises(ts.StageError, match="already finalized"):
        study.finalize()
    study.plan(X, y, replan=True)
    assert [event.event for event in study.history] == ["planned", "finalized", "replanned"]
    assert study.result is None
    with pytest.raises(ts.StageError, match="no classifier"):
        studies.finalized("mean-test").predict(X)


def test_too_few_samples_are_refused_or_marked():
    study = studies.planned("mean-test")
    more = study.current_plan.additional
    short = measure("", {"a": more["a"] - 2, "b": more["b"] + 1}, seed=2)
    with pytest.raises(ts.DataError, match=r"a lacks 2\. "):
        study.finalize(*short)
    assert study.stage == "planned"
    with pytest.warns(ts.TwoStageWarning, match="fewer samples than planned"):
        result = study.finalize(*short, allow_short=True)
    assert result.shortfall == {"a": 2}
    assert "b 1 extra" in result.notices[-1]


def test_no_follow_up_where_none_is_needed():
    study = ts.Study(ts.MeanTest(min_squared_distance=20))
    assert study.plan(*pilot("")).additional == {"a": 0, "b": 0}
    assert study.finalize().reject
    study.plan(*pilot(""), replan=True)
    assert study.finalize(np.empty((0, N_FEATURES)), []).reject


def test_dropout_raises_what_is_collected_but_not_what_is_needed():
    plain, cautious = (studies.planned("mean-test", dropout=share) for share in (0, 0.2))
    assert cautious.current_plan.total == plain.current_plan.total
    for group, n in plain.current_plan.additional.items():
        assert cautious.current_plan.additional[group] == -(-5 * n // 4)
    assert not cautious.finalize(*follow_up("", plain.current_plan)).shortfall


@pytest.mark.parametrize("name", ["mean-test", "select", "correlation-test"])
@pytest.mark.parametrize("with_ids", [True, False])
def test_pilot_samples_that_come_again_count_once(rng, name, with_ids):
    X, y = pilot(name)
    study = ts.Study(designs()[name])
    plan = study.plan(frame(X, "p") if with_ids else X, y)
    more, labels = follow_up(name, plan)
    both = pd.concat([frame(more, "f"), frame(X, "p")])
    both = both.iloc[:, rng.permutation(N_FEATURES)] if with_ids else both.to_numpy()
    result, expected = study.finalize(both, np.r_[labels, y]), studies.finalized(name).result
    assert result.sizes == plan.total
    assert "17 pilot samples, counted once" in " ".join(result.notices)
    key = "differences" if name == "select" else "statistic"
    assert getattr(result, key) == pytest.approx(getattr(expected, key))


def test_rows_that_recur_by_chance_are_not_taken_for_the_pilot(rng):
    population, y = rng.normal(size=(6, 30)), np.arange(200) % 2
    study = ts.Study(ts.MeanTest(min_squared_distance=100))
    study.plan(population[rng.integers(6, size=16)], y[:16])
    result = study.finalize(population[rng.integers(6, size=200)], y)
    assert result.sizes == {0: 108, 1: 108}
    assert "Duplicated samples" in " ".join(result.warnings)


def test_a_pilot_id_with_other_values_or_another_label_is_an_error():
    X, y = pilot("")
    study = ts.Study(ts.MeanTest(min_squared_distance=20))
    study.plan(frame(X, "p"), y)
    with pytest.raises(ts.DataError, match="re-normalised"):
        study.finalize(frame(X * 1.01, "p"), y)
    with pytest.raises(ts.DataError, match="'p0' was labelled 'a'"):
        study.finalize(frame(X, "p"), y[::-1])
    assert study.finalize(frame(X.round(6), "p"), y).sizes == {"a": 8, "b": 9}


def test_selection_takes_the_candidates_alone():
    study = studies.planned("select")
    plan = study.current_plan
    X, y = follow_up("select", plan)
    assert (
        study.finalize(X[:, plan.candidates], y).selected
        == studies.finalized("select").result.selected
    )
    assert set(study.result.selected) <= set(range(5))
    assert plan.measurements_saved == len(X) * (N_FEATURES - len(plan.candidates))
    n, m = study.result.sizes.values()
    assert study.result.lasso_penalty == pytest.approx(4 * n * m / (n + m) * 1.4)


@pytest.mark.parametrize("sizing", SIZINGS)
def test_no_candidates_is_a_result(sizing):
    study = ts.Study(ts.VariableSelection(min_difference=50, sizing=sizing))
    assert study.plan(*pilot("")).candidates == []
    assert study.finalize().selected == []


def test_no_selected_feature_is_a_result_that_cannot_predict():
    study = ts.Study(ts.SelectThenClassify(min_effect_size=50))
    study.plan(*pilot(""))
    assert study.finalize().selected == []
    with pytest.raises(ts.StageError, match="No feature was selected"):
        study.predict(pilot("")[0])


def test_region_is_a_shell_about_the_estimate():
    result = studies.finalized("confidence-region").result
    truth = np.r_[np.full(5, -2), np.zeros(N_FEATURES - 5)]
    assert result.contains(truth)
    assert not result.contains(result.center)
    assert not result.contains(truth + 1)
    assert result.outer_radius**2 - result.inner_radius**2 == pytest.approx(6)


def test_groups_pick_and_order_and_other_labels_are_errors():
    X, y = measure("", {"a": 6, "b": 6, "c": 6}, seed=3)
    with pytest.raises(ts.DataError, match="Pick two"):
        ts.Study(designs()["mean-test"]).plan(X, y)
    plan = ts.Study(ts.MeanTest(min_squared_distance=5, groups=["c", "a"])).plan(X, y)
    assert list(plan.total) == ["c", "a"]
    assert "Left out 6 samples" in plan.notices[0]
    with pytest.raises(ts.DataError, match="Unknown group 'c'"):
        ts.Study(designs()["classify"]).plan(X, y)
    with pytest.raises(ts.DataError, match="Unknown group 'c'"):
        studies.planned("mean-test").finalize(X, y)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ts.MeanTest(min_squared_distance=0), "min_squared_distance .* above 0; got 0"),
        (lambda: ts.MeanTest(min_squared_distance=float("nan")), "finite"),
        (lambda: ts.MeanTest(min_squared_distance=1, power=90), r"write 0\.9"),
        (lambda: ts.MeanTest(min_squared_distance=1, sizing="calibrate"), "mean 'calibrated'"),
        (lambda: ts.MeanTest(min_squared_distance=1, sizing="calibrated", alpha=1e-6), "at least"),
        (lambda: ts.Classification(error_rates={"a": 0.6}, min_squared_distance=1), "of a"),
        (lambda: ts.Classification(error_rates=0.1, min_squared_distance="pilot"), "from-pilot"),
        (lambda: ts.ConfidenceRegion(weights={"a": 0}, bandwidth=1), "must not be 0"),
        (lambda: ts.Study("folder"), r"Study\.load"),
    ],
)
def test_bad_options_are_named(build, message):
    with pytest.raises(ts.ProtocolError, match=message):
        build()


def test_bad_pilots_are_explained(rng):
    design = ts.Classification(error_rates=0.1, min_squared_distance="from-pilot")
    X = rng.normal(size=(16, 200))
    with pytest.raises(ts.DataError, match="at least 4 samples; too few in: 1 3"):
        ts.Study(design).plan(X, [0] * 13 + [1] * 3)
    with pytest.raises(ts.DataError, match="not positive"):
        ts.Study(design).plan(X, [0, 1] * 8)
    with pytest.raises(ts.DataError, match="transpose"):
        ts.Study(design).plan(X.T, [0, 1] * 8)


@pytest.mark.parametrize("sizing", SIZINGS)
@pytest.mark.parametrize("name", NAMES)
def test_absurd_sizes_are_explained(name, sizing):
    design = designs(sizing=sizing)[name]
    if name != "classify" or sizing == "published":
        plan = ts.Study(attrs.evolve(design, **{design.target_name: 0.01})).plan(*pilot(name))
        assert "This target is impractical" in plan.summary()
        assert "you could ask for about" in " ".join(plan.warnings)
        with pytest.raises(ts.ProtocolError, match="No study could be large enough"):
            ts.Study(attrs.evolve(design, **{design.target_name: 1e-200})).plan(*pilot(name))
    else:
        plan = ts.Study(attrs.evolve(design, min_squared_distance=0.01)).plan(*pilot(name))
        assert "out of reach" in plan.summary()


@pytest.mark.parametrize("sizing", SIZINGS)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n_features", [1, 3])
def test_fewer_features_than_samples(name, sizing, n_features):
    study = ts.Study(designs(sizing=sizing)[name])
    X, y = pilot(name)
    plan = study.plan(X[:, :n_features], y)
    X, y = measure(name, {group: n + 4 for group, n in plan.additional.items()}, seed=2)
    result = study.finalize(X[:, :n_features], y)
    assert all(result.sizes[group] >= n for group, n in plan.total.items())
    assert "nan" not in f"{plan} {plan.meaning} {result}".split()


@pytest.mark.parametrize("sizing", SIZINGS)
@pytest.mark.parametrize("name", NAMES)
def test_constant_features_give_no_nan(name, sizing):
    def flattened(X, y):
        X[:, 10] = 0
        X[y == "a", 11] = 0.1
        return X, y

    study = ts.Study(designs(sizing=sizing)[name])
    plan = study.plan(*flattened(*pilot(name)))
    result = study.finalize(*flattened(*follow_up(name, plan)))
    assert " nan" not in f"{attrs.asdict(plan)} {attrs.asdict(result)}"


@pytest.mark.parametrize(
    "convert", [np.float32, np.int16, scipy.sparse.csr_array, np.ndarray.tolist]
)
def test_other_array_types_give_the_same_plan(convert):
    X, y = pilot("")
    design, whole = designs(10)["classify"], np.round(10 * X)
    assert ts.Study(design).plan(convert(whole), y) == ts.Study(design).plan(whole, y)


def test_changing_the_callers_array_later_is_harmless_or_noticed(monkeypatch):
    def plan_then_change():
        X, y = pilot("")
        study = ts.Study(designs()["mean-test"])
        plan = study.plan(X, y)
        X *= 2
        return study.finalize(*follow_up("", plan))

    assert plan_then_change() == studies.finalized("mean-test").result
    monkeypatch.setattr(study_module, "_MOST_COPIED_CELLS", 0)
    with pytest.raises(ts.DataError, match="changed in place"):
        plan_then_change()
