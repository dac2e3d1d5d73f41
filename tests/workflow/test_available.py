"""`available`: a limited group stops, the others grow, and a target out of reach is said to be."""

import numpy as np
import pytest

import twostage as ts
from tests.commands import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CALIBRATED = {"sizing": "calibrated"}


def pilot(n=4, groups=("case", "control")):
    return np.random.default_rng(0).normal(8, 0.7, (n * len(groups), 200)), list(groups) * n


def plan(n=4, groups=("case", "control"), **keys):
    return ts.Study(ts.Differential(**{"fold_change": 2} | keys)).plan(*pilot(n, groups))


@pytest.mark.parametrize("in_hand", [4, 0])
def test_the_controls_make_up_the_information_that_the_cases_lack(in_hand):
    keys = {"stage_effect": bool(in_hand), "variances": "pooled"}
    free = plan(**keys).total["case"]
    limited = plan(available={"case": free - 3}, **keys)
    cases, controls = (n - in_hand for n in limited.total.values())
    assert cases == free - 3 - in_hand and limited.best_power is None
    assert cases * controls / (cases + controls) == pytest.approx((free - in_hand) / 2, abs=0.51)
    assert limited.expected_power >= 0.8
    assert plan(available={"case": free}, **keys).total == {"case": free, "control": free}


def test_a_target_out_of_reach_gives_the_best_power_and_a_fold_change_that_is_not():
    short = plan(available={"case": 6})
    assert short.total == {"case": 6, "control": 24}
    assert short.best_power == pytest.approx(short.expected_power) and short.best_power < 0.8
    assert short.headline().startswith("The target cannot be reached")
    assert "enough" not in short.summary() and not short.sensitivity[2].reachable
    assert plan(available={"case": 6}, fold_change=short.reachable_target).best_power is None
    assert plan(available={"case": 6}, fold_change=short.reachable_target / 1.05).best_power


def test_dropout_comes_out_of_what_is_available():
    found = plan(available={"case": 14}, dropout=0.2)
    assert found.total["case"] == 12 and found.additional["case"] == 10


def test_a_group_that_is_not_compared_with_the_limited_one_does_not_follow_it():
    found = plan(groups="abc", available={"b": 7}).total
    assert found["b"] == 7 and found["c"] < plan(groups="abc").total["c"] + 2 < found["a"]


def test_controls_alone_are_not_asked_for_in_a_stage_of_their_own():
    spent = plan(available={"case": 4})
    assert not any(spent.additional.values()) and "enough" not in spent.headline()
    assert any("stage_effect = false" in text for text in spent.warnings)
    assert plan(available={"case": 4}, stage_effect=False).total == {"case": 4, "control": 40}


@pytest.mark.parametrize(
    "procedure",
    [
        lambda **keys: ts.MeanTest(min_squared_distance=3, **CALIBRATED, **keys),
        lambda **keys: ts.VariableSelection(min_difference=0.6, **CALIBRATED, **keys),
        lambda **keys: ts.SelectThenClassify(min_effect_size=0.5, **CALIBRATED, **keys),
    ],
)
def test_every_procedure_with_an_allocation_keeps_to_the_limit(procedure):
    def planned(**keys):
        return ts.Study(procedure(**keys)).plan(*pilot(10))

    free = planned().total["case"]
    near, far = (planned(available={"case": n}) for n in (free - 5, 16))
    assert near.total["case"] == free - 5 and near.total["control"] > free
    assert near.best_power is None
    assert far.total["case"] == 16 and "cannot be reached" in far.headline()


def test_a_saved_study_keeps_its_limit_and_its_result_says_so(tmp_path):
    study = ts.Study(ts.Differential(fold_change=2, available={"case": 4}))
    headline = study.plan(*pilot()).headline()
    study.save(tmp_path / "study")
    study = ts.Study.load(tmp_path / "study")
    assert study.current_plan.headline() == headline
    assert any("planned power of only" in text for text in study.finalize().warnings)


def test_a_limit_that_cannot_be_meant_is_refused():
    with pytest.raises(ts.ProtocolError, match="names 'cases'"):
        plan(available={"cases": 12})
    with pytest.raises(ts.ProtocolError, match="must be a table"):
        plan(available=12)
    with pytest.raises(ts.ProtocolError, match="calibrated"):
        ts.MeanTest(min_squared_distance=3, available={"case": 12})


def test_size_trades_cases_for_controls():
    even = ts.size(fold_change=2, cv=0.4).per_group
    for keys in ({"ratio": 3}, {"ratio": 0.5}, {"available": 12}):
        found = ts.size(fold_change=2, cv=0.4, **keys)
        cases, controls = found.total.values()
        assert 2 / (1 / cases + 1 / controls) == pytest.approx(even - 0.5, abs=1.5)
        assert cases == pytest.approx(keys.get("available") or controls / keys["ratio"], abs=1)
    short = ts.size(fold_change=2, cv=0.4, available=5)
    assert short.total == {"case": 5, "control": 50} and short.power < 0.8
    assert ts.size(fold_change=short.smallest_effect, cv=0.4, available=5).power >= 0.8


def test_size_counts_pairs_and_their_dropout():
    said = run("size --fold-change 2 --cv 0.4 --paired --dropout 0.1 --json")
    assert said["paired"] and said["per_group"] >= ts.size(fold_change=2, cv=0.4).per_group
    assert said["to_collect"]["case"] == np.ceil(said["per_group"] / 0.81)
    assert "dropout=0.1" in said["next"]
    assert "inbred animals" in run("size --fold-change 2", status=1)


def test_a_limit_below_the_pilot_is_queried():
    assert "if 3 more can be had, set it to 7" in plan(available={"case": 3}).warnings[0]
    assert "more can be had" not in "".join(plan(available={"case": 4}).warnings)


def test_losing_a_scarce_sample_costs_what_a_lower_limit_would():
    study = ts.Study(ts.Differential(fold_change=2.2, available={"case": 8}))
    more = study.plan(*pilot()).additional["control"]
    X = np.random.default_rng(1).normal(8, 0.7, (3 + more, 200))
    result = study.finalize(X, ["case"] * 3 + ["control"] * more, allow_short=True)
    # Three new cases and so many controls are also a point on the curve of a limit of 7.
    curve = plan(fold_change=2.2, available={"case": 7}).curve
    expected = np.interp(4 + more, curve.sizes, curve.series["power"])
    stated = int(result.shortfall_cost.split("about ")[1].split("%")[0])
    assert stated == pytest.approx(100 * expected, abs=2)


def test_no_pilot_is_advised_that_would_use_up_a_scarce_group():
    scarce = ts.size(fold_change=3.6, cv=0.4, available=3)
    X, y = pilot(8)
    like = ts.size(ts.Differential(fold_change=2, available={"case": 9}), like=X, y=y)
    for found in (scarce, like):
        assert found.in_one_stage and not found.pilot_size
        assert "Measure all samples together" in str(found) and "Start with" not in str(found)
    for keys in ({"available": 40}, {"ratio": 3}, {"available": 5, "paired": True}):
        assert "Start with a pilot" in str(ts.size(fold_change=2, cv=0.4, **keys))


def test_size_from_earlier_data_allows_for_the_protocols_dropout():
    X, y = pilot(8)
    plain, lossy = (
        ts.size(ts.Differential(fold_change=2, dropout=d), like=X, y=y) for d in (0, 0.3)
    )
    assert lossy.total == plain.total and not plain.to_collect
    assert lossy.to_collect["case"] == np.ceil(plain.total["case"] / 0.7)
    scarce = ts.Differential(fold_change=2, dropout=0.3, available={"case": 10})
    assert ts.size(scarce, like=X, y=y).total["case"] == 7


def test_the_report_marks_the_effects_that_are_out_of_reach(tmp_path):
    study = ts.Study(ts.Differential(fold_change=2, available={"case": 12}))
    beyond = sum(not row.reachable for row in study.plan(*pilot()).sensitivity)
    page = ts.write_report(study, tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<td>out of reach</td>") == beyond > 0
