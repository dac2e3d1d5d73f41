import click
import pytest
from click.testing import CliRunner

from twostage.cli.reading import read_data, reading_options
from twostage.errors import DataError
from twostage.readers import read_samples

TALL = "x,s1,s2,s3\ng1,1,2,3\ng2,4,5,6\ng3,7,8,9\n"
SHEETS = {
    "more samples": "id,arm\ns9,C\ns3,B\ns2,A\ns1,A\n",
    "no header": "s3,B\ns1,A\ns2,A\n",
    "short header": '"arm"\n"s1" "A"\n"s2" "A"\n"s3" "B"\n',
    "title": "Samples of the pilot;\n\nid;arm\ns1;A\ns2;A\ns3;B\n",
    "ids last": "Condition\tage\ttube\nA\t5\ts1\nA\t6\ts2\nB\t7\ts3\n",
    "row numbers": ",id,arm\n1,s1,A\n2,s2,A\n3,s3,B\n",
    "on its side": "sample,s3,s2,s1\narm,B,A,A\n",
    "two runs of a sample": "id,run,group\ns1,r1,A\ns1,r2,A\ns2,r3,A\ns3,r4,B\n",
    "spellings": "id,arm\nS1 ,A \ns2,a\ns3,B\n",
    "Illumina": "[Header]\nDate,2024\n[Data]\nSample_ID,Sample_Group\ns1,A\ns2,A\ns3,B\n",
    "CLS": "3 2 1\n# A B\n0 0 1\n",
}


@pytest.mark.parametrize("form", SHEETS)
def test_every_form_of_sheet_gives_the_same_labels(form, write):
    data = write("x,s1,s2,s3\ng1,1,2,3\ng2,4,5,6\n")
    samples = read_samples(data, labels=write(SHEETS[form], "sheet.txt"))
    assert (samples.labels, samples.source) == (("A", "A", "B"), "data.csv (samples in columns)")


def test_orientation_follows_the_labelled_ids_even_in_a_square_file(write):
    genes = write("id,group\ng1,A\ng2,B\ng3,B\n", "genes.csv")
    assert read_samples(write(TALL), labels=genes).features == ("s1", "s2", "s3")


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (TALL, None),
        (TALL, "id,group\nu1,A\nu2,A\nu3,B\n"),
        (TALL, "3 2 1\n# A B\nA A B\n"),
        (",1,2,3\n1,1,2,3\n2,4,5,6\n3,7,8,9\n", "id,group\n1,A\n2,A\n3,B\n"),
        ("lipid,class,s1,s2\nPC1,PC,1,2\nTG1,TG,3,4\n", None),
        ("gene,s1,s2\n2,1,1\n50,1,1\n70,1,1\n", "id,group\n1,A\n2,B\n"),
    ],
)
def test_orientation_is_not_guessed(content, labels, write):
    with pytest.raises(DataError, match="--samples-in"):
        read_samples(write(content), labels=labels and write(labels, "sheet.csv"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,g1,arm,g2\ns1,1,01,2\ns2,3,2,4\n", {"label_column": "ARM"}),
        ("id,s1,s2\ng1,1,3\ng2,2,4\narm,01,2\n", {"label_column": "arm"}),
        ("class,id,g1,g2\n01,s1,1,2\n2,s2,3,4\n", {}),
        ("id,s1,s2\nClass,01,2\ng1,1,3\ng2,2,4\n", {}),
    ],
)
def test_numeric_labels_in_the_data_stay_text_and_are_no_feature(content, options, write):
    samples = read_samples(write(content), **options)
    assert (samples.ids, samples.labels) == (("s1", "s2"), ("01", "2"))
    assert samples.to_numpy().tolist() == [[1, 2], [3, 4]]
    assert read_samples(write(content), need_labels=False, **options).features == ("g1", "g2")


def test_labels_above_the_ids(write):
    samples = read_samples(write("group,A,A,B,B\ngene,s1,s2,s3,s4\ng1,1,2,3,4\ng2,5,6,7,8\n"))
    assert (samples.ids, samples.labels) == (("s1", "s2", "s3", "s4"), tuple("AABB"))


def test_ids_respelt_by_r_and_excel_are_joined_with_a_notice(write):
    data = write("gene,X1A2,D10.D,01005\ng1,1,2,3\n")
    samples = read_samples(data, labels=write("id,arm\n1005,C\nD10-D,B\n1A2,A\n", "sheet.csv"))
    assert samples.labels == tuple("ABC") and samples.ids[2] == "01005"
    assert sum("Matched" in notice for notice in samples.notices) == 2


@pytest.mark.parametrize("row", ["", "s2,\n", "s2,NA\n"])
def test_a_sample_with_no_label_is_named_or_left_out(row, write):
    data, sheet = write(TALL), write(f"id,arm\ns1,None\n{row}s3,B\n", "sheet.csv")
    with pytest.raises(DataError, match=r"no label: 's2'.*--skip-unlabelled"):
        read_samples(data, labels=sheet)
    samples = read_samples(data, labels=sheet, skip_unlabelled=True)
    assert samples.labels == ("None", "B") and samples.to_numpy()[:, 0].tolist() == [1, 3]


def test_a_sheets_row_numbers_do_not_stand_in_for_its_ids(write):
    data = write("gene,1,2,3\ng1,1,2,3\n")
    with pytest.raises(DataError, match="no label: '2'"):
        read_samples(data, labels=write(",tag,group\n1,3,A\n2,1,B\n3,7,B\n", "sheet.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,arm\ns1,A\ns1,B\ns2,A\ns3,B\n", "'s1' is repeated"),
        ("id,arm,sex\ns1,A,f\ns2,A,m\ns3,B,f\n", "--label-column.*'arm'.*'sex'"),
        ("id,group,class\ns1,A,f\ns2,A,m\ns3,B,f\n", "--label-column"),
        ("tube,twin,group\ns1,s2,A\ns2,s3,A\ns3,s1,B\n", "--labels-id-column"),
        ("3 2 1\n# A B\n1 1 0\n", "unclear which"),
        ("4 2 1\n# A B\nA A B B\n", "4 labels for 3 samples"),
    ],
)
def test_ambiguous_sheets_are_refused(content, message, write):
    with pytest.raises(DataError, match=message):
        read_samples(write(TALL), labels=write(content, "sheet.csv"), samples_in="columns")


def test_known_groups_settle_the_label_column(write):
    sheet = write("id,sex,arm\ns1,f,A\ns2,m,A\ns3,f,B\n", "sheet.csv")
    samples = read_samples(write(TALL), labels=sheet, known_groups=["A", "B", "C"])
    assert samples.labels == tuple("AAB") and "'arm'" in " ".join(samples.notices)


def test_a_numeric_response(write):
    sheet = write("id;dose\ns1;1,5\ns2;2\ns3;-3\n", "sheet.csv")
    assert read_samples(write(TALL), labels=sheet, numeric_labels=True).labels == (1.5, 2.0, -3.0)
    with pytest.raises(DataError, match="sample 's1', 'high'"):
        read_samples(write("id,y,g\ns1,high,1\ns2,2,3\n"), numeric_labels=True)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("x,new\ng1,1\nage,2\n", [[1, 2]]),
        ("new\ng1,1\nage,2\n", [[1, 2]]),
        ("x,g1,age\nnew,1,2\n", [[1, 2]]),
        ("g1,age\n1,2\n", [[1, 2]]),
        ("x,arm,g1,age\nnew,A,1,2\n", [[1, 2]]),
        ("x,new\narm,A\ng1,1\nage,2\n", [[1, 2]]),
        ("x,g1\na,1\nb,2\n", [[1], [2]]),
        ("x,a,b\ng1,1,2\n", [[1], [2]]),
    ],
)
def test_known_features_settle_single_samples_and_features(content, values, write):
    samples = read_samples(write(content), known_features=["g1", "age"], need_labels=False)
    assert samples.to_numpy().tolist() == values and samples.labels is None


def test_known_samples_settle_the_orientation(write):
    assert read_samples(write(TALL), known_samples=["s2"], need_labels=False).ids[0] == "s1"


def test_one_file_per_group(write):
    tumor = write("x,t1,t2\ng1,1,2\ng2,3,4\n", "tumor.v2.csv")
    normal = write("x\tn1\ng2\t6\ng1\t5\n", "normal.tsv")
    samples = read_samples([tumor, normal], label_by_file=True)
    assert samples.labels == ("tumor.v2", "tumor.v2", "normal")
    assert samples.to_numpy().tolist() == [[1, 3], [2, 4], [5, 6]]
    with pytest.raises(DataError, match="--label-by-file"):
        read_samples([tumor, normal])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("x,s3\ng1,1\n", "same features"),
        ("x,s3\ng1,1\ng2,1\ng3,1\n", "Only the second has 'g3'"),
        ("x,s2\ng1,1\ng2,1\n", "repeated.*'s2'"),
    ],
)
def test_batches_must_fit_together(second, message, write, sheet):
    with pytest.raises(DataError, match=message):
        read_samples([write("x,s1,s2\ng1,1,2\ng2,3,4\n"), write(second, "b.csv")], labels=sheet)


def test_the_flags_reach_the_reader(write, sheet):
    @click.command()
    @click.argument("data", nargs=-1)
    @reading_options
    def show(data, **reading):
        click.echo(read_data(data, reading, known_groups=["A"]).describe())

    arguments = [str(write(TALL)), "--labels", str(sheet), "--drop", "g2", "--separator", "comma"]
    assert CliRunner().invoke(show, arguments).output == (
        "3 samples × 2 features from data.csv (samples in columns); groups: A 2, B 1\n"
    )
