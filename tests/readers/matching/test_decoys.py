"""MaxQuant's decoys and contaminants."""

import pytest

from tests.readers.examples import COUNTS, GENES, IDS, assert_clean, listed, said, tall, text
from twostage.readers import read_samples

MARKS = ["Reverse", "Potential contaminant", "Only identified by site"]


@pytest.fixture
def read(write):
    def read_marked(genes=GENES, marks=MARKS, **options):
        header, *rows = tall(
            [f"LFQ intensity {name}" for name in IDS], COUNTS, genes, "Protein IDs"
        )
        rows = [
            [*row, *("+" if j == k else "" for k in range(len(marks)))]
            for j, row in enumerate(rows)
        ]
        data = write(text([header + marks, *rows], "\t"))
        return read_samples(data, labels=write(listed(), "sheet.csv"), **options)

    return read_marked


@pytest.mark.parametrize("marks", [MARKS, [title.replace(" ", ".") for title in MARKS]])
def test_a_new_study_leaves_them_out(read, marks):
    samples = read(marks=marks)
    assert_clean(samples, COUNTS[:, 3:], GENES[3:])
    assert "3 features that MaxQuant marks (decoys 1, contaminants 1," in said(samples)


def test_ids_tell_where_the_marks_were_removed(read):
    assert read(["REV__P1", "CON__P2", *GENES[2:]], []).features == tuple(GENES[2:])


def test_they_can_be_kept(read):
    assert_clean(
        read(keep=[GENES[0], MARKS[1]]), COUNTS[:, [0, 1, *range(3, 20)]], GENES[:2] + GENES[3:]
    )


def test_a_study_that_has_them_finds_them_again(read):
    assert_clean(read(known_features=GENES), COUNTS)


def test_a_marked_row_does_not_take_its_namesakes_along(read):
    assert read([*GENES[:-1], GENES[0]]).features == (*GENES[3:-1], GENES[0])
