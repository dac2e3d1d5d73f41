"""GCT, CLS and GEO files."""

import pytest

from twostage.errors import DataError
from twostage.readers import read_samples

GCT = "#1.2\n2\t4\nName\tDescription\ts1\ts2\ts3\ts4\np1\tA\t1.5\t2\t3\t4\np2\tB\t5\t6\t7\t-666\n"
VALUES = [[1.5, 5], [2, 6], [3, 7], [4, -666]]


def test_a_gct_file_must_have_the_size_it_declares(write):
    with pytest.raises(DataError, match="declares 3 features and 1 sample, but holds 1 and 1"):
        read_samples(write("#1.2\n3\t1\nName\tDescription\ts1\ng1\tna\t1\n"))


@pytest.mark.parametrize("text", ['"5 prime', '"a" b', '"', 'a"', '"a, ""b"""', '"a\tb"'])
def test_quotes_in_a_gct_description_move_no_cell(text, write):
    samples = read_samples(write(GCT.replace("\tA\t", f"\t{text}\t")), need_labels=False)
    assert (samples.features, samples.to_numpy().tolist()) == (("p1", "p2"), VALUES)


def test_the_null_of_gct_metadata_is_no_label_but_may_be_a_measurement(write):
    text = GCT.replace("1.2\n2\t4", "1.3\n2\t4\t1\t1")
    path = write(text.replace("p1", "group\t-666\ta\t-666\tb\tb\np1"))
    with pytest.raises(DataError, match="no label: 's2'"):
        read_samples(path)
    samples = read_samples(path, skip_unlabelled=True)
    assert (samples.labels, samples.to_numpy()[-1, -1]) == (("a", "b", "b"), -666)


def numbered_gct(numbers, genes):
    rows = (f"{i}\t{gene}\tna\t{i}.5\t2" for i, gene in zip(numbers, genes, strict=True))
    return "#1.3\n3\t2\t2\t0\nid\tName\tDescription\ts1\ts2\n" + "\n".join(rows)


@pytest.mark.parametrize("numbers", ["012", "123", "201", "047"])
def test_row_numbers_in_a_gct_file_give_way_to_names(numbers, write):
    path = write(numbered_gct(numbers, ["MYC", "TP53", "KRAS"]))
    samples = read_samples(path, need_labels=False)
    assert samples.features == ("MYC", "TP53", "KRAS") and "'Name'" in samples.notices[0]
    assert read_samples(path, need_labels=False, id_column="id").features[1] == numbers[1]


def test_numeric_ids_in_a_gct_file_stay(write):
    entrez = ("4609", "7157", "3845")
    path = write(numbered_gct(entrez, ["MYC", "TP53", "KRAS"]))
    assert read_samples(path, need_labels=False).features == entrez


@pytest.mark.parametrize(
    ("line", "labels"),
    [
        ("Normal Normal Tumor Tumor", "normal normal tumor tumor"),
        ("NORMAL normal Tumor tumor", "normal normal tumor tumor"),
        ("0 0 1 1", "tumor tumor normal normal"),
        ("T N T N", "tumor normal tumor normal"),
        ("N N T T", None),
        ("Normals Normals Tumours Tumours", None),
        ("1 1 0 0", None),
    ],
)
def test_cls_labels_are_never_swapped(line, labels, write):
    data, cls = write(GCT), write(f"4 2 1\n# tumor normal\n{line}\n", "a.cls")
    if labels is None:
        with pytest.raises(DataError, match="unclear which"):
            read_samples(data, labels=cls)
    else:
        assert read_samples(data, labels=cls).labels == tuple(labels.split())


def test_cls_names_given_by_first_appearance_are_said(write):
    samples = read_samples(write(GCT), labels=write("4 2 1\n# x y\nb b a a\n", "a.cls"))
    assert any("'b' as 'x', 'a' as 'y'" in notice for notice in samples.notices)


def series(*rows):
    def line(first, *cells):
        return "\t".join([first, *(f'"{cell}"' for cell in cells)]) + "\n"

    ids = ("GSM1", "GSM2", "GSM3")
    described = [("!Series_title", "x"), ("!Sample_geo_accession", *ids)]
    described += [(f"!Sample_{field}", *cells) for field, *cells in rows]
    table = line('"ID_REF"', *ids) + '"p1"\t1\t2\t3\n'
    head = "".join(line(*row) for row in described)
    return f"{head}!series_matrix_table_begin\n{table}!series_matrix_table_end\n"


KEYS = "characteristics_ch1"


def test_geo_characteristics_are_read_by_their_own_keys(write):
    text = series(
        (KEYS, "tissue: iris", "sex: f", "Tissue: lens"), (KEYS, "sex: m", "tissue: retina", "")
    )
    path = write(text, "series.txt")
    assert read_samples(path, label_column="tissue").labels == ("iris", "retina", "lens")
    counts = write("gene,GSM2,GSM1\ng1,1,2\n")
    assert read_samples(counts, labels=path, label_column="sex").labels == ("f", "m")
    with pytest.raises(DataError, match="cut short"):
        read_samples(write(text[:-25]))


@pytest.mark.parametrize("position", [0, 1, 2])
@pytest.mark.parametrize(
    "odd", ["note: 5'2\"", 'note: "a" b', 'note: "', "note: a\r", "note: a\r\rb", "note: a\tb"]
)
def test_an_odd_cell_of_a_series_matrix_moves_no_other(odd, position, write):
    first, second = ["tissue: a", "tissue: b", "tissue: c"], ["", "", ""]
    first[position], second[position] = odd, first[position]
    path = write(series((KEYS, *first), (KEYS, *second)), "series.txt")
    assert read_samples(path, label_column="tissue").labels == tuple("abc")
    counts = write("gene,GSM3,GSM2,GSM1\ng1,1,2,3\n")
    assert read_samples(counts, labels=path, label_column="tissue").labels == tuple("cba")


@pytest.mark.parametrize("cells", ["ab", "abcd"])
def test_a_line_without_one_cell_for_each_sample_is_refused(cells, write):
    path = write(series((KEYS, *(f"tissue: {cell}" for cell in cells))))
    with pytest.raises(DataError, match=f"line 3 has {len(cells)} cells for 3 samples"):
        read_samples(path, label_column="tissue", skip_unlabelled=True)


@pytest.mark.parametrize("key", ["status", "Status"])
def test_a_characteristic_is_not_mixed_with_a_field_of_the_same_name(key, write):
    path = write(series(("status", *"xyz"), (KEYS, *(f"{key}: {arm}" for arm in "aab"))))
    assert read_samples(path, label_column="status").labels == tuple("aab")
    assert read_samples(path, label_column="Sample_status").labels == tuple("xyz")


DATASET = (
    "^DATABASE = Geo\n^DATASET = GDS1\n^SUBSET = GDS1_1\n!subset_description = ill\n"
    "!subset_sample_id = GSM3,GSM1\n!subset_type = disease state\n^SUBSET = GDS1_2\n"
    "!subset_description = well\n!subset_sample_id = GSM2\n!subset_type = disease state\n"
    "^DATASET = GDS1\n#ID_REF = probe\n!dataset_table_begin\n"
    "ID_REF\tIDENTIFIER\tGSM1\tGSM2\tGSM3{}\n1_at\tMYC\t1.5\t2\t3{}\n2_at\t7\t4\t5\t6{}\n"
    "!dataset_table_end\n"
)


@pytest.mark.parametrize(
    "more", [("", "", ""), ("\tGene title\tGI", '\t"myc\t12', "\tx\t13")], ids=["plain", "full"]
)
def test_a_geo_dataset_with_its_subsets_as_labels(more, write):
    path = write(DATASET.format(*more), "GDS1.soft")
    samples = read_samples(path, label_column="disease state")
    assert (samples.labels, samples.features) == (("ill", "well", "ill"), ("1_at", "2_at"))
    assert samples.to_numpy().tolist() == [[1.5, 4], [2, 5], [3, 6]]
    assert read_samples(write("gene,GSM2,GSM3\ng1,1,2\n"), labels=path).labels == ("well", "ill")
    with pytest.raises(DataError, match="cut short"):
        read_samples(write(DATASET.format(*more)[:-22]))


@pytest.mark.parametrize("start", ["", "^DATABASE = GeoMiame\n" + "!Database_name = x\n" * 5])
def test_other_soft_files_are_named(start, write):
    sample = "^SAMPLE = GSM1\n!Sample_title = s1\n!sample_table_begin\nID_REF\tVALUE\np1\t1.1\n"
    path = write(start + sample + "!sample_table_end\n", "a.soft")
    for given in ({"paths": path}, {"paths": write(GCT), "labels": path}):
        with pytest.raises(DataError, match=r"SOFT.*series matrix"):
            read_samples(**given)
