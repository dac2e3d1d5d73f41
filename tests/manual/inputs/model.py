"""Generated log2 intensities of 300 proteins, of which ten differ between cases and controls."""

import numpy as np
import pandas as pd


def write(dataset):
    rng = np.random.default_rng(0)
    levels, proteins = rng.normal(20, 2, 300), [f"P{j:03d}" for j in range(1, 301)]
    for name, n in ("pilot", 24), ("follow-up", 72), ("new", 4):
        groups = np.tile(["control", "case"], n // 2)
        X = levels + rng.normal(size=(n, 300)) + rng.normal(0, 0.3, size=(n, 1))
        X[groups == "case", :10] += np.tile([1.0, -1.0], 5)
        ids = pd.Index([f"{name}-{i}" for i in range(1, n + 1)], name="sample")
        frame = pd.DataFrame(X.round(3), ids, proteins)
        (frame if name == "new" else frame.assign(group=groups)).to_csv(f"{name}.csv")
