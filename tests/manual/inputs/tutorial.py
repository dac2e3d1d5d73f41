"""The files that the tutorial's R lines write."""

import pandas as pd


def write(dataset):
    data = dataset("bottomly_mouse")
    counts = pd.DataFrame(data["X"].T, index=data["features"], columns=data["samples"])
    for number, batch in enumerate(sorted(set(data["batch"])), 1):
        counts.loc[:, data["batch"] == batch].to_csv(f"batch-{number}.csv", quoting=2)
    sheet = {"sample.id": data["samples"], "strain": data["y"], "experiment.number": data["batch"]}
    pd.DataFrame(sheet).to_csv("sheet.csv", index=False)
