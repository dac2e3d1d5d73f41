"""What a sheet says of samples that are not in the data."""

import pytest

from tests.readers.examples import IDS, LABELS, listed, tall, text
from twostage.data.samples import GROUP
from twostage.readers import read_samples, sheet_entries

AGES = ["-999", *(f'"{30 + i},5"' for i in range(11))]


@pytest.mark.parametrize("form", ["{}", "{}.fastq.gz", "run_{}_R1"])
def test_as_read_samples_would_have_them(write, form):
    sheet = write(listed(map(form.format, IDS), arm=LABELS, Age=AGES, ward="ab" * 6), "sheet.csv")
    options = {"label_column": "arm", "missing_values": "-999", "annotation_columns": "age"}
    pilot = read_samples(write(text(tall())), labels=sheet, **options)
    found = sheet_entries(sheet, pilot.ids, remembered=pilot.reading, annotation_columns=["age"])
    assert tuple(found) == pilot.ids
    assert list(found.values()) == [
        {"age": age, GROUP: label}
        for age, label in zip(pilot.annotations["Age"], LABELS, strict=True)
    ]
    others = ["S3", *(f"T{i}" for i in range(9))]
    assert sheet_entries(sheet, others, remembered=pilot.reading) == {"S3": {GROUP: "control"}}


def test_every_sample_in_the_sheets_order(write):
    sheet = write("arm,visit,tube\ndrug,1,b\ndrug,2,a\nplacebo,,c\n")
    found = sheet_entries(sheet, None, label_column=("arm", "visit"), layer=None)
    assert list(found) == ["b", "a", "c"] and found["c"][GROUP] == ""
    assert found["a"] == {"arm": "drug", "visit": "2", "tube": "a", GROUP: "drug_2"}


def test_a_sheet_of_other_samples_says_nothing(write):
    sheet = write(listed(group=LABELS, replicate=[1, 2, 3, 4, 5, 6] * 2))
    assert sheet_entries(sheet, ["1", "2", "3"]) == sheet_entries(sheet, ["T1", "T2"]) == {}


def test_another_column_is_not_taken_for_the_labels(write):
    sheet = write(listed(ward="ab" * 6))
    for usual in ({"label_column": "arm"}, {"label_by_file": True}):
        assert sheet_entries(sheet, ["S1"], remembered=usual) == {"S1": {}}


def test_a_numeric_response(write):
    sheet = write("sample;response\ns1;1,5\ns2;2\n")
    assert sheet_entries(sheet, ["s1"], numeric_labels=True) == {"s1": {GROUP: "1.5"}}


def test_a_gap_is_blank_however_it_is_spelt(write):
    sheet = write("sample,group,drug\ns1,a,NA\ns2,b,none\n")
    found = sheet_entries(sheet, ["s1", "s2"], annotation_columns="drug")
    assert [entry["drug"] for entry in found.values()] == ["", "none"]


def test_zero_among_grouped_thousands(write):
    sheet = write("sample;dose\ns1;1.000,5\ns2;0,0\ns3;2,5\n")
    found = sheet_entries(sheet, ["s1", "s2", "s3"], annotation_columns="dose")
    assert [entry["dose"] for entry in found.values()] == ["1000.5", "0", "2.5"]
