"""A trial of two arms, each seen before and after."""

import numpy as np
import pandas as pd


def write(dataset):
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(12)], name="sample")
    means = rng.lognormal(5, 1, 300) * rng.lognormal(0, 0.3, (12, 300))
    pd.DataFrame(rng.poisson(means), ids).add_prefix("gene").to_csv("visits.csv")
    sheet = {"arm": np.repeat(["drug", "placebo"], 6), "visit": ["before", "after"] * 6}
    pd.DataFrame(sheet | {"patient": np.arange(12) // 2}, ids).to_csv("trial.csv")
