"""Formulas of Aoshima and Yata (2011), against what they are meant to achieve."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from twostage.papers import aoshima_yata_2011 as paper

SCALES = np.array([20.0, 45.0])


def test_mean_test_has_its_size_and_power():
    sizes = paper.mean_test_sizes(SCALES, 10, 0.05, 0.8)
    threshold = paper.mean_test_threshold(10, 0.05, 0.8)
    deviation = math.sqrt(2) * (SCALES / sizes).sum()
    assert norm.sf(threshold, [0, 10], deviation) == pytest.approx([0.05, 0.8])


def test_trace_test_has_its_size_and_power():
    sizes = paper.trace_test_sizes(SCALES, 14, 0.2, 0.6)
    threshold = paper.trace_test_threshold(14, 0.2, 0.6)
    law = norm([0, 14], math.sqrt(2 * (SCALES**2 / sizes).sum()))
    assert law.sf(threshold) + law.cdf(-threshold) == pytest.approx([0.2, 0.6])


def test_selection_sizes_by_hand():
    depth = math.log(1000) ** 1.5
    # The roots of the variances are 2 and 3, and δ is 4.
    sizes = np.array([2, 3]) * 5 * depth / 4
    assert paper.selection_sizes([4, 9], 1000, 2, 0.5) == pytest.approx(2 * sizes)
    assert paper.complete_selection_sizes([4, 9], 1000, 2, 0.5) == pytest.approx(8 * sizes)
    assert paper.select_then_classify_size(1000, 2, 0.5) == pytest.approx(8 * depth / 4)


def test_lasso_penalty_is_where_a_feature_at_the_threshold_enters():
    y = np.repeat([1, -1], [5, 12])
    x = 1.5 * (y == 1)
    slope_of_loss = 2 * (x - x.mean()) @ y
    assert paper.lasso_penalty([5, 12], 1.5) == pytest.approx(slope_of_loss)
