"""The inner products of the samples, from which nearly every statistic follows."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices

P = ParamSpec("P")
T = TypeVar("T")


@attrs.frozen(eq=False)
class Gram:
    """Inner products of samples sorted by group. Groups are numbered from 0.

    With r_i a sample minus its group's mean, and m_g a group's mean minus the mean of the means:

    - ``residual[i, j]`` is r_i · r_j,
    - ``cross[i, g]`` is r_i · m_g,
    - ``between[g, h]`` is m_g · m_h.

    Keeping the three apart avoids cancellation when groups lie far apart or far from the origin.
    """

    residual: Floats
    cross: Floats
    between: Floats
    sizes: tuple[int, ...]
    n_features: int
    memo: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def membership(self) -> Indices:
        """The group of each row."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def rows(self, g: int) -> slice:
        start = sum(self.sizes[:g])
        return slice(start, start + self.sizes[g])

    def block(self, g: int, h: int | None = None) -> Floats:
        """Residual products of group g with itself, or with group h."""
        return self.residual[self.rows(g), self.rows(g if h is None else h)]

    def trace(self, g: int) -> float:
        """tr(S_g)."""
        return float(np.trace(self.block(g))) / (self.sizes[g] - 1)

    def mean_gap(self, g: int, h: int) -> float:
        """‖x̄_g − x̄_h‖², which overestimates ‖μ_g − μ_h‖²."""
        return float(self.between[g, g] + self.between[h, h] - 2 * self.between[g, h])

    def projections(self, g: int, h: int) -> Floats:
        """r_i · (x̄_g − x̄_h) for each sample of group g."""
        rows = self.rows(g)
        return self.cross[rows, g] - self.cross[rows, h]

    def pooled(self) -> Floats:
        """Inner products of the samples about the average of the group means, ignoring groups."""
        groups = self.membership
        total = self.cross[:, groups]
        total += total.T.copy()
        total += self.residual
        total += self.between[groups][:, groups]
        return total


def once_per_gram(function: Callable[Concatenate[Gram, P], T]) -> Callable[Concatenate[Gram, P], T]:
    """Keep an estimate with its Gram matrix: a plan asks for the same ones many times."""

    @wraps(function)
    def remembered(gram: Gram, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (function, args, *kwargs.items())
        if key not in gram.memo:
            gram.memo[key] = function(gram, *args, **kwargs)
        return gram.memo[key]

    return remembered
