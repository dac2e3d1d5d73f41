"""The one pass over the data: inner products of the samples, and each feature's moments."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import attrs
import numpy as np

from twostage.errors import DataError
from twostage.inputs import as_samples
from twostage.matrix import Columns, Floats, Indices, as_slice_if_contiguous
from twostage.phrases import by_group, listing
from twostage.samples import (
    MAX_SAMPLES,
    MIN_GROUP_SIZE,
    Label,
    Samples,
    keep_groups,
    resolve_groups,
    sorted_groups,
    unusable_values,
)
from twostage.scan import Partial, scan

P = ParamSpec("P")
T = TypeVar("T")

# Standard errors take eighth powers of the values, which must stay within a float's range.
_LARGEST_SQUARE = 1e70


@attrs.frozen(eq=False)
class Gram:
    """Inner products of samples sorted by group. Groups are numbered from 0.

    With r_i a sample less its group's mean, and m_g a group's mean less the average of the means:

    - ``residual[i, j]`` is r_i · r_j,
    - ``cross[i, g]`` is r_i · m_g,
    - ``between[g, h]`` is m_g · m_h.

    Keeping the three apart avoids cancellation when groups lie far apart or far from the origin.
    """

    residual: Floats
    cross: Floats
    between: Floats
    sizes: tuple[int, ...]
    n_features: int
    memo: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def membership(self) -> Indices:
        """The group of each row."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def rows(self, g: int) -> slice:
        start = sum(self.sizes[:g])
        return slice(start, start + self.sizes[g])

    def block(self, g: int, h: int | None = None) -> Floats:
        """Residual products of group g with itself, or with group h."""
        return self.residual[self.rows(g), self.rows(g if h is None else h)]

    def trace(self, g: int) -> float:
        """tr(S_g)."""
        return float(np.trace(self.block(g))) / (self.sizes[g] - 1)

    def mean_gap(self, g: int, h: int) -> float:
        """‖x̄_g − x̄_h‖², which overestimates ‖μ_g − μ_h‖²."""
        return float(self.between[g, g] + self.between[h, h] - 2 * self.between[g, h])

    def projections(self, g: int, h: int) -> Floats:
        """r_i · (x̄_g − x̄_h) for each sample of group g."""
        rows = self.rows(g)
        return self.cross[rows, g] - self.cross[rows, h]

    def pooled(self) -> Floats:
        """Inner products of the samples about the average of the group means, ignoring groups."""
        groups = self.membership
        total = self.cross[:, groups]
        total += total.T.copy()
        total += self.residual
        total += self.between[groups][:, groups]
        return total


def once_per_gram(function: Callable[Concatenate[Gram, P], T]) -> Callable[Concatenate[Gram, P], T]:
    """Keep an estimate with its Gram matrix: a plan asks for the same ones many times."""

    @wraps(function)
    def remembered(gram: Gram, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (function, args, *kwargs.items())
        if key not in gram.memo:
            gram.memo[key] = function(gram, *args, **kwargs)
        return gram.memo[key]

    return remembered


@attrs.frozen(eq=False)
class Summary:
    """What one pass over labelled samples leaves: enough for nearly every statistic."""

    samples: Samples
    groups: tuple[Label, ...]
    #: The row of `samples` behind each row of `gram`. File order is kept within a group.
    order: Indices
    gram: Gram
    #: Groups × features.
    means: Floats
    variances: Floats

    @property
    def sizes(self) -> dict[Label, int]:
        return dict(zip(self.groups, self.gram.sizes, strict=True))

    @property
    def n_features(self) -> int:
        return self.gram.n_features

    def by_group(self, values: Iterable[float]) -> dict[Label, float]:
        return dict(zip(self.groups, map(float, values), strict=True))

    def sample_name(self, gram_row: int) -> str:
        return self.samples.sample_name(int(self.order[gram_row]))

    def require_two_groups(self, what: str) -> None:
        if len(self.groups) != 2:
            raise DataError(
                f"{what} compares two groups, but the data have {len(self.groups)}: "
                f"{listing(self.groups)}. "
                + ("Pick two with `groups`." if len(self.groups) > 2 else "Check the labels.")
            )

    def require_several_groups(self, what: str) -> None:
        if len(self.groups) < 2:
            raise DataError(
                f"{what} needs two or more groups, but every sample is labelled "
                f"{listing(self.groups)}. Check the labels."
            )


def summarize_data(X: Any, y: Any = None, groups: Sequence[Label] | None = None) -> Summary:
    """Summarize a user's arrays. `groups` picks and orders the groups; by default all, sorted."""
    samples = as_samples(X, y)
    labels = samples.required_labels()
    chosen = sorted_groups(labels) if groups is None else resolve_groups(groups, labels)
    return summarize(keep_groups(samples, chosen), chosen)


def summarize(
    samples: Samples,
    groups: Sequence[Label],
    *,
    must_vary: bool = True,
    least: int = MIN_GROUP_SIZE,
) -> Summary:
    """Read `samples`, all of which belong to `groups`, once.

    Lower `least`, the smallest group allowed, only where tr(Σ²) will not be estimated.
    """
    number = {group: g for g, group in enumerate(groups)}
    membership = np.array([number[label] for label in samples.required_labels()])
    members = [np.flatnonzero(membership == g) for g in range(len(groups))]
    sizes = tuple(len(rows) for rows in members)
    _check_sizes(dict(zip(groups, sizes, strict=True)), least)

    work = partial(_summarize_block, members=[as_slice_if_contiguous(rows) for rows in members])
    products, moments = scan(samples.values, work, label="Inner products")
    n, k = samples.shape[0], len(groups)
    if not (np.diagonal(products) < _LARGEST_SQUARE).all():
        raise unusable_values(samples)
    gram = Gram(products[:n, :n], products[:n, n:], products[n:, n:], sizes, samples.shape[1])
    for g, group in enumerate(groups):
        if 0 < gram.trace(g) < 1 / _LARGEST_SQUARE:
            raise DataError("The values are too small to compute with. Rescale them.")
        if must_vary and gram.trace(g) == 0:
            raise DataError(
                f"Group {str(group)!r} has no variation: its samples are identical. "
                "Check that one sample was not copied, and that the values are measurements."
            )
    return Summary(samples, tuple(groups), np.concatenate(members), gram, moments[:k], moments[k:])


def _check_sizes(sizes: dict[Label, int], least: int) -> None:
    small = {group: n for group, n in sizes.items() if n < least}
    if small:
        shown = by_group(dict(list(small.items())[:8])) + (", ..." if len(small) > 8 else "")
        raise DataError(
            f"Each group needs at least {least} samples; too few in: {shown}. "
            "Measure more, correct the labels, or leave the group out with `groups`."
        )
    if sum(sizes.values()) > MAX_SAMPLES:
        raise DataError(
            f"{sum(sizes.values()):,} samples exceed the limit of {MAX_SAMPLES:,}. "
            "Check that samples and features are not swapped, or use a random subset."
        )


def _summarize_block(block: Floats, members: Sequence[Columns]) -> Partial:
    n, k = block.shape[0], len(members)
    stacked = np.empty((n + k, block.shape[1]))
    moments = np.empty((2 * k, block.shape[1]))
    start = 0
    # Values that are not finite surface in the products, where the caller looks for them.
    with np.errstate(invalid="ignore", over="ignore"):
        for g, rows in enumerate(members):
            values = block[rows]
            size = len(values)
            residuals = stacked[start : start + size]
            # Taking off the first sample first leaves a constant feature exactly zero.
            np.subtract(values, values[0], out=residuals)
            offset = residuals.sum(axis=0) / size
            residuals -= offset
            moments[g] = values[0] + offset
            moments[k + g] = np.einsum("ij,ij->j", residuals, residuals) / (size - 1)
            start += size
        stacked[n:] = moments[:k] - moments[:k].sum(axis=0) / k
        return stacked @ stacked.T, moments
