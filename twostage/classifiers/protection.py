"""A threshold that holds one group's error rate, whatever the distribution of the scores.

It lies at an order statistic of that group's cross-validated scores (Tong, Feng and Li, 2018). The
rank is the highest at which the group's upper confidence bound is within its target.
"""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.classifiers.assessment import (
    BOUND_CONFIDENCE,
    BOUND_LEVEL,
    most_errors_for_met,
    size_for_verdict,
)
from twostage.classifiers.classifier import decide
from twostage.classifiers.learning_curve import LearningCurve, plausible_shares
from twostage.classifiers.rivals import chance_to_lose
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.samples import Label
from twostage.errors import DataError, ProtocolError
from twostage.support.phrases import count, exact_percent, listing, percent, suggestion

#: Beyond this size, the order statistic is as good as the quantile itself.
_UNLIMITED = 10**6


def check_protect(name: str, value: Any) -> Label | None:
    label = value.item() if isinstance(value, np.generic) else value
    if label is None or isinstance(label, Label):
        return label
    raise ProtocolError(f'{name} must be the name of one group, such as "control"; got {value!r}.')


@attrs.frozen
class Protection:
    """The position of the protected group, and the error rate that it must not exceed."""

    group: int
    target: float

    @classmethod
    def of(
        cls, protect: Label | None, groups: Sequence[Label], targets: Floats
    ) -> "Protection | None":
        if protect is None:
            return None
        names = list(map(str, groups))
        if str(protect) not in names:
            raise ProtocolError(
                f"protect must name one of the groups, {listing(groups)}; got {protect!r}."
                + suggestion(str(protect), names)
            )
        g = names.index(str(protect))
        return cls(g, float(targets[g]))

    @property
    def least_size(self) -> int:
        return size_for_verdict(self.target)

    def require_enough(self, sizes: dict[Label, int], unit: str = "sample") -> None:
        group, n = list(sizes.items())[self.group]
        if n < self.least_size:
            held = math.ceil(1000 * (1 - BOUND_LEVEL ** (1 / n))) / 1000
            raise DataError(
                f"To hold the error rate of {group} to {exact_percent(self.target)} with "
                f"{percent(BOUND_CONFIDENCE)} confidence, protect needs "
                f"{count(self.least_size, unit)} of {group}, and there are {n:,}. Add "
                f"{self.least_size - n:,} more, or do without protect. With {n:,}, the lowest "
                f"error rate that can be protected is {percent(held)}."
            )

    def errors_allowed(self, n: int, level: float) -> int:
        """Among `n` cross-validated samples, for a bound that fails with the chance `level`."""
        return max(most_errors_for_met(n, self.target, min(level, BOUND_LEVEL))[0], 0)

    def thresholds(
        self, usual: Floats, scores: Sequence[Floats], membership: Indices, level: float
    ) -> Floats:
        """The `usual` thresholds, moved so that each array of `scores` confirms the target."""
        g, own = self.group, membership == self.group
        allowed = self.errors_allowed(int(own.sum()), level)
        leads = [np.delete(s[own], g, axis=1).min(axis=1) - s[own, g] for s in scores]
        # The sample at the threshold still goes to its own group.
        shift = np.nextafter(-min(np.sort(each)[allowed] for each in leads), np.inf)
        moved = usual.copy()
        moved[g], moved[:, g] = shift, -shift
        moved[g, g] = 0
        before, after = ([decide(s, t) != membership for s in scores] for t in (usual, moved))
        is_safe = all(wrong[own].sum() <= allowed for wrong in before)
        # To spend the protected group's allowance is of no use if no other group gains by it.
        return usual if is_safe and before[0][~own].sum() <= after[0][~own].sum() else moved

    def forecast(self, curve: LearningCurve, level: float) -> LearningCurve:
        return _ProtectedCurve(curve.sides, curve.strays, protection=self, level=level)


@attrs.frozen(eq=False)
class _ProtectedCurve(LearningCurve):
    """What the threshold gives to the protected group's margins, it takes from the others'."""

    protection: Protection = attrs.field(kw_only=True)
    level: float = attrs.field(kw_only=True)

    def _errors(self, n: Floats) -> Floats:
        from scipy.special import betaincinv, ndtri

        g, target = self.protection.group, self.protection.target
        size = round(np.clip(n[g], self.protection.least_size, _UNLIMITED))
        rank = self.protection.errors_allowed(size, self.level) + 1
        # The share of a population below its sample's r-th lowest score is Beta(r, n + 1 − r).
        rates = betaincinv(rank, size + 1 - rank, plausible_shares(6))
        usual = LearningCurve._errors(self, n)  # noqa: SLF001
        leads = [side.leads(n) for side in self.sides]
        spare = leads[g].min(axis=0) + ndtri(rates)
        for h in set(range(len(n))) - {g}:
            leads[h][g - (g > h)] += spare
        moved = np.maximum(list(map(chance_to_lose, leads)), self.strays)
        moved[g] = rates
        gains = np.delete((usual - moved) * np.minimum(n, _UNLIMITED)[:, None], g, axis=0)
        errors = np.where((spare > 0) & (gains.sum(axis=0) < 0.5), usual, moved)
        # The curves beyond the target are the risk that the confidence level accepts.
        errors[g] = np.minimum(errors[g], target)
        return errors
