"""Small studies of every procedure, for tests of what they share."""

import numpy as np

import twostage as ts

N_FEATURES = 60


def designs(scale=1, **options):
    """One of each procedure, with targets for data multiplied by `scale`."""
    squared = scale**2
    return {
        "mean-test": ts.MeanTest(min_squared_distance=5 * squared, **options),
        "classify": ts.Classification(
            error_rates={"b": 0.1, "a": 0.2}, min_squared_distance=6 * squared, **options
        ),
        "select": ts.VariableSelection(min_difference=1.4 * scale, **options),
        "confidence-region": ts.ConfidenceRegion(
            weights={"a": 1, "b": -1}, bandwidth=3 * squared, **options
        ),
        "trace-test": ts.TraceTest(min_trace_difference=14 * squared, **options),
        "select-classify": ts.SelectThenClassify(min_effect_size=1.3, **options),
        "correlation-test": ts.CorrelationTest(min_squared_covariance=2.5 * squared, **options),
    }


NAMES = list(designs())


def measure(name, sizes, seed):
    """Data in which the first five features of group b are raised by 2, or follow a response."""
    rng = np.random.default_rng(seed)
    y = np.repeat(list(sizes), list(sizes.values()))
    X = rng.normal(size=(len(y), N_FEATURES))
    if name == "correlation-test":
        y = rng.normal(size=len(y))
        X[:, :5] += y[:, None]
    else:
        X[y == "b", :5] += 2
    return X, y


def pilot(name):
    return measure(name, {"a": 8, "b": 9}, seed=1)


def follow_up(name, plan):
    return measure(name, plan.additional, seed=2)


def planned(name, **options):
    if name == "differential":
        study = ts.Study(ts.Differential(fold_change=4, **options))
    else:
        study = ts.Study(designs(**options)[name])
    study.plan(*pilot(name))
    return study


def finalized(name, **options):
    study = planned(name, **options)
    study.finalize(*follow_up(name, study.current_plan))
    return study
