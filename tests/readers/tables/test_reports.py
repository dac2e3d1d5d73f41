"""What instruments and search engines export: long reports, titled blocks and marked probes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from twostage import DataError, Differential, Samples, Study, fit_classifier, read_samples
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.convert.from_arrays import as_samples

pytestmark = pytest.mark.usefixtures("in_tmp_path")
RUNS, PROTEINS = [f"S{i}" for i in range(6)], [f"P{j:02d}" for j in range(20)]
X = np.random.default_rng(0).lognormal(10, 1, (6, 20)).round(1)
#: The titles of the run, the protein, its quantity and the precursor; and fragments for each.
LAYOUTS = {
    "DIA-NN": (["Run", "Protein.Group", "PG.MaxLFQ", "Precursor.Id"], 1),
    "Spectronaut": (["R.FileName", "PG.ProteinGroups", "PG.Quantity", "EG.PrecursorId"], 3),
    "Skyline": (["Replicate Name", "Protein Name", "Protein Abundance", "Peptide"], 2),
    "own titles": (["injection", "locus", "level", "probe"], 1),
}


@pytest.fixture
def sheet():
    pd.DataFrame({"sample": RUNS, "group": ["a", "b"] * 3}).to_csv("sheet.csv", index=False)
    return "sheet.csv"


def report(layout):
    (titles, fragments), rng = LAYOUTS[layout], np.random.default_rng(1)
    rows = [
        [run, protein, X[i, j], f"PEP{j}K{k}", f"y{ion}", 2 + k % 2, rng.lognormal(8)]
        for j, protein in enumerate(PROTEINS)
        for k in range(1 + j % 4)
        for i, run in enumerate(RUNS)
        for ion in range(fragments)
    ]
    frame = pd.DataFrame(rows, columns=[*titles, "ion", "charge", "area"])
    frame.to_csv("report.tsv", sep="\t", index=False)
    return frame


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_value_that_repeats_on_precursors_counts_once(layout, is_named, sheet):
    _, protein, value, *_ = report(layout)
    flags = {"value_column": value, "id_column": protein if is_named else None}
    samples = read_samples("report.tsv", labels=sheet, **flags)
    assert samples.features == tuple(PROTEINS) and not samples.warnings
    assert_allclose(samples.to_numpy(), X)
    later = read_samples(
        "report.tsv", labels=sheet, remembered=samples.reading, known_features=PROTEINS
    )
    assert_allclose(later.to_numpy(), X)


def test_several_columns_name_a_feature_and_too_few_are_refused(sheet):
    frame, flags = report("Spectronaut"), {"labels": sheet, "value_column": "area"}
    samples = read_samples("report.tsv", id_column="EG.PrecursorId+ion", **flags)
    twin = frame.pivot_table("area", "R.FileName", ["EG.PrecursorId", "ion"], sort=False)
    assert_allclose(samples.to_numpy(), twin)
    with pytest.raises(DataError, match=r"repeats 'S0', 'P00' with another 'area'.*A\+B"):
        read_samples("report.tsv", id_column="PG.ProteinGroups", **flags)


def test_a_study_that_was_begun_on_precursors_keeps_them(sheet):
    known = report("DIA-NN")["Precursor.Id"].unique()
    usual = {"id_column": "Protein.Group", "value_column": "PG.MaxLFQ"}
    samples = read_samples("report.tsv", labels=sheet, remembered=usual, known_features=known)
    assert samples.features == tuple(known)


def write(rows, name="data.csv"):
    pd.DataFrame(rows).to_csv(name, header=False, index=False)
    return name


@pytest.mark.parametrize(("title", "factor"), [("Normalized abundance", 1), ("Raw abundance", 2)])
def test_a_block_of_columns_is_chosen_by_the_title_above_it(title, factor, sheet):
    titles = ["", "", "Normalized abundance", *[""] * 5, "Raw abundance", *[""] * 5]
    rows = [[name, 50 + j, *X[:, j], *2 * X[:, j]] for j, name in enumerate(PROTEINS)]
    data = write([titles, ["Accession", "Score", *RUNS, *RUNS], *rows])
    assert_allclose(read_samples(data, labels=sheet, value_column=title).to_numpy(), factor * X)


@pytest.mark.parametrize("plate", ["Plate ID", "Olink X (1)"])
def test_olinks_wide_export_gives_its_plates_and_flags(plate, sheet):
    extras = [[f"p{i // 3}", "Warning" if i == 3 else "Pass", 0.1 * i] for i in range(6)]
    rows = [
        ["NPX data"],
        ["Panel", *["Olink X"] * 23],
        ["Assay", *PROTEINS, "Plate ID", "QC Warning", "QC Deviation from median"],
        ["OlinkID", *(f"OID{j}" for j in range(20))],
        *([run, *X[i], *extras[i]] for i, run in enumerate(RUNS)),
        ["LOD", *[1] * 20],
    ]
    samples = read_samples(write(rows), labels=sheet, annotation_columns=plate)
    assert_allclose(samples.to_numpy(), X)
    assert samples.annotations[plate] == ("p0",) * 3 + ("p1",) * 3
    assert any("flags 1 sample: 'S3'" in text for text in samples.notices)


@pytest.mark.parametrize(
    ("title", "marks"),
    [("CodeClass", ["Positive", "Negative", "Housekeeping"]), ("ControlType", [1, -1, 0])],
)
def test_marked_control_probes_are_left_out(title, marks, sheet):
    rows = [[name, marks[min(j, 2)], *X[:, j]] for j, name in enumerate(PROTEINS)]
    data = write([["gene", title, *RUNS], *rows])
    assert read_samples(data, labels=sheet).features == tuple(PROTEINS[2:])
    kept = read_samples(data, labels=sheet, keep=title)
    assert kept.features == tuple(PROTEINS) and not kept.warnings


def test_spike_ins_are_named(sheet):
    rows = [[name, *X[:, j]] for j, name in enumerate(["ERCC-00002", "ERCC1", *PROTEINS[2:]])]
    (warning,) = read_samples(write([["gene", *RUNS], *rows]), labels=sheet).warnings
    assert "1 feature may be spiked-in controls: 'ERCC-00002'" in warning


def test_a_running_number_with_holes_is_no_feature():
    numbers = np.delete(np.arange(1, 24), [2, 9, 10])
    rows = [[name, "ab"[j // 10], *X[:, j].round(), numbers[j]] for j, name in enumerate(PROTEINS)]
    assert read_samples(write([["id", "group", *RUNS, "Obs"], *rows])).features == tuple(RUNS)


def test_an_rcc_file_is_refused_by_name():
    Path("S1.RCC").write_text("<Header>\nFileVersion,1.7\n</Header>\n")
    with pytest.raises(DataError, match="NanoString RCC"):
        read_samples("S1.RCC", need_labels=False)


@pytest.mark.parametrize(
    ("name", "run", "feature", "value"),
    [
        ("diann_report.tsv", "File.Name", "Protein.Group", "PG.Normalised"),
        ("diann_report.tsv", "File.Name", "Genes", "Genes.MaxLFQ"),
        ("diann_report.tsv", "File.Name", "Precursor.Id", "Precursor.Normalised"),
        ("spectronaut_input.csv", "R.FileName", "PG.ProteinGroups", "PG.Quantity"),
        ("spectronaut_input.csv", "R.FileName", "EG.PrecursorId", "FG.Quantity"),
    ],
)
def test_real_reports_give_what_pandas_gives(name, run, feature, value, shared):
    path = shared / "formats" / name
    frame = pd.read_csv(path, sep="\t" if name.endswith("tsv") else ",")
    twin = frame.groupby([run, feature])[value].first().unstack()
    for named in (feature, None):
        samples = read_samples(path, value_column=value, id_column=named, need_labels=False)
        assert samples.shape == twin.shape
        if named:
            expected = twin.loc[list(samples.ids), list(samples.features)]
        assert_allclose(samples.to_numpy(), expected)


def test_olinks_real_export_gives_what_pandas_gives(shared):
    path = shared / "formats" / "npx_data1.xlsx"
    frame = pd.read_excel(path, header=3, index_col=0)
    samples = read_samples(path, need_labels=False)
    assert samples.shape == (156, 184)
    expected = frame.loc[list(samples.ids), list(samples.features)].astype(float)
    assert_allclose(samples.to_numpy(), expected)


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
@pytest.mark.parametrize("id_column", [None, "Protein.Group"])
def test_a_classifier_of_precursors_gets_them_from_a_report_of_proteins(sheet, id_column):
    """As a study of 0.3 has them, which read a protein's quantity once for each precursor."""
    frame = report("DIA-NN").pivot(index="Run", columns="Precursor.Id", values="PG.MaxLFQ")
    old = fit_classifier(pd.concat([frame, frame * 1.1], ignore_index=True), ["a", "b"] * 6)
    new = read_samples("report.tsv", labels=sheet, value_column="PG.MaxLFQ", id_column=id_column)
    assert new.features == tuple(PROTEINS)
    assert_allclose(old.margins(new.take_rows([4, 1])), old.margins(frame.iloc[[4, 1]]))


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
@pytest.mark.parametrize("source", ["frame", "file", "controls"])
def test_a_study_keeps_the_features_that_a_new_pilot_would_lose(rng, source):
    def stage(start):
        frame = pd.DataFrame(rng.normal(size=(16, 20)), [f"S{start + i}" for i in range(16)])
        return frame.add_prefix("g").assign(injection=start + np.r_[:5, 6:17])

    pilot, later, y = stage(1), stage(100), ["a", "b"] * 8
    whole = [
        Samples(ArrayMatrix(f.to_numpy()), y, (*f.index,), (*f.columns,)) for f in (pilot, later)
    ]
    given = later
    if source != "frame":
        marks = {"CodeClass": ["Negative"] + ["Endogenous"] * 20} if source == "controls" else {}
        later.T.assign(**marks).to_csv("later.csv", index_label="Name")
        given = read_samples("later.csv", need_labels=False, samples_in="columns")
    assert as_samples(given).shape[1] < 21
    results = []
    for data in (whole[1], given):
        study = Study(Differential(min_difference=2))
        study.plan(whole[0])
        results.append(study.finalize(data, y, allow_short=True))
    assert_allclose(results[1].pvalues, results[0].pvalues)


@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
def test_data_are_not_read_again_where_their_rows_or_their_file_have_changed(rng):
    frame = pd.DataFrame(rng.normal(size=(16, 20))).add_prefix("g").assign(n=np.arange(16))
    old = fit_classifier(
        Samples(ArrayMatrix(frame.values), ["a", "b"] * 8, None, (*frame.columns,))
    )
    frame.to_csv("new.csv", index=False)
    new = read_samples("new.csv", need_labels=False, samples_in="rows", id_column="none")
    assert new.shape[1] == 20 and len(old.predict(new)) == 16
    with pytest.raises(DataError, match="lack 1 feature"):
        old.predict(new.take_rows(range(15, -1, -1)))
    frame.assign(g0=0).to_csv("new.csv", index=False)
    with pytest.raises(DataError, match="lack 1 feature"):
        old.predict(new)
