"""The answer of `size`, and the parts that both ways of reaching it share."""

from collections.abc import Callable
from typing import Any

import attrs

from twostage.support.checks import IMPRACTICAL_SIZE
from twostage.support.phrases import count
from twostage.support.tables import Table, Tabular

_OTHER_SIZES = (0.5, 0.75, 1, 1.5, 2)


@attrs.frozen(kw_only=True)
class SizeEstimate(Tabular):
    """How many samples a study will need, or what a given number can show.

    Attributes
    ----------
    per_group : int
        In all, the pilot included; in the largest group where they differ, and pairs if `paired`.
    total : dict of int
        By group, where the groups are known.
    power : float or None
        At that size, for the effect asked about; None for a procedure that has no power.
    effect_name : str
    smallest_effect : float or None
        With `samples`: the least value of the key `effect_name` that is within reach.
    pilot_size : int
        Per group: a pilot to start with, which counts towards the total.
    by_size : dict
        By series: the forecast `quantity` for some other sizes, which are its keys.
    """

    procedure: str
    answer: str
    per_group: int
    total: dict[Any, int] = attrs.Factory(dict)
    paired: bool = False
    power: float | None
    effect_name: str
    smallest_effect: float | None = None
    pilot_size: int
    quantity: str = "power"
    by_size: dict[str, dict[int, float]] = attrs.Factory(dict)
    assumptions: str
    warnings: list[str] = attrs.Factory(list)
    grave_warnings: tuple[str, ...] = ()
    notices: list[str] = attrs.Factory(list)
    #: Of `Term`, whose module a size from a coefficient of variation need not load.
    terms: tuple[Any, ...] = ()

    def summary(self) -> str:
        return self.answer

    @property
    def _set_name(self) -> str:
        return "matched set" if len(self.total) > 2 else "pair"

    def table(self) -> Table:
        names = [self.quantity] if len(self.by_size) == 1 else list(self.by_size)
        series = list(self.by_size.values())
        rows = [(n, *(values[n] for values in series)) for n in (series[0] if series else ())]
        return Table(("pairs" if self.paired else "per group", *names), rows).in_percent()

    def readable_table(self) -> Table:
        """With titles that say which group, and which power."""
        table, is_even = self.table(), len(set(self.total.values()) - {0}) < 2
        size = f"{self._set_name}s" if self.paired else "per group" if is_even else "largest group"
        names = [
            name if name.startswith(title) else title
            for name, title in zip(self.by_size, table.columns[1:], strict=True)
        ]
        return Table((size, *names), table.rows)

    def first_warnings(self) -> list[str]:
        return list(self.grave_warnings)

    def details(self) -> dict[str, Table | None]:
        pilot = (
            count(self.pilot_size, self._set_name)
            if self.paired
            else f"{self.pilot_size} per group"
        )
        start = (
            f"Start with a pilot of {pilot}. It counts towards the total, and its plan replaces "
            "these assumptions by your own data."
        )
        said = [*(f"Note: {notice}" for notice in self.notices), self.assumptions]
        return dict.fromkeys(said if self.grave_warnings else [*said, start])


def forecasts(
    at: Callable[[int], dict[str, float]], n: int, least: int
) -> dict[str, dict[int, float]]:
    """By series and size: the forecast at n and some sizes around it."""
    points = {m: at(m) for m in sorted({n, *(max(round(f * n), least) for f in _OTHER_SIZES)})}
    return {name: {m: float(point[name]) for m, point in points.items()} for name in points[n]}


def first_pilot(n: int, least: int) -> int:
    """A third of the total, within the range where a pilot is steady and still cheap."""
    low, high = (3, 6) if least < 4 else (8, 15)
    return max(min(max(round(n / 3), low), high, max(n, 3)), least)


def too_large(n: int, target: str) -> list[str]:
    if n <= IMPRACTICAL_SIZE:
        return []
    return [
        f"{n:,} samples in a group is impractically large. Unless another warning explains it, "
        f"{target} is too small for the variation. --samples N says what N per group can show."
    ]
