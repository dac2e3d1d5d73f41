"""M-values of people aged 20 to 70, of which the first 100 rise with age."""

import numpy as np
import pandas as pd


def write(dataset):
    rng, n = np.random.default_rng(0), 40
    ids = pd.Index([f"P{i + 1:02}" for i in range(n)], name="sample")
    age = rng.integers(20, 71, n)
    X = rng.normal(0, 2, 2000) + rng.normal(size=(n, 2000)) * rng.lognormal(-0.9, 0.3, 2000)
    X[:, :100] += 0.025 * (age[:, None] - 45)
    values = pd.DataFrame(X, ids).add_prefix("cg").round(3).T.rename_axis("CpG")
    values.iloc[:, :12].to_csv("pilot.csv")
    values.iloc[:, 12:22].to_csv("follow-up.csv")
    pd.DataFrame({"age": age, "sex": rng.choice(["F", "M"], n)}, ids).to_csv("sheet.csv")
