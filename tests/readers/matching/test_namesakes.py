"""Genes that are named like a column of the sample sheet."""

import numpy as np
import pytest

from tests.readers.examples import COUNTS, GENES, IDS, LABELS, LOGS, listed, said, tall, text
from twostage.errors import DataError
from twostage.readers import read_samples

NAMES = ["AGE", "ESR1", *GENES[2:]]
AGES = np.arange(30, 66, 3)


@pytest.fixture
def sheet(write):
    return write(listed(group=LABELS, age=AGES, ESR1=["pos", "neg"] * 6), "sheet.csv")


@pytest.mark.parametrize("values", [LOGS, COUNTS])
@pytest.mark.parametrize("form", ["tall", "wide", "npz"])
@pytest.mark.parametrize(
    "options", [{"label_column": "ESR1"}, {"annotation_columns": ["ESR1", "age"]}, {}]
)
def test_they_stay_features(write, tmp_path, sheet, values, form, options):
    rows = tall(values=values, genes=NAMES, corner="id")
    data = write(text(rows if form == "tall" else zip(*rows, strict=True)))
    if form == "npz":
        np.savez(data := tmp_path / "data.npz", X=values, samples=IDS, features=NAMES)
    pilot = read_samples(data, labels=sheet, **options)
    later = read_samples(
        data, labels=sheet, known_features=NAMES, remembered=pilot.reading, **options
    )
    assert pilot.features == later.features == tuple(NAMES)
    assert pilot.annotations["age"] == tuple(map(str, AGES))


@pytest.mark.parametrize(
    ("title", "cells"), [("AGE", AGES), ("age", 12 * AGES), ("GROUP", [0] * 6 + [1] * 6)]
)
def test_a_copy_of_the_sheets_column_is_none(write, sheet, title, cells):
    rows = tall(values=COUNTS)
    rows.insert(5, [title, *cells])
    samples = read_samples(write(text(rows)), labels=sheet)
    assert samples.features == tuple(GENES) and repr(title) in said(samples)


def test_a_copy_that_disagrees_is_refused(write, sheet):
    data = write(text([*tall(), ["AGE", 31, *AGES[1:]]]))
    with pytest.raises(DataError, match="'31' in the data"):
        read_samples(data, labels=sheet, annotation_columns="age")
