"""What describes the samples stays with them."""

import numpy as np
import pytest

from tests.readers.examples import GENES, IDS, LABELS, LOGS, assert_clean, listed, tall, text
from twostage.data.terms import covariate, own_titles
from twostage.errors import DataError
from twostage.readers import read_samples

RUNS = [str(i % 3 + 1) for i in range(12)]
WEIGHTS = [f"{60 + i}.5" for i in range(12)]


def test_every_column_of_the_sheet_follows_the_samples(write):
    rows = [["sample", "arm", "weight", "run"], ["S99", "treated", "1,5", "7"]]
    rows += [[IDS[i], LABELS[i], WEIGHTS[i].replace(".", ","), RUNS[i]] for i in range(11, -1, -1)]
    sheet = write(text(rows, ";"), "sheet.csv")
    samples = read_samples(write(text(tall())), labels=sheet, label_column="arm", drop="S1")
    assert own_titles(samples) == rows[0]
    for title, cells in zip(rows[0], (IDS, LABELS, WEIGHTS, RUNS), strict=True):
        assert samples.annotations[title] == tuple(cells[1:])


@pytest.mark.parametrize("flip", [list, lambda rows: zip(*rows, strict=True)])
def test_a_declared_column_of_the_data_is_no_feature_and_no_label(flip, write):
    rows = tall(corner="id")
    rows[1:1] = [["group", *LABELS], ["class", *RUNS]]
    rows.insert(9, ["Weight", *WEIGHTS])
    samples = read_samples(write(text(flip(rows))), annotation_columns=["weight", "class"])
    assert_clean(samples)
    assert covariate(samples, "weight").tolist() == list(map(float, WEIGHTS))


def test_a_declared_column_among_the_features_of_an_array(tmp_path):
    values, path = np.column_stack([LOGS, np.arange(12)]), tmp_path / "data.npz"
    np.savez(path, X=values, y=LABELS, samples=IDS, features=[*GENES, "dose"])
    samples = read_samples(path, annotation_columns="dose")
    assert_clean(samples)
    assert samples.annotations["dose"] == tuple(map(str, range(12)))


def test_a_batch_is_not_the_label_and_does_not_take_a_gene_of_its_name(write):
    genes = ["KIT", *GENES[1:]]
    data, sheet = write(text(tall(genes=genes))), write(listed(arm=LABELS, kit=RUNS), "sheet.csv")
    assert_clean(read_samples(data, labels=sheet, annotation_columns="kit"), genes=genes)


def test_a_pair_column_is_not_the_ids(write):
    def wide(rows):
        return text([["patient", *GENES], *([f"p{i % 6}", *LOGS[i]] for i in rows)])

    files = [write(wide(range(6)), "before.csv"), write(wide(range(6, 12)), "after.csv")]
    samples = read_samples(files, label_by_file=True, annotation_columns="patient")
    assert samples.annotations["patient"] == tuple(f"p{i % 6}" for i in range(12))


def test_an_absent_column_matters_only_with_labels(write):
    data, sheet = write(text(tall())), write(listed(group=LABELS, runs=RUNS), "sheet.csv")
    with pytest.raises(DataError, match=r"no annotation 'run'.*sheet.csv.*Did you mean 'runs'"):
        read_samples(data, labels=sheet, annotation_columns="run")
    new = read_samples(data, known_features=GENES, annotation_columns="run", need_labels=False)
    assert new.shape == (12, 20)


def test_data_and_sheet_must_agree_on_a_declared_column(write):
    sheet = write(listed(group=LABELS, run=RUNS), "sheet.csv")

    def read(runs):
        data = write(text([*tall(), ["run", *runs]]))
        return read_samples(data, labels=sheet, annotation_columns="run")

    assert read([f"{run}.0" for run in RUNS]).annotations["run"] == tuple(RUNS)
    with pytest.raises(DataError, match="'S1' has 'run' = '3' in the data, but '1' in sheet"):
        read(RUNS[::-1])


def test_missing_codes_and_doubtful_commas(write):
    data = write(text(tall()))
    columns = {"group": LABELS, "age": ["-999.0", *WEIGHTS[1:]], "dose": ['"1,250"'] * 12}
    sheet = write(listed(**columns), "sheet.csv")
    assert read_samples(data, labels=sheet, missing_values="-999").annotations["age"][0] == ""
    with pytest.raises(DataError, match=r"'dose', '1,250'.*--decimal"):
        read_samples(data, labels=sheet, annotation_columns="dose")
    samples = read_samples(data, labels=sheet, annotation_columns="dose", decimal="point")
    assert samples.annotations["dose"][0] == "1250"


def test_a_sample_is_dropped_by_either_of_its_ids_or_among_positional_labels(write):
    sheet = write(listed(), "sheet.csv")
    for wrap in ("{}.bam", "x {}"):
        data = write(text(tall(map(wrap.format, IDS))))
        for name in ("S2", wrap.format("S2")):
            samples = read_samples(data, labels=sheet, drop=name)
            assert (samples.to_numpy() == np.delete(LOGS, 1, axis=0)).all()
    labels = write("\n".join(["group", *LABELS]), "labels.txt")
    samples = read_samples(write(text(tall())), labels=labels, drop="S2")
    assert samples.labels == tuple(LABELS[1:])
