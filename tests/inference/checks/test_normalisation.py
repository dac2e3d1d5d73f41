"""A shift that most features share: left in by no normalisation, or taken out by it."""

import numpy as np
import pytest

import twostage as ts
from tests.commands import run, write_data, write_sheet

Y = np.repeat(["control", "treated"], 6)
TREATED = (Y == "treated")[:, None]
LEFT_IN, IN_DOUBT = "Most features share one shift", "The normalisation is in doubt"


def counts(rng, p=300, factors=1):
    return rng.poisson(factors * rng.lognormal(5.5, 1, p) * rng.gamma(20, 0.05, (12, p)))


def intensities(rng, p, risen, low=2, high=8):
    folds = np.where(np.arange(p) < risen, rng.uniform(low, high, p), 1)
    return rng.lognormal(8, 1.5, p) * rng.lognormal(0, 0.15, (12, p)) * folds**TREATED


def said(X, analysis=ts.differential, **steps):
    return " ".join(analysis(X, Y, preprocessing=steps).warnings)


def test_logarithms_of_unequal_depth_are_noticed_and_can_be_centred(rng, in_tmp_path):
    X = np.log2(counts(rng, factors=1.8**TREATED * rng.lognormal(0, 0.1, (12, 1))) + 1)
    line = f"analyze differential {write_data('x.csv', X)} {write_sheet(group=Y)} --values log2"
    found = run(line, 0)
    assert LEFT_IN in found and "--normalize median" in found and "Normalisation: none" in found
    found = run(f"{line} --normalize median --json")
    assert len(found["selected"]) <= 1 and not found["warnings"]
    assert "Normalisation: median, with size factors from 0." in found["notices"][-1]


def test_unequal_loading_is_noticed_with_missing_values_by_any_test_and_in_a_plan(rng):
    X = np.log10(intensities(rng, 800, 0) * 0.6**TREATED)
    X[X < 2.6] = np.nan
    assert LEFT_IN in said(X, ts.mean_test, values="log10")
    assert "--normalize median-ratio" in said(10**X, values="intensities", normalize="none")
    study = ts.Study(ts.Differential(fold_change=2, preprocessing={"values": "log10"}))
    assert LEFT_IN in " ".join(study.plan(X, Y).warnings)


def test_a_few_genes_that_take_most_reads_shift_counts_per_million(rng):
    X = counts(rng, 1000, np.where(np.arange(1000) < 5, 200.0, 1) ** TREATED)
    assert LEFT_IN in said(X, values="counts", transform="log-cpm")
    assert not said(X, values="counts")


def test_a_shift_of_a_batch_that_is_adjusted_for_is_no_shift_of_the_groups(rng):
    batch = np.array([0] * 5 + [1] + [0] + [1] * 5)
    X = rng.normal(8, 0.3, (12, 300)) + 2 * batch[:, None]
    assert LEFT_IN not in " ".join(ts.differential(X, Y, batch=batch).warnings)


@pytest.mark.parametrize(
    ("p", "risen", "low", "high"), [(300, 200, 2, 8), (40, 26, 2, 4), (2000, 1400, 3, 3.1)]
)
def test_where_most_features_rise_the_normalisation_is_in_doubt(rng, p, risen, low, high):
    X = intensities(rng, p, risen, low, high)
    found = said(X, values="intensities")
    assert IN_DOUBT in found and "--normalize none" in found
    assert not said(X, values="intensities", normalize="none")


def test_it_is_in_doubt_for_counts_at_equal_depth_too(rng):
    folds = np.where(rng.random(2000) < 0.65, 2 ** rng.uniform(1.5, 6, 2000), 1) ** TREATED
    X = counts(rng, 2000, folds / folds.mean(axis=1, keepdims=True))
    assert "the largest cluster" in said(X, values="counts")


def test_loading_that_follows_the_groups_is_rightly_normalised_away(rng):
    assert not said(intensities(rng, 1000, 100) * 2**TREATED, values="intensities")


@pytest.mark.parametrize("depth_sd", [0, 0.6])
def test_one_pathways_genes_cannot_be_normalised_by_themselves(rng, depth_sd):
    folds = np.where(np.arange(1000) < 60, 1.5, 1) ** TREATED
    X = counts(rng, 1000, folds * rng.lognormal(0, depth_sd, (12, 1)))
    for analysis in (ts.differential, ts.mean_test):
        assert "only 60 features" in said(X[:, :60], analysis, values="counts")
    assert not said(X, values="counts")


def test_a_studys_result_says_how_the_values_were_normalised(rng):
    study = ts.Study(ts.Differential(fold_change=8, preprocessing={"values": "counts"}))
    study.plan(counts(rng), Y)
    assert any(n.startswith("Normalisation: median-ratio") for n in study.finalize().notices)
