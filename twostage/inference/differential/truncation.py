"""The bias that values missing at low abundance give to a contrast of unequally variable groups."""

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.feature_fit import Model
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.detection import Detections


def truncation_bias(
    analysis: ContrastFit, variances: Floats, weights: Floats, detections: Detections
) -> Floats:
    """Contrasts × features, for `weights` that are contrasts × the study's groups.

    Losing low values raises a group's measured mean by its variance times the slope of the log
    detection rate, by the lemma of Stein (1981). With equal variances this cancels in a contrast.
    """
    noise, groups, levels = analysis.noise, analysis.model.groups, analysis.levels
    if (reduction := analysis.reduction) is not None:
        # A subject's change does not tell the variances of the groups that it is made of.
        if reduction.needs.sum(axis=1).max() > 1:
            return np.zeros((len(weights), len(levels)))
        weights = weights @ reduction.needs.T
    # Rows are weighted by the inverse of their factors, so a group has their harmonic mean.
    factors = np.bincount(groups.codes)[:, None] / groups.sums(1 / noise.factors)
    curve, deviations = detections.curve(levels), np.sqrt(variances)
    # The slope over a standard deviation each way, which stays bounded where the curve is rough.
    below, above = (
        np.interp(levels + side * deviations, curve.levels, curve.rates) for side in (-1, 1)
    )
    return (weights @ factors)[:, noise.bands(levels)] * deviations * np.log(above / below) / 2


def without_blocks(analysis: ContrastFit, weights: Floats) -> ContrastFit:
    """The groups as if independent: their variances cannot be told apart within pairs."""
    codes = analysis.model.groups.codes
    model = Model.between(codes, np.zeros((len(codes), 0)), weights)
    return attrs.evolve(analysis, model=model, each_alone=())
