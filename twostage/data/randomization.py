"""Assigning samples to balanced batches at random. It reads no measurements."""

import math

import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import Floats, Indices
from twostage.errors import ProtocolError

#: What the covariates' balance counts for, beside the precision of the groups' differences.
_BALANCE = 0.1
_SWEEPS = 4


def deal(
    groups: Indices, units: Indices, covariates: Floats, batch_size: int, rng: Generator
) -> Indices:
    """A batch from 0 for each sample. The samples of a unit, such as a pair, stay together."""
    held = np.zeros((units.max() + 1, groups.max() + 1), dtype=np.intp)
    np.add.at(held, (units, groups), 1)
    kinds, sizes = np.unique(held, axis=0, return_inverse=True)[1].ravel(), held.sum(axis=1)
    # A group comes into a batch with all the replicates of a subject.
    fewest = sum(column[column > 0].min() for column in held.T if column.any())
    least = max(sizes.max(), fewest, 2)
    if batch_size < least:
        raise ProtocolError(
            f"A batch of {batch_size} cannot work: to compare the groups within a batch, and keep "
            f"a pair or a subject together, a batch must hold {least} samples or more."
        )
    if sizes.min() == sizes.max():
        batches = _in_proportion(kinds, batch_size // sizes[0], rng)
    else:
        batches = _packed(held, batch_size, rng)
    if covariates.shape[1]:
        _balance(batches, kinds, units, np.eye(held.shape[1])[groups], covariates, rng)
    return rng.permutation(batches.max() + 1)[batches][units]


def _in_proportion(kinds: Indices, most: int, rng: Generator) -> Indices:
    """Batches of even sizes, in which each kind's count is its share, rounded up or down.

    Which shares are rounded up is a flow from the kinds to the batches, which always exists.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    n, totals = len(kinds), np.bincount(kinds)
    k, b = len(totals), math.ceil(n / most)
    sizes = rng.permutation(np.bincount(np.arange(n) % b))
    counts, rest = np.divmod(np.outer(totals, sizes), n)
    graph = np.zeros((k + b + 2, k + b + 2), dtype=np.int32)
    graph[-2, :k], graph[k:-2, -1] = totals - counts.sum(axis=1), sizes - counts.sum(axis=0)
    graph[:k, k:-2] = rest > 0
    counts += maximum_flow(csr_array(graph), k + b, k + b + 1).flow.toarray()[:k, k:-2]
    batches = np.empty(n, dtype=np.intp)
    for kind, row in enumerate(counts):
        batches[kinds == kind] = rng.permutation(np.repeat(np.arange(b), row))
    return batches


def _packed(held: Indices, most: int, rng: Generator) -> Indices:
    """Units of unequal sizes, the largest first, each where its groups are scarcest."""
    sizes, order = held.sum(axis=1), rng.permutation(len(held))
    order = order[np.argsort(-sizes[order], kind="stable")]
    b, batches = math.ceil(sizes.sum() / most), np.empty(len(held), dtype=np.intp)
    while True:
        filled = np.zeros((b, held.shape[1]))
        for unit in order:
            cost = np.where(filled.sum(axis=1) + sizes[unit] <= most, filled @ held[unit], np.inf)
            if np.isinf(cost.min()):
                break
            batches[unit] = np.lexsort((filled.sum(axis=1), cost))[0]
            filled[batches[unit]] += held[unit]
        else:
            return batches
        b += 1 + b // 50


def _balance(
    batches: Indices,
    kinds: Indices,
    units: Indices,
    groups: Floats,
    covariates: Floats,
    rng: Generator,
) -> None:
    """Swap like units between batches while that helps.

    The batches take s·sᵀ/n from the model's information, s being a batch's sum of the centred
    columns. `weights` says what that costs the variances of the groups' means, and the balance.
    """
    columns = np.hstack([groups, covariates])
    columns = columns - columns.mean(axis=0)
    k, whole = groups.shape[1], columns.T @ columns
    inverse, own = np.linalg.pinv(whole, hermitian=True), np.zeros_like(whole)
    own[k:, k:] = np.linalg.pinv(whole[k:, k:], hermitian=True)
    sums, sizes = np.zeros((len(batches), len(whole))), np.bincount(batches[units])
    np.add.at(sums, units, columns)
    for _ in range(_SWEEPS):
        totals = np.zeros((len(sizes), len(whole)))
        np.add.at(totals, batches, sums)
        left = np.linalg.pinv(whole - totals.T @ (totals / sizes[:, None]), 1e-10, hermitian=True)
        weights = left[:, :k] @ left[:k] / max(np.trace(inverse[:k, :k]), 1e-300) + _BALANCE * own
        for i in rng.permutation(len(batches)):
            a, others = batches[i], np.flatnonzero((kinds == kinds[i]) & (batches != batches[i]))
            moves, b = sums[others] - sums[i], batches[others]
            slopes = (moves + 2 * totals[a]) / sizes[a] + (moves - 2 * totals[b]) / sizes[b, None]
            costs = np.einsum("ij,ij->i", moves @ weights, slopes)
            if len(others) and costs[best := costs.argmin()] < -1e-12:
                totals[a] += moves[best]
                totals[b[best]] -= moves[best]
                batches[i], batches[others[best]] = b[best], a


def run_order(batches: Indices, units: Indices, rng: Generator) -> Indices:
    """The samples in the order to run them: by batch, with a unit's samples side by side."""
    return np.lexsort((rng.random(len(units)), rng.random(units.max() + 1)[units], batches))
