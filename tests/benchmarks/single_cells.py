"""Summing the cells of an h5ad file, by processor time. It needs 4 GB of disk and of memory."""

import time
from functools import partial

import numpy as np

from tests.benchmarks.timing import peak_megabytes, seconds
from twostage.readers import read_cell_types

GENES, PER_CELL, DONORS, TYPES, BAND = 20_000, 1000, 40, 5, 5000


def write(path, n, compression=None):
    """5% non-zero, with donors and types in random order. One band of cells is repeated."""
    import anndata
    import h5py
    import pandas as pd

    rng = np.random.default_rng(0)
    donors, types = rng.integers(DONORS, size=n), rng.integers(TYPES, size=n)
    columns = {"donor": donors, "type": types, "group": donors % 2}
    obs = pd.DataFrame({t: pd.Categorical([f"{t}{v}" for v in c]) for t, c in columns.items()})
    obs.index = [f"cell{i}" for i in range(n)]
    var = pd.DataFrame(index=[f"g{j}" for j in range(GENES)])
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    step = GENES // PER_CELL
    indices = (np.arange(0, GENES, step) + rng.integers(step, size=(BAND, PER_CELL))).ravel()
    counts = rng.geometric(0.6, len(indices))
    with h5py.File(path, "a") as file:
        file.pop("X", None)
        X = file.create_group("X")
        X.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
        X.attrs["shape"], X["indptr"] = (n, GENES), np.arange(n + 1) * PER_CELL
        for name, band, kind in (("data", counts, np.float32), ("indices", indices, np.int32)):
            stored = X.create_dataset(name, (n * PER_CELL,), kind, compression=compression)
            band = band.astype(kind)
            for start in range(0, len(stored), len(band)):
                stored[start : start + len(band)] = band
    return counts.sum() * (n // BAND)


def _with_h5py(path):
    import h5py

    with h5py.File(path) as file:
        for name in ("data", "indices", "indptr"):
            file["X"][name][:]


def _with_scanpy(path):
    import scanpy

    scanpy.get.aggregate(scanpy.read_h5ad(path), ["donor", "type"], "sum")


def _ours(path):
    flags = {"label_column": "group", "sum_cells": "donor", "cell_types": "type"}
    return read_cell_types(path, **flags)


def _least(work, path, runs=3):
    return min(seconds(partial(work, path), time.process_time) for _ in range(runs))


def beside_h5py(folder):
    for n, compression in ((125_000, None), (500_000, None), (50_000, "gzip")):
        total = write(path := folder / "cells.h5ad", n, compression)
        found = {}
        heap = peak_megabytes(lambda found=found, path=path: found.update(_ours(path)))
        assert sum(samples.to_numpy().sum() for samples in found.values()) == total
        task = f"summing {n:,} cells × {GENES:,} genes ({heap:,.0f} MB of heap)"
        task += f", compressed with {compression}" if compression else ""
        times = _least(_ours, path), _least(_with_h5py, path)
        yield task, "reading the matrix with h5py", *times, "≤ 1.5× the time"
        path.unlink()


def beside_scanpy(folder):
    import scanpy  # noqa: F401

    write(path := folder / "cells.h5ad", n := 125_000)
    times = _least(_ours, path), _least(_with_scanpy, path)
    yield f"summing {n:,} cells", "scanpy's `read_h5ad` and `get.aggregate`", *times, None


RATIOS = (beside_h5py, beside_scanpy)
