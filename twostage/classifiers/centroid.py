"""The distance and geometric rules, with their leave-one-out scores in closed form."""

import numpy as np

from twostage.classifiers.classifier import Scorer
from twostage.classifiers.folds import Split
from twostage.data.arrays.matrix import Floats
from twostage.estimators.gram import Gram
from twostage.estimators.summary import Summary


def traces(gram: Gram) -> Floats:
    return np.array([gram.trace(g) for g in range(len(gram.sizes))])


def centred_means(summary: Summary) -> tuple[Floats, Floats]:
    """The average of the group means, and each mean minus that average."""
    center = summary.means.mean(axis=0)
    return center, summary.means - center


def distances_to_means(norms: Floats, cross: Floats, between: Floats, own: np.ndarray) -> Floats:
    """Samples × groups: ‖x_i − x̄_h‖², from the parts of a `Gram`."""
    lengths = np.diagonal(between)
    gaps = lengths[:, None] + lengths - 2 * between
    return norms[:, None] + 2 * (cross[np.arange(len(own)), own][:, None] - cross) + gaps[own]


def left_out(gram: Gram) -> tuple[Floats, Floats, Floats]:
    """Squared distances to the means, tr(S) and sizes, with each sample left out of its group.

    All three are samples × groups. Leaving x out stretches x − x̄ by n/(n − 1), and takes
    n/(n − 1)·‖x − x̄‖² off the group's sum of squares.
    """
    own, norms = gram.membership, np.diagonal(gram.residual)
    is_own = own[:, None] == np.arange(len(gram.sizes))
    n, full = np.array(gram.sizes, dtype=float), traces(gram)
    stretch = n / (n - 1)
    distances = distances_to_means(norms, gram.cross, gram.between, own)
    remaining = ((n - 1) * full - stretch * norms[:, None]) / (n - 2)
    return (
        np.where(is_own, stretch**2 * norms[:, None], distances),
        # Nothing remains where all the other samples of a group are identical.
        np.where(is_own, np.maximum(remaining, 1e-12 * full), full),
        n - is_own,
    )


def fit_distance(summary: Summary) -> Scorer:
    """W_g = ‖x − x̄_g‖² − tr(S_g)/n_g, less a term common to all groups: Watanabe (2019), (4.1)."""
    gram = summary.gram
    center, means = centred_means(summary)
    means *= -2
    return Scorer(center, means, np.diagonal(gram.between) - traces(gram) / gram.sizes)


def leave_one_out_distance(summary: Summary) -> Floats:
    distances, trace, n = left_out(summary.gram)
    return distances - trace / n


def held_out_distance(split: Split) -> Floats:
    gram = split.gram
    return np.diagonal(gram.between) - 2 * split.with_means - traces(gram) / gram.sizes


def fit_geometric(summary: Summary) -> Scorer:
    """W_g = p‖x − x̄_g‖²/tr(S_g) − p/n_g + p·log tr(S_g): Aoshima and Yata (2015), (2.1)."""
    gram, p = summary.gram, summary.n_features
    center, means = centred_means(summary)
    trace = traces(gram)
    scale = (p / trace)[:, None]
    means *= -2 * scale
    offsets = _geometric(np.diagonal(gram.between), trace, np.array(gram.sizes), p)
    return Scorer(center, means, offsets, scale)


def leave_one_out_geometric(summary: Summary) -> Floats:
    return _geometric(*left_out(summary.gram), summary.n_features)


def held_out_geometric(split: Split) -> Floats:
    gram = split.gram
    distances = split.norms[:, None] - 2 * split.with_means + np.diagonal(gram.between)
    # Nothing remains where the samples that are left of a group are identical.
    trace = np.maximum(traces(gram), 1e-12 * split.norms.mean())
    return _geometric(distances, trace, np.array(gram.sizes), gram.n_features)


def _geometric(distances: Floats, trace: Floats, n: Floats, p: int) -> Floats:
    return p * (distances / trace - 1 / n + np.log(trace))
