"""Aoshima and Yata (2015), Geometric classifier for multiclass, high-dimensional data.

Section 3: the sizes, thresholds and pilot bounds of the misclassification-rate-adjusted classifier
(MRAC). `scales` holds each group's √tr(Σ²). The scores (2.1) are in `classifiers.centroid`, and the
steps that compare them in `classifiers.classifier.decide`.
"""

import math
from itertools import combinations

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distances import distance_standard_error, null_variance, squared_distance
from twostage.estimators.distributions import normal_isf
from twostage.estimators.gram import Gram
from twostage.estimators.traces import trace_products


def upper_points(error_rates: Floats) -> Floats:
    """z at α_i/(k − 1): each group spends its error rate evenly on its rivals."""
    return np.array([normal_isf(rate / (len(error_rates) - 1)) for rate in error_rates])


def tilt(error_rates: Floats) -> Floats:
    """(z_i − z_j)/(z_i + z_j): how far the boundary moves away from the better protected group."""
    z = upper_points(error_rates)
    return np.subtract.outer(z, z) / np.add.outer(z, z)


def pair_distances(least_distances: Floats) -> Floats:
    """A pair is at least as far apart as the larger of its two groups' bounds."""
    return np.maximum.outer(least_distances, least_distances)


def largest_of_the_others(values: Floats) -> Floats:
    return np.array([np.delete(values, g).max() for g in range(len(values))])


def sizes(scales: Floats, error_rates: Floats, least_distances: Floats) -> Floats:
    """(3.2), without its final + 1; for two groups, (4.4) of Aoshima and Yata (2011)."""
    z, roots = upper_points(error_rates), np.sqrt(scales)
    accuracy = (z + largest_of_the_others(z)) / least_distances
    return accuracy**2 * scales.max() * roots * (roots + largest_of_the_others(roots))


def thresholds(rule: str, shifts: Floats, traces: Floats, n_features: int) -> Floats:
    """Section 3.1, step 3: `shifts`, which are squared distances, in the units of the scores.

    `traces` may have a leading axis, for leave-one-out.
    """
    first, second = traces[..., :, None], traces[..., None, :]
    if rule == "geometric":
        return shifts * n_features / np.maximum(first, second)
    if rule == "geometric-2011":  # γ in (4.7)
        return shifts * 2 * n_features / (first + second)
    return shifts


def spread_gap(gram: Gram, g: int, h: int) -> float:
    """What unequal total variances add to the geometric rule's separation of two groups."""
    first, second = gram.trace(g), gram.trace(h)
    return (first - second) ** 2 / (2 * max(first, second))


def pilot_bounds(gram: Gram, confidence: float, estimator: str | None, geometric: bool) -> Floats:
    """Section 3.2: lower bounds on each pair's separation.

    With no `estimator` the bound is calibrated: it uses the full variance, and leaves out the
    term for unequal total variances, which a pilot overstates on heavy-tailed data.
    """
    k, z = len(gram.sizes), normal_isf(1 - confidence)
    bounds = np.full((k, k), np.inf)
    for g, h in combinations(range(k), 2):
        bound = squared_distance(gram, g, h)
        if estimator is None:
            bound -= z * distance_standard_error(gram, g, h)
        else:
            bound -= z * math.sqrt(null_variance(gram, trace_products(gram, estimator), g, h))
            bound += spread_gap(gram, g, h) if geometric else 0
        bounds[g, h] = bounds[h, g] = bound
    return bounds


def pilot_ceilings(gram: Gram, geometric: bool) -> Floats:
    """Not in the paper: each pair's separation plus two standard errors."""
    k = len(gram.sizes)
    ceilings = np.full((k, k), np.inf)
    for g, h in combinations(range(k), 2):
        error = distance_standard_error(gram, g, h)
        gap = spread_gap(gram, g, h) if geometric else 0
        ceilings[g, h] = ceilings[h, g] = max(squared_distance(gram, g, h), 0) + 2 * error + gap
    return ceilings
