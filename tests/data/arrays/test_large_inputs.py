"""Memory maps, Zarr and Dask give what arrays in memory give."""

import os
import time
import tracemalloc
from contextlib import suppress

import dask.array
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import twostage as ts
from tests import studies
from twostage.data.arrays import scan
from twostage.simulation import Group, Population, identity
from twostage.simulation.noise import Independent
from twostage.store import arrays

STEPS = {"transform": "log2", "offset": 20, "missing": "mean", "top_variance": 50}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    cluster = LocalCluster(host="127.0.0.1", **options)
    with Client(cluster, set_as_default=False) as client:
        yield client
    # Older versions wait for ever on a worker that a test has killed.
    with suppress(TimeoutError):
        cluster.close(timeout=10)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, value in (("_CACHE_SIZED_CELLS", 1), ("_LEAST_WIDTH", 16), ("_MOST_CELLS", 1)):
        monkeypatch.setattr(scan, name, value)
    monkeypatch.setattr(scan, "_THREADED_CELLS", 1)


def whole_study(name, convert, folder, **options):
    design = studies.designs(0.07, preprocessing=STEPS, **options)[name]
    if name == "select-classify":
        design = studies.designs(preprocessing=STEPS, **options)[name]
    X, y = studies.pilot(name)
    X[0, 0] = np.nan
    study = ts.Study(design)
    plan = study.plan(convert(X), y)
    study.save(folder)
    study = ts.Study.load(folder)
    X, y = studies.measure(name, {g: n + 1 for g, n in plan.additional.items()}, seed=2)
    result = study.finalize(convert(X), y)
    study.save(folder)
    predictions = study.predict_set(convert(X)).tolist() if "classify" in name else None
    return plan.total, str(result), predictions


@pytest.mark.parametrize("kind", ["memmap", "zarr", "dask"])
@pytest.mark.parametrize("name", ["classify", "select", "select-classify", "mean-test"])
def test_lazy_arrays_give_the_same_study(tmp_path, name, kind):
    def convert(X):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npy"
        if kind == "memmap":
            np.save(path, X)
            return np.load(path, mmap_mode="r")
        if kind == "zarr":
            return zarr.create_array(path, data=X, chunks=(5, 8))
        return dask.array.from_array(X, chunks=(5, 25))

    expected = whole_study(name, np.asarray, tmp_path / "plain", sizing="calibrated")
    assert whole_study(name, convert, tmp_path / "lazy", sizing="calibrated") == expected


def test_a_memory_map_is_never_loaded_whole(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(scan, "_LEAST_WIDTH", 512)
    monkeypatch.setattr(scan, "_MOST_THREADS", 2)
    monkeypatch.setattr(arrays, "_MOST_LOADED_BYTES", 0)
    y = np.arange(100) % 2
    np.save(tmp_path / "data.npy", rng.normal(size=(200, 50_000)) + np.r_[y, y][:, None])
    X = np.load(tmp_path / "data.npy", mmap_mode="r")
    design = ts.Classification(error_rates=0.1, min_squared_distance=1e4, rule="spike-adjusted")
    # Imports allocate too, so let a small study make them first.
    warm = ts.Study(design)
    warm.plan(X[:100, :20], y)
    warm.finalize()
    tracemalloc.start()
    study = ts.Study(design)
    study.plan(X[:100], y)
    study.save(tmp_path / "study")
    study = ts.Study.load(tmp_path / "study")
    study.finalize(X[100:], y)
    study.save(tmp_path / "study")
    assert (study.predict(X) == np.r_[y, y]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


def dying_once(marker):
    """A function that kills the first worker process to call it."""
    parent = os.getpid()

    def maybe_die():
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            time.sleep(0.1)
            os._exit(1)

    return maybe_die


def test_a_dask_array_is_reduced_on_a_cluster_even_if_a_worker_dies(tmp_path, client):
    maybe_die = dying_once(tmp_path / "died")

    def fragile(block, block_id=None):
        if block_id == (1, 2):
            maybe_die()
        return block

    def convert(X):
        return dask.array.from_array(X, chunks=(5, 16)).map_blocks(fragile, dtype=float)

    expected = whole_study("classify", np.asarray, tmp_path / "plain")
    with dask.config.set(scheduler=client):
        assert whole_study("classify", convert, tmp_path / "lazy") == expected
    assert (tmp_path / "died").exists()


def test_simulate_on_a_cluster_even_if_a_worker_dies(tmp_path, client):
    maybe_die, plain = dying_once(tmp_path / "died"), identity(50)

    def fragile_draw(n, rng):
        if n > 12:
            maybe_die()
        return plain.draw(n, rng)

    fragile = Independent(plain.variances, plain.entries)
    fragile.draw = fragile_draw
    design = ts.MeanTest(min_squared_distance=3)
    alone, spread = (
        ts.simulate(
            design, Population({"a": Group(noise), "b": Group(noise)}), pilot=8, runs=200, **where
        )
        for noise, where in ((plain, {}), (fragile, {"client": client}))
    )
    assert spread == alone
    assert (tmp_path / "died").exists()
