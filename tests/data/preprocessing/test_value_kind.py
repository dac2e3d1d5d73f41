"""Declared kinds of value: their steps, their proposal, and what contradicts them."""

import pickle

import numpy as np
import pytest

import twostage as ts
from tests.commands import run, write_data, write_sheet
from twostage.cli.common import VALUE_KINDS
from twostage.data.preprocessing.value_kind import KINDS

pytestmark = pytest.mark.usefixtures("in_tmp_path")
Y = np.repeat(["control", "treated"], 6)


def logs(seed, p=600):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, 2, p) + rng.normal(size=(12, p)) * rng.uniform(0.3, 0.8, p)
    X[6:, :30] += 1.5
    return X


def reads(seed, p=600):
    rng = np.random.default_rng(seed)
    return rng.poisson(2 ** (1.5 * logs(seed, p) + 4) * rng.uniform(0.6, 1.6, (12, 1))).astype(
        float
    )


def by_median_ratio(X):
    seen = np.log(X[:, (X > 0).all(axis=0)])
    return X / np.exp(np.median(seen - seen.mean(axis=0), axis=1))[:, None]


def twins(seed):
    """By kind: values, and the same on a log2 scale by hand."""
    L = logs(seed)
    raw = 2 ** (L + 12) * np.random.default_rng(seed).uniform(0.5, 2, (12, 1))
    odds = 2 ** np.clip(L, -9, 9)
    return {
        "intensities": (raw, np.log2(by_median_ratio(raw))),
        "proportions": (odds / (1 + odds), np.log2(odds)),
        "percentages": (100 * odds / (1 + odds), np.log2(odds)),
        "log2": (L + 9, L + 9),
        "log10": ((L + 9) * np.log10(2), L + 9),
        "ln": ((L + 9) * np.log(2), L + 9),
    }


def outcome(X, **steps):
    plan = ts.Study(ts.Differential(fold_change=1.6, preprocessing=steps)).plan(X, Y)
    found = ts.differential(X, Y, preprocessing=steps)
    return plan.total, found.selected, found.pvalues[~np.isnan(found.pvalues)]


def assert_same(first, second):
    assert first[:2] == second[:2] and len(first[1]) > 5
    np.testing.assert_allclose(first[2], second[2], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", twins(0))
def test_a_kind_gives_what_its_twin_by_hand_gives(kind, seed):
    X, by_hand = twins(seed)[kind]
    assert_same(outcome(X, values=kind), outcome(by_hand))


@pytest.mark.parametrize("seed", range(3))
def test_counts_give_what_their_steps_and_their_twin_give(seed):
    X = reads(seed)
    declared = outcome(X, values="counts")
    assert_same(declared, outcome(X, normalize="median-ratio", min_count=10, transform="log2"))
    scaled = by_median_ratio(X)
    kept = np.flatnonzero(scaled.mean(axis=0) >= 10)
    by_hand = ts.differential(np.log2(scaled[:, kept] + 1), Y)
    assert kept[by_hand.selected].tolist() == declared[1]


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1 / 400, 1e9])
def test_intensities_give_the_same_in_any_unit(unit):
    X = twins(1)["intensities"][0]
    X[np.random.default_rng(0).random(X.shape) < 0.02] = 0
    assert_same(outcome(X * unit, values="intensities"), outcome(X, values="intensities"))


def test_a_floor_is_the_twin_raised_by_hand():
    X = np.round(2 ** (logs(0) + 7) + np.random.default_rng(0).normal(0, 25, (12, 600)))
    with pytest.raises(ts.DataError, match=r"below zero.*floor = \d+"):
        outcome(X, values="intensities")
    with pytest.raises(ts.DataError, match=r"floor = \d+"):
        outcome(X, transform="log2")
    by_hand = outcome(np.maximum(X, 20), values="intensities")
    assert_same(outcome(X, values="intensities", floor=20), by_hand)


def test_the_logit_is_safe_at_0_and_1():
    X = twins(0)["proportions"][0]
    X[0, 0], X[1, 1] = 0, 1
    assert np.isfinite(ts.differential(X, Y, preprocessing={"values": "proportions"}).pvalues).all()


def examples():
    found = {kind: X for kind, (X, _) in twins(0).items() if kind not in ("log10", "ln")}
    return found | {"counts": reads(0)}


# Counts can be taken as intensities, and shares of any unit can too.
UNSEEN = {("counts", "intensities"), ("proportions", "intensities"), ("percentages", "intensities")}
UNSEEN |= {("intensities", "counts"), ("percentages", "counts")}


@pytest.mark.parametrize("declared", examples())
@pytest.mark.parametrize("true", examples())
def test_a_wrong_declaration_is_refused_with_the_right_one(true, declared):
    if true != declared and (true, declared) not in UNSEEN:
        with pytest.raises(ts.DataError, match=f'declared to be.*values = "{true}"'):
            ts.mean_test(examples()[true], Y, preprocessing={"values": declared})
    else:
        assert ts.mean_test(examples()[true], Y, preprocessing={"values": declared}).reject


def test_a_later_stage_of_another_kind_is_refused():
    study = ts.Study(ts.Differential(fold_change=1.3, preprocessing={"values": "counts"}))
    study.plan(reads(0), Y)
    with pytest.raises(ts.DataError, match=r"study's values are counts.*logarithms"):
        study.finalize(np.log2(reads(1) + 1.5), Y, allow_short=True)


def test_a_key_that_is_set_beats_the_kind_and_survives_saving():
    steps = ts.Preprocessing(values="counts", normalize="none", min_count=None)
    assert (steps.normalize, steps.min_count, steps.transform) == ("none", 0, "log2")
    ts.Study(ts.Differential(fold_change=2, preprocessing=steps)).save("study")
    assert ts.Study.load("study").procedure.preprocessing == steps.settled(can_keep_gaps=True)
    with pytest.raises(ts.ProtocolError, match="does not suit logarithms"):
        ts.Preprocessing(values="log10", transform="log2")


def like():
    rng, raw = np.random.default_rng(0), twins(0)["intensities"][0]
    shared = reads(0) * np.where(rng.random((12, 600)) < 0.5, 1, rng.uniform(0.8, 1.2, (12, 600)))
    return {
        **{kind: (X, kind) for kind, X in examples().items()},
        "estimated": (shared.round(3), "counts"),
        "scaled": (reads(0) * rng.uniform(0.8, 1.2, (12, 1)), "counts"),
        "below zero": (raw - np.quantile(raw, 0.1), "intensities"),
        "shares": (raw / raw.sum(axis=1, keepdims=True), "intensities"),
        "per million": (1e6 * reads(0) / reads(0).sum(axis=1, keepdims=True), "intensities"),
        "not detected": (raw * (raw > np.quantile(raw, 0.1)), "intensities"),
        "log ratios": (logs(0), "log2"),
    }


@pytest.mark.parametrize("procedure", ["differential", "mean-test"])
@pytest.mark.parametrize("case", like())
def test_plan_accepts_what_init_writes(case, procedure):
    X, kind = like()[case]
    data = f"{write_data('x.csv', X)} {write_sheet(group=Y)}"
    assert f'values = "{kind}"' in run(f"init s --procedure {procedure} --like {data}")
    assert not run(f"plan s {data} --json")["grave_warnings"]


def test_the_base_is_said_to_be_assumed_and_can_be_declared():
    X, twin = twins(0)["log10"]
    sheet = write_sheet(group=Y)
    line = f"size --fold-change 1.5 --like {write_data('x.csv', X)} {sheet}"
    assert "logarithms to base 2. --values" in run(line) and "assumed" in run(line)
    right = run(f"size --fold-change 1.5 --like {write_data('t.csv', twin)} {sheet} --json")
    assert run(f"{line} --values log10 --json")["per_group"] == right["per_group"] > 6
    run(f"init s --procedure differential --like x.csv {sheet} --values log10")
    assert ts.Study.load("s").procedure.preprocessing.values == "log10"


def test_init_obeys_a_step_that_is_unset():
    data = f"{write_data('x.csv', reads(0))} {write_sheet(group=Y)}"
    run(f"init s --procedure differential --like {data} --set preprocessing.min_count=")
    assert ts.Study.load("s").procedure.preprocessing.min_count == 0


@pytest.mark.parametrize("kind", ["proportions", "intensities", "counts"])
def test_undeclared_values_that_are_no_logarithms_are_named(kind):
    with pytest.raises(ts.DataError, match=f'log2 scale.*values = "{kind}"'):
        outcome(examples()[kind])
    assert any(f"--values {kind}" in w for w in ts.differential(examples()[kind], Y).warnings)


def test_a_fitted_rule_takes_raw_samples_also_after_pickling():
    (X, twin), new = twins(0)["proportions"], twins(1)["proportions"]
    rule = pickle.loads(
        pickle.dumps(ts.fit_classifier(X, Y, preprocessing={"values": "proportions"}))
    )
    np.testing.assert_allclose(rule.margins(new[0]), ts.fit_classifier(twin, Y).margins(new[1]))


def test_the_flag_offers_every_kind():
    assert tuple(KINDS) == VALUE_KINDS


@pytest.mark.parametrize("are_counts", [True, False])
def test_a_filter_on_reads_warns_where_the_values_are_no_counts(rng, are_counts):
    X = rng.lognormal(1.5, 1.5, 600) * rng.lognormal(0, 0.3, (8, 600))
    steps = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}
    found = ts.differential(
        rng.poisson(X) if are_counts else X, ["a", "b"] * 4, preprocessing=steps
    )
    assert any("do not look like counts" in text for text in found.warnings) != are_counts
