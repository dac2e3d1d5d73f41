"""Seeded random tables: what is written is read back, and damage never gives a traceback."""

import contextlib
import csv
import io
import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from twostage.errors import DataError
from twostage.readers import read_samples

ID_PATTERNS = ["s{}", "0{}7", "{}A2", "D{}-D", "a b{}", "x,{}", "p;q{}", 'd"{}', "é{}", "#{}"]
FEATURE_PATTERNS = ["g{}", "{}_at", "90{}", "HLA-{}", "a|b{}", "1,{}-diol", "5' UTR {}"]
SPELLINGS = [repr, "{:.17g}".format, "{:.16E}".format, "{:+.17g}".format]


def as_bytes(rows, separator, chance):
    buffer = io.StringIO()
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = chance.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=ending)
    width = len(rows[-1])
    if chance.random() < 0.3:
        writer.writerow(["Results of the pilot"] + [""] * chance.choice([0, width - 1]))
    for row in rows:
        writer.writerow(row)
        if chance.random() < 0.1:
            writer.writerow([""] * chance.choice([0, width]))
    return buffer.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def random_study(seed):
    """The bytes of a matrix and of a sheet or None, and the samples that they hold."""
    chance, rng = random.Random(seed), np.random.default_rng(seed)
    n, p = chance.randint(3, 9), chance.choice([2, 3, 7, 60])
    ids = list(map(chance.choice(ID_PATTERNS).format, range(n)))
    features = list(map(chance.choice(FEATURE_PATTERNS).format, range(p)))
    labels = [chance.choice(["tumor", "stage 1", "wild type"]) for _ in ids]
    values = rng.normal(size=(n, p)) * 10.0 ** chance.randint(-8, 8)
    values[1:, 1:][rng.random((n - 1, p - 1)) < chance.choice([0, 0.2])] = np.nan
    separator, decimal = chance.choice(",;\t|"), chance.choice("..,")
    spell, blank = chance.choice(SPELLINGS), chance.choice(["", "NA", "#N/A"])
    rows = [[chance.choice(["", "id"]), *features]] + [
        [name, *(blank if v != v else spell(v).replace(".", decimal) for v in row)]
        for name, row in zip(ids, values.tolist(), strict=True)
    ]
    sheet = None
    if chance.random() < 0.5:
        at = chance.choice([1, 2, p + 1])
        for row, label in zip(rows, ["group", *labels], strict=True):
            row.insert(at, label)
    else:
        listed = chance.sample(list(zip(ids, labels, strict=True)), n)
        sheet = as_bytes([("sample", "arm"), *listed], chance.choice(",;\t"), chance)
    if chance.random() < 0.5:
        rows = list(zip(*rows, strict=True))
    if blank and chance.random() < 0.2:
        rows[0] = rows[0][1:]
    return as_bytes(rows, separator, chance), sheet, (ids, features, labels, values)


@pytest.mark.parametrize("block", range(4))
def test_what_is_written_is_read_back(block, write):
    for seed in range(125 * block, 125 * (block + 1)):
        data, sheet, (*names, values) = random_study(seed)
        samples = read_samples(write(data), labels=sheet and write(sheet, "sheet.csv"))
        assert [list(samples.ids), list(samples.features), list(samples.labels)] == names, seed
        assert_array_equal(samples.to_numpy(), values, err_msg=f"seed {seed}")


@pytest.mark.parametrize("spell", [*SPELLINGS, "{:.15g}".format, "{:.30e}".format, "{:.0f}".format])
def test_numbers_are_exact_to_the_last_bit(spell, rng, write):
    any_bits = rng.integers(0, 0x7FE << 52, 2000).view(float)
    values = np.concatenate([any_bits, rng.normal(size=2000), rng.uniform(2**52, 2**66, 2000)])
    cells = list(map(spell, values.tolist()))
    rows = [f"g{i},{cells[2 * i]},{cells[2 * i + 1]}" for i in range(len(cells) // 2)]
    path = write("\n".join(["gene,a,b", *rows]))
    read = read_samples(path, samples_in="columns", need_labels=False).to_numpy()
    assert read.T.ravel().tolist() == list(map(float, cells))


FIXED_LAYOUTS = [
    (b"#1.2\n2\t3\nName\tD\ta\tb\tc\ng1\tx\t1\t2\t3\ng2\tx\t4\t5\t6\n", b"3 2 1\n# A B\n0 0 1\n"),
    (b"#1.3\n1\t2\t1\t1\nid\td\ta\tb\ngroup\tna\tA\tB\ng1\tx\t1\t2\n", None),
    (b"id,a,b\ng1,1,2\n", b"#numeric\n#dose\n1.5 2\n"),
    (
        b"!Series_title\tx\n!Sample_geo_accession\ta\tb\n!Sample_characteristics_ch1\tgroup: A\t"
        b"group: B\n!series_matrix_table_begin\nID_REF\ta\tb\np\t1\t2\n!series_matrix_table_end\n",
        None,
    ),
]


def damaged(data, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice([b"", *(bytes([byte]) for byte in b',;\t\n"# 01.x\0\xff')])
        data = data[:at] + piece + data[at + chance.choice([0, 0, 1, 1, 5, 40, 10**6]) :]
    return data


@pytest.mark.parametrize("block", range(4))
def test_damaged_files_are_read_whole_or_refused(block, write):
    for seed in range(200 * block, 200 * (block + 1)):
        chance = random.Random(seed)
        data, sheet = chance.choice(FIXED_LAYOUTS) if seed % 2 else random_study(seed)[:2]
        if sheet and chance.random() < 0.4:
            sheet = damaged(sheet, chance)
        else:
            data = damaged(data, chance)
        with contextlib.suppress(DataError):
            samples = read_samples(write(data), labels=(sheet and write(sheet, "s.csv")) or None)
            assert samples.to_numpy().shape[0] == len(samples.labels), seed
