import gc
import os
from pathlib import Path

import numpy as np
import pytest

# With every extra imported, each search for garbage is slow.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk(monkeypatch):
    """No test cuts the power, and the fault tests save thousands of times."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and files, which are not part of the project."""
    folder = os.environ.get("TWOSTAGE_SHARED")
    if not folder:
        pytest.skip("TWOSTAGE_SHARED is unset")
    return Path(folder)


@pytest.fixture(scope="session")
def dataset(shared):
    def load(name):
        with np.load(shared / "data" / f"{name}.npz") as arrays:
            return dict(arrays)

    return load


@pytest.fixture
def rng():
    return np.random.default_rng(20110356)


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write_file(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_data_checks(monkeypatch):
    """For simulations of a formula. On small data, the checks take most of each call's time."""
    from twostage.inference.data_checks import Findings

    monkeypatch.setattr(
        "twostage.inference.in_hand.check_data", lambda *_, **__: Findings((), [], [])
    )
    monkeypatch.setattr("twostage.data.preprocessing.plausibility.inspect", lambda *_: ([], ()))
