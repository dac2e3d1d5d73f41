"""The plan and the result of `VariableSelection`."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Indices
from twostage.data.samples import Feature
from twostage.inference.selection.select import Selected, selection_table
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.procedures.base.trial import Truth
from twostage.support.phrases import count
from twostage.support.tables import Table


@attrs.frozen(kw_only=True, repr=False)
class SelectionPlan(Plan):
    """The `Plan` of a variable selection, with the candidates that the follow-up is to confirm.

    Attributes
    ----------
    candidates : list
        The features that passed the pilot's screen, as ids. If the data have no ids, these are
        column numbers, counted from 0.
    pilot_differences : list of float
        For each candidate, the first group's mean minus the second group's mean in the pilot.
    needs_every_feature : bool
        Whether every feature must be measured in the follow-up, because normalisation uses them.
    measurements_saved : int
        The number of values saved by measuring only the candidates in the follow-up. It is 0 if
        every feature must be measured.
    noisiest : list
        The few candidates with the largest variance. They determine the sample size, unless
        `feature_share` leaves them out.
    screen_power, power : float or None
        The probability of passing the screen, and of passing both stages, for the feature that
        determines the sample size, if its true difference is 1.5 times `min_difference`.
    average_power : float or None
        The probability of passing both stages at that difference, averaged over all features.
    """

    candidates: list[Feature]
    pilot_differences: list[float]
    measurements_saved: int
    _columns: tuple[int, ...]
    needs_every_feature: bool = False
    noisiest: list[Feature] = attrs.Factory(list)
    screen_power: float | None = None
    power: float | None = None
    average_power: float | None = None
    #: The cause of an impractical size and its remedy, where the target is not to blame.
    _obstacle: str = ""

    def follow_up_columns(self) -> Indices:
        return np.array(self._columns, dtype=np.intp)

    def files(self) -> dict[str, Table]:
        table = selection_table(self.candidates, self.pilot_differences, self.groups)
        return {"candidates.csv": table.with_names(self.feature_names)}

    def listed_features(self) -> list[Feature]:
        return self.candidates

    def headline(self) -> str:
        if not self.candidates:
            return (
                "There are no candidates: no feature passed the screen, so nothing more is needed."
            )
        if self.is_impractical():
            return self._obstacle or Plan.headline(self)
        candidates = count(len(self.candidates), "candidate")
        if self.needs_every_feature:
            return (
                f"{Plan.headline(self)} They are to confirm {candidates}, but measure every "
                "feature, as in the pilot: normalising a sample needs all of them."
            )
        return (
            f"{Plan.headline(self)} Measure only the {candidates} of {self.n_features:,} features, "
            f"which saves {count(self.measurements_saved, 'measurement')}."
        )

    def summary(self) -> str:
        return self._obstacle or Plan.summary(self)


@attrs.frozen(kw_only=True, repr=False)
class SelectionResult(Result, Selected):
    """The features `Selected` by a study, whose differences exceed `min_difference`."""

    min_difference: float
    #: Whether significance was judged by sign flips too.
    sign_flips: bool = False

    def is_empty(self) -> bool:
        return not self.selected

    def conclusion(self) -> str:
        return self.sentence(self.min_difference)

    def files(self) -> dict[str, Table]:
        return {"selected.csv": self.table()}


def score_selection(selected: Sequence[Any], truth: Truth) -> dict[str, float]:
    differs = np.not_equal(*truth.means.values())
    found = differs[np.array(selected, dtype=np.intp)]
    scores = {"family-wise error": float((~found).any()), "selected": float(len(selected))}
    if differs.any():
        scores["power"] = float(found.sum() / differs.sum())
    return scores
