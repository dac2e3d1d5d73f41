import numpy as np
import pytest
from scipy.stats import f_oneway, rankdata

import twostage as ts
from tests.benchmarks.timing import peak_megabytes
from tests.summaries import summarize_data
from twostage.classifiers import weighted
from twostage.classifiers.rules import RULES
from twostage.data.convert.from_arrays import as_samples

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
RULE = RULES["weighted"]


def draw(rng, sizes, p=1200, changed=5, shift=2.0):
    y = np.repeat(range(len(sizes)), sizes)
    X = rng.normal(size=(len(y), p)) * rng.uniform(0.5, 1.5, p)
    X[:, :changed] += shift * y[:, None]
    return X, y


def leads(scores):
    return scores - scores.mean(axis=1, keepdims=True)


def left_out(X, y):
    summary = summarize_data(X, y)
    return leads(RULE.leave_one_out(summary))[np.argsort(summary.order)]


def refitted(X, y, fold):
    scorer = RULE.fit(summarize_data(np.delete(X, fold, 0), np.delete(y, fold)))
    return leads(scorer.scores(as_samples(X[fold])))


def weighed(X, y):
    """The definition: the features kept, and their factors."""
    groups = [X[y == g] for g in np.unique(y)]
    s = np.sqrt(sum(len(g) * g.var(0) for g in groups) / (len(y) - len(groups)))
    ranks = rankdata(-np.std([g.mean(0) for g in groups], axis=0) / (s + np.median(s)))
    u, kept = X.std(0, ddof=1), ranks <= 1000
    return kept, 1 / ((u + np.median(u)) * np.sqrt(ranks + 5))[kept]


@pytest.mark.parametrize("sizes", [(9, 9), (6, 6, 6)])
def test_it_is_the_spike_adjusted_rule_on_weighted_features(rng, sizes):
    (X, y), new = draw(rng, sizes), rng.normal(size=(5, 1200))
    kept, factors = weighed(X, y)
    plain = ts.fit_classifier(X[:, kept] * factors, y, rule="spike-adjusted")
    found = ts.fit_classifier(X, y, rule="weighted").margins(new)
    np.testing.assert_allclose(found, plain.margins(new[:, kept] * factors))


def test_unequal_groups_are_allowed_the_noise_of_their_selection(rng):
    (X, y), new = draw(rng, (5, 12)), rng.normal(size=(3, 1200))
    kept, factors = weighed(X, y)
    Z = X[:, kept] * factors
    pvalues, gap = f_oneway(Z[y == 0], Z[y == 1]).pvalue, Z[y == 0].mean(0) - Z[y == 1].mean(0)
    share = np.average(np.minimum(1200 * pvalues / rankdata(pvalues), 1), weights=gap**2)
    metric = weighted.shrinking_metric(summarize_data(Z, y).gram)
    excess = np.vdot([[1, -1], [-1, 1]], metric.between) * 60 / 17 - metric.spread.mean()
    plain = ts.fit_classifier(Z, y, rule="spike-adjusted").margins(new[:, kept] * factors)
    found = ts.fit_classifier(X, y, rule="weighted").margins(new)
    np.testing.assert_allclose((found - plain)[:, 0], share * excess * (1 / 5 - 1 / 12))


def test_a_small_group_is_not_given_up(rng):
    new, given = rng.normal(size=(100, 3000)), []
    for _ in range(5):
        rule = ts.fit_classifier(rng.normal(size=(32, 3000)), [0] * 8 + [1] * 24, rule="weighted")
        given.append(np.mean(rule.predict(new) == 0))
    assert 0.25 < np.mean(given) < 0.75


@pytest.mark.parametrize("counts", [False, True])
def test_any_folds_equal_refitting(rng, counts, monkeypatch):
    monkeypatch.setattr(weighted, "_CELLS_PER_PASS", 1)
    X, y = draw(rng, (7, 9, 8), p=5000 if counts else 1200)
    if counts:
        # Most features are constant, many tie, and some vary in one sample alone.
        X = 3.3 + rng.poisson(0.03 * (1 + 30 * (X > 4)))
    folds = [*np.arange(24)[::2, None], np.array([20, 1, 8]), np.array([7, 8, 9, 10, 23])]
    expected = np.vstack([refitted(X, y, fold) for fold in folds])
    found = leads(RULE.leave_out(summarize_data(X, y), folds))
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_scores_ignore_shift_scale_order_and_names(seed):
    rng = np.random.default_rng(seed)
    X, y = draw(rng, rng.integers(4, 8, size=2 + seed % 2))
    X = X.round() if seed > 1 else X
    rows, columns, scores = rng.permutation(len(y)), rng.permutation(1200), left_out(X, y)
    same = {
        "shift": left_out(X + rng.integers(1000, size=1200), y),
        "scale": left_out(X * 2.0 ** rng.integers(-30, 30), y),
        "features": left_out(X[:, columns], y),
        "constants": left_out(np.hstack([X, np.ones((len(y), 2000))]), y),
        "samples": left_out(X[rows], y[rows])[np.argsort(rows)],
        "names": left_out(X, -y)[:, ::-1],
    }
    for change, found in same.items():
        np.testing.assert_allclose(found, scores, atol=1e-7, err_msg=change)


def test_shuffled_labels_look_like_chance(rng):
    rates = [ts.error_rates(*draw(rng, (8, 8), shift=0), rule="weighted") for _ in range(20)]
    assert 0.4 < np.mean([list(each.values()) for each in rates]) < 0.65


def test_many_samples_go_in_folds_whatever_their_order(rng):
    X, y = draw(rng, (4, 200), p=20, shift=4)
    rows, scores = rng.permutation(204), left_out(X, y)
    np.testing.assert_allclose(left_out(X[rows], y[rows]), scores[rows])
    assert (scores.argmin(1) == y).all()


def test_features_that_never_vary_within_a_group_still_classify(rng):
    X, y = draw(rng, (5, 5), p=3000, changed=0)
    X[:, :1100] = y[:, None]
    assert ts.error_rates(X, y, rule="weighted") == {0: 0, 1: 0}


def test_large_inputs_are_read_in_blocks(rng, tmp_path):
    array = pytest.importorskip("dask.array")
    X, y = draw(rng, (5, 5), p=60_000)
    np.save(tmp_path / "X.npy", X)
    expected = left_out(X, y)
    for source in np.load(tmp_path / "X.npy", "r"), array.from_array(X, chunks=(4, 25_000)):
        np.testing.assert_allclose(left_out(source, y), expected, atol=1e-9)


def test_the_heap_does_not_grow_with_samples_times_features(tmp_path):
    def heap(n):
        X = np.lib.format.open_memmap(tmp_path / f"{n}.npy", "w+", np.float32, (n, 70_000))
        X[:] = np.random.default_rng(0).random(X.shape, np.float32)
        summary = summarize_data(X, np.arange(n) % 2)
        return peak_megabytes(lambda: RULE.leave_one_out(summary))

    # A copy of the added samples would take 27 MB.
    assert heap(64) - heap(16) < 7


def study(**keys):
    keys = {"error_rates": 0.1, "rule": "weighted", "sizing": "calibrated"} | keys
    return ts.Study(ts.Classification(**keys))


def test_a_study_finds_the_few_features_that_matter(rng, tmp_path):
    found = study()
    plan = found.plan(*draw(rng, (10, 10), shift=3))
    assert (plan.outlook, plan.warnings) == ("likely", [])
    result = found.finalize(*draw(rng, list(plan.additional.values()), shift=3))
    assert result.verdict == "met"
    assert {weight.feature for weight in result.top_features[:5]} == set(range(5))
    found.save(tmp_path / "study")
    X, y = draw(rng, (5, 5), shift=3)
    assert ts.Study.load(tmp_path / "study").predict_set(X)[np.arange(10), y].all()
    assert not found.procedure.rotation_invariant


def test_a_plan_says_when_the_weights_do_harm(rng):
    plan = study().plan(*draw(rng, (20, 20), p=4000, changed=4000, shift=0.17))
    assert 'Set rule = "spike-adjusted"' in plan.warnings[0]


def test_features_too_weak_for_the_pilot_do_not_put_the_target_out_of_reach(rng):
    """With 200 per group these features give an error under 10%."""
    for _ in range(8):
        assert study().plan(*draw(rng, (12, 12), 3000, 30, 0.6)).outlook != "out-of-reach"


def test_an_assumed_distance_neither_shrinks_the_study_nor_sets_the_boundary(rng):
    X, y = draw(rng, (12, 12), shift=1.2)
    targets = {0: 0.05, 1: 0.2}
    free = study(error_rates=targets).plan(X, y)
    assumed = study(error_rates=targets, min_squared_distance=1000).plan(X, y)
    assert assumed.total == free.total
    assert assumed.predicted_error_range == free.predicted_error_range
    assert "does not determine the weighted rule's error rates" in assumed.guarantee


def test_the_estimator_moves_its_boundary_away_from_the_stricter_class(rng):
    estimators = pytest.importorskip("twostage.sklearn")
    X, y = draw(rng, (10, 10))
    keys = {"error_rates": {0: 0.01, 1: 0.3}, "min_squared_distance": 1e6}
    even, tilted = (estimators.RuleClassifier("weighted", **k).fit(X, y) for k in ({}, keys))
    assert (tilted.decision_function(X) < even.decision_function(X)).all()
    assert (tilted.predict(X) == y).all()
