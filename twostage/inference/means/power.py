"""The calibrated mean test's power in the worst direction, with or without interim analyses.

A size here is information: σ² over the variance of a difference of two groups' means. With over
two groups the target is hardest to see when the others lie midway between two; the noncentrality
is then that of those two alone, and each further group adds its noise.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import chi_square_power
from twostage.estimators.residual import blinded_spectrum, residual_spectrum, residual_traces
from twostage.estimators.spectrum import Spectrum
from twostage.estimators.summary import Summary
from twostage.inference.means.sign_flips import comparison_of
from twostage.inference.power import plausible_ratios, ratio_at
from twostage.inference.spending import cumulative_levels, level_of_look

#: An interim analysis with a p-value under this never stops for futility, whatever the distance.
PROMISING = 0.2
# Without the labels a large difference counts as variation, and would ask for a needless stage.
# Past this factor the labels are used after all, which with equal means hardly ever happens.
_MOST_BLINDED = 2


@attrs.frozen
class ContrastVariation:
    """The variation that the statistic meets, summed over the groups' contrasts."""

    spectrum: Spectrum
    #: The information that estimating the variance costs: z²/2, or about two samples' df.
    cost: float
    #: By what is asked of the test: the largest signal known to fail, and the least known to do.
    _known: dict[Any, list[float]] = attrs.field(factory=dict, init=False, eq=False)

    @property
    def directions(self) -> float:
        """ν: the number of equal eigenvalues in the worst case."""
        return 1 / self.spectrum.spike_ratio

    def power(
        self, information: float, distance: float, alpha: float, assurance: float | None
    ) -> float:
        """Of a single test."""
        known = self.spectrum
        ratios, weights = plausible_ratios(known.log_error, known.df, assurance)
        shift = max(information - self.cost, 0) * distance / (known.top * ratios)
        return float(weights @ chi_square_power(shift, self.directions, alpha))

    def is_enough(
        self,
        information: float,
        distance: float,
        alpha: float,
        assurance: float | None,
        power: float,
    ) -> bool:
        """Whether a single test has that power. A plan asks this for many targets and sizes."""
        signal = max(information - self.cost, 0) * distance
        known = self._known.setdefault((alpha, assurance, power), [0.0, math.inf])
        if known[0] < signal < known[1]:
            known[self.power(information, distance, alpha, assurance) >= power] = signal
        return signal >= known[1]

    def futility_bound(self, information: float, distance: float, risk: float) -> float:
        """At that distance, the estimated sum of squares falls under this with chance `risk`.

        The lower tail is longest with one spike and a normal bulk, and the scale is taken at the
        high end of what is plausible.
        """
        known, (spike, bulk) = self.spectrum, _normal_draws()
        top = known.top * ratio_at(known.log_error, known.df, 0.9)
        along = (spike + math.sqrt(information * distance / top)) ** 2 - 1
        values = along + math.sqrt(2 * max(self.directions - 1, 0)) * bulk
        rank = int(risk * len(values))
        return top * float(np.partition(values, rank)[rank])


@cache
def _normal_draws() -> Floats:
    return np.random.default_rng(0).normal(size=(2, 10_000))


def noise_of(summary: Summary, sizes: Sequence[float], blinded: bool = False) -> ContrastVariation:
    """For groups whose final sizes are in these proportions; if `blinded`, without the labels."""
    shares, memo = np.array(sizes, dtype=float) / sum(sizes), summary.adjusted.memo
    if (key := ("noise", blinded, *shares.round(9).tolist())) not in memo:
        memo[key] = _noise_of(summary, shares, blinded)
    return memo[key]


def _noise_of(summary: Summary, shares: Floats, blinded: bool) -> ContrastVariation:
    spectrum, spreads = residual_spectrum(summary), residual_traces(summary)
    typical = float(spreads.mean())
    if blinded and blinded_spectrum(summary).scale < _MOST_BLINDED * spectrum.scale:
        look = comparison_of(summary)
        spectrum, spreads = blinded_spectrum(summary), look.spreads(look.products)
        typical = float(np.average(spreads, weights=summary.design.sizes))
    # The contrasts' variances, if the groups' covariances differ by a factor.
    contrasts = np.eye(len(shares)) - np.sqrt(np.outer(shares, shares))
    factors = np.linalg.eigvalsh(contrasts * spreads @ contrasts) / typical
    scale, top = spectrum.scale * float(np.linalg.norm(factors)), spectrum.top * factors[-1]
    cost = 0.5 if summary.design.pairs is None else 1.0
    return ContrastVariation(attrs.evolve(spectrum, scale=scale, top=float(top)), cost)


def _chi_square_paths(informations: Floats, directions: float, paths: int) -> tuple[Floats, Floats]:
    """Looks × paths: the score along the difference, and the χ² of the other directions."""
    rng, steps = np.random.default_rng(0), np.diff(informations, prepend=0)
    along = np.cumsum(rng.normal(size=(len(steps), paths)) * np.sqrt(steps)[:, None], axis=0)
    others = [np.zeros(paths)]
    for step in steps:
        others.append(step * rng.noncentral_chisquare(max(directions - 1, 1e-3), others[-1] / step))
    return along / np.sqrt(informations)[:, None], np.array(others[1:]) / informations[:, None]


def _boundaries(null: Floats, levels: Sequence[float]) -> Floats:
    running, bounds = null, []
    for look, level in enumerate(levels):
        room = max(round(level * null.shape[1]) - null.shape[1] + running.shape[1], 1)
        bounds.append(np.partition(running[look], -room)[-room])
        running = running[:, running[look] < bounds[-1]]
    return np.array(bounds)


def _stops(values: Floats, upper: Floats, lower: Floats) -> tuple[Floats, Floats]:
    """For each path: the look at which it stops, and whether with a finding."""
    found = values >= upper[:, None]
    ended = found | (values < lower[:, None])
    ended[-1] = True
    looks = ended.argmax(axis=0)
    return looks, found[looks, np.arange(len(looks))]


@cache
def inflation(alpha: float, power: float, stages: int, futility: bool = True) -> float:
    """The information that evenly spaced analyses need at most, over that of a single test.

    It is found for one direction, and hardly changes with their number.
    """
    if stages <= 2:
        return 1.0
    times = np.arange(1, stages + 1) / stages
    scores, _ = _chi_square_paths(times, 1, min(max(round(2000 / alpha), 40_000), 400_000))
    upper = _boundaries(scores**2, cumulative_levels(alpha, stages, stages))
    single = _boundaries(scores[-1:] ** 2, [alpha])
    scores, never = scores[:, :20_000], np.zeros(stages)
    risks = [level_of_look(1 - power, stages, look) for look in range(1, stages + 1)]

    def with_looks(shift: float) -> float:
        values = (scores + np.sqrt(shift * times)[:, None]) ** 2
        lower = np.array(list(map(np.quantile, values, risks))) if futility else never
        return _stops(values, upper, lower)[1].mean()

    def without(shift: float) -> float:
        return np.mean((scores[-1] + math.sqrt(shift)) ** 2 >= single[0])

    needed = []
    for power_at in (with_looks, without):
        low, high = 0.0, 128.0
        for _ in range(13):
            middle = (low + high) / 2
            low, high = (low, middle) if power_at(middle) >= power else (middle, high)
        needed.append(high)
    return max(needed[0] / needed[1], 1.0)


def chances_of_stopping(
    noise: ContrastVariation,
    informations: Floats,
    distance: float,
    levels: Sequence[float],
    futility: Floats,
) -> tuple[Floats, Floats]:
    """At each of the looks to come: if the means are equal, and if they are `distance` apart.

    `levels` are those spent from now on, and `futility` holds the bounds on the sum of squares.
    """
    along, others = _chi_square_paths(informations, noise.directions, 2000)
    null, top = along**2 + others, noise.spectrum.top
    upper = _boundaries(null, levels)
    lower = np.minimum(futility / top + noise.directions, np.quantile(null, 1 - PROMISING, 1))
    shifted = (along + np.sqrt(informations * distance / top)[:, None]) ** 2 + others
    equal, apart = (
        np.bincount(_stops(values, upper, lower)[0], minlength=len(informations)) / values.shape[1]
        for values in (null, shifted)
    )
    return equal, apart
