"""Contrasts: weighted sums of a model's coefficients, which are group means and slopes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.exposure import Exposure
from twostage.data.samples import Label, find_group
from twostage.errors import ProtocolError
from twostage.support.checks import check_number
from twostage.support.phrases import listing
from twostage.support.records import unpickles_with_defaults


@unpickles_with_defaults
@attrs.frozen
class Contrast:
    """What is tested in each feature: a weighted sum of the group means, or a slope.

    Attributes
    ----------
    name : str
        The name given under ``[contrasts]``, or one such as "treated minus control" or
        "slope per 10 units of age".
    weights : dict of float
        The weight of each group. The weights add up to 0, and groups that take no part in the
        comparison are left out.
    slopes : dict of float
        The weight of the slope on the exposure, by its name. It is empty where groups are compared.
    """

    name: str
    weights: dict[Label, float]
    slopes: dict[str, float] = attrs.Factory(dict)

    def __str__(self) -> str:
        """As a protocol would write it: 'treated - control', after a name that says more."""
        if not self.weights:
            return self.name
        ordered = sorted(self.weights.items(), key=lambda entry: entry[1] < 0)
        parts = []
        for group, weight in ordered:
            times = "" if abs(weight) == 1 else f"{abs(weight):.4g}*"
            parts.append(f"{'-' if weight < 0 else '+'} {times}{group}")
        text = " ".join(parts).removeprefix("+ ")
        is_plain = self.sides and self.name == f"{self.sides[1]} minus {self.sides[0]}"
        return text if is_plain else f"{self.name} = {text}"

    @property
    def sides(self) -> tuple[Label, Label] | None:
        """The groups (B, A) if the contrast is simply A minus B, and otherwise None."""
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


def coefficient_weights(contrasts: Sequence[Contrast], groups: Sequence[Label]) -> Floats:
    """Contrasts × coefficients: the groups' means, and then any slope."""
    names = dict.fromkeys(name for contrast in contrasts for name in contrast.slopes)
    slopes = np.array([[c.slopes.get(name, 0.0) for name in names] for c in contrasts])
    return np.hstack([weight_matrix(contrasts, groups), slopes])


def checked_contrasts(name: str, given: Any) -> dict[str, Any]:
    """The key `contrasts`, as far as it can be checked without the groups."""
    example = 'such as change = "after - before"'
    if not isinstance(given, Mapping) or not given:
        raise ProtocolError(f"{name} must be a table of named contrasts, {example}; got {given!r}.")
    found: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            value = {
                str(g): check_number(f"The weight of {g} in {key}", w) for g, w in value.items()
            }
        if not (isinstance(value, str | dict) and value and str(key).strip()):
            raise ProtocolError(
                f"The contrast {key!r} must be text, {example}, or a table of weights; "
                f"got {value!r}."
            )
        found[str(key)] = value
    return found


def contrasts_from(
    given: Mapping[str, Any] | None, groups: Sequence[Label], exposure: Exposure | None = None
) -> tuple[Contrast, ...]:
    """By default, the slope on the exposure, or without one each group minus the first."""
    if exposure is not None:
        return (Contrast(f"slope {exposure.unit}", {}, {exposure.name: 1.0}),)
    if given is None:
        return against_the_first(groups)
    return tuple(_contrast(name, value, groups) for name, value in given.items())


def _contrast(name: str, given: str | Mapping[str, float], groups: Sequence[Label]) -> Contrast:
    try:
        if isinstance(given, str):
            weights = _Parser(given, groups).whole()
        else:
            weights = np.sum([w * _one(group, groups) for group, w in given.items()], axis=0)
        size = np.abs(weights).sum()
        if not 0 < size < np.inf:
            raise _Unreadable("it compares nothing")
        if abs(weights.sum()) > 1e-9 * size:
            raise _Unreadable(f"its weights add up to {weights.sum():g}, not to 0")
    except (_Unreadable, RecursionError) as fault:
        cause = fault if isinstance(fault, _Unreadable) else "it has too many brackets"
        raise ProtocolError(
            f"The contrast {name!r} cannot be used: {cause}. Write a sum of groups, such as "
            f'"{groups[-1]} - {groups[0]}". The groups are {listing(groups, most=40)}.'
        ) from None
    used = zip(groups, weights.tolist(), strict=True)
    return Contrast(name, {group: w for group, w in used if abs(w) > 1e-12 * size})


class _Unreadable(Exception):
    pass


def _one(name: str, groups: Sequence[Label]) -> Floats:
    if (group := find_group(name, groups)) is None:
        raise _Unreadable(f"there is no group {name!r}")
    return np.eye(len(groups))[list(groups).index(group)]


class _Parser:
    """Sums of groups and brackets, times or over numbers. A group's name may hold any sign."""

    _NUMBER = r"(\d{1,20}(?:\.\d*)?|\.\d+)"

    def __init__(self, text: str, groups: Sequence[Label]) -> None:
        self._rest, self._groups = text.strip(), groups
        longest = sorted(map(str, groups), key=len, reverse=True)
        self._known = rf"({'|'.join(map(re.escape, longest))})(?![\w.])"

    def _take(self, pattern: str) -> re.Match[str] | None:
        if found := re.match(pattern, self._rest):
            self._rest = self._rest[found.end() :].lstrip()
        return found

    def whole(self) -> Floats:
        weights = self._sum()
        if self._rest:
            raise _Unreadable(f"{self._rest[:30]!r} stands where + or - should be")
        return weights

    def _sum(self) -> Floats:
        has_sign = not re.match(self._known, self._rest) and re.match("[-+−–]", self._rest)
        total = np.zeros(len(self._groups)) if has_sign else self._product()
        while sign := self._take("[-+−–]"):
            total = total + (1 if sign[0] == "+" else -1) * self._product()
        return total

    def _product(self) -> Floats:
        factor = 1.0
        # Before * a number is a weight, even where a group has the same name.
        if found := self._take(rf"{self._NUMBER}\s*(?:/\s*{self._NUMBER}\s*)?[*×]"):
            factor = float(found[1]) / self._divisor(found[2] or "1")
        weights = factor * self._atom()
        while found := self._take(rf"([*×/])\s*{self._NUMBER}(?![\w.])"):
            weights *= 1 / self._divisor(found[2]) if found[1] == "/" else float(found[2])
        return weights

    @staticmethod
    def _divisor(text: str) -> float:
        if not float(text):
            raise _Unreadable("it divides by 0")
        return float(text)

    def _atom(self) -> Floats:
        found = self._take(self._known) or self._take(r"""["'`](.+?)["'`]""")
        if found is None and self._take(r"\("):
            weights = self._sum()
            if not self._take(r"\)"):
                raise _Unreadable("a bracket is not closed")
            return weights
        if not (found := found or self._take(r"([^-+−–*×/()\s]+)")):
            raise _Unreadable(f"a group is missing before {self._rest[:30]!r}")
        return _one(found[1], self._groups)
