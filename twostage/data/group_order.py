"""The order of groups that people expect: the reference first, and numbers by their value."""

import re
from collections.abc import Sequence

from twostage.data.samples import Label, sorted_groups

_REFERENCE = re.compile(
    r"(?i)(?<![a-z])(control|ctrl?|normal|healthy|wt|wild.?type|untreated|untrt|vehicle|mock"
    r"|placebo|sham|baseline|before|pre|dmso|neg(ative)?)(?![a-z])"
)
# A dash is a minus sign only at the start: 'day-3' is the third day.
_NUMBER = re.compile(r"((?:^-)?\d+(?:\.\d+)?)")


def expected_order(labels: Sequence[Label]) -> list[Label]:
    """Of the distinct labels. 'placebo_before' comes before 'placebo_after' and 'drug_before'."""

    def key(label: Label) -> tuple[int, list[tuple[str, float]]]:
        parts = _NUMBER.split(str(label))
        numbers = [*map(float, parts[1::2]), 0.0]
        return -len(_REFERENCE.findall(str(label))), list(zip(parts[::2], numbers, strict=True))

    return sorted(sorted_groups(labels), key=key)


def order_notices(groups: Sequence[Label]) -> list[str]:
    """Where groups that were merely sorted have another reference than people would expect."""
    expected = expected_order(groups)
    if expected[0] == groups[0]:
        return []
    return [
        f"The reference group is {str(groups[0])!r}, which sorts first. To compare with "
        f"{str(expected[0])!r}, set groups (--groups {','.join(map(str, expected))})."
    ]
