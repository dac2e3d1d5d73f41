"""Whole studies of the calibrated classifier."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.stats import binom

import twostage as ts
from twostage.data.convert.from_arrays import as_samples
from twostage.data.design import Design
from twostage.procedures.classification.looks import bound_levels
from twostage.report import methods
from twostage.store.protocol_file import read_protocol

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
P = 60


def draw(rng, sizes, shift):
    """The first ten features of b are raised."""
    sizes = sizes if isinstance(sizes, dict) else {"a": sizes, "b": sizes}
    y = np.repeat(list(sizes), list(sizes.values()))
    return rng.normal(size=(len(y), P)) + shift * np.outer(y == "b", np.arange(P) < 10), y


def study(**keys):
    keys = {"error_rates": 0.1, "rule": "spike-adjusted", "sizing": "calibrated"} | keys
    return ts.Study(ts.Classification(**keys))


def said(plan):
    return " ".join([str(plan), plan.meaning])


@pytest.mark.parametrize("distance", [None, "from-pilot"])
@pytest.mark.parametrize("rule", ["spike-adjusted", "distance", "geometric", "geometric-2011"])
def test_a_pilot_that_shows_nothing_gets_a_next_look(rng, rule, distance):
    plan = study(rule=rule, min_squared_distance=distance).plan(*draw(rng, 4, 0))
    assert plan.outlook == "uncertain"
    assert plan.total == {"a": 22, "b": 22}
    for group, (low, high) in plan.predicted_error_range.items():
        assert low < plan.predicted_error[group] < high
    assert "at most" not in said(plan)
    assert "enough" not in said(plan)


def test_easy_and_hopeless_pilots_get_definite_answers(rng):
    easy, hopeless = ([study().plan(*draw(rng, 20, s)) for _ in range(5)] for s in (2.5, 0))
    assert {plan.outlook for plan in easy} == {"likely"}
    assert all(p.verdict_chances["met"] > 0.8 and p.size_for_met == 22 for p in easy)
    assert [plan.outlook for plan in hopeless].count("out-of-reach") >= 4
    assert all(plan.size_for_met is None for plan in hopeless)


@pytest.mark.parametrize("keys", [{}, {"min_squared_distance": 0.01}, {"sizing": "published"}])
def test_the_pilot_is_never_enough_beside_out_of_reach(rng, keys):
    keys = keys | ({"min_squared_distance": 60} if "sizing" in keys else {})
    plan = study(rule="distance", **keys).plan(*draw(rng, 200, 0))
    assert not any(plan.additional.values())
    assert "out of reach" in plan.headline()
    assert "enough" not in plan.summary()


@pytest.mark.parametrize("distance", ["from-pilot", 7, 38.3])
def test_a_target_that_no_study_confirms_asks_for_a_practical_size(rng, distance):
    plan = study(error_rates=0.001, min_squared_distance=distance).plan(*draw(rng, 6, 1))
    assert max(max(row.total.values()) for row in (plan, *plan.sensitivity)) <= 200
    assert any("error_rates of 0.1%" in text and "2,302" in text for text in plan.warnings)
    assert not any("too small for the variation" in text for text in plan.warnings)


def test_a_final_report_drops_the_floor_that_its_result_refutes(rng, tmp_path):
    found = study(min_squared_distance=0.5)
    plan = found.plan(*draw(rng, 12, 2))
    floor = f"{100 * plan.error_floor['a']:.3g}%"
    assert (plan.reachable, plan.outlook) == (False, "likely")
    assert floor in plan.headline()
    assert "the pilot suggests" in plan.guarantee
    result = found.finalize(*draw(rng, plan.additional, 2))
    assert max(result.error_rates.values()) < 0.1
    ts.write_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "ROC curve" in page
    assert not any(words in page for words in (floor, "out of reach", "no sample size"))


@pytest.mark.parametrize("rule", ["weighted", "spike-adjusted", "geometric"])
def test_the_methods_name_the_published_classifier_only_where_it_is_used(rule):
    opening = methods.paragraph(study(rule=rule)._state).split(". ")[0]
    own = f"twostage's own {rule} classifier, with sample sizes from a learning curve"
    assert opening.endswith(own) == (rule != "geometric")
    assert ("Aoshima" in opening) == (rule == "geometric")


FLOOR = "The error target is out of reach for groups this close"
FORECAST = "By the pilot's forecast, error_rates is out of reach"


@pytest.mark.parametrize(
    ("keys", "opening"),
    [
        ({"min_squared_distance": 0.5}, f"{FLOOR}: the samples"),
        ({}, f"{FORECAST}: 200"),
        ({"min_squared_distance": 3, "sizing": "published"}, f"{FORECAST}: the published"),
    ],
)
def test_refuted_warnings_are_known_by_the_words_that_folders_hold(rng, keys, opening):
    """The words are spelt out here: reworded, they would no longer match a stored plan's."""
    plan = study(rule="distance", **keys).plan(*draw(rng, 60, 0))
    assert any(text.startswith(opening) for text in plan.warnings)
    plan = attrs.evolve(plan, warnings=[*plan.warnings, "Another warning."])
    result = ts.assess_classifier(*draw(rng, 20, 3), rule="distance")
    kept = [text for text in plan.warnings if not text.startswith((FLOOR, FORECAST))]
    assert plan.seen_from(result).warnings == kept
    assert plan.seen_from(None) is plan


def test_the_result_speaks_as_the_field_does(rng, tmp_path):
    from sklearn.metrics import roc_auc_score

    found, (X, y) = study(rule="distance"), draw(rng, 12, 0.8)
    more = draw(rng, found.plan(X, y).additional, 0.8)
    result = found.finalize(*more)
    X, y = np.vstack([X, more[0]]), np.r_[y, more[1]]
    leads = np.array(
        [
            ts.fit_classifier(np.delete(X, i, 0), np.delete(y, i)).margins(X[[i]])[0, 1]
            for i in range(len(y))
        ]
    )
    assert result.auc == pytest.approx(roc_auc_score(y, leads))
    assert result.auc_interval[0] < result.auc < result.auc_interval[1]
    assert result.confusion["a"]["b"] == np.sum((y == "a") & (leads > 0)) > 0
    assert result.sensitivity["b"] == pytest.approx(np.mean(leads[y == "b"] > 0))
    assert result.specificity["b"] == pytest.approx(np.mean(leads[y == "a"] < 0))
    squares = np.square(X[y == "a"].mean(0) - X[y == "b"].mean(0))
    first = result.top_features[0]
    assert (first.feature, first.highest_in) == (squares.argmax(), "b")
    assert first.share == pytest.approx(squares.max() / squares.sum())
    np.testing.assert_allclose(found.predict_scores(X), ts.fit_classifier(X, y).margins(X))
    found.save(tmp_path / "study")
    loaded = ts.Study.load(tmp_path / "study")
    assert (loaded.result, loaded.current_plan) == (result, found.current_plan)


def test_unequal_targets_move_the_boundary_without_a_distance(rng):
    X, y = draw(rng, 150, 0.7)
    even, tilted = (ts.assess_classifier(X, y, error_rates=r) for r in (0.1, {"a": 0.02, "b": 0.3}))
    assert tilted.error_rates["a"] < even.error_rates["a"] - 0.04
    assert tilted.error_rates["b"] > even.error_rates["b"] + 0.04


@pytest.mark.parametrize("term", ["batch", "covariates"])
def test_groups_told_apart_by_a_term_do_not_meet_their_target(rng, term):
    X, y = draw(rng, 60, 0)
    level = np.repeat([0, 1, 1, 0], [59, 1, 59, 1])
    X += level[:, None]
    assert ts.assess_classifier(X, y).verdict == "met"
    result = ts.assess_classifier(X, y, **{term: level if term == "batch" else {"age": level}})
    assert result.verdict == "not-met"
    assert "told apart by" in result.headline()


@pytest.mark.parametrize(("difference", "of_batch"), [(0, 1), (0.5, 0)])
def test_a_batch_is_blamed_whether_or_not_the_target_was_missed_anyway(rng, difference, of_batch):
    X, y = draw(rng, 60, difference)
    batch = np.repeat([0, 1, 1, 0], [50, 10, 50, 10])
    X += of_batch * batch[:, None]
    assert ts.assess_classifier(X, y, error_rates=0.02).verdict == "not-met"
    result = ts.assess_classifier(X, y, batch=batch, error_rates=0.02)
    assert ("told apart by" in result.headline()) == bool(of_batch)
    assert any("Report the cross-validated" in w for w in result.warnings) != bool(of_batch)


def test_a_real_difference_meets_its_target_in_uneven_batches(rng):
    X, y = draw(rng, 60, 3)
    batch = np.repeat([0, 1, 1, 0], [45, 15, 45, 15])
    result = ts.assess_classifier(X + 0.3 * batch[:, None] * (np.arange(P) > 30), y, batch=batch)
    assert (result.verdict, result.carries_over, result.rests_on) == ("met", True, ())


@pytest.mark.parametrize("rule", ["weighted", "spike-adjusted"])
def test_a_result_classifies_samples_with_features_that_it_does_not_use(rng, rule):
    X, y = draw(rng, 20, 3)
    X[:, 3] = 1
    result = ts.assess_classifier(X, y, rule=rule)
    whole, used = as_samples(X), as_samples(X[:, result.prediction_columns()])
    assert used.shape[1] < P and (result.classify(whole)[0] == y).all()
    np.testing.assert_array_equal(result.scores(whole), result.scores(used))


def test_a_rule_that_does_not_carry_over_says_so(rng):
    found = study(error_rates=0.15)
    found.plan(*draw(rng, 20, 4))
    X, y = draw(rng, 25, 4)
    result = found.finalize(X + 3 * (np.arange(P) < 30), y)
    assert (result.verdict, result.carries_over) == ("met", False)
    assert max(result.error_rates_across_batches.values()) > 0.3
    assert "does not carry over to a new batch" in result.headline()


def test_a_follow_up_holds_every_group(rng):
    plan = study().plan(*draw(rng, {"a": 6, "b": 40}, 3))
    assert plan.additional["a"] == plan.additional["b"] >= 16


def test_a_shifted_stage_of_one_group_does_not_end_a_study(rng):
    found = study(stages=4, rule="distance")
    found.plan(*draw(rng, 20, 3))
    X, y = draw(rng, {"a": 20}, 3)
    found.update(X + 6 * (np.arange(P) < 10), y)
    plan = found.current_plan
    assert (found.stage, plan.outlook) == ("planned", "uncertain")
    assert plan.additional["a"] == plan.additional["b"] > 0


def test_one_outlier_in_a_small_pilot_does_not_put_the_target_out_of_reach(rng):
    for _ in range(10):
        X, y = draw(rng, 6, 1)
        X[0] += 5 * rng.normal(size=P)
        assert study(rule="geometric", error_rates=0.3).plan(X, y).outlook != "out-of-reach"


def test_a_paired_study_speaks_of_pairs_and_predicts_without_them(rng):
    def pairs(n, first):
        X, y = draw(rng, n, 3)
        ids = np.tile(first + np.arange(n), 2)
        return {
            "X": X + np.tile(rng.normal(size=(n, P)), (2, 1)),
            "y": y,
            "annotations": {"id": ids},
        }

    found = study(pair="id")
    plan = found.plan(**pairs(8, 0))
    assert "more pairs" in plan.headline()
    found.finalize(**pairs(plan.additional["a"], 100))
    X, y = draw(rng, 10, 3)
    assert (found.predict(X) == y).all()


@pytest.mark.parametrize(("shift", "verdict"), [(3, "met"), (0, "not-met")])
def test_a_study_with_looks_stops_when_the_verdict_is_clear(rng, shift, verdict):
    found = study(stages=5)
    found.plan(*draw(rng, 12, shift))
    while found.stage != "finalized":
        found.update(*draw(rng, found.current_plan.additional, shift))
    assert found.result.verdict == verdict
    assert len(found.result.looks) < 5
    assert found.result.confidence > 0.95
    *earlier, last = (look.statistic > look.boundary for look in found.result.looks)
    assert (any(earlier), last) == (False, verdict == "met")


def test_not_met_does_not_stop_a_study_that_more_samples_may_save(rng):
    plans = [study(stages=3).plan(*draw(rng, 20, 0.6)) for _ in range(12)]
    doubted = [p for p in plans if p.looks[-1].note == "not-met; outlook uncertain"]
    assert doubted
    assert all(min(plan.additional.values()) >= 20 for plan in doubted)


def test_a_small_pilot_is_never_ended_for_futility(rng):
    plans = [study(stages=3, error_rates=0.02).plan(*draw(rng, 8, 0)) for _ in range(6)]
    assert any(plan.looks[-1].note == "not-met; outlook out-of-reach" for plan in plans)
    assert all(plan.additional["a"] >= 8 for plan in plans)


def test_ending_without_new_data_spends_no_more(rng):
    found = study(stages=4)
    found.plan(*draw(rng, 30, 3))
    result = found.finalize()
    assert result.error_rates == {"a": 0, "b": 0}
    assert (result.verdict, result.confidence) == ("undecided", pytest.approx(1 - 0.05 / 16))


@pytest.mark.parametrize("sizes", [(12, 42, 84, 168), (60, 75, 94, 118), (6, 12, 24, 48)])
def test_false_met_over_all_looks_is_within_five_percent(sizes):
    """Exactly, for independent errors at the very target in one group, and none in the other."""
    counts, false_met = np.ones(1), 0
    for look, (n, more) in enumerate(zip(sizes, np.diff([0, *sizes]), strict=True)):
        stages = np.tile(np.searchsorted(sizes, np.arange(n), side="right"), 2)
        design = Design((0, 1), np.arange(2 * n), np.repeat([0, 1], n), stages)
        level = bound_levels(design, np.full(2, 0.1), 4, last=look == 3).now
        counts = np.convolve(counts, binom.pmf(np.arange(more + 1), more, 0.1))
        met = binom.cdf(np.arange(n + 1), n, 0.1) <= level
        false_met, counts = false_met + counts[met].sum(), counts * ~met
    assert 0.02 < false_met <= 0.05


def test_fold_changes_stand_for_a_distance(rng):
    X, y = draw(rng, 8, 1)
    folds = study(changed_features=5, fold_change=4).plan(X, y)
    distance = study(min_squared_distance=20).plan(X, y)
    assert (folds.total, folds.predicted_error) == (distance.total, distance.predicted_error)
    assert folds.sensitivity[-1].target == pytest.approx(4 ** np.sqrt(2))
    assert "only 60 features" in study(changed_features=61, fold_change=2).plan(X, y).warnings[-1]
    with pytest.raises(ts.DataError, match="log2 scale"):
        study(changed_features=5, fold_change=4).plan(1000 * np.exp(X), y)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sizing": "published"}, "Published sizing needs min_squared_distance"),
        ({"fold_change": 2}, "go together"),
        ({"sigma_lower": 3}, "no effect without a distance"),
        ({"assurance": 0.8}, "cannot honour assurance"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keys, words):
    with pytest.raises(ts.ProtocolError, match=words):
        study(**keys)


def test_the_template_serves_metabolites_unedited(dataset, rng):
    procedure = read_protocol(Path(__file__).parents[3] / "protocols" / "classify.toml")[0]
    data = dataset("chan_gastric")
    for _ in range(5):
        groups = [rng.permutation(np.flatnonzero(data["y"] == g)) for g in ("GC", "HE")]
        pilot, rest = (np.concatenate([g[part] for g in groups]) for part in np.s_[:12, 12:])
        found = ts.Study(procedure)
        assert max(found.plan(data["X"][pilot], data["y"][pilot]).total.values()) <= 48
        result = found.finalize(data["X"][rest], data["y"][rest], allow_short=True)
        assert result.auc > 0.8


def test_the_forecast_shows_sizes_that_allow_one_more_error(rng):
    plan = study().plan(*draw(rng, 12, 2.5))
    steps = [next(n for n in range(999) if binom.cdf(k, n, 0.1) <= 0.1) for k in range(8)]
    assert [row.size for row in plan.forecasts] == [12, 15, *steps[:3], steps[6], 200]
    assert len(plan.details()) == 1
    off_step = study().plan(*draw(rng, 36, 1.2))
    falling = attrs.evolve(off_step, forecasts=off_step.forecasts[::-1])
    assert "can fall as samples are added" in list(falling.details())[-1]


def test_a_published_plan_that_the_pilot_refutes_gives_one_piece_of_advice(rng):
    X, y = draw(rng, 15, 0)
    X += np.tile(rng.normal(size=(15, 1)), (2, 1))
    plan = study(rule="geometric", sizing="published", min_squared_distance=6).plan(X, y)
    assert (plan.outlook, plan.is_in_doubt()) == ("out-of-reach", True)
    assert plan.first_warnings() == plan.warnings
    (advice,) = plan.warnings
    assert f"asks for {sum(plan.calibrated_total.values())} samples" in advice
    assert not any(words in str(plan) for words in ("Collect", "promises", "calibrated need"))


@pytest.mark.parametrize("stages", [2, 4])
def test_where_nothing_is_wrong_the_answers_are_short(rng, stages):
    found = study(stages=stages, dropout=0.1)
    plan = found.plan(*draw(rng, 12, 3))
    result = found.finalize(*draw(rng, 40, 3))
    assert len(plan.promise().split()) <= 25
    assert f"{plan.verdict_chances['met']:.0%}" in plan.promise()
    assert max(len(text.split()) for text in (plan.headline(), result.summary())) <= 32
    assert any(text.startswith("AUC") for text in result.details())
