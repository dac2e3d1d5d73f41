"""The plan of `Classification`, and what it says of its forecast."""

import attrs

from twostage.classifiers.learning_curve import RANGE_SHARE
from twostage.classifiers.outlook import LIKELY, OUT_OF_REACH, UNCERTAIN
from twostage.data.samples import Label
from twostage.inference.power import FEASIBLE_SIZE
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.procedures.classification.base_result import ClassifierResult, in_percent
from twostage.support.phrases import per_group, percent, series
from twostage.support.tables import Table

#: How the warnings begin that a result may refute. A study folder keeps warnings as plain text, so
#: these openings identify them, and are part of its format.
BELOW_ITS_FLOOR = "The error target is out of reach for groups this close"
BEYOND_THE_FORECAST = "By the pilot's forecast, error_rates is out of reach"

_WHY_IT_FALLS = (
    'The chance of "met" can fall as samples are added. The verdict tolerates a whole number of '
    "errors, and until that number rises, each new sample is only another chance of an error."
)
_COLUMNS = (
    '"predicted error" is the error rate if the groups are only as far apart as the protocol '
    'assumes, and "floor" is the same with unlimited samples. Where the floor is above the target, '
    'the target is "out of reach" at that distance. "pilot\'s low" and "pilot\'s high" are the '
    "forecast range at the distance that the pilot itself shows."
)
_NEXT_STEP = "This is a next step, not an estimate of how many samples the classifier needs."
_OUTLOOKS = {
    LIKELY: "The pilot suggests that the error target can be reached",
    UNCERTAIN: "The pilot cannot tell whether the error target can be reached",
    OUT_OF_REACH: (
        f"The pilot suggests that the error target is out of reach, even with {FEASIBLE_SIZE} "
        "samples per group"
    ),
}


@attrs.frozen
class PairBound:
    """The pilot's lower confidence bound on the separation of two groups."""

    groups: tuple[Label, ...]
    bound: float


@attrs.frozen
class ErrorForecast:
    """The forecast for `size` samples per group; a group that already has more keeps them all."""

    size: int
    #: Per group: the median, and the ends of the 80% range.
    error: dict[Label, float]
    error_range: dict[Label, tuple[float, ...]]
    verdict_chances: dict[str, float]


def in_whole_percent(share: float) -> str:
    """A forecast has no more digits than this."""
    return f"{100 * share:.0f}%"


def in_ranges(ranges: dict[Label, tuple[float, ...]]) -> str:
    """'2% to 14% of ALL and 5% to 21% of MLL'."""
    return series([f"{_in_range(ends)} of {group}" for group, ends in ranges.items()])


def _in_range(ends: tuple[float, ...]) -> str:
    return " to ".join(map(in_whole_percent, ends))


@attrs.frozen(kw_only=True, repr=False)
class ClassificationPlan(Plan):
    """A `Plan` with a forecast of the classifier's error rates.

    Attributes
    ----------
    outlook : {"likely", "uncertain", "out-of-reach"}
        Whether the pilot suggests that every target is reached with 200 samples per group.
    predicted_error_range : dict
        Each group's 80% forecast range for its error rate at the planned sample sizes.
    predicted_error, error_floor : dict
        Each group's error rate at the planned sample sizes, and with unlimited samples. If
        `assumes_distance`, they are for groups exactly `min_squared_distance` apart. Otherwise
        they are the medians of the pilot's forecast.
    verdict_chances : dict
        The forecast probability of each verdict at the planned sample sizes.
    size_for_met : int or None
        A sample size per group at which the verdict "met" has a probability of 80%. It is None if
        2,000 per group would not be enough.
    forecasts : tuple of ErrorForecast
        The pilot's forecast for other sample sizes.
    min_squared_distance : dict
        Each group's squared distance from the nearest other group: the protocol's value, or else
        the pilot's lower confidence bound.
    estimated_distance : float
        Without an assumed distance, the pilot's estimate of the smallest squared distance between
        two groups.
    pilot_bounds : tuple of PairBound
        Where the protocol gives no distance, the lower confidence bound for each pair of groups.
    worst_error_floor : dict
        The error rate with unlimited samples if the groups differed along the first principal
        component. Without an assumed distance, it is the upper end of the floor's forecast range.
    reachable : bool
        Whether every target is above its `error_floor`. Without an assumed distance, it says
        whether the outlook is other than "out-of-reach".
    rule : str
        The classification rule. It is empty in a plan that 0.3 or an earlier release made.
    """

    min_squared_distance: dict[Label, float]
    pilot_bounds: tuple[PairBound, ...]
    predicted_error: dict[Label, float]
    error_floor: dict[Label, float]
    worst_error_floor: dict[Label, float]
    reachable: bool
    assumes_distance: bool = True
    estimated_distance: float = 0.0
    outlook: str | None = None
    predicted_error_range: dict[Label, tuple[float, ...]] = attrs.Factory(dict)
    verdict_chances: dict[str, float] = attrs.Factory(dict)
    size_for_met: int | None = None
    forecasts: tuple[ErrorForecast, ...] = ()
    rule: str = ""
    #: The warning that the published sizes would be spent in vain, if they would.
    _in_vain: str = ""
    #: Where the sample size is only a next step: how more stages would help.
    _with_stages: str = ""

    def first_warnings(self) -> list[str]:
        return [*Plan.first_warnings(self), *filter(None, [self._in_vain])]

    def is_impractical(self) -> bool:
        """Where no size would do, advice on how to lower this one would mislead."""
        return not self._in_vain and Plan.is_impractical(self)

    def is_out_of_reach(self) -> bool:
        if self.sizing == "calibrated" and self.outlook is not None:
            return self.outlook == OUT_OF_REACH
        return not self.reachable

    def range_over_pilots(self) -> dict[Label, tuple[int, ...]]:
        return self.size_range if self.assumes_distance else {}

    def is_refuted_by(self, result: Result | None) -> bool:
        """Whether the study did better than this plan thought possible."""
        if not isinstance(result, ClassifierResult):
            return False
        floors, rates = self.error_floor.items(), result.error_rates
        if self.reachable and self.outlook != OUT_OF_REACH:
            return self.assumes_distance and any(result.error_bounds[g][1] < f for g, f in floors)
        is_on_target = all(rates[group] <= target for group, target in result.targets.items())
        return is_on_target or any(rates[group] < floor for group, floor in floors)

    def seen_from(self, result: Result | None) -> "ClassificationPlan":
        if not self.is_refuted_by(result):
            return self
        refuted = (BELOW_ITS_FLOOR, BEYOND_THE_FORECAST)
        return attrs.evolve(
            self,
            predicted_error={},
            error_floor={},
            worst_error_floor={},
            reachable=True,
            outlook=None,
            in_vain="",
            guarantee="The study then did better than the plan had forecast",
            sensitivity=(),
            curve=None,
            warnings=[text for text in self.warnings if not text.startswith(refuted)],
        )

    def caveats(self) -> tuple[str, ...]:
        """Sentences for a methods paragraph."""
        found = []
        if self.assumes_distance and not self.reachable:
            found.append(
                "The pilot indicated that no sample size reaches the target at this distance: the "
                "lowest attainable error rate was estimated at "
                f"{per_group(self.error_floor, percent)}."
            )
        if self.sizing == "calibrated" and self.outlook is not None:
            found.append(
                "A learning curve fitted to cross-validated scores forecast misclassification of "
                f"{in_ranges(self.predicted_error_range)} at the planned sample sizes "
                f"({percent(RANGE_SHARE)} forecast ranges)."
            )
        return tuple(found)

    def headline(self) -> str:
        if self._in_vain:
            asked = self.amount(self.additional, "more")
            return (
                f"The published formula asks for {asked}, which would not reach the error target "
                f"(outlook: {self.outlook})."
            )
        sentences, action = [], Plan.headline(self)
        if self.outlook is not None:
            sentences.append(f"{_OUTLOOKS[self.outlook]} (outlook: {self.outlook}).")
        if self.assumes_distance and not self.reachable:
            sentences.append(
                "The error target is out of reach if the groups are only as far apart as the "
                f"protocol assumes: the error rates then stay above {in_percent(self.error_floor)}."
            )
        if not any(self.additional.values()):
            if not self.reachable or self.outlook in (UNCERTAIN, OUT_OF_REACH):
                asker = "plan" if self.sizing == "calibrated" else "published formula"
                action = f"The {asker} asks for no more samples."
        elif self.sizing == "calibrated" and self.outlook == OUT_OF_REACH:
            action = self._action(opening="To check that before giving up, collect")
        elif not self.assumes_distance and self.outlook == UNCERTAIN:
            action = self._action(opening="To learn more, collect")
            action += f" {_NEXT_STEP} {self._with_stages}" if self._with_stages else ""
        if self.sizing == "published" and self.reachable:
            return " ".join([action, *sentences])
        return " ".join([*sentences, action])

    def _expected_in_all(self) -> str:
        """The totals of a study with interim analyses are left to `details`."""
        return ""

    def promise(self) -> str:
        """What the planned size buys, in a short sentence."""
        ranges = self.predicted_error_range.values()
        if not (ranges and self.verdict_chances):
            # A plan of the first release has no range.
            worst = in_whole_percent(max(self.predicted_error.values(), default=1))
            return f"At the assumed distance, the error rates are forecast at up to {worst}."
        span = _in_range((min(low for low, _ in ranges), max(high for _, high in ranges)))
        whose = f" for the {self.rule} rule" if self.rule else ""
        met = self.verdict_chances["met"]
        text = (
            f"At this sample size the pilot suggests error rates of {span}{whose}. The "
            f"chance of confirming the target is {in_whole_percent(met)}."
        )
        if self.outlook == LIKELY and met < 0.1 and self.verdict_chances["undecided"] > 0.5:
            text += (
                " The true error rates may well be within the target, but so few samples cannot "
                'show that: expect the verdict "undecided".'
            )
        return text

    def table(self) -> Table:
        plain, ranges = Plan.table(self), self.predicted_error_range
        columns = {
            "predicted error": self.predicted_error,
            "floor": self.error_floor if self.assumes_distance else {},
            "pilot's low": {group: ends[0] for group, ends in ranges.items()},
            "pilot's high": {group: ends[1] for group, ends in ranges.items()},
        }
        shown = {title: values for title, values in columns.items() if values}
        rows = [
            (*row, *(round(values[group], 3) for values in shown.values()))
            for row, group in zip(plain.rows, self.groups, strict=True)
        ]
        # The calibrated sizes would not reach the target either.
        renamed = {"calibrated need": "further look"} if self._in_vain else {}
        return Table((*(renamed.get(title, title) for title in plain.columns), *shown), rows)

    def overview(self) -> Table:
        """`promise` has the errors."""
        shown = ("group", "have", "need", "collect", "collect now", "calibrated need")
        sizes = self.table().only((*shown, "further look"))
        return self._with_estimates(sizes).head(self._ROWS_IN_OVERVIEW)

    def readable_table(self) -> Table:
        return self._with_estimates(self.table().in_percent())

    def details(self) -> dict[str, Table | None]:
        found = Plan.details(self)
        if self.assumes_distance and self.predicted_error_range:
            found = {_COLUMNS: None, **found}
        if not self.forecasts:
            return found
        rows = [
            (
                row.size,
                *map(_in_range, row.error_range.values()),
                *map(in_whole_percent, row.verdict_chances.values()),
            )
            for row in self.forecasts
        ]
        columns = ("per group", *(f"error of {g}" for g in self.groups), *self.verdict_chances)
        title = (
            f"The pilot's forecast by sample size: {percent(RANGE_SHARE)} ranges of the error "
            "rates, and the chance of each verdict"
        )
        if self.looks and any(self.additional.values()):
            expected = self.amount({group: round(n) for group, n in self.expected_total.items()})
            most = self.amount(self.most_total)
            found[f"In all, expect {expected}; as things stand the most is {most}."] = None
        found[title] = Table(columns, rows)
        chances = [round(row.verdict_chances["met"], 2) for row in self.forecasts]
        if chances != sorted(chances):
            found[_WHY_IT_FALLS] = None
        return found
