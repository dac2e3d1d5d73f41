import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from tests.summaries import summarize_data
from twostage.classifiers.cutoffs import cutoff_classifier, held_out_rank
from twostage.errors import DataError, ProtocolError
from twostage.papers.watanabe_2018 import Moments, conditional_error_deviation, estimate_moments

FORMS = [
    {},
    {"confidence": 0.9},
    {"confidence": 0.9, "method": "normal"},
    {"confidence": 0.9, "method": "logit"},
    {"confidence": 0.9, "covariance": "separate"},
    {"method": "calibrated"},
    {"confidence": 0.9, "method": "calibrated"},
]


def draw(rng, sizes=(14, 22), p=40, spreads=(1, 1)):
    """Group 0 has mean zero, and group 1 lies at squared distance 5."""
    y = np.repeat([0, 1], sizes)
    return rng.normal(size=(len(y), p)) * np.array(spreads)[y, None] + y[:, None] * (
        5 / p
    ) ** 0.5, y


def pooled_covariance(X, y):
    return sum((np.sum(y == g) - 1) * np.cov(X[y == g].T) for g in (0, 1)) / (len(y) - 2)


def true_errors(X, y, rule, spreads=(1, 1)):
    """Of a rule that protects group 0: its statistic is normal for a new sample."""
    first, second = X[y == 0], X[y == 1]
    n = np.bincount(y)
    traces = np.array([part.var(axis=0, ddof=1).sum() for part in (first, second)])
    if rule.covariance == "pooled":
        traces[:] = traces @ (n - 1) / (len(y) - 2)
    d = first.mean(axis=0) - second.mean(axis=0)
    lead = traces[0] / n[0] - traces[1] / n[1] - d @ (first.mean(axis=0) + second.mean(axis=0))
    leads = lead - rule.cutoff + np.array([0, 2 * d.sum() * (5 / X.shape[1]) ** 0.5])
    return ndtr(leads * [-1, 1] / (2 * np.linalg.norm(d) * np.array(spreads)))


def test_expected_cutoff_follows_the_paper(rng):
    X, y = draw(rng)
    S, means = pooled_covariance(X, y), [X[y == g].mean(axis=0) for g in (0, 1)]
    d = means[0] - means[1]
    c = np.sqrt(d @ S @ d) * ndtri(0.1) + (d @ d - 36 / (14 * 22) * np.trace(S)) / 2
    rule = cutoff_classifier(X, y, group=0, error_rate=0.1)
    assert rule.cutoff == pytest.approx(2 * c)
    new = draw(rng, (200, 200))[0]
    T = ((new - means[1]) ** 2 - (new - means[0]) ** 2).sum(axis=1) + 8 / (14 * 22) * np.trace(S)
    np.testing.assert_array_equal(rule.predict(new), np.where(2 * c < T, 0, 1))


def test_studentised_quantile_solves_its_equation(rng):
    X, y = draw(rng)
    S, d = pooled_covariance(X, y), X[y == 0].mean(axis=0) - X[y == 1].mean(axis=0)
    square = 34**2 / (36 * 33) * (np.trace(S @ S) - np.trace(S) ** 2 / 34)
    q = ndtri(cutoff_classifier(X, y, group=1, error_rate=0.1, confidence=0.95).error_rates[1])
    deviation = np.sqrt(1 / 22 + square / (22**2 * (d @ S @ d)) + q**2 / 68)
    assert q == pytest.approx(ndtri(0.1) - ndtri(0.95) * deviation)


@pytest.mark.parametrize("sizes", [(32, 32), (16, 48)])
@pytest.mark.usefixtures("without_data_checks")
def test_studentised_cutoff_attains_its_confidence(rng, sizes):
    met = []
    for _ in range(3000):
        X, y = draw(rng, sizes, 256)
        rule = cutoff_classifier(X, y, group=0, error_rate=0.1, confidence=0.95)
        met.append(true_errors(X, y, rule)[0] <= 0.1)
    assert np.mean(met) == pytest.approx(0.95, abs=0.015)


def test_separate_covariances_hold_where_pooled_ones_warn(rng):
    spreads, met, gaps = (1.3, 1), [], []
    for _ in range(800):
        X, y = draw(rng, (30, 40), 100, spreads)
        rule = cutoff_classifier(
            X, y, group=0, error_rate=0.2, confidence=0.9, covariance="separate"
        )
        errors = true_errors(X, y, rule, spreads)
        met.append(errors[0] <= 0.2)
        gaps.append(rule.error_rates[1] - errors[1])
    assert abs(np.mean(met) - 0.9) < 3.5 * stats.sem(met)
    # The estimate is consistent, not unbiased: ask for a bias that is small beside its noise.
    assert abs(np.mean(gaps)) < np.std(gaps) / 4
    assert "separate" in cutoff_classifier(X, y, group=0, error_rate=0.2).warnings[0]


def test_moments_are_unbiased(rng):
    variances, delta = np.linspace(0.5, 2.5, 12), np.full(12, 0.6)
    y = np.repeat([0, 1], (8, 13))
    draws = (rng.normal(size=(21, 12)) * variances**0.5 + np.outer(y, delta) for _ in range(3000))
    runs = [estimate_moments(summarize_data(X, y).gram) for X in draws]
    estimates = np.array([run.traces[1:] + run.forms[:2] for run in runs])
    truth = [(variances**k).sum() for k in (1, 2, 3, 4)] + [delta**2 @ variances**k for k in (0, 1)]
    assert (abs(estimates.mean(axis=0) - truth) < 3.5 * stats.sem(estimates)).all()


def test_higher_forms_follow_the_lemma(rng):
    X, y = draw(rng)
    S, d = pooled_covariance(X, y), X[y == 0].mean(axis=0) - X[y == 1].mean(axis=0)
    moments, n, k = estimate_moments(summarize_data(X, y).gram), 34, 36 / (14 * 22)
    (_, a1, a2, a3, a4), first = moments.traces, moments.forms[1]
    second = (d @ S @ S @ d - a1 * first / n - k * ((n + 1) * a3 + a1 * a2) / n) / (1 + 1 / n)
    lead = n * (n + 3) + 4
    third = n**2 * d @ S @ S @ S @ d - ((n + 1) * a2 + a1**2) * first - 2 * (n + 1) * a1 * second
    third -= k * (lead * a4 + (n + 1) * a2**2 + 2 * (n + 1) * a1 * a3 + a1**2 * a2)
    assert moments.forms[2:] == pytest.approx((second, third / lead))


@pytest.mark.parametrize("sizes", [(200, 600), (600, 200)])
def test_deviation_of_the_conditional_error(rng, sizes):
    variances, delta = np.r_[5.0, np.linspace(0.5, 2, 199)], np.r_[1.0, np.full(199, 0.07)]
    moments = Moments(
        tuple((variances**k).sum() for k in range(5)),
        tuple(delta**2 @ variances**k for k in range(4)),
    )
    first, second = (rng.normal(size=(8000, 200)) * (variances / n) ** 0.5 for n in sizes)
    d = delta + first - second
    u, v = (d * (first - d / 2)).sum(axis=1), d**2 @ variances
    errors = ndtr((u - u.mean() + ndtri(0.2) * v.mean() ** 0.5) / v**0.5)
    deviation = conditional_error_deviation(moments, sizes, ndtri(0.2))
    assert deviation == pytest.approx(errors.std(), rel=0.03)


@pytest.mark.parametrize("method", ["normal", "logit"])
def test_printed_forms_solve_their_equations(rng, method):
    X, y = draw(rng)
    rule = cutoff_classifier(X, y, group=1, error_rate=0.2, confidence=0.9, method=method)
    rate, moments = rule.error_rates[1], estimate_moments(summarize_data(X, y).gram)
    margin = ndtri(0.9) * conditional_error_deviation(moments, (22, 14), ndtri(rate))
    logit = 0.2 / (0.8 * np.exp(margin / (rate * (1 - rate))) + 0.2)
    assert rate == pytest.approx(0.2 - margin if method == "normal" else logit)
    assert any("studentised" in warning for warning in rule.warnings)


@pytest.mark.parametrize("options", FORMS)
def test_invariance(rng, options):
    (X, y), new = draw(rng), draw(rng, (100, 100))[0]
    expected = cutoff_classifier(X, y, group=0, error_rate=0.1, **options)
    for change in (lambda A: A + 1e8, lambda A: A * 1e20, lambda A: A[:, ::-1]):
        rule = cutoff_classifier(change(X), y, group=0, error_rate=0.1, **options)
        assert rule.error_rates == pytest.approx(expected.error_rates, rel=1e-5)
        np.testing.assert_array_equal(rule.predict(change(new)), expected.predict(new))
    swapped = cutoff_classifier(X, 1 - y, group="1", error_rate=0.1, **options)
    assert swapped.cutoff == pytest.approx(expected.cutoff)
    np.testing.assert_array_equal(swapped.predict(new), 1 - expected.predict(new))


def test_normal_theory_warns_on_spiked_data_only(rng):
    X, y = draw(rng, (40, 40))
    # A shift that all features share would draw a warning of its own.
    signs, options = (-1) ** np.arange(40), {"group": 0, "error_rate": 0.2}
    X, spiked = X * signs, (X + rng.normal(size=(80, 1)) + y[:, None]) * signs
    assert not cutoff_classifier(X, y, **options).warnings
    assert "few principal components" in cutoff_classifier(spiked, y, **options).warnings[0]
    assert cutoff_classifier(spiked, y, covariance="separate", **options).warnings
    calibrated = cutoff_classifier(spiked, y, method="calibrated", **options)
    assert not any("few principal components" in warning for warning in calibrated.warnings)


@pytest.mark.parametrize("size", [21, 22, 38, 200])
def test_held_out_rank_is_the_binomial_tolerance_limit(size):
    safe = [k for k in range(1, size + 1) if stats.binom.sf(k - 1, size, 0.1) >= 0.9]
    assert held_out_rank(size, 0.1, 0.9) == max(safe, default=0)


def test_calibrated_cutoff_holds_where_a_long_tail_points_at_the_other_group(rng):
    def skewed(n, shift):
        return np.c_[rng.lognormal(size=n) + shift, rng.normal(size=(n, 9)) / 5]

    population, y, met = skewed(4000, 0), np.repeat([0, 1], 45), []
    for _ in range(300):
        X = np.r_[skewed(45, 0), skewed(45, 5)]
        rules = [
            cutoff_classifier(X, y, group=0, error_rate=0.05, confidence=0.9, **options)
            for options in ({"method": "calibrated"}, {"covariance": "separate"})
        ]
        met.append([rule.predict(population).mean() <= 0.05 for rule in rules])
    calibrated, normal = np.mean(met, axis=0)
    assert calibrated > 0.9 - 2 * np.sqrt(0.09 / 300)
    assert normal < 0.8


def test_calibrated_cutoff_says_what_a_small_group_cannot_show(rng):
    X, y = draw(rng)
    rule = cutoff_classifier(X, y, group=0, error_rate=0.1, confidence=0.9, method="calibrated")
    assert rule.covariance == "separate"
    assert "confidence of 77.1%" in rule.warnings[0]
    assert "takes 22 samples" in rule.warnings[0]


def test_summary_names_the_price(rng):
    X, y = draw(rng)
    text = str(cutoff_classifier(X, y, group=1, error_rate=0.01, confidence=0.99))
    assert "at most 1% of 1 samples, with 99% confidence" in text
    assert "most 0 samples are misclassified" in text


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"group": 2}, DataError, "Unknown group"),
        ({"error_rate": 10}, ProtocolError, "write 0.1"),
        ({"method": "logit"}, ProtocolError, "needs a confidence"),
        ({"method": "expected", "confidence": 0.9}, ProtocolError, "takes no confidence"),
        ({"method": "logit", "confidence": 0.9, "covariance": "separate"}, ProtocolError, "pooled"),
        ({"confidence": 0.9999}, DataError, "too few samples"),
    ],
)
def test_bad_options(rng, options, error, message):
    with pytest.raises(error, match=message):
        cutoff_classifier(*draw(rng, (4, 4)), **{"group": 0, "error_rate": 0.1, **options})


def test_copied_group_is_refused(rng):
    half = rng.normal(size=(6, 20))
    with pytest.raises(DataError, match="means coincide"):
        cutoff_classifier(np.r_[half, half], [0] * 6 + [1] * 6, group=0, error_rate=0.1)
