"""A column that holds the other side's ids is the id column."""

import pytest

from tests.readers.examples import GENES, IDS, LABELS, LOGS, assert_clean, listed, tall, text
from twostage.readers import read_samples

TITLES = ["label", "Label", "Group", "class", "y", "condition", "batch", "Description"]


def wide(title, ids=IDS):
    return text([[title, *GENES], *([name, *row] for name, row in zip(ids, LOGS, strict=True))])


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("label_column", [None, "group"])
def test_in_the_data(write, title, label_column):
    sheet = write(listed(), "sheet.csv")
    assert_clean(read_samples(write(wide(title)), labels=sheet, label_column=label_column))


@pytest.mark.parametrize("title", ["label", "Group", "y"])
@pytest.mark.parametrize("titles", [IDS, [f"LFQ intensity {name}" for name in IDS]])
def test_in_the_sheet(write, title, titles):
    rows = [[title, "condition", "replicate"], *zip(IDS, LABELS, [*range(6)] * 2, strict=True)]
    assert_clean(read_samples(write(text(tall(titles))), labels=write(text(rows), "sheet.csv")))


@pytest.mark.parametrize("title", ["label", "plate"])
def test_numbered_samples(write, title):
    ids = [str(1000 + 7 * i) for i in range(12)]
    samples = read_samples(write(wide(title, ids)), labels=write(listed(ids), "sheet.csv"))
    assert (samples.ids, samples.labels) == (tuple(ids), tuple(LABELS))


def test_a_response_is_no_id(write):
    rows = [["y", "batch"], *zip(range(30, 42), "ab" * 6, strict=True)]
    data = write(text([GENES, *LOGS]))
    samples = read_samples(data, labels=write(text(rows), "sheet.csv"), numeric_labels=True)
    assert samples.labels == tuple(range(30, 42))
