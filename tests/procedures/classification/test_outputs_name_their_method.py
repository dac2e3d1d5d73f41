"""A classifier's outputs say which rule and method they used, and claim no more than that."""

from pathlib import Path

import numpy as np
import pytest

import twostage as ts
from tests.commands import run, write_data, write_sheet
from tests.studies import measure

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = measure("", {"a": 10, "b": 10}, seed=1)
    return f"{write_data('pilot.csv', X + 2 * (y == 'b')[:, None])} {write_sheet(group=y)}"


def test_a_formulas_error_rate_is_named_and_comes_with_a_bound(data):
    output = run(f"analyze error-rates {data}")
    assert "The distance rule" in output and "a normal approximation" in output
    assert output.count("0 of 10") == output.count("20.6%") == 2
    assert list(run(f"analyze error-rates {data} --json")) == ["a", "b"]
    assert "of the spike-adjusted rule" in run(f"analyze assess {data}")


def test_a_published_plan_shows_its_estimates_and_further_samples_are_called_more(data):
    keys = 'error_rates = { a = 0.05, b = 0.1 }\nmin_squared_distance = "from-pilot"'
    Path("p.toml").write_text(f'procedure = "classify"\n{keys}')
    plan = run(f"plan s {data} --protocol p.toml --details")
    assert "(ecdm)" in plan and "tr(Σ²)  √tr(Σ²)  formula  need" in plan
    result = run("finalize s")
    assert "of the geometric rule" in result and "45 samples of a (there are" in result
    assert "An even chance of deciding it takes 70 more samples" in result


def test_dotted_keys_set_each_groups_error_rate(data):
    keys = "--set error_rates.a=0.05 --set error_rates.b=0.2"
    run(f"init s --procedure classify --like {data} {keys}")
    assert ts.Study.load("s").procedure.error_rates == {"a": 0.05, "b": 0.2}


@pytest.mark.parametrize("seed", range(3))
def test_naming_a_confounder_never_raises_the_chance_of_met(seed):
    rng, y = np.random.default_rng(seed), np.repeat([0, 1], 12)
    X = rng.normal(size=(24, 60)) + 0.6 * np.outer(y, np.arange(60) < 10)
    age = {"age": 50 + 15 * y + rng.normal(0, 5, 24)}
    plain, adjusted = (
        ts.Study(ts.Classification(error_rates=0.3, sizing="calibrated", **keys))
        for keys in ({}, {"covariates": ["age"]})
    )
    without, with_age = (
        {row.size: row.verdict_chances["met"] for row in s.plan(X, y, annotations=age).forecasts}
        for s in (plain, adjusted)
    )
    assert all(with_age[n] <= without[n] + 1e-12 for n in without.keys() & with_age.keys())
    result = adjusted.finalize(allow_short=True)
    assert all(f"{100 * rate:.3g}%" in str(result) for rate in result.adjusted_error_rates.values())
    assert "djust" in str(result) and "forecast" not in result.shortfall_cost
