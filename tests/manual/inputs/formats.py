"""A compressed table, its sample sheet in a workbook, and a DGEList."""

from pathlib import Path

import pandas as pd

from tests.manual.inputs import input as layouts
from tests.readers import r_writer as r


def write(dataset):
    layouts.write(dataset)
    pd.read_csv("pilot.csv", index_col=0).T.to_csv("pilot.tsv.gz", sep="\t", index_label="gene")
    pd.read_csv("sheet.csv").to_excel("sheet.xlsx", index=False)
    counts = (2 ** pd.read_csv("pilot.csv", index_col=0).T).astype(int)
    genes, ids = list(counts.index), list(counts.columns)
    samples = r.frame({"group": list(pd.read_csv("sheet.csv")["diagnosis"])}, ids)
    Path("pilot.rds").write_bytes(r.rds(r.dge_list(r.matrix(counts, genes, ids), samples)))
