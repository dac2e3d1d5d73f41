"""One small study, and the means to write it down in other ways."""

import numpy as np
from numpy.testing import assert_array_equal

IDS = [f"S{i}" for i in range(1, 13)]
GENES = [f"G{j:03}" for j in range(1, 21)]
LABELS = ["control"] * 6 + ["treated"] * 6
COUNTS = np.random.default_rng(11).integers(20, 900, (12, 20))
LOGS = np.log2(COUNTS).round(2)


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def tall(titles=IDS, values=LOGS, genes=GENES, corner="gene"):
    """The rows of a table with the samples in columns."""
    return [[corner, *titles]] + [
        [g, *row] for g, row in zip(genes, values.T.tolist(), strict=True)
    ]


def listed(ids=IDS, **columns):
    """The text of a sample sheet, in another order than the data."""
    columns = {"sample": ids} | (columns or {"group": LABELS})
    return text([columns, *list(zip(*columns.values(), strict=True))[::-1]])


def assert_clean(samples, values=LOGS, genes=GENES):
    """The samples are those of the study, in any order, and nothing is in doubt."""
    rows = [samples.ids.index(name) for name in IDS]
    columns = [samples.features.index(name) for name in genes]
    assert samples.shape == values.shape and not samples.warnings
    assert [samples.labels[row] for row in rows] == LABELS
    assert_array_equal(samples.to_numpy()[np.ix_(rows, columns)], values)


def said(samples):
    return " ".join(samples.notices)
