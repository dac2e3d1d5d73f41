"""The F-test, against least squares by the book, Welch's analysis of variance, and chance."""

import numpy as np
import pytest
from scipy import stats

import twostage as ts
from twostage.inference.differential import noise
from twostage.inference.differential.any_difference import simes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEP = {"missing": "keep"}
Y = np.repeat(list("abc"), (4, 6, 8))


def fitted(values, *columns):
    """The residual sum of squares and degrees of freedom."""
    seen, design = ~np.isnan(values), np.column_stack(columns)
    coefficients, _, rank, _ = np.linalg.lstsq(design[seen], values[seen])
    return np.square(values[seen] - design[seen] @ coefficients).sum(), seen.sum() - rank


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("term", ["covariates", "pair"])
def test_it_is_the_extra_sum_of_squares_over_the_moderated_variance(rng, missing, term):
    y, age, pairs = np.repeat([0, 1, 2], 6), rng.normal(size=18), np.tile(range(6), 3)
    X = rng.normal(size=(18, 200)) * rng.lognormal(0, 0.5, 200)
    X[rng.random(X.shape) < missing] = np.nan
    if missing:
        X[y == 2, 0] = np.nan
    keys = {"pair": pairs} if term == "pair" else {"covariates": {"age": age}}
    null = np.eye(6)[pairs] if term == "pair" else np.column_stack([np.ones(18), age])
    found = ts.differential(X, y, variances="pooled", preprocessing=KEEP, **keys)
    for j in range(10):
        (whole, df), (rest, df_rest) = fitted(X[:, j], null, np.eye(3)[y]), fitted(X[:, j], null)
        # The t-test of the first contrast gives away the moderated variance.
        of_first = fitted(X[:, j], null, y == 2)[0] - whole
        variance = of_first / (found.differences[0, j] / found.standard_errors[0, j]) ** 2
        ratio = (rest - whole) / (df_rest - df) / variance
        expected = stats.f.sf(ratio, df_rest - df, df + found.prior_freedom)
        assert found.f_pvalues[j] == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(found.f_qvalues, stats.false_discovery_control(found.f_pvalues))


def test_without_moderation_it_is_welchs_analysis_of_variance(rng, monkeypatch):
    monkeypatch.setattr(noise, "_df_of_ratios", lambda *_: 1e-9)
    monkeypatch.setattr(noise, "_beyond_chance", lambda logs, *_: (1 + 0 * logs, 0 * logs))
    monkeypatch.setattr(noise, "_row_factors", lambda _, values: np.ones(len(values)))
    monkeypatch.setattr(
        "twostage.inference.differential.moderation.inverse_trigamma", lambda _: 1e-9
    )
    monkeypatch.setattr("scipy.special.digamma", np.log)
    X = rng.normal(size=(18, 900)) * rng.lognormal(0, 1, (3, 900)).repeat((4, 6, 8), axis=0)
    found = ts.differential(X, Y, variances="by-group", trend=False)
    parts, n = [X[g == Y] for g in "abc"], np.array([[4], [6], [8]])
    means = np.array([part.mean(axis=0) for part in parts])
    weights = n / np.array([part.var(axis=0, ddof=1) for part in parts])
    shares = weights / weights.sum(axis=0)
    between = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / 2
    doubt = ((1 - shares) ** 2 / (n - 1)).sum(axis=0)
    expected = stats.f.sf(between / (1 + doubt / 4), 2, 8 / (3 * doubt))
    np.testing.assert_allclose(found.f_pvalues, expected, rtol=1e-4)


@pytest.mark.parametrize("variances", ["pooled", "by-group"])
def test_redundant_contrasts_change_nothing(rng, variances):
    X = rng.normal(size=(18, 300)) * rng.lognormal(0, 0.5, (3, 300)).repeat((4, 6, 8), axis=0)
    every = {"ab": "a - b", "ba": "b - a", "bc": "b - c", "ac": "a - c"}
    plain, named = (ts.differential(X, Y, variances=variances, contrasts=c) for c in (None, every))
    np.testing.assert_allclose(named.f_pvalues, plain.f_pvalues, rtol=1e-7)
    twice = ts.differential(X, Y, variances=variances, contrasts={"x": "a - b", "y": "b - a"})
    np.testing.assert_allclose(twice.f_pvalues, twice.pvalues[0], rtol=1e-7)


def test_contrasts_fitted_apart_are_combined_as_simes_did(rng):
    groups = np.tile(["d0", "d1"], 5).tolist() + np.tile(["p0", "p1"], 5).tolist()
    contrasts = {"drug": "d1 - d0", "placebo": "p1 - p0"}
    X, subjects = rng.normal(size=(20, 50)), np.repeat(range(10), 2)
    found = ts.differential(X, groups, subject=subjects, contrasts=contrasts)
    expected = stats.false_discovery_control(found.pvalues, axis=0).min(axis=0)
    np.testing.assert_allclose(found.f_pvalues, expected)
    assert "Simes's test for any difference" in found.summary()
    assert simes(np.array([[np.nan], [0.3]])) == 0.3


def test_the_headline_counts_each_contrast_and_a_study_saves_the_f_test(rng, tmp_path):
    X = rng.normal(0, 0.2, (18, 300))
    X[Y == "b", :7] += 3
    X[Y == "b", 7:9] -= 3
    study = ts.Study(ts.Differential(fold_change=8, fdr=1e-4))
    study.plan(X, Y)
    study.finalize()
    study.save(tmp_path / "study")
    result = ts.Study.load(tmp_path / "study").result
    assert "9 in b minus a (7 up, 2 down) and none in c minus a." in result.headline()
    assert "The F-test for any difference finds 9 features." in result.headline()
    lines = (tmp_path / "study" / "any-difference.csv").read_text().splitlines()
    assert lines[0] == "feature,difference b minus a,difference c minus a,p,q,level"
    assert {int(line.split(",")[0]) for line in lines[1:10]} == set(range(9))


def test_one_contrast_has_no_f_test(rng):
    found = ts.differential(rng.normal(size=(10, 30)), Y[:10])
    assert found.f_pvalues is None
    with pytest.raises(ts.ProtocolError, match="several contrasts"):
        found.f_table()
