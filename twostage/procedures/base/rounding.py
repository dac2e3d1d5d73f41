"""From the sizes that a procedure's formula gives to whole numbers of samples."""

import math

import numpy as np
from numpy.typing import ArrayLike

from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.inference.power import LARGEST_SIZE
from twostage.procedures.base.procedure import AnyProcedure

#: Per group. With one, a batch says nothing of the variation within it.
_LEAST_IN_A_BATCH = 2


def whole_totals(procedure: AnyProcedure, data: Summary, factor: float = 1) -> dict[Label, int]:
    """No fewer than are in hand, for `factor` times the target."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        sizes = np.minimum(np.nan_to_num(procedure.size(data, factor), nan=np.inf), LARGEST_SIZE)
    return collectable(procedure, data, sizes)


def collectable(procedure: AnyProcedure, data: Summary, totals: ArrayLike) -> dict[Label, int]:
    """Whole totals whose next stage can be told from its batch, and holds whole pairs."""
    if data.is_external:
        least = np.maximum(np.ceil(totals), np.full(len(data.groups), procedure.least_group_size))
        return dict(zip(data.groups, map(int, least), strict=True))
    have, terms = np.array(data.design.sizes), procedure.terms()
    more = np.maximum(np.ceil(totals) - have, 0)
    if terms.pair is not None:
        more = np.full(len(have), more.max())
    elif more.any() and (terms.stage_effect or terms.batch is not None):
        more = np.maximum(more, _LEAST_IN_A_BATCH)
    return dict(zip(data.groups, map(int, have + more), strict=True))


def to_collect(procedure: AnyProcedure, data: Summary, total: dict[Label, int]) -> dict[Label, int]:
    """Enough that `total` is left after dropout. A pair is lost with any of its samples."""
    kept = (1 - procedure.dropout) ** (1 if procedure.pair is None else len(data.groups))
    return {g: math.ceil(round((total[g] - have) / kept, 9)) for g, have in data.sizes.items()}
