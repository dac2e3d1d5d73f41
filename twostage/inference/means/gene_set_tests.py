"""The test of equal means in each gene set, which also finds changes in both directions.

The statistic is that of `sign_flips`, on the set's standardised features. A false discovery rate
over many sets needs p-values far below what resampling resolves. So the first three moments over
all sign flips are computed exactly, and the tail is that of the gamma distribution that has them.
"""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.gene_sets.matching import Membership
from twostage.estimators.feature_fit import Model
from twostage.estimators.residual import solve_diagonal
from twostage.estimators.summary import Summary
from twostage.inference.gene_sets.tables import sorted_rows, top_features
from twostage.inference.means.sign_flips import Comparison, comparison_of
from twostage.inference.multiple_testing import benjamini_hochberg
from twostage.support.tables import Table

_COLUMNS = ("set", "size", "direction", "p", "q", "top_features")
#: Of sets × samples × samples, held at a time.
_MOST_CELLS = 1 << 18
#: A set's direction is that of the features with this share of its squared differences.
_MOSTLY = 0.8


def mean_tests_of_sets(data: Summary, sets: Membership) -> Table:
    comparison, spreads = comparison_of(data), _spreads(data)[data.design.membership]
    values = np.zeros((data.n_features, len(spreads)))
    given = np.asarray(data.samples.values.read(sets.columns), dtype=float)[data.order]
    values[sets.columns] = _standardised(data, given, spreads).T @ comparison.projection
    p = set_pvalues(comparison, spreads, values, sets)
    squares = np.einsum("ij,ij->i", values @ comparison.between, values)
    directions = [""] * len(p)
    if len(data.groups) == 2:
        is_up = values @ comparison.labels[:, 1] > 0
        up = sets.matrix @ (squares * is_up) / np.maximum(sets.matrix @ squares, 1e-300)
        directions = np.select([up >= _MOSTLY, up <= 1 - _MOSTLY], ["up", "down"], "mixed").tolist()
    q, top = benjamini_hochberg(p), top_features(sets, squares)
    return Table(_COLUMNS, sorted_rows((sets.names, sets.sizes, directions, p, q, top), p))


def _spreads(data: Summary) -> Floats:
    """Per group: the factor on its variance that the features have in common."""
    design, spreads = data.design, np.ones(len(data.groups))
    if design.pairs is not None or design.group_df.min() < 1.5:
        return spreads
    variances = data.fit.variances[:, data.fit.pooled > 0]
    for _ in range(5):
        pooled = design.group_df / spreads @ variances
        spreads = (variances / pooled).mean(axis=1)
        spreads = np.maximum(spreads / spreads.max(), 1e-3)
    return spreads


def _standardised(data: Summary, values: Floats, spreads: Floats) -> Floats:
    """By each feature's standard deviation if the groups' means are equal.

    Without the weights it would depend on the difference of the groups, where one is more variable.
    That bias is small in one feature, but adds up over a set.
    """
    null = Model.of(data.design, np.zeros((1, len(data.groups)))).null
    assert null is not None
    residuals = null.weighted(1 / spreads[:, None]).fit(values)[1]
    lengths = np.sqrt(1 / spreads @ np.square(residuals))
    # What the terms explain exactly leaves only rounding.
    return residuals / np.where(lengths > 1e-10 * np.ptp(values, axis=0), lengths, np.inf)


def set_pvalues(
    comparison: Comparison, spreads: Floats, values: Floats, sets: Membership
) -> Floats:
    """`values` are features × samples, clear of the terms. The steps are `Comparison.terms`'s."""
    M, weights, n = comparison.projection, comparison.weights, len(spreads)
    inverse = solve_diagonal(M**2, np.eye(n))
    restored = weights * comparison.restoring(spreads)
    n_units = comparison.units.max() + 1
    members = np.split(sets.matrix.indices, sets.matrix.indptr[1:-1])
    step, found = max(_MOST_CELLS // n**2, 1), []
    for start in range(0, len(members), step):
        parts = (values[own] for own in members[start : start + step])
        products = np.array([part.T @ part for part in parts])
        diagonals = np.einsum("sii->si", products) @ inverse
        terms = restored * (products - (M * diagonals[:, None]) @ M)
        terms = terms.reshape(len(terms), *(n // n_units, n_units) * 2).sum(axis=(1, 3))
        found.append(gamma_tail(np.einsum("sij,ij->s", products, weights), terms))
    return np.concatenate(found)


def gamma_tail(observed: Floats, forms: Floats) -> Floats:
    """For each symmetric matrix B: the chance that sᵀBs exceeds `observed`, over random signs s.

    With B₀ for B without its diagonal, the cumulants are tr(B), 2 tr(B₀²) and 8 tr(B₀³). They are
    matched as in Pearson (1959).
    """
    from scipy.special import gammaincc

    centred = observed - np.einsum("sii->s", forms)
    forms = forms * (1 - np.eye(forms.shape[1]))
    variances = 2 * np.einsum("sij,sij->s", forms, forms)
    is_testable = variances > 1e-24
    variances = np.where(is_testable, variances, 1)
    skewness = np.maximum(8 * np.einsum("sij,sij->s", forms @ forms, forms) / variances**1.5, 0.01)
    shape = 4 / skewness**2
    tails = gammaincc(shape, np.maximum(shape + centred * np.sqrt(shape / variances), 0))
    return np.where(is_testable, tails, np.nan)
