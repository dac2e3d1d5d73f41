"""The plan and the result of a search for changed features."""

import re
from collections.abc import Iterator

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import against_the_first
from twostage.data.samples import Feature, Label
from twostage.inference.differential.results import SAME_VALUES, Discovered
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.support.phrases import count, listing, percent, rough
from twostage.support.tables import Table, text_of

#: A feature whose change is less likely than this to be found is out of reach.
WITHIN_REACH = 0.5
OUT_OF_REACH_FILE, ALL_FILE, ONLY_IN_FILE = "out-of-reach.csv", "features.csv", "only-in.csv"


@attrs.frozen
class OtherShare:
    """The sizes that would be needed if another share of the features were changed."""

    changed_share: float
    total: dict[Label, int]


@attrs.frozen
class OtherDepth:
    """The sizes that would be needed if every sample had `factor` times the reads."""

    factor: float
    total: dict[Label, int]


@attrs.frozen
class LevelPower:
    """The power among the features whose mean lies between `low` and `high`."""

    low: float
    high: float
    n_features: int
    power: float


@attrs.frozen(kw_only=True, repr=False)
class DifferentialPlan(Plan):
    """A `Plan` with what the study is expected to find, in its hardest comparison.

    Attributes
    ----------
    expected_power, true_discoveries, false_discoveries : float
        At the planned size, if the share `changed_share` of the features change by the target.
    power_by_contrast : dict of float
    power_after_filter : float or None
        If the discoveries whose estimate falls short of the target are discarded afterwards.
    other_shares : tuple of OtherShare
    other_depths : tuple of OtherDepth
        For counts: the sizes at half and at twice the depth, on the same features.
    power_by_level : tuple of LevelPower
        For fifths of the features, by their mean before any logarithm that preprocessing took.
    out_of_reach : list
        The features in which the target change would more likely be missed than found, the least
        likely first.
    pilot_differing_share, pilot_changed_share : float or None
        The share of features that the pilot's p-values suggest differ at all, and the share that it
        already shows to differ by the target or more. Later stages do not look.
    """

    changed_share: float = 0.0
    expected_power: float = 0.0
    true_discoveries: float = 0.0
    false_discoveries: float = 0.0
    other_shares: tuple[OtherShare, ...] = ()
    #: What the levels are: "mean count", say.
    level_name: str = "mean"
    power_by_level: tuple[LevelPower, ...] = ()
    out_of_reach: list[Feature] = attrs.Factory(list)
    #: For each of `out_of_reach`: its level, its standard deviation, and its chance.
    _beyond: Floats = attrs.field(factory=lambda: np.zeros((0, 3)), eq=SAME_VALUES)
    pilot_differing_share: float | None = None
    pilot_changed_share: float | None = None
    #: As the protocol has it. Plans from before that key have none, and are finished pooled.
    variances: str = "pooled"
    other_depths: tuple[OtherDepth, ...] = ()
    power_by_contrast: dict[str, float] = attrs.Factory(dict)
    power_after_filter: float | None = None

    def details(self) -> dict[str, Table | None]:
        shares = [(percent(o.changed_share), *o.total.values()) for o in self.other_shares]
        levels = [
            (f"{rough(band.low)} to {rough(band.high)}", band.n_features, f"{band.power:.0%}")
            for band in self.power_by_level
        ]
        needed = f"{self.unit.capitalize()}s needed in all"
        by_share = f"{self._pilot_shares()}{needed}, for other shares:"
        found: dict[str, Table | None] = {self._discoveries(): None}
        if len(self.power_by_contrast) > 1:
            powers = Table(("contrast", "power"), self.power_by_contrast.items())
            found["Power at the planned size:"] = powers.in_percent()
        if self.power_after_filter is not None:
            filtered = (
                "To discard afterwards the discoveries whose estimate is under the target would "
                f"leave a power of {self.power_after_filter:.0%}. Filter at a smaller change."
            )
            found[filtered] = None
        if self.other_depths:
            depths = [(f"×{o.factor:g}", *o.total.values()) for o in self.other_depths]
            title = f"{needed} at another depth, for the same features:"
            found[title] = Table(("reads", *map(str, self.groups)), depths)
        return found | {
            by_share: Table(("changed_share", *map(str, self.groups)), shares),
            "Power by level:": Table((self.level_name, "features", "power"), levels),
            self._reach(): None,
        }

    def overview(self) -> Table:
        """Without the groups that no contrast needs, where those are many."""
        table = self.table()
        needed = [row for row, g in zip(table.rows, self.groups, strict=True) if self.additional[g]]
        return Table(table.columns, needed) if needed and len(table.rows) > 6 else table.head(12)

    def sensitivity_table(self) -> Table:
        """Samples needed in all, for each value of the target."""
        rows = [(float(f"{row.target:.3g}"), *row.total.values()) for row in self.sensitivity]
        return Table((self.target_name, *map(str, self.groups)), rows)

    def _discoveries(self) -> str:
        expected = self.true_discoveries, self.false_discoveries
        true, false = (f"{n:,.0f}" if n > 10 else f"{n:.1f}" for n in expected)
        return (
            f"If {percent(self.changed_share)} of the {count(self.n_features, 'feature')} change "
            f"by that much, expect about {true} true discoveries and {false} false: a power of "
            f"{self.expected_power:.0%}."
        )

    def _pilot_shares(self) -> str:
        if self.pilot_differing_share is None or self.pilot_changed_share is None:
            return ""
        return (
            f"The pilot's p-values suggest that about {self.pilot_differing_share:.0%} of the "
            f"features differ at all, and it already shows {100 * self.pilot_changed_share:.1f}% "
            f"to differ by the target or more, against the {percent(self.changed_share)} assumed. "
            "A small pilot misses most changes. "
        )

    def _reach(self) -> str:
        if not self.out_of_reach:
            return "No feature is out of reach: in each, the change is more likely found than not."
        return (
            f"Out of reach: {count(len(self.out_of_reach), 'feature')} "
            f"({len(self.out_of_reach) / self.n_features:.0%}), so noisy that the change would "
            f"more likely be missed than found, such as {listing(self.out_of_reach[:3])}. "
            f"{OUT_OF_REACH_FILE} lists them."
        )

    def listed_features(self) -> list[Feature]:
        return self.out_of_reach

    def files(self) -> dict[str, Table]:
        rows = zip(self.out_of_reach, *self._beyond.T.tolist(), strict=True)
        columns = ("feature", self.level_name, "standard deviation", "chance")
        return (
            {OUT_OF_REACH_FILE: Table(columns, rows).with_names(self.feature_names)}
            if self.out_of_reach
            else {}
        )


@attrs.frozen(kw_only=True, repr=False)
class DifferentialResult(Result, Discovered):
    """A `Result` with the features that were `Discovered` from the samples of every stage."""

    def is_empty(self) -> bool:
        return not self.selected

    def conclusion(self) -> str:
        return Discovered.summary(self)

    def files(self) -> dict[str, Table]:
        own = {file: self.table(contrast=name) for file, name in self._own_files().items()}
        return {ALL_FILE: self.table(), **own, **self.short_files()}

    def _own_files(self) -> dict[str, str]:
        """By file: its contrast, where several were named."""
        if len(self.contrasts) == 1 or self.contrasts == against_the_first(self.groups):
            return {}
        stems = [re.sub(r"[^\w-]+", "-", name)[:60] for name in self.comparisons]
        if len({stem.casefold() for stem in stems}) < len(stems):
            stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
        return {f"features-{s}.csv": n for s, n in zip(stems, self.comparisons, strict=True)}

    def short_files(self) -> dict[str, Table]:
        return {ONLY_IN_FILE: self.only_in_table()} if self.only_in else {}

    def exports(self) -> dict[str, Iterator[str]]:
        short = {name: text_of(table) for name, table in self.short_files().items()}
        own = {file: self._csv_pieces(contrast) for file, contrast in self._own_files().items()}
        return {ALL_FILE: self._csv_pieces(None), **own, **short}
