"""Counts of 3,000 genes in 150 made-up pathways, of which two change and one is split."""

from pathlib import Path

import numpy as np
import pandas as pd


def write(dataset):
    rng, n = np.random.default_rng(0), 40
    ids = pd.Index([f"S{i + 1:02}" for i in range(n)], name="sample")
    genes = np.array([f"G{j + 1}" for j in range(3000)])
    names = ["INTERFERON", "CHOLESTEROL", "CELL_CYCLE", *(f"PATHWAY_{s}" for s in range(4, 151))]
    shared = np.repeat(rng.normal(0, 0.25, (n, 150)), 20, axis=1)
    logs = rng.uniform(6, 11, 3000) + shared + rng.normal(0, 0.4, (n, 3000))
    logs[1::2, :14] += 1.2
    logs[1::2, 20:34] -= 1
    logs[1::2, 40:60] += np.tile([1, -1], 10)
    counts = pd.DataFrame(rng.poisson(2**logs), ids, genes).T.rename_axis("gene")
    counts.iloc[:, :24].to_csv("counts.csv")
    counts.iloc[:, :10].to_csv("pilot.csv")
    counts.iloc[:, 10:].to_csv("follow-up.csv")
    pd.DataFrame({"group": ["control", "treated"] * (n // 2)}, ids).to_csv("sheet.csv")
    sets = dict(zip(names, genes.reshape(150, 20), strict=True)) | {"TINY": ["G1", "G2", "OTHER"]}
    lines = ("\t".join([name, "made up", *own]) + "\n" for name, own in sets.items())
    Path("pathways.gmt").write_text("".join(lines), encoding="utf-8")
