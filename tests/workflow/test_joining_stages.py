"""A later stage is joined by feature id, and checked by name; a few features may be absent."""

import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests.commands import ids, run, write_sheet

pytestmark = pytest.mark.usefixtures("in_tmp_path")
P, Y = 100, ["control", "treated"] * 8
NAMES = {
    "Name": [f"Genus{j}" for j in range(P)],
    "Gene names": [f"GN{j};GN{j}B" for j in range(P)],
    "Metabolite": [f"acid {j % 40}" for j in range(P)],
    "Description": [f"k__Bacteria;p__Firmicutes;g__G{j}" for j in range(P)],
}


def table(stage, kind="intensities", **names):
    X = np.random.default_rng(0).normal(10, 2, (P, 1))
    X = X + np.random.default_rng(stage + 1).normal(0, 0.5, (P, 8))
    X[:10, 1::2] += 2
    X = {"log2": X, "counts": np.round(2**X), "proportions": 1 / (1 + 2 ** (10 - X))}.get(
        kind, 2**X
    )
    frame = pd.DataFrame(X, pd.Index([f"F{j}" for j in range(P)], name="id"), ids(8, 8 * stage))
    return frame.assign(**names)[[*names, *frame]]


def read(frame, name="stage.csv"):
    frame.to_csv(name)
    write_sheet(group=Y)
    return ts.read_samples(name, labels="sheet.csv")


def finalized(pilot, later, kind="intensities", procedure=ts.Differential, **keys):
    study = ts.Study(procedure(fold_change=1.5, preprocessing={"values": kind}, **keys))
    study.plan(read(pilot))
    return study.finalize(read(later), allow_short=True)


@pytest.mark.parametrize("title", NAMES)
def test_features_that_were_numbered_anew_are_refused(title):
    pilot, later = table(0, **{title: NAMES[title]}), table(1, **{title: np.roll(NAMES[title], 1)})
    with pytest.raises(ts.DataError, match=r"'F0' is .* in the pilot.*numbered anew"):
        finalized(pilot, later)
    pilot.to_csv("a.csv"), later.to_csv("b.csv")
    with pytest.raises(ts.DataError, match=r"in b\.csv.*numbered anew"):
        ts.read_samples(["a.csv", "b.csv"], labels="sheet.csv")
    assert finalized(pilot, later.drop(columns=title)).selected


@pytest.mark.parametrize(
    ("first", "where"),
    [
        (["GN1;GN1B", "GN0;GN0B"], None),
        (["GN0B;GN0", "gn1", ""], None),
        (["NEW0", "NEW1"], "notices"),
        ([f"NEW{j}" for j in range(50)], "warnings"),
    ],
)
def test_names_that_differ_for_some_ids_are_named(first, where):
    names, is_swap = NAMES["Gene names"], first[0].startswith("GN1")
    result = finalized(table(0, symbol=names), table(1, symbol=[*first, *names[len(first) :]]))
    for field in ("notices", "warnings"):
        is_said = any("the name differs" in text for text in getattr(result, field))
        assert is_said == (field == ("warnings" if is_swap else where))


@pytest.mark.parametrize("kind", ["intensities", "log2", "proportions"])
def test_a_few_absent_features_are_missing_values(kind):
    later, padded = table(1, kind).drop(["F3", "F50", "F99"])[::-1], table(1, kind)
    padded.loc[["F3", "F50", "F99"]] = np.nan
    result, twin = (finalized(table(0, kind), each, kind) for each in (later, padded))
    np.testing.assert_allclose(result.pvalues, twin.pvalues)
    assert any("lack 3 features" in text for text in result.notices)


def test_absent_features_that_are_imputed_get_a_warning():
    result = finalized(table(0), table(1)[1:], procedure=ts.MeanTest, changed_features=5)
    assert any("lack 1 feature" in text for text in result.warnings)


@pytest.mark.parametrize("case", ["counts", "cut short", "date"])
def test_other_absent_features_are_still_refused(case):
    kind = "counts" if case == "counts" else "intensities"
    pilot, later = table(0, kind).rename({"F0": "SEPT2"}), table(1, kind)
    later = {"counts": later, "cut short": later[:60], "date": later.rename({"F0": "2-Sep"})}[case]
    with pytest.raises(ts.DataError, match="The data lack"):
        finalized(pilot, later, kind)


def test_a_folder_is_finished_from_a_table_that_lacks_features():
    table(0).to_csv("pilot.csv"), table(1)[2:].to_csv("more.csv")
    sheet = write_sheet(group=Y)
    run(f"init s --procedure differential --like pilot.csv {sheet}")
    run(f"plan s pilot.csv {sheet}")
    assert "read as missing" in run(f"finalize s more.csv {sheet} --allow-short")
    assert len(ts.Study.load("s").result.pvalues) == P
