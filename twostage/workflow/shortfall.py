"""How far a study fell short of its plan, and what that cost by the plan's own forecast."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.results import Result
from twostage.support.phrases import by_group

#: Of the planned effective size. Chance takes some: covariates and batches never quite balance.
_LEAST_EFFECTIVE_SHARE = 0.7
_ABOUT = {
    "power": "the power is",
    "coverage": "the coverage at the planned bandwidth is",
    "error": "the forecast error is",
}


def shortfall_of(
    procedure: AnyProcedure, data: Summary, plan: Plan
) -> tuple[dict[Label, int], list[str]]:
    """Per group: the samples that are lacking, in number or in effective size; also warnings."""
    needed = _needed(plan)
    lacking = {g: needed[g] - n for g, n in data.sizes.items() if n < needed[g]}
    if lacking or not plan.worth:
        return lacking, []
    effective = procedure.growth(data).effective_size(data.design.sizes)
    if effective >= _LEAST_EFFECTIVE_SHARE * plan.worth:
        return {}, []
    return dict.fromkeys(plan.groups, math.ceil(round(plan.worth - effective, 9))), [
        f"After adjusting for the design, the effective sample size is {effective:,.0f} per group, "
        f"where the plan counted on {plan.worth:,.0f}. The difference counts as a shortfall."
    ]


def _needed(plan: Plan) -> dict[Label, int]:
    """Ending early, a study is measured against all that it needed, not its next stage."""
    looks = plan.looks
    if looks and looks[-1].decision == "continue" and len(looks) + 1 < plan.stages:
        return looks[-1].needed or plan.most_total
    return plan.total


def shortfall_warning(result: Result) -> str:
    short = by_group(result.shortfall) if len(result.groups) > 1 else sum(result.shortfall.values())
    together = " A new run must hold at least two of every group." * (len(result.groups) > 1)
    return (
        f"Finalized with fewer {result.unit}s than planned (short by: {short}). Say so when you "
        f"report this result, or add late samples with amend.{together}"
    )


def shortfall_cost(procedure: AnyProcedure, data: Summary, plan: Plan) -> str:
    held = procedure.held_at_any_size()
    kept = f"{held[0].upper()}{held[1:]}" if held else "The guarantee does not hold"
    if plan.curve is None:
        return f"{kept}, but the accuracy is less than planned." if held else f"{kept}."
    curve, planned = plan.curve.drawn(), _needed(plan)
    if held and curve.quantity == "error":
        # The result has measured the error rates, which may be far from the pilot's forecast.
        return f"{kept}."
    worst = max if curve.quantity == "error" else min
    contrasts = procedure.contrasts_of(plan.groups)
    weights = [c.weights for c in contrasts or () if c.weights] or [dict.fromkeys(plan.groups, 1.0)]

    def variance(sizes: Mapping[Label, int]) -> float:
        return max(sum(w**2 / sizes[group] for group, w in own.items()) for own in weights)

    def at(n: float) -> float:
        lines = (curve.series[name] for name in curve.targets.keys() & curve.series or curve.series)
        return worst(float(np.interp(n, curve.sizes, line)) for line in lines)

    # The curve runs over the size of the largest group.
    largest = max(planned[group] for own in weights for group in own)
    effective = partial(procedure.growth(data).effective_size, data.design.sizes)
    if (size := curve.size_worth(effective)) is not None:
        now = at(size)
    else:
        share = variance(planned) / variance(data.sizes) * _left_by_layout(procedure, data, plan)
        now = at(share * largest)
    before = at(largest)
    if worst(now, before) == before != now:
        made_up = "Other groups have more, so"
        return f"{kept}. {made_up} {_ABOUT[curve.quantity]} about {now:.0%} all the same."
    digits = 0 if f"{now:.0%}" != f"{before:.0%}" else 1
    lost = f"{_ABOUT[curve.quantity]} about {now:.{digits}%}, not {before:.{digits}%}"
    if not procedure.calibrated and all("calibrated" in name for name in curve.series):
        lost += ", by the calibrated forecast"
    return f"{kept}, but {lost}." if held else f"{kept}: {lost}."


def _left_by_layout(procedure: AnyProcedure, data: Summary, plan: Plan) -> float:
    """The effective sample size per sample, as a share of what the plan expected."""
    if len(plan.groups) < 2:
        return 1.0
    growth, sizes = procedure.growth(data), data.design.sizes
    share = growth.effective_size(sizes) / growth.plain_size(sizes)
    if plan.worth:
        share *= growth.plain_size(list(plan.total.values())) / plan.worth
    return min(share, 1.0)
