"""What a published sample size was computed from, as a plan shows it."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from twostage.data.samples import Label
from twostage.support.tables import Table

#: By key of `Plan.estimates`: the name of its column.
_COLUMNS = {
    "squared_trace": "tr(Σ²)",
    "trace": "tr(Σ)",
    "response_variance": "Var(y)",
    "max_variance": "largest variance",
}

Estimates = Mapping[str, Mapping[Label, float]]


@attrs.frozen
class SizeBasis:
    """The pilot's estimates that enter a published formula for the sample size."""

    #: Keys of `Plan.estimates`.
    names: tuple[str, ...] = ()
    #: Says what they are, and how they were estimated.
    sentence: str = ""

    def columns(self, estimates: Estimates) -> dict[str, Mapping[Label, float]]:
        return {_COLUMNS.get(n, n): estimates[n] for n in self.names if n in estimates}

    def added_to(self, table: Table, estimates: Estimates) -> Table:
        """A plan's table, with the estimates right after its sample sizes."""
        added, at = self.columns(estimates), table.columns.index("need") + 2
        rows = ((*r[:at], *(c[r[0]] for c in added.values()), *r[at:]) for r in table.rows)
        return Table((*table.columns[:at], *added, *table.columns[at:]), rows)

    def steps(
        self, estimates: Estimates, formula: Mapping[Label, float], total: Mapping[Label, int]
    ) -> Table:
        """From the estimates, through the formula's value, to the sample size."""
        columns: dict[str, Mapping[Label, Any]] = {**self.columns(estimates)}
        if squares := columns.get(_COLUMNS["squared_trace"]):
            # The papers print the root.
            columns["√tr(Σ²)"] = {group: math.sqrt(value) for group, value in squares.items()}
        # 33.001 is rounded up to 34, so it must not read as 33.00.
        values = {group: f"{max(n, math.ceil(n) - 0.99):,.2f}" for group, n in formula.items()}
        columns |= {"formula": values, "need": total}
        return Table(("group", *columns), ((g, *(c[g] for c in columns.values())) for g in total))
