"""The gene sets of a collection that some data can test."""

from collections.abc import Sequence

import numpy as np

from twostage.data.gene_sets.collection import GeneSets
from twostage.data.gene_sets.matching import Membership, match_sets
from twostage.data.preprocessing.intake import Intake
from twostage.data.preprocessing.pipeline import Learned
from twostage.estimators.summary import Summary


def varying(data: Summary) -> np.ndarray:
    """Per feature. A gene with no reads in any sample was not measured."""
    return np.asarray((data.variances > 0).any(axis=0) | (np.ptp(data.means, axis=0) > 0))


def measured_sets(data: Summary, sets: GeneSets, set_sizes: Sequence[int]) -> Membership:
    intake = data.intake or Intake(data.samples.features, data.n_features, Learned())
    return match_sets(sets, intake, varying(data), set_sizes)
