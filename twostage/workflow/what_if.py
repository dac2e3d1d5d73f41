"""A plan's sizes and forecasts for other effects, powers and numbers of samples."""

from typing import Any

import attrs
import numpy as np

from twostage.errors import TwoStageError
from twostage.estimators.summary import Summary
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.rounding import whole_totals
from twostage.workflow.stages import as_it_was_planned

_FACTORS = (0.5, 0.6, 0.75, 0.85, 1.0, 1.25, 1.5, 1.75, 2.0)
_LEVELS = (0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_MOST_SIZES = 36


@attrs.frozen(kw_only=True)
class WhatIf:
    """Sizes are those of the largest group, the samples already collected included."""

    effects: list[float]
    #: The key that says how sure to be, "power" or "confidence", and some values of it.
    level_name: str | None
    levels: list[float]
    #: Where the protocol stands among `effects` and `levels`.
    asked: tuple[int, int]
    #: By effect and level.
    needed: list[list[int]]
    quantity: str
    sizes: list[int]
    #: By series, effect and size.
    forecasts: dict[str, list[list[float]]]


def what_if(procedure: AnyProcedure, data: Summary, plan: Plan) -> WhatIf | None:
    """None where there is no forecast, or where this release would not give that plan's sizes."""
    if procedure.available is not None:
        # At a limit, the size of the largest group no longer says what a target needs.
        return None
    try:
        procedure = as_it_was_planned(procedure, plan).for_design(data.design)
        said, as_planned = procedure.explain(data, plan), whole_totals(procedure, data)
    except TwoStageError:
        return None
    if said.forecast is None or not (plan.looks or as_planned == plan.total):
        return None
    factors = _FACTORS if said.target else (1.0,)
    # Published selections have a key `power` that their sizes ignore.
    has_level = procedure.calibrated or procedure.has_sizes_from_traces
    name = procedure.level_name if has_level else None
    own = getattr(procedure, name) if name else 0.0
    levels = sorted({*_LEVELS, own}) if name else [own]
    changes: list[dict[str, Any]] = [{name: level} if name else {} for level in levels]
    variants = [attrs.evolve(procedure, **keys) for keys in changes]
    needed = [[max(whole_totals(v, data, f).values()) for v in variants] for f in factors]

    planned, least = max(as_planned.values()), max(data.design.sizes)
    steps = np.geomspace(least, max(3 * planned, least + 12), _MOST_SIZES)
    sizes = sorted({*map(round, steps), *(n for row in needed for n in row)})
    points = [[said.forecast.with_ranges(n, factor) for n in sizes] for factor in factors]
    return WhatIf(
        effects=[said.value(factor) for factor in factors] if said.target else [],
        level_name=name,
        levels=levels,
        asked=(factors.index(1.0), levels.index(own)),
        needed=needed,
        quantity=said.forecast.quantity,
        sizes=sizes,
        forecasts={
            series: [[round(float(point[series]), 4) for point in row] for row in points]
            for series in points[0][0]
        },
    )
