"""Plans, simulations and methods paragraphs of studies with the key `subject`."""

import numpy as np
import pytest

import twostage as ts
from twostage.report import methods
from twostage.simulation import simulate_study
from twostage.simulation.fitted import fit_conditions, fit_noise
from twostage.study import state_of

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")

P = 120
KEYS = {"sizing": "calibrated", "subject": "donor"}
NESTED = ["aaa", "bbb"] * 8
COMPLETE = ["ab"] * 12
INCOMPLETE = ["a", "b", *["ab"] * 10]


def measure(subjects, start=0):
    """Each subject is the labels of its samples. Subjects have four times the variance of those."""
    rng = np.random.default_rng(start)
    y = np.array([label for labels in subjects for label in labels])
    donors = np.repeat(np.arange(len(subjects)), list(map(len, subjects)))
    X = rng.normal(8, 0.5, (len(y), P)) + rng.normal(size=(len(subjects), P))[donors]
    X[y == "b", :30] += 0.5
    return {"X": X, "y": y, "annotations": {"donor": [f"d{start + d}" for d in donors]}}


def planned(procedure, subjects):
    study = ts.Study(procedure)
    study.plan(**measure(subjects))
    return study


def paragraph(study):
    return methods.paragraph(state_of(study))


@pytest.mark.parametrize("subjects", [COMPLETE, INCOMPLETE])
def test_groups_that_share_subjects_have_one_ratio(subjects):
    def total(**keys):
        return planned(
            ts.Differential(fold_change=1.5, **KEYS, **keys), subjects
        ).current_plan.total

    assert total(allocation={"a": 2, "b": 2}) == total()
    with pytest.raises(ts.ProtocolError, match="grow together"):
        total(allocation={"a": 1, "b": 2})


def test_a_region_for_a_sum_of_means_counts_subjects():
    region = ts.ConfidenceRegion(weights=1, bandwidth=5, **KEYS)
    assert planned(region, NESTED).current_plan.pilot == {"a": 8, "b": 8}
    with pytest.raises(ts.ProtocolError, match="sum to zero"):
        planned(region, INCOMPLETE)


def test_a_forecast_from_incomplete_blocks_keeps_the_variation_of_subjects():
    procedure = ts.Classification(error_rates=0.2, rule="distance", **KEYS)
    held_out = procedure._held_out(state_of(planned(procedure, INCOMPLETE)).summary())
    np.testing.assert_array_equal(held_out.own_scores, held_out.scores)


def test_incomplete_blocks_are_simulated_as_they_vary():
    pilot = state_of(planned(ts.MeanTest(min_squared_distance=2, **KEYS), INCOMPLETE)).summary()
    assert fit_conditions(pilot).pair_variance == pytest.approx(4, rel=0.2)
    lengths = np.square(fit_noise(pilot, 0).draw(500, np.random.default_rng(0))).sum(axis=1)
    assert lengths.std() / lengths.mean() < 2 * np.sqrt(2 / P)


def test_a_covariate_in_categories_can_be_simulated():
    study = ts.Study(ts.Differential(fold_change=4, categories=["site"]))
    study.plan(**measure(["a", "b"] * 8) | {"annotations": {"site": [1, 1, 2, 2] * 4}})
    assert not simulate_study(study, runs=2).warnings


def test_a_simulation_owns_up_to_contrasts_of_two_kinds():
    arms = [("d_0", "d_1"), ("p_0", "p_1")] * 6
    within = {"change": "(d_1 - d_0) - (p_1 - p_0)"}
    for contrasts, is_mixed in ((within, False), (within | {"after": "d_1 - p_1"}, True)):
        study = planned(ts.Differential(fold_change=4, contrasts=contrasts, **KEYS), arms)
        assert bool(simulate_study(study, runs=1).warnings) == is_mixed


def test_arms_whose_labels_share_the_same_words_are_both_counted():
    arms = [("mouse_a0", "mouse_a1"), ("mouse_b0", "mouse_b1")] * 6
    plan = planned(ts.Differential(fold_change=4, **KEYS), arms).current_plan
    assert plan.amount(plan.pilot).startswith("12 subjects")


def test_the_methods_count_what_was_measured():
    study = planned(ts.Differential(fold_change=1.5, **KEYS), INCOMPLETE)
    study.finalize(**measure(["aabb"] * 3, start=100), allow_short=True)
    assert "a pilot of 12 subjects (22 samples)" in paragraph(study)
    assert "included 15 subjects (34 samples)" in paragraph(study)


def test_the_methods_name_the_paired_test_of_complete_blocks():
    study = planned(ts.TraceTest(min_trace_difference=8, **KEYS), COMPLETE)
    assert "a paired two-sided t-test" in paragraph(study)


def test_a_classifier_of_one_stage_leaves_no_stage_out():
    study = planned(ts.Classification(error_rates=0.2, rule="distance", **KEYS), NESTED)
    assert "each stage left out" in paragraph(study)
    study.finalize(allow_short=True)
    assert "left out" not in paragraph(study)


def test_a_screen_saves_measurements_on_every_replicate():
    plan = planned(ts.VariableSelection(min_difference=1.2, **KEYS), NESTED).current_plan
    spared = P - len(plan.candidates)
    assert plan.measurements_saved == 3 * sum(plan.additional.values()) * spared > 0
