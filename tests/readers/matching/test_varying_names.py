"""Ids amid text that varies, and stages or sheets that are laid out in another way."""

import pytest
from numpy.testing import assert_array_equal

from tests.readers.examples import GENES, IDS, LABELS, LOGS, assert_clean, listed, said, tall, text
from twostage.data.features import align_features, match_features
from twostage.errors import DataError
from twostage.readers import read_samples

OTHER = LABELS[3:] + LABELS[:3]


@pytest.fixture
def sheet(write):
    return write(listed(), "sheet.csv")


def named(pattern):
    """`k` counts against the samples, so that taking it for the id swaps the groups."""
    return [pattern.format(id=name, k=12 - i, few=i % 3) for i, name in enumerate(IDS)]


def in_rows(**columns):
    heads = zip(IDS, *columns.values(), LOGS.tolist(), strict=True)
    return text([["id", *columns, *GENES], *([*head, *row] for *head, row in heads)])


@pytest.mark.parametrize(
    "pattern", ["{id}-01A-1{few}R-A{k}", "{id}_S{k}_L001", "2024030{few}_QE_{id}.raw", "[{k}] {id}"]
)
def test_an_id_amid_text_that_varies(pattern, write, sheet):
    assert_clean(read_samples(write(text(tall(named(pattern)))), labels=sheet))
    long_names = write(listed(named(pattern)), "long.csv")
    assert_clean(read_samples(write(text(tall())), labels=long_names))


def test_barcodes_that_r_has_respelt(write):
    patients = [f"TCGA-A{i % 2}-{1000 + i}" for i in range(12)]
    titles = [f"{name}-01A-{i}R".replace("-", ".") for i, name in enumerate(patients)]
    samples = read_samples(write(text(tall(titles))), labels=write(listed(patients), "sheet.csv"))
    assert (list(samples.ids), list(samples.labels)) == (patients, LABELS)


def test_two_samples_of_one_patient_are_refused(write, sheet):
    titles = [*named("{id}-01A-{k}")[:-1], "S1-11A-7"]
    with pytest.raises(DataError, match=r"'S1' .* both 'S1-01A-12' and 'S1-11A-7'"):
        read_samples(write(text(tall(titles))), labels=sheet)


def test_a_sequencers_numbers_are_no_sample_ids(write, sheet):
    with pytest.raises(DataError, match=r"No sample id.*ids differ: 'S\d+' lies within"):
        read_samples(write(text(tall(named("lib{k}x_S{k}_L001")))), labels=sheet)
    (warning,) = read_samples(write(text(tall(named("lib{k}x_S{k}")))), labels=sheet).warnings
    assert "sequencer" in warning


def test_padded_numbers(write):
    padded = write(listed([f"S{i:02}" for i in range(1, 13)]), "sheet.csv")
    assert_clean(read_samples(write(text(tall())), labels=padded))


@pytest.mark.parametrize("wrap", ["gene-{}", "{}_at", "hg38:{}|x"])
@pytest.mark.parametrize("in_pilot", [False, True])
def test_a_prefix_or_suffix_around_the_features_of_one_stage(wrap, in_pilot, write, sheet):
    wrapped = [wrap.format(gene) for gene in GENES]
    first, second = (wrapped, GENES) if in_pilot else (GENES, wrapped)
    pilot = read_samples(write(text(tall(genes=first))), labels=sheet)
    path = write(text(tall(values=LOGS[:, ::-1], genes=second[::-1])), "new.csv")
    new = read_samples(path, known_features=pilot.features, need_labels=False)
    new = align_features(new, pilot.features, 20)
    assert_array_equal(new.to_numpy(), LOGS)
    assert "common prefix or suffix" in said(new)


@pytest.mark.parametrize(
    ("pilot", "new"), [(["1", "2"], ["f_1", "f_2"]), (["A_mean", "B_mean"], ["A_sd", "B_sd"])]
)
def test_positions_and_other_measures_are_not_the_same_features(pilot, new):
    with pytest.raises(DataError, match="lack 2 features"):
        match_features(pilot, new)


def test_a_long_table_with_numbered_samples_under_any_title(write):
    rows = [[101 + i, LABELS[i], g, LOGS[i, j]] for j, g in enumerate(GENES) for i in range(12)]
    rows = [["", "tube", "arm", "analyte", "level"], *([k, *row] for k, row in enumerate(rows))]
    samples = read_samples(write(text(rows)), label_column="arm")
    assert_array_equal(samples.to_numpy(), LOGS)
    assert list(samples.labels) == LABELS


def test_coordinates_with_a_unit(write, sheet):
    rows = [["Chromosome", "Start_bp", "End (bp)", *IDS]]
    rows += [["chr1", 100 * j + 5, 100 * j + 50, *LOGS[:, j]] for j in range(20)]
    assert read_samples(write(text(rows)), labels=sheet).features[1] == "chr1:105-150"


def test_labels_in_the_data_beside_a_sheet_of_batches(write):
    runs = write(listed(run=[1, 2] * 6), "runs.csv")
    data = write(in_rows(group=LABELS))
    assert_clean(read_samples(data, labels=runs, annotation_columns="run"))
    data, other = write(in_rows(arm=LABELS)), write(listed(group=OTHER), "sheet.csv")
    pilot = read_samples(data, labels=other, label_column="arm")
    assert_clean(pilot)
    assert_clean(read_samples(data, labels=other, remembered=pilot.reading))
    with pytest.raises(DataError, match="came from 'arm'"):
        read_samples(write(in_rows()), labels=other, remembered=pilot.reading)


def test_labels_that_the_data_contradict_are_a_warning(write, sheet):
    samples = read_samples(write(in_rows(group=["treated", *LABELS[1:]])), labels=sheet)
    assert list(samples.labels) == LABELS
    assert "disagree on the 'group' of 1 sample: 'S1'" in samples.warnings[0]
    assert_clean(read_samples(write(in_rows(group=[0] * 6 + [1] * 6)), labels=sheet))
