"""Ids of several parts, such as TP53|7157."""

import pytest

from tests.readers.examples import COUNTS, GENES, IDS, assert_clean, listed, text
from twostage.data.features import match_features
from twostage.errors import DataError
from twostage.readers import read_samples


@pytest.mark.parametrize(
    ("form", "header"),
    [("{}|7001", True), ("{}|7001", False), ("gi|12|ref|{}|", False), ("k__B;s__{}", True)],
)
def test_in_files_with_spaces_between_cells(write, form, header):
    genes = list(map(form.format, GENES))
    files = [
        write(text([*[["gene_id", "count"]][:header], *zip(genes, row, strict=True)], " "), name)
        for name, row in zip(IDS, COUNTS, strict=True)
    ]
    assert_clean(read_samples(files, labels=write(listed(), "sheet.csv")), COUNTS, genes)


@pytest.mark.parametrize(
    ("whole", "part"),
    [
        ("G{0}|700{0}", "G{0}"),
        ("G{0}|700{0}", "700{0}"),
        ("sp|P{0}|G{0}_HUMAN", "P{0}"),
        ("ENSG0000000{0}.4_G{0}", "ENSG0000000{0}"),
        ("G{0} (700{0})", "G{0}"),
    ],
)
def test_one_stage_has_a_part_of_the_others_ids(whole, part):
    long, short = ([form.format(j) for j in range(5)] for form in (whole, part))
    for reference, offered in ((long, short), (short, long)):
        columns, notices = match_features(reference, offered[::-1])
        assert columns.tolist() == [4, 3, 2, 1, 0] and repr(short[0]) in notices[0]


@pytest.mark.parametrize(
    ("reference", "offered"),
    [
        (["A|1", "A|2", "B|3", "C|4", "D|5"], ["A", "B", "C", "D"]),
        (["A|B", "B|C", "C|A"], ["A", "B", "C"]),
        (["1000_at", "1001_s_at"], ["1000", "1001"]),
    ],
)
def test_parts_that_leave_doubt_are_refused(reference, offered):
    with pytest.raises(DataError, match="lack"):
        match_features(reference, offered)
