"""The choice among STAR's three columns."""

import pytest

from tests.readers.examples import COUNTS, GENES, IDS, listed, said, text
from twostage.errors import DataError
from twostage.readers import read_samples


@pytest.fixture
def read(write):
    def read_star(forward, **options):
        files = []
        for name, counts, share in zip(IDS, COUNTS, forward, strict=True):
            first = (counts * share).astype(int)
            rows = [[f"N_{what}", 9, 9000, 9] for what in ("unmapped", "noFeature", "ambiguous")]
            rows += zip(GENES, counts, first, counts - first, strict=True)
            files.append(write(text(rows, "\t"), f"{name}ReadsPerGene.out.tab"))
        return read_samples(files, labels=write(listed(), "sheet.csv"), **options)

    return read_star


@pytest.mark.parametrize(("share", "column"), [(0.5, "2"), (0.96, "3"), (0.04, "4")])
def test_the_right_column_is_proposed_and_draws_no_word(read, share, column):
    with pytest.raises(DataError, match=f"3 forward and 4 reverse.*--value-column {column}"):
        read([share] * 12)
    samples = read([share] * 12, value_column=column)
    assert not samples.warnings and "strand" not in said(samples)


def test_another_column(read):
    assert "4% of the stranded reads" in read([0.04] * 12, value_column="3").warnings[0]
    assert "look unstranded" in read([0.5] * 12, value_column="4").warnings[0]
    assert "counts the reads of both strands" in said(read([0.04] * 12, value_column="2"))


def test_one_library_of_another_kind(read):
    (warning,) = read([0.04] * 11 + [0.96], remembered={"value_column": "column 4"}).warnings
    assert "'S12ReadsPerGene.out.tab'" in warning
