"""What macOS leaves beside a user's files."""

import zipfile

import pytest

from tests.readers.examples import assert_clean, listed, tall, text
from twostage.errors import DataError
from twostage.readers import read_samples

APPLE_DOUBLE = bytes.fromhex("0005160700020000") + b"Mac OS X".ljust(16) + bytes(2)
MATRIX = "%%MatrixMarket matrix coordinate integer general\n3 2 1\n1 1 5\n"


def test_in_a_10x_folder(write, tmp_path):
    write(MATRIX, "matrix.mtx")
    write(APPLE_DOUBLE, "._matrix.mtx")
    write("a\tA\nb\tB\nc\tC\n", "genes.tsv")
    write("s1\ns2\n", "barcodes.tsv")
    assert read_samples(tmp_path, need_labels=False).shape == (2, 3)
    write(MATRIX, "raw.mtx")
    with pytest.raises(DataError, match=r"'matrix.mtx', 'raw.mtx'"):
        read_samples(tmp_path, need_labels=False)


def test_in_an_archive_and_among_the_paths(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", text(tall()))
        archive.writestr("._data.csv", APPLE_DOUBLE)
    write(APPLE_DOUBLE, "._data.zip")
    assert_clean(read_samples(list(tmp_path.glob("*.zip")), labels=write(listed(), "sheet.csv")))
