import numpy as np
import pytest
from scipy import stats

from tests.summaries import summarize_data
from twostage import DataError, select_features, selection_sizes
from twostage.inference.selection import max_t, power
from twostage.inference.selection.max_t import significance, units_of
from twostage.inference.selection.select import mean_differences

Y = np.arange(24) % 2
UNEVEN = (np.arange(24) % 4 == 0).astype(int)
AGE = np.sin(np.arange(24.0)) + Y
DESIGNS = {
    "plain": (Y, {}),
    "uneven": (UNEVEN, {}),
    "batches": (Y, {"batch": np.arange(24) // 8}),
    "everything": (UNEVEN, {"batch": np.arange(24) // 9, "covariates": {"age": AGE}}),
    "pairs": (Y, {"pair": np.arange(24) // 2}),
    "pairs, covariate": (Y, {"pair": np.arange(24) // 2, "covariates": {"age": AGE}}),
}
each_design = pytest.mark.parametrize(("y", "terms"), DESIGNS.values(), ids=DESIGNS)


def nuisance(terms, n=24):
    columns = [np.ones((n, 1)), *(v[:, None] for v in terms.get("covariates", {}).values())]
    levels = [terms[key] for key in ("pair", "batch") if key in terms]
    return np.hstack(columns + [codes[:, None] == np.unique(codes) for codes in levels])


def welch_directly(X, y, others):
    """Least squares, with each group's own residual variance."""
    model = np.c_[y, others]
    inverse = np.linalg.pinv(model)
    left = np.eye(len(y)) - model @ inverse
    variance = sum(
        (inverse[0, own] ** 2).sum() * ((left @ X)[own] ** 2).sum(0) / np.diag(left)[own].sum()
        for own in (y == 0, y == 1)
    )
    return np.abs(inverse[0] @ X) / np.sqrt(variance)


def test_t_is_scipys_in_plain_and_paired_designs(rng):
    X = rng.exponential(size=(24, 300))
    welch = stats.ttest_ind(X[UNEVEN == 0], X[UNEVEN == 1], equal_var=False).statistic
    np.testing.assert_allclose(significance(summarize_data(X, UNEVEN), 0.05).t, np.abs(welch))
    paired = significance(summarize_data(X, Y, pair=np.arange(24) // 2), 0.05)
    np.testing.assert_allclose(paired.t, np.abs(stats.ttest_rel(X[::2], X[1::2]).statistic))


@each_design
def test_t_equals_least_squares_with_and_without_folds(rng, y, terms):
    X = rng.exponential(size=(24, 40))
    summary = summarize_data(X, y, **terms)
    found, expected = significance(summary, 0.05), welch_directly(X, y, nuisance(terms))
    np.testing.assert_allclose(found.t, expected)
    errors = power.standard_errors(summary)
    np.testing.assert_allclose(np.abs(mean_differences(summary)) / errors, expected)
    outs = [[0, 1], [4, 5, 10, 11], range(8)]
    folds = [np.flatnonzero(np.isin(summary.order, out)) for out in outs]
    squares = max_t._squared_t_without(found.units.values(X), found.units, folds)
    for out, square in zip(outs, squares, strict=True):
        rest = (np.delete(array, out, 0) for array in (X, y, nuisance(terms)))
        np.testing.assert_allclose(np.sqrt(square), welch_directly(*rest))


@pytest.mark.parametrize("name", ["plain", "uneven", "batches", "everything"])
def test_resampled_t_equals_recomputing(rng, name):
    y, terms = DESIGNS[name]
    X = rng.exponential(size=(24, 300))
    summary = summarize_data(X, y, **terms)
    units, y, others = units_of(summary), y[summary.order], nuisance(terms)[summary.order]
    values, signs, orders = units.values(X), next(units.signs(5)), next(units.orders(5))
    flipped = [welch_directly(values * s[:, None], y, others).max() ** 2 for s in signs]
    np.testing.assert_allclose(max_t._flipped(values, units, signs).max(axis=1), flipped)
    assert (summary.design.blocks[orders] == summary.design.blocks).all()
    if "covariates" not in terms:
        permuted = [welch_directly(values, y[o], others).max() ** 2 for o in orders]
        np.testing.assert_allclose(max_t._permuted(values, units, orders).max(1), permuted)


@each_design
def test_the_cut_ignores_shift_scale_order_names_and_the_terms(rng, y, terms):
    X = rng.normal(size=(24, 30))
    rows, columns = rng.permutation(24), rng.permutation(30)
    effects = 20 * nuisance(terms) @ rng.normal(size=(nuisance(terms).shape[1], 30))
    shuffled = {
        key: {"age": AGE[rows]} if key == "covariates" else v[rows] for key, v in terms.items()
    }
    plain = significance(summarize_data(X, y, **terms), 0.05)
    moved = (X + effects)[rows][:, columns] * 1000 + 1e8
    moved = significance(summarize_data(moved, 1 - y[rows], **shuffled), 0.05)
    assert moved.cut == pytest.approx(plain.cut)
    np.testing.assert_allclose(moved.t, plain.t[columns], atol=1e-6)


def test_a_feature_that_the_batches_explain_is_never_selected(rng):
    batch = np.arange(24) // 9
    X = np.c_[rng.normal(size=(24, 5)), 0.1 * batch + 0.7, np.full(24, 0.1), UNEVEN]
    assert select_features(X, UNEVEN, min_difference=1e-30, alpha=0.05, batch=batch).selected == [7]


def test_the_family_wise_error_holds_where_the_smaller_group_varies_more(rng):
    # Permuting alone gives about 0.25 here.
    runs = [
        significance(summarize_data(X * (1 + UNEVEN[:, None]), UNEVEN), 0.1).passes.any()
        for X in rng.normal(size=(600, 24, 20))
    ]
    assert abs(np.mean(runs) - 0.1) < 3 * np.sqrt(0.1 * 0.9 / len(runs))


@pytest.mark.parametrize(
    ("law", "spread", "warned"), [("gamma", 2, True), ("gamma", 1, False), ("normal", 2, False)]
)
def test_skew_draws_a_warning_only_with_unequal_spread(rng, law, spread, warned):
    y = np.arange(44) % 2
    noise = rng.gamma(2, size=(8, 44, 300)) - 2 if law == "gamma" else rng.normal(size=(8, 44, 300))
    data = noise * np.where(y, spread, 1)[:, None]
    found = [select_features(X, y, min_difference=0.01, alpha=0.05).warnings for X in data]
    times = sum("skewed" in "".join(warnings) for warnings in found)
    assert times == 8 if warned else times <= 2
    # No feature reaches such a threshold by chance, whatever its t.
    assert not select_features(data[0], y, min_difference=9, alpha=0.05).warnings


def test_too_few_samples_draw_a_warning(rng):
    X, y = rng.normal(size=(8, 2000)), np.arange(8) % 2
    X[:, 0] = 50 * y
    paired = select_features(X, y, min_difference=1, alpha=0.05, pair=np.arange(8) // 2)
    assert paired.selected == []
    assert "no difference, however large" in paired.warnings[0]
    assert "pairs" in paired.warnings[0]
    assert select_features(X, y, min_difference=1, alpha=0.05).selected == [0]
    assert "too few" in select_features(X[:, 1:], y, min_difference=1, alpha=0.05).warnings[0]


def test_every_output_says_which_way_a_difference_runs(rng):
    X = rng.normal(size=(24, 3)) / 100 + np.outer(Y, [2, 0, -3])
    found = select_features(X, np.array(["ill", "well"])[Y], min_difference=1)
    assert found.differences == pytest.approx([-2, 3], abs=0.02)
    assert "ill minus well: 1 is higher in ill, and 1 in well" in found.summary()
    assert found.table().columns == ("feature", "difference", "higher in")
    assert [row[2] for row in found.table().rows] == ["well", "ill"]


def test_differences_allow_for_a_batch_that_follows_the_groups(rng):
    batch = np.where(np.arange(24) < 16, Y, 1 - Y)
    X = rng.normal(size=(24, 4)) / 100 + 6 * batch[:, None]
    X[:, 2] += 1.5 * Y
    assert select_features(X, Y, min_difference=1).selected == [0, 1, 2, 3]
    found = select_features(X, Y, min_difference=1, batch=batch)
    assert (found.selected, found.differences) == ([2], pytest.approx([-1.5], abs=0.02))
    with pytest.raises(DataError, match="wholly confounded"):
        select_features(X, Y, min_difference=1, batch=Y)


def test_complete_selection_halves_the_threshold_and_quadruples_the_sizes(rng):
    X = rng.normal(size=(24, 5)) / 100 + np.outer(Y, [0, 0.7, 1.2, -1.2, 0.3])
    assert select_features(X, Y, min_difference=1).selected == [2, 3]
    assert select_features(X, Y, min_difference=1, complete=True).selected == [1, 2, 3]
    assert "Set alpha" in select_features(X, Y, min_difference=0.001).warnings[0]
    options = {"n_features": 100, "min_difference": 1}
    plain, complete = (selection_sizes({0: 1, 1: 2}, complete=c, **options) for c in (False, True))
    assert complete[1] == pytest.approx(4 * plain[1])


@pytest.mark.parametrize("df", [1, 3, 10, 200])
def test_averaging_over_the_spread_gives_students_law(df):
    spread = power.plausible_ratios(df)
    averaged = power.chance_beyond(2, 0, spread.ratios) @ spread.weights
    assert averaged == pytest.approx(stats.t.cdf(2, df), abs=1e-3)


@pytest.mark.parametrize(("ratio", "df"), [(7, 42), (9, 15), (6, 200)])
def test_the_chance_of_significance_is_the_noncentral_t(ratio, df):
    exact = stats.nct.sf(stats.t.isf(0.05 / 20000, df), df, ratio)
    found = power.chance_significant(ratio, 10000, 0.05, df)
    assert found == pytest.approx(exact, abs=0.025)
