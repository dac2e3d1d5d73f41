"""Labels that are numbers, and may be an exposure rather than the names of groups."""

import math
from collections.abc import Collection, Mapping

from twostage.data.samples import Label
from twostage.data.terms import as_number

_MANY_VALUES = 5
_POINTER = (
    "To test each feature's slope on that number, use the procedure differential and name the "
    'column as the exposure: exposure = "COLUMN" in a protocol, or --exposure COLUMN.'
)


def _are_many_numbers(labels: Collection[Label]) -> bool:
    return len(labels) >= _MANY_VALUES and not any(math.isnan(as_number(x)) for x in labels)


def looks_like_an_exposure(sizes: Mapping[Label, int]) -> bool:
    """From the samples at each label. A designed series of times or doses has replicates."""
    singles = sum(n == 1 for n in sizes.values())
    is_even = len(sizes) <= 12 or max(sizes.values()) < 2 * min(sizes.values())
    return _are_many_numbers(sizes) and (singles >= max(len(sizes) / 5, 2) or not is_even)


def exposure_hint(groups: Collection[Label]) -> list[str]:
    if not _are_many_numbers(groups):
        return []
    return [f"The labels are {len(groups):,} different numbers, and each is a group. {_POINTER}"]
