"""Each sample's loading on a log scale, where preprocessing has left it in for a panel."""

from functools import partial

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.matrix import Floats, Matrix
from twostage.data.arrays.scan import Partial, scan
from twostage.data.preprocessing.for_panel import LoadingLeftIn
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.estimators.summary import Summary, summarize


def varying_features(summary: Summary) -> NDArray[np.bool_]:
    """A constant, such as a gene without reads, does not follow the loading."""
    return summary.variances.any(axis=0) | (summary.means != summary.means[0]).any(axis=0)


def loadings(values: Matrix, counted: NDArray[np.bool_]) -> Floats:
    """Samples × 1: the mean of the `counted` features."""
    return scan(values, _sum_block, counted)[0][:, None] / counted.sum()


def _sum_block(block: Floats, counted: NDArray[np.bool_]) -> Partial:
    return block @ counted.astype(float), None


def as_if_normalised(summary: Summary, steps: Preprocessing) -> Summary:
    """For the checks on the data: a loading that a panel cancels makes no outlier, and no batch."""
    return summary.kept(_centred, _centred) if isinstance(steps, LoadingLeftIn) else summary


def _centred(summary: Summary) -> Summary:
    given, varies = summary.given, varying_features(summary)
    shifts = loadings(given.values, varies)
    values = given.values.map(partial(_shifted, shifts=shifts - shifts.mean()), varies)
    samples, terms = attrs.evolve(given, values=values), summary.design.terms
    found = summarize(samples, summary.groups, terms, must_vary=False, least=2)
    return attrs.evolve(found, intake=summary.intake, is_external=summary.is_external)


def _shifted(block: Floats, varies: NDArray[np.bool_], *, shifts: Floats) -> Floats:
    return block - shifts * varies
