"""How often a plan reads its pilot, what `save` writes, and what stays in memory."""

import gc

import dask.array
import numpy as np
import pytest

import twostage as ts
from tests import studies
from twostage.data.arrays import scan
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.estimators import uncentred
from twostage.estimators.summary import Summary

N, P = 12, 30_000
Y = np.arange(N) % 2
RNA_SEQ = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}
DESIGN = {"pair": "patient", "covariates": ["age"]}
SHEET = {"patient": np.arange(N) // 2, "age": np.arange(N) ** 2 % 7}


class Counting:
    """An array in chunks, as Zarr's are, that counts the cells read."""

    ndim, chunks = 2, (N, 1000)

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.cells = array, array.shape, array.dtype, 0

    def __getitem__(self, key):
        self.cells += self.array[key].size
        return self.array[key]


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(scan, "_CACHE_SIZED_CELLS", N * 8000)
    monkeypatch.setattr(scan, "_MOST_CELLS", N * 8000)
    monkeypatch.setattr(scan, "_THREADED_CELLS", 1)
    monkeypatch.setattr(uncentred, "_LEAST_CELLS", 1)


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    return rng.poisson(np.outer(rng.uniform(1, 3, N), rng.lognormal(3, 2, P))) * 1.0


def plan(X, steps, **design):
    test = ts.MeanTest(min_squared_distance=50, sizing="calibrated", preprocessing=steps, **design)
    return ts.Study(test).plan(X, Y, annotations=SHEET)


@pytest.mark.parametrize("design", [{}, DESIGN], ids=["plain", "design"])
@pytest.mark.parametrize(
    ("steps", "passes"),
    [
        (None, 1),
        ({}, 2),
        ({"transform": "log2"}, 2),
        ({"transform": "log2", "missing": "drop", "top_variance": 500}, 2),
        ({"transform": "log-cpm", "min_mean": 3, "missing": "mean", "scale": "unit-variance"}, 2),
        (RNA_SEQ, 2),
        ({**RNA_SEQ, "missing": "half-minimum"}, 2),
        ({**RNA_SEQ, "top_variance": 6000}, 2.2),
    ],
)
def test_passes(counts, steps, passes, design):
    X = np.log2(counts + 1) if steps is None else counts.copy()
    if "missing" in (steps or {}):
        X[3, ::50] = np.nan
    source = Counting(X)
    counted = ts.Samples(ArrayMatrix(source))
    lazy, in_memory = (plan(data, steps or {}, **design) for data in (counted, X))
    # The checks on values read a few hundred features more.
    assert source.cells <= N * (passes * P + 700)
    assert (lazy.total, lazy.notices) == (in_memory.total, in_memory.notices)
    assert lazy.diagnostics.scale == pytest.approx(in_memory.diagnostics.scale, rel=1e-10)


def test_dask_and_memory_maps_agree_and_dask_is_computed_twice(counts, tmp_path):
    computed = []

    def noted(block):
        computed.append(block.size)
        return block

    np.save(tmp_path / "counts.npy", counts.astype(np.int32))
    chunked = dask.array.from_array(counts, chunks=(N, 1000)).map_blocks(noted, dtype=float)
    expected = plan(counts, RNA_SEQ)
    for X in (chunked, np.load(tmp_path / "counts.npy", mmap_mode="r")):
        assert plan(X, RNA_SEQ).diagnostics.scale == pytest.approx(expected.diagnostics.scale)
    assert sum(computed) <= N * (2 * P + 3000)


@pytest.mark.parametrize(
    ("dtype", "mapped"),
    [("f4", False), (">f4", True), ("f8", True), ("?", False), ("u1", True), ("i8", True)],
)
def test_save_keeps_the_type_unless_that_would_lose_digits(rng, tmp_path, dtype, mapped):
    X = rng.uniform(0, 200, (N, 9000)).astype(dtype) * (rng.random((N, 9000)) > 0.5)
    np.save(tmp_path / "data.npy", X.astype(dtype))
    X = np.load(tmp_path / "data.npy", mmap_mode="r" if mapped else None)
    for name, steps in (("plain", {}), ("logged", {"transform": "log2"})):
        study = ts.Study(ts.MeanTest(min_squared_distance=1e9, preprocessing=steps))
        study.plan(X, Y)
        study.save(tmp_path / name)
        saved = np.load(tmp_path / name / "pilot.npy")
        assert saved.dtype == (np.float64 if steps else X.dtype.newbyteorder("<"))
        np.testing.assert_allclose(saved, np.log2(X.astype(float) + 1) if steps else X, rtol=1e-15)
        loaded = ts.Study.load(tmp_path / name).finalize()
        assert loaded.statistic == pytest.approx(study.finalize().statistic)


@pytest.mark.parametrize("name", ["differential", "classify"])
def test_a_study_that_is_gone_leaves_no_data_behind(name):
    def summaries():
        return sum(isinstance(each, Summary) for each in gc.get_objects())

    gc.collect()
    before = summaries()
    studies.finalized(name, sizing="calibrated")
    assert summaries() <= before
