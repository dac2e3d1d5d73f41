"""Limits on what is read into memory. Memory-mapped, HDF5 and Zarr arrays have none."""

from collections import Counter
from collections.abc import Iterable, Mapping

from twostage.data.samples import MAX_SAMPLES
from twostage.errors import DataError

MAX_BYTES = 2 << 30
MAX_LINES = 20_000_000
MAX_CELLS = 500_000_000
MAX_WORKSHEET_CELLS = 50_000_000

_REMEDY = "Save the matrix as an uncompressed .npy file, h5ad or Zarr, which are read in blocks."


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} is too large: unpacked, it exceeds the limit of {MAX_BYTES / 2**30:g} GiB. "
            + _REMEDY
        )


def check_lines(lines: int, name: str) -> None:
    if lines > MAX_LINES:
        raise DataError(f"{name} is too large: it has over {MAX_LINES:,} lines. {_REMEDY}")


def check_cells(cells: int, name: str, *, worksheet: bool = False) -> None:
    limit = MAX_WORKSHEET_CELLS if worksheet else MAX_CELLS
    if cells > limit:
        raise DataError(f"{name} is too large: it exceeds the limit of {limit:,} cells. {_REMEDY}")


def check_samples(ids: Iterable[str], groups: Mapping[str, str]) -> None:
    """Refuse, before their values are parsed, samples of which no two groups could be compared."""
    sizes = Counter(groups[name] for name in groups.keys() & ids)
    if sum(sorted(sizes.values())[:2]) > MAX_SAMPLES:
        raise DataError(
            f"{sizes.total():,} samples exceed the limit of {MAX_SAMPLES:,}. "
            "Check that samples and features are not swapped, or use a random subset."
        )
