"""What a learning curve means for a study: its outlook, its size and its likely verdict."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.classifiers.assessment import BOUND_LEVEL, most_errors_for_met, size_for_verdict
from twostage.classifiers.learning_curve import LearningCurve
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.samples import MIN_GROUP_SIZE
from twostage.inference.power import FEASIBLE_SIZE, smallest_size

LIKELY, UNCERTAIN, OUT_OF_REACH = "likely", "uncertain", "out-of-reach"
#: The chances of reaching the targets, with `FEASIBLE_SIZE` per group, that part the outlooks.
#: The second is the stricter, since it may end a study.
_LIKELY_ABOVE, _OUT_OF_REACH_BELOW = 0.9, 0.05
#: Per group. Leaving one of fewer samples out moves its group's mean too far to trust a bad score.
_LEAST_TO_GIVE_UP = 6
#: Per group: the least on which a study with looks left is ended for futility.
LEAST_FOR_FUTILITY = 20
#: The chance at which the verdict "met" is called likely.
MET_CHANCE = 0.8
#: Per group: where the search for that size ends.
LARGEST_FOR_MET = 2000
#: Where the target is not reached, a study goes on until it is within this factor of the best.
NEAR_BEST = 1.1
#: Unless the target is likely, the next look multiplies the samples by between these factors:
#: fewer would teach little, and more would stake much on a weak forecast.
_NEXT_LOOK = (2, 4)
#: A look spends some of the level, so it adds at least this share to the samples.
_LEAST_STEP = 0.25


@attrs.frozen(eq=False)
class ErrorProjection:
    """A learning curve, set against the targets and the samples so far."""

    curve: LearningCurve
    targets: Floats
    #: Per group; none where earlier data only stand in for a pilot.
    have: Indices
    #: Per group: the cross-validated errors among the samples so far.
    wrong: Indices
    #: The chance that each bound of the coming verdict fails.
    level: float = BOUND_LEVEL
    #: Whether the design may be what makes the errors high, so that no target is out of reach.
    is_clouded: bool = False
    #: The group whose errors the threshold holds to as many as confirm its target.
    protected: int | None = None
    #: The same without adjusting for an unbalanced design. The worse of two verdicts counts.
    unadjusted: "ErrorProjection | None" = None

    def at(self, size: ArrayLike) -> Indices:
        """Per group: `size`, or the samples so far if they are more."""
        return np.maximum(np.maximum(size, MIN_GROUP_SIZE), self.have).astype(int)

    def outlook(self) -> str:
        chance = self.curve.chance_within(self.targets, self.at(FEASIBLE_SIZE))
        if chance >= _LIKELY_ABOVE:
            return LIKELY
        may_give_up = round(self.curve.size_seen) >= _LEAST_TO_GIVE_UP and not self.is_clouded
        return OUT_OF_REACH if may_give_up and chance < _OUT_OF_REACH_BELOW else UNCERTAIN

    def is_within_reach(self) -> bool:
        return self.outlook() != OUT_OF_REACH

    def chances_by_curve(self, sizes: ArrayLike, typical: bool = False) -> tuple[Floats, Floats]:
        """Of "met", and of "not-met"."""
        n = self.at(sizes)
        errors, now = self.curve.errors(n), self.curve.errors(self.at(0))
        if typical:
            errors, now = (np.median(e, axis=1, keepdims=True) for e in (errors, now))
        met = spared = np.ones(errors.shape[1])
        for g, target in enumerate(self.targets):
            most_for_met = most_errors_for_met(n[g], target, self.level)[0]
            if g == self.protected:
                met = met * (most_for_met >= 0)
                continue
            most_spared = most_errors_for_met(n[g], target, 1 - self.level)[0] + 1
            # The samples so far count again, and their errors are put right as the rule learns.
            kept = self.wrong[g] * np.minimum((errors[g] + 1e-300) / (now[g] + 1e-300), 1)
            new = n[g] - self.have[g]
            met = met * _chance_of_at_most(most_for_met - kept, new, errors[g])
            spared = spared * _chance_of_at_most(most_spared - kept, new, errors[g])
        return met, 1 - spared

    def verdict_chances(self, sizes: ArrayLike, *, typical: bool = False) -> dict[str, float]:
        """Over all plausible curves or, with `typical`, if the errors follow the median one."""
        yes, no = (float(chances.mean()) for chances in self.chances_by_curve(sizes, typical))
        if self.unadjusted is not None:
            other = self.unadjusted.verdict_chances(sizes, typical=typical)
            yes, no = min(yes, other["met"]), max(no, other["not-met"])
        return {"met": yes, "undecided": max(1 - yes - no, 0.0), "not-met": no}

    def size_for_met(
        self, chance: float = MET_CHANCE, most: int = LARGEST_FOR_MET, *, typical: bool = False
    ) -> int | None:
        """Per group: a size that gives "met" with this chance. None if `most` does not."""

        def is_enough(n: int) -> bool:
            return self.verdict_chances(n, typical=typical)["met"] >= chance

        # The chance rises in a saw-tooth, so the first tooth is tried before any search.
        least = int(self.at(0).min())
        first = max(least, *(size_for_verdict(target, self.level) for target in self.targets))
        if first <= most and is_enough(first):
            return least if is_enough(least) else first
        if not is_enough(most):
            return None
        return smallest_size(lambda n: n >= most or is_enough(n), least)

    def size_to_decide(self, chance: float, most: int) -> int | None:
        """Per group: a size past those so far that gives a clear verdict with this chance."""

        def is_enough(n: int) -> bool:
            return self.verdict_chances(n)["undecided"] <= 1 - chance

        least = int(self.have.min()) + 1
        if most < least or not is_enough(most):
            return None
        return smallest_size(lambda n: n >= most or is_enough(n), least)

    def next_step_up(self, size: int) -> int:
        """The least size from `size` on at which "met" allows one more error than just below it.

        Between such sizes more samples are only more chances of an error. Sizes too small for any
        "met" stay as they are.
        """

        def allowed(n: int) -> int:
            return most_errors_for_met(n, float(self.targets.min()), self.level)[0]

        if allowed(size) < 0:
            return size
        return smallest_size(lambda n: allowed(n) > allowed(size - 1), size)

    def size_to_confirm(self) -> Indices:
        """Per group: the size at which no errors give "met"; 0 where that is impractical.

        A protected group cannot do without it.
        """
        sizes = np.array([size_for_verdict(target, self.level) for target in self.targets])
        is_protected = np.arange(len(sizes)) == self.protected
        return np.where((sizes <= FEASIBLE_SIZE) | is_protected, sizes, 0)

    @cached_property
    def size_to_ask(self) -> Indices:
        """Per group, in all, for a last look. Never past `FEASIBLE_SIZE`, but for those so far.

        Where the target is likely: enough to reach it with the chance `MET_CHANCE`, and to make
        "met" more likely than not. Otherwise the same for the median curve, within `_NEXT_LOOK`.
        """
        curve, most = self.curve, FEASIBLE_SIZE
        if self.outlook() == LIKELY:
            size = smallest_size(
                lambda n: n >= most or curve.chance_within(self.targets, self.at(n)) >= MET_CHANCE,
                1,
            )
            size = max(size, self.size_for_met(0.5, most) or 0)
        else:
            goals = np.maximum(self.targets, NEAR_BEST * curve.typical(self.at(most)))
            size = smallest_size(
                lambda n: n >= most or bool((curve.typical(self.at(n)) <= goals).all()), 1
            )
            size = max(size, self.size_for_met(0.5, most, typical=True) or 0)
            if have := int(self.have.min()):
                size = min(max(size, _NEXT_LOOK[0] * have), _NEXT_LOOK[1] * have, most)
        return self.at(np.maximum(size, self.size_to_confirm()))

    def size_needed(self, share: float) -> Indices:
        """Per group: enough for this share of the plausible curves, up to `FEASIBLE_SIZE`.

        A curve has enough once it is within the targets, or near the best that it can do.
        """
        best = self.curve.errors(self.at(FEASIBLE_SIZE))
        goals = np.maximum(self.targets[:, None], NEAR_BEST * best)

        def is_enough(n: int) -> bool:
            return (self.curve.errors(self.at(n)) <= goals).all(axis=0).mean() >= share

        size = smallest_size(lambda n: n >= FEASIBLE_SIZE or is_enough(n), 1)
        return self.at(np.maximum(size, self.size_to_confirm()))

    def next_stage(self, *, is_last: bool) -> Indices:
        """Per group, in all, after the next of several looks."""
        have = int(self.have.min())
        if is_last or self.outlook() == LIKELY:
            least = min(math.ceil((1 + _LEAST_STEP) * have), FEASIBLE_SIZE)
            return np.maximum(self.size_to_ask, least)
        size, confirming = min(_NEXT_LOOK[0] * have, FEASIBLE_SIZE), self.size_to_confirm()
        is_near = confirming.max() <= (1 + 2 * _LEAST_STEP) * size
        return self.at(np.maximum(size, confirming * is_near))

    def expected_total(self, first: Indices, levels: Sequence[float]) -> Floats:
        """Roughly, if the next look has `first` and each later one multiplies the samples.

        `levels` has one for each look that is left. A study is taken to be given up only on the
        curves that stay at twice a target, since it takes a clear miss to be called out of reach.
        """
        best = self.curve.errors(self.at(FEASIBLE_SIZE))
        hopeless = (best > 2 * self.targets[:, None]).any(axis=0)
        sizes, total, goes_on = first, first.astype(float), np.ones_like(hopeless, float)
        growth = [_NEXT_LOOK[0]] * len(levels)
        growth[-2] = _NEXT_LOOK[0] if self.outlook() == LIKELY else sum(_NEXT_LOOK) // 2
        for level, factor in zip(levels[:-1], growth, strict=False):
            met, not_met = attrs.evolve(self, level=level).chances_by_curve(sizes)
            may_end = sizes.min() >= LEAST_FOR_FUTILITY
            goes_on = np.minimum(goes_on, 1 - met - not_met * hopeless * may_end)
            more = np.maximum(np.minimum(factor * sizes, FEASIBLE_SIZE) - sizes, 0)
            sizes, total = sizes + more, total + goes_on.mean() * more
        return total


def _chance_of_at_most(count: Floats, n: int, rates: Floats) -> Floats:
    """The binomial distribution, interpolated between whole counts."""
    from scipy.special import bdtr

    below = np.floor(count)
    whole = np.array([below, below + 1])
    chances = np.where(whole < 0, 0, bdtr(np.clip(whole, 0, n), n, np.clip(rates, 0, 1)))
    return chances[0] + (count - below) * (chances[1] - chances[0])
