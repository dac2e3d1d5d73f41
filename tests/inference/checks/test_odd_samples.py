"""The table of facts per sample, and the samples that it singles out."""

import numpy as np
import pytest

import twostage as ts

Y = np.repeat(["a", "b"], 6)


def said(result, words):
    return [text for text in result.warnings if words in text]


def test_the_facts_are_what_their_definitions_say(rng):
    y = np.tile(["b", "a"], 6)
    X = rng.poisson(rng.uniform(1, 2, (12, 1)) * rng.lognormal(6, 1, 300))
    X[y == "b", :50] *= 3
    facts = ts.differential(X, y, preprocessing={"values": "counts"}).sample_facts.to_frame()
    factors = np.exp(np.median(np.log(X) - np.log(X).mean(axis=0), axis=1))
    assert list(facts.group) == list(y) and list(facts.depth) == list(X.sum(axis=1))
    assert np.allclose(facts.size_factor, factors) and not facts.missing_share.any()
    logs = np.log2(X / factors[:, None] + 1)
    own = np.array([logs[y == g].mean(axis=0) for g in y])
    other = np.array([logs[y != g].mean(axis=0) for g in y])
    assert np.allclose(facts.distance_own**2, np.mean((logs - own) ** 2, axis=1) * 6 / 5)
    assert np.allclose(facts.distance_other**2, np.mean((logs - other) ** 2, axis=1), rtol=0.01)


def test_a_run_with_a_third_of_the_proteins_is_named_but_not_a_sparse_control(rng):
    X = rng.lognormal(10, 2, 600) * rng.lognormal(0, 0.2, (12, 600))
    failed, steps = X.copy(), {"values": "intensities"}
    failed[7, failed[7] < np.quantile(failed[7], 0.67)] = 0
    for missing in ("auto", "drop"):
        found = ts.differential(failed, Y, preprocessing=steps | {"missing": missing})
        assert said(found, "far fewer features")[0].samples == {"row 7"}
    X[:6][X[:6] < np.quantile(X, 0.67)] = 0
    found = ts.mean_test(X, Y, preprocessing=steps)
    assert not said(found, "far fewer features") and said(found, "values are missing in a")


@pytest.mark.parametrize(
    ("true", "wrong", "terms"),
    [
        (Y, {1: "b", 8: "a"}, {}),
        (Y, {1: "b", 7: "a"}, {"pair": np.arange(12) % 6}),
        (np.repeat(["a", "b", "c"], 5), {14: "a"}, {}),
        (np.repeat(["a", "b"], 30), {3: "b", 4: "b", 50: "a"}, {"batch": np.arange(60) % 3}),
    ],
)
def test_samples_with_another_groups_label_are_named(rng, true, wrong, terms):
    X = rng.normal(8, 0.4, (len(true), 400))
    for g, group in enumerate(np.unique(true)):
        X[true == group, 30 * g : 30 * g + 30] += 1.5
    labels = [wrong.get(row, label) for row, label in enumerate(true)]
    (text,) = said(ts.differential(X, labels, **terms), "nearer to another group")
    assert text.samples == {f"row {row}" for row in wrong}
    assert not ts.differential(X, true, **terms).warnings


def test_groups_that_overlap_have_no_wrong_labels(rng):
    y = np.repeat([0, 1], 30)
    X = rng.normal(size=(60, 100)) + (rng.normal(size=60) + 2 * y)[:, None] * rng.normal(size=100)
    assert not said(ts.differential(X, y), "nearer to another group")


@pytest.mark.parametrize("sizes", [(6, 6), (5, 7), (4, 4, 4)])
def test_patients_numbered_within_their_arm_are_noticed_but_not_a_crossover(rng, sizes):
    arms = np.repeat(np.arange(len(sizes)), 2 * np.array(sizes))
    ids = np.concatenate([np.arange(2 * n) // 2 for n in sizes])
    y = [f"arm{arm}_visit{row % 2}" for row, arm in enumerate(arms)]
    noise, people = rng.normal(8, 0.3, (len(y), 200)), rng.normal(0, 0.4, (sum(sizes), 200))
    reused = noise + people[np.arange(len(y)) // 2]
    assert said(ts.differential(reused, y, subject=ids), "used again in each arm")
    for X in (noise + people[ids], noise):
        assert not said(ts.differential(X, y, subject=ids), "used again in each arm")


@pytest.mark.parametrize(
    ("n", "scale", "is_warning"), [(6, 2.2, True), (30, 2.2, False), (30, 6, True)]
)
def test_an_outlier_is_only_a_note_where_it_hardly_matters(rng, n, scale, is_warning):
    X = rng.normal(size=(2 * n, 300))
    X[0] *= scale
    found = ts.mean_test(X, np.repeat([0, 1], n))
    texts = found.warnings if is_warning else found.notices
    assert [text.samples for text in texts if "Outlying" in text] == [{"row 0"}]
    assert bool(said(found, "Outlying")) == is_warning


def test_genes_switched_off_far_above_the_limit_of_detection_are_findings(rng):
    means = np.r_[np.full(5, 2000), rng.lognormal(3, 2.5, 600)]
    counts = rng.poisson(means * rng.gamma(20, 0.05, (6, 605)))
    counts[3:, :5] = 0
    tpm = 1e6 * counts / counts.sum(axis=1, keepdims=True)
    found = ts.differential(tpm, ["WT"] * 3 + ["KO"] * 3, preprocessing={"values": "intensities"})
    assert {g: sorted(f) for g, f in found.only_in.items()} == {"WT": [0, 1, 2, 3, 4]}
    assert "5 features were detected only in WT" in found.summary()


def test_values_missing_at_random_are_not_switched_off(rng):
    X = rng.normal(20, 2, 5000) + rng.normal(0, 0.3, (6, 5000))
    X[rng.random(X.shape) < 0.1] = np.nan
    found = ts.differential(X, list("aaabbb"), preprocessing={"values": "log2"})
    assert found.unmeasured and not found.only_in


def test_one_noisy_sample_of_three_does_not_make_a_noisier_group(rng):
    def advice(scales):
        X = 8 + rng.normal(0, 0.3, (6, 1000)) * np.array(scales)[:, None]
        plan = ts.Study(ts.Differential(fold_change=1.5)).plan(X, list("aaabbb"))
        return [text for text in plan.notices if "allocation" in text]

    assert advice([2, 2, 2, 1, 1, 1]) and not advice([1, 1.6, 3, 1, 1, 1])
