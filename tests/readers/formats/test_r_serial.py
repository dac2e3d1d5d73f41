"""R's serialisation format. The files in r_files were written by R, with the script beside them.

A longer run of the fuzz test: python -m tests.readers.formats.test_r_serial [MUTANTS] [SEED]
"""

import bz2
import gzip
import lzma
import random
import sys
import tempfile
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.readers import r_writer as r
from twostage.errors import DataError
from twostage.readers import read_samples
from twostage.readers.base import limits
from twostage.readers.formats import r_serial, r_stream, r_values
from twostage.readers.formats.r_grids import as_sheet

FILES = Path(__file__).with_name("r_files")


def content(name):
    with r_stream.unpacked(FILES / name) as file:
        return file.read()


def loaded(path, encoding=None):
    return r_serial.load(path, encoding).objects[""]


def compact(name, state):
    about = r.integers(2) + r.symbol(name) + r.NULL
    return r.integers(238) + about + state + r.NULL


def test_compact_vectors_are_expanded():
    assert all(word in content("language.rda") for word in (b"intseq", b"realseq", b"wrap_real"))
    assert content("language.rda").count(b"deferred_string") == 1
    objects = r_serial.load(FILES / "language.rda").objects
    assert objects["sequence"].data.tolist() == [3, 2, 1, 0, -1, -2]
    assert objects["real_sequence"].data.tolist() == [3e9, 3e9 + 1, 3e9 + 2]
    assert objects["deferred"].data == ["1", None, "100000"]
    printed = ["1e+05", "110000", "1e-04", "0.001", "0.333333333333333", None]
    assert objects["deferred_real"].data == printed
    assert objects["wrapped"].data.tolist() == [1, 2, 3]
    assert objects["wrapped"]["names"].data == ["a", "c", "b"]


def test_code_is_passed_over_and_references_are_followed():
    objects = r_serial.load(FILES / "language.rda").objects
    assert objects["compiled"].kind == "function"
    cycle = objects["cycle"].members()
    assert cycle["self"] is objects["cycle"] is objects["others"].data[-1]
    assert (cycle["promise"].kind, cycle["value"].data.tolist()) == ("promise", [7])
    assert objects["many"].data == ["abcdefghi", None, "", "\t", "é", "x"] * 20
    assert objects["last"].data.tolist() == [42]


def test_every_type_of_column_and_its_missing_value():
    sheet = as_sheet(loaded(FILES / "columns.rds"), "columns.rds")
    assert sheet.columns == {
        "logical": ["TRUE", "", "FALSE"],
        "integer": ["1", "", "-3"],
        "double": ["0.3", "", "-inf"],
        "character": ["a", "", "NA"],
        "factor": ["y", "", "x"],
        "na_level": ["y", "", "x"],
        "date": ["2020-02-29", "", "1969-12-31"],
        "time": ["2020-02-29T13:14:15", "", "1970-01-01T00:00:00"],
        "integer64": ["9007199254740993", "", "-1"],
        "encodings": ["é中", "é", "e"],
        "matrix.a": ["1", "2", "3"],
        "matrix.b": ["4", "5", "6"],
    }
    assert "'list'" in sheet.notices[0]


def test_a_duration_keeps_its_unit():
    words = {"class": "difftime", "units": "weeks"}
    attributes = {key: r_serial.RObject("character", [word]) for key, word in words.items()}
    weeks = r_serial.RObject("double", np.array([1.5, np.nan]), attributes)
    assert r_values.texts(weeks) == ["1.5 weeks", ""] and not r_values.holds_quantities(weeks)


def test_missing_numbers_are_quiet_nans():
    columns = loaded(FILES / "columns.rds").members()
    for title in ("logical", "integer", "double", "integer64"):
        # A signalling NaN would raise a RuntimeWarning here.
        assert np.isnan(r_values.numbers(columns[title]) * 2).tolist() == [False, True, False]


@pytest.mark.parametrize("n", [1, 100])
@pytest.mark.parametrize(
    ("data", "mark", "native", "given", "text"),
    [
        ("é".encode(), r.UTF8, "CP1252", "cp1251", "é"),
        (b"\xe9\x80", r.LATIN1, "UTF-8", "cp1251", "é€"),
        (b"\xe9", 0, "CP1251", None, "й"),
        (b"\xe9", 0, None, "cp1251", "й"),
        (b"\xe9", 0, None, None, "é"),
        ("é".encode(), 0, None, None, "é"),
        ("é".encode(), 0, "ANSI_X3.4-1968", None, "é"),
        ("é".encode(), 0, "no such encoding", None, "é"),
    ],
)
def test_encodings(write, n, data, mark, native, given, text):
    path = write(r.rds(r.vector([data] * n, mark), native))
    assert loaded(path, given).data == [text] * n


@pytest.mark.parametrize("chunk", [61, 1000, 1 << 18])
@pytest.mark.parametrize("letters", ["ab", "a\t", "aé\t\n ÿ"])
def test_strings_are_the_same_wherever_the_window_ends(write, monkeypatch, chunk, letters):
    monkeypatch.setattr(r_stream, "_CHUNK_BYTES", chunk)
    rng = random.Random(chunk)
    lengths = rng.choices([None, 0, 1, 2, 9, 265, 2304], [9, 9, 9, 9, 9, 1, 0.1], k=5000)
    texts = [n if n is None else "".join(rng.choices(letters, k=n)) for n in lengths]
    # The strings of the second vector must not be taken for more of the first.
    found = loaded(write(r.rds(r.r_list([r.vector(texts), r.vector(texts[:40])]))))
    assert [item.data for item in found.data] == [texts, texts[:40]]


def test_long_vectors_and_long_references(write):
    long = r.integers(13, -1, 0, 2, 5, 6)
    found = loaded(write(r.rds(r.r_list([r.symbol("a"), r.integers(255, 1), long]))))
    assert [list(item.data) for item in found.data] == [["a"], ["a"], [5, 6]]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_file_cut_short_anywhere_is_refused(write, pack):
    whole = pack(content("dge.rds"))
    for end in [*range(8, len(whole), 17), len(whole) - 1]:
        with pytest.raises(DataError, match="as R data; it may be damaged or cut short"):
            read_samples(write(whole[:end], "dge.rds"))


def test_a_wrong_checksum_and_trailing_bytes_are_noticed(write):
    packed = bytearray(gzip.compress(content("dge.rds")))
    packed[-5] ^= 1
    for damaged in (bytes(packed), content("dge.rds") + b"\0"):
        with pytest.raises(DataError, match="damaged"):
            read_samples(write(damaged))


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (r.integers(14, 2**31 - 1), "too large.*2 GiB"),
        (r.integers(14, -1, 5, 0), "too large.*2 GiB"),
        (r.integers(14, 250_000_000), "cut short"),
        (r.integers(14, -7), "negative"),
        (r.integers(16, 2**31 - 1), "20,000,000 strings"),
        (r.integers(16, 1, 9, 2_000_000_000), "cut short"),
        (r.integers(19, 2**31 - 1), "1,000,000 objects"),
        (r.integers(19, 1) * 100_000, "nested more than 200 deep"),
        (r.integers(2 | 1 << 9) * 100_000, "nested more than 200 deep"),
        (r.integers(19 | 1 << 9, 0, 2) * 100_000, "nested more than 200 deep"),
        (r.integers(21, 0) + r.integers(254, 1, 21) * 100_000, "nested more than 200 deep"),
        (r.integers(255 | 9 << 8), "does not hold"),
        (r.integers(99), "unknown type 99"),
        (compact("compact_intseq", r.vector([2e9, 1.0, 1.0])), "too large.*2 GiB"),
        (compact("compact_intseq", r.vector([5.0, 1.0, 0.0])), "damaged"),
        (r.vector([1.0], dim=r.vector([40_000, 40_000])), "damaged"),
        (r.s4("dgTMatrix", Dim=r.vector([2**31 - 1] * 2)), "too large"),
        (r.frame({"a": [1.0]}, [-(2**31), -(2**31) + 1]), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_small_file_claims_is_refused_in_little_memory(write, item, cause):
    path = write(gzip.compress(r.rds(item), 1))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=cause):
            read_samples(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_limits_hold_for_the_sum_of_all_objects(write, monkeypatch):
    path = write(r.rds(r.r_list([r.r_list([r.vector(["a"] * 50), r.vector([1.0] * 50)])] * 50)))
    for module, name, value in (
        (limits, "MAX_BYTES", 30_000),
        (r_serial, "MAX_OBJECTS", 120),
        (r_serial, "MAX_STRINGS", 2000),
    ):
        with monkeypatch.context() as patch, pytest.raises(DataError, match=r"too large.*saveRDS"):
            patch.setattr(module, name, value)
            loaded(path)
    assert len(loaded(path).data) == 50


def test_other_forms_are_refused_by_name(write):
    for path in (FILES / "ascii.rds", write(b"\x28\xb5\x2f\xfd" + bytes(20), "new.rds")):
        with pytest.raises(DataError, match=r"ascii = TRUE.*zstd.*saveRDS\(x"):
            read_samples(path)


@pytest.mark.parametrize("text", ["A\n2\n1\n2\n", "X\nY\nX\n", "B\nA\nB\n"])
def test_a_column_of_labels_is_no_r_file(write, text):
    assert not r_stream.is_r_data(write(text, "labels.rds"))


LAYERS = {
    "dge.rds": [None],
    "columns.rds": [None],
    "language.rda": [None],
    "experiments.rda": ["se", "ranged", "dds", "cells", "eset", "taxa", "delayed", "voomed"],
    "tables.rda": ["counts", "sparse", "by_row", "triplets", "s4_frame", "as_text", "wide", "long"],
}
WORDS = [0, 1, 2, 3, 5, 9, 13, 14, 16, 19, 25, 238, 254, 255, 511, -1, 2**31 - 1, -(2**31), 10**6]


def mutated(data, rng):
    """Mostly with one number changed, since other damage seldom gets past the parser."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 3])):
        at = rng.randrange(len(data))
        match rng.choice(["word", "word", "word", "bit", "bit", "cut", "double"]):
            case "word":
                at = max(data.find(b"\0\0\0", at), 0)
                data[at : at + 4] = r.integers(rng.choice(WORDS))
            case "bit":
                data[at] ^= 1 << rng.randrange(8)
            case "cut":
                del data[at : at + rng.choice([1, 4, 8, 12])]
            case "double":
                data[at : at + rng.choice([4, 8, 12])] *= 2
    return bytes(data)


def outcomes(name, folder, mutants, seed):
    """Any error but a DataError escapes."""
    rng, tally, path, whole = (
        random.Random(f"{name} {seed}"),
        Counter(),
        folder / name,
        content(name),
    )
    for _ in range(mutants):
        path.write_bytes(mutated(whole, rng))
        try:
            samples = read_samples(
                path,
                layer=rng.choice(LAYERS[name]),
                labels=rng.choice([None, None, None, path, FILES / "sheet.rds"]),
                samples_in=rng.choice([None, "columns"]),
                need_labels=rng.random() < 0.3,
            )
            assert samples.to_numpy().shape == samples.shape and samples.describe()
            tally["read"] += 1
        except DataError as error:
            assert "memory" not in str(error)
            tally["refused"] += 1
    return tally


def test_a_mutant_is_read_or_refused(tmp_path):
    tally = sum((outcomes(name, tmp_path, 60, seed=0) for name in LAYERS), Counter())
    assert min(tally["read"], tally["refused"]) > 20


def main(mutants=3000, seed=1):
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        for name in LAYERS:
            print(name, dict(outcomes(name, Path(folder), mutants, seed)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
