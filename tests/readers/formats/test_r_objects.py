"""R's objects as samples. r_files/make.R shows what the files hold."""

import gzip
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.readers import r_writer as r
from twostage.errors import DataError
from twostage.readers import read_samples
from twostage.readers.base.options import Options
from twostage.readers.formats.detect import read_grid

FILES = Path(__file__).with_name("r_files")
EXPERIMENTS, TABLES, SHEET = FILES / "experiments.rda", FILES / "tables.rda", FILES / "sheet.rds"
GENES, IDS, GROUPS = ("g1", "g2", "g3", "g4", "g5"), ("s1", "s2", "s3", "s4"), ("b", "a", "a", "b")
#: Samples in rows.
COUNTS = (np.arange(1, 21) * 7 % 13).reshape(4, 5)
MATRIX = r.matrix(COUNTS.T, GENES, IDS)
SAMPLES = r.frame({"group": GROUPS}, IDS)


def check(samples, values=COUNTS):
    assert_array_equal(samples.to_numpy(), values)
    assert (samples.ids, samples.features, tuple(samples.labels)) == (IDS, GENES, GROUPS)


def said(samples):
    return " ".join(samples.notices)


@pytest.mark.parametrize(
    ("name", "layer"),
    [(path.name, None) for path in sorted(FILES.glob("dge*"))]
    + [(EXPERIMENTS.name, layer) for layer in ("se", "ranged", "dds", "cells", "eset")],
)
def test_an_experiment_brings_its_sample_table_and_gene_names(name, layer):
    samples = read_samples(FILES / name, layer=layer)
    check(samples)
    assert list(samples.annotations["age"]) == ["31.5", "", "52", "100000"]
    assert samples.feature_names == ("Aa", "Bb", "", "Dd", "Ee")
    assert ("size factors" in said(samples)) == (layer in (None, "dds"))
    assert not samples.warnings


def test_phyloseq_is_joined_by_name_and_names_taxa_by_their_lowest_rank():
    samples = read_samples(EXPERIMENTS, layer="taxa")
    check(samples)
    assert samples.feature_names == ("G1 alba", "G1", "F2", "", "G3 nigra")
    assert not samples.warnings


def test_a_file_that_is_compressed_twice_and_has_any_name(write):
    check(read_samples(write(gzip.compress((FILES / "dge.rds").read_bytes()), "GSE1.csv.gz")))


def test_assays_in_a_reference_class(write):
    assays = r.environment({".->data": r.s4("SimpleList", listData=r.r_list({"x": MATRIX}))})
    table = r.s4(
        "DataFrame",
        rownames=r.vector(IDS),
        nrows=r.vector([4]),
        listData=r.r_list({"group": r.vector(GROUPS)}),
    )
    old = r.s4("AnySubclass", assays=r.s4("Shallow", __xData=assays), colData=table)
    check(read_samples(write(r.rds(old))))


@pytest.mark.parametrize(
    "layer",
    [
        "counts",
        "sparse",
        "by_row",
        "triplets",
        "dense",
        "frame",
        "tibble",
        "s4_frame",
        "as_text",
        "large",
    ],
)
def test_matrices_and_data_frames(layer):
    check(read_samples(TABLES, layer=layer, labels=SHEET))


@pytest.mark.parametrize("layer", ["wide", "long"])
def test_a_data_frame_may_hold_its_labels(layer):
    check(read_samples(TABLES, layer=layer))


def test_row_numbers_left_by_filtering_are_no_ids(write):
    def read(rows):
        columns = {"X": GENES} | dict(zip(IDS, COUNTS, strict=True))
        return read_samples(write(r.rds(r.frame(columns, rows))), labels=SHEET)

    check(read([1, 3, 4, 8, 9]))
    assert read([7157, 4609, 672, 1956, 3845]).features[0] == "7157"


def test_a_matrix_may_hold_its_labels_and_lack_ids(write):
    values = np.column_stack([[0, 1, 1, 0], COUNTS])
    samples = read_samples(write(r.rds(r.matrix(values, None, ["y", *GENES]))))
    assert_array_equal(samples.to_numpy(), COUNTS)
    assert (samples.features, tuple(samples.labels)) == (GENES, ("0", "1", "1", "0"))


def test_a_vector_of_labels_beside_a_bare_matrix(write):
    path = write(r.rda(x=r.matrix(COUNTS), y=r.vector(GROUPS)))
    samples = read_samples(path, labels=path)
    assert_array_equal(samples.to_numpy(), COUNTS)
    assert tuple(samples.labels) == GROUPS
    named = write(r.rds(r.vector(GROUPS[1:] + GROUPS[:1], names=r.vector(IDS[1:] + IDS[:1]))), "y")
    check(read_samples(write(r.rds(MATRIX)), labels=named))


def test_a_cell_of_text_among_the_numbers_is_pointed_out(write):
    columns = dict(zip(IDS, COUNTS, strict=True)) | {"s2": ["1", "2", "low", "4", "5"]}
    with pytest.raises(DataError, match=r"row 3: 'low' is not a number.*'g3'.*'s2'"):
        read_samples(write(r.rds(r.frame(columns, GENES))), labels=SHEET)


@pytest.mark.parametrize("layer", ["cells", "sparse", "by_row", "triplets"])
def test_a_sparse_matrix_stays_sparse(layer):
    grid = read_grid(EXPERIMENTS if layer == "cells" else TABLES, Options(layer=layer))
    assert grid.values.nnz == np.count_nonzero(COUNTS)


@pytest.mark.parametrize("damage", [{"i": [0, 5]}, {"p": [0, 2, 1]}, {"p": [0, 1, 3]}])
def test_a_damaged_sparse_matrix(write, damage):
    slots = {"i": [0, 1], "p": [0, 1, 2], "x": [1.0, 2.0], "Dim": [2, 2]} | damage
    path = write(r.rds(r.s4("dgCMatrix", **{key: r.vector(v) for key, v in slots.items()})))
    with pytest.raises(DataError, match=r"sparse matrix.*damaged"):
        read_samples(path)


def test_layer_names_an_object_an_assay_or_both():
    assert "Read 'se/counts'" in said(read_samples(EXPERIMENTS, layer="se"))
    for layer in ("se/halves", "halves", "SE/Halves"):
        check(read_samples(EXPERIMENTS, layer=layer), COUNTS / 2)
    check(read_samples(TABLES, layer="imported/abundance", labels=SHEET), COUNTS / 2)


@pytest.mark.parametrize(
    ("path", "layer", "cause"),
    [
        (EXPERIMENTS, None, "several.*'se/halves', 'se/counts'.*--layer"),
        (EXPERIMENTS, "counts", "several.*'se/counts', 'dds/counts'"),
        (EXPERIMENTS, "unnamed", "several.*'first', 'second'"),
        (EXPERIMENTS, "se/halfs", "Did you mean 'se/halves'"),
        (FILES / "dge.rds", "logcounts", "--layer names 'logcounts'.*'counts'"),
        (TABLES, "imported", "several.*'imported/abundance', 'imported/counts'"),
    ],
)
def test_no_matrix_is_guessed(path, layer, cause):
    with pytest.raises(DataError, match=cause):
        read_samples(path, layer=layer)


def test_a_later_stage_may_have_another_name_but_not_another_assay_in_silence(write):
    pilot = read_samples(EXPERIMENTS, layer="se/halves").reading
    halves = r.matrix(COUNTS.T / 2, GENES, IDS)
    later = write(r.rda(stage2=r.r_list({"counts": MATRIX, "halves": halves})))
    samples = read_samples(later, labels=SHEET, remembered=pilot)
    check(samples, COUNTS / 2)
    assert not samples.warnings
    (warning,) = read_samples(FILES / "dge.rds", remembered=pilot).warnings
    assert "'se/halves'" in warning and "same kind of values" in warning


def test_the_group_that_edger_makes_up_is_no_label():
    check(read_samples(EXPERIMENTS, layer="ungrouped"))


def test_id_column_names_a_column_of_the_feature_table():
    samples = read_samples(FILES / "dge.rds", id_column="entrez_id")
    assert samples.features == ("11", "12", "13", "14", "15") and not samples.warnings
    assert read_samples(FILES / "dge.rds", remembered=samples.reading).features == samples.features
    with pytest.raises(DataError, match="--id-column names 'ensembl'"):
        read_samples(FILES / "dge.rds", id_column="ensembl")


@pytest.mark.parametrize("rows", [None, ["1", "2", "3", "4", "5"]])
def test_genes_without_row_names_take_their_ids_from_the_feature_table(write, rows):
    dge = r.dge_list(r.matrix(COUNTS.T, rows, IDS), SAMPLES, genes=r.frame({"gene": GENES}))
    check(read_samples(write(r.rds(dge))))


def test_rows_of_unassigned_reads_are_left_out(write):
    counts = r.matrix(np.vstack([COUNTS.T, [900] * 4]), [*GENES, "__no_feature"], IDS)
    samples = read_samples(write(r.rds(r.dge_list(counts, SAMPLES))))
    check(samples)
    assert "'__no_feature'" in said(samples)


def test_tables_that_were_edited_apart_from_their_matrix(write):
    def read(samples, **others):
        return read_samples(write(r.rds(r.dge_list(MATRIX, samples, **others))))

    shuffled = read(r.frame({"group": ["a", "b", "a", "b"]}, ["s2", "s1", "s3", "s4"]))
    check(shuffled)
    assert "matched by their ids" in shuffled.warnings[0]
    check(read(r.frame({"group": GROUPS}, ["1.bam", "2.bam", "3.bam", "4.bam"])))
    for rows in (["s1", "s2", "s3"], ["s2", "s3", "s4", "s5"]):
        with pytest.raises(DataError, match="does not describe the 4 samples"):
            read(r.frame({"group": GROUPS[: len(rows)]}, rows))
    unfiltered = r.frame({"symbol": list("ZABCDE")}, ["g0", *GENES])
    assert read(SAMPLES, genes=unfiltered).feature_names == tuple("ABCDE")
    unfit = read(SAMPLES, genes=r.frame({"symbol": list("ZABCDE")}))
    assert unfit.feature_names is None and "does not fit" in said(unfit)


def test_the_sheet_may_be_in_the_same_workspace_or_in_an_experiment(write):
    check(read_samples(TABLES, layer="counts", labels=FILES / "dge.rds"))
    path = write(r.rda(counts=MATRIX, samples=SAMPLES))
    check(read_samples(path, layer="counts", labels=path))
    with pytest.raises(DataError, match=r"several.*--labels-worksheet"):
        read_samples(TABLES, layer="counts", labels=EXPERIMENTS)
    samples = read_samples(TABLES, layer="counts", labels=EXPERIMENTS, labels_worksheet="eset")
    check(samples)
    assert not samples.warnings
    with pytest.raises(DataError, match="no data frame"):
        read_samples(path, layer="counts", labels=write(r.rds(MATRIX), "matrix.rds"))


def test_other_classes_are_refused_with_the_lines_that_export_them(write):
    seurat = r.s4("Seurat", assays=r.r_list({"RNA": r.s4("Assay5")}), meta__data=SAMPLES)
    with pytest.raises(DataError) as refusal:
        read_samples(write(r.rds(seurat), 'my "cells".rds'))
    problem, *lines = map(str.strip, str(refusal.value).splitlines())
    assert "class 'Seurat'" in problem and "--labels sheet.csv" in problem
    assert lines == [
        r'x <- readRDS("my \"cells\".rds")',
        'saveRDS(SeuratObject::LayerData(x, layer = "counts"), "matrix.rds")',
        'write.csv(x[[]], "sheet.csv")',
    ]
    for path, layer, cause in (
        (write(r.rda(seed=r.vector([1]), pbmc=seurat)), None, r'load\(.*get\("pbmc"\)'),
        (write(r.rds(r.r_list([seurat])), "a.rds"), None, r'readRDS\("a.rds"\)\[\[1\]\]'),
        (EXPERIMENTS, "voomed", r"'EList'.*x\$E.*x\$targets"),
        (EXPERIMENTS, "delayed", r"'DelayedMatrix'.*as.matrix\(SummarizedExperiment::assay"),
        (write(r.rds(r.s4("dsCMatrix")), "b.rds"), None, r"'dsCMatrix'.*as.matrix\(x\)"),
    ):
        with pytest.raises(DataError, match=f"(?s){cause}"):
            read_samples(path, layer=layer)


#: R's own figures: the size, sum(m * (row(m) %% 7 + 1) * col(m), na.rm = TRUE), and a table().
PUBLIC = [
    ("dge.rds", (16624, 9), 7855485392, "group", ("Basal", 3)),
    ("example_sce.rda", (1267, 1556), 7851398558, "group_id", ("stim", 806)),
    ("fission.RData", (7039, 36), 23698512515, "strain", ("mut", 18)),
    ("GlobalPatterns.RData", (19216, 26), 1530083224, "SampleType", ("Feces", 4)),
    ("hammer.eset.RData", (29516, 8), 2352635713, "protocol", ("control", 4)),
    ("humanGender.rda", (10101, 85), 159161693182, "group", ("Male", 44)),
    ("methylation.rds", (5000, 37), 5070002.11682445, "Sex", ("M", 31)),
    ("OV_SRM_train.rda", (67, 173), 53640554.7462761, "Condition", ("ovarian cancer", 93)),
]


@pytest.mark.parametrize(("name", "shape", "total", "column", "commonest"), PUBLIC)
def test_public_files_give_the_figures_of_r(shared, name, shape, total, column, commonest):
    folder = shared / "formats"
    sheet = folder / "OV_SRM_train_annotation.rda" if name.startswith("OV") else None
    samples = read_samples(folder / name, labels=sheet, label_column=column)
    n, p = samples.shape
    weighted = (
        np.arange(1, n + 1) @ np.nan_to_num(samples.to_numpy()) @ (np.arange(1, p + 1) % 7 + 1)
    )
    assert (p, n) == shape and weighted == pytest.approx(total, rel=1e-12)
    assert Counter(samples.labels)[commonest[0]] == commonest[1]
