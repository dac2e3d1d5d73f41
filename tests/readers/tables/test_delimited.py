import bz2
import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from twostage.errors import DataError
from twostage.readers import read_samples
from twostage.readers.base import limits
from twostage.support.textfile import decode_text

TALL = "gene,s1,s2,s3\ng1,1.5,2,3\ng2,4,5.25,-6\n"
VALUES = [[1.5, 4], [2, 5.25], [3, -6]]
FORMS = {
    "clean": TALL,
    "wide": "id,g1,g2\ns1,1.5,4\ns2,2,5.25\ns3,3,-6",
    "R write.csv": '"","s1","s2","s3"\n"g1",1.5,2,3\n"g2",4,5.25,-6\n',
    "R write.csv2": '"";"s1";"s2";"s3"\n"g1";1,5;2;3\n"g2";4;5,25;-6\n',
    "R write.table": '"s1" "s2" "s3"\n"g1" 1.5 2 3\n"g2" 4 5.25 -6\n',
    "short header saved by Excel": "s1,s2,s3,\ng1,1.5,2,3\ng2,4,5.25,-6\n",
    "pandas row numbers": ",gene,s1,s2,s3\n0,g1,1.5,2,3\n1,g2,4,5.25,-6\n",
    "aligned": "gene   s1    s2  s3\n  g1  1.5     2   3\n  g2    4  5.25  -6\n",
    "quoted decimal commas": 'gene,s1,s2,s3\ng1,"1,5",2,3\ng2,4,"5,25",-6\n',
    "declared separator": "sep=|\n" + TALL.replace(",", "|"),
    "title": "Pilot, March,,\n,,,\n# made by hand\n" + TALL + ",,,\nSource: our lab,,,\n",
    "commented header": "# " + TALL,
    "comment between rows": TALL.replace("g2", "# second plate\ng2"),
    "ending separators": TALL.replace("\n", ",\n"),
    "ending separators below the header": "gene,s1,s2,s3\ng1,1.5,2,3,\ng2,4,5.25,-6,\n",
    "starts at B2": ",,,,\n,gene,s1,s2,s3\n,g1,1.5,2,3\n,g2,4,5.25,-6\n",
    "spellings": "gene,s1,s2,s3\ng1,+1.50,2.,03\ng2, 4E0 ,.525e1,−6\n",
    "annotations": 'gene,note,Length,s1,s2,s3\ng1,"a, ""b""\nc",90,1.5,2,3\ng2,5",70,4,5.25,-6\n',
    "unnamed remarks": "gene,s1,s2,s3,\ng1,1.5,2,3,odd\ng2,4,5.25,-6,\n",
    "summary rows": TALL + "__no_feature,9,9,9\nTotal,7,7,7\n",
    "old Mac": TALL.replace("\n", "\r"),
    "UTF-16": TALL.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked UTF-16": TALL.encode("utf-16-be"),
    "byte-order mark": TALL.encode("utf-8-sig"),
    "gzip": gzip.compress(TALL.encode(), mtime=0),
    "bzip2": bz2.compress(TALL.encode(), 1),
    "xz": lzma.compress(TALL.encode()),
}


def unlabelled(path, **options):
    return read_samples(path, **{"samples_in": "columns", "need_labels": False} | options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(form, write, sheet):
    samples = read_samples(write(FORMS[form]), labels=sheet)
    assert (samples.ids, samples.features) == (("s1", "s2", "s3"), ("g1", "g2"))
    assert samples.labels == ("A", "A", "B")
    assert_array_equal(samples.to_numpy(), VALUES)


@pytest.mark.parametrize("blank", ["", "NA", "null", "#N/A", "NaN", "n/a", '""'])
def test_missing_cells_become_nan(blank, write):
    values = unlabelled(write(TALL.replace("5.25", blank))).to_numpy()
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 1]]


def test_a_sample_blank_for_its_first_thousand_features_is_kept(write):
    rows = [f"g{i},1,2,{'' if i < 1000 else 3}" for i in range(1002)]
    for header in ("gene,s1,s2,s3", "s1,s2,s3"):
        samples = unlabelled(write("\n".join([header, *rows])))
        assert samples.ids == ("s1", "s2", "s3")
        assert np.isnan(samples.to_numpy()).sum(axis=1).tolist() == [0, 0, 1000]


def test_declared_missing_values(write):
    path = write("gene,s1,s2\ng1,-999.0,n.d.\ng2,-9990,1\n")
    values = unlabelled(path, missing_values=["-999", "n.d."]).to_numpy()
    assert_array_equal(values, [[np.nan, -9990], [np.nan, 1]])


@pytest.mark.parametrize(
    "typo", ["5.2x", "true", "false", "[5]", "5_0", "<0.1", "#DIV/0!", "5%", '"5,25"', "1 2"]
)
def test_one_bad_cell_is_named_and_its_column_is_not_dropped(typo, write):
    with pytest.raises(DataError, match=r"line 3: .* is not a number \(row 'g2', column 's2'"):
        unlabelled(write(TALL.replace("5.25", typo) + "g3,7.5,8.5,9\n"))


def test_a_column_of_text_is_an_error_if_it_is_a_listed_sample_or_censored(write, sheet):
    with pytest.raises(DataError, match="'failed' is not a number"):
        read_samples(write("gene,s1,s2,s3\ng1,1,failed,3\ng2,4,failed,6\n"), labels=sheet)
    with pytest.raises(DataError, match="'<LOD' is not a number"):
        unlabelled(write("gene,s1,s2,s3\ng1,1,<LOD,3\ng2,4,<LOD,6\n"))


@pytest.mark.parametrize(("mark", "decimal"), [(",", "point"), (".", "comma")])
def test_thousands_are_not_taken_for_decimals(mark, decimal, write):
    path = write(f"gene\ts1\ts2\ng1\t1{mark}234\t56\ng2\t7\t12{mark}000\n")
    with pytest.raises(DataError, match="--decimal"):
        unlabelled(path)
    assert unlabelled(path, decimal=decimal).to_numpy().tolist() == [[1234, 7], [56, 12000]]


@pytest.mark.parametrize("number", ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1\xa0234,5"])
def test_grouped_thousands_that_explain_themselves(number, write):
    assert unlabelled(write(f"gene;s1;s2\ng1;{number};7\n")).to_numpy().tolist() == [[1234.5], [7]]


def test_columns_that_are_no_measurement(write):
    path = write("id,group,Age,weight,g1\na,A,50,70,1.5\nb,B,60,80,2.5\n")
    samples = read_samples(path)
    assert samples.features == ("weight", "g1") and "'Age'" in " ".join(samples.notices)
    assert read_samples(path, drop="weight", keep="Age").features == ("Age", "g1")
    assert read_samples(path, drop="b").ids == ("a",)
    with pytest.raises(DataError, match="--drop names 'wieght'"):
        read_samples(path, drop="wieght")


def test_a_row_counter_is_no_feature(write):
    rows = [f"s{i},{i + 1},{i * i}.5,A" for i in range(8)]
    assert read_samples(write("\n".join(["id,nr,g1,group", *rows]))).features == ("g1",)


@pytest.mark.parametrize("title", ["g1", "X", "protein"])
def test_a_first_column_of_measurements_is_not_taken_for_ids(title, write):
    samples = read_samples(write(f"{title},g2,group\n1.5,2,A\n3.5,4,B\n"))
    assert (samples.ids, samples.features) == (None, (title, "g2"))


def test_a_first_column_of_whole_numbers_is_ambiguous(write):
    path = write("tag,g2,group\n17,2,A\n35,4,B\n")
    with pytest.raises(DataError, match="--id-column"):
        read_samples(path)
    assert read_samples(path, id_column="tag").ids == ("17", "35")
    assert read_samples(path, id_column="none").features == ("tag", "g2")


def test_a_first_row_of_numbers_is_never_lost_as_a_header(write):
    path = write("g1,1.5,2,3\ng2,4,5.25,-6\n")
    with pytest.raises(DataError, match="--no-header"):
        unlabelled(path)
    assert_array_equal(unlabelled(path, header=False).to_numpy(), VALUES)
    assert_array_equal(unlabelled(write("1.5,2,3\n4,5.25,-6\n")).to_numpy(), VALUES)
    numbered = unlabelled(write("tag,01005,7,12\ng1,1.5,2,3\n"))
    assert numbered.ids == ("01005", "7", "12") and "--no-header" in numbered.notices[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("gene,s1,s2\n", "no rows"),
        (TALL + "g3,1,2,3\ng4,7", "line 5 has 2 cells"),
        (TALL + "g3,1,2,3,4\ng4,1,2,3\ng5,1,2,3\n", "line 4 has 5 cells"),
        ('gene,d,s1\ng1,",1\ng2,x,2\ng3,",3\n', "line 2 opens a quote"),
        (TALL + "g3,x,x,x\ng4,1,2,3\n", "line 4: 'x' is not a number"),
        ("gene,s1,s1\ng1,1,2\n", "repeated.*'s1'"),
        ("gene,s1,,s3\ng1,1,2,3\n", "no id"),
        ("s1,s2\ng1,1,\ng2,2,\n", "one cell shorter"),
        ("sample,group\ns1,A\ns2,B\n", "no numeric measurements"),
        (gzip.compress(TALL.encode(), mtime=0)[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0\0", "Excel"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_refusals_name_the_cause(content, message, write):
    with pytest.raises(DataError, match=message):
        unlabelled(write(content))


def test_code_pages(write):
    assumed = unlabelled(write("gene,Größe\ng1,1\n".encode("cp1252")))
    assert assumed.ids == ("Größe",) and "--encoding" in assumed.notices[0]
    path = write("gene,Проба\ng1,1\n".encode("cp1251"))
    assert unlabelled(path, encoding="cp1251").ids == ("Проба",)
    assert decode_text("Zoë Größe".encode() + b" \x96\r\n", "a.txt") == "Zoë Größe –\n"


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES", "MAX_CELLS"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits_hold_for_the_unpacked_file(limit, pack, write, monkeypatch):
    monkeypatch.setattr(limits, limit, 500)
    with pytest.raises(DataError, match="too large"):
        unlabelled(write(pack((TALL + "g,1,2,3\n" * 1000).encode())))
