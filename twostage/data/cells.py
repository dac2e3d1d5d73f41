"""What samples that are sums of single cells remember of those cells."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.ids import titles_meant
from twostage.errors import DataError
from twostage.support.shell import command_line

DEFAULT_MIN_CELLS = 10


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SummedCells:
    """The cells behind the samples of one cell type. Samples are found by their ids."""

    #: The columns that say which sample a cell is from.
    sample_columns: tuple[str, ...]
    #: Of every sample, those with too few cells included.
    n_cells: Mapping[str, int]
    #: By sample: the sums of two random halves of its cells, as 2 × features.
    halves: Mapping[str, Floats]
    features: tuple[str, ...] | None
    min_cells: int
    #: By the name of a column that is no property of a sample: a sample in which it varies.
    varying: Mapping[str, str]
    #: The samples that were left out, each with its label if that is known.
    too_few: Mapping[str, Any] = attrs.Factory(dict)
    #: By column: the values that those samples had.
    annotations_of_too_few: Mapping[str, tuple[Any, ...]] = attrs.Factory(dict)
    #: The samples with enough cells that were left out with their partners.
    n_unpaired: int = 0


def refuse_varying(
    names: Iterable[object], varying: Mapping[str, str], sample_columns: Iterable[str]
) -> None:
    """Refuse a label or a term whose column differs between the cells of one sample."""
    for name in names:
        for title in titles_meant(name, list(varying)) if isinstance(name, str) else ():
            both = [*sample_columns, title]
            flags = command_line([word for each in both for word in ("--sum-cells", each)])
            raise DataError(
                f"The column {title!r} varies between the cells of one sample: {varying[title]}. "
                "A sample has one value of each label and covariate. If those cells are separate "
                f"samples, sum them apart with {flags} (sample={both!r} in Python). Otherwise, "
                "correct the column."
            )


def checked_min_cells(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise DataError(f"min_cells must be a whole number, 1 or more; got {value!r}.")
    return int(value)
