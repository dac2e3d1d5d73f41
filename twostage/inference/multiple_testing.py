"""From p-values to false discovery rates."""

import numpy as np

from twostage.data.arrays.matrix import Floats


def benjamini_hochberg(pvalues: Floats) -> Floats:
    """For each p-value, the least false discovery rate at which it passes. NaN is no test.

    The step-up procedure of Benjamini and Hochberg (1995).
    """
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))][::-1]
    bounds = pvalues[order] * len(order) / np.arange(len(order), 0, -1)
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[order] = np.minimum.accumulate(bounds)
    return qvalues
