"""Files for pages that need just any data."""

from pathlib import Path

import numpy as np
import pandas as pd

import twostage as ts


def write(dataset):
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(48)], name="sample")
    values = pd.DataFrame(rng.normal(size=(48, 200)), ids).add_prefix("gene")
    groups = pd.Series(["control", "treated"] * 24, ids)
    sheet = {"group": groups, "run": np.repeat(list("abc"), 16), "age": rng.normal(50, 9, 48)}
    pd.DataFrame(sheet).to_csv("sheet.csv")
    files = {"data": values, "new": values[:3] + 0.1, "pilot": values[:16], "second": values[16:47]}
    files["late"] = values[47:]
    for name, part in files.items():
        part.to_csv(f"{name}.csv")
    Path("protocol.toml").write_text('procedure = "mean-test"\nmin_squared_distance = 10\n')
    ts.Study(ts.MeanTest(min_squared_distance=5, sizing="calibrated", stages=4)).save("study")
