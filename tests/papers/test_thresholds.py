"""The published thresholds, against their formulas worked out from the raw data."""

import numpy as np
import pytest
from scipy import optimize, stats

import twostage as ts

P = 40


def measure(rng, sizes):
    """Group b has four times the total variance of a."""
    y = np.repeat(list(sizes), list(sizes.values()))
    return rng.normal(size=(len(y), P)) * np.where(y == "b", 2, 1)[:, None], y


def carried_out(procedure, rng):
    """The finalized study, and all of its samples."""
    study, pilot = ts.Study(procedure), measure(rng, {"a": 10, "b": 12})
    more = measure(rng, study.plan(*pilot).additional)
    study.finalize(*more)
    return study, np.vstack([pilot[0], more[0]]), np.r_[pilot[1], more[1]]


@pytest.mark.parametrize("distances", [{"a": 30, "b": 30}, {"a": 20, "b": 30}])
@pytest.mark.parametrize("rule", ["geometric", "geometric-2011", "distance"])
def test_the_classifiers_boundary_with_unequal_spreads_and_error_rates(rng, rule, distances):
    """Aoshima and Yata (2015), step 3 of the MRAC, and their (4.7) of 2011."""
    rates = {"a": 0.02, "b": 0.2}
    study, X, y = carried_out(
        ts.Classification(error_rates=rates, min_squared_distance=distances, rule=rule), rng
    )
    new, _ = measure(rng, {"a": 3, "b": 3})
    groups = [X[y == group] for group in rates]
    n = np.array([len(rows) for rows in groups])
    traces = np.array([rows.var(axis=0, ddof=1).sum() for rows in groups])
    squares = np.column_stack([np.square(new - rows.mean(axis=0)).sum(axis=1) for rows in groups])
    if rule == "distance":
        scores, unit = squares - traces / n, 1
    else:
        scores = P * (squares / traces - 1 / n + np.log(traces))
        unit = P / (traces.max() if rule == "geometric" else traces.mean())
    z_a, z_b = stats.norm.isf(list(rates.values()))
    threshold = unit * max(distances.values()) * (z_a - z_b) / (z_a + z_b)
    lead_of_a = scores[:, 1] - scores[:, 0] + threshold
    assert study.predict_scores(new)[:, 0] == pytest.approx(lead_of_a)


@pytest.mark.parametrize(("alpha", "power"), [(0.05, 0.9), (0.3, 0.6)])
def test_the_trace_tests_threshold_is_two_sided(rng, alpha, power):
    """Aoshima and Yata (2011), (3.17). At the high level, the far tail counts too."""
    study, _, _ = carried_out(ts.TraceTest(min_trace_difference=10, alpha=alpha, power=power), rng)
    z = stats.norm.isf(alpha / 2)
    shift = optimize.brentq(lambda u: stats.norm.sf(z - u) + stats.norm.cdf(-z - u) - power, 0, 10)
    assert study.result.threshold == pytest.approx(10 * z / shift)
