"""A study's record: what was done when, and why."""

import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import attrs
import numpy as np

from twostage.data.samples import Label
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.registry import to_keys
from twostage.support.records import unpickles_with_defaults
from twostage.version import __version__

#: The one step that leaves the samples, the plan and the result as they are.
VALIDATED = "validated"


@attrs.frozen
class Dropped:
    """An excluded sample as `Event.still_out` lists it. The ledger is what a study goes by."""

    name: str
    #: Its row from 0, through all stages.
    number: int
    stage: int
    part: str
    sums: tuple[float, ...]
    tolerance: float


@unpickles_with_defaults
@attrs.frozen(kw_only=True)
class Event:
    """One step in a study's record.

    Attributes
    ----------
    event : {"planned", "replanned", "updated", "finalized", "amended", "validated"}
    time : str
        ISO 8601, in UTC.
    data : str
        What was read.
    sizes : dict
        Per group: the samples needed, or those used where the step gave a result or a validation.
    reason, changes, dropped
        Of an amendment: why, and each change in words. Of any step: the ids that it left out.
    still_out : tuple
        Of an amendment: the samples that were excluded by then, and have not been put back.
    tally : dict
        Of an amendment: how many samples it "excluded", "corrected" and "added".
    all_new : bool
        Of an amendment: whether the study had seen none of the samples in the data that it added.
    result_seen : bool
        Whether an amendment was made after the study had reached a result.
    files, sheet
        The data and the sample sheet that a command read, as paths from the study's folder.
    """

    event: str
    time: str
    versions: dict[str, str]
    protocol: dict[str, Any]
    data: str
    sizes: dict[str, int]
    reason: str = ""
    changes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    still_out: tuple[Dropped, ...] = ()
    result_seen: bool = False
    files: tuple[str, ...] = ()
    sheet: str | None = None
    all_new: bool = False
    tally: dict[str, int] = attrs.Factory(dict)


def new_event(event: str, procedure: AnyProcedure, data: str, sizes: dict[Label, int]) -> Event:
    return Event(
        event=event,
        time=datetime.now(UTC).isoformat(),
        versions={
            "twostage": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
        protocol=to_keys(procedure),
        data=data,
        sizes={str(group): n for group, n in sizes.items()},
    )


def since_planning(history: Sequence[Event]) -> Sequence[Event]:
    """From the latest plan or new plan on."""
    starts = (i for i, step in enumerate(history) if step.event in ("planned", "replanned"))
    return history[max(starts, default=0) :]
