from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from twostage.errors import DataError
from twostage.readers import read_samples

NO_LABELS = {"need_labels": False}
READABLE = [
    (
        "GSE20986_series_matrix.txt.gz",
        {"label_column": "tissue"},
        (12, 54675),
        {"iris": 3, "retina": 3, "choroid": 3, "umbilical vein": 3},
    ),
    ("all_aml_train.gct", NO_LABELS, (38, 7129), {}),
    ("Leukemia_hgu95av2.gct", {"labels": "Leukemia.cls"}, (48, 12564), {"ALL": 24, "AML": 24}),
    ("p100_v1.3.gct", {"label_column": "pert_type"}, (96, 96), {"ctrl_vehicle": 3, "trt_cp": 93}),
    ("featureCounts.txt", NO_LABELS, (6, 1378), {}),
    ("r_write_table_gse14308.tsv", NO_LABELS | {"samples_in": "columns"}, (12, 10000), {}),
    ("metaboanalyst_cols_lung.csv", {}, (86, 152), {"Adenocarcinoma": 43, "Control": 43}),
    ("10x_v2", NO_LABELS, (12, 343), {}),
    ("10x_v3/matrix.mtx.gz", NO_LABELS, (1107, 507), {}),
]


@pytest.fixture(autouse=True)
def in_the_folder(shared, monkeypatch):
    monkeypatch.chdir(shared / "formats")


@pytest.mark.parametrize(("name", "options", "shape", "groups"), READABLE)
def test_shape_and_labels(name, options, shape, groups):
    samples = read_samples(name, **options)
    assert (samples.shape, Counter(samples.labels)) == (shape, groups)
    assert np.isnan(samples.to_numpy()).sum() == (name == "p100_v1.3.gct")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("GSE99709_series_matrix.txt.gz", "no rows.*supplementary"),
        ("metaboanalyst_duplicates_bom.csv", "repeated.*'F1'.*'G'"),
        ("r_write_table_gse14308.tsv", "--labels.*--samples-in"),
        ("Leukemia.cls", "labels only"),
    ],
)
def test_refusals_give_the_true_cause(name, cause):
    with pytest.raises(DataError, match=cause):
        read_samples(name)


def test_short_headers_and_a_sheet_in_another_order():
    samples = read_samples(
        "rpkm_shuffled_columns.rpkm", labels="rpkm_sample_sheet.csv", label_column="genotype"
    )
    assert samples.shape == (12, 38828)
    assert (samples.ids[:2], samples.labels[:2]) == (("sample2", "sample5"), ("Wt", "KO"))
    assert samples.to_numpy()[:2, 0].tolist() == [19.265, 23.7222]


def test_featurecounts_columns_are_joined_without_their_paths(write):
    rows = [f"{group}_{i},{group}" for group in ("UHR", "HBR") for i in (1, 2, 3)]
    samples = read_samples("featureCounts.txt", labels=write("\n".join(["id,group", *rows])))
    assert samples.labels == ("HBR",) * 3 + ("UHR",) * 3


def test_h5ad_agrees_with_anndata():
    expected = pytest.importorskip("anndata").read_h5ad("pbmc68k_reduced.h5ad")
    samples = read_samples("pbmc68k_reduced.h5ad", label_column="bulk_labels")
    assert samples.labels == tuple(expected.obs["bulk_labels"])
    assert_array_equal(samples.to_numpy(), expected.X)


def test_an_npz_file_with_repeated_feature_ids(shared, dataset):
    samples, expected = read_samples(shared / "data" / "khan_srbct.npz"), dataset("khan_srbct")
    assert (samples.labels, samples.features) == (tuple(expected["y"]), tuple(expected["features"]))
    assert_array_equal(samples.to_numpy(), expected["X"])


def test_maxquant_needs_only_its_sheet(dataset):
    samples = read_samples(
        "ubilength_proteinGroups.txt", labels="ubilength_design.tsv", label_column="condition"
    )
    whole = dataset("ubilength")
    kept = ~(whole["reverse"] | whole["contaminant"] | whole["only_by_site"])
    assert np.allclose(samples.to_numpy(), np.nan_to_num(whole["X"][:, kept]), rtol=1e-6)
    assert samples.labels == tuple(whole["y"]) and not samples.warnings
    assert samples.feature_names[:2] == ("RBM47", "UBA6")
