import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from twostage import MeanTest, Study
from twostage.data.arrays.matrix import Stacked
from twostage.data.convert.from_arrays import as_samples
from twostage.errors import DataError

pd = pytest.importorskip("pandas")

X = np.arange(6.0).reshape(3, 2)


def frame(index=None):
    return pd.DataFrame(X, index=index, columns=["g1", "g2"])


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(object),
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        pd.DataFrame,
        lambda x: pd.DataFrame(x).astype({0: "Int64"}),
    ],
)
def test_every_form_of_array_gives_the_same_floats(form):
    samples = as_samples(form(X))
    assert_array_equal(samples.to_numpy(), X, strict=True)
    assert samples.ids is None and samples.features is None


def test_arrays_are_not_copied(tmp_path):
    counts = np.ones((3, 2), dtype=np.int32)
    samples = as_samples(counts)
    counts[0, 0] = 7
    assert samples.to_numpy()[0, 0] == 7
    np.save(tmp_path / "x.npy", X)
    assert not as_samples(np.load(tmp_path / "x.npy", mmap_mode="r")).values.in_memory


def test_zarr_and_dask_stay_lazy():
    lazy = [pytest.importorskip("zarr").array(X), pytest.importorskip("dask.array").from_array(X)]
    for samples in map(as_samples, lazy):
        assert not samples.values.in_memory
        assert_array_equal(samples.to_numpy(), X)


def test_masked_and_null_cells_become_nan():
    expected = np.where(X == 2, np.nan, X)
    assert_array_equal(as_samples(np.ma.masked_equal(X.astype(int), 2)).to_numpy(), expected)
    assert_array_equal(as_samples(pd.DataFrame(expected).astype("Int64")).to_numpy(), expected)
    assert_array_equal(as_samples([[0, 1], [None, 3], [4, 5]]).to_numpy(), expected)


@pytest.mark.parametrize(
    ("y", "labels"),
    [
        (np.array([1, 2, 1]), (1, 2, 1)),
        (np.array([[1.0], [2.5], [1.0]], dtype=np.float32), (1.0, 2.5, 1.0)),
        ([1, "a", np.int64(2)], (1, "a", 2)),
        (pd.Series(["a", "b", "a"], dtype="category"), ("a", "b", "a")),
        (pd.Series([1, 2, 1], dtype="Int64"), (1, 2, 1)),
        (["Tumor", "tumor", "Tumor "], ("Tumor",) * 3),
    ],
)
def test_labels_are_plain_and_keep_their_type(y, labels):
    found = as_samples(X, y).labels
    assert found == labels and list(map(type, found)) == list(map(type, labels))


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, " "])
def test_a_missing_label_names_its_sample(blank):
    with pytest.raises(DataError, match="missing for 1 sample: 'b'"):
        as_samples(frame(list("abc")), ["A", blank, "B"])


@pytest.mark.parametrize("index", [list("abc"), [7, 3, 5]])
def test_a_series_is_joined_by_index(index):
    y = pd.Series(list("ABC"), index=index)
    assert as_samples(frame(index), y.iloc[::-1]).labels == tuple("ABC")
    assert as_samples(frame(index), y.reset_index(drop=True)).labels == tuple("ABC")
    with pytest.raises(DataError, match="disagree"):
        as_samples(frame(index), y.set_axis([*index[:2], index[2] * 2]))


def test_shuffled_row_numbers_on_one_side_are_ambiguous():
    y = pd.Series(list("ABC"))
    with pytest.raises(DataError, match=r"y\.loc\[X\.index\]"):
        as_samples(frame().iloc[[2, 0, 1]], y)
    assert as_samples(frame().iloc[[2, 0, 1]], y.iloc[[2, 0, 1]]).labels == tuple("CAB")


@pytest.mark.parametrize(
    ("index", "ids", "are_row_numbers"),
    [
        (None, None, False),
        ([0, 1, 0], None, False),
        ([4, 8, 9], ("4", "8", "9"), True),
        (pd.Index([4, 8, 9], name="patient"), ("4", "8", "9"), False),
    ],
)
def test_an_index_of_integers(index, ids, are_row_numbers):
    samples = as_samples(frame(index))
    assert (samples.ids, samples.ids_are_row_numbers) == (ids, are_row_numbers)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_with_a_column_of_ids_and_one_of_labels(library):
    DataFrame = pytest.importorskip(library).DataFrame
    columns = {"id": ["01", "02", "03"], "g1": [0, 2, 4], "kind": list("AAB"), "g2": X[:, 1]}
    samples = as_samples(DataFrame(columns), "kind")
    assert (samples.ids, samples.features) == (("01", "02", "03"), ("g1", "g2"))
    assert samples.labels == tuple("AAB") and "'id'" in samples.notices[0]
    assert_array_equal(samples.to_numpy(), X)
    with pytest.raises(DataError, match=r"non-numeric.*'kind'"):
        as_samples(DataFrame(columns))
    with pytest.raises(DataError, match="Did you mean 'kind'"):
        as_samples(DataFrame(columns), "knid")
    with pytest.raises(DataError, match="'2,5' at sample 1, feature 'g1'"):
        as_samples(DataFrame({"g1": ["1.5", "2,5", "3.5"], "g2": X[:, 1]}))


def test_anndata_keeps_its_names_but_not_its_row_numbers():
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"kind": list("AAB")}, index=list("abc"))
    named = anndata.AnnData(scipy.sparse.csr_matrix(X), obs, pd.DataFrame(index=["g1", "g2"]))
    samples = as_samples(named, "kind")
    assert (samples.ids, samples.labels) == (tuple("abc"), tuple("AAB"))
    assert samples.features == ("g1", "g2")
    bare = as_samples(anndata.AnnData(X))
    assert bare.ids is None and bare.features is None


@pytest.mark.parametrize(
    ("bad", "y", "message"),
    [
        (X[0], None, "reshape"),
        (pd.Series(X[0]), None, "to_frame"),
        ([[1, 2], [3]], None, "differ in length"),
        (X * 1j, None, "non-numeric"),
        (frame().astype({"g1": "category"}), None, "non-numeric.*'g1'"),
        (frame(list("aba")), None, "repeated"),
        ("pilot.csv", None, "read_samples"),
        (X, "kind", "names a column"),
        (X, [1, 2], "transpose"),
        (X, {1, 2, 3}, "one label per sample"),
    ],
)
def test_unusable_input_says_what_to_do(bad, y, message):
    with pytest.raises(DataError, match=message):
        as_samples(bad, y)


def test_arrays_and_csv_files_load_no_heavy_library(write):
    path = write("id,group,g\na,A,1\n")
    program = (
        "import sys, twostage.data.convert.from_arrays as i, twostage.readers as r;"
        f"i.as_samples([[1.0]], ['a']); r.read_samples({str(path)!r});"
        "print({'pandas', 'polars', 'scipy', 'pyarrow', 'anndata'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_masks_hold_in_every_container():
    array = pytest.importorskip("dask.array")
    masked = np.ma.masked_equal(X, 2)
    lazy = array.ma.masked_equal(array.from_array(X.astype(int), chunks=1), 2)
    for form in (lazy, list(masked), masked.astype(object)):
        assert_array_equal(as_samples(form).to_numpy(), masked.filled(np.nan), strict=True)


@pytest.mark.parametrize("chunks", ["masked", "sparse"])
def test_dask_chunks_of_other_types_give_the_plan_of_the_plain_array(chunks, rng):
    array = pytest.importorskip("dask.array")
    data, y = rng.gamma(5, size=(20, 300)), np.repeat(["a", "b"], 10)
    if chunks == "masked":
        data[0, 0] = -9999
        lazy = array.ma.masked_equal(array.from_array(data, (10, 100)), -9999)
    else:
        lazy = array.from_array(data, (10, 100)).map_blocks(scipy.sparse.csr_matrix)
    procedure = MeanTest(min_squared_distance=100, preprocessing={"missing": "mean"})
    plain = np.where(data == -9999, np.nan, data)
    assert Study(procedure).plan(lazy, y).total == Study(procedure).plan(plain, y).total


@pytest.mark.parametrize(
    ("layout", "part", "value"),
    [
        ("csr", "indices", 2),
        ("csc", "indices", -1),
        ("csr", "indptr", 2_000_000_000),
        ("coo", "row", 3),
        ("bsr", "indices", 2),
    ],
)
def test_a_damaged_sparse_index_is_refused(layout, part, value):
    matrix = scipy.sparse.coo_array(X + 1).asformat(layout)
    getattr(matrix, part)[min(1, len(getattr(matrix, part)) - 1)] = value
    with pytest.raises(DataError, match="damaged"):
        as_samples(matrix)


def test_views_know_the_narrowest_type_that_holds_them():
    counts, small = (as_samples(X.astype(kind)).values for kind in (">i4", np.float32))
    assert counts.rows([2, 0]).columns([1]).dtype == np.int32
    assert Stacked([small, small]).dtype == np.float32
    assert Stacked([small, counts]).dtype == small.map(np.sqrt).dtype == np.float64
    assert as_samples(np.ma.masked_equal(X.astype(int), 2)).values.dtype == np.float64
