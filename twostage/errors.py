"""The errors and the warning that twostage raises."""

import sys
import warnings
from collections.abc import Iterable
from typing import Literal, Self

Severity = Literal["routine", "ordinary", "grave"]


class TwoStageError(Exception):
    """Root of every error that a user can put right. The message names the cause and the remedy."""


class DataError(TwoStageError, ValueError):
    """The data, their labels or the file that holds them cannot be used."""


class ProtocolError(TwoStageError, ValueError):
    """A target or an option is missing, unknown or out of range."""


class StageError(TwoStageError, RuntimeError):
    """A step was asked for out of order."""


class StoreError(TwoStageError):
    """A study folder is damaged, was edited, or cannot be written."""


class MissingExtraError(TwoStageError, ImportError):
    """An optional dependency is not installed."""


class TwoStageWarning(UserWarning):
    """The answer stands, but something about it needs attention."""


#: By the text of a warning: the notebook cell in which it was last issued.
_issued: dict[str, int] = {}


def _notebook_cell() -> int | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return None if shell is None else int(shell.execution_count)


def was_just_issued(message: str) -> bool:
    """Whether the running notebook cell has shown this warning already."""
    return message in _issued and _issued[message] == _notebook_cell()


def issue_warnings(messages: Iterable[str], depth: int = 1) -> None:
    """Warn from the user's line, which is `depth` calls above our caller."""
    for message in messages:
        if (cell := _notebook_cell()) is not None:
            _issued[str(message)] = cell
        warnings.warn(message, TwoStageWarning, stacklevel=2 + depth)


class Note(str):
    """The text of a warning or a notice, with the samples that it concerns and its severity.

    A "grave" warning makes the answer absurd if it is right, and is shown first. A "routine" notice
    is one that most studies get, and that short output leaves to --details.
    """

    samples: frozenset[str]
    severity: Severity

    def __new__(
        cls, text: str, samples: Iterable[str] = (), severity: Severity = "ordinary"
    ) -> Self:
        note = super().__new__(cls, text)
        note.samples, note.severity = frozenset(samples), severity
        return note

    @staticmethod
    def subjects(text: str) -> frozenset[str]:
        return text.samples if isinstance(text, Note) else frozenset()


def grave(text: str) -> Note:
    return Note(text, Note.subjects(text), "grave")


def routine(text: str) -> Note:
    return Note(text, Note.subjects(text), "routine")


def is_grave(text: str) -> bool:
    return isinstance(text, Note) and text.severity == "grave"


def is_routine(text: str) -> bool:
    return isinstance(text, Note) and text.severity == "routine"
