"""What follows for a classifier if its groups are only as far apart as a protocol assumes."""

import math
from typing import Any

import attrs
import numpy as np

from twostage.classifiers.error_floor import estimate_noise
from twostage.classifiers.outlook import NEAR_BEST
from twostage.classifiers.rules import rule_to_try, unweighted
from twostage.data.arrays.matrix import Floats
from twostage.data.samples import MIN_GROUP_SIZE
from twostage.estimators.summary import Summary
from twostage.inference.power import FEASIBLE_SIZE, smallest_size
from twostage.papers import aoshima_yata_2015
from twostage.procedures.classification.base_result import in_percent
from twostage.procedures.classification.plan import BELOW_ITS_FLOOR, ClassificationPlan
from twostage.support.phrases import by_group, number, percent


@attrs.frozen(eq=False)
class Assumption:
    """Methods take a `factor` on the distances."""

    data: Summary
    #: The protocol's. The errors are those of its unweighted form.
    rule: str
    targets: Floats
    #: Per group: the squared distance to its nearest rival.
    least: Floats
    #: Groups × groups. Some pairs may be known to lie much further apart than the nearest.
    apart: Floats

    def errors(self, sizes: Floats | float, factor: float = 1, *, worst: bool = False) -> Floats:
        shifts = aoshima_yata_2015.pair_distances(factor * self.least) * aoshima_yata_2015.tilt(
            self.targets
        )
        noise = estimate_noise(self.data.gram, unweighted(self.rule), worst)
        return noise.errors(factor * self.apart, shifts, sizes)

    def is_reachable(self, factor: float = 1) -> bool:
        return bool((self.errors(math.inf, factor) < self.targets).all())

    def size(self, factor: float = 1) -> int:
        """Per group: enough for the targets or, below their floors, to come near those."""
        goals = self.targets
        if not self.is_reachable(factor):
            goals = np.maximum(goals, NEAR_BEST * self.errors(math.inf, factor))
        return smallest_size(
            lambda n: n >= FEASIBLE_SIZE or bool((self.errors(n, factor) <= goals).all()),
            MIN_GROUP_SIZE,
        )

    def plan_fields(self, sizes: Floats) -> dict[str, Any]:
        named = self.data.by_group
        return {
            "predicted_error": named(self.errors(sizes)),
            "error_floor": named(self.errors(math.inf)),
            "worst_error_floor": named(self.errors(math.inf, worst=True)),
            "reachable": self.is_reachable(),
        }

    def promise(self, plan: ClassificationPlan, rule: str) -> str:
        least = {group: number(value) for group, value in plan.min_squared_distance.items()}
        distance = by_group(least) if len(set(least.values())) > 1 else next(iter(least.values()))
        if rule != unweighted(rule):
            return (
                f"A distance does not determine the {rule} rule's error rates; at a squared "
                f"distance of {distance}, the {unweighted(rule)} rule is forecast to misclassify "
                f"about {in_percent(plan.predicted_error)}"
            )
        if plan.sizing == "published":
            return (
                f"The published formula promises that the {rule} rule's error rates stay within "
                f"{in_percent(self.data.by_group(self.targets))}, if each group's squared distance "
                f"from the others is at least {distance}"
            )
        return (
            f"If each group's squared distance from the others is just {distance}, the {rule} "
            f"rule is forecast to misclassify about {in_percent(plan.predicted_error)}"
        )

    def warnings(self, *, calibrated: bool) -> list[str]:
        found = []
        if not self.is_reachable():
            found.append(self._below_floor())
        elif calibrated and ((errors := self.errors(FEASIBLE_SIZE)) > self.targets).any():
            found.append(
                f"At the assumed distance, reaching error_rates takes over {FEASIBLE_SIZE} samples "
                f"per group, and the plan stops at {FEASIBLE_SIZE}. That many would misclassify up "
                f"to about {percent(errors.max())} of a group. Accept that, or raise error_rates."
            )
        ceilings = aoshima_yata_2015.pilot_ceilings(self.data.gram, self.rule == "geometric")
        excess = aoshima_yata_2015.pair_distances(self.least) - ceilings
        if excess.max() > 0:
            g, h = np.unravel_index(excess.argmax(), excess.shape)
            found.append(
                f"The pilot suggests that {self.data.groups[g]} and {self.data.groups[h]} are "
                "closer than min_squared_distance: their squared distance is at most about "
                f"{number(ceilings[g, h])}. The error rates forecast from the assumed distance "
                "then do not apply. Lower min_squared_distance, or "
                + ("leave it out." if calibrated else 'use "from-pilot".')
            )
        return found

    def _below_floor(self) -> str:
        steps = smallest_size(
            lambda s: s > 2000 or bool((self.errors(math.inf, 1.05**s) < self.targets / 2).all()), 1
        )
        return (
            f"{BELOW_ITS_FLOOR}: the samples vary along the direction in which the groups may "
            "differ, which sets a lowest error rate (the floor) that no sample size reduces. The "
            "floor assumes a direction as well as a distance, and real groups often do better: see "
            "the range that the pilot itself suggests. "
            f"Raise error_rates, try {rule_to_try(self.rule)}, or rely on prediction "
            "sets. The target is within easy reach at a squared distance of "
            f"{number(self.least.min() * 1.05**steps)}."
        )
