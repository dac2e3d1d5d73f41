import io

import numpy as np
import pandas as pd
import pytest

import twostage
from tests.commands import run, write_data, write_sheet
from twostage import Differential, ProtocolError, Study
from twostage.simulation import Group, Population, Slopes, identity, simulate, simulate_study
from twostage.study import state_of

KEYS = {"fold_change": 1.25, "exposure": "age", "per": 10}


def measure(n, rng, sd=10):
    age = rng.normal(45, sd, n).round(1)
    X = rng.normal(8, 0.4, (n, 400))
    X[:, :20] += np.log2(1.25) * (age[:, None] - 45) / 10
    return X, age


def planned(rng, **keys):
    study, (X, age) = Study(Differential(**KEYS | keys)), measure(12, rng)
    study.plan(X, annotations={"age": age})
    return study, X, age


@pytest.mark.parametrize("stage_effect", [True, False])
def test_the_information_is_that_of_the_design_matrix(rng, stage_effect):
    study, _, age = planned(rng, exposure_sd=8, stage_effect=stage_effect)
    plan = study.current_plan
    later = rng.normal(age.mean(), 8, (4000, plan.additional["all"]))
    centre = later.mean(axis=1, keepdims=True) if stage_effect else age.mean()
    squares = 12 * age.var() + np.square(later - centre).sum(axis=1).mean()
    assert plan.slope_information == pytest.approx(squares / 100, rel=0.01)
    assert plan.exposure_sd == pytest.approx(8)


def test_a_slope_needs_the_samples_of_two_groups_two_deviations_apart(rng):
    X, halves = rng.normal(8, 1, (40, 400)), np.arange(40) % 2
    groups = twostage.size(Differential(min_difference=0.6), like=X, y=halves)
    slope = Differential(min_difference=0.1, exposure="x", exposure_sd=3)
    total = twostage.size(slope, like=X, y=6 * halves).total["all"]
    assert total == pytest.approx(sum(groups.total.values()), rel=0.03)


def test_the_plan_says_which_deviation_it_took_and_doubts_a_wrong_one(rng):
    study, _, age = planned(rng)
    assert study.current_plan.exposure_sd == pytest.approx(age.std(ddof=1))
    assert any("as in these 12 samples" in notice for notice in study.current_plan.notices)
    assert any(
        "exposure_sd states" in w for w in planned(rng, exposure_sd=40)[0].current_plan.warnings
    )
    with pytest.raises(ProtocolError, match="one unit"):
        planned(rng, exposure_sd=3650)


def test_later_batches_are_taken_to_cost_what_the_pilots_did(rng):
    (X, age), procedure = measure(12, rng), Differential(**KEYS, batch="site")
    site = age > np.median(age)
    plan = Study(procedure).plan(X, annotations={"age": age, "site": site})
    within = 6 * (age[site].var() + age[~site].var()) / 100
    assert plan.slope_information == pytest.approx(within * (plan.total["all"] - 2) / 11)


def test_assurance_pays_for_an_estimated_deviation(rng):
    X, age = measure(8, rng)
    estimated, known = (
        Study(Differential(**KEYS, assurance=0.9, exposure_sd=sd)).plan(X, age).total["all"]
        for sd in (None, age.std(ddof=1))
    )
    assert estimated > 1.1 * known


def test_a_study_is_the_single_analysis_with_its_stages_for_batches(rng, tmp_path):
    study, X, age = planned(rng)
    study.save(tmp_path / "s")
    study = Study.load(tmp_path / "s")
    more, ages = measure(study.current_plan.additional["all"], rng)
    result = study.finalize(more + 1, ages)
    stages = [0] * 12 + [1] * len(ages)
    alone = twostage.differential(
        np.r_[X, more + 1], exposure=np.r_[age, ages], per=10, batch=stages
    )
    assert result.differences == pytest.approx(alone.differences)
    assert result.pvalues == pytest.approx(alone.pvalues)


def test_a_narrow_follow_up_and_a_changed_unit_are_warned_of(rng):
    study, _, _ = planned(rng)
    result = study.finalize(*measure(study.current_plan.additional["all"], rng, sd=2))
    assert any("varied less than the plan assumed" in text for text in result.warnings)
    study, _, _ = planned(rng)
    X, age = measure(study.current_plan.additional["all"], rng)
    assert "unit has changed" in study.finalize(X, 12 * age).grave_warnings[0]


def test_an_amendment_corrects_an_exposure(rng):
    X, age = measure(12, rng)
    frame, wrong = pd.DataFrame(X, [f"s{i}" for i in range(12)]), np.r_[age[0] + 9, age[1:]]
    study, right = Study(Differential(**KEYS)), Study(Differential(**KEYS))
    study.plan(frame.assign(age=wrong))
    plan = study.amend(annotations={"age": {"s0": age[0]}}, reason="a typo")
    assert plan.slope_information == pytest.approx(right.plan(frame, age).slope_information)
    assert "'age' of 's0'" in state_of(study).history[-1].changes[0]


def test_layout_balances_the_exposure(rng):
    study, _, _ = planned(rng)
    ages = dict(zip([f"n{i}" for i in range(24)], range(20, 68, 2), strict=True))
    layout = study.layout(batch_size=6, seed=1, annotations={"age": ages})
    sheet = pd.read_csv(io.StringIO(layout.to_csv()))
    within = sheet["age"] - sheet.groupby("batch")["age"].transform("mean")
    assert layout.efficiency == pytest.approx(within.var() / sheet["age"].var())
    assert layout.efficiency > 0.98


def test_simulated_studies_attain_their_power():
    slopes = Slopes(np.r_[np.full(20, 0.3), np.zeros(380)], sd=2)
    procedure = Differential(min_difference=0.3, exposure="x", exposure_transform="log2")
    found = simulate(
        procedure, Population({"all": Group(identity(400))}, slopes), pilot=12, runs=60
    )
    assert found.measures["power"].value == pytest.approx(0.82, abs=0.08)
    assert found.measures["false discovery rate"].value < 0.08


def test_a_planned_study_is_simulated_on_ranks(rng):
    study, _, _ = planned(rng, per=1, exposure_transform="rank", fold_change=1.5)
    null, changed = simulate_study(study, runs=25).scenarios.values()
    assert null.measures["any discovery"].value <= 0.2
    assert changed.measures["power"].value == pytest.approx(0.82, abs=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"groups": ["a", "b"]},
        {"allocation": {"a": 1, "b": 2}},
        {"covariates": ["Age"]},
        {"exposure": None, "per": 1, "exposure_sd": 3},
        {"per": 1, "exposure_transform": "rank", "exposure_sd": 3},
        {"per": 1, "exposure_transform": "sqrt"},
    ],
)
def test_keys_that_do_not_go_with_it_are_refused(keys):
    with pytest.raises(ProtocolError):
        Differential(**KEYS | keys)


def test_ages_are_not_taken_for_groups(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    age, X = rng.integers(20, 50, 36), rng.normal(0, 0.2, (36, 300))
    X[:, :25] += 0.025 * (age[:, None] - 35)
    files = f"{write_data('m.csv', X)} {write_sheet(age=age)} --label-column age"
    assert "--exposure" in run(f"analyze differential {files}", status=1)
    written = run(f"init study --procedure differential --like {files}")
    assert 'exposure = "age"' in written and "per = 10" in written
    assert "age (exposure, 2" in run(f"plan study {files}")
    assert set(run("finalize study --json")["selected"]) >= {f"G{j + 1:03d}" for j in range(25)}
    run("report study --output report.html")
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "linear slope per 10 units of age" in page and "per group" not in page
    sized = run(f"size --like {files} --fold-change 1.1 --exposure age --per 10 --json")
    assert list(sized["total"]) == ["all"] and "exposure=age" in sized["next"]
