import numpy as np
import pytest
from scipy import stats

import twostage as ts
from tests.commands import run, write_data, write_sheet
from twostage.classifiers.classifier import decide
from twostage.classifiers.protection import Protection
from twostage.data.convert.from_arrays import as_samples
from twostage.sklearn import RuleClassifier

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
RATES = {"control": 0.1, "case": 0.3}


def measure(sizes, seed=0, shift=0.6):
    y = np.repeat(list(sizes), list(sizes.values()))
    X = np.random.default_rng(seed).normal(size=(len(y), 60))
    X[y == "case", :10] += shift
    X[y == "other", 10:20] += shift
    return X, y


def protected(**keys):
    defaults = {"error_rates": RATES, "rule": "distance", "sizing": "calibrated"}
    return ts.Classification(**defaults | {"protect": "control"} | keys)


@pytest.mark.parametrize(("n", "k", "g"), [(22, 2, 0), (60, 2, 1), (40, 3, 1)])
def test_independent_scores_hold_the_rate_as_the_binomial_says(n, k, g):
    rng, membership = np.random.default_rng(n), np.repeat(np.arange(k), n)
    rank = max(r for r in range(1, n) if stats.binom.sf(r - 1, n, 0.1) >= 0.9)
    population, held = rng.standard_t(3, size=(4000, k)), []
    for _ in range(400):
        scores = rng.standard_t(3, size=(k * n, k))
        thresholds = Protection(g, 0.1).thresholds(np.zeros((k, k)), [scores], membership, 0.1)
        assert np.sum(decide(scores[membership == g], thresholds) != g) < rank
        held.append(np.mean(decide(population, thresholds) != g) <= 0.1)
    assert np.mean(held) == pytest.approx(stats.binom.sf(rank - 1, n, 0.1), abs=0.05)


@pytest.mark.parametrize("keys", [{"rule": "geometric"}, {"rule": "weighted"}, {"max_features": 5}])
def test_the_protected_group_has_just_the_errors_that_confirm_its_target(keys):
    X, y = measure({"control": 40, "case": 30})
    plain = ts.assess_classifier(X, y, error_rates=RATES, **keys)
    found = ts.assess_classifier(X, y, error_rates=RATES, protect="control", **keys)
    assert found.confusion["control"]["case"] == 1 < plain.confusion["control"]["case"]
    assert found.error_bounds["control"][1] <= 0.1
    assert found.error_rates["case"] > plain.error_rates["case"]
    assert found.auc == pytest.approx(plain.auc)
    assert "threshold holds the error rate of control to 10%" in found.summary()
    estimator = RuleClassifier(error_rates=RATES, protect="control", **keys).fit(X, y)
    new = measure({"control": 20, "case": 20}, seed=1)[0]
    scores = found.scores(as_samples(new[:, list(found.panel or range(60))]))
    assert estimator.decision_function(new) == pytest.approx(scores[:, 1])


def test_the_command_takes_protect_and_a_target_for_each_group(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = measure({"control": 40, "case": 30})
    line = f"analyze assess {write_data('x.csv', X)} {write_sheet(group=y)} --protect control"
    found = run(f"{line} --error-rate control=0.1 --error-rate case=0.3 --json")
    assert (found["protect"], found["targets"]) == ("control", RATES)
    assert found["error_rates"]["control"] == 1 / 40
    assert run(f"{line} --json")["targets"] == {"control": 0.1, "case": 0.1}


def test_a_threshold_that_makes_no_errors_stays():
    X, y = measure({"control": 40, "case": 40}, shift=4)
    plain, found = (ts.assess_classifier(X, y, protect=g) for g in (None, "control"))
    assert found.margins == plain.margins


def test_the_threshold_also_holds_after_adjusting_for_a_covariate():
    X, y = measure({"control": 40, "case": 40})
    age = X[:, :10].sum(axis=1)
    found = ts.assess_classifier(X, y, protect="control", covariates={"age": age})
    assert max(found.error_rates["control"], found.adjusted_error_rates["control"]) == 1 / 40


@pytest.mark.parametrize(("rate", "needed"), [(0.1, 22), (0.01, 230)])
def test_the_plan_asks_for_the_samples_without_which_it_is_refused(rate, needed):
    study = ts.Study(protected(error_rates={"control": rate, "case": 0.4}))
    plan = study.plan(*measure({"control": 5, "case": 5}, shift=3))
    assert plan.total["control"] >= needed
    assert min(row.size for row in plan.forecasts) >= needed
    with pytest.raises(ts.DataError, match=f"needs {needed} samples of control, and there are 5"):
        study.finalize(allow_short=True)
    result = study.finalize(*measure(plan.additional, seed=1, shift=3))
    assert (result.verdict, result.protect) == ("met", "control")


def test_the_plan_shows_the_cost_and_the_study_keeps_its_threshold(tmp_path):
    pilot = measure({"control": 20, "case": 20})
    study = ts.Study(protected())
    plan, plain = study.plan(*pilot), ts.Study(protected(protect=None)).plan(*pilot)
    assert plan.predicted_error_range["control"][1] <= 0.1
    assert plan.predicted_error["case"] > plain.predicted_error["case"]
    assert any("Protecting control" in text for text in plan.notices)
    study.finalize(*measure(plan.additional, seed=1))
    study.save(tmp_path / "study")
    ts.Study.load(tmp_path / "study").export(tmp_path / "model.json")
    new = measure({"control": 50, "case": 50}, seed=2)[0]
    assert (ts.load_model(tmp_path / "model.json").predict(new) == study.predict(new)).all()


def test_an_interim_analysis_moves_the_threshold_to_its_stricter_level():
    study = ts.Study(protected(stages=3, error_rates={"control": 0.1, "case": 0.45}))
    study.plan(*measure({"control": 12, "case": 12}, shift=0.9))
    result = study.update(*measure({"control": 70, "case": 70}, seed=1, shift=0.9))
    assert result.confidence > 0.95
    assert result.verdict == "met"
    assert result.looks[-1].statistic > result.looks[-1].boundary


def test_a_hopeless_study_is_not_stopped_before_it_can_be_concluded():
    study = ts.Study(protected(stages=4, error_rates=0.02, rule="spike-adjusted"))
    study.plan(*measure({"control": 25, "case": 25}, shift=0))
    assert study.current_plan.looks[-1].decision == "continue"
    study.update(*measure({"control": 25, "case": 25}, seed=1, shift=0))
    assert study.stage == "planned"


def test_one_of_three_groups_can_be_protected():
    study = ts.Study(protected(error_rates=0.15, protect="case"))
    plan = study.plan(*measure({"control": 12, "case": 12, "other": 12}))
    result = study.finalize(*measure(plan.additional, seed=1))
    assert result.error_bounds["case"][1] <= 0.15


def test_what_protect_cannot_do_is_refused():
    for keys in {"sizing": "published"}, {}:
        with pytest.raises(ts.ProtocolError, match="protect sets the threshold"):
            protected(min_squared_distance=5, **keys)
    with pytest.raises(ts.ProtocolError, match="protect must be the name of one group"):
        protected(protect=["control"])
    X, y = measure({"control": 12, "case": 12})
    with pytest.raises(ts.ProtocolError, match="must name one of the groups"):
        ts.Study(protected(protect="Control")).plan(X, y)
    with pytest.raises(ts.DataError, match=r"Add 10 more.*can be protected is 17\.5%"):
        ts.assess_classifier(X, y, protect="control")
    with pytest.raises(ts.ProtocolError, match="protect needs error_rates"):
        RuleClassifier(protect="control").fit(X, y)
