"""The pass that centres the products gives what the one that centres the data gives."""

import numpy as np
import pytest

import twostage as ts
from tests.summaries import summarize_data
from twostage.data.arrays import scan
from twostage.estimators import uncentred

N, P = 24, 120
TERMS = {"batch": np.arange(N) // 5, "covariates": {"age": np.arange(N) ** 2 % 17}}
DESIGNS = {
    "plain": (np.arange(N) // 9, {}),
    "terms": (np.arange(N) ** 2 % 7 % 3, TERMS),
    "pairs": (np.arange(N) % 2, {"pair": np.arange(N) // 2}),
    "everything": (np.arange(N) // 12, {"pair": np.r_[0:12, 11:-1:-1], **TERMS}),
}


def take_the_shortcut(monkeypatch):
    monkeypatch.setattr(scan, "_CACHE_SIZED_CELLS", 1)
    monkeypatch.setattr(scan, "_LEAST_WIDTH", 40)
    monkeypatch.setattr(uncentred, "_LEAST_CELLS", 0)
    monkeypatch.setattr(uncentred, "_LEAST_FEATURES_PER_SAMPLE", 0)


def arrays(summary):
    grams = [(g.residual, g.cross, g.between) for g in (summary.gram, summary.adjusted)]
    fit = summary.fit
    return [summary.means, summary.variances, fit.means, fit.variances, *grams[0], *grams[1]]


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("far", [[], [70], slice(40, 80), slice(None)])
def test_same_summary(rng, monkeypatch, name, far):
    y, terms = DESIGNS[name]
    X = rng.normal(7, 1, (N, P)) + y[:, None]
    X[:, far] += 1e8
    X[:, 3], X[:, 4], X[:, 5] = 0, 7.1, 30 + X[:, 5] / 1e5
    expected = arrays(summarize_data(X, y, **terms))
    take_the_shortcut(monkeypatch)
    summary = summarize_data(X, y, **terms)
    assert uncentred.pays(summary.design, P)
    found = arrays(summary)
    for ours, careful in zip(found[:4], expected, strict=False):
        np.testing.assert_allclose(ours, careful, rtol=1e-9)
    for ours, careful in zip(found[4:], expected[4:], strict=True):
        np.testing.assert_allclose(ours, careful, atol=1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_unusable_values_are_still_refused(rng, monkeypatch, value):
    take_the_shortcut(monkeypatch)
    X = rng.normal(size=(N, P))
    X[3, 70] = value
    with pytest.raises(ts.DataError, match=r"feature 70|too large"):
        summarize_data(X, DESIGNS["plain"][0])
