"""Two questions about every gene set: did its features change, and more than the other features?

The first is limma's `fry`, the limit of the rotation test of Wu et al. (2010). The second is
`camera` (Wu and Smyth, 2012) at a fixed correlation.
"""

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.gene_sets.matching import Membership

#: Between the features of a set, as `camera` assumes by default.
CORRELATION = 0.01


@attrs.frozen(eq=False)
class Rotation:
    """Orthonormal directions among the samples: a contrast's first, and then the residuals'."""

    #: Directions × samples.
    basis: Floats
    #: Per sample: its group, where each group has a variance of its own.
    groups: Indices | None = None


def changed(scores: Floats, rotation: Rotation) -> tuple[Floats, Floats]:
    """The t statistics and p-values of sets × directions: their features' summed effects."""
    from scipy.special import stdtr

    residuals = scores[:, 1:]
    if rotation.groups is None:
        df = np.full(len(scores), float(residuals.shape[1]))
        variances = np.einsum("ij,ij->i", residuals, residuals) / df
    else:
        variances, df = _by_group(residuals, rotation.basis, rotation.groups)
    with np.errstate(invalid="ignore", divide="ignore"):
        t = scores[:, 0] / np.sqrt(variances)
    return t, 2 * stdtr(df, -np.abs(t))


def _by_group(residuals: Floats, basis: Floats, groups: Indices) -> tuple[Floats, Floats]:
    """The variance and degrees of freedom of Welch's (1947) test.

    A small group whose variance is low by chance would also get too many degrees of freedom, which
    matters far in the tail. So they are at most those that the samples' weights imply.
    """
    members = np.eye(groups.max() + 1)[groups]
    shares, group_df = basis[0] ** 2 @ members, np.square(basis[1:]).sum(axis=0) @ members
    has_df = group_df > 1e-6
    members, group_df = members[:, has_df], group_df[has_df]
    shares = shares[has_df] + shares[~has_df].sum() * group_df / group_df.sum()
    parts = np.square(residuals @ basis[1:]) @ members * (shares / group_df)
    variances = parts.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        estimated = variances**2 / (parts**2 @ (1 / group_df))
    return variances, np.fmin(estimated, 1 / (shares**2 @ (1 / group_df)))


def enriched(sets: Membership, t: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The statistics and p-values that compare each set's `t` with the rest. NaN is no test."""
    from scipy.special import stdtr

    z = _normal_scores(t, df)
    n_tested, inside = int(np.count_nonzero(~np.isnan(z))), sets.sizes
    outside = np.where((inside < n_tested) & (n_tested > 2), n_tested - inside, np.nan)
    z = np.nan_to_num(z - np.nansum(z) / max(n_tested, 1))
    differences = sets.matrix @ z / inside * n_tested / outside
    within = (z @ z - differences**2 * inside * outside / n_tested) / (n_tested - 2)
    inflation = 1 + (inside - 1) * CORRELATION
    with np.errstate(invalid="ignore", divide="ignore"):
        statistics = differences / np.sqrt(within * (inflation / inside + 1 / outside))
    return statistics, 2 * stdtr(n_tested - 2, -np.abs(statistics))


def _normal_scores(t: Floats, df: Floats) -> Floats:
    """The normal deviates with the same tail areas, by the expansion of Hill (1970)."""
    a = np.maximum(df, 1) - 0.5
    b, y = 48 * a * a, a * np.log1p(t * t / (a + 0.5))
    higher_terms = np.polyval([0.4, 3.3, 24, 85.5], y) / (0.8 * y * y + 100 + b)
    return np.copysign(np.sqrt(y) * (1 + (y + 3 - higher_terms) / b), t)
