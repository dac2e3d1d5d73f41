"""A rule's error against sample size, forecast from its held-out scores on the samples in hand.

Two groups lie d apart if a new sample's margin has a mean of d standard deviations, so that the
error is Φ(−d). The held-out margins estimate d at the present size m. Their variance has two parts
(Watanabe, 2019, Lemma 4.2.1): the samples' own along the difference of means, which stays, and that
of the estimated means, which falls as m/n. So d grows with n, and levels off. A few samples leave
all of this uncertain, and the forecast is therefore a set of equally plausible curves.
"""

import math
from functools import cache, lru_cache
from itertools import combinations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.classifiers.centroid import traces
from twostage.classifiers.rivals import chance_to_lose
from twostage.data.arrays.matrix import Floats
from twostage.estimators.distributions import normal_cdf, normal_isf
from twostage.estimators.gram import Gram
from twostage.estimators.traces import trace_products

#: The share of the plausible curves that a range holds.
RANGE_SHARE = 0.8
_CURVES = 600
#: A group that errs on far more than half its samples shows a boundary that a stray sample has
#: displaced, which more samples put right. So its d is taken as at least −m over this number.
_DISPLACED = 24
#: One group's d counts for the other's only up to twice this above it. A tight group that is never
#: mistaken says nothing more of a scattered one.
_MOST_SHARED = 0.75
#: A rule that ranks features may yet find some that are too weak for the samples so far. On this
#: share of the curves they add up to so much to d, and half of that by a size between these two.
_UNFOUND_SHARE, _MOST_UNFOUND, _FOUND_BY = 0.4, 3.0, (15, 80)
#: By how much the luck of the ranking raises the variance of the estimate of d.
_RANKING_NOISE = 1.4


@attrs.frozen(kw_only=True)
class Constants:
    """What the theory leaves open. The evidence measures what halving or doubling each does."""

    #: The kernel that smooths the count of errors, in standard deviations of the margins. A count
    #: alone is too coarse, and a normal distribution misses skewed margins.
    smoothing: float = 0.25
    #: The variance of the estimate of d, over its normal-theory value (1 + d²/4)/(m − 2).
    #: The range also holds the noise of `imbalance`, which makes up the rest.
    noise: float = 0.8
    #: How far the two groups' own d may lie from their average, before any data. A dominant
    #: direction adds to it, since margins along one direction need not be normal.
    imbalance: float = 0.25
    #: How far that imbalance may yet move as the rule learns; below 20 per group, 20/m times that.
    drift: float = 0.1
    #: The standard deviation of the log of the variance along the difference of means.
    direction: float = 1.4
    #: By how much the spike-adjusted rule lowers that variance.
    shrinking: float = 8.0
    #: How much of a negative d lasts. With no real difference, a group can err above one half.
    negative: float = 0.3
    #: Some samples look like another group whatever the size, and a pilot may hold none of them.
    #: Their share is Beta(`strays` + those seen, 10 + m): with none in 20, under 2.5% at 9 to 1.
    strays: float = 0.25


SETTLED = Constants()


@attrs.frozen(eq=False)
class _Side:
    """The plausible curves of one group against its rivals. The arrays are rivals × curves."""

    group: int
    #: The size m behind each comparison, and the factor on d for a boundary that is moved.
    size: Floats
    tilted: Floats
    separation: Floats
    #: The share of the margins' variance that no sample size removes.
    lasting: Floats
    #: What the group's own d has beyond the growing part.
    offset: Floats
    #: What features that are still to be found add to d, once all are.
    unfound: Floats

    def leads(self, n: Floats) -> Floats:
        """The group's d over each rival."""
        left = self.size * (1 / n[self.group] + 1 / np.delete(n, self.group)[:, None]) / 2
        grown = self.separation / np.sqrt(self.lasting + (1 - self.lasting) * left + 1e-300)
        if self.unfound.any():
            later = _found(self.size / (left + 1e-9))
            grown += self.unfound * np.maximum(later - _found(self.size), 0)
        return grown * self.tilted + self.offset


@attrs.frozen(eq=False)
class LearningCurve:
    """Equally plausible curves of each group's error. Sizes are per group, or one for all."""

    sides: tuple[_Side, ...]
    #: Groups × curves: the error that remains however far apart the groups are.
    strays: Floats
    _known: dict[bytes, Floats] = attrs.field(factory=dict, init=False, repr=False)

    def errors(self, sizes: ArrayLike) -> Floats:
        """Groups × curves."""
        n = np.broadcast_to(np.asarray(sizes, dtype=float), len(self.strays))
        if (key := n.tobytes()) not in self._known:
            self._known[key] = self._errors(n)
        return self._known[key]

    def _errors(self, n: Floats) -> Floats:
        return np.maximum([chance_to_lose(side.leads(n)) for side in self.sides], self.strays)

    @property
    def size_seen(self) -> float:
        """Per group: the samples behind the forecast."""
        return min(float(side.size.min()) for side in self.sides)

    def typical(self, sizes: ArrayLike) -> Floats:
        """Per group: the median error."""
        return np.median(self.errors(sizes), axis=1)

    def range(self, sizes: ArrayLike) -> Floats:
        """Groups × (low, high), rounded outwards to a thousandth.

        A low end under 1% is given as 0, from which a pilot cannot tell it.
        """
        tail = (1 - RANGE_SHARE) / 2
        low, high = 1000 * np.quantile(self.errors(sizes), [tail, 1 - tail], axis=1)
        return np.column_stack([np.floor(low) * (low >= 10), np.ceil(high)]) / 1000

    def chance_within(self, targets: Floats, sizes: ArrayLike) -> float:
        """That every group's error is within its target."""
        return float((self.errors(sizes) <= targets[:, None]).all(axis=0).mean())


@cache
def plausible_shares(dimension: int) -> Floats:
    """A fixed Latin hypercube, so that a forecast repeats exactly."""
    return (np.random.default_rng(dimension).permutation(_CURVES) + 0.5) / _CURVES


def _found(size: float | Floats) -> Floats:
    """Per curve: the share of their d that weak features give once they are ranked at this size.

    They stand out from thousands of others rather suddenly, so this rises faster than √n.
    """
    first, last = _FOUND_BY
    return 1 / (1 + (first * (last / first) ** plausible_shares(5) / size) ** 2)


@lru_cache(256)
def _stray_shares(size: int, prior: float, seen: float) -> Floats:
    """The strays that were seen may yet be put right: they count from not at all to twice."""
    from scipy.special import betaincinv

    return betaincinv(prior + 2 * seen * plausible_shares(3), 10 + size, plausible_shares(3))


def _stray_rate(scores: Floats, g: int, usual: float) -> float:
    """The share of group g's samples that err, and that the bulk of its margins does not explain.

    `usual` is the share of strays expected beforehand.
    """
    leads = np.delete(scores, g, axis=1).min(axis=1) - scores[:, g]
    middle = np.median(leads)
    spread = np.median(np.abs(leads - middle)) / normal_isf(0.25)
    by_chance = normal_cdf(-middle / max(spread, 1e-3 * abs(middle), 1e-300))
    return float(np.mean(leads < 0)) * usual / (usual + by_chance)


def separation(margins: Floats, smoothing: float = SETTLED.smoothing) -> float:
    """The d of one group's margins: −Φ⁻¹ of their smoothed share below zero."""
    from scipy.special import log_ndtr, ndtri_exp

    n, mean = len(margins), margins.mean()
    spread = max(margins.std(ddof=1), 1e-3 * abs(mean), 1e-300)
    # Drawn in so that, with the kernel added, they keep their variance.
    drawn_in = mean + (margins - mean) * math.sqrt((1 - smoothing**2) * n / (n - 1))
    side = 1 if mean >= 0 else -1
    logs = log_ndtr(-side * drawn_in / (smoothing * spread))
    log_share = logs.max() + math.log(np.exp(logs - logs.max()).mean())
    # No error is told from 0 beyond this, and the noise of d would grow without end.
    return -side * max(float(ndtri_exp(log_share)), -7.0)


def forecast_learning(
    gram: Gram,
    scores: Floats,
    *,
    shrinks: bool = False,
    ranks: bool = False,
    tilt: Floats | None = None,
    information: Floats | None = None,
    constants: Constants = SETTLED,
) -> LearningCurve:
    """The plausible curves of the rule whose held-out `scores` are given.

    `shrinks` says that the rule is spike-adjusted, and `ranks` that it is weighted too.
    `tilt[g, h]` is the share of d by which the boundary moves away from group g.
    `information` is, per two groups, the share of their samples' evidence that a design leaves.
    """
    from scipy.special import ndtri

    k, c = len(gram.sizes), constants
    # The variance along a typical direction, tr(Σ²)/tr(Σ), in units of √tr(Σ²).
    along = math.sqrt(max(trace_products(gram).mean(), 0)) / traces(gram).mean()
    along = min(max(along / c.shrinking**shrinks, 1 / math.sqrt(gram.n_features)), 1)
    normals = [ndtri(plausible_shares(dimension)) for dimension in range(3)]
    alongs = np.minimum(along * np.exp(c.direction * normals[1]), 1)
    unfound = (
        _MOST_UNFOUND * np.maximum(1 - plausible_shares(4) / _UNFOUND_SHARE, 0) if ranks else 0.0
    )
    noise = c.noise * _RANKING_NOISE if ranks else c.noise
    tilted = np.ones((k, k)) if tilt is None else 1 + tilt
    rivals: list[list[tuple[ArrayLike, ...]]] = [[] for _ in range(k)]
    for g, h in combinations(range(k), 2):
        own = [
            separation((scores[:, b] - scores[:, a])[gram.rows(a)], c.smoothing)
            for a, b in ((g, h), (h, g))
        ]
        m = 2 / (1 / gram.sizes[g] + 1 / gram.sizes[h])
        own = [max(value, -m / _DISPLACED) for value in own]
        evidence = max((m - 2) * (1 if information is None else information[g, h]), 1)
        excess = min(abs(own[0] - own[1]) / 2, _MOST_SHARED)
        estimate, surplus = min(own) + excess, abs(own[0] - own[1]) - 2 * excess
        error = math.sqrt(noise * (1 + estimate**2 / 4) / evidence)
        drawn = estimate + error * normals[0]
        d = np.maximum(drawn, 0)
        # The imbalance is seen with a variance of 1/(2m), and believed as far as that allows.
        prior, seen = c.imbalance**2 + along**2, 1 / (2 * m)
        belief = prior / (prior + seen)
        doubt = math.hypot(math.sqrt(belief * seen), c.drift * max(20 / m, 1))
        imbalance = belief * excess + doubt * normals[2]
        offsets = c.negative * (drawn - d) + np.array([imbalance + surplus, -imbalance])
        offsets = offsets if own[0] >= own[1] else offsets[::-1]
        # No more of them than would have shown by now.
        hidden = np.minimum(unfound, (d + error) / _found(m))
        lasting = _lasting_share(d, alongs, m)
        for (a, b), offset in zip(((g, h), (h, g)), offsets, strict=True):
            rivals[a].append(([m], [tilted[a, b]], d, lasting, offset, hidden))
    # A group's few strays say little by themselves, so all groups share the evidence.
    rate = np.mean([_stray_rate(scores[gram.rows(g)], g, c.strays / 10) for g in range(k)])
    strays = [_stray_shares(n, c.strays, round(n * float(rate), 2)) for n in gram.sizes]
    sides = (_Side(g, *map(np.array, zip(*rows, strict=True))) for g, rows in enumerate(rivals))
    return LearningCurve(tuple(sides), np.array(strays))


def _lasting_share(d: Floats, along: Floats, m: float) -> Floats:
    """With Δ = ‖δ‖² and λ = `along`, both over √tr(Σ²), d² = Δ²/(4λΔ + 8/m). Solve that for Δ."""
    half = 2 * d**2 * along
    lasting = 4 * along * (half + np.sqrt(half**2 + 8 * d**2 / m))
    return lasting / (lasting + 8 / m)
