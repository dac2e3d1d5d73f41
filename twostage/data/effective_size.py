"""The information and effective size of a design with one more stage."""

from itertools import combinations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design


@attrs.frozen(eq=False)
class Growth:
    """The samples in hand, and the way in which more would be added.

    A block of n₁ + n₂ samples gives a comparison the information n₁n₂/(n₁ + n₂), and blocks add up.
    The effective size is twice that: the size per group of one block, with nothing to allow for,
    that is as informative, which is what the formulas for power assume.
    """

    design: Design
    #: Whether the next stage is a block of its own.
    is_block: bool
    #: The groups' relative sizes in the next stage; None for equal ones.
    ratios: Floats | None = None
    #: Whether each group is compared with the first alone, not with every other.
    against_first: bool = False
    #: Whether the samples only stand in for a pilot, so that a study starts with none.
    is_external: bool = False
    #: Per comparison: the information of the samples in hand.
    _in_hand: Floats = attrs.field(init=False)
    #: Per comparison: the share of a new block's information that the covariates will leave.
    efficiency: Floats = attrs.field(init=False)

    @property
    def comparisons(self) -> list[tuple[int, int]]:
        every = combinations(range(len(self.design.groups)), 2)
        return [(g, h) for g, h in every if g == 0 or not self.against_first]

    @property
    def have(self) -> Floats:
        """Per group: the samples that count towards a total."""
        return np.array(self.design.sizes, dtype=float) * (not self.is_external)

    @_in_hand.default
    def _information_in_hand(self) -> Floats:
        return np.array(
            [self.design.information(g, h) * (not self.is_external) for g, h in self.comparisons]
        )

    @efficiency.default
    def _left_by_covariates(self) -> Floats:
        # Batches can be balanced from now on. Covariates will follow the groups as they have.
        if not self.design.covariates:
            return np.ones_like(self._in_hand)
        without = attrs.evolve(self.design, covariates={})
        share = np.array(
            [self.design.information(g, h) / without.information(g, h) for g, h in self.comparisons]
        )
        # Even unrelated covariates take this much by chance, and less from a larger study.
        by_chance = (self.design.df_residual + 1) / (without.df_residual + 1)
        return np.minimum(share / by_chance, 1)

    def _block(self, sizes: Floats) -> Floats:
        first, second = (sizes[list(side)] for side in zip(*self.comparisons, strict=True))
        return self.efficiency * first * second / np.maximum(first + second, 1e-300)

    def _more(self, totals: ArrayLike) -> Floats:
        return np.maximum(np.asarray(totals, dtype=float) - self.have, 0)

    def information(self, totals: ArrayLike) -> Floats:
        """Per comparison: σ² over the variance of the difference, at these totals per group."""
        more = self._more(totals)
        if self.is_block or not more.any():
            return self._in_hand + self._block(more)
        return self._block(more + self.have)

    def df(self, totals: ArrayLike) -> float:
        """The residual degrees of freedom at these totals, if the next stage is one batch."""
        more = self._more(totals)
        spent = more.max() if self.design.pairs else self.is_block * bool(more.any())
        return float(self._df_in_hand() + more.sum() - spent)

    def _df_in_hand(self) -> int:
        if not self.is_external:
            return self.design.df_residual
        # The groups and the covariates take theirs; the first block's is one of the groups'.
        return self.is_block - len(self.design.groups) - len(self.design.covariates)

    def effective_size(self, totals: ArrayLike) -> float:
        """Per group, for the weakest comparison; for one group, its size less what terms take."""
        if not self.comparisons:
            return self.df(totals) + 1
        return 2 * float(self.information(totals).min())

    def grown_to(self, n: float) -> Floats:
        """The totals, grown as a plan would grow them, once the largest group has n."""
        have, ratios = self.have, np.ones(len(self.have)) if self.ratios is None else self.ratios
        if not self.is_block:
            return np.maximum(have, n * ratios / ratios.max())
        return have + ratios * max(float(((n - have) / ratios).min()), 0)

    def totals_for(self, n: float) -> Floats:
        """The totals per group, before rounding up, whose `effective_size` is at least n."""
        have = self.have
        if not self.comparisons:
            lacking = n - 1 - self._df_in_hand()
            return have + (lacking + self.is_block) * (lacking > 0)
        ratios = np.ones(len(have)) if self.ratios is None else self.ratios
        if self.is_block:
            steps = max(float(((n / 2 - self._in_hand) / self._block(ratios)).max()), 0)
            return np.round(have + steps * ratios, 9)
        return np.round(np.maximum(have, ratios * (n / 2 / self._block(ratios)).max()), 9)
