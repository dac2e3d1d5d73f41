"""A compressed table, and its sample sheet in a workbook."""

import pandas as pd

from tests.manual.inputs import input as layouts


def write(dataset):
    layouts.write(dataset)
    pd.read_csv("pilot.csv", index_col=0).T.to_csv("pilot.tsv.gz", sep="\t", index_label="gene")
    pd.read_csv("sheet.csv").to_excel("sheet.xlsx", index=False)
