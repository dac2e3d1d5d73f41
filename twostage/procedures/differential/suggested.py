"""Beside the sample size: what smaller studies can detect, and a range of discoveries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twostage.inference.differential.discovery_range import LEAST_DF, Dependence, discovery_range
from twostage.inference.power import smallest_factor
from twostage.procedures.differential.forecast import PowerForecast

#: Per group. A plan that needs over twice the last says what each of these can detect.
USUAL_SIZES = (30, 50, 100)
_LEAST_FEATURES, _MOST_MISSING = 100, 0.05


def usual_factors(outlook: PowerForecast, totals: Sequence[int], power: float) -> dict[int, float]:
    """By the size of the largest group: the factor on the target that it can detect."""
    have = int(outlook.growth.have.max())
    if max(totals) <= 2 * max(USUAL_SIZES[-1], have):
        return {}
    sizes = USUAL_SIZES if have < USUAL_SIZES[-1] else (have, 2 * have)

    def factor(n: int) -> float | None:
        return smallest_factor(lambda f: outlook.power(n, f).assured >= power)

    return {n: found for n in sizes if n >= have and (found := factor(n))}


def suggested_discoveries(outlook: PowerForecast, totals: Sequence[int]) -> dict[str, Any]:
    """The plan's fields, for the contrast with the lowest power; none where no range holds."""
    part, tests = outlook.hardest(totals), outlook.tests
    fit, df = part.tests.fit, float(np.median(part.tests.df_total))
    if part.gaps is not None:
        missing = float(part.gaps.shares.mean())
    else:
        missing = 1 - float(tests.detections.shares.mean()) if tests.detections else 0.0
    if (
        tests.threshold
        or tests.data.is_external
        or part.is_sparse
        or missing > _MOST_MISSING
        or part.used.sum() < _LEAST_FEATURES
        or df < LEAST_DF
        or part.analysis.model.df_residual < 2
    ):
        return {}
    now, later = part.precision(part.have), part.precision(totals)
    row = int(later.information.argmin())
    # This information accounts for groups of unequal variance, as the pooled t does not.
    unscaled = np.maximum(fit.unscaled[row], 1 / now.information[row])
    statistics = fit.differences[row] / np.sqrt(part.tests.variances * unscaled)
    columns, values = part.analysis.sample
    ends = discovery_range(
        statistics[part.used & np.isfinite(statistics)],
        df,
        Dependence.of(part.analysis.model, values, statistics[columns]),
        gain=float(later.information[row] / now.information[row]),
        later_df=df + later.df_residual - now.df_residual,
        fdr=part.search.fdr,
    )
    before = outlook.parts[: outlook.parts.index(part)]
    contrast = tests.contrasts[sum(len(p.growth.weights) for p in before) + row]
    return {"discovery_range": ends, "range_contrast": contrast.name}
