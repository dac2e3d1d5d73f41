"""The weighted rule's correction for unequal groups, against a one-way analysis of variance."""

import numpy as np
from scipy.stats import f_oneway, rankdata

from tests.classifiers.test_weighted import draw, leads, weighed
from tests.summaries import summarize_data
from twostage.classifiers.rules import RULES
from twostage.classifiers.spike_adjusted import shrinking_metric
from twostage.data.convert.from_arrays import as_samples


def test_with_three_groups_the_correction_rests_on_the_mean_square_between_them(rng):
    sizes = np.array([5, 8, 14])
    (X, y), new = draw(rng, sizes), rng.normal(size=(3, 1200))
    kept, factors = weighed(X, y)
    Z = X[:, kept] * factors
    groups, summary = [Z[y == g] for g in range(3)], summarize_data(Z, y)
    effects = np.array([group.mean(axis=0) for group in groups]) - Z.mean(axis=0)
    pvalues = f_oneway(*groups).pvalue
    false_discovery_rates = np.minimum(1200 * pvalues / rankdata(pvalues), 1)
    by_chance = np.average(false_discovery_rates, weights=sizes @ effects**2)

    # The spike-adjusted rule's inner product, written out over the features.
    metric = shrinking_metric(summary.gram)
    residuals = np.vstack([group - group.mean(axis=0) for group in groups])
    shrunk = np.linalg.solve(np.eye(1000) + residuals.T @ residuals / metric.ridge, effects.T).T
    mean_square = sizes @ np.vecdot(effects, shrunk) / (3 - 1)
    correction = by_chance * (mean_square - metric.spread.mean()) / sizes

    plain = RULES["spike-adjusted"].fit(summary).scores(as_samples(new[:, kept] * factors))
    found = RULES["weighted"].fit(summarize_data(X, y)).scores(as_samples(new))
    assert correction.min() > 0
    np.testing.assert_allclose(leads(found), leads(plain - correction))
