"""The pass over very wide data, without centring them first.

Centring a block and taking its terms out costs more than half a Gram product. All of that is linear
in the samples, so it can be done once, to the products of the data as they are. The price is
cancellation: wherever more than a few digits would be lost, the careful way is taken after all.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Columns, Floats, Indices
from twostage.data.arrays.scan import Partial
from twostage.data.design import Design

_LEAST_CELLS = 1 << 24
#: Centring the products costs n³, which must stay small beside n²p.
_LEAST_FEATURES_PER_SAMPLE = 100
#: The least share of a sum of squares that may be left: for a block, and for one feature.
_LEFT_OF_BLOCK, _LEFT_OF_FEATURE = 1e-4, 1e-6


def pays(design: Design, n_features: int) -> bool:
    n = len(design.order)
    wide = n * n_features >= _LEAST_CELLS and n_features >= _LEAST_FEATURES_PER_SAMPLE * n
    return wide and (design.pairs is None or len(design.groups) == 2)


@attrs.frozen(eq=False)
class Products:
    """Of the blocks taken as they are, and of those that were centred; 0 where there are none."""

    raw: Any = 0.0
    centred: Any = 0.0

    def __add__(self, other: "Products") -> "Products":
        with np.errstate(invalid="ignore", over="ignore"):
            return Products(self.raw + other.raw, self.centred + other.centred)

    def finished(self, design: Design) -> Floats:
        """Of the residuals, the adjusted means and the terms' loadings, as the careful way has."""
        if np.ndim(self.raw) == 0:
            return self.centred
        basis, means = design.basis, design.mean_weights
        same_group = design.membership[:, None] == design.membership
        residuals = np.eye(len(basis)) - same_group / same_group.sum(axis=0) - basis @ basis.T
        weights = np.vstack([residuals, means - means.mean(axis=0), basis.T])
        weights = weights[:, np.argsort(design.order)]
        products = weights @ self.raw @ weights.T
        return (products + products.T) / 2 + self.centred


def summarize_block(
    block: Floats, design: Design, products: bool, careful: Callable[..., Partial]
) -> Partial:
    """What `careful(block, products=products)` gives, with `Products` for its matrix."""
    with np.errstate(invalid="ignore", over="ignore"):
        # A glance spares data far from the origin a product that would be thrown away.
        glance = block[:, :16]
        safe = np.square(glance - glance[0]).sum() >= _LEFT_OF_BLOCK * np.square(glance).sum()
        if safe:
            # The product first: it hides the wait for memory, and leaves the block in the cache.
            raw = block @ block.T if products else None
            moments, given, left = _moments(block, design)
            safe = (left.sum(axis=1) > _LEFT_OF_BLOCK * given.sum()).all()
    if not safe:
        centred, moments = careful(block, products=products)
        return Products(centred=centred) if products else None, moments
    shaky = np.flatnonzero(~(left >= _LEFT_OF_FEATURE * given).all(axis=0))
    if len(shaky):
        moments[:, shaky] = careful(block[:, shaky], products=False)[1]
    return Products(raw=raw) if products else None, moments


@lru_cache(maxsize=1)
def _layout(design: Design) -> list[tuple[Columns, Floats, Floats]]:
    """Per group: its rows, the weights of its mean and its loadings, and its QᵀQ."""
    layout = []
    for g, size in enumerate(design.sizes):
        basis = design.basis[design.rows(g)]
        weights = np.vstack([np.full(size, 1 / size), basis.T])
        layout.append((_as_slice(design.order[design.rows(g)]), weights, basis.T @ basis))
    return layout


def _moments(block: Floats, design: Design) -> tuple[Floats, Floats, Floats]:
    """Also, as groups × features: the sums of squares as given, and the least left of them."""
    layout, width = _layout(design), block.shape[1]
    k, sizes = len(layout), np.array(design.sizes, dtype=float)[:, None]
    sums, given, sides = np.empty((k, len(layout[0][1]), width)), np.empty((k, width)), []
    for g, (rows, weights, _) in enumerate(layout):
        sides.append(block[rows])
        given[g] = _dots(sides[g], sides[g])
        np.matmul(weights, sides[g], out=sums[g])
    means, parts = sums[:, 0], sums[:, 1:]
    squares = given - sizes * means**2
    if design.is_plain:
        return np.concatenate([means, squares / (sizes - 1)]), given, squares
    # The basis is clear of the groups and the pairs, so it sees the same in centred data.
    loadings, left = parts.sum(axis=0), np.empty_like(squares)
    if design.pairs is None:
        for g, (_, _, own) in enumerate(layout):
            left[g] = squares[g] - _dots(loadings, 2 * parts[g] - own @ loadings)
    else:
        shared = _dots(*sides) - sizes[0] * means[0] * means[1]
        left[:] = ((squares[0] + squares[1]) / 2 - shared - _dots(loadings, loadings)) / 2
        given[:] = np.maximum(*given)
    adjusted = means - design.imbalance @ loadings
    variances = left / np.maximum(design.group_df, 1e-9)[:, None]
    moments = np.concatenate([means, squares / (sizes - 1), adjusted, variances])
    return moments, given, np.minimum(squares, left)


def _as_slice(rows: Indices) -> Columns:
    """Rows at even steps, as where the groups alternate, need no copy."""
    steps = np.diff(rows)
    even = len(steps) and steps[0] > 0 and (steps == steps[0]).all()
    return slice(rows[0], rows[-1] + 1, steps[0]) if even else rows


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)
