"""Data files and sample sheets, read into `Samples`."""

from twostage.readers.read import read_samples

__all__ = ["read_samples"]
