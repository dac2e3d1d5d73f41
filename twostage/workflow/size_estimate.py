"""The answer of `size`, and the parts that both ways of reaching it share."""

from collections.abc import Callable
from typing import Any

import attrs

from twostage.support.checks import IMPRACTICAL_SIZE
from twostage.support.phrases import count
from twostage.support.records import unpickles_with_defaults
from twostage.support.tables import Table, Tabular
from twostage.version import __version__

_IN_ONE_STAGE = (
    "The study needs every available sample of the scarce group, so a pilot cannot raise that "
    "number. Measure all samples together if you can. If you measure them in stages or batches, "
    "give each the groups in about the same ratio: a batch that lacks a group adds nothing to its "
    "comparison."
)
_OTHER_SIZES = (0.5, 0.75, 1, 1.5, 2)


@unpickles_with_defaults
@attrs.frozen(kw_only=True)
class SizeEstimate(Tabular):
    """The result of `size`: a sample size, or what a fixed sample size can detect.

    Attributes
    ----------
    procedure : str
        The name of the procedure.
    answer : str
        The result in a sentence or two.
    per_group : int
        The sample size per group, the pilot included. If the groups differ in size, it is that of
        the largest group. If `paired`, it counts pairs.
    total : dict of int
        The sample size of each group. It is empty if the groups are not known.
    to_collect : dict of int
        With `dropout`, or where some samples had too few cells: the number to collect per group.
    paired : bool
        Whether the samples come in pairs or matched sets.
    power : float or None
        The power at that sample size, for the effect that was given. It is None if no effect was
        given, or if the procedure has no power.
    effect_name : str
        The protocol key that states the effect, such as "fold_change".
    smallest_effect : float or None
        With `samples`: the smallest value of the key `effect_name` that those samples can detect.
    pilot_size : int
        The size per group of the pilot to start with. The pilot counts towards the total. It
        is 0 for a validation, which has no pilot, and with `in_one_stage`.
    in_one_stage : bool
        Whether a single stage is advised, because the study uses up a scarce group and makes up
        for it with another.
    quantity : str
        What `by_size` forecasts, such as "power".
    by_size : dict
        For each named series, the forecast `quantity` at several sample sizes, which are its keys.
    assumptions : str
        What the answer assumes.
    warnings : list of str
        Problems that need attention, each with its remedy.
    grave_warnings : tuple of str
        Those of `warnings` that make the answer unusable until they are resolved.
    notices : list of str
        How the earlier data were read and preprocessed.
    terms : tuple of Term
        With earlier data, the model: what is compared, and how each term was adjusted for.
    n_features : int or None
        With earlier data, the number of features that preprocessing keeps.
    guarantee : str
        With earlier data, what the sample size that is needed achieves.
    methods : str
        A paragraph for a grant or a study protocol: the sample size, how it was computed, and what
        it assumes. The report that `write_report` makes of this estimate lists its references.
    cites : tuple of str
        The papers that `methods` cites, by author and year.
    """

    procedure: str
    answer: str
    per_group: int
    total: dict[Any, int] = attrs.Factory(dict)
    to_collect: dict[Any, int] = attrs.Factory(dict)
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
    n_features: int | None = None
    guarantee: str = ""
    methods: str = ""
    cites: tuple[str, ...] = ()
    in_one_stage: bool = False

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
        """With column names that say which group, and which power."""
        table, is_even = self.table(), len(set(self.total.values()) - {0}) < 2
        size = f"{self._set_name}s" if self.paired else "per group" if is_even else "largest group"
        size = "samples" if len(self.total) == 1 else size
        if list(self.total) == ["case", "control"] and not (is_even or self.paired):
            size = f"{max(self.total, key=self.total.__getitem__)}s"
        names = [
            name if name.startswith(title) else title
            for name, title in zip(self.by_size, table.columns[1:], strict=True)
        ]
        return Table((size, *names), table.rows)

    def first_warnings(self) -> list[str]:
        return list(self.grave_warnings)

    def pilot_advice(self) -> str:
        """Advice on the pilot to start with. It is empty if no study should follow."""
        if self.in_one_stage and not self.grave_warnings:
            return _IN_ONE_STAGE
        if self.grave_warnings or not self.pilot_size:
            return ""
        pilot = f"{self.pilot_size} per group"
        pilot = count(self.pilot_size, self._set_name) if self.paired else pilot
        pilot = count(self.pilot_size, "sample") if len(self.total) == 1 else pilot
        return (
            f"Start with a pilot of {pilot}. The pilot counts towards the total, and the plan "
            "made from it replaces these assumptions with estimates from your own data."
        )

    def details(self) -> dict[str, Table | None]:
        said = *(f"Note: {notice}" for notice in self.notices), self.assumptions
        return dict.fromkeys(filter(None, [*said, self.pilot_advice()]))


def paragraph(*sentences: str | None) -> str:
    """For `SizeEstimate.methods`."""
    software = f"The calculation was done with twostage, version {__version__}."
    return " ".join(filter(None, [*sentences, software]))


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
        f"{target} is too small for the variation. Use --samples N to see what N "
        "samples per group can detect."
    ]
