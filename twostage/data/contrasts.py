"""Contrasts: weighted sums of the groups' means, whose weights add up to 0."""

from collections.abc import Sequence

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label


@attrs.frozen
class Contrast:
    """One comparison.

    Attributes
    ----------
    weights : dict of float
        By group. Groups that take no part are left out.
    """

    name: str
    weights: dict[Label, float]

    def __str__(self) -> str:
        """As a protocol would write it: 'treated - control'."""
        ordered = sorted(self.weights.items(), key=lambda entry: entry[1] < 0)
        parts = []
        for group, weight in ordered:
            times = "" if abs(weight) == 1 else f"{abs(weight):.4g}*"
            parts.append(f"{'-' if weight < 0 else '+'} {times}{group}")
        return " ".join(parts).removeprefix("+ ")

    @property
    def sides(self) -> tuple[Label, Label] | None:
        """Of a plain difference of two groups: the one subtracted, and the other."""
        if sorted(self.weights.values()) != [-1, 1]:
            return None
        first, later = sorted(self.weights, key=self.weights.__getitem__)
        return first, later


def against_the_first(groups: Sequence[Label]) -> tuple[Contrast, ...]:
    first, *later = groups
    return tuple(Contrast(f"{group} minus {first}", {first: -1.0, group: 1.0}) for group in later)


def weight_matrix(contrasts: Sequence[Contrast], groups: Sequence[Label]) -> Floats:
    """Contrasts × groups."""
    return np.array([[c.weights.get(group, 0.0) for group in groups] for c in contrasts])
