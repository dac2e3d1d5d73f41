"""Validating a finished classifier: its figures, its record, and the samples that it refuses."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.metrics import brier_score_loss, roc_auc_score

import twostage as ts
from tests.commands import run, write_data, write_sheet
from tests.studies import finalized, measure

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")


def cohort(seed, prefix="V", **sizes):
    X, y = measure("", sizes or {"a": 30, "b": 20}, seed)
    X[y == "b", :5] -= 0.8
    return pd.DataFrame(X, [f"{prefix}{i}" for i in range(len(y))]).add_prefix("f"), y


def trained(data, annotations=None, **keys):
    study = ts.Study(
        ts.Classification(error_rates=0.3, sizing="calibrated", rule="weighted", **keys)
    )
    study.plan(*data, annotations=annotations)
    study.finalize(allow_short=True)
    return study


TRAINING = cohort(1, "T", a=20, b=20)


@pytest.fixture
def study():
    return trained(TRAINING)


def test_the_figures_are_those_of_the_studys_own_predictions(study):
    (X, y), result = cohort(2), study.result
    check, predicted = study.validate(X, y, prevalence=0.1), study.predict(X)
    for group in "ab":
        wrong = binomtest(int((predicted[y == group] != group).sum()), int((y == group).sum()))
        assert check.error_rates[group] == wrong.statistic > 0
        assert check.error_intervals[group] == pytest.approx(tuple(wrong.proportion_ci()))
        assert check.error_bounds[group] == pytest.approx(tuple(wrong.proportion_ci(0.8)))
    hit, clear = (np.mean(predicted[y == group] == group) for group in "ba")
    assert (check.sensitivity, check.specificity) == (hit, clear)
    assert check.ppv == pytest.approx(0.1 * hit / (0.1 * hit + 0.9 * (1 - clear)))
    assert check.npv == pytest.approx(0.9 * clear / (0.9 * clear + 0.1 * (1 - hit)))
    assert check.auc == pytest.approx(roc_auc_score(y, study.predict_scores(X)[:, 1]))
    assert check.brier == pytest.approx(
        brier_score_loss(y == "b", study.predict_proba(X, 0.4)[:, 1])
    )
    assert study.validate(X, y).ppv == np.mean(y[predicted == "b"] == "b")
    assert study.result is result and not check.shifted


def test_the_verdict_and_what_predict_says_of_it(study, tmp_path):
    X, y = measure("", {"a": 30, "b": 30}, 2)
    X = pd.DataFrame(X).add_prefix("f")
    assert study.validate(X, y).verdict == "met"
    one = study.validate(X[y == "b"], y[y == "b"])
    assert (one.verdict, one.specificity, one.auc) == ("undecided", None, None)
    assert study.validate(X, y[::-1]).verdict == "not-met"
    study.export(tmp_path / "model.json")
    assert "Validation 3 shows that" in ts.load_model(tmp_path / "model.json").caution
    study.amend(reason="failed", drop="T0")
    study.export(tmp_path / "model.json")
    assert "3, of an earlier rule, shows" in ts.load_model(tmp_path / "model.json").caution
    assert study.validate(X, y).verdict == "met"
    study.export(tmp_path / "model.json")
    assert "Validation 3" not in ts.load_model(tmp_path / "model.json").caution


@pytest.mark.parametrize("disguise", ["none", "id", "values", "no ids", "rounded"])
def test_one_training_sample_among_others_is_refused(study, disguise):
    (X, y), own = cohort(2), TRAINING[0].iloc[[3]]
    own = own + 1 if disguise == "values" else own.round(4) if disguise == "rounded" else own
    X = pd.concat([X, own if disguise in ("none", "values") else own.set_axis(["other"])])
    with pytest.raises(ts.DataError, match="1 of these 51 have the id or the values"):
        study.validate(X.reset_index(drop=True) if disguise == "no ids" else X, [*y, "a"])
    assert not study.validations and study.history[-1].event == "finalized"


def test_a_cohort_given_twice_is_noticed_by_id_or_by_values(study):
    X, y = cohort(2)
    assert study.validate(X, y).repeats == ()
    assert study.validate(*cohort(3, "W")).repeats == ()
    assert study.validate(X[5:].rename(lambda name: f"x{name}"), y[5:]).repeats == (1,)
    with pytest.warns(ts.TwoStageWarning, match="Validation 1 already had 50 samples"):
        study.validate(X + 0.1, y)


@pytest.mark.parametrize("change", ["amend", "replan"])
def test_a_validation_stays_listed_when_the_rule_changes(study, tmp_path, change):
    first = study.validate(*cohort(2))
    study.save(folder := tmp_path / "s")
    study = ts.Study.load(folder)
    assert study.validations == (first,)
    if change == "amend":
        study.amend(reason="failed", drop="T0")
    else:
        study.plan(*cohort(4, "U"), replan=True)
        study.save(folder)
        study.finalize(allow_short=True)
    again = study.validate(*cohort(2))
    assert any("the rule was changed after" in text for text in again.warnings)
    study.save(folder)
    assert [check.of_earlier_rule for check in ts.Study.load(folder).validations] == [True, False]
    page = ts.write_report(folder).read_text(encoding="utf-8")
    assert "Validation 1, of an earlier rule" in page and "Calibration in validation 2" in page
    assert "Flow of samples" in page and "TRIPOD+AI" in page
    assert ("This replaced a result" in page) == (change == "replan")


def test_a_panel_is_validated_from_its_own_features():
    study, (X, y) = trained(TRAINING, max_features=4), cohort(2)
    panel = list(study.result.panel)
    assert study.validate(X[panel], y).confusion == study.validate(X, y).confusion
    assert study.validations[1].repeats == (1,)
    with pytest.raises(ts.DataError, match="'other'"):
        study.validate(pd.concat([X, TRAINING[0][:1].set_axis(["other"])])[panel], [*y, "a"])


def test_an_excluded_sample_is_left_out_and_counted(study):
    study.amend(reason="failed", drop="T0")
    X, y = cohort(2)
    check = study.validate(pd.concat([X, TRAINING[0][:1]]), [*y, "a"])
    assert (check.left_out, check.sizes) == (("T0",), {"a": 30, "b": 20})


def test_the_size_of_a_validation_is_that_for_the_cross_validated_rates(study):
    expected = {g: (20 * rate + 0.5) / 21 for g, rate in study.result.error_rates.items()}
    assert study.validation_size == ts.size(error_rate=0.3, expected_error=expected).per_group


def test_subjects_count_once_and_must_be_new():
    study = trained(TRAINING, {"animal": [f"m{i}" for i in range(40)]}, subject="animal")
    X, y = cohort(2)
    check = study.validate(X, y, annotations={"animal": [f"n{i // 2}" for i in range(50)]})
    assert (check.unit, check.sizes) == ("subject", {"a": 15, "b": 10})
    means = X.groupby(np.arange(50) // 2).mean()
    assert check.specificity == np.mean(study.predict(means)[:15] == "a")
    with pytest.raises(ts.DataError, match="'m39' also trained"):
        study.validate(X, y, annotations={"animal": [f"m{i + 39}" for i in range(50)]})


def test_three_groups_and_labels_that_are_numbers(tmp_path, rng):
    def draw():
        y = np.repeat([1, 2, 3], 12)
        return rng.normal(size=(36, 30)) + 2 * np.eye(3).repeat(10, axis=1)[y - 1], y

    study = trained(draw())
    check = study.validate(*draw())
    assert (check.verdict, check.auc, check.confusion[2][2]) == ("met", None, 12)
    study.save(tmp_path / "s")
    assert ts.Study.load(tmp_path / "s").validations == (check,)
    with pytest.raises(ts.ProtocolError, match="Leave the prevalence out"):
        study.validate(*draw(), prevalence={1: 0.2, 2: 0.3})


def test_which_studies_can_be_validated(tmp_path):
    data = measure("", {"a": 20, "b": 20}, 9)
    assert finalized("select-classify").validate(*data).auc > 0.9
    with pytest.raises(ts.StageError, match="gives no classifier"):
        finalized("mean-test").validate(*data)
    folder = shutil.copytree(
        Path(__file__).parents[1] / "fixtures/format-1/classify", tmp_path / "s"
    )
    old = ts.Study.load(folder)
    old.validate(data[0][:, :12], np.repeat(old.groups, 20))
    old.save(folder)
    assert ts.Study.load(folder).validations == old.validations
    assert ts.Study.load(folder).result == old.result


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (X, y), (new, truth) = (measure("", {"a": 20, "b": 20}, seed) for seed in (1, 2))
    Path("p.toml").write_text('procedure = "classify"\nsizing = "calibrated"\nerror_rates = 0.05')
    sheet, other = write_sheet(group=y), write_sheet("other.csv", group=[*y, *truth])
    run(f"plan s {write_data('pilot.csv', X)} {sheet} --protocol p.toml")
    assert "Run finalize, then validate" in run(f"validate s pilot.csv {sheet}", 1)
    assert "twostage validate s COHORT --labels SHEET" in run("finalize s --allow-short")
    assert "labels were not used" in run(f"predict s {write_data('new.csv', new, 40)} {other}")
    output = run(f"validate s new.csv {other} --drop S41 --prevalence 0.1")
    assert "the geometric rule" in output and "twostage export s" in output
    assert "must be validated again: twostage update s" in output
    status = run("status s --json")
    assert status["validations"][0]["left_out"] == ["S41"]
    assert "update s NEXT_STAGE --labels sheet.csv" in run("status s")
