"""AnnData, Zarr and sparse files: their choices, their damage, and reading them in blocks."""

import os
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from twostage.data.arrays import on_disk
from twostage.data.convert.from_arrays import as_samples
from twostage.errors import DataError
from twostage.readers import read_samples

anndata, h5py, pd, zarr = map(pytest.importorskip, ("anndata", "h5py", "pandas", "zarr"))
pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")

X = np.arange(1.0, 25).reshape(4, 6)
FORMS = {"dense": np.array, "csr": scipy.sparse.csr_matrix, "csc": scipy.sparse.csc_matrix}


def annotated(values=X, shape=None, **parts):
    n, p = shape or values.shape
    obs = pd.DataFrame({"group": ["a", "b"] * (n // 2)}, index=[f"s{i}" for i in range(n)])
    var = pd.DataFrame(index=[f"g{j}" for j in range(p)])
    return anndata.AnnData(values, obs, var, **parts)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.h5ad"


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(on_disk, "MOST_BYTES_LOADED", 0)
    monkeypatch.setattr(on_disk, "_TILE_ENTRIES", 200)
    monkeypatch.setattr(on_disk, "_WINDOW_CELLS", 300)


def test_every_matrix_can_be_chosen_whatever_a_layer_is_called(path):
    data = annotated(layers={"raw": 2 * X, "X": 3 * X, "raw.X": 4 * X})
    data.raw = annotated(5 * X[:, :5])
    data.write_h5ad(path)
    assert "'layers/raw'" in read_samples(path).notices[0]
    for layer, factor in {None: 1, "layers/raw": 2, "layers/X": 3, "raw.X": 4, "raw/X": 5}.items():
        assert_array_equal(read_samples(path, layer=layer).to_numpy()[:, 0], factor * X[:, 0])
    with pytest.raises(DataError, match=r"--layer raw/X.*--layer layers/raw"):
        read_samples(path, layer="raw")


def test_a_file_without_a_matrix(path):
    annotated(None, X.shape).write_h5ad(path)
    with pytest.raises(DataError, match="holds no matrix") as caught:
        read_samples(path)
    assert "--layer" not in str(caught.value)
    annotated(None, X.shape, layers={"counts": X}).write_h5ad(path)
    with pytest.raises(DataError, match=r"holds no matrix.*'counts' with --layer"):
        read_samples(path)
    assert_array_equal(read_samples(path, layer="counts").to_numpy(), X)
    with pytest.raises(DataError, match=r"holds no matrix.*'counts'"):
        as_samples(anndata.read_h5ad(path))


def test_row_numbers_in_var_give_way_to_ids(path):
    data = annotated()
    data.var = pd.DataFrame({"mean": X[0] / 7, "gene": list("ABCDEF")}, index=list("012345"))
    data.write_h5ad(path)
    assert read_samples(path).features == tuple("ABCDEF")


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("part", "value"), [("indices", 2 * 10**9), ("indices", -1), ("indptr", 1)]
)
def test_a_damaged_sparse_index_names_its_file(part, value, is_large, path, tmp_path, request):
    if is_large:
        request.getfixturevalue("all_are_large")
    matrix = scipy.sparse.csr_matrix(X)
    annotated(matrix.copy()).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        file["X"][part][2] = value
    getattr(matrix, part)[2] = value
    scipy.sparse.save_npz(tmp_path / "data.npz", matrix)
    for damaged in (path, tmp_path / "data.npz"):
        with pytest.raises(DataError, match=f"{damaged.name}.* damaged"):
            read_samples(damaged, need_labels=False)


@pytest.mark.parametrize("shards", [None, (4, 4)])
def test_a_zarr_chunk_that_is_cut_or_absent(shards, tmp_path):
    path = tmp_path / "a.zarr"
    zarr.create_array(path, shape=X.shape, chunks=(2, 2), shards=shards, dtype="f8")[:] = X
    options = {"need_labels": False, "samples_in": "rows"}
    assert not read_samples(path, **options).notices
    os.truncate(path / "c/0/1", 10)
    with pytest.raises(DataError, match=r"a\.zarr cannot be read as Zarr"):
        read_samples(path, **options).to_numpy()
    with pytest.raises(DataError, match="X cannot be read as Zarr"):
        as_samples(zarr.open(path, mode="r")).to_numpy()
    (path / "c/0/1").unlink()
    samples = read_samples(path, **options)
    assert "lacks 1 of the" in samples.notices[0] and "incomplete" in samples.notices[0]
    assert (samples.to_numpy() == 0).sum() == (8 if shards else 4)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("stored", ["h5ad", "compressed", "backed", "zarr"])
@pytest.mark.parametrize("form", FORMS)
def test_a_large_matrix_stays_on_disk_and_reads_the_same(form, stored, path, rng):
    counts = rng.poisson(0.8, (60, 50)).astype(np.float32)
    counts[7], counts[:, 11] = 0, 0
    data = annotated(FORMS[form](counts))
    if stored == "zarr":
        data.write_zarr(path)
    else:
        data.write_h5ad(path, compression="gzip" if stored == "compressed" else None)
    if stored == "backed":
        samples = as_samples(anndata.read_h5ad(path, backed="r"), "group")
    else:
        samples = read_samples(path)
    assert not samples.values.in_memory and samples.labels == ("a", "b") * 30
    assert_array_equal(samples.to_numpy(), counts)
    assert_array_equal(samples.values.read(slice(11, 37)), counts[:, 11:37])
    assert_array_equal(pickle.loads(pickle.dumps(samples)).to_numpy(), counts)
    shuffled = rng.permutation(50)[:20]
    assert_array_equal(samples.take_columns(shuffled).to_numpy(), counts[:, shuffled])
    if stored == "h5ad":
        turned = read_samples(path, samples_in="columns", need_labels=False)
        assert_array_equal(turned.take_columns(shuffled).to_numpy(), counts[shuffled].T)


@pytest.mark.parametrize("form", ["dense", "csr"])
def test_a_large_matrix_is_never_held_whole(form, path, rng, monkeypatch):
    monkeypatch.setattr(on_disk, "MOST_BYTES_LOADED", 1 << 20)
    monkeypatch.setattr(on_disk, "_TILE_ENTRIES", 1 << 14)
    values = rng.random((1000, 1000))
    annotated(FORMS[form](values)).write_h5ad(path)
    tracemalloc.start()
    try:
        matrix = read_samples(path).values
        total = sum(matrix.read(slice(j, j + 50)).sum() for j in range(0, 1000, 50))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(total, values.sum())
    assert peak < values.nbytes / 2


@pytest.mark.usefixtures("all_are_large")
def test_a_file_that_is_replaced_is_not_read_under_the_old_names(path):
    annotated().write_h5ad(path)
    os.utime(path, (0, 0))
    samples = read_samples(path)
    annotated(X[::-1]).write_h5ad(path)
    with pytest.raises(DataError, match="has changed"):
        samples.to_numpy()


def test_an_absent_chunk_of_labels_is_noticed(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("X", data=X)
    group.create_array("y", data=np.array([0, 1, 0, 1]), chunks=(2,))
    (tmp_path / "a.zarr/y/c/1").unlink()
    assert "1 of the 2 chunks of y" in read_samples(tmp_path / "a.zarr").notices[0]
