"""Donors against cells: the sample size of a pseudobulk study at other numbers of cells."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from twostage.data.preprocessing.cell_sampling import CellSampling
from twostage.data.samples import Label
from twostage.inference.differential.power import VarianceStrata
from twostage.procedures.differential.forecast import PowerForecast
from twostage.procedures.differential.outputs import OtherCells
from twostage.support.phrases import count

FACTORS = (0.5, 2.0, 4.0)
#: More cells are said to help if four times as many save this share of the samples.
_WORTHWHILE = 0.2


def outlooks_at_other_cells(
    outlook: PowerForecast, sampling: CellSampling | None
) -> dict[float, PowerForecast]:
    """By factor: the same features, had every sample that many times the cells."""
    if sampling is None or not sampling.levels or not outlook.are_counts:
        return {}

    def at(factor: float) -> PowerForecast:
        parts = [attrs.evolve(p, strata=_strata(p.strata, sampling, factor)) for p in outlook.parts]
        return attrs.evolve(outlook, parts=parts)

    return {factor: at(factor) for factor in FACTORS}


def _strata(strata: VarianceStrata, sampling: CellSampling, factor: float) -> VarianceStrata:
    def by_level(curve: Sequence[float]) -> np.ndarray:
        return np.asarray(np.interp(strata.levels, sampling.levels, curve))

    logarithm, before = strata.logarithm, strata.variances
    assert logarithm is not None and logarithm.read is not None
    growth = factor if sampling.scale_grows else 1
    if factor < 1:
        levels = strata.levels + by_level(sampling.shifts_at_half)
        variances = before + np.maximum(by_level(sampling.added_at_half), 0)
    else:
        counts = np.maximum(np.exp2(strata.levels) - logarithm.offset, 0)
        levels = np.log2(growth * counts + logarithm.offset)
        variances = before - np.minimum(by_level(sampling.variances), before) * (1 - 1 / factor)
    return attrs.evolve(
        strata,
        levels=levels,
        variances=variances,
        prior_scales=strata.prior_scales * variances / before,
        logarithm=attrs.evolve(logarithm, read=logarithm.read * growth / factor),
    )


def cells_notice(
    others: Sequence[OtherCells], total: Mapping[Label, int], n_features: int
) -> list[str]:
    """Whether more cells would help."""
    sizes = {other.factor: max(other.total.values()) for other in others}
    if sizes.keys() != set(FACTORS):
        return []
    n = max(total.values())
    verdict = (
        "More cells per sample would help"
        if sizes[4] <= (1 - _WORTHWHILE) * n
        else "More cells per sample would save few samples"
    )
    which = "a group" if len(set(total.values())) == 1 else "the largest group"
    return [
        f"{verdict}: {'the study' if len(total) == 1 else which} needs {n:,} samples at a median "
        f"of {others[0].cells / others[0].factor:,.0f} cells, {sizes[2]:,} at twice the cells, "
        f"{sizes[4]:,} at four times and {sizes[0.5]:,} at half, for the same "
        f"{count(n_features, 'feature')}."
    ]


def too_few_cells_notice(sampling: CellSampling | None, dropout: float) -> list[str]:
    """Later samples will lack cells as often as the pilot's did."""
    if sampling is None or dropout >= (lost := 1 - sampling.usable_share) - 0.005:
        return []
    return [
        f"{sampling.n_too_few:,} of the pilot's {sampling.n_too_few + sampling.n_usable:,} samples "
        f"had fewer than {count(sampling.min_cells, 'cell')}, and the numbers to collect do not "
        f"account for that many losses. To do so, set dropout = {math.ceil(100 * lost) / 100:g}."
    ]
