"""The files that the page's R lines write."""

import pandas as pd


def write(dataset):
    data = dataset("chiaretti_all")
    values = pd.DataFrame(data["X"].T, index=data["features"], columns=data["samples"])
    cell = pd.Series(data["y"], pd.Index(data["samples"], name="id"), name="cell")
    turn = cell.groupby(cell).cumcount() + 1
    second = (turn > 12) & (turn <= cell.map({"B": 17, "T": 15}))
    stages = {"pilot": turn <= 12, "follow-up": second, "new": (turn > 12) & ~second}
    for name, chosen in stages.items():
        values.loc[:, chosen].to_csv(f"{name}.csv", quoting=2)
    cell.to_csv("sheet.csv", quoting=2)
