"""The bias that values missing at low abundance give to a contrast of unequally variable groups."""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.moderation import Moderated
from twostage.inference.differential.power import DetectionCurve


def corrected_for_truncation(
    analysis: ContrastFit, weights: Floats, curve: DetectionCurve
) -> Moderated:
    """The tests by group, less that bias. `weights` are contrasts × groups.

    Losing low values raises a group's measured mean by its variance times the slope of the log
    detection rate, by the lemma of Stein (1981). With equal variances this cancels in a contrast.
    """
    tests, noise, groups = analysis.by_group, analysis.noise, analysis.model.groups
    if (reduction := analysis.reduction) is not None:
        # A subject's change does not tell the variances of the groups that it is made of.
        if reduction.needs.sum(axis=1).max() > 1:
            return tests
        weights = weights @ reduction.needs.T
    # Rows are weighted by the inverse of their factors, so a group has their harmonic mean.
    factors = np.bincount(groups.codes)[:, None] / groups.sums(1 / noise.factors)
    levels, deviations = analysis.levels, np.sqrt(tests.variances)
    # The slope over a standard deviation each way, which stays bounded where the curve is rough.
    below, above = (
        np.interp(levels + side * deviations, curve.levels, curve.rates) for side in (-1, 1)
    )
    bias = (weights @ factors)[:, noise.bands(levels)] * deviations * np.log(above / below) / 2
    return tests.with_differences(tests.fit.differences - bias)
