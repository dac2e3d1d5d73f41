"""What a study with too few samples has kept and what it has lost, by its plan's own forecast."""

from collections.abc import Mapping

import numpy as np

from twostage.data.samples import Label
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.results import Result

_ABOUT = {"power": "the power is", "coverage": "the coverage is", "error": "the forecast error is"}


def shortfall_cost(procedure: AnyProcedure, plan: Plan, result: Result) -> str:
    held = procedure.held_at_any_size()
    kept = f"{held[0].upper()}{held[1:]}" if held else "The guarantee does not hold"
    planned = {g: n + result.shortfall.get(g, 0) for g, n in result.sizes.items()}
    worth = result.sizes
    if all(n >= plan.total[g] for g, n in worth.items()) and not plan.looks:
        # It is their layout that fell short.
        planned, worth = worth, {g: max(n - result.shortfall[g], 1) for g, n in worth.items()}
    if plan.curve is None:
        return f"{kept}, but the accuracy is less than planned." if held else f"{kept}."
    curve = plan.curve.drawn()
    worst = max if curve.quantity == "error" else min

    contrasts = procedure.contrasts_of(plan.groups)
    weights = [c.weights for c in contrasts or ()] or [dict.fromkeys(plan.groups, 1.0)]

    def at(sizes: Mapping[Label, int]) -> float:
        # The curve runs over the largest group's size, with the groups in their planned ratio.
        n: float = max(planned[group] for own in weights for group in own)
        n *= max(_variance(own, planned) for own in weights)
        n /= max(_variance(own, sizes) for own in weights)
        lines = (curve.series[name] for name in curve.targets.keys() & curve.series or curve.series)
        return worst(float(np.interp(n, curve.sizes, line)) for line in lines)

    now, before = at(worth), at(planned)
    digits = 0 if f"{now:.0%}" != f"{before:.0%}" else 1
    lost = f"{_ABOUT[curve.quantity]} about {now:.{digits}%}, not {before:.{digits}%}"
    return f"{kept}, but {lost}." if held else f"{kept}: {lost}."


def _variance(weights: Mapping[Label, float], sizes: Mapping[Label, int]) -> float:
    return sum(weight**2 / sizes[group] for group, weight in weights.items())
