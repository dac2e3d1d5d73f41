"""Forward selection for a linear discriminant, on one training set."""

from functools import cache, cached_property

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices

#: Of a statistic that is ranked, so that rounding breaks no tie.
_DIGITS = 9
#: Candidates are sought for each group against so many of its nearest rivals.
_RIVALS = 2
#: The pairs of groups share the candidates, but no pair gets less than one of so many shares.
_MOST_SHARES = 8


def rank_features(
    means: Floats, deviations: Floats, usable: np.ndarray, most: int
) -> tuple[Indices, Floats]:
    """About `most` columns that part neighbouring groups best, and their steadied deviations."""
    varying = deviations[usable & (deviations > 0)]
    # Half way to the median, so that a feature which is quiet by chance does not stand out.
    spreads = (deviations + (np.median(varying, overwrite_input=True) if len(varying) else 1)) / 2
    columns = np.flatnonzero(usable)
    if len(columns) > most:
        standard = means / spreads * usable
        pairs = _neighbours(standard)
        merits = (np.where(usable, np.abs(standard[g] - standard[h]), -1) for g, h in pairs)
        each = most // min(len(pairs), _MOST_SHARES)
        columns = np.unique([_largest(merit, each) for merit in merits])
    return columns, spreads[columns]


def _neighbours(means: Floats) -> list[tuple[int, int]]:
    if len(means) == 2:
        return [(0, 1)]
    products = means @ means.T
    distances = np.diagonal(products) - 2 * products
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1)[:, :_RIVALS].tolist()
    return sorted({(min(g, h), max(g, h)) for g, rivals in enumerate(nearest) for h in rivals})


def _largest(merit: Floats, count: int) -> Indices:
    """Of features that tie for the last place, the first."""
    merit = np.round(merit, _DIGITS)
    cut = np.partition(merit, -count)[-count]
    return np.concatenate([np.flatnonzero(merit > cut), np.flatnonzero(merit == cut)])[:count]


@cache
def _pairs(groups: int) -> tuple[Indices, ...]:
    return np.triu_indices(groups, 1)


@attrs.frozen(eq=False)
class Candidates:
    """The features put forward. Their covariance is taken as C = RᵀR + diag(`ridge`)."""

    center: Floats
    #: Groups × features, less the center.
    means: Floats
    #: R: the residuals, scaled so that RᵀR is half the pooled covariance.
    residuals: Floats
    ridge: Floats
    sizes: Indices
    #: How many features they were picked from.
    among: int
    zero_sum: bool

    @classmethod
    def of(
        cls, values: Floats, own: Indices, spreads: Floats, among: int, zero_sum: bool
    ) -> "Candidates":
        sizes = np.bincount(own)
        means = (np.eye(len(sizes))[:, own] / sizes[:, None]) @ values
        residuals = (values - means[own]) / np.sqrt(2 * (len(own) - len(sizes)))
        center = means.mean(axis=0)
        return cls(center, means - center, residuals, spreads**2 / 2, sizes, among, zero_sum)

    @cached_property
    def _half_variances(self) -> Floats:
        return np.einsum("ij,ij->j", self.residuals, self.residuals)

    def select(self, size: int) -> Indices:
        """Add, one at a time, the feature that most lowers a bound on the error rate.

        The bound is Σ exp(−D²/8) over the pairs of groups, with D their Mahalanobis distance
        (Bhattacharyya's). Each step extends a Cholesky factor of C, which leaves every other
        feature's means and variance conditional on those chosen.
        """
        first, second = _pairs(len(self.means))
        size = min(size, len(self.ridge))
        # The last row is a shift of all features alike, along which zero-sum weights see nothing.
        gaps = np.vstack([self.means[first] - self.means[second], np.ones_like(self.ridge)])
        variances = self._half_variances + self.ridge
        factor, chosen = np.empty((size, len(variances))), np.empty(size, np.intp)
        squares = with_shift = np.zeros((len(gaps), 1))
        for step in range(size):
            scaled = gaps / variances
            squares_after = squares + scaled * gaps
            with_shift_after = with_shift + scaled * gaps[-1]
            distances = squares_after[:-1]
            if self.zero_sum and step:
                distances = distances - with_shift_after[:-1] ** 2 / squares_after[-1]
            merit = _merit(distances).round(_DIGITS)
            merit[chosen[:step]] = -np.inf
            j = chosen[step] = merit.argmax()
            squares, with_shift = squares_after[:, j, None], with_shift_after[:, j, None]
            deviation = np.sqrt(variances[j])
            covariances = self.residuals[:, j] @ self.residuals - factor[:step, j] @ factor[:step]
            factor[step] = covariances / deviation
            gaps -= gaps[:, j, None] / deviation * factor[step]
            variances = np.maximum(variances - factor[step] ** 2, self.ridge)
        return chosen

    def discriminant(self, chosen: Indices) -> tuple[Floats, Floats]:
        """The `linear` and `offsets` of a `Scorer` on these features, about the center."""
        residuals, means = self.residuals[:, chosen], self.means[:, chosen]
        covariance = residuals.T @ residuals + np.diag(self.ridge[chosen])
        solved = np.linalg.solve(covariance, np.vstack([means, np.ones(len(chosen))]).T).T
        weights, shift = solved[:-1], solved[-1]
        if self.zero_sum:
            weights = weights - weights.sum(axis=1, keepdims=True) * shift / shift.sum()
        # A difference that was chosen by chance owes most to the smallest group's noise. Left in,
        # that gives nearly every sample to the largest group.
        by_chance = self._chance[chosen] @ np.einsum("gj,gj->j", self._between @ weights, means)
        return -2 * weights, np.vecdot(weights, means) - max(by_chance, 0) / self.sizes

    @cached_property
    def _between(self) -> Floats:
        """The quadratic form that makes a mean square between groups of their means."""
        n = self.sizes
        return (np.diag(n) - np.outer(n, n) / n.sum()) / (len(n) - 1)

    @cached_property
    def _chance(self) -> Floats:
        """Per feature: the false discovery rate at its F statistic."""
        from scipy.special import fdtrc

        squares = np.maximum(np.einsum("gj,gj->j", self._between @ self.means, self.means), 0)
        ratios = np.round(squares / (2 * self._half_variances + 1e-12 * self.ridge), _DIGITS)
        pvalues = fdtrc(len(self.sizes) - 1, self.sizes.sum() - len(self.sizes), ratios)
        ranks = np.searchsorted(np.sort(pvalues), pvalues, "right")
        return np.minimum(self.among * pvalues / ranks, 1)


def _merit(distances: Floats) -> Floats:
    """From pairs × features: a squared distance that would give one pair the same bound."""
    if len(distances) == 1:
        return distances[0]
    nearest = distances.min(axis=0)
    return nearest - 8 * np.log(np.exp((nearest - distances) / 8).sum(axis=0))
