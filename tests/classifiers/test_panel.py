"""Forward selection and its discriminant, against their definitions."""

from itertools import combinations

import numpy as np
import pytest

from tests.summaries import summarize_data
from twostage.classifiers.panel import Panel
from twostage.data.convert.from_arrays import as_samples


def data(sizes, p=30, seed=0):
    rng, y = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    X = rng.normal(size=(len(y), p)) * rng.uniform(0.5, 2, p) + rng.normal(size=(len(y), 1))
    return X + 0.7 * rng.normal(size=(len(sizes), p))[y], y


def by_definition(X, y, size, zero_sum):
    X = X - zero_sum * X.mean(1, keepdims=True)
    means = np.array([X[y == g].mean(0) for g in np.unique(y)])
    S = (X - means[y]).T @ (X - means[y]) / (len(y) - len(means))
    s = np.sqrt(np.diag(S))
    C = (S + np.diag((s + np.median(s)) ** 2 / 4)) / 2

    def precision(chosen):
        P = np.linalg.inv(C[np.ix_(chosen, chosen)])
        return P - np.outer(P.sum(0), P.sum(0)) / P.sum() if zero_sum and len(chosen) > 1 else P

    def bound(chosen):
        gaps = [a - b for a, b in combinations(means[:, chosen], 2)]
        return sum(np.exp(-gap @ precision(chosen) @ gap / 8) for gap in gaps)

    chosen = []
    for _ in range(size):
        others = [j for j in range(X.shape[1]) if j not in chosen]
        chosen.append(min(others, key=lambda j: bound([*chosen, j])))
    gaps = X[:, None, chosen] - means[:, chosen]
    return chosen, np.einsum("igj,jk,igk->ig", gaps, precision(chosen), gaps)


def leads(scores):
    return scores - scores[:, :1]


@pytest.mark.parametrize("zero_sum", [False, True])
@pytest.mark.parametrize("sizes", [(9, 9), (7, 7, 7, 7)])
def test_a_panel_follows_its_definition(sizes, zero_sum):
    X, y = data(sizes)
    chosen, distances = by_definition(X, y, 6, zero_sum)
    scorer = Panel(6, zero_sum).fit(summarize_data(X, y))
    assert scorer.columns.tolist() == chosen
    assert leads(scorer.scores(as_samples(X[:, chosen]))) == pytest.approx(leads(distances))


@pytest.mark.parametrize("zero_sum", [False, True])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("groups", [2, 3])
def test_each_fold_is_a_fit_to_the_other_samples(groups, paired, zero_sum):
    X, y = data((6,) * groups, p=300)
    units = np.tile(range(6), groups) if paired else np.arange(len(y))
    summary = summarize_data(X, y, **({"pair": units} if paired else {}))
    found = Panel(4, zero_sum).cross_validate(summary)
    for size in (4, 10):
        expected, panels = np.empty((len(y), groups)), []
        for out in (units == unit for unit in np.unique(units)):
            scorer = Panel(size, zero_sum).fit(summarize_data(X[~out], y[~out]))
            expected[out] = scorer.scores(as_samples(X[out][:, scorer.columns]))
            panels.append(scorer.columns)
        assert leads(found.scores[size]) == pytest.approx(leads(expected[summary.order]))
        shares = [np.mean([j in panel for panel in panels]) for j in panels[0]]
        assert found.share_choosing(panels[0]) == pytest.approx(shares)


def test_noise_is_classified_at_chance_and_the_small_group_is_not_swamped():
    y, rates = np.repeat([0, 1], [8, 24]), []
    for seed in range(30):
        X = np.random.default_rng(seed).normal(size=(232, 500))
        scorer = Panel(10).fit(summarize_data(X[:32], y))
        rates.append(scorer.scores(as_samples(X[32:, scorer.columns])).argmin(1).mean())
    # Without the correction for the groups' sizes, 78% go to the large group.
    assert np.mean(rates) == pytest.approx(0.5, abs=0.1)


def test_constant_features_are_never_chosen():
    X, y = data((8, 8), p=6)
    X[:, [0, 3]] = 5
    assert sorted(Panel(10, True).fit(summarize_data(X, y)).columns) == [1, 2, 4, 5]
