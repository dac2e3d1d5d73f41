"""A repeated --label-column."""

import json

import pytest
from click.testing import CliRunner

from tests.readers.examples import GENES, listed, tall, text
from twostage.cli import main
from twostage.errors import DataError
from twostage.readers import read_samples

ARM, VISIT = ["drug"] * 6 + ["placebo"] * 6, [0, 1] * 6
JOINED = tuple(f"{arm}_{visit}" for arm, visit in zip(ARM, VISIT, strict=True))
BOTH = {"label_column": ["arm", "visit"]}


@pytest.fixture
def read(write):
    def read_with(columns, rows=(), **options):
        sheet = write(listed(**columns), "sheet.csv") if columns else None
        return read_samples(write(text([*tall(), *rows])), labels=sheet, **options)

    return read_with


@pytest.mark.parametrize("in_sheet", [("arm", "visit"), ("arm",), ("visit",), ()])
def test_joined_from_the_sheet_or_the_data_and_remembered(read, in_sheet):
    columns = {"arm": ARM, "visit": VISIT}
    rows = [[title, *cells] for title, cells in columns.items() if title not in in_sheet]
    sheet = {title: columns[title] for title in in_sheet}
    pilot = read(sheet, rows, **BOTH)
    later = read(sheet, rows, remembered=json.loads(json.dumps(pilot.reading)))
    for samples in (pilot, later):
        assert (samples.labels, samples.features) == (JOINED, tuple(GENES))
        assert samples.annotations["arm"] == tuple(ARM) and not samples.warnings


def test_a_later_sheet(read):
    later = {"remembered": read({"arm": ARM, "visit": VISIT}, **BOTH).reading}
    with pytest.raises(DataError, match="pilot's labels came from"):
        read({"arm": ARM}, **later)
    later["known_groups"] = JOINED
    with pytest.raises(DataError, match="pilot's labels came from"):
        read({"arm": ARM}, **later)
    assert read({"arm": ARM, "visit": list(map(float, VISIT))}, **later).labels == JOINED
    assert read({"cell": JOINED}, **later).labels == JOINED


def test_combinations_that_join_alike_are_refused(read):
    with pytest.raises(DataError, match="'a_b_c' both for 'a_b', 'c' and for 'a', 'b_c'"):
        read({"arm": ["a_b", "a"] * 6, "visit": ["c", "b_c"] * 6}, **BOTH)


def test_half_a_label_is_none(read):
    columns = {"arm": ARM, "visit": ["NA", *VISIT[1:]]}
    with pytest.raises(DataError, match="no label: 'S1'"):
        read(columns, **BOTH)
    assert read(columns, skip_unlabelled=True, **BOTH).labels == JOINED[1:]


def test_the_next_command_repeats_the_flag(write, tmp_path):
    data, sheet = write(text(tall())), write(listed(arm=ARM, visit=VISIT), "sheet.csv")
    flags = "--label-column arm --label-column visit"
    words = [
        "init",
        tmp_path / "s",
        "--procedure",
        "differential",
        "--like",
        data,
        "--labels",
        sheet,
    ]
    done = CliRunner().invoke(main, [*map(str, words), *flags.split()])
    assert flags in " ".join(done.output.split())
