"""A rule's error against sample size for groups an assumed distance apart, and its floor.

The pilot gives the noise alone. `learning_curve` forecasts without that assumption.
"""

import math
from itertools import permutations

import attrs
import numpy as np

from twostage.classifiers.approximation import Geometry, estimate_geometry, lead_moments
from twostage.classifiers.spike_adjusted import left_out_scores, shrinking_metric
from twostage.data.arrays.matrix import Floats
from twostage.estimators.distances import distance_standard_error
from twostage.estimators.distributions import normal_cdfs
from twostage.estimators.gram import Gram, once_per_gram
from twostage.estimators.spectrum import estimate_spectrum
from twostage.inference.power import plausible_ratios

#: In standard errors: about one pilot in forty passes this where the groups are alike.
_SHOWN = 2
#: Of ‖δ‖². It only keeps a division finite: a rule that keeps this little is near chance anyway.
_LEAST_KEPT = 0.01


@attrs.frozen(eq=False)
class RuleVariation:
    """What stands between a rule and a difference of means δ, whatever the length of δ."""

    #: [g, h]: the variance of group g along its difference from group h, δᵀΣδ/‖δ‖².
    along: Floats
    #: tr(Σ_g Σ_h).
    products: Floats
    #: The share of ‖δ‖² that the rule's metric keeps.
    kept: Floats
    #: Per group: what estimating tr(Σ) adds to the geometric rule's variance, times n.
    radial: Floats
    #: Values of (true scale)/(estimated scale), and their weights.
    ratios: Floats
    weights: Floats

    def errors(self, distances: Floats, shifts: Floats, sizes: Floats | float) -> Floats:
        """Per group, summed over rivals, with the boundaries moved by `shifts`.

        The variance is that of Watanabe (2019), Lemma 4.2.1. Infinite sizes give the floor.
        """
        k = len(self.along)
        n = np.broadcast_to(np.asarray(sizes, dtype=float), k).tolist()
        signal = self.kept * distances
        directional = (self.along * signal)[:, :, None] * np.eye(k)
        # The first part grows with the scale of Σ, the second with its square.
        linear = Geometry(np.ones(k), np.zeros((k, k)), signal, directional)
        quadratic = Geometry(np.ones(k), self.products, signal, np.zeros_like(directional))
        radial, rates = self.radial / n, []
        for g in range(k):
            first, second = (
                np.diagonal(lead_moments(part, n, g)[1]) for part in (linear, quadratic)
            )
            second = second + np.delete(radial, g) + radial[g]
            variance = np.outer(self.ratios, first) + np.outer(self.ratios**2, second)
            lead = np.delete(signal[g] + self.kept[g] * shifts[g], g)
            rates.append(self.weights @ normal_cdfs(-lead / np.sqrt(variance + 1e-300)).sum(axis=1))
        return np.minimum(rates, 1.0)


def _shows_direction(gram: Gram, g: int, h: int) -> bool:
    geometry = estimate_geometry(gram)
    return geometry.distances[g, h] > _SHOWN * distance_standard_error(gram, g, h)


@once_per_gram
def estimate_noise(gram: Gram, rule: str, worst: bool = False) -> RuleVariation:
    """Noise along the pilot's differences of means or, with `worst`, the leading eigenvector.

    Where the pilot shows no direction, spiked data get the worst one and others a typical one.
    Where it does, that assumption moves only as far as the evidence, less one standard error:
    an estimate within its own noise of the assumption is no reason to leave it.
    """
    k, geometry, spectrum = len(gram.sizes), estimate_geometry(gram), estimate_spectrum(gram)
    squared = np.maximum(np.diagonal(geometry.products), geometry.traces**2 / gram.n_features)
    top = np.sqrt(spectrum.spike_ratio * squared)
    typical = np.minimum(squared / geometry.traces, top)
    along = np.repeat((top if worst or spectrum.is_spiked else typical)[:, None], k, axis=1)
    for g, h in permutations(range(k), 2):
        if not worst and _shows_direction(gram, g, h):
            distance = geometry.distances[g, h]
            estimate = geometry.directional[g, h, h] / distance
            # A sample variance has a relative standard error of √(2/(n − 1)).
            error = (
                gram.projections(g, h).var(ddof=1) * math.sqrt(2 / (gram.sizes[g] - 1)) / distance
            )
            along[g, h] = min(np.clip(along[g, h], estimate - error, estimate + error), top[g])
    radial = np.zeros(k)
    if rule == "geometric" and geometry.radial is not None:
        radial = geometry.radial * geometry.radial.mean() / geometry.traces.mean() ** 2
    uncertainty = plausible_ratios(spectrum.log_error, spectrum.df)
    noise = RuleVariation(along, geometry.products, np.ones((k, k)), radial, *uncertainty)
    return _after_shrinking(gram, noise) if rule == "spike-adjusted" and not worst else noise


def _after_shrinking(gram: Gram, noise: RuleVariation) -> RuleVariation:
    """Read the spike-adjusted rule's signal and noise off its leave-one-out scores.

    Only a pilot that shows every direction can say what shrinking gains. Otherwise the plain
    rule's noise stands.
    """
    pairs = list(permutations(range(len(gram.sizes)), 2))
    if not all(_shows_direction(gram, g, h) for g, h in pairs):
        return noise
    metric, spectrum = shrinking_metric(gram), estimate_spectrum(gram)
    scores, distances = left_out_scores(gram, metric), estimate_geometry(gram).distances
    # Take the first spike off tr(Σ²); what remains is at least the square of a bulk eigenvalue.
    bulk = (metric.ridge / spectrum.df / spectrum.scale) ** 2
    products = noise.products * min(max(1 - spectrum.spike_ratio, bulk), 1)
    along, kept = noise.along.copy(), noise.kept.copy()
    for g, h in pairs:
        own, other = ((scores[:, b] - scores[:, a])[gram.rows(a)] for a, b in ((g, h), (h, g)))
        kept[g, h] = np.clip((own.mean() + other.mean()) / 2 / distances[g, h], _LEAST_KEPT, 1)
        # All of the margins' variance counts as floor, though more samples would remove some.
        along[g, h] = own.var(ddof=1) / (4 * kept[g, h] * distances[g, h])
    return attrs.evolve(noise, along=along, kept=kept, products=products)
