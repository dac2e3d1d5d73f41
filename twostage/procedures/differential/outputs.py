"""The plan and the result of a differential analysis."""

import re
from collections.abc import Iterator

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import against_the_first
from twostage.data.samples import Feature, Label
from twostage.inference.differential.results import SAME_VALUES, Discovered
from twostage.inference.gene_sets.tables import GENE_SETS_FILE
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.support.csv_text import csv_of_rows
from twostage.support.phrases import count, listing, percent, rough, series
from twostage.support.records import unpickles_with_defaults
from twostage.support.tables import Table

#: A feature whose change is less likely than this to be found is out of reach.
WITHIN_REACH = 0.5
OUT_OF_REACH_FILE, ALL_FILE, ONLY_IN_FILE = "out-of-reach.csv", "features.csv", "only-in.csv"
ANY_DIFFERENCE_FILE = "any-difference.csv"


@attrs.frozen
class OtherShare:
    """The sample sizes that would be needed if another share of the features were changed."""

    changed_share: float
    total: dict[Label, int]


@attrs.frozen
class OtherDepth:
    """The sample sizes that would be needed if every sample had `factor` times the reads."""

    factor: float
    total: dict[Label, int]


@attrs.frozen
class Detectable:
    """The smallest `target`, such as a fold change, that `size` in the largest group can detect."""

    size: int
    target: float


@attrs.frozen
class OtherCells:
    """The sample sizes that would be needed if every sample had `factor` times the cells."""

    factor: float
    total: dict[Label, int]
    #: The median number of cells per sample, at that factor.
    cells: float


@attrs.frozen
class LevelPower:
    """The power among the features whose mean lies between `low` and `high`."""

    low: float
    high: float
    n_features: int
    power: float


@attrs.frozen(kw_only=True, repr=False)
class DifferentialPlan(Plan):
    """The plan of a differential analysis: a `Plan`, with what the study is expected to find.

    With several contrasts, the forecasts are those of the contrast with the lowest power.

    Attributes
    ----------
    changed_share : float
        The share of the features that is assumed to change by the target fold change.
    expected_power : float
        The expected share of those features that will be significant, at the planned sample size.
    true_discoveries, false_discoveries : float
        The expected numbers of true and of false discoveries, at the planned sample size.
    discovery_range : tuple of int or None
        The lowest and the highest number of discoveries that the pilot's own differences suggest
        at the planned sample size, in the contrast named `range_contrast`. It never affects the
        sample size. It is None after the pilot, with a `fold_change_threshold`, and where no range
        holds: for sparse counts, over 5% of missing values, or very few features or samples.
    detectable : tuple of Detectable
        If a group needs over 200 samples: the fold change (`target`) that a smaller `size` detects.
    fold_change_threshold : float or None
        The protocol's key of that name. With it, `false_discoveries` is an upper bound.
    power_by_contrast : dict of float
        The expected power of each contrast, by name.
    power_after_filter : float or None
        The power that remains if the significant features are then filtered by their estimated
        fold change, with the target as the cutoff.
    other_shares : tuple of OtherShare
        The sample sizes (`total`) for other values of `changed_share`.
    other_depths : tuple of OtherDepth
        For counts, the sample sizes (`total`) at half and at twice the sequencing depth (`factor`),
        for the same features.
    other_cells : tuple of OtherCells
        For sums of single cells, the sample sizes (`total`) at half, twice and four times the cells
        per sample (`factor`), for the same features. `cells` is the median at that factor.
    power_by_level : tuple of LevelPower
        The `power` in each fifth of the features by mean expression. A fifth has `n_features`
        features with means from `low` to `high`, before any logarithm that preprocessing took.
    level_name : str
        The name of that mean in tables, such as "typical count".
    out_of_reach : list
        The features that are so variable that a change of the target size is more likely to be
        missed than detected, with the lowest power first.
    pilot_differing_share : float or None
        The share of the features that differ at all, as estimated from the pilot's p-values.
    pilot_changed_share : float or None
        The share of the features that are already significant in the pilot, with an estimated
        change of at least the target. Both shares are None after the pilot, since interim analyses
        do not examine the differences between the groups.
    variances : {"auto", "pooled", "by-group"}
        The protocol's key of that name. A plan saved before the key existed has ``pooled``.
    exposure_sd : float or None
        With `exposure`: the standard deviation that the later samples are assumed to have, in the
        exposure's own units or after `exposure_transform`.
    slope_information : float or None
        With `exposure`: a feature's variance over that of its slope, at the planned sample size.
    gene_set_power : float or None
        With `gene_sets`: the chance of detecting a set in which `set_share` of the genes change by
        the target, at the planned sample size and on average over the sets.
    gene_set_total : dict of int or None
        With `gene_sets`: the sample sizes, pilot included, at which that chance reaches the
        protocol's `power`. It is None if no available sample size does.
    set_share : float or None
    size_for : {"features", "gene-sets"}
        The protocol's keys of those names.
    """

    changed_share: float = 0.0
    expected_power: float = 0.0
    true_discoveries: float = 0.0
    false_discoveries: float = 0.0
    other_shares: tuple[OtherShare, ...] = ()
    level_name: str = "mean"
    power_by_level: tuple[LevelPower, ...] = ()
    out_of_reach: list[Feature] = attrs.Factory(list)
    #: For each of `out_of_reach`: its mean, its standard deviation, and its power.
    _beyond: Floats = attrs.field(factory=lambda: np.zeros((0, 3)), eq=SAME_VALUES)
    pilot_differing_share: float | None = None
    pilot_changed_share: float | None = None
    variances: str = "pooled"
    other_depths: tuple[OtherDepth, ...] = ()
    other_cells: tuple[OtherCells, ...] = ()
    power_by_contrast: dict[str, float] = attrs.Factory(dict)
    power_after_filter: float | None = None
    exposure_sd: float | None = None
    slope_information: float | None = None
    fold_change_threshold: float | None = None
    discovery_range: tuple[int, ...] | None = None
    range_contrast: str | None = None
    detectable: tuple[Detectable, ...] = ()
    gene_set_power: float | None = None
    gene_set_total: dict[Label, int] | None = None
    set_share: float | None = None
    size_for: str = "features"

    def headline(self) -> str:
        action = Plan.headline(self)
        if not self.detectable or self.best_power is not None or not any(self.additional.values()):
            return action
        sizes = series([f"{d.size:,}" for d in self.detectable])
        targets = series([rough(d.target) for d in self.detectable])
        is_even = len(set((self.most_total or self.total).values())) == 1
        who = f"{self.unit}s {'per group' if is_even else 'in the largest group'}"
        who = who if len(self.groups) > 1 else f"{self.unit}s"
        what = "fold changes" if self.target_name == "fold_change" else "differences"
        if not self.is_impractical():
            action = self._action(opening="To reach the target, collect")
        return f"With {sizes} {who}, the study could detect {what} of {targets}. {action}"

    def first_warnings(self) -> list[str]:
        return list(self.grave_warnings) if self.detectable else Plan.first_warnings(self)

    def promise(self) -> str:
        return " ".join(filter(None, [Plan.promise(self), self._of_sets(), self._suggested()]))

    def _of_sets(self) -> str:
        """The power for whichever of sets and single features the sample size is not for."""
        if self.gene_set_power is None or self.set_share is None:
            return ""
        if self.size_for == "gene-sets":
            return f"The power for single features is {self.expected_power:.0%}."
        # Rounded down: a power just short of the target must not read as if it reached it.
        text = (
            f"For a gene set in which {percent(self.set_share)} of the genes change that much, the "
            f"power is {min(int(100 * self.gene_set_power), 99)}%."
        )
        if self.gene_set_total in (None, self.most_total or self.total):
            return text
        needed = self.amount(self.gene_set_total or {})
        return f'{text} With size_for = "gene-sets", the study would need {needed} in all.'

    def _suggested(self) -> str:
        if self.discovery_range is None:
            return ""
        low, high = self.discovery_range
        where = f" in {self.range_contrast}" if len(self.power_by_contrast) > 1 else ""
        doubt = "" if low else ", so the pilot cannot rule out finding nothing"
        return (
            f"The differences seen in the pilot suggest {low:,} to {high:,} discoveries{where} at "
            f"this sample size{doubt}."
        )

    def details(self) -> dict[str, Table | None]:
        shares = [(percent(o.changed_share), *o.total.values()) for o in self.other_shares]
        levels = [
            (f"{rough(band.low)} to {rough(band.high)}", band.n_features, f"{band.power:.0%}")
            for band in self.power_by_level
        ]
        needed = f"{self.unit.capitalize()}s needed in all"
        by_share = f"{self._pilot_shares()}{needed}, if another share of the features changes:"
        found: dict[str, Table | None] = {self._discoveries(): None}
        if self.gene_set_power is not None and self.size_for == "features":
            found[self._of_sets()] = None
        if len(self.power_by_contrast) > 1:
            powers = Table(("contrast", "power"), self.power_by_contrast.items())
            found["Power at the planned sample size:"] = powers.in_percent()
        if self.power_after_filter is not None:
            filtered = (
                "Keeping only the significant features whose estimated change reaches the target "
                f"would lower the power to {self.power_after_filter:.0%}. If you filter the "
                "results, use a smaller cutoff."
            )
            found[filtered] = None
        if self.other_cells:
            cells = [
                (f"×{o.factor:g}", round(o.cells), *o.total.values()) for o in self.other_cells
            ]
            title = f"{needed} at other numbers of cells per sample, for the same features:"
            found[title] = Table(("cells", "median", *map(str, self.groups)), cells)
        if self.other_depths:
            depths = [(f"×{o.factor:g}", *o.total.values()) for o in self.other_depths]
            title = f"{needed} at another sequencing depth, for the same features:"
            found[title] = Table(("reads", *map(str, self.groups)), depths)
        mean = "expression" if self.level_name in ("typical count", "typical CPM") else "value"
        if shares:
            found[by_share] = Table(("changed_share", *map(str, self.groups)), shares)
        return found | {
            f"Power by mean {mean}:": Table((self.level_name, "features", "power"), levels),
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
        columns = (self.target_name, *map(str, self.groups))
        if all(row.reachable for row in self.sensitivity):
            return Table(columns, rows)
        notes = ("" if row.reachable else "out of reach" for row in self.sensitivity)
        return Table((*columns, "target"), [(*r, n) for r, n in zip(rows, notes, strict=True)])

    def _discoveries(self) -> str:
        expected = self.true_discoveries, self.false_discoveries
        true, false = (f"{n:,.0f}" if n > 10 else f"{n:.1f}" for n in expected)
        false = f"at most {false}" if self.fold_change_threshold else false
        return (
            f"If {percent(self.changed_share)} of the {count(self.n_features, 'feature')} change "
            f"by the target, expect about {true} true discoveries and {false} false: a power of "
            f"{self.expected_power:.0%}. That share is an assumption, not an estimate. "
            f"{self._suggested()}"
        ).strip()

    def _pilot_shares(self) -> str:
        if self.pilot_differing_share is None or self.pilot_changed_share is None:
            return ""
        return (
            f"The pilot's p-values suggest that about {self.pilot_differing_share:.0%} of the "
            f"features differ at all. {100 * self.pilot_changed_share:.1f}% are already "
            "significant with a change of at least the target, and the plan assumes that "
            f"{percent(self.changed_share)} have such a change. A small pilot misses most changes. "
        )

    def _reach(self) -> str:
        if not self.out_of_reach:
            return "No feature is out of reach: each has a power of at least 50%."
        return (
            f"Out of reach: {count(len(self.out_of_reach), 'feature')} "
            f"({len(self.out_of_reach) / self.n_features:.0%}), so variable that the power is "
            f"below 50%, such as {listing(self.out_of_reach[:3])}. {OUT_OF_REACH_FILE} lists them."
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


@unpickles_with_defaults
@attrs.frozen(kw_only=True, repr=False)
class DifferentialResult(Result, Discovered):
    """The result of a differential study, from the samples of all stages together.

    It has no attributes of its own. `Discovered` documents those of the tests, such as `selected`,
    `differences` (the log₂ fold changes), `pvalues` and `qvalues`. `Result` documents those of the
    study, such as `sizes`, `shortfall`, `warnings` and `terms`.
    """

    def is_empty(self) -> bool:
        return not self.selected

    def conclusion(self) -> str:
        return Discovered.summary(self)

    def files(self) -> dict[str, Table]:
        own = {file: self.table(contrast=name) for file, name in self._own_files().items()}
        return {ALL_FILE: self.table(), **own, **self._joint_files(), **self._other_files()}

    def _other_files(self) -> dict[str, Table]:
        of_sets = {} if self.gene_sets is None else {GENE_SETS_FILE: self.gene_sets}
        return self.short_files() | of_sets

    def _joint_files(self) -> dict[str, Table]:
        return {} if self.f_pvalues is None else {ANY_DIFFERENCE_FILE: self.f_table()}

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
        short = {name: csv_of_rows(t.columns, t.rows) for name, t in self._other_files().items()}
        own = {file: self._csv_pieces(contrast) for file, contrast in self._own_files().items()}
        joint = {} if self.f_pvalues is None else {ANY_DIFFERENCE_FILE: self._joint_pieces()}
        return {ALL_FILE: self._csv_pieces(None), **own, **joint, **short}

    def _joint_pieces(self) -> Iterator[str]:
        """Lazily, as a caller may want only the names of the files."""
        table = self.f_table()
        yield from csv_of_rows(table.columns, table.rows)
