"""A panel from samples that were already measured: its protocol, its warnings and its report."""

import re
import warnings

import numpy as np
import pytest

import twostage as ts
from tests.studies import measure
from twostage.data.convert.from_arrays import as_samples
from twostage.report import methods, page
from twostage.workflow.suggest_keys import suggest_keys

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")


def cohort(seed, n=20):
    X, y = measure("", {"a": n, "b": n}, seed)
    X[y == "b", :5] -= 0.8
    return X, y


def finished(data, error_rates=0.2, **keys):
    study = ts.Study(ts.Classification(error_rates=error_rates, sizing="calibrated", **keys))
    study.plan(*data)
    study.finalize(allow_short=True)
    return study


def text_of(study):
    """Without the figures, which are slow."""
    html = page.render(study._state, None, None, None)
    return re.sub(r"<[^>]*>", "", html[html.index('id="answer"') :])


def test_every_sample_with_many_gaps_is_named_and_no_new_one_is_to_be_excluded():
    (X, y), (new, truth) = cohort(1), cohort(2)
    X[3, 10:30] = X[7, 20:40] = np.nan
    study = finished((X, y), max_features=4, preprocessing={"missing": "mean"})
    (warning,) = (text for text in study.current_plan.warnings if "imputed" in text)
    assert "'row 3', 'row 7'" in warning and f"20 of the {X.shape[1]} features" in warning
    new[5, study.result.prediction_columns()[:2]] = np.nan
    (warning,) = (text for text in study.validate(new, truth).warnings if "imputed" in text)
    assert "2 of the 4 features that the classifier uses" in warning
    assert "less reliable" in warning and "xclud" not in warning


@pytest.mark.parametrize("usual", [0, 0.4])
def test_gaps_in_a_sample_to_classify_are_judged_against_the_pilot(tmp_path, rng, usual):
    (X, y), (new, _) = cohort(1), cohort(2)
    X[rng.random(X.shape) < usual] = np.nan
    study = finished((X, y), max_features=4, preprocessing={"missing": "mean"})
    study.export(tmp_path / "model.json")
    for model in (study, ts.load_model(tmp_path / "model.json")):
        for rows in (new[:1].copy(), new.copy()):
            rows[:, study.result.prediction_columns()[:2]] = np.nan
            with warnings.catch_warnings(record=True) as issued:
                warnings.simplefilter("always")
                model.predict(rows)
            assert any("less reliable" in str(w.message) for w in issued) == (not usual)


def test_a_panel_is_not_offered_a_normalisation_that_it_would_ignore(rng):
    samples = as_samples(rng.lognormal(rng.normal(8, 2, 60), 0.5, (12, 60)), ["a", "b"] * 6)
    for most in (None, 5):
        procedure = ts.Classification(error_rates=0.2, sizing="calibrated", max_features=most)
        keys = [each.key for each in suggest_keys(procedure, samples, {})]
        assert ("preprocessing.normalize" in keys) == (most is None)


def test_sample_sizes_come_with_their_chances_and_give_way_to_validations():
    study = finished(cohort(1), rule="weighted")
    assert "An even chance" in " ".join(study.result.warnings)
    text, chance = text_of(study), study.current_plan.verdict_chances["met"]
    assert text.count(f"chance of confirming the targets was {chance:.0%}") == 2
    assert "with update" in text and not re.search("An even chance|outlook for", text)

    X, y = cohort(2)
    poor = study.validate(X, y[::-1])
    text = text_of(study)
    assert text.index(poor.summary()) < text.index(study.result.headline())
    assert text.count("would have required") == 1
    assert not re.search("with update|An even chance|outlook for", text)

    other = study.validate(*cohort(3))
    before = text_of(study).partition("Cross-validation on the training samples")[0]
    for check in (poor, other):
        assert check.summary() in before and f"{check.title()}, on new samples" in before


def test_the_methods_leave_out_a_sizing_that_shaped_nothing():
    study = finished(cohort(1), error_rates=0.45, rule="weighted", protect="a")
    assert not study.result.shortfall
    text = methods.paragraph(study._state)
    assert "samples in hand" in text and "threshold holds the error rate of a" in text
    assert not re.search("learning curve|sizing|forecast|required|calculation is", text)
    assert not any("(2011)" in paper for paper in methods.references(study._state))
