import numpy as np
import pytest
from scipy import stats

import twostage as ts
from tests import studies
from tests.evidence.populations import RealNoise
from tests.summaries import summarize_data
from twostage.estimators.traces import squared_trace
from twostage.simulation import (
    Group,
    Population,
    Response,
    decaying,
    dense,
    identity,
    resampled,
    spiked,
)
from twostage.simulation.entries import normals
from twostage.simulation.fitted import fit_noise


def matrix_of(noise):
    return np.array([noise.times(unit) for unit in np.eye(len(noise.variances))])


def test_normals_are_normal_and_independent(rng):
    values = normals((2, 500_001), rng)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.001
    assert (
        stats.binomtest(int((abs(values) > 4).sum()), values.size, 2 * stats.norm.sf(4)).pvalue
        > 0.001
    )
    # The two rows are the cosines and the sines of the same pairs.
    assert stats.pearsonr(*values**2).pvalue > 0.001
    assert normals((3, 3), rng).shape == (3, 3)


def test_the_papers_covariance_model():
    lags, root = np.abs(np.subtract.outer(range(5), range(5))), np.sqrt(0.5 + np.arange(1, 6) / 6)
    expected = (-1.0) ** lags * 0.4 ** np.cbrt(lags) * np.outer(root, root)
    np.testing.assert_allclose(matrix_of(decaying(5, 0.4, alternating=True)), expected)


@pytest.mark.parametrize(
    "noise",
    [
        decaying(5, 0.6, alternating=True),
        decaying(5, entries="t"),
        spiked(5, [4], entries="chi2"),
        dense(np.eye(5) + 1, entries="skew-normal"),
        resampled(np.arange(35).reshape(7, 5) ** 2 % 11),
    ],
)
def test_draws_have_mean_zero_and_the_stated_covariance(rng, noise):
    X = noise.draw(40_000, rng)
    for values, truth in ((X, 0), (X[:, :, None] * X[:, None], matrix_of(noise))):
        assert (np.abs(values.mean(0) - truth) < 4 * values.std(0) / 200).all()


@pytest.mark.parametrize(
    "noise", [decaying(20), resampled(np.arange(120).reshape(6, 20) ** 2 % 13)]
)
def test_rotating_keeps_every_inner_product(rng, noise):
    def invariants(population):
        group, slopes = population.groups["a"], population.response.slopes
        sigma, mean = matrix_of(group.noise), group.mean
        return mean @ mean, mean @ sigma @ slopes, (sigma**2).sum(), population.squared_covariance()

    population = Population(
        {"a": Group(noise, rng.normal(size=20), 2)}, Response(rng.normal(size=20))
    )
    assert invariants(population.rotated()) == pytest.approx(invariants(population))


def test_fitted_noise_matches_the_pilots_variances_and_unbiased_trace(rng):
    summary = summarize_data(rng.normal(size=(12, 200)) + rng.normal(size=(12, 1)) / 2, [0] * 12)
    sigma = matrix_of(fit_noise(summary, 0))
    np.testing.assert_allclose(np.diagonal(sigma), summary.variances[0])
    assert (sigma**2).sum() == pytest.approx(squared_trace(summary.gram, 0))


def test_the_result_is_the_same_for_any_number_of_workers():
    noise = decaying(50, entries="t")
    population = Population({"a": Group(noise), "b": Group(noise, 0.3)})
    design = ts.MeanTest(min_squared_distance=4)
    one, two, other = (
        ts.simulate(design, population, pilot=8, runs=60, **options)
        for options in ({}, {"workers": 2}, {"seed": 1})
    )
    assert one == two
    assert one.sizes != other.sizes
    assert sum(one.sizes["a"].counts.values()) == 60


def test_refused_runs_are_counted():
    population = Population({"a": Group(identity(100)), "b": Group(identity(100), 0.2)})
    design = ts.Classification(error_rates=0.3, min_squared_distance="from-pilot")
    outcome = ts.simulate(design, population, pilot=8, runs=30)
    assert 0 < outcome.refused < 30
    assert "refused" in outcome.warnings[0]


@pytest.mark.parametrize(
    "design",
    [
        ts.TraceTest(min_trace_difference=20),
        ts.CorrelationTest(min_squared_covariance=0.5),
        ts.MeanTest(min_squared_distance=5, sizing="calibrated", alpha=0.1),
    ],
)
def test_designs_keep_their_promises_under_the_papers_assumptions(design):
    pilot = 60 if design.has_response else 15
    outcome = ts.simulate_study(ts.Study(design), identity(200), pilot=pilot, runs=200)
    size, power = (next(iter(s.measures.values())) for s in list(outcome.scenarios.values())[:2])
    assert size.value < size.promised + 3 * size.standard_error
    assert power.value > power.promised - 3 * power.standard_error


@pytest.mark.parametrize("sizing", ["published", "calibrated"])
@pytest.mark.parametrize("name", ["select", "select-classify"])
def test_a_study_that_screens_is_simulated_with_all_its_features(
    name, sizing, tmp_path, monkeypatch
):
    variances = []

    def noting(procedure, population, **options):
        variances.append(population.groups["a"].noise.variances)
        return ts.simulate(procedure, population, **options)

    monkeypatch.setattr("twostage.simulation.scenarios.simulate", noting)
    study = studies.planned(name, sizing=sizing)
    planned = ts.simulate_study(study, runs=2)
    study.finalize(*studies.follow_up(name, study.current_plan))
    study.save(tmp_path / "study")
    assert ts.simulate_study(ts.Study.load(tmp_path / "study"), runs=2) == planned
    X, y = studies.pilot(name)
    assert variances
    for found in variances:
        np.testing.assert_allclose(found, X[y == "a"].var(axis=0, ddof=1))


def test_calibration_repairs_the_mean_test_on_real_data(dataset):
    data = dataset("chiaretti_all")
    real = RealNoise(data["X"], data["y"])
    distance = real.scale / 2
    published, calibrated = (
        ts.simulate(
            ts.MeanTest(min_squared_distance=distance, sizing=sizing),
            real.pair(distance),
            pilot=12,
            runs=150,
        ).measures["power"]
        for sizing in ("published", "calibrated")
    )
    error = np.sqrt(0.9 * 0.1 / 150)
    assert published.value < 0.9 - 3 * error < calibrated.value
