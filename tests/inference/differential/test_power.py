import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import twostage
from twostage import ProtocolError
from twostage.inference.differential.from_cv import CV_SPREAD, AssumedStudy
from twostage.inference.differential.power import Changed, Logarithm, PowerModel, least_size


@pytest.mark.parametrize(("n", "effect"), [(4, 4.0), (10, 1.5), (60, 0.6)])
def test_without_moderation_the_chance_is_that_of_the_noncentral_t(n, effect):
    changed = Changed(np.ones(1), np.array([effect]), np.ones(1), 0.0)
    chance = changed.chances(np.array([n / 2]), 2 * n - 2)(np.array([0.002]))
    exact = stats.nct.sf(stats.t.isf(0.001, 2 * n - 2), 2 * n - 2, effect * math.sqrt(n / 2))
    assert chance[0, 0] == pytest.approx(exact, abs=0.01)


def test_the_level_is_jungs_among_many_features():
    search = PowerModel(n_features=10**9, fdr=0.05, changed_share=0.1)
    assert search.level(np.array(0.8)) == pytest.approx(0.05 * 0.1 * 0.8 / (1 - 0.05 * 0.9))


@pytest.mark.parametrize("mean", [0.3, 3, 12, 80, 2000])
@pytest.mark.parametrize("read", [1, 0.05])
def test_a_fall_in_counts_is_that_of_binomial_thinning(rng, mean, read):
    counts = rng.poisson(mean * rng.lognormal(0, 0.3, 100_000))
    before, after = (np.log2(read * x + 1) for x in (counts, rng.binomial(counts, 0.5)))
    fall, variance = Logarithm(1, read).lowered(before.mean(None)[None], before.var()[None], 1)
    assert fall[0] == pytest.approx(before.mean() - after.mean(), rel=0.03)
    assert variance[0] == pytest.approx(after.var(), rel=0.1)


@pytest.mark.parametrize(
    "logarithm", [Logarithm(0), Logarithm(1), Logarithm(1, 1), Logarithm(0, 1)]
)
@pytest.mark.parametrize("difference", [1e-6, 1, 1e40])
def test_a_fall_is_finite_at_the_extremes(logarithm, difference):
    levels, variances = (v.ravel() for v in np.meshgrid([-5, 0, 1e-4, 3, 40], [1e-20, 1, 1e7]))
    assert np.isfinite(logarithm.lowered(levels, variances, difference)).all()


def test_the_least_size():
    assert [least_size(lambda n: n / 1000, t, 3) for t in (0, 0.0035, 0.5)] == [3, 4, 500]
    assert least_size(lambda n: 0.5, 0.8, 3) is None


@pytest.mark.parametrize("depth", [None, 60])
def test_the_size_from_a_cv_attains_its_power_on_data_as_assumed(rng, depth):
    study = AssumedStudy(cv=0.25, depth=depth, n_features=8000, changed_share=0.2)
    n = study.per_group(1.7)
    logs = rng.normal(size=(2 * n, 8000)) * 0.25 * rng.lognormal(0, CV_SPREAD, 8000)
    logs[n:, :1600] -= math.log(1.7)
    X = np.exp(logs) * (
        1e6 if depth is None else np.maximum(depth * rng.lognormal(0, 1.6, 8000), 10)
    )
    found = twostage.differential(np.log2(rng.poisson(X) + 1), [0] * n + [1] * n)
    # The standard error is 0.01; the forecast allows about 0.02 for what real data add.
    attained = np.mean(found.qvalues[:1600] <= 0.05)
    assert -0.025 < attained - study.forecast(n, 1.7).power < 0.05
    assert study.forecast(n - 1, 1.7).power < 0.8 <= study.forecast(n, 1.7).power


def test_the_smallest_fold_change_is_where_the_power_is_reached():
    study = AssumedStudy(cv=0.4)
    assert study.forecast(6, study.smallest_fold_change(6, 0.9)).power == pytest.approx(0.9, 0.005)
    assert "0.4" in study.assumptions()


@pytest.mark.parametrize(
    ("keys", "message"), [({"cv": 40}, "write 0.4"), ({"cv": 0.4, "depth": 2e7}, "library size")]
)
def test_units_that_are_plainly_wrong_are_refused(keys, message):
    with pytest.raises(ProtocolError, match=message):
        AssumedStudy(**keys)


def test_the_size_from_a_cv_needs_none_of_the_data_layer():
    code = (
        "import sys, twostage.inference.differential.from_cv; print('twostage.data' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
