"""One small study in each of the layouts that the page shows."""

from pathlib import Path

import numpy as np
import pandas as pd


def write(dataset):
    rng = np.random.default_rng(0)
    ids = pd.Index([f"S{i:02}" for i in range(1, 13)], name="sample")
    diagnosis = pd.Series(["tumor", "normal"] * 6, ids, name="diagnosis")
    others = {"run": ["A"] * 6 + ["B"] * 6, "age": rng.integers(40, 80, 12)}
    diagnosis.to_frame().assign(**others).to_csv("sheet.csv")

    genes = pd.Index([f"G{i:04}" for i in range(1, 501)], name="gene_id")
    counts = rng.poisson(rng.lognormal(4, 1, (500, 1)) * rng.gamma(10, 0.1, (500, 12)))
    about = {"symbol": [f"ABC{i}" for i in range(1, 501)], "Length": rng.integers(500, 5000, 500)}
    pd.DataFrame(about, genes).join(pd.DataFrame(counts, genes, ids)).to_csv("counts.csv")

    values = pd.DataFrame(rng.normal(8, 1, size=(12, 50)).round(2), ids).add_prefix("gene")
    values.to_csv("pilot.csv")
    diagnosis.to_frame().join(values).to_csv("labelled.csv")
    values.melt(var_name="gene", ignore_index=False).to_csv("long.csv")
    for name, part in values.groupby(diagnosis):
        part.to_csv(f"{name}.csv")
    for name, row in values.iterrows():
        Path("salmon", name).mkdir(parents=True)
        columns = {"Length": 900, "EffectiveLength": 750, "TPM": row / 2, "NumReads": row}
        pd.DataFrame(columns).to_csv(f"salmon/{name}/quant.sf", sep="\t", index_label="Name")
