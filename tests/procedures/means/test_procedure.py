"""Studies of the mean test with a design, several groups and more stages."""

import numpy as np
import pytest
from scipy import stats

from twostage import DataError, MeanTest, ProtocolError, Study, simulate
from twostage.estimators.spectrum import Spectrum
from twostage.inference.means.power import ContrastVariation, inflation
from twostage.simulation import Conditions, Group, Population, spiked

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")

NOISE = spiked(40, [10])


def calibrated(**keys):
    return MeanTest(**{"min_squared_distance": 6, "sizing": "calibrated"} | keys)


def measure(rng, sizes, distance=0):
    """With a shift of its own, and the last group apart along the spike."""
    y = np.repeat(list(sizes), list(sizes.values()))
    X = NOISE.draw(len(y), rng) + 3 * rng.normal(size=40)
    X[y == y[-1], 0] += distance**0.5
    return X, y


def started(rng, distance=0, pilot=10, **keys):
    study = Study(calibrated(**keys))
    study.plan(*measure(rng, {"a": pilot, "b": pilot}, distance))
    return study


def population(*shifts):
    along = np.eye(40)[0]
    return Population({g: Group(NOISE, shift * along) for g, shift in enumerate(shifts)})


def test_stages_cost_nothing_after_a_balanced_pilot_and_keep_the_follow_up_balanced(rng):
    X, y = measure(rng, {"a": 12, "b": 12})
    totals = [Study(calibrated(stage_effect=s)).plan(X, y).total for s in (None, False)]
    assert totals[0] == totals[1]
    more = Study(calibrated()).plan(*measure(rng, {"a": 8, "b": 24})).additional
    assert more["a"] == more["b"]


def test_sizes_ignore_what_the_design_allows_for(rng):
    (X, y), pair = measure(rng, {"a": 12, "b": 12}), np.arange(24) % 12
    shared = 5 * rng.normal(size=(12, 40))[pair]
    plans = [
        Study(calibrated(pair="id")).plan(x, y, annotations={"id": pair}) for x in (X, X + shared)
    ]
    assert plans[0].total == plans[1].total
    assert Study(calibrated()).plan(X + shared, y).total["a"] > 5 * plans[0].total["a"]


def test_each_stricter_key_asks_for_more(rng):
    X, y = measure(rng, {"a": 8, "b": 8})
    plain = sum(Study(calibrated()).plan(X, y).total.values())
    for keys in ({"assurance": 0.9}, {"statistic": "combined"}, {"allocation": {"a": 1, "b": 3}}):
        assert sum(Study(calibrated(**keys)).plan(X, y).total.values()) > plain
    more = Study(calibrated(allocation={"a": 1, "b": 3})).plan(X, y).additional
    assert more["b"] == pytest.approx(3 * more["a"], abs=3)


@pytest.mark.parametrize(
    ("keys", "shifts"), [({}, (0, 12**0.5 / 2, 12**0.5)), ({"stages": 3}, (0, 12**0.5))]
)
def test_power_in_the_least_favourable_case(keys, shifts):
    test, runs = calibrated(min_squared_distance=12, **keys), 100
    conditions = Conditions(stage_shift=0.7)
    found = simulate(test, population(*shifts), pilot=8, runs=runs, conditions=conditions)
    assert found.measures["power"].value > 0.9 - 3 * np.sqrt(0.09 / runs)


def test_fold_changes_are_a_squared_distance_on_a_log_scale(rng):
    X, y = measure(rng, {"a": 8, "b": 8})
    folds = calibrated(min_squared_distance=None, changed_features=2, fold_change=4)
    plan = Study(folds).plan(X, y)
    assert plan.total == Study(calibrated(min_squared_distance=8)).plan(X, y).total
    assert plan.target_name == "changed_features"
    assert any("has only 1 feature" in text for text in Study(folds).plan(X[:, :1], y).warnings)
    with pytest.raises(DataError, match=r"log2 scale.*look like counts"):
        Study(folds).plan(rng.poisson(rng.lognormal(5, 2, 400), size=(16, 400)), y)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs a value for min_squared_distance"),
        ({"fold_change": 2}, "go together"),
        ({"min_squared_distance": 1, "fold_change": 2, "changed_features": 3}, "not both"),
        ({"fold_change": 0.5, "changed_features": 3}, "above 1"),
        ({"min_squared_distance": 1, "statistic": "combined"}, "calibrated"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(ProtocolError, match=message):
        MeanTest(**keys)


def test_a_clear_pilot_stops_the_study_and_later_samples_cannot_undo_it(rng):
    study = started(rng, distance=200, stages=4)
    assert not any(study.current_plan.additional.values())
    result = study.update(*measure(rng, {"a": 30, "b": 30}))
    assert result.reject
    assert result.pvalue <= 0.05 / 16
    assert not result.shortfall
    assert any("decided at stage 1" in warning for warning in result.warnings)


def test_an_early_end_spends_the_rest_only_on_new_data(rng):
    first, second = (started(np.random.default_rng(1), stages=4) for _ in range(2))
    assert first.finalize().looks[-1].spent == pytest.approx(0.05 / 16)
    assert first.result.pvalue > 0.05
    result = second.finalize(*measure(rng, second.current_plan.additional))
    assert [look.spent for look in result.looks] == pytest.approx([0.05 / 16, 0.05])
    assert result.reject == (result.pvalue <= 0.05)


def test_a_pilot_that_is_enough_spends_all_of_alpha(rng):
    study = started(rng, pilot=20, min_squared_distance=100, stages=4)
    assert study.update().looks[-1].spent == 0.05


def test_futility_is_not_binding(rng, tmp_path):
    study = started(rng, stages=4, min_squared_distance=3)
    X, y = measure(rng, {"a": 70, "b": 70})
    X[y == "a"] += X[y == "b"].mean(axis=0) - X[y == "a"].mean(axis=0)
    assert "futility" in study.update(X, y).headline()
    study.save(tmp_path / "study")
    resumed = Study.load(tmp_path / "study")
    assert resumed.result == study.result
    assert resumed.update(*measure(rng, {"a": 20, "b": 20}, distance=400)).reject


def test_the_size_is_estimated_anew_without_the_labels(rng):
    X, y = measure(rng, {"a": 12, "b": 12})
    plans = [Study(calibrated(stages=3)).plan(X, labels) for labels in (y, rng.permutation(y))]
    assert plans[0].most_total == plans[1].most_total
    assert plans[0].total["a"] < plans[0].expected_total["a"] < plans[0].most_total["a"]


def test_the_price_of_looks_agrees_with_rpacts():
    # rpact 3.3.4: getDesignCharacteristics(getDesignGroupSequential(kMax = 4, alpha = 0.05,
    # beta = 0.1, sided = 2, typeOfDesign = "asKD", gammaA = 2))$inflationFactor
    assert inflation(0.05, 0.9, 4, futility=False) == pytest.approx(1.0513, abs=0.015)


def test_the_futility_bound_of_one_direction_is_a_chi_square_quantile():
    bound = ContrastVariation(Spectrum(2.0, 2.0, 0.0, 50), 0.5).futility_bound(10, 3, 0.1)
    assert stats.ncx2.cdf(bound / 2 + 1, 1, 15) == pytest.approx(0.1, abs=3.5 * 0.003)


def test_many_stages_are_not_cut_finer_than_a_batch_allows(rng):
    plan = started(rng, stages=20, min_squared_distance=20).current_plan
    assert 2 <= plan.additional["a"] <= plan.expected_total["a"] - 10 <= plan.most_total["a"] - 10


def test_a_small_pilot_with_a_glaring_difference_does_not_commit_to_a_large_stage(rng):
    plan = started(rng, distance=900, pilot=4, stages=4, min_squared_distance=3).current_plan
    assert plan.most_total["a"] > 60
    assert plan.total["a"] <= max(16, np.ceil(4 * (plan.most_total["a"] / 4) ** (1 / 3)))
