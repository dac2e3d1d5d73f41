"""A flag that has no effect says so."""

import numpy as np
import pytest

from tests.readers.examples import GENES, IDS, LABELS, LOGS, listed, said, tall, text
from twostage.readers import read_samples

FOR_TEXT = {
    "separator": "comma",
    "header": True,
    "id_column": "gene",
    "decimal": "point",
    "encoding": "cp1250",
}
FOR_OTHERS = {"layer": "counts", "worksheet": "counts", "labels_worksheet": "samples"}


@pytest.fixture
def read(write):
    def read_table(rows=None, **options):
        data = write(text(rows or tall()))
        return read_samples(data, labels=write(listed(), "sheet.csv"), **options)

    return read_table


@pytest.mark.parametrize(("name", "value"), [*FOR_OTHERS.items(), ("keep", "agee")])
def test_of_a_table(read, name, value):
    samples = read(**{name: value})
    (warning,) = samples.warnings
    assert warning.startswith(f"--{name.replace('_', '-')} was not used")
    assert (samples.to_numpy() == LOGS).all()
    assert not read(remembered=samples.reading).warnings


@pytest.mark.parametrize(
    ("name", "value"), [*FOR_TEXT.items(), ("skip_lines", 2), ("labels_id_column", "tube")]
)
def test_of_an_array(tmp_path, name, value):
    np.savez(tmp_path / "data.npz", X=LOGS, y=LABELS, samples=IDS, features=GENES)
    (warning,) = read_samples(tmp_path / "data.npz", **{name: value}).warnings
    assert warning.startswith(f"--{name.replace('_', '-')} was not used")


def test_flags_that_apply_draw_no_word(read):
    rows = [["title"], *tall(), ["age", "?", "-999.0", *range(10)]]
    options = {
        "skip_lines": 1,
        "keep": "age",
        "samples_in": "columns",
        "labels_id_column": "sample",
    }
    samples = read(rows, missing_values=["?", "-999"], **options, **FOR_TEXT)
    assert not samples.warnings and "nothing" not in said(samples)


def test_a_needless_precaution_is_a_notice(read):
    samples = read(missing_values=["-99", "?"], skip_unlabelled=True)
    assert "no cell holds '-99', '?'" in said(samples) and "left out no sample" in said(samples)
    assert not samples.warnings


def test_a_10x_matrix_of_one_type(write):
    write("".join(f"{g}\t{g}\tGene Expression\n" for g in "abc"), "features.tsv")
    write("s1\ns2\n", "barcodes.tsv")
    data = write("%%MatrixMarket matrix coordinate integer general\n3 2 1\n1 1 5\n", "matrix.mtx")
    for layer, n_warnings in (("Gene Expression", 0), ("Antibody Capture", 1)):
        assert len(read_samples(data, need_labels=False, layer=layer).warnings) == n_warnings
