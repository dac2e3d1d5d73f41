import numpy as np
import pytest
from scipy import stats

from twostage.inference.multiple_testing import benjamini_hochberg


def test_benjamini_hochberg_is_scipys(rng):
    pvalues = np.round(rng.random(300) ** 3, 3)
    assert benjamini_hochberg(pvalues) == pytest.approx(stats.false_discovery_control(pvalues))
