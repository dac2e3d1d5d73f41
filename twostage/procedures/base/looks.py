"""The record of a study with more than two stages."""

from collections.abc import Sequence
from typing import Any

import attrs

from twostage.data.samples import Label
from twostage.support.phrases import by_group
from twostage.support.tables import Table

ENOUGH = "there are enough samples"


@attrs.frozen(kw_only=True)
class Look:
    """One interim analysis, or the final one: what was seen and decided after a stage.

    Attributes
    ----------
    sizes, needed : dict of int
        Per group: the samples so far, and the total sample size estimated from them.
    decision : {"continue", "stop", "futility"}
    statistic, boundary, futility : float or None
        The study stops at a `statistic` above `boundary`, and may stop at one below `futility`.
    spent : float or None
        The type I error rate (alpha) that this analysis and the earlier ones have spent.
    note : str
        The reason for the decision, in a few words.
    """

    sizes: dict[Label, int]
    needed: dict[Label, int] = attrs.Factory(dict)
    decision: str = "continue"
    statistic: float | None = None
    boundary: float | None = None
    futility: float | None = None
    spent: float | None = None
    note: str = ""


def amended(looks: Sequence[Look], **changes: Any) -> tuple[Look, ...]:
    """With these changes to the latest interim analysis."""
    return (*looks[:-1], attrs.evolve(looks[-1], **changes))


def course_table(looks: Sequence[Look]) -> Table:
    """A row per analysis, without the columns that none of them has."""
    columns: dict[str, list[Any]] = {
        "stage": list(range(1, len(looks) + 1)),
        "samples": [by_group(look.sizes) for look in looks],
        "estimated need": [by_group(look.needed) or None for look in looks],
        "statistic": [look.statistic for look in looks],
        "stop above": [look.boundary for look in looks],
        "futile below": [look.futility for look in looks],
        "alpha spent": [look.spent for look in looks],
        "decision": [
            f"{look.decision}: {look.note}" if look.note else look.decision for look in looks
        ],
    }
    used = {name: cells for name, cells in columns.items() if any(c is not None for c in cells)}
    return Table(tuple(used), zip(*used.values(), strict=True))
