"""From the sizes that a procedure's formula gives to whole numbers of samples."""

import math
from typing import cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import weight_matrix
from twostage.data.limited_growth import LimitedGrowth
from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.inference.power import LARGEST_SIZE
from twostage.procedures.base.procedure import AnyProcedure

#: Per group. With one, a batch says nothing of the variation within it.
_LEAST_IN_A_BATCH = 2


def formula_sizes(procedure: AnyProcedure, data: Summary, factor: float = 1) -> Floats:
    """Per group, for `factor` times the target: not rounded, and perhaps below the pilot's size."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        sizes = np.minimum(np.nan_to_num(procedure.size(data, factor), nan=np.inf), LARGEST_SIZE)
    if procedure.available is not None and np.max(sizes) >= LARGEST_SIZE:
        growth = cast(LimitedGrowth, procedure.growth(data))
        # Sizing without the limits takes a second fit, which most designs do not need.
        without_limits = attrs.evolve(procedure, available=None)
        return growth.largest(lambda: formula_sizes(without_limits, data, factor))
    return np.broadcast_to(sizes, len(data.groups))


def whole_totals(procedure: AnyProcedure, data: Summary, factor: float = 1) -> dict[Label, int]:
    """Whole sample sizes for `factor` times the target, no fewer than are already collected."""
    return collectable(procedure, data, formula_sizes(procedure, data, factor))


def collectable(procedure: AnyProcedure, data: Summary, totals: ArrayLike) -> dict[Label, int]:
    """Whole totals whose next stage can be told from its batch, and holds whole pairs."""
    design, terms, needed = data.design, procedure.terms(), _needed(procedure, data)
    have = np.array(design.sizes) * (not data.is_external)
    more = np.maximum(np.ceil(totals) - have, 0)
    if data.is_external:
        more = np.maximum(more, procedure.least_group_size)
    elif more.any() and design.units is None and (terms.stage_effect or terms.batch is not None):
        more = np.maximum(more, _LEAST_IN_A_BATCH)
    more = np.minimum(more, procedure.most_available(data) - have) * needed
    # A pair or a subject comes with a sample of each group of its arm.
    more = np.array([more[design.arms == arm].max() for arm in design.arms]) * needed
    return dict(zip(data.groups, map(int, have + more), strict=True))


def _needed(procedure: AnyProcedure, data: Summary) -> np.ndarray:
    """Per group: whether any more of it would help. Pairs are always whole."""
    contrasts = procedure.contrasts_of(data.groups)
    if contrasts is None or procedure.has_response or data.design.terms.pair is not None:
        return np.ones(len(data.groups), dtype=bool)
    return np.asarray(weight_matrix(contrasts, data.groups).any(axis=0))


def share_kept(procedure: AnyProcedure, data: Summary, of_samples: float) -> np.ndarray:
    """Per group, if that share of samples is usable. A pair or a subject needs all its samples."""
    arms = data.design.arms
    return np.asarray(of_samples ** np.bincount(arms, _needed(procedure, data))[arms])


def to_collect(procedure: AnyProcedure, data: Summary, total: dict[Label, int]) -> dict[Label, int]:
    """Enough that `total` is left after dropout."""
    kept = share_kept(procedure, data, 1 - procedure.dropout)
    shares = zip(data.sizes.items(), kept.tolist(), strict=True)
    return {g: math.ceil(round((total[g] - have) / share, 9)) for (g, have), share in shares}
