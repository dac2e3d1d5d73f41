"""How a design grows when only so many samples of some groups can be had."""

from collections.abc import Callable

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.effective_size import Growth
from twostage.support.allocation import MOST_IMBALANCE


def last_step(room: Floats | float, ratios: Floats) -> float:
    """The largest multiple of `ratios` worth collecting, of groups with `room` for so many more."""
    steps = room / ratios
    if steps.min() == 0 or np.isinf(steps.min()):
        return float(steps.min())
    return float(max(MOST_IMBALANCE * steps.min(), steps[np.isfinite(steps)].max()))


@attrs.frozen(eq=False, slots=False)
class LimitedGrowth(Growth):
    """A group stops at its limit, and those that it is compared with grow instead."""

    #: Per group: the largest total, which may be infinite.
    most: Floats = attrs.field(kw_only=True)
    #: By effective size. A plan asks for the same ones many times.
    _totals: dict[float, Floats] = attrs.field(factory=dict, init=False)

    @property
    def _start(self) -> Floats:
        """The ratios hold among the new samples of a block, and otherwise among all."""
        return self.have * self.is_block

    def _after(self, steps: Floats | float) -> Floats:
        return np.asarray(np.clip(self._start + steps * self._ratios, self.have, self.most))

    def grown_to(self, n: float) -> Floats:
        can = (self._ratios > 0) & (self.most >= n)
        steps = (n - self._start)[can] / self._ratios[can]
        return self._after(steps.min() if can.any() else n / self._ratios[self._ratios > 0].min())

    def largest(self, unlimited: Callable[[], Floats]) -> Floats:
        """As many as are useful where a limited group is compared, and elsewhere as `unlimited`."""
        totals = self.have
        for is_compared in self.weights != 0:
            last = last_step((self.most - self._start)[is_compared], self._ratios[is_compared])
            own = unlimited() if np.isinf(last) else self._after(last)
            totals = np.maximum(totals, np.where(is_compared, own, 0))
        return totals

    def totals_for(self, n: float) -> Floats:
        """If no totals within the limits have that effective size, the largest that are useful."""
        if n not in self._totals:
            self._totals[n] = self._search(n)
        return self._totals[n].copy()

    def _search(self, n: float) -> Floats:
        unlimited = Growth.totals_for(self, n)
        if (unlimited <= self.most).all():
            return unlimited
        needed, steps = n / np.square(self.weights).sum(axis=1), np.zeros(len(self.most))
        for row, is_compared in enumerate(self.weights != 0):
            ratios = self._ratios[is_compared]
            high = last_step((self.most - self._start)[is_compared], ratios)
            if np.isinf(high):
                high = float(((unlimited - self._start)[is_compared] / ratios).max())
            low = high if self.information(self._after(high))[row] < needed[row] else 0.0
            while high - low > max(0.01 / ratios.max(), 1e-9 * high):
                middle = (low + high) / 2
                is_enough = self.information(self._after(middle))[row] >= needed[row]
                low, high = (low, middle) if is_enough else (middle, high)
            steps[is_compared] = np.maximum(steps[is_compared], high)
        return np.round(self._after(steps), 9)
