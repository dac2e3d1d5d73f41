import numpy as np
import pytest
from scipy.stats import binomtest

from tests.summaries import summarize_data
from twostage.classifiers.approximation import Geometry, bonferroni_error_rates, normal_error_rates
from twostage.classifiers.assessment import assess, size_for_verdict
from twostage.classifiers.classifier import decide
from twostage.classifiers.diagonal import Screen, fit_selected, leave_one_out
from twostage.classifiers.rules import RULES, error_rates, fit_classifier
from twostage.data.convert.from_arrays import as_samples


@pytest.fixture
def three_groups(rng):
    y = rng.permutation(np.repeat([0, 1, 2], [6, 9, 7]))
    X = rng.exponential(size=(22, 30)) * (1 + y[:, None] / 4) + rng.normal(size=(3, 30))[y] / 2
    return X + rng.normal(size=(22, 1)) * rng.normal(size=30), y


def leads(scores):
    return scores - scores[..., :1]


def scores_by_definition(rule, X, y, new):
    parts = [X[y == g] for g in np.unique(y)]
    p = X.shape[1]
    pooled = sum((len(a) - 1) * a.var(0, ddof=1) for a in parts) / (len(X) - len(parts))
    columns = []
    for part in parts:
        squares, variances, n = (new - part.mean(0)) ** 2, part.var(0, ddof=1), len(part)
        trace = variances.sum()
        columns.append(
            {
                "distance": squares.sum(1) - trace / n,
                "geometric": p * squares.sum(1) / trace - p / n + p * np.log(trace),
                "dldr": (squares / pooled).sum(1),
                "dqdr": (squares / variances + np.log(variances)).sum(1),
            }[rule]
        )
    return np.column_stack(columns)


@pytest.mark.parametrize("rule", ["distance", "geometric", "dldr", "dqdr"])
def test_scores_and_leave_one_out_equal_refitting(three_groups, rng, rule):
    X, y = three_groups
    summary, new = summarize_data(X, y), rng.normal(size=(5, 30))
    fitted = RULES[rule].fit(summary).scores(as_samples(new))
    np.testing.assert_allclose(leads(fitted), leads(scores_by_definition(rule, X, y, new)))
    refitted = np.vstack(
        [
            scores_by_definition(rule, np.delete(X, i, 0), np.delete(y, i), X[[i]])
            for i in summary.order
        ]
    )
    np.testing.assert_allclose(leads(RULES[rule].leave_one_out(summary)), leads(refitted))


def test_spike_adjusted_rule_equals_its_p_by_p_form(three_groups, rng):
    X, y = three_groups
    n = np.bincount(y)

    def residuals(X, y):
        means = np.array([X[y == g].mean(0) for g in range(3)])
        return X - means[y], means

    # 19 degrees of freedom, of which the leading half do not count.
    ridge = np.mean(np.linalg.svd(residuals(X, y)[0], compute_uv=False)[9:19] ** 2)

    def distances(X, y, x):
        r, means = residuals(X, y)
        metric = ridge * np.linalg.inv(r.T @ r + ridge * np.eye(30))
        return np.einsum("gi,ij,gj->g", x - means, metric, x - means)

    out = np.array([distances(np.delete(X, i, 0), np.delete(y, i), X[i]) for i in range(22)])
    spread = out[np.arange(22), y] * ((n - 1) / n)[y]
    bias = np.bincount(y, spread) / n**2
    summary, new = summarize_data(X, y), rng.normal(size=(1, 30))
    rule = RULES["spike-adjusted"]
    fitted = rule.fit(summary).scores(as_samples(new))[0]
    np.testing.assert_allclose(leads(fitted), leads(distances(X, y, new[0]) - bias))
    expected = out - bias
    own_bias = (np.bincount(y, spread)[y] - spread) / (n[y] - 1) ** 2
    expected[np.arange(22), y] = out[np.arange(22), y] - own_bias
    np.testing.assert_allclose(rule.leave_one_out(summary), expected[summary.order])


def test_spike_adjustment_lowers_the_error_under_a_spike(rng):
    spike, shift = rng.normal(size=(2, 300))
    y = np.arange(2060) % 2
    X = rng.normal(size=(2060, 300)) + 2 * rng.normal(size=(2060, 1)) * spike
    X += y[:, None] * 0.4 * (shift + spike)
    wrong = {
        rule: np.mean(fit_classifier(X[:60], y[:60], rule=rule).predict(X[60:]) != y[60:])
        for rule in ("distance", "spike-adjusted")
    }
    assert wrong["spike-adjusted"] < 0.05 < 0.25 < wrong["distance"]


def test_leave_one_out_repeats_the_screening(three_groups):
    X, y = (a[three_groups[1] < 2] for a in three_groups)
    summary = summarize_data(X, y)
    expected = []
    for i in summary.order:
        rest = summarize_data(np.delete(X, i, 0), np.delete(y, i))
        effect = np.abs(rest.means[0] - rest.means[1]) / np.sqrt(rest.variances.sum(0))
        chosen = np.flatnonzero(effect > 0.4)
        expected.append(fit_selected(rest, chosen).scores(as_samples(X[[i]][:, chosen]))[0])
    scores = leave_one_out(summary, Screen(0.4).terms)
    np.testing.assert_allclose(leads(scores), leads(np.array(expected)))


@pytest.mark.parametrize("rule", RULES)
def test_rules_ignore_shift_scale_feature_order_and_names(three_groups, rng, rule):
    X, y = three_groups
    X[:, 0], X[y == 1, 1] = 0, 3
    order, names = rng.permutation(30), np.array(["c", "a", "b"])
    moved = X[:, order] * 1000 + 1e8
    plain = fit_classifier(X, y, rule=rule).predict(X)
    assert (fit_classifier(moved, names[y], rule=rule).predict(moved) == names[plain]).all()
    rates = error_rates(X, y, rule=rule, method="loo")
    renamed = {names[g]: rate for g, rate in rates.items()}
    assert error_rates(moved, names[y], rule=rule, method="loo") == renamed


def test_mrac_steps_take_the_first_group_that_beats_all_later_ones():
    thresholds = np.array([[0, 2, -1], [-2, 0, 3], [1, -3, 0]])
    scores = np.array([[1, 0, 3], [1, 0, 1.5], [9, 4, 0.0]])
    assert decide(scores, thresholds).tolist() == [0, 1, 2]


def true_geometry(means, covariances):
    gaps = means[:, None] - means
    return Geometry(
        np.trace(covariances, axis1=1, axis2=2),
        np.einsum("gij,hij->gh", covariances, covariances),
        (gaps**2).sum(2),
        np.einsum("ghi,gij,glj->ghl", gaps, covariances, gaps),
    )


def autoregressive(p):
    return 0.3 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def test_watanabe_2019_table_4_1():
    root = np.sqrt(0.5 + np.arange(1, 51) / 51)
    sigma = autoregressive(50) * np.outer(root, root)
    means = np.zeros((2, 50))
    means[1, : int(np.sqrt((sigma**2).sum()))] = np.sqrt(3) * 20**-0.25
    geometry = true_geometry(means, np.array([sigma, 1.2 * sigma]))
    assert bonferroni_error_rates(geometry, (20, 40))[0] == pytest.approx(0.1212, abs=5e-5)
    assert normal_error_rates(geometry, (20, 40))[0] == pytest.approx(0.2072, abs=5e-5)


def test_watanabe_2019_table_5_1():
    means = np.outer([0, 1, -1], np.full(100, np.sqrt(0.3)))
    geometry = true_geometry(means, np.multiply.outer([1, 1.2, 2.4], autoregressive(100)))
    assert normal_error_rates(geometry, (20, 40, 60))[0] == pytest.approx(0.0683, abs=1e-4)


@pytest.mark.parametrize("spread", [1, 1.15])
@pytest.mark.parametrize("rule", ["distance", "geometric"])
def test_normal_estimate_tracks_the_error_on_new_samples(rng, rule, spread):
    y, gaps = np.repeat([0, 1, 2], [40, 50, 60]), []
    means = rng.normal(size=(3, 400)) * 0.15
    for _ in range(40):
        X = rng.normal(size=(150, 400)) * np.where(y, spread, 1)[:, None] + means[y]
        new = rng.normal(size=(300, 400)) + means[0]
        actual = np.mean(fit_classifier(X, y, rule=rule).predict(new) != 0)
        gaps.append(error_rates(X, y, rule=rule, method="normal")[0] - actual)
    assert abs(np.mean(gaps)) < 3.5 * np.std(gaps) / np.sqrt(len(gaps))


@pytest.mark.parametrize(("wrong", "verdict"), [(1, "met"), (2, "undecided"), (8, "not-met")])
def test_verdict_follows_exact_binomial_bounds(rng, wrong, verdict):
    y = np.repeat([0, 1], 40)
    scores = 1.0 - np.eye(2)[y]
    scores[:wrong] = [1, 0]
    gram = summarize_data(rng.normal(size=(80, 3)), y).gram
    found = assess(gram, scores, np.zeros((2, 2)), [0.1, 0.1])
    assert (found.lower[0], found.upper[0]) == pytest.approx(
        binomtest(wrong, 40).proportion_ci(0.8)
    )
    assert found.verdict == verdict


def test_size_for_verdict_is_the_least_that_can_confirm():
    n = size_for_verdict(0.1)
    assert (
        binomtest(0, n).proportion_ci(0.8).high <= 0.1 < binomtest(0, n - 1).proportion_ci(0.8).high
    )


def test_diagonal_rules_on_the_leukemia_data(dataset):
    # Aoshima and Yata (2011), Table 4.
    data = dataset("chiaretti_all")
    b, t = (np.flatnonzero(data["y"] == group) for group in "BT")
    train = np.r_[b[:17], t[:15]]
    for rule, right in (("dldr", 64), ("dqdr", 67)):
        predicted = fit_classifier(data["X"][train], data["y"][train], rule=rule).predict(data["X"])
        assert ((predicted[b[17:]] == "B").sum(), (predicted[t[15:]] == "T").sum()) == (right, 18)


def test_one_stray_sample_does_not_draw_all_others_to_its_group(rng):
    y = np.repeat([0, 1], 20)
    X, new = rng.normal(size=(2, 40, 100)) + 0.6 * y[:, None]
    X[0] += 50 * rng.normal(size=100)
    assert np.mean(fit_classifier(X, y, rule="spike-adjusted").predict(new) != y) <= 0.1
    assert max(error_rates(X, y, rule="spike-adjusted").values()) <= 0.1
