"""Data files and sample sheets, read into `Samples`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twostage.readers.assembly import read_samples

__all__ = ["read_samples"]


def __getattr__(name: str) -> Any:
    # Importing on first use lets `readers.text` be had without NumPy.
    if name != "read_samples":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from twostage.readers.assembly import read_samples

    return read_samples
