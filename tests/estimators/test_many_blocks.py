"""Designs with many subjects or batches, against least squares on a dense model matrix."""

import numpy as np
import pytest

import twostage as ts
from tests.summaries import summarize_data
from twostage.data.design import Design, Factor
from twostage.estimators.feature_fit import Model, measured
from twostage.inference.selection import max_t

N = 96
ROWS = np.arange(N)
INCOMPLETE = (ROWS + ROWS // 10) // 2
#: The number of groups, and each term's level or value in each row.
CASES = {
    "incomplete subjects": (2, {"who": INCOMPLETE}),
    "batches and covariates": (2, {"run": ROWS // 5, "sex": ROWS**2 % 7 % 2, "age": np.sin(ROWS)}),
    "subjects within batches": (2, {"run": INCOMPLETE // 2, "who": INCOMPLETE}),
    "subjects across batches": (2, {"run": ROWS * 7 % 19, "who": INCOMPLETE}),
    "three groups in blocks of two": (3, {"who": ROWS // 2, "age": np.sin(ROWS)}),
    "a nearly repeated covariate": (
        2,
        {"run": ROWS // 4, "age": np.sin(ROWS), "again": np.sin(ROWS) + 1e-3 * np.cos(ROWS**2)},
    ),
}


def built(k, terms, membership=None):
    """The design, and the indicators of its groups and the centred columns of its terms."""
    membership = ROWS % k if membership is None else membership
    order = np.argsort(membership, kind="stable")
    covariates, columns = {}, []
    for name, values in terms.items():
        own = values[order]
        is_factor = own.dtype.kind == "i"
        covariates[name] = Factor(own, tuple(map(str, range(own.max() + 1)))) if is_factor else own
        columns.append(np.eye(own.max() + 1)[own] if is_factor else own[:, None])
    design = Design(tuple(range(k)), order, membership[order], 0 * ROWS, covariates=covariates)
    assert design.absorbed is not None
    columns = np.hstack(columns)
    return design, np.eye(k)[membership[order]], columns - columns.mean(axis=0)


def residual_maker(matrix):
    return np.eye(N) - matrix @ np.linalg.pinv(matrix, rcond=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_the_design_is_dense_least_squares(case):
    design, groups, terms = built(*CASES[case])
    matrix, identity = np.c_[groups, terms], np.eye(N)
    residuals = residual_maker(matrix)
    assert not design.is_confounded
    np.testing.assert_allclose(design.residuals(identity), residuals, atol=1e-9)
    np.testing.assert_allclose(design.leverages, 1 - residuals.diagonal(), atol=1e-9)
    means = np.linalg.pinv(matrix, rcond=1e-10)[: groups.shape[1]]
    np.testing.assert_allclose(design.mean_weights, means, atol=1e-9)
    blinded = residual_maker(np.c_[np.ones(N), terms])
    np.testing.assert_allclose(design.without_terms(identity), blinded, atol=1e-9)
    basis, term_basis = design.basis, design.term_basis
    np.testing.assert_allclose(basis @ basis.T, residual_maker(groups) - residuals, atol=1e-9)
    np.testing.assert_allclose(term_basis @ term_basis.T, identity - 1 / N - blinded, atol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("case", CASES)
def test_each_features_fit_is_dense_weighted_least_squares(rng, case, missing):
    design, groups, terms = built(*CASES[case])
    k = groups.shape[1]
    contrasts = np.eye(k)[1:] - np.eye(k)[0]
    X = np.where(rng.random((N, 4)) < missing, np.nan, rng.normal(100, 1, (N, 4)))
    values, weights = measured(X, rng.uniform(0.2, 3, (N, 1)))
    weighted = Model.of(design, contrasts).weighted(weights)
    estimates, residuals = weighted.fit(values)
    for j, root in enumerate(np.sqrt(np.broadcast_to(weights, X.shape)).T):
        matrix, own = np.c_[groups, terms] * root[:, None], j if missing else 0
        reach, maker = contrasts @ np.linalg.pinv(matrix, rcond=1e-10)[:k], residual_maker(matrix)
        assert estimates[:, j] == pytest.approx(reach @ (root * values[:, j]), abs=1e-7)
        assert root * residuals[:, j] == pytest.approx(maker @ (root * values[:, j]), abs=1e-7)
        assert weighted.row_df[:, own] == pytest.approx(maker.diagonal() * (root > 0), abs=1e-8)
        assert weighted.group_shares[..., own] == pytest.approx(reach**2 @ groups)


def test_the_inner_products_are_those_of_dense_residuals(rng):
    X, y, age = rng.normal(size=(N, 30)), ROWS % 2, np.sin(ROWS)
    summary = summarize_data(X, y, batch=ROWS // 5, covariates={"age": age})
    matrix, order = np.c_[y, age, np.eye(20)[ROWS // 5]], summary.order
    residuals = (residual_maker(matrix) @ X)[order]
    np.testing.assert_allclose(summary.adjusted.residual, residuals @ residuals.T, atol=1e-9)
    plain = summarize_data(X, y).gram
    for part in ("residual", "cross", "between"):
        np.testing.assert_allclose(getattr(summary.gram, part), getattr(plain, part), atol=1e-9)


def test_flipped_signs_give_the_t_of_a_dense_refit(rng):
    X, y, age = rng.normal(size=(N, 30)), (ROWS % 3 == 0) * 1, np.sin(ROWS)
    summary = summarize_data(X, y, batch=ROWS // 5, covariates={"age": age})
    units, matrix = max_t.units_of(summary), np.c_[y, age, np.eye(20)[ROWS // 5]][summary.order]
    assert len(units.refit.first) and np.ptp(units.weights) > 0
    values, signs = units.values(X), rng.choice([-1.0, 1], (5, N))
    contrast = np.linalg.pinv(matrix)[0]

    def squared_t(values):
        variance = units.weights @ (residual_maker(matrix) @ values) ** 2
        return (contrast @ values) ** 2 / (contrast @ contrast) / variance

    expected = [squared_t(row[:, None] * values).max() for row in signs]
    assert max_t._flipped(values, units, signs).max(axis=1) == pytest.approx(expected)
    assert max_t.significance(summary, 0.05).t ** 2 == pytest.approx(squared_t(values))


def test_groups_that_share_no_block_are_confounded():
    membership = ROWS // 4 % 2
    assert built(2, {"run": ROWS // 4}, membership)[0].is_confounded
    membership[0] = 1
    assert not built(2, {"run": ROWS // 4}, membership)[0].is_confounded


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
@pytest.mark.parametrize("missing", [0, 0.1])
def test_differential_with_incomplete_subjects_gives_the_least_squares_estimates(rng, missing):
    X = np.where(rng.random((N, 30)) < missing, np.nan, rng.normal(size=(N, 30)))
    keys = {"subject": INCOMPLETE, "variances": "pooled", "preprocessing": {"missing": "keep"}}
    found = ts.differential(X, ROWS % 2, **keys)
    matrix = np.c_[ROWS % 2, np.eye(INCOMPLETE.max() + 1)[INCOMPLETE]]
    expected = [np.linalg.lstsq(matrix[x == x], x[x == x])[0][0] for x in X.T]
    assert found.differences == pytest.approx(expected, abs=1e-9)
