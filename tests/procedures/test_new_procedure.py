"""A procedure defined in one place gets everything else for nothing."""

import math

import attrs
import numpy as np
import pytest

import twostage as ts
from tests.studies import measure
from twostage.procedures.base.procedure import DEFINED
from twostage.procedures.base.trial import Trial
from twostage.simulation import simulate_study
from twostage.store.codec import Decoder, encode
from twostage.support.records import fields_of


@attrs.frozen(kw_only=True, repr=False)
class Gap(ts.Result):
    estimate: float

    def conclusion(self):
        return f"The groups differ by {self.estimate:.2f} in the first feature."

    def table(self):
        return ts.Table(("estimate",), [(self.estimate,)])


@pytest.fixture
def procedure():
    @attrs.frozen(kw_only=True)
    class FirstFeature(ts.Procedure[ts.Plan, Gap]):
        name = "first-feature"
        title = "the two-stage estimate of one difference"
        target_name = "standard_error"
        result_type = Gap

        standard_error: float

        def size(self, data, factor=1):
            return data.variances[:, 0].sum() / (factor * self.standard_error) ** 2

        def conclude(self, data, draft, plan):
            return Gap(**fields_of(draft), estimate=float(np.diff(data.means[:, 0])[0]))

        def trial(self, groups):
            return Trial(score=lambda plan, result, truth: {"squared error": result.estimate**2})

    yield FirstFeature(standard_error=0.25)
    del DEFINED["first-feature"]


def test_it_plans_finalizes_saves_loads_simulates_and_reports(procedure, tmp_path):
    X, y = measure("", {"a": 12, "b": 12}, seed=1)
    study = ts.Study(procedure)
    plan = study.plan(X, y)
    variance = sum(X[y == group, 0].var(ddof=1) for group in "ab")
    assert plan.total == dict.fromkeys("ab", math.ceil(variance / 0.25**2))
    study.save(tmp_path)

    study = ts.Study.load(tmp_path)
    result = study.finalize(*measure("", plan.additional, seed=2))
    assert result.estimate == pytest.approx(2, abs=3 * 0.25)
    study.save(tmp_path)
    assert ts.Study.load(tmp_path).result == result

    (outcome,) = simulate_study(study, runs=200).scenarios.values()
    error = outcome.measures["squared error"]
    assert error.value == pytest.approx(0.25**2, abs=4 * error.standard_error)

    page = ts.write_report(tmp_path).read_text(encoding="utf-8")
    for text in (result.headline(), "We used the two-stage estimate", "standard_error = 0.25"):
        assert text in page


def test_arrays_in_lists_and_tables_get_files_of_their_own():
    kept = {}
    stored = encode(
        {"a": [np.zeros(1), np.ones(1)], "b": [np.ones(2)]},
        lambda name, array: kept.setdefault(name, array) is array and name,
        "plan",
    )
    found = Decoder(kept.__getitem__).decode(dict[str, list[np.typing.NDArray]], stored)
    assert {key: [a.tolist() for a in arrays] for key, arrays in found.items()} == {
        "a": [[0], [1]],
        "b": [[1, 1]],
    }
