"""Fits under a design, against least squares on an explicit model matrix."""

import numpy as np
import pandas as pd
import pytest

from tests.summaries import summarize_data
from twostage import DataError
from twostage.inference.term_checks import term_notices


def layout(rng, k=3, m=10):
    order = rng.permutation(k * m)
    y, pair = np.repeat(list("abc"[:k]), m)[order], np.tile(np.arange(m), k)[order]
    terms = {"pair": pair, "batch": rng.integers(3, size=k * m)}
    covariates = {"age": rng.normal(50, 9, k * m), "sex": rng.choice(["f", "m"], k * m)}
    return rng.normal(size=(k * m, 40)), y, {**terms, "covariates": covariates}


def indicators(values):
    return (np.asarray(values)[:, None] == np.unique(values)).astype(float)


@pytest.mark.parametrize("keys", ["pair", "batch", "covariates", "pair batch covariates"])
def test_fits_equal_least_squares(rng, keys):
    X, y, terms = layout(rng)
    terms = {key: terms[key] for key in keys.split()}
    columns = [indicators(terms[key]) for key in ("pair", "batch") if key in terms]
    if "covariates" in terms:
        columns += [terms["covariates"]["age"][:, None], indicators(terms["covariates"]["sex"])]
    nuisance = np.hstack(columns)
    model = np.hstack([indicators(y), nuisance - nuisance.mean(axis=0)])
    inverse = np.linalg.pinv(model, rcond=1e-10)
    means, left = (inverse @ X)[:3], X - model @ inverse @ X
    df = len(y) - np.linalg.matrix_rank(model)

    summary, plain = summarize_data(X, y, **terms), summarize_data(X, y)
    design, left = summary.design, left[summary.order]
    assert design.df_residual == df
    np.testing.assert_allclose(summary.fit.means, means, atol=1e-9)
    np.testing.assert_allclose(summary.fit.pooled, (left**2).sum(axis=0) / df)
    np.testing.assert_allclose(design.residuals(X[design.order]), left, atol=1e-9)
    assert design.information(0, 2) == pytest.approx(1 / np.square(inverse[0] - inverse[2]).sum())
    centred = means - means.mean(axis=0)
    np.testing.assert_allclose(summary.adjusted.residual, left @ left.T, atol=1e-9)
    np.testing.assert_allclose(summary.adjusted.cross, left @ centred.T, atol=1e-9)
    np.testing.assert_allclose(summary.adjusted.between, centred @ centred.T, atol=1e-9)
    same = np.argsort(plain.order)[summary.order]
    np.testing.assert_allclose(summary.gram.pooled(), plain.gram.pooled()[same][:, same], atol=1e-9)


def test_a_huge_shift_of_one_batch_changes_no_adjusted_product(rng):
    X, y, terms = layout(rng)
    shifted = X + 1e8 * (terms["batch"] == 1)[:, None]
    before, after = (summarize_data(x, y, batch=terms["batch"]).adjusted for x in (X, shifted))
    np.testing.assert_allclose(after.residual, before.residual, atol=1e-4)


def test_terms_come_from_a_frame_or_are_joined_by_id(rng):
    X, y, terms = layout(rng)
    expected = summarize_data(X, y, batch=terms["batch"]).fit.means
    frame = pd.DataFrame(X, index=[f"s{i}" for i in range(len(y))])
    shuffled = pd.Series(terms["batch"], frame.index).sample(frac=1, random_state=0)
    for found in (
        summarize_data(frame.assign(run=terms["batch"]), y, batch="run"),
        summarize_data(frame, y, batch=shuffled),
    ):
        np.testing.assert_allclose(found.fit.means, expected)


def test_confounding_is_refused_with_the_table(rng):
    X, y, _ = layout(rng, k=2)
    with pytest.raises(DataError, match=r"(?s)confounded with 'batch'.*run a +10 +0"):
        summarize_data(X, y, batch=[f"run {label}" for label in y])
    with pytest.raises(DataError, match="confounded with 'dose'"):
        summarize_data(X, y, covariates={"age": rng.normal(size=20), "dose": 2.5 * (y == "a")})


def test_broken_pairs_and_gaps_name_the_samples(rng):
    X, y, terms = layout(rng, k=2)
    with pytest.raises(DataError, match=r"1 broken pair: '\d' has 'row \d+'"):
        summarize_data(X[1:], y[1:], pair=terms["pair"][1:])
    ages = terms["covariates"]["age"].tolist()
    for gap, cause in ((np.nan, "missing for 1 sample"), (">89", "holds numbers, but not for")):
        ages[3] = gap
        with pytest.raises(DataError, match=f"{cause}:? 'row 3'"):
            summarize_data(X, y, covariates={"age": ages})


def test_a_term_that_the_pairs_absorb_is_dropped_with_a_note(rng):
    X, y, terms = layout(rng)
    summary = summarize_data(X, y, pair=terms["pair"], covariates={"age": 3.0 * terms["pair"]})
    assert summary.design.df_residual == 18
    assert "'age'" in next(term_notices(summary.samples, summary.design))
