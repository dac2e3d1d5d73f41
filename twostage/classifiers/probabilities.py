"""Probabilities of the groups, from a model of the cross-validated scores.

For each pair of groups, the difference of their scores is taken to follow Student's t distribution
in each group. Normal distributions would be overconfident, since real scores have heavy tails.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any, cast

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.samples import Label
from twostage.errors import ProtocolError
from twostage.support.checks import check_number
from twostage.support.phrases import by_group, listing, percent
from twostage.support.records import unpickles_with_defaults

_DF = 8
#: A few dozen samples cannot support stronger evidence than this, at equal prevalence.
_MOST_PROBABLE = 0.99

#: The second group's share of the population, or each group's; None for equal shares.
Prevalence = float | Mapping[Any, float] | None


@unpickles_with_defaults
@attrs.frozen(eq=False)
class Calibration:
    """Groups × groups. Entry (g, h) describes the score of h minus that of g, in those two groups.

    Its mean is taken as `separations`/2 in g, and as minus that in h. The odds are therefore even
    at the rule's own boundary, before any threshold moves it.
    """

    separations: Floats
    #: Of the t distribution: the pooled standard deviation, widened for the error of the means.
    scales: Floats

    @classmethod
    def of(cls, scores: Floats, membership: Indices) -> "Calibration":
        """From cross-validated scores, samples × groups, of which the lowest wins."""
        k = scores.shape[1]
        separations, scales = np.zeros((2, k, k))
        for g, h in combinations(range(k), 2):
            own, other = ((scores[:, h] - scores[:, g])[membership == i] for i in (g, h))
            n, m = len(own), len(other)
            off_centre = (own.mean() + other.mean()) / 2
            variance = (n * own.var() + m * other.var()) / (n + m - 2) + off_centre**2
            separations[g, h] = max(own.mean() - other.mean(), 0)
            scales[g, h] = np.sqrt(variance * (1 + (1 / n + 1 / m) / 2))
        return cls(separations + separations.T, scales + scales.T)

    def probabilities(self, scores: Floats, shares: Floats) -> Floats:
        """Samples × groups, in a population where the groups have these `shares`."""
        # Each group against its strongest rival, so the lowest score has the highest likelihood, 1.
        likelihoods = np.exp(self._log_odds(scores).min(axis=2))
        least = (1 - _MOST_PROBABLE) / _MOST_PROBABLE / (len(shares) - 1)
        weighted = np.maximum(likelihoods, least) * shares
        return weighted / weighted.sum(axis=1, keepdims=True)

    def _log_odds(self, scores: Floats) -> Floats:
        """Samples × groups × groups: the log likelihood ratio of g against h."""
        # In units of the scale, or nearly of the separation where no score varied.
        unit = np.maximum(self.scales, 1e-6 * self.separations)
        unit = np.where(unit > 0, unit, 1)
        half = self.separations / unit / 2
        # The ratio of two t densities turns back towards 1 beyond this point.
        turn = np.sqrt(_DF + half**2)
        x = np.clip((scores[:, None, :] - scores[:, :, None]) / unit, -turn, turn)
        return (_DF + 1) / 2 * np.log((_DF + (x + half) ** 2) / (_DF + (x - half) ** 2))


def group_shares(prevalence: Prevalence, groups: Sequence[Label]) -> Floats:
    """Each group's share of the population. A mapping may leave out one group, which has the rest.

    Examples
    --------
    >>> group_shares({"case": 0.25}, ["case", "control"]).tolist()
    [0.25, 0.75]
    """
    if prevalence is None:
        return np.full(len(groups), 1 / len(groups))
    if isinstance(prevalence, Real) and len(groups) == 2:
        return group_shares({groups[1]: cast(float, prevalence)}, groups)
    if not isinstance(prevalence, Mapping):
        either = f"the share of {str(groups[1])!r}, such as 0.1, or " if len(groups) == 2 else ""
        raise ProtocolError(
            f"prevalence must be {either}a share for each of {listing(groups)}: a dict in Python, "
            f"or --prevalence GROUP=SHARE for each group. Got {prevalence!r}."
        )
    given = {str(g): check_number("prevalence", share, 0, 1) for g, share in prevalence.items()}
    names = list(map(str, groups))
    if unknown := [name for name in given if name not in names]:
        raise ProtocolError(
            f"prevalence names {listing(unknown)}, but the groups are {listing(groups)}."
        )
    lacking, rest = [name for name in names if name not in given], 1 - sum(given.values())
    if len(lacking) > 1:
        raise ProtocolError(f"prevalence lacks {listing(lacking)}. Give a share for each group.")
    # Shares that were rounded, such as three times 0.33, need not add up exactly.
    if rest < 1e-9 if lacking else abs(rest) > 0.011:
        raise ProtocolError(
            f"The shares in prevalence add up to {1 - rest:g}. Give shares that add up to 1 over "
            f"{listing(groups)}."
        )
    shares = np.array([given.get(name, rest) for name in names])
    return shares / shares.sum()


def shares_in_words(shares: Floats, groups: Sequence[Label]) -> str:
    named = by_group(dict(zip(groups, map(percent, shares), strict=True)))
    return (
        f"The probabilities assume these prevalences: {named}. The predicted group follows the "
        "error targets, so it need not be the most probable one."
    )
