"""The errors and the warning that twostage raises."""

import warnings
from collections.abc import Iterable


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


def issue_warnings(messages: Iterable[str], depth: int = 1) -> None:
    """Warn from the user's line, which is `depth` calls above our caller."""
    for message in messages:
        warnings.warn(message, TwoStageWarning, stacklevel=2 + depth)


class Grave(str):
    """The text of a warning that, if it is right, makes the answer absurd. It is shown first."""

    __slots__ = ()


class Routine(str):
    """The text of a notice that most studies get, and that short output leaves to --details."""

    __slots__ = ()
