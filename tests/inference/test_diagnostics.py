import numpy as np
import pytest
from scipy.stats import norm

import twostage as ts
from tests.summaries import summarize_data
from twostage.inference.diagnostics import batch_shift_pvalue

Y = np.arange(24) % 2


@pytest.fixture
def X(rng):
    return rng.normal(size=(24, 500))


def plan(X, **options):
    return ts.Study(ts.MeanTest(min_squared_distance=10, **options)).plan(X, Y)


def test_clean_data_get_no_warning(X):
    assert plan(X).warnings == []


def test_a_spike_brings_a_warning_with_the_calibrated_size(X, rng):
    X += rng.normal(size=(24, 1)) / 2 * (-1) ** np.arange(X.shape[1])
    published, calibrated = plan(X), plan(X, sizing="calibrated")
    assert published.calibrated_total == calibrated.total
    assert f"samples (0 {calibrated.total[0]}, 1" in published.warnings[0]
    assert "calibrated need" in published.table().columns
    assert calibrated.diagnostics.spiked
    assert calibrated.warnings == []


def test_outliers_duplicates_and_dominant_features_are_named(X, rng):
    X[3] *= 3
    X[10] = X[7] + rng.normal(size=500) / 100
    found = plan(X).diagnostics
    assert (found.outliers, found.duplicates) == (("row 3",), (("row 10", "row 7"),))
    assert "floor =" in " ".join(plan(X * np.exp(2 * rng.normal(size=500))).warnings)


@pytest.mark.parametrize("shifted", [(0, 1), (1,)])
def test_a_batch_shift_is_flagged_at_finalize(X, rng, shifted):
    study = ts.Study(ts.MeanTest(min_squared_distance=10))
    study.plan(X, Y)
    more = rng.normal(size=(24, 500)) + 0.4 * np.isin(Y, shifted)[:, None]
    assert "batch shift" in " ".join(study.finalize(more, Y).warnings)


def test_the_batch_test_keeps_its_level_when_only_the_groups_differ(rng):
    y = np.repeat([0, 1], 12)
    is_new = np.r_[np.arange(12) < 3, np.arange(12) < 8]
    grams = (summarize_data(rng.normal(size=(24, 30)) + y[:, None], y).gram for _ in range(300))
    rate = np.mean([batch_shift_pvalue(gram, is_new, per_group=True) <= 0.1 for gram in grams])
    assert abs(rate - 0.1) < 3.5 * np.sqrt(0.09 / 300)


@pytest.mark.parametrize("along_spike", [True, False])
def test_the_floor_is_that_of_the_direction_the_pilot_shows(rng, along_spike):
    y = np.arange(1200) % 2
    X = rng.normal(size=(1200, 50)) * np.r_[5, np.ones(49)]
    X[:, 0 if along_spike else 1] += 6 * y
    design = ts.Classification(error_rates=0.1, min_squared_distance=36, rule="distance")
    found = ts.Study(design).plan(X, y)
    # An estimate of λ from 600 samples has an error of 6%, which moves this floor by 0.006.
    assert found.worst_error_floor[0] == pytest.approx(norm.sf(0.6), abs=0.02)
    assert found.error_floor[0] == pytest.approx(norm.sf(0.6 if along_spike else 3), abs=0.02)
    assert found.reachable != along_spike
    assert ("out of reach" in " ".join(found.warnings)) == along_spike


@pytest.mark.usefixtures("without_data_checks")
def test_the_forecast_matches_a_simulation(rng):
    from twostage.simulation import Group, Population, identity

    population = Population({0: Group(identity(400)), 1: Group(identity(400), mean=0.2)})
    design = ts.Classification(
        error_rates={0: 0.1, 1: 0.2}, min_squared_distance=16, rule="distance"
    )
    curve = ts.Study(design).plan(population.sample({0: 300, 1: 300}, rng)).curve
    n = curve.sizes[2]
    for group, measured in enumerate(["error of 0", "error of 1"]):
        found = ts.simulate(design, population, pilot=n, runs=100).measures[measured]
        assert curve.series[str(group)][2] == pytest.approx(
            found.value, abs=3.5 * found.standard_error
        )


def test_spike_adjustment_lowers_the_forecast_floor(rng):
    y = np.arange(200) % 2
    X = rng.normal(size=(200, 100)) * np.r_[10, np.ones(99)]
    X[:, :2] += 8 * y[:, None]
    floors = [
        ts.Study(ts.Classification(error_rates=0.1, min_squared_distance=128, rule=rule))
        .plan(X, y)
        .error_floor[0]
        for rule in ("distance", "spike-adjusted")
    ]
    assert floors[1] < 0.01 < 0.1 < floors[0]


@pytest.mark.parametrize(("assumed", "warned"), [(40, False), (90, True)])
def test_a_distance_that_the_pilot_speaks_against_is_flagged(X, assumed, warned):
    design = ts.Classification(error_rates=0.1, min_squared_distance=assumed)
    found = ts.Study(design).plan(X + 0.3 * Y[:, None], Y)
    assert ("closer than min_squared_distance" in " ".join(found.warnings)) == warned


def test_the_batch_test_keeps_its_level_in_pairs(rng):
    y, pairs = np.repeat([0, 1], 12), np.tile(np.arange(12), 2)
    values = (rng.normal(size=(24, 30)) + 2 * rng.normal(size=(12, 30))[pairs] for _ in range(200))
    grams = (summarize_data(X, y).gram for X in values)
    found = [batch_shift_pvalue(gram, pairs < 5, per_group=True, units=pairs) for gram in grams]
    assert abs(np.mean(np.array(found) <= 0.1) - 0.1) < 3.5 * np.sqrt(0.09 / 200)
