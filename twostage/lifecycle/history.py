"""A study's record: what was done when, and why."""

import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import attrs
import numpy as np

from twostage.data.samples import Label
from twostage.lifecycle.dropped import Dropped
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.registry import to_keys
from twostage.support.records import unpickles_with_defaults
from twostage.version import __version__


@unpickles_with_defaults
@attrs.frozen(kw_only=True)
class Event:
    """One step in a study's record.

    Attributes
    ----------
    event : {"planned", "replanned", "updated", "finalized", "amended"}
    time : str
        ISO 8601, in UTC.
    data : str
        What was read.
    sizes : dict
        Per group: the samples needed, or those used where the step gave a result.
    reason, changes, dropped
        Of an amendment: why, and each change in words. Of any step: the ids that it left out.
    still_out : tuple
        After an amendment: what it takes to know each dropped sample again, and to put it back.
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
