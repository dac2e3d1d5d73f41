"""Groups of unequal sequencing depth."""

import attrs
import numpy as np
import pytest

import twostage as ts
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.samples import DEPTH, READ
from twostage.inference.checks.depth import thinned_samples
from twostage.report.methods import paragraph
from twostage.study import state_of, study_from

STEPS = ts.Preprocessing(values="counts", min_count=1)
Y = np.tile(["deep", "shallow"], 30)
MEANS = np.random.default_rng(0).lognormal(1.5, 1.5, 400)


def counts(rng, share=0.2, y=Y, means=MEANS):
    depths = np.where(y == "shallow", share, 1) * rng.lognormal(0, 0.2, len(y))
    return rng.poisson(depths[:, None] * means * rng.gamma(5, 0.2, (len(y), len(means))))


def was_thinned(result):
    return any("were thinned" in notice for notice in result.notices)


def test_thinning_is_binomial_also_for_estimated_counts(rng):
    X = np.vstack([np.full(4000, 40), np.full(4000, 2.5), np.full(4000, 7), np.full(4000, 9)])
    samples = take_pilot(as_samples(X), STEPS)[1]
    thinned = thinned_samples(samples, np.array([0.25, 0.5, 1, 1]), STEPS)
    found = (2 ** thinned.to_numpy() - 1) / np.array(thinned.annotations[READ])[:, None]
    assert found[0].mean() == pytest.approx(10, abs=4 * (7.5 / 4000) ** 0.5)
    assert found[0].var() == pytest.approx(7.5, abs=4 * 7.5 * (2 / 4000) ** 0.5)
    assert found[1].mean() == pytest.approx(1.25, abs=4 * (0.5625 / 4000) ** 0.5)
    assert np.allclose(found[2:], X[2:])


def test_it_removes_the_false_discoveries_and_says_so(rng):
    X = counts(rng, 0.1)
    found, whole = (
        ts.differential(X, Y, preprocessing=STEPS, variances="pooled", thin=t)
        for t in (True, False)
    )
    assert was_thinned(found) and len(found.selected) <= 1
    assert len(whole.selected) > 10 and "differ in sequencing depth" in whole.warnings[0]
    assert "differ in sequencing depth" in ts.mean_test(X, Y, preprocessing=STEPS).warnings[0]
    kept = found.sample_facts.to_frame().groupby("group").reads_kept.max()
    assert kept["shallow"] == 1 and kept["deep"] == pytest.approx(0.1, rel=0.25)


def test_the_draws_depend_on_no_order(rng):
    X, rows, columns = counts(rng, means=MEANS + 4), rng.permutation(60), rng.permutation(400)
    found = ts.differential(X, Y, preprocessing=STEPS)
    again = ts.differential(X[rows][:, columns], Y[rows], preprocessing=STEPS)
    assert was_thinned(found) and np.allclose(found.pvalues[columns], again.pvalues)


@pytest.mark.parametrize(("share", "means"), [(1, MEANS), (0.5, MEANS + 500), (0.02, MEANS * 10)])
def test_equal_harmless_or_hopeless_depths_are_left_alone(rng, share, means):
    X = counts(rng, share, means=means)
    found, whole = (ts.differential(X, Y, preprocessing=STEPS, thin=t) for t in (True, False))
    assert np.array_equal(found.pvalues, whole.pvalues, equal_nan=True)
    assert ("sequencing depth" in " ".join(found.warnings)) == (share < 0.05)


def test_replicates_of_subjects_are_thinned_before_they_are_averaged(rng):
    subjects = np.arange(60) // 4 * 2 + np.arange(60) % 2
    found = ts.differential(counts(rng), Y, preprocessing=STEPS, subject=subjects)
    assert was_thinned(found) and len(found.selected) <= 1


def planned(rng):
    study = ts.Study(ts.Differential(fold_change=4, preprocessing=STEPS))
    study.plan(counts(rng, 1, Y[:12]), Y[:12])
    return study


def test_a_study_thins_the_stage_that_needs_it_and_again_after_an_amendment(rng, tmp_path):
    study, later = planned(rng), counts(rng)
    study.save(tmp_path / "study")
    result, reopened = study.finalize(later, Y, allow_short=True), ts.Study.load(tmp_path / "study")
    assert was_thinned(result) and len(result.selected) <= 1
    assert reopened.finalize(later, Y, allow_short=True).pvalues == pytest.approx(
        result.pvalues, nan_ok=True
    )
    facts = study.sample_facts.to_frame()
    kept = facts.groupby("stage").reads_kept.min()
    assert kept[1] > 0.6 and kept[2] < 0.3
    assert "thinned by seeded binomial sampling" in paragraph(state_of(study))
    study.amend(drop=[facts["sample"].iloc[-1]], reason="contaminated")
    assert was_thinned(study.result) and len(study.sample_facts.rows) == 71


def test_a_study_that_kept_no_depths_finishes_on_all_its_reads(rng):
    state = state_of(planned(rng))
    (stage,) = state.stages
    old = {title: column for title, column in stage.samples.annotations.items() if title != DEPTH}
    stage = attrs.evolve(stage, samples=attrs.evolve(stage.samples, annotations=old))
    study = study_from(attrs.evolve(state, stages=(stage,)))
    assert not was_thinned(study.finalize(counts(rng), Y, allow_short=True))
