import numpy as np
import pytest
from scipy.stats import binom, mannwhitneyu, norm

from tests.summaries import summarize_data
from twostage.classifiers.assessment import area_interval, area_under, roc_curve
from twostage.classifiers.learning_curve import forecast_learning, separation
from twostage.classifiers.outlook import ErrorProjection
from twostage.classifiers.rules import RULES


def curve_of(X, y, rule="distance", **options):
    summary = summarize_data(X, y, **options)
    scores = RULES[rule].leave_one_out(summary)
    return forecast_learning(summary.gram, scores, shrinks=rule == "spike-adjusted")


def pilot(rng, m, shift, p=200, k=2):
    y = np.repeat(np.arange(k), m)
    return rng.normal(size=(k * m, p)) + shift * (np.arange(p) % k == y[:, None]), y


def test_separation_is_the_normal_one_for_normal_margins_and_follows_skewed_ones():
    shares = (np.arange(2000) + 0.5) / 2000
    assert separation(3 * (norm.ppf(shares) + 1.2)) == pytest.approx(1.2, abs=0.01)
    assert separation(norm.ppf(shares) - 0.4) == pytest.approx(-0.4, abs=0.01)
    two_humps = norm.ppf(shares)[::-1] / 10 + np.where(np.arange(2000) % 2, 3, -1)
    assert separation(two_humps) == pytest.approx(0, abs=0.05)
    assert separation(np.zeros(5)) == 0
    assert separation(np.ones(5)) == 7


@pytest.mark.parametrize("k", [2, 3])
def test_range_holds_the_error_of_a_normal_model(rng, k):
    shift, n, p = 0.2, 60, 200
    errors = []
    for _ in range(20):
        X, y = pilot(rng, n + 150, shift, k=k)
        new = np.arange(len(y)) % (n + 150) >= n
        means = np.array([X[~new & (y == g)].mean(0) for g in range(k)])
        errors.append(np.mean(((means**2).sum(1) - 2 * X[new] @ means.T).argmin(1) != y[new]))
    ranges = np.array([curve_of(*pilot(rng, 15, shift, p, k)).range(n)[0] for _ in range(150)])
    held = np.mean((ranges[:, 0] <= np.mean(errors)) & (np.mean(errors) <= ranges[:, 1]))
    assert held == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 150))


@pytest.mark.parametrize("rule", ["distance", "geometric", "spike-adjusted"])
def test_forecast_ignores_shift_scale_order_and_names(rng, rule):
    X, y = pilot(rng, 9, 0.4, k=3)
    rows, columns = rng.permutation(27), rng.permutation(200)
    other = curve_of(1e8 + 50 * X[rows][:, columns], y[rows], rule, groups=[2, 0, 1])
    np.testing.assert_allclose(
        other.errors(40), curve_of(X, y, rule).errors(40)[[2, 0, 1]], atol=1e-5
    )


def test_more_samples_are_never_forecast_to_do_worse(rng):
    curve = curve_of(*pilot(rng, 8, 0.3))
    errors = np.array([curve.errors(n) for n in (8, 20, 200, np.inf)])
    assert (np.diff(errors, axis=0) <= 1e-12).all()
    assert (errors[0] > errors[2] + 0.05).any()


def test_verdict_chances_are_binomial(rng):
    curve, targets = curve_of(*pilot(rng, 10, 0.5)), np.array([0.1, 0.2])
    projection = ErrorProjection(curve, targets, np.array([10, 10]), np.array([0, 0]))
    errors, counts = curve.errors(52), np.arange(53)
    met = spared = 1
    for rates, target in zip(errors, targets, strict=True):
        chances = binom.pmf(counts[:, None], 42, rates)
        met = met * chances[binom.cdf(counts, 52, target) <= 0.1].sum(0)
        spared = spared * chances[binom.sf(counts - 1, 52, target) >= 0.1].sum(0)
    found = projection.verdict_chances(52)
    assert (found["met"], found["not-met"]) == pytest.approx((met.mean(), 1 - spared.mean()))
    assert sum(found.values()) == pytest.approx(1)


@pytest.mark.parametrize(("wrong", "verdict"), [(1, "met"), (2, "undecided"), (7, "not-met")])
def test_with_no_new_samples_the_verdict_is_known(rng, wrong, verdict):
    curve = curve_of(*pilot(rng, 40, 0.3))
    projection = ErrorProjection(curve, np.full(2, 0.1), np.full(2, 40), np.array([0, wrong]))
    assert projection.verdict_chances(40)[verdict] == 1


def test_roc_and_area_against_their_definitions(rng):
    low, high = rng.integers(0, 8, 30), rng.integers(2, 11, 21)
    curve = roc_curve(low, high)
    assert area_under(curve) == pytest.approx(mannwhitneyu(high, low).statistic / 630)
    every = {(np.mean(low >= cut), np.mean(high >= cut)) for cut in range(12)}
    assert {(0, 0), (1, 1)} <= set(map(tuple, curve)) <= every
    assert roc_curve(low, high + 20).tolist() == [[0, 0], [0, 1], [1, 1]]
    assert 0.7 < area_interval(1, 20, 20)[0] < 0.95


@pytest.mark.parametrize("shift", [0, 0.2, 0.4])
def test_area_interval_covers_the_fitted_rule(rng, shift):
    covered = []
    for _ in range(200):
        X, y = pilot(rng, 15, shift)
        lead = np.subtract(*RULES["distance"].leave_one_out(summarize_data(X, y)).T)
        low, high = area_interval(area_under(roc_curve(lead[:15], lead[15:])), 15, 15)
        w = X[15:].mean(0) - X[:15].mean(0)
        true = norm.cdf(shift * (w[1::2].sum() - w[::2].sum()) / np.sqrt(2 * w @ w))
        covered.append(low <= true <= high)
    assert np.mean(covered) >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / 200)


def test_a_tight_group_does_not_flatter_a_scattered_one(rng):
    gram, margins = summarize_data(*pilot(rng, 20, 0.3)).gram, norm.ppf((np.arange(20) + 0.5) / 20)
    scores = np.column_stack([np.r_[-1 - margins / 20, 0.5 + margins], np.zeros(40)])
    tight, scattered = forecast_learning(gram, scores).range(20)
    assert tight[1] < scattered[0]
    assert scattered[0] < norm.cdf(-0.5) < scattered[1]


def test_errors_far_from_the_bulk_are_expected_to_last(rng):
    gram, bulk = summarize_data(*pilot(rng, 20, 0.3)).gram, norm.ppf((np.arange(20) + 0.5) / 20) + 5
    with_stray = np.r_[-4, bulk[1:]]
    clean, strayed = (
        forecast_learning(gram, np.column_stack([np.r_[-m, m], np.zeros(40)]), shrinks=True)
        for m in (bulk, with_stray)
    )
    assert clean.range(200).max() < 0.03
    assert strayed.range(200)[:, 1].min() > 0.05
