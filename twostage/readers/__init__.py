"""Data files and sample sheets, read into `Samples`."""

from twostage.readers.matching.entries import sheet_entries
from twostage.readers.read import read_cell_types, read_samples

__all__ = ["read_cell_types", "read_samples", "sheet_entries"]
