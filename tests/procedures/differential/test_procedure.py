import csv
import math

import numpy as np
import pytest

import twostage
from twostage import DataError, Differential, ProtocolError, Study, plots

COUNTS = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}
P, CHANGED = 1000, 50


class Lab:
    """Counts, of which the first `CHANGED` features fall in every group but "a"."""

    def __init__(self, seed=0, fold=2):
        self.rng, self.fold = np.random.default_rng(seed), fold
        self.means, self.cv = self.rng.lognormal(5, 1.6, P), self.rng.lognormal(-1.1, 0.4, P)

    def measure(self, sizes):
        y = np.repeat(list(sizes), list(sizes.values()))
        rates = self.means * self.rng.gamma(self.cv**-2, self.cv**2, (len(y), P))
        rates[y != "a", :CHANGED] /= self.fold
        return self.rng.poisson(rates * self.rng.uniform(0.7, 1.4, (len(y), 1))), y


def planned(lab=None, pilot=None, **keys):
    study = Study(Differential(**{"fold_change": 2, "preprocessing": COUNTS} | keys))
    study.plan(*(lab or Lab()).measure(pilot or {"a": 3, "b": 3}))
    return study


def finished(lab, **keys):
    study = planned(lab, **keys)
    study.finalize(*lab.measure(study.current_plan.additional))
    return study


def test_a_pilot_of_three_attains_the_power_and_the_rate():
    powers, false = [], []
    for seed in range(30):
        result = finished(Lab(seed)).result
        true = np.sum(result.qvalues[:CHANGED] <= 0.05)
        powers.append(true / np.sum(~np.isnan(result.qvalues[:CHANGED])))
        false.append(1 - true / len(result.selected))
    # The standard errors are 0.012 and 0.007.
    assert 0.77 < np.mean(powers) < 0.88
    assert np.mean(false) < 0.05 + 3 * 0.007


def test_the_result_is_that_of_the_data_in_hand_with_stages_as_batches(rng):
    X, y = rng.normal(size=(20, 300)), np.tile(["a", "b"], 10)
    X[6:] += rng.normal(size=300)
    X[1::2, :10] += 3
    study = Study(Differential(min_difference=3))
    study.plan(X[:6], y[:6])
    result = study.finalize(X[6:], y[6:])
    found = twostage.differential(X, y, batch=[0] * 6 + [1] * 14)
    assert result.qvalues == pytest.approx(found.qvalues)
    assert result.selected == found.selected and result.differences[:10].min() > 1
    assert "b minus a" in result.summary() and "b minus a" in study.current_plan.meaning


def test_the_plan_shows_what_to_expect():
    plan = planned().current_plan
    n = plan.total["a"]
    assert 0.8 <= plan.expected_power < 0.85
    assert plan.true_discoveries == pytest.approx(plan.expected_power * 0.05 * plan.n_features)
    assert plan.false_discoveries / plan.true_discoveries == pytest.approx(0.05, abs=0.005)
    curve = dict(zip(plan.curve.sizes, plan.curve.series["power"], strict=True))
    assert curve[n - 1] < 0.8 <= curve[n] and list(curve.values()) == sorted(curve.values())
    by_fold = {round(row.target, 2): row.total["a"] for row in plan.sensitivity}
    assert by_fold[2] == n and by_fold[4] == planned(fold_change=4).current_plan.total["a"] < n
    by_share = {row.changed_share: row.total for row in plan.other_shares}
    assert by_share[0.01] == planned(changed_share=0.01).current_plan.total != by_share[0.05]
    bands = plan.power_by_level
    assert bands[0].power < bands[-1].power
    assert np.mean([band.power for band in bands]) == pytest.approx(plan.expected_power, abs=0.005)
    assert "average" in plan.meaning and "assumes that 5%" in str(plan.details())


def test_the_pilots_shares_are_those_that_were_put_in(rng):
    X = rng.normal(size=(20, 4000))
    X[10:, :400] += 6
    X[10:, 400:1200] += 2
    plan = Study(Differential(min_difference=4)).plan(X, [0] * 10 + [1] * 10)
    assert plan.pilot_changed_share == pytest.approx(0.1, abs=0.002)
    assert plan.pilot_differing_share == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("missing", ["half-minimum", "mean"])
def test_the_size_allows_for_filled_gaps(rng, missing):
    def measure(sizes):
        y = np.repeat(list(sizes), list(sizes.values()))
        X = 2 ** rng.normal(10, 1, (len(y), 2000))
        X[y == "a", :500] /= 4
        return np.where(rng.random(X.shape) < 0.1, np.nan, X), y

    steps = {"missing": missing, "transform": "log2"}
    study = Study(Differential(fold_change=4, changed_share=0.25, preprocessing=steps))
    plan = study.plan(*measure({"a": 3, "b": 3}))
    found = study.finalize(*measure(plan.additional)).qvalues[:500] <= 0.05
    # The standard error is 0.02. The pilot's changed features count their gaps' variance twice.
    assert -0.05 < found.mean() - plan.expected_power < 0.1


def test_the_features_out_of_reach_are_the_noisy_ones():
    lab = Lab()
    plan = planned(lab, {"a": 6, "b": 6}).current_plan
    noise = lab.cv**2 + 1 / lab.means
    assert len(plan.out_of_reach) > 20
    assert np.median(noise[plan.out_of_reach]) > 2 * np.median(noise)


def test_the_size_ignores_differences_shift_scale_and_order(rng):
    X, y = rng.normal(size=(8, 1500)) * rng.lognormal(0, 0.4, 1500), np.repeat(["a", "b"], 4)

    def size(X, y, difference=0.5, **keys):
        return Study(Differential(min_difference=difference, **keys)).plan(X, y).total

    rows, columns = rng.permutation(8), rng.permutation(1500)
    assert size(X, y) == size(1e8 + 100 * X[rows][:, columns], y[rows], 50)
    apart = X + np.outer(np.where(y == "a", -1, 1), rng.normal(size=1500))
    assert size(X, y) == size(apart, y)


def test_assurance_and_fewer_reads_ask_for_more():
    plain = planned().current_plan.total["a"]
    assert planned(assurance=0.8).current_plan.total["a"] > plain
    lab = Lab()
    lab.means /= 10
    assert planned(lab).current_plan.total["a"] > plain


def test_pairs_that_share_their_noise_need_fewer(rng):
    X = np.tile(rng.normal(size=(4, 500)), (2, 1)) + 0.5 * rng.normal(size=(8, 500))
    y, sheet = ["a"] * 4 + ["b"] * 4, {"patient": [1, 2, 3, 4] * 2}
    paired, plain = (
        Study(Differential(min_difference=0.7, pair=pair)).plan(X, y, annotations=sheet).total
        for pair in ("patient", None)
    )
    assert 3 * paired["a"] == 3 * paired["b"] < plain["a"]


def test_allocation_sets_the_ratio_of_the_samples_to_collect():
    equal = planned(fold_change=1.5).current_plan
    plan = planned(fold_change=1.5, allocation={"a": 3, "b": 1}).current_plan
    assert plan.additional["a"] == pytest.approx(3 * plan.additional["b"], abs=2)
    assert plan.total["b"] < equal.total["b"] and plan.expected_power >= 0.8


def test_three_groups_through_a_folder_and_a_report(tmp_path):
    study = finished(Lab(), pilot={"a": 3, "b": 3, "c": 3})
    study.save(tmp_path / "study")
    loaded = Study.load(tmp_path / "study")
    result = loaded.result
    assert result.qvalues.shape == (2, P) and np.isnan(result.qvalues).any()
    assert result == study.result and loaded.current_plan == study.current_plan
    with (tmp_path / "study" / "features.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["comparison"] for row in rows} == {"b minus a", "c minus a"}
    assert float(rows[0]["upper_95"]) < 0
    figures = plots.results(loaded)
    assert figures["volcano: c"].axes[0].get_xlabel() == "log₂ fold change (c minus a)"
    assert len(figures) == 6
    twostage.write_report(loaded, tmp_path / "report.html")
    assert "c minus a" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_later_stages_correct_a_misleading_pilot():
    lab = Lab()
    lab.cv /= 1.3
    study = planned(lab, stages=3)
    first = study.current_plan.most_total["a"]
    lab.cv *= 1.6
    study.update(*lab.measure(study.current_plan.additional))
    assert study.result is None and study.current_plan.pilot_changed_share is None
    study.update(*lab.measure(study.current_plan.additional))
    assert study.result.sizes["a"] > 1.3 * first


def test_simulation_finds_the_promises_kept():
    study = planned()
    none, some = twostage.simulate_study(study, runs=40).scenarios.values()
    assert none.measures["any discovery"].value < 0.05 + 3 * math.sqrt(0.05 / 40)
    assert some.measures["power"].value == pytest.approx(0.82, abs=0.07)
    assert some.sizes["a"].median == pytest.approx(study.current_plan.total["a"], rel=0.3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pilot": {"a": 2, "b": 2}}, "only 2 samples"),
        ({"trend": False}, "Remove trend"),
        ({"preprocessing": COUNTS | {"min_count": None}}, "min_count = 10"),
    ],
)
def test_warnings(keys, message):
    lab = Lab()
    lab.means /= 10
    assert any(message in text for text in planned(lab, **keys).current_plan.warnings)
    assert not planned(lab).current_plan.warnings


def test_a_fold_change_on_raw_counts_is_refused_with_the_lines_to_add():
    with pytest.raises(DataError, match=r'log2 scale.*values = "counts"'):
        planned(preprocessing={})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "such as fold_change = 2"),
        ({"fold_change": 2, "min_difference": 1}, "Remove one"),
        ({"fold_change": 0.5}, "write 2"),
        ({"fold_change": 1}, "above 1"),
        ({"fold_change": 2, "sizing": "published"}, "always calibrated"),
        ({"fold_change": 2, "power": 80}, "write 0.8"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ProtocolError, match=message):
        Differential(**keys)
