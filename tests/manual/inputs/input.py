"""One small study in each of the layouts that the page shows."""

from pathlib import Path

import numpy as np
import pandas as pd


def write(dataset):
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(12)], name="sample")
    values = pd.DataFrame(rng.normal(8, 1, size=(12, 50)), ids).add_prefix("gene")
    diagnosis = pd.Series(["tumor", "normal"] * 6, ids, name="diagnosis")
    diagnosis.to_csv("sheet.csv")
    values.to_csv("pilot.csv")
    values.join(diagnosis).to_csv("labelled.csv")
    for name, part in values.groupby(diagnosis):
        part.to_csv(f"{name}.csv")
    for name, row in values.iterrows():
        Path("salmon", name).mkdir(parents=True)
        columns = {"Length": 900, "EffectiveLength": 750, "TPM": row / 2, "NumReads": row}
        pd.DataFrame(columns).to_csv(f"salmon/{name}/quant.sf", sep="\t", index_label="Name")
