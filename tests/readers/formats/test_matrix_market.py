"""Matrix Market, and Cell Ranger's two forms."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from tests.readers.writers import write_cell_ranger
from twostage.data.arrays import on_disk
from twostage.errors import DataError
from twostage.readers import read_samples


@pytest.fixture
def read(write):
    def read_text(kind, body):
        path = write(f"%%MatrixMarket matrix {kind}\n% a comment\n{body}", "a.mtx")
        return read_samples(path, need_labels=False, samples_in="rows")

    return read_text


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize(
    ("form", "field"),
    [(np.array, "real"), (scipy.sparse.coo_array, "integer"), (scipy.sparse.coo_array, "pattern")],
)
def test_sound_files_agree_with_scipy(form, field, symmetry, rng, tmp_path):
    matrix = rng.poisson(1, (5, 5))
    mirrored = {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * matrix.T
    scipy.io.mmwrite(tmp_path / "a.mtx", form(matrix + mirrored), field=field, symmetry=symmetry)
    samples = read_samples(tmp_path / "a.mtx", need_labels=False, samples_in="rows")
    expected = scipy.sparse.coo_array(scipy.io.mmread(tmp_path / "a.mtx")).toarray()
    assert_array_equal(samples.to_numpy(), expected)
    assert not samples.notices


def test_numbers_are_read_whole_whatever_the_header_calls_them(read):
    samples = read("coordinate integer general", "2 2 2\n1 1 1e+05\n2 2 5.7")
    assert samples.to_numpy().tolist() == [[100_000, 0], [0, 5.7]]
    assert "whole numbers" in samples.notices[0]


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")]
)
def test_a_file_that_an_editor_has_saved(encoding, line_end, write):
    lines = ["%%MatrixMarket matrix array real general, edited", "1 2", "1.5", "2"]
    path = write(line_end.join(lines).encode(encoding), "a.mtx")
    assert read_samples(path, need_labels=False).to_numpy().tolist() == [[1.5, 2]]


def test_a_repeated_entry_is_added_with_a_notice(read):
    samples = read("coordinate integer general", "1 2 2\n1 1 5\n1 1 5\n")
    assert samples.to_numpy().tolist() == [[10, 0]] and "more than once" in samples.notices[0]


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("coordinate real general", "2 2 2\n1 1 1\n\n2 2 5,7\n", "line 6: '2 2 5,7'"),
        ("coordinate real general", "2 2 1\n1 1 1.5D+02\n", "line 4"),
        ("coordinate real general", "2 2 2\n1 1 1\n2 2\n", "line 5"),
        ("coordinate real general", "2 2 2\n1 1 1\n0 1 1\n", "line 5.*counted from 1"),
        ("coordinate real general", "2 2 1\n1.5 1 1\n", "line 4"),
        ("coordinate real general", "2 2 1\n1 1 1\n2 2 1\n", "1 entries, but holds 2"),
        ("coordinate real symmetric", "2 2 3\n1 1 1\n2 1 3\n1 2 3\n", "both triangles"),
        ("coordinate real symmetric", "2 3 1\n1 1 1\n", "not square"),
        ("coordinate real skew-symmetric", "2 2 1\n1 1 1\n", "line 4"),
        ("coordinate pattern general", "2 3 2\n1 1 5\n2 3 7\n", "line 4.*pattern"),
        ("coordinate complex general", "1 1 1\n1 1 1 1\n", "real numbers"),
        ("array real symmetric", "2 2\n1\n2\n", "cut short"),
        ("array real general", "99999 99999\n1\n", "too large"),
    ],
)
def test_a_file_that_contradicts_its_header_is_refused(kind, body, message, read):
    with pytest.raises(DataError, match=message):
        read(kind, body)


COUNTS = np.array([[3, 4, 0], [9000, 0, 7000], [0, 1, 2]])
FEATURES, BARCODES = ["e1", "cd3", "e2"], ["c1", "c2", "c3"]
TYPES = ["Gene Expression", "Antibody Capture", "Gene Expression"]


@pytest.mark.parametrize("form", ["folder", "h5", "large h5"])
def test_feature_types_are_not_mixed(form, tmp_path, write, monkeypatch):
    path = tmp_path if form == "folder" else tmp_path / "run.h5"
    if form == "folder":
        scipy.io.mmwrite(path / "matrix.mtx", scipy.sparse.coo_array(COUNTS))
        write("\n".join(BARCODES), "barcodes.tsv")
        write("\n".join(map("{0}\t{0}\t{1}".format, FEATURES, TYPES)), "features.tsv")
    else:
        write_cell_ranger(path, COUNTS, FEATURES, BARCODES, TYPES)
    if form == "large h5":
        monkeypatch.setattr(on_disk, "MOST_BYTES_LOADED", 0)
    for layer, rows in ((None, [0, 2]), ("antibody capture", [1]), ("all", [0, 1, 2])):
        samples = read_samples(path, need_labels=False, layer=layer)
        assert (samples.ids, samples.features) == (tuple(BARCODES), tuple(np.take(FEATURES, rows)))
        assert_array_equal(samples.to_numpy(), COUNTS[rows].T)
        assert "Gene Expression 2, Antibody Capture 1" in samples.notices[0]
        assert samples.values.in_memory == (form != "large h5")


def test_the_genomes_of_an_older_cell_ranger_file(tmp_path):
    path = tmp_path / "run.h5"
    write_cell_ranger(path, COUNTS, FEATURES, BARCODES, genomes=["hg19", "mm10"])
    with pytest.raises(DataError, match=r"'hg19', 'mm10'.*--layer"):
        read_samples(path, need_labels=False)
    assert_array_equal(read_samples(path, need_labels=False, layer="mm10").to_numpy(), COUNTS.T)
