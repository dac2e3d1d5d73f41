"""The information and effective sample size of a design with one more stage."""

from functools import cached_property
from itertools import combinations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design


@attrs.frozen(eq=False, slots=False)
class Growth:
    """The samples collected so far, and the way in which more would be added.

    A block of n₁ + n₂ samples gives a comparison the information n₁n₂/(n₁ + n₂), and blocks add up.
    The effective sample size is twice that: the sample size per group of an equally informative
    single block with no terms to adjust for, which is what the formulas for power assume.

    A block of n samples gives a slope the information (n - 1)·var(x). That is what n - 1 samples
    give a mean of weight 1/sd(x), so a slope is planned as such a mean.
    """

    design: Design
    #: Whether the next stage is a block of its own.
    is_block: bool
    #: The groups' relative sizes in the next stage; None for equal ones.
    ratios: Floats | None = None
    #: Comparisons × coefficients; None for the difference of every two groups.
    contrasts: Floats | None = None
    #: Whether the samples only stand in for a pilot, so that a study starts with none.
    is_external: bool = False
    #: Per group: its variance over the pooled one; None where they are alike.
    noise: Floats | None = None
    #: Per comparison: the information of the samples collected so far.
    _in_hand: Floats = attrs.field(init=False)
    #: Per comparison: the share of a new block's information that the covariates will leave.
    efficiency: Floats = attrs.field(init=False)

    @cached_property
    def weights(self) -> Floats:
        """Comparisons × groups."""
        if self.contrasts is not None and self.design.exposure is not None:
            return self.contrasts[:, :-1] + self.contrasts[:, -1:] / self.exposure_sd
        if self.contrasts is not None:
            return self.contrasts
        each = np.eye(len(self.design.groups))
        return np.array([h - g for g, h in combinations(each, 2)]).reshape(-1, len(each))

    @cached_property
    def exposure_sd(self) -> float:
        """In the samples to come: as declared, or else as in those so far."""
        assert self.design.terms.exposure is not None
        return self.design.terms.exposure.sd or self.design.exposure_sd

    def doubt(self, information: float) -> tuple[float, float]:
        """The mean and variance of the logarithm of the information attained, over this forecast.

        A slope's information depends on the exposures that will be drawn, and on an estimate of
        their variance. For normal values both are χ², whose logarithm is near N(-1/df, 2/df).
        """
        exposure = self.design.terms.exposure
        if exposure is None or exposure.transform == "rank":
            return 0.0, 0.0
        share = max(1 - float(self._in_hand[0]) / information, 0)
        to_come = 1 / max(share * information / float(self._block(np.ones(1))[0]), 1)
        so_far = 0 if exposure.sd else 1 / (len(self.design.order) - 1)
        variance = 2 * share**2 * (to_come + so_far)
        return 2 * share * so_far - variance / 2, variance

    @cached_property
    def _variances(self) -> Floats:
        return np.ones(len(self.design.groups)) if self.noise is None else self.noise

    @cached_property
    def _ratios(self) -> Floats:
        """0 for a group that no comparison needs."""
        ratios = np.ones(len(self.design.groups)) if self.ratios is None else self.ratios
        return ratios * self.weights.any(axis=0) if len(self.weights) else ratios

    def _information_of(self, design: Design) -> Floats:
        weights = self.weights if self.contrasts is None else self.contrasts
        return 1 / (np.square(weights @ design.estimator) @ self._variances[design.membership])

    @property
    def have(self) -> Floats:
        """Per group: the samples that count towards a total."""
        return np.array(self.design.sizes, dtype=float) * (not self.is_external)

    @_in_hand.default
    def _information_in_hand(self) -> Floats:
        information = self._information_of(self.design) * (not self.is_external)
        if self.design.is_split:
            information *= [_left_by_missed_visits(self.design, row) for row in self.weights]
        return information

    @efficiency.default
    def _left_by_covariates(self) -> Floats:
        # Batches can be balanced from now on. Covariates will follow the groups as they have.
        if not self.design.covariates:
            return self._left_by_batches(self.design)
        without = attrs.evolve(self.design, covariates={})
        share = self._information_of(self.design) / self._information_of(without)
        # Even unrelated covariates take this much by chance, and less from a larger study.
        by_chance = (self.design.df_residual + 1) / (without.df_residual + 1)
        return np.minimum(share / by_chance, 1) * self._left_by_batches(without)

    def _left_by_batches(self, design: Design) -> Floats:
        """An exposure may be alike within a site or a subject, which no layout can change."""
        if design.exposure is None or design.terms.batch is None:
            return np.ones_like(self._in_hand)
        df = len(design.order) - design.stages.max() - 1
        return self._information_of(design) / (df * design.exposure_sd**2)

    def _block(self, sizes: Floats) -> Floats:
        return self.efficiency / (
            np.square(self.weights) @ (self._variances / np.maximum(sizes, 1e-300))
        )

    @property
    def _spent_on_a_mean(self) -> int:
        """The samples of the next stage that tell a slope nothing."""
        return int(self.design.exposure is not None and (self.is_block or self.is_external))

    def _more(self, totals: ArrayLike) -> Floats:
        return np.maximum(np.asarray(totals, dtype=float) - self.have, 0)

    def information(self, totals: ArrayLike) -> Floats:
        """Per comparison: σ² over the variance of the difference, at these totals per group."""
        more = self._more(totals)
        if self.design.exposure is not None:
            return self._in_hand + self._block(np.maximum(more - self._spent_on_a_mean, 0))
        if self.is_block or not more.any():
            return self._in_hand + self._block(more)
        return self._block(more + self.have)

    def df(self, totals: ArrayLike) -> float:
        """The residual degrees of freedom at these totals, if the next stage is one batch."""
        more = self._more(totals)
        is_blocked = self.design.units is not None and not self.design.is_split
        spent = more.max() if is_blocked else self.is_block * bool(more.any())
        return float(self._df_in_hand() + more.sum() - spent)

    def _df_in_hand(self) -> int:
        if not self.is_external:
            return self.design.df_residual
        # The groups and the covariates take theirs; the first block's is one of the groups'.
        covariates = self.design.covariates.keys() - {self.design.terms.subject}
        groups = self.weights.any(axis=0).sum() if len(self.weights) else 1
        return self.is_block - int(groups) - len(covariates) - len(self.design.slope_weights)

    def effective_size(self, totals: ArrayLike) -> float:
        """Per group, for the weakest comparison; for one group, its size minus what terms take."""
        if not len(self.weights):
            return self.df(totals) + 1
        return float((self.information(totals) * np.square(self.weights).sum(axis=1)).min())

    def plain_size(self, totals: ArrayLike) -> float:
        """What `effective_size` would be in one block, with no terms to adjust for."""
        squares = np.square(self.weights)
        return float((squares.sum(axis=1) / (squares @ (1 / np.asarray(totals)))).min())

    def grown_to(self, n: float) -> Floats:
        """The totals, grown as a plan would grow them, once the largest group has n."""
        have, ratios = self.have, self._ratios
        if not self.is_block:
            return np.maximum(have, n * ratios / ratios.max())
        return have + ratios * max(float(((n - have)[ratios > 0] / ratios[ratios > 0]).min()), 0)

    def totals_for(self, n: float) -> Floats:
        """The totals per group, before rounding up, whose `effective_size` is at least n."""
        have = self.have
        if not len(self.weights):
            lacking = n - 1 - self._df_in_hand()
            return have + (lacking + self.is_block) * (lacking > 0)
        ratios, needed = self._ratios, n / np.square(self.weights).sum(axis=1)
        if self.is_block or self.design.exposure is not None:
            steps = max(float(((needed - self._in_hand) / self._block(ratios)).max()), 0)
            steps += self._spent_on_a_mean * (steps > 0)
            return np.round(have + steps * ratios, 9)
        return np.round(np.maximum(have, ratios * (needed / self._block(ratios)).max()), 9)


def _left_by_missed_visits(design: Design, weights: Floats) -> float:
    """The share of a contrast's information: a subject that lacks one of its groups is no use."""
    needs = ((design.arms == arm) & (weights != 0) for arm in design.arms)
    complete = np.maximum([design.complete_subjects(needed).sum() for needed in needs], 1e-9)
    return float((weights**2 / design.sizes).sum() / (weights**2 / complete).sum())
