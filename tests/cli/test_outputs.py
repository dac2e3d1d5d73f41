"""A slip in the name of an output must not cost the user a file."""

from pathlib import Path

import pytest

from tests.commands import run, write_data, write_sheet

pytestmark = pytest.mark.usefixtures("in_tmp_path")

ANALYZE = "analyze differential data.csv --labels sheet.csv --gene-sets sets.csv"


@pytest.fixture(autouse=True)
def inputs(rng, in_tmp_path):
    write_data("data.csv", rng.normal(size=(12, 30)))
    write_sheet(group=["a", "b", "c"] * 4)
    Path("sets.csv").write_text("set,feature\n" + "".join(f"s,G{j:03d}\n" for j in range(1, 13)))
    Path("folder").mkdir()


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--output data.csv", "--output would replace the input file data.csv"),
        ("--f-output folder/../sheet.csv", "--f-output would replace the input file sheet.csv"),
        ("--sets-output sets.csv", "would replace the input file sets.csv"),
        ("--output a.csv --sets-output ./a.csv", "would replace the file of --output"),
        ("--output a.csv --f-output absent/b.csv", "There is no folder 'absent'"),
        ("--output a.html --report a.html", "--report would replace the file of --output"),
        ("--output folder", "'folder' is a folder"),
    ],
)
def test_an_output_replaces_no_input_and_no_other_output(flags, said):
    before = files()
    assert said in run(f"{ANALYZE} {flags}", 1)
    assert files() == before


def test_an_output_replaces_no_file_of_a_study():
    run("init st --procedure mean-test")
    assert "own files" in run(f"{ANALYZE} --output st/protocol.toml", 1)
    run("plan st data.csv --labels sheet.csv")
    before = files()
    for name in ("study.json", "protocol.toml", "pilot.npy"):
        assert "one of a study's own files" in run(f"{ANALYZE} --output st/{name}", 1)
    assert files() == before


def test_an_earlier_output_is_replaced():
    Path("out.csv").write_text("old")
    Path("study.json").write_text('{"of": "another program"}')
    run(f"{ANALYZE} --output out.csv")
    assert Path("out.csv").read_text().startswith("feature,")
