"""Telling the kinds of array apart, without importing their libraries."""

import sys
from types import ModuleType

import numpy as np
import pytest

from twostage.data.arrays.matrix import is_dask, is_sparse


@pytest.mark.parametrize(
    ("check", "module"), [(is_dask, "dask.array"), (is_sparse, "scipy.sparse")]
)
def test_a_library_that_another_thread_is_still_importing(monkeypatch, check, module):
    monkeypatch.setitem(sys.modules, module, ModuleType(module))
    assert not check(np.zeros((2, 2)))
