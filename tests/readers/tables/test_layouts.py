"""Tables as other programs lay them out."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.readers.examples import (
    COUNTS,
    GENES,
    IDS,
    LABELS,
    LOGS,
    assert_clean,
    listed,
    said,
    tall,
    text,
)
from twostage.errors import DataError
from twostage.readers import read_samples

CELLS = [(i, j) for i in range(12) for j in range(20)]


@pytest.fixture
def sheet(write):
    return write(listed(), "sheet.csv")


@pytest.mark.parametrize("flags", [{}, {"drop": "Detection Pval"}, {"skip_unlabelled": True}])
def test_a_column_of_p_values_after_each_sample(flags, write, sheet):
    titles = [title for name in IDS for title in (name, "Detection Pval")]
    values = np.insert(LOGS, range(1, 13), 0.001, axis=0)
    assert_clean(read_samples(write(text(tall(titles, values), "\t")), labels=sheet, **flags))


@pytest.mark.parametrize("values", [LOGS, COUNTS])
@pytest.mark.parametrize("at", [0, 7, 18])
def test_the_fly_genes_y_and_row(at, values, write, sheet):
    genes = [*GENES[:at], "y", "row", *GENES[at + 2 :]]
    rows = tall(values=values, genes=genes)
    assert_clean(read_samples(write(text(rows)), labels=sheet), values, genes)
    assert_clean(read_samples(write(text([*rows, ["group", *LABELS]]))), values, genes)


def test_a_y_of_groups_and_a_row_counter_are_no_genes(write, sheet):
    rows = tall()
    rows[5:5] = [["y", *[0] * 6, *[1] * 6], ["row", *range(12)]]
    assert_clean(read_samples(write(text(rows)), labels=sheet))


def long_rows(titles=("gene", "sample", "group", "value"), cells=CELLS):
    return [titles, *([GENES[j], IDS[i], LABELS[i], LOGS[i, j]] for i, j in cells)]


@pytest.mark.parametrize("is_numbered", [False, True])
@pytest.mark.parametrize(
    "titles", [("gene", "sample", "group", "value"), ("Var1", "Var2", "group", "Freq")]
)
def test_a_long_table_is_pivoted(titles, is_numbered, write, sheet):
    rows = long_rows(titles)
    rows = [[i or "", *row] for i, row in enumerate(rows)] if is_numbered else rows
    for labels in (None, sheet):
        samples = read_samples(write(text(rows)), labels=labels)
        assert_clean(samples)
    assert "long form" in said(samples)


def test_a_long_table_of_one_sample_or_one_feature(write, sheet):
    files = [write(text(long_rows(cells=CELLS[20 * i :][:20])), f"{i}.csv") for i in range(12)]
    assert_clean(read_samples(files, labels=sheet))
    path = write(text(long_rows(cells=CELLS[::20])))
    assert_clean(read_samples(path, known_features=GENES), LOGS[:, :1], GENES[:1])


def test_olink(write, sheet):
    def read(limit, **flags):
        rows = [["SampleID", "OlinkID", "Assay", "QC_Warning", "LOD", "NPX"]]
        rows += [[IDS[i], f"OID{j}", GENES[j], "Pass", limit(i, j), LOGS[i, j]] for i, j in CELLS]
        return read_samples(write(text(rows, ";")), labels=sheet, **flags)

    assert_clean(read(lambda i, j: j / 8))
    with pytest.raises(DataError, match=r"long form.*--value-column: one of 'LOD', 'NPX'"):
        read(lambda i, j: i + j / 8)
    assert_clean(read(lambda i, j: i + j / 8, value_column="npx"))
    assert "'Count'" in read(lambda i, j: 1.5, remembered={"value_column": "Count"}).warnings[0]


def test_gaps_and_repeats_in_a_long_table(write):
    samples = read_samples(write(text(long_rows(cells=CELLS[:-1]))))
    assert np.argwhere(np.isnan(samples.to_numpy())).tolist() == [[11, 19]]
    rows = long_rows(cells=[*CELLS, (0, 0)])
    assert_array_equal(read_samples(write(text(rows))).to_numpy(), LOGS)
    rows[-1][-1] = 99
    with pytest.raises(DataError, match=r"long form.*line 242 repeats 'S1', 'G001'"):
        read_samples(write(text(rows)))


def test_patients_crossed_with_visits_are_no_long_table(write):
    rows = [["", "patient", "visit", "group", *GENES[:3]]]
    rows += [[i, f"p{i // 3}", f"v{i % 3}", LABELS[i], *LOGS[i, :3]] for i in range(12)]
    assert_array_equal(read_samples(write(text(rows))).to_numpy(), LOGS[:, :3])


@pytest.mark.parametrize("order", [1, -1])
def test_two_levels_of_columns_as_pandas_writes_them(order, write):
    levels = [["group", *LABELS], ["sample", *IDS]][::order]
    assert_clean(read_samples(write(text([*levels, ["gene", *[""] * 12], *tall()[1:]]))))


def test_firehose_has_a_row_of_units_below_the_samples(write, sheet):
    rows = tall(corner="Hybridization REF")
    rows.insert(1, ["gene_id", *["normalized_count"] * 12])
    assert_clean(read_samples(write(text(rows, "\t")), labels=sheet))
    new = read_samples(write(text(rows, "\t")), known_features=GENES, need_labels=False)
    assert new.ids == tuple(IDS)


def test_firehose_with_several_kinds_of_values(write, sheet):
    values = np.insert(COUNTS, range(1, 13), 1, axis=0)
    rows = tall(np.repeat(IDS, 2), values, corner="Hybridization REF")
    rows.insert(1, ["gene_id", *["raw_count", "scaled_estimate"] * 12])
    path = write(text(rows, "\t"))
    with pytest.raises(DataError, match="--value-column"):
        read_samples(path, labels=sheet)
    assert_clean(read_samples(path, labels=sheet, value_column="raw_count"), COUNTS)


@pytest.mark.parametrize(
    "top",
    [
        "#Patient Identifier\tSample Identifier\tSubtype\n#Code\tCode\tSubtype\n"
        "#STRING\tSTRING\tSTRING\n#1\t1\t1\nPATIENT_ID\tSAMPLE_ID\tSUBTYPE\n",
        "#Patient ID\tSample\tKind\n#STRING\tSTRING\tSTRING\nCASE\tTUBE\tSUBTYPE\n",
        "#SubjectID\ttube\tSUBTYPE\n#q2:types\tcategorical\tcategorical\n",
    ],
)
def test_hash_lines_at_the_top_of_a_sheet(top, write):
    rows = text([(f"P{i}", IDS[i], LABELS[i]) for i in range(12)], "\t")
    sheet = write(top + rows, "clinical.txt")
    assert_clean(read_samples(write(text(tall())), labels=sheet, label_column="SUBTYPE"))


def trimmed(gaps):
    rows = tall()
    for row, n in gaps.items():
        del rows[row][-n:]
    return rows


@pytest.mark.parametrize("gaps", [{4: 1, 9: 2}, {3: 12}, dict.fromkeys(range(2, 21), 3)])
def test_trimmed_tabs_are_missing_values(gaps, write, sheet):
    expected = LOGS.copy()
    for row, n in gaps.items():
        expected[-n:, row - 1] = np.nan
    samples = read_samples(write(text(trimmed(gaps), "\t")), labels=sheet)
    assert_clean(samples, expected)
    assert f"{len(gaps)} short row" in said(samples)


def test_short_rows_that_trimming_does_not_explain_are_refused(write, sheet):
    with_tab, with_na = trimmed({4: 1}), trimmed({4: 1})
    with_tab[7][-1], with_na[7][-1] = "", "NA"
    for content, message in (
        (text(trimmed({20: 3}), "\t"), "line 21 has 10 cells"),
        (text(with_tab, "\t"), "line 5 has 12 cells"),
        (text(with_na, "\t"), "line 5 has 12 cells"),
        (text(trimmed({4: 1, 9: 2})), "2 rows in all fall short.*trimmed"),
    ):
        with pytest.raises(DataError, match=message):
            read_samples(write(content), labels=sheet)
