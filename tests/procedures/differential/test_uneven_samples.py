"""The power that a search attains where samples, groups or luck are uneven."""

import numpy as np
from scipy import optimize, stats

import twostage as ts


def measure(rng, sizes, p, changed, unevenness=0.0):
    """The first features are 1 higher in every group but a.

    `unevenness` is the deviation of the logarithm of a factor on all variances of a sample.
    """
    y = np.repeat(list(sizes), list(sizes.values()))
    noise = rng.lognormal(-(unevenness**2) / 2, unevenness, size=(len(y), 1))
    X = rng.normal(size=(len(y), p)) * np.sqrt(noise)
    X[y != "a", :changed] += 1
    return X, y


def powers(rng, pilot, p, changed, unevenness=0.0, **keys):
    """Of one study, by comparison."""
    study = ts.Study(ts.Differential(min_difference=1, changed_share=changed / p, **keys))
    plan = study.plan(*measure(rng, pilot, p, changed, unevenness))
    result = study.finalize(*measure(rng, plan.additional, p, changed, unevenness))
    return (result.qvalues[..., :changed] <= 0.05).mean(axis=-1)


def test_assurance_holds_when_samples_differ_in_noise(rng):
    """The variances of a small pilot then err together, however many the features."""
    pilot = {"a": 3, "b": 3}
    attained = [powers(rng, pilot, 400, 80, unevenness=0.7, assurance=0.9) for _ in range(80)]
    assert np.mean(np.array(attained) >= 0.8) > 0.9 - 3 * np.sqrt(0.9 * 0.1 / 80)


def test_assurance_holds_when_few_features_change(rng):
    """The number found among 10 is binomial, even if the pilot leaves no doubt."""
    attained = [powers(rng, {"a": 20, "b": 20}, 1000, 10, assurance=0.99) for _ in range(50)]
    needed = optimize.brentq(lambda chance: stats.binom.sf(7, 10, chance) - 0.99, 0, 1)
    assert np.mean(attained) > needed - 3 * np.sqrt(needed * (1 - needed) / 500)


def test_the_power_is_that_of_the_comparison_with_the_smallest_group(rng):
    pilot, allocation = {"a": 6, "b": 6, "c": 6}, {"a": 4, "b": 4, "c": 1}
    large, small = powers(rng, pilot, 5000, 1000, allocation=allocation)
    # The standard error is 0.013. The plan rounds up, and allows for what real data add.
    assert 0.8 - 3.5 * 0.013 < small < 0.9 < large
