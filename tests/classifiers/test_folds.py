import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage import DataError, ProtocolError, TwoStageWarning, error_rates, fit_classifier
from twostage.classifiers.batch_checks import at_average_terms, transfer
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples


def refitted_errors(X, y, folds, rule):
    wrong = np.zeros(len(y))
    for fold in np.unique(folds):
        out = folds == fold
        wrong[out] = fit_classifier(X[~out], y[~out], rule=rule).predict(X[out]) != y[out]
    return {g: wrong[y == g].mean() for g in np.unique(y).tolist()}


@pytest.mark.parametrize("rule", RULES)
def test_folds_equal_refitting(rng, rule):
    y = np.repeat([0, 1, 2], [8, 11, 9])
    X = 1e8 + rng.exponential(size=(28, 30)) * (1 + y[:, None] / 4) + rng.normal(size=(3, 30))[y]
    folds = [np.array([0, 8, 19]), np.array([1, 2, 3, 27]), np.array([8])]
    found = RULES[rule].leave_out(summarize_data(X, y), folds)
    expected = np.vstack(
        [
            RULES[rule]
            .fit(summarize_data(np.delete(X, fold, 0), np.delete(y, fold)))
            .scores(as_samples(X[fold]))
            for fold in folds
        ]
    )
    np.testing.assert_allclose(found - found[:, :1], expected - expected[:, :1], rtol=1e-4)


@pytest.mark.parametrize("rule", ["distance", "spike-adjusted", "weighted", "dldr"])
def test_whole_pairs_and_batches_are_left_out(rng, rule):
    shuffled = rng.permutation(36)
    y, pair = np.repeat([0, 1], 18)[shuffled], np.tile(np.arange(18), 2)[shuffled]
    batch = pair % 3
    X = rng.normal(size=(36, 60)) + 0.4 * y[:, None]
    X += 2 * rng.normal(size=(18, 60))[pair] + rng.normal(size=(3, 60))[batch]
    by_pair, by_batch = (refitted_errors(X, y, folds, rule) for folds in (pair, batch))
    assert error_rates(X, y, rule=rule, pair=pair) == pytest.approx(by_pair)
    assert error_rates(X, y, rule=rule, batch=batch) == pytest.approx(by_batch)
    assert error_rates(X, y, rule=rule, pair=pair, batch=batch) == pytest.approx(by_batch)
    # A sample's twin in the other group draws it there.
    alone = error_rates(X, y, rule=rule, method="loo")
    assert sum(alone.values()) > sum(by_pair.values()) + 0.2


def test_a_pair_that_spans_batches_is_never_trained_on(rng):
    y, pair = np.repeat([0, 1], 12), np.tile(np.arange(12), 2)
    batch = np.r_[np.arange(12) // 4, (np.arange(12) + 1) % 12 // 4]
    summary, seen = summarize_data(rng.normal(size=(24, 5)), y, pair=pair, batch=batch), []

    def spy(summary, folds):
        seen.extend(folds)
        return np.zeros((sum(map(len, folds)), 2))

    type(RULES["distance"])(None, None, spy).hold_out(summary)
    assert len(seen) == 12 + 3 + 9 * 3
    assert all(set(np.bincount(summary.design.pairs.codes[fold])) <= {0, 2} for fold in seen)


def test_what_cannot_be_left_out_is_named(rng):
    X, y = rng.normal(size=(20, 9)), np.repeat([0, 1], 10)
    with pytest.raises(ProtocolError, match="cannot account for pair"):
        error_rates(X, y, method="normal", pair=np.tile(np.arange(10), 2))
    with pytest.raises(DataError, match="new batch cannot be measured"):
        error_rates(X, y, batch=["one"] * 20)
    with pytest.warns(TwoStageWarning, match="leave out 18 samples"):
        error_rates(X, y, batch=np.tile([0] * 9 + [1], 2))


def test_scores_at_average_terms_are_those_of_least_squares(rng):
    y, batch, age = (
        np.repeat([0, 1], 10),
        np.repeat([0, 1, 0, 1], [8, 2, 3, 7]),
        rng.normal(size=20),
    )
    design = summarize_data(
        rng.normal(size=(20, 3)), y, batch=batch, covariates={"age": age}
    ).design
    scores, terms = rng.normal(size=(20, 2)), np.column_stack([batch, age])
    terms -= terms.mean(0)
    slopes = np.linalg.lstsq(np.column_stack([terms, np.eye(2)[y]]), scores, rcond=None)[0][:2]
    np.testing.assert_allclose(at_average_terms(design, scores), scores - terms @ slopes)


@pytest.mark.parametrize(("shift", "fails"), [(0, False), (0.7, True)])
def test_a_small_training_batch_is_not_taken_for_a_batch_effect(shift, fails):
    y, batch, said = np.repeat([0, 1], 38), np.tile(np.repeat([0, 1], [8, 30]), 2), []
    for seed in range(40):
        X = np.random.default_rng(seed).normal(size=(76, 100)) + (0.5 * y + shift * batch)[:, None]
        summary = summarize_data(X, y, batch=batch)
        across = RULES["distance"].hold_out(summary).across
        said.append(transfer(summary, across, np.zeros(1), np.full(2, 0.05)).fails.any())
    assert np.mean(said) > 0.8 if fails else np.mean(said) < 0.1
