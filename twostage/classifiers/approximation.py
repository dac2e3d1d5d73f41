"""Normal approximations to the error rates of the distance and geometric rules."""

from collections.abc import Sequence
from itertools import permutations

import attrs
import numpy as np

from twostage.classifiers.centroid import traces
from twostage.data.arrays.matrix import Floats
from twostage.estimators.distances import directional_variance, squared_distance
from twostage.estimators.distributions import normal_cdf
from twostage.estimators.gram import Gram, once_per_gram
from twostage.estimators.traces import trace_products
from twostage.inference.total_variance import trace_contributions


@attrs.frozen(eq=False)
class Geometry:
    """What the error rates depend on, true or estimated."""

    #: tr(Σ_g).
    traces: Floats
    #: tr(Σ_g Σ_h).
    products: Floats
    #: ‖μ_g − μ_h‖².
    distances: Floats
    #: [g, h, l] is (μ_g − μ_h)ᵀ Σ_g (μ_g − μ_l).
    directional: Floats
    #: Var‖x − μ_g‖², which matters to the geometric rule where total variances differ.
    radial: Floats | None = None


@once_per_gram
def estimate_geometry(gram: Gram) -> Geometry:
    """Unbiased estimates, cut to their possible range: Watanabe (2019), section 5.3."""
    k = len(gram.sizes)
    distances, directional = np.zeros((k, k)), np.zeros((k, k, k))
    for g, h in permutations(range(k), 2):
        distances[g, h] = squared_distance(gram, g, h)
        directional[g, h, h] = max(directional_variance(gram, g, h), 0)
    for g, h, other in permutations(range(k), 3):
        limit = np.sqrt(directional[g, h, h] * directional[g, other, other])
        directional[g, h, other] = np.clip(directional_variance(gram, g, h, other), -limit, limit)
    radial = np.array([trace_contributions(gram, g).var(ddof=1) for g in range(k)])
    return Geometry(traces(gram), trace_products(gram), distances, directional, radial)


def lead_moments(
    geometry: Geometry, sizes: Sequence[float], g: int, geometric_in: int | None = None
) -> tuple[Floats, Floats]:
    """Mean and covariance of W_h − W_g over the other groups h, for a sample of group g.

    Watanabe (2019), section 5.1; with the number of features in `geometric_in`, the geometric
    rule's, from Aoshima and Yata (2015), section 2.2, with the term that it leaves as O(·).
    """
    n, trace, products = np.asarray(sizes, dtype=float), geometry.traces, geometry.products
    mean, scale = geometry.distances[g], np.ones(len(n))
    if geometric_in is not None:
        scale = geometric_in / trace
        mean = scale * (mean + trace[g] - trace + trace * np.log(trace / trace[g]))
    mean_noise = 2 * scale**2 * np.diagonal(products) / (n * (n - 1))
    covariance = 4 * np.outer(scale, scale) * geometry.directional[g]
    covariance += 4 * scale[g] ** 2 * products[g, g] / n[g]
    if geometry.radial is not None:
        covariance += np.outer(scale - scale[g], scale - scale[g]) * geometry.radial[g]
    rival_noise = 4 * scale**2 * (products[g] + geometry.directional[:, g, g]) / n
    covariance += np.diag(rival_noise + mean_noise + mean_noise[g])
    others = np.arange(len(n)) != g
    return mean[others], covariance[np.ix_(others, others)]


def normal_error_rates(
    geometry: Geometry,
    sizes: Sequence[float],
    *,
    thresholds: Floats | None = None,
    geometric_in: int | None = None,
) -> Floats:
    """The chance of losing to any rival: Watanabe (2019), (4.2) and (5.1)."""
    rates = []
    for g in range(len(sizes)):
        mean, covariance = lead_moments(geometry, sizes, g, geometric_in)
        if thresholds is not None:
            mean = mean + np.delete(thresholds[g], g)
        rates.append(_any_negative(mean, covariance))
    return np.array(rates)


def bonferroni_error_rates(
    geometry: Geometry, sizes: Sequence[float], *, geometric_in: int | None = None
) -> Floats:
    """Σ_h Φ(−Δ_gh/δ_gh), without the variance along μ_g − μ_h.

    Watanabe (2019), Theorem 3.2.2 and (MII); Aoshima and Yata (2015), Corollary 2.1.
    """
    reduced = attrs.evolve(geometry, directional=np.zeros_like(geometry.directional), radial=None)
    moments = (lead_moments(reduced, sizes, g, geometric_in) for g in range(len(sizes)))
    sums = [sum(map(normal_cdf, -mean / _deviations(cov))) for mean, cov in moments]
    return np.minimum(sums, 1.0)


def _deviations(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diagonal(covariance), 1e-200))


def _any_negative(mean: Floats, covariance: Floats) -> float:
    deviations = _deviations(covariance)
    if len(mean) == 1:
        return normal_cdf(-mean[0] / deviations[0])
    from scipy.stats import multivariate_normal

    # Estimates made pair by pair need not form a valid matrix.
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    correlation = (vectors * np.maximum(values, 1e-6)) @ vectors.T
    law = multivariate_normal(cov=correlation, seed=0)
    # The default spends seconds on digits that an estimate does not have.
    law.maxpts = 20_000
    inside = law.cdf(np.clip(mean / deviations, -40, 40))
    return max(1 - float(inside), 0.0)
