import re
import zipfile

import pytest

from tests.readers.writers import write_ods, write_xls, write_xlsx
from twostage.errors import DataError
from twostage.readers import read_samples
from twostage.readers.base import limits

WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}
IDS, LABELS = ("s1", "s2", "s3", "s4"), ("control", "control", "treated", "treated")
GENES = [["g1", 1.5, 2.5, 3.5, 4.5], ["g2", 5.5, 6.5, 7.5, 8.5], ["g3", 0.5, 0.25, 9.5, 7.0]]
VALUES = [list(column) for column in zip(*GENES, strict=True)][1:]
BANNER = ["control", None, "treated", None]


@pytest.fixture(params=WRITERS)
def book(request, tmp_path):
    def write_book(rows, merged=(), **others):
        path = tmp_path / f"book.{request.param}"
        WRITERS[request.param](path, {"first": rows, **others}, merged)
        return path

    return write_book


def assert_clean(samples):
    assert (samples.ids, samples.labels, samples.features) == (IDS, LABELS, ("g1", "g2", "g3"))
    assert samples.to_numpy().tolist() == VALUES


def with_xml_changed(path, pattern, replacement):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in members.items():
            new.writestr(name, re.sub(pattern, replacement, content))


def test_groups_merged_down_a_sheet(book, write):
    data = write("\n".join(",".join(map(str, row)) for row in [["gene", *IDS], *GENES]))
    rows = [["sample", "group"], *map(list, zip(IDS, BANNER, strict=True))]
    samples = read_samples(data, labels=book(rows, [(1, 1, 2, 1), (3, 1, 4, 1)]))
    assert_clean(samples)
    assert any("merged" in notice and "B2:B3" in notice for notice in samples.notices)


@pytest.mark.parametrize(
    ("corners", "merged"),
    [(("group", "gene"), []), ((None, "gene"), []), (("gene", None), [(0, 0, 1, 0)])],
    ids=["titled", "blank corner", "merged corner"],
)
def test_groups_in_a_banner_above_the_ids(corners, merged, book, write):
    rows = [[corners[0], *BANNER], [corners[1], *IDS], *GENES]
    path = book(rows, [(0, 1, 0, 2), (0, 3, 0, 4), *merged])
    assert_clean(read_samples(path))
    sheet = write("sample,arm\ns4,b\ns3,a\ns2,b\ns1,a\n", "sheet.csv")
    assert read_samples(path, labels=sheet).labels == tuple("abab")


def test_merged_titles_and_footnotes_stay_text(book):
    rows = [["Table 1"], ["gene", *IDS], ["group", *BANNER], *GENES, ["Values are means of two."]]
    assert_clean(read_samples(book(rows, [(0, 0, 0, 4), (2, 1, 2, 2), (2, 3, 2, 4), (6, 0, 6, 4)])))


def test_a_banner_over_features_gives_no_labels(book):
    rows = [["About", None, "Lipids", None, "Sugars"], ["sample", "group", "g1", "g2", "g3"]]
    rows += [[name, label, *row] for name, label, row in zip(IDS, LABELS, VALUES, strict=True)]
    assert_clean(read_samples(book(rows, [(0, 0, 0, 1), (0, 2, 0, 3)])))
    unlabelled = [[row[0], *row[2:]] for row in rows]
    with pytest.raises(DataError, match="--label"):
        read_samples(book(unlabelled, [(0, 1, 0, 2)]))


def test_a_cell_that_holds_an_error_is_not_a_missing_value(book):
    rows = [["gene", *IDS], ["group", *LABELS], *GENES[:2], ["g3", 0.5, 0.25, 9.5, "#DIV/0!"]]
    with pytest.raises(DataError, match="'#DIV/0!' is not a number"):
        read_samples(book(rows))


def test_one_of_several_worksheets_must_be_named(book):
    rows = [["gene", *IDS], ["group", *LABELS], *GENES]
    assert_clean(read_samples(book([], second=rows)))
    path = book([["notes"]], second=[[], *rows])
    with pytest.raises(DataError, match=r"'first', 'second'.*--worksheet"):
        read_samples(path)
    assert_clean(read_samples(path, worksheet="second"))


def test_a_wrong_extent_hides_no_worksheet(tmp_path):
    path, rows = tmp_path / "book.xlsx", [["gene", *IDS], ["group", *LABELS], *GENES]
    write_xlsx(path, {"raw": rows, "normalised": [[], *rows]})
    with_xml_changed(path, rb'<dimension ref="[^"]*"', b'<dimension ref="A1"')
    with pytest.raises(DataError, match="several worksheets"):
        read_samples(path)
    assert_clean(read_samples(path, worksheet="normalised"))


WITH_FORMULAS = [
    ["id", "group", "g1", "g2"],
    *([name, label, 1.5, "=1+1"] for name, label in zip(IDS, LABELS, strict=True)),
]
NO_VALUE = rb"</f>(<v ?/>|<v></v>)"


@pytest.mark.parametrize(
    ("kind", "stored"), [("xlsx", b"<v/>"), ("xlsx", b""), ("xlsx", b"<v>0</v>"), ("ods", b"")]
)
def test_formulas_that_were_never_computed(kind, stored, tmp_path):
    path = tmp_path / "book"
    WRITERS[kind](path, {"data": WITH_FORMULAS})
    with_xml_changed(path, NO_VALUE, b"</f>" + stored)
    with pytest.raises(DataError, match=r"4 formulas.*D2.*recalculate"):
        read_samples(path)
    assert read_samples(path, drop="g2").features == ("g1",)


def test_formulas_that_were_computed(tmp_path):
    path = tmp_path / "book.xlsx"
    write_xlsx(path, {"data": WITH_FORMULAS})
    with_xml_changed(path, rb'(r="D2"[^/]*)' + NO_VALUE, rb"\1</f><v>2</v>")
    with_xml_changed(path, NO_VALUE, b"</f><v>0</v>")
    assert any("0 for 3 formulas" in notice for notice in read_samples(path).notices)
    with_xml_changed(path, rb'fullCalcOnLoad="1"', b"")
    samples = read_samples(path)
    assert samples.to_numpy()[:, 1].tolist() == [2, 0, 0, 0]
    assert not any("formula" in notice for notice in samples.notices)


def test_repeated_cells_count_towards_the_limit(tmp_path, monkeypatch):
    write_ods(tmp_path / "a.ods", {"data": [["gene", *IDS], *GENES]})
    repeated = b'<table:table-row table:number-rows-repeated="99">'
    with_xml_changed(tmp_path / "a.ods", b"<table:table-row>", repeated)
    monkeypatch.setattr(limits, "MAX_WORKSHEET_CELLS", 1000)
    with pytest.raises(DataError, match="too large"):
        read_samples(tmp_path / "a.ods")
