"""Running numbers, notes and totals among the features of a file."""

import pytest

from tests.readers.examples import COUNTS, assert_clean, listed, said, tall, text
from twostage.readers import read_samples

RIN = [8.7, 8.9, 9, 8.9, 9.3, 9.2, 5.8, 6.8, 6.9, 6.2, 5.5, 6.3]


@pytest.fixture(params=["tall", "wide"])
def read(request, write):
    def read_rows(rows, **options):
        data = write(text(rows if request.param == "tall" else zip(*rows, strict=True)))
        return read_samples(data, labels=write(listed(), "sheet.csv"), **options)

    return read_rows


@pytest.mark.parametrize(("title", "start"), [("", 0), ("Nr", 1), ("tube", 41)])
@pytest.mark.parametrize("place", [1, 9, 21])
def test_running_numbers(read, title, start, place):
    rows = tall()
    rows.insert(place, [title, *range(start, start + 12)])
    samples = read(rows)
    assert_clean(samples)
    assert f"no measurement: {title!r}" in said(samples)
    assert title in read(rows, keep=title).features


def test_well_known_notes_are_left_out(read):
    notes = [["RIN", *RIN], ["Library size", *COUNTS.sum(axis=1) * 9], ["Run order", *COUNTS[:, 0]]]
    samples = read(tall(values=COUNTS) + notes)
    assert_clean(samples, COUNTS)
    assert "'RIN', 'Library size', 'Run order'" in said(samples)
