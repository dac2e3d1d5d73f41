"""Watanabe, Hyodo, Seo and Pavlenko (2018), on the errors of the Euclidean distance rule.

What the cut-offs rest on, for two normal groups with one covariance matrix: estimates of tr(Σᵏ)
and δᵀΣᵏδ, and the spread of a fitted rule's error. M1 and M2 are in `classifiers.cutoffs`.

δ is the difference of the means, d that of the sample means, and S the pooled sample covariance
on n degrees of freedom.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from twostage.estimators.distributions import normal_pdf
from twostage.estimators.gram import Gram


@attrs.frozen
class Moments:
    #: tr(Σᵏ) for k = 0 to 4.
    traces: tuple[float, ...]
    #: δᵀΣᵏδ for k = 0 to 3.
    forms: tuple[float, ...]


def squared_trace_from(trace: float, trace_of_square: float, n: int) -> float:
    """(2.13): tr(Σ²) from tr(S) and tr(S²)."""
    return n**2 * (trace_of_square - trace**2 / n) / ((n + 2) * (n - 1))


def estimate_moments(gram: Gram, unit: float = 1.0) -> Moments:
    """Lemmas 2.2, A.5 and A.6: the moments of the data over √unit.

    The traces and the first two forms are unbiased; the last two forms are consistent. The last
    has first powers of the lower forms, as in the proof of Lemma A.6.
    """
    n = sum(gram.sizes) - 2
    # The n × n twin of S has the same eigenvalues, but for zeros.
    twin = gram.residual / (n * unit)
    square = twin @ twin.T
    s1, s2 = float(np.trace(twin)), float(np.trace(square))
    s3, s4 = float(np.vdot(square, twin)), float(np.vdot(square, square))
    a2 = squared_trace_from(s1, s2, n)
    a3 = n**2 * (n**2 * s3 - 3 * n * s2 * s1 + 2 * s1**3) / ((n + 4) * (n + 2) * (n - 1) * (n - 2))
    a4 = n * (n**2 + n + 2) * (n * s4 - 4 * s3 * s1) - n * (2 * n**2 + 3 * n - 6) * s2**2
    a4 += (5 * n + 6) * s1**2 * (2 * n * s2 - s1**2)
    a4 *= n**3 / ((n + 6) * (n + 4) * (n + 2) * (n + 1) * (n - 1) * (n - 2) * (n - 3))

    along = (gram.cross[:, 0] - gram.cross[:, 1]) / unit
    d1, d2, d3 = (float(along @ v) / n for v in (along, twin @ along, square @ along))
    # Estimates of dᵀΣᵏd, which exceeds δᵀΣᵏδ by (1/N₁ + 1/N₂)·tr(Σᵏ⁺¹) on average.
    d2 = (n * d2 - s1 * d1) / (n + 1)
    d3 = (n**2 * d3 - ((n + 1) * a2 + s1**2) * d1 - 2 * (n + 1) * s1 * d2) / (n * (n + 3) + 4)
    noise = 1 / gram.sizes[0] + 1 / gram.sizes[1]
    traces = (float(gram.n_features), s1, a2, a3, a4)
    observed = (gram.mean_gap(0, 1) / unit, d1, d2, d3)
    return Moments(traces, tuple(d - noise * a for d, a in zip(observed, traces[1:], strict=True)))


def conditional_error_deviation(moments: Moments, sizes: Sequence[int], q: float) -> float:
    """Theorem 3.1: τ for the first group, at the cut-off whose error rate tends to Φ(q).

    Θ/n stands in place of the printed Θ.
    """
    first, second = sizes
    a, forms, noise = moments.traces, moments.forms, 1 / first + 1 / second
    v = forms[1] + noise * a[2]
    # Estimates can leave the range of a covariance matrix, and are cut back to it.
    var_u = max(forms[1], 0) / second + (1 / first**2 + 1 / second**2) * max(a[2], 0) / 2
    var_v = 4 * noise * max(forms[3], 0) + 2 * noise**2 * max(a[4], 0)
    covariance = -2 * forms[2] / second + (1 / first**2 - 1 / second**2) * a[3]
    covariance = math.copysign(min(abs(covariance), math.sqrt(var_u * var_v)), covariance)
    variance = var_u / v - q * covariance / v**1.5 + q**2 * var_v / (4 * v**2)
    return normal_pdf(q) * math.sqrt(max(variance, 0))
