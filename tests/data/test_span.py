"""New samples outside the range of a study's."""

import numpy as np
import pytest

from twostage.data.convert.from_arrays import as_samples
from twostage.data.span import range_warnings


@pytest.mark.parametrize("factor", [1, 0.7, 0.3])
def test_gaps_do_not_hide_another_scale(factor):
    rng = np.random.default_rng(0)
    old, new = rng.normal(size=(2, 12, 200)) + np.linspace(12, 18, 200)
    old[rng.random(old.shape) < 0.05] = new[rng.random(new.shape) < 0.05] = np.nan
    found = range_warnings([as_samples(old)], as_samples(factor * new))
    assert len(found) == (factor != 1) and "nan" not in "".join(found)
