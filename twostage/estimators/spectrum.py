"""The size and shape of a covariance matrix, as far as a few samples can tell."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.gram import Gram, once_per_gram
from twostage.estimators.traces import trace_products

_MOST_FOR_FULL_DECOMPOSITION = 600


def leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of a symmetric matrix, descending, and their vectors in columns."""
    if len(matrix) <= _MOST_FOR_FULL_DECOMPOSITION:
        values, vectors = np.linalg.eigh(matrix)
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh

        start = np.random.default_rng(0).normal(size=len(matrix))
        # Given the array itself, SciPy would copy a view of it for every product.
        operator = LinearOperator(matrix.shape, matrix.__matmul__, dtype=float)
        # The values' error is about the square of this tolerance.
        values, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-3)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


@attrs.frozen
class Spectrum:
    """Estimates for Σ, a weighted sum of the groups' covariance matrices."""

    #: √tr(Σ²).
    scale: float
    #: λ₁ or, where no spike shows, half the largest value that could hide in the noise.
    top: float
    #: Standard error of log `scale`.
    log_error: float
    df: float

    @property
    def spike_ratio(self) -> float:
        """λ₁²/tr(Σ²), which Aoshima and Yata's theorems take to be zero."""
        return (self.top / self.scale) ** 2

    @property
    def is_spiked(self) -> bool:
        """Whether the ratio is both large enough to matter and clear of the pilot's noise.

        The line lies between the papers' models and real expression data, as pilots estimate
        them. It decides a warning, and no size.
        """
        return self.spike_ratio > 0.15 + 3.75 / self.df


def estimate_spectrum(gram: Gram, weights: Sequence[float] | None = None) -> Spectrum:
    """Describe Σ w_g Σ_g; by default the groups' average. Row order does not matter."""
    k = len(gram.sizes)
    return _estimate_spectrum(gram, (1 / k,) * k if weights is None else tuple(weights))


@once_per_gram
def _estimate_spectrum(gram: Gram, weights: tuple[float, ...]) -> Spectrum:
    w, df = np.array(weights, dtype=float), np.array(gram.sizes) - 1.0
    root = np.sqrt(w / df)[gram.membership]
    dual = gram.residual * root
    dual *= root[:, None]
    # The many small eigenvalues add tr(S_g)/(n_g − 1) to every sample eigenvalue of group g.
    for g, n in enumerate(gram.sizes):
        block = dual[gram.rows(g), gram.rows(g)]
        noise = np.trace(block) / (n - 1)
        block += noise / n
        block[np.diag_indices(n)] -= noise
    square, spreads = float(w @ trace_products(gram) @ w), w * list(map(gram.trace, range(len(w))))
    return spectrum_from(square, _jackknife_variance(gram, w), dual, spreads, df, gram.n_features)


def spectrum_from(
    square: float, variance: float, dual: Floats, spreads: Floats, df: Floats, n_features: int
) -> Spectrum:
    """From an estimate of tr(Σ²) and its variance, and the dual matrix minus its noise floor.

    `spreads` and `df` hold each group's part of tr(Σ), and its degrees of freedom.
    """
    effective_df = max(spreads.sum() ** 2 / (spreads**2 / df).sum(), 2.0)
    # tr(Σ²) ≥ tr(Σ)²/p for any Σ. A quarter of that binds only on a degenerate pilot.
    square = max(square, spreads.sum() ** 2 / n_features / 4)
    scale = math.sqrt(square)
    top = min(_top_eigenvalue(dual, scale, effective_df), scale)
    # A jackknife cannot see tails that the pilot missed, so the normal-theory error is a floor:
    # the estimate has variance 8·tr(Σ⁴)/df + 4·tr(Σ²)²/df², and tr(Σ⁴) ≤ λ₁²·tr(Σ²).
    normal_variance = 2 * (top / scale) ** 2 / effective_df + 1 / effective_df**2
    # An average of squares has a relative error of at most about 2, and its root half of that.
    log_variance = min(max(variance / (4 * square**2), normal_variance), 1.0)
    return Spectrum(scale, float(top), math.sqrt(log_variance), float(effective_df))


def _top_eigenvalue(dual: Floats, scale: float, df: float) -> float:
    """Correct the largest eigenvalue of the noise-reduced dual matrix for the bulk.

    It is about λ + b/λ, where b = (tr(Σ²) − λ²)/df. Where that equation has no clear root, λ lies
    anywhere below its turning point, and we take the middle of that range.
    """
    shrink = 1 - 1 / df
    is_small = len(dual) <= _MOST_FOR_FULL_DECOMPOSITION
    values = np.linalg.eigvalsh(dual) if is_small else leading_eigenpairs(dual, 1)[0]
    reduced = values[-1] / shrink
    edge = 2 * scale * math.sqrt(shrink / df)
    # Pure noise strays beyond its edge by about this Tracy–Widom margin.
    if reduced <= edge * (1 + df ** (-2 / 3) / 2):
        return scale / math.sqrt(df - 1) / 2
    return float(reduced + math.sqrt(reduced**2 - edge**2)) / (2 * shrink)


def _jackknife_variance(gram: Gram, weights: Floats) -> float:
    """Of the unbiased estimate of tr(Σ²), leaving out one sample at a time."""
    variance = 0.0
    for g, n in enumerate(gram.sizes):
        changes = weights[g] ** 2 * left_out_u_statistics(gram.block(g))
        for h, m in enumerate(gram.sizes):
            if h != g:
                squares = np.einsum("ij,ij->i", gram.block(g, h), gram.block(g, h))
                changes -= 2 * weights[g] * weights[h] * squares * n / ((n - 1) * (n - 2) * (m - 1))
        variance += (n - 1) * float(changes.var())
    return variance


def left_out_u_statistics(block: Floats) -> Floats:
    """The U-statistic for tr(Σ²) without each sample in turn; zeros if too few would remain."""
    m = len(block) - 1
    if m < 4:
        return np.zeros(m + 1)
    norms = np.diagonal(block)
    # Sums over each row without its diagonal entry. Whole rows sum to zero.
    sums, squares = -norms, np.einsum("ij,ij->i", block, block) - norms**2
    sums_squared = sums @ sums - sums**2 - 2 * (block @ sums - norms * sums) + squares
    total = squares.sum() - 2 * squares - 2 * sums_squared / (m - 2)
    return (total + (sums.sum() - 2 * sums) ** 2 / ((m - 1) * (m - 2))) / (m * (m - 3))
