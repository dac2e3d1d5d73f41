import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import twostage as ts
from twostage.classifiers.rules import RULES
from twostage.sklearn import (
    BiasCorrectedLDA,
    CutoffClassifier,
    MeanDifferenceSelector,
    RuleClassifier,
    SelectingClassifier,
)

ESTIMATORS = [
    *map(RuleClassifier, RULES),
    RuleClassifier("geometric", error_rates=0.1, min_squared_distance=1),
    RuleClassifier("spike-adjusted", error_rates=0.1, min_squared_distance=1),
    CutoffClassifier(),
    CutoffClassifier(confidence=0.9, covariance="separate"),
    BiasCorrectedLDA(),
    SelectingClassifier(),
    SelectingClassifier(alpha=0.05),
    MeanDifferenceSelector(),
    MeanDifferenceSelector(alpha=0.05),
]


def measure(rng, groups="ab", n=20, p=30, shift=1.5):
    """Unequal groups, each raised in three features of its own, with the rows shuffled."""
    y = rng.permutation(np.repeat(list(groups), n + 3 * np.arange(len(groups))))
    X = rng.normal(size=(len(y), p))
    for g, group in enumerate(groups):
        X[y == group, 3 * g : 3 * g + 3] += shift
    return X, y


def doubtful(rng, X):
    """New samples about the middle of the data, where a moved boundary changes many predictions."""
    return X.mean(axis=0) + rng.normal(size=(300, X.shape[1]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_check_estimator(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 40


@pytest.mark.parametrize("rule", RULES)
def test_rules_predict_as_fit_classifier_does(rule, rng):
    X, y = measure(rng, "abc")
    new, ours, core = (
        doubtful(rng, X),
        RuleClassifier(rule).fit(X, y),
        ts.fit_classifier(X, y, rule=rule),
    )
    np.testing.assert_array_equal(ours.predict(new), core.predict(new))
    np.testing.assert_allclose(ours.decision_function(new), core.margins(new))


@pytest.mark.parametrize("distance", [9, {"a": 6, "b": 9, "c": 12}, "from-pilot"])
@pytest.mark.parametrize("rule", ["distance", "geometric", "spike-adjusted"])
def test_thresholds_are_those_of_a_study(rule, distance, rng):
    X, y = measure(rng, "abc")
    targets = {"error_rates": {"c": 0.01, "a": 0.3, "b": 0.1}, "min_squared_distance": distance}
    study = ts.Study(ts.Classification(rule=rule, **targets))
    study.plan(X, y)
    study.finalize(allow_short=True)
    new, ours = doubtful(rng, X), RuleClassifier(rule, **targets).fit(X, y)
    predicted, leads = ours.predict(new), ours.decision_function(new)
    np.testing.assert_array_equal(predicted, study.predict(new))
    assert (predicted == "c").sum() > (RuleClassifier(rule).fit(X, y).predict(new) == "c").sum()
    won = leads.max(axis=1) > 0
    np.testing.assert_array_equal(ours.classes_[leads.argmax(axis=1)][won], predicted[won])


@pytest.mark.parametrize(("group", "protected"), [("a", "a"), (None, "b")])
def test_the_cutoff_is_the_cores(group, protected, rng):
    X, y = measure(rng)
    new, options = doubtful(rng, X), {"error_rate": 0.02, "confidence": 0.9}
    ours = CutoffClassifier(group=group, **options).fit(X, y)
    core = ts.cutoff_classifier(X, y, group=protected, **options)
    np.testing.assert_array_equal(ours.predict(new), core.predict(new))
    assert ours.cutoff_ == core.cutoff
    assert ours.error_rates_.tolist() == [core.error_rates[label] for label in "ab"]


def test_lda_is_the_cores(rng):
    X, y = measure(rng, p=10)
    new = doubtful(rng, X)
    predicted = BiasCorrectedLDA().fit(X, y).predict(new)
    np.testing.assert_array_equal(predicted, ts.lda(X, y).predict(new))


@pytest.mark.parametrize(("sizing", "alpha"), [("published", None), ("calibrated", 0.05)])
def test_the_selecting_classifier_is_that_of_a_study(sizing, alpha, rng):
    X, y = measure(rng)
    study = ts.Study(ts.SelectThenClassify(min_effect_size=0.7, sizing=sizing))
    study.plan(X, y)
    result = study.finalize(allow_short=True)
    new, ours = doubtful(rng, X), SelectingClassifier(min_effect_size=0.7, alpha=alpha).fit(X, y)
    assert np.flatnonzero(ours.support_).tolist() == result.selected
    np.testing.assert_array_equal(ours.predict(new), study.predict(new))


def test_with_nothing_selected_it_warns_and_predicts_the_larger_class(rng):
    X, y = measure(rng)
    with pytest.warns(ts.TwoStageWarning, match="No feature was selected"):
        fitted = SelectingClassifier(min_effect_size=50).fit(X, y)
    assert set(fitted.predict(X)) == {"b"}


@pytest.mark.parametrize("options", [{}, {"complete": True}, {"alpha": 0.01}])
def test_the_selector_is_select_features(options, rng):
    X, y = measure(rng)
    frame = pd.DataFrame(X).add_prefix("gene")
    ours = MeanDifferenceSelector(min_difference=0.6, **options).fit(frame, y)
    core = ts.select_features(frame, y, min_difference=0.6, **options)
    assert ours.get_feature_names_out().tolist() == core.selected != []


def test_the_cores_warnings_reach_the_user(rng):
    with pytest.warns(ts.TwoStageWarning, match="may be false positives"):
        MeanDifferenceSelector(min_difference=0.3).fit(*measure(rng))


def test_a_pipeline_cross_validates_and_selection_does_not_leak(rng):
    pipeline = make_pipeline(MeanDifferenceSelector(min_difference=0.9), RuleClassifier())
    assert cross_val_score(pipeline, *measure(rng, p=1000, shift=3), scoring="roc_auc").min() > 0.95
    assert cross_val_score(pipeline, *measure(rng, p=1000, shift=0)).mean() < 0.7
    search = GridSearchCV(pipeline, {"ruleclassifier__rule": list(RULES)}, error_score="raise")
    assert search.fit(*measure(rng, shift=3)).best_score_ > 0.95


def test_labels_that_differ_by_case_are_different_classes(rng):
    X, y = measure(rng, "aA", shift=4)
    np.testing.assert_array_equal(CutoffClassifier(error_rate=0.5).fit(X, y).classes_, ["A", "a"])
    np.testing.assert_array_equal(RuleClassifier().fit(X, y).predict(X), y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "distanse"}, "Did you mean 'distance'"),
        ({"error_rates": 0.1}, "Give both or neither"),
        ({"rule": "dldr", "error_rates": 0.1, "min_squared_distance": 1}, "has no thresholds"),
        ({"error_rates": {"a": 0.1}, "min_squared_distance": 1}, "no value for 'b'"),
        ({"error_rates": 5, "min_squared_distance": 1}, "For 5%, write 0.05"),
    ],
)
def test_bad_options_are_explained(options, message, rng):
    with pytest.raises(ts.ProtocolError, match=message):
        RuleClassifier(**options).fit(*measure(rng))


def test_small_classes_are_refused_only_where_the_method_needs_more(rng):
    X, y = measure(rng, n=2, shift=9)
    assert RuleClassifier().fit(X, y).score(X, y) == 1
    with pytest.raises(ts.DataError, match="at least 4 samples, but 'a' has 2"):
        CutoffClassifier().fit(X, y)


def test_importing_without_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "twostage.sklearn")
    with pytest.raises(ts.MissingExtraError, match="'sklearn' extra"):
        importlib.import_module("twostage.sklearn")
