"""What a study of any size would find, as the samples so far foresee it."""

import math
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.effective_size import Growth
from twostage.data.samples import Samples
from twostage.estimators.distributions import t_isf
from twostage.inference.differential.discoveries import benjamini_hochberg
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.power import (
    Changed,
    Forecast,
    Gaps,
    Search,
    VarianceStrata,
    least_size,
)
from twostage.procedures.differential.outputs import WITHIN_REACH, LevelPower

#: Per group. Fewer are taken, with a warning.
LEAST_PILOT = 3


@attrs.frozen(eq=False)
class Outlook:
    """For a change of `difference`, times a factor where a method takes one."""

    tests: Moderated
    #: Per feature.
    gaps: Gaps | None
    strata: VarianceStrata
    search: Search
    growth: Growth
    difference: float
    _changes: dict[float, Changed] = attrs.Factory(dict)

    def forecast(self, totals: Any, factor: float = 1) -> Forecast:
        """Of the hardest comparison, at these totals per group."""
        information = float(self.growth.information(totals).min())
        return self.search.forecast(self._changed(factor), information, self._df(totals))

    def power(self, n: int, factor: float = 1) -> Forecast:
        """At n in the largest group, which may be fewer than are in hand."""
        have = self.growth.have
        if n >= have.max():
            return self.forecast(self.growth.grown_to(n), factor)
        # As if equal groups of n had been measured, under the same terms.
        information = (
            n / 2 * float((self.growth.information(have) * (1 / have[0] + 1 / have[1:])).min())
        )
        df = (n - 1) * self.growth.df(have) / (have.mean() - 1)
        return self.search.forecast(self._changed(factor), information, max(df, 1))

    def totals(self, power: float, factor: float = 1) -> Floats:
        """The least totals per group that reach `power`; infinite if none do."""

        def at(n: int) -> Floats:
            return np.ceil(self.growth.totals_for(n))

        have = self.growth.have
        least = math.floor(self.growth.effective_size(have)) if have.any() else LEAST_PILOT
        n = least_size(lambda n: self.forecast(at(n), factor).assured, power, max(least, 1))
        return np.full(len(have), np.inf) if n is None else at(n)

    def with_share(self, changed_share: float) -> "Outlook":
        return attrs.evolve(self, search=attrs.evolve(self.search, changed_share=changed_share))

    def _df(self, totals: Any) -> float:
        return max(self.growth.df(totals), 1)

    def _changed(self, factor: float) -> Changed:
        if factor not in self._changes:
            self._changes[factor] = self.strata.changed(factor * self.difference)
        return self._changes[factor]

    def as_measured(self, levels: Floats) -> Floats:
        """Levels before the logarithm that preprocessing took, if it took one."""
        logarithm = self.strata.logarithm
        return levels if logarithm is None else np.maximum(np.exp2(levels) - logarithm.offset, 0)

    def by_level(self, forecast: Forecast) -> tuple[LevelPower, ...]:
        levels = self.tests.levels[varies(self.tests.fit.pooled)]
        edges = np.quantile(levels, np.linspace(0, 1, 6))
        sizes = np.bincount(np.searchsorted(edges[1:-1], levels), minlength=5)
        fifths = np.searchsorted(edges[1:-1], self.strata.levels)
        shares = np.bincount(fifths, self.strata.shares, 5)
        found = np.bincount(fifths, self.strata.shares * forecast.chances, 5)
        ends = self.as_measured(edges).tolist()
        return tuple(
            LevelPower(ends[i], ends[i + 1], int(sizes[i]), float(found[i] / shares[i]))
            for i in range(5)
            if sizes[i] and shares[i]
        )

    def out_of_reach(self, samples: Samples, totals: Any, forecast: Forecast) -> dict[str, Any]:
        """The plan's fields. Each feature is taken at the median of its posterior variance."""
        from scipy.special import chdtri

        tests, df = self.tests, min(self.tests.df_total, 1e6)
        used = np.flatnonzero(varies(tests.fit.pooled))
        each = attrs.evolve(
            self.strata,
            shares=np.full(len(used), 1 / len(used)),
            levels=tests.levels[used],
            variances=tests.variances[used] * df / chdtri(df, 0.5),
            prior_scales=tests.prior.scale[used],
            gaps=self.gaps and attrs.evolve(self.gaps, shares=self.gaps.shares[used]),
        )
        information = self.growth.information(totals).min(keepdims=True)
        at = each.changed(self.difference).chances(information, self._df(totals))
        chances = at(np.array([forecast.level]))[0]
        beyond = np.flatnonzero(chances < WITHIN_REACH)
        beyond = beyond[np.argsort(chances[beyond], kind="stable")]
        facts = self.as_measured(each.levels[beyond]), np.sqrt(each.variances[beyond])
        return {
            "out_of_reach": [samples.feature_id(column) for column in used[beyond].tolist()],
            "beyond": np.column_stack([*facts, chances[beyond]]),
        }

    def pilot_shares(self) -> dict[str, Any]:
        """The plan's fields, for the comparison with the fewest changes. No size rests on them."""
        tests, fdr, used = self.tests, self.search.fdr, varies(self.tests.fit.pooled)
        # P-values are slow, and only those that might pass are needed.
        might = tests.abs_t >= t_isf(fdr / 2, tests.df_total)
        pvalues = np.ones(might.shape)
        pvalues[might] = tests.pvalues(might)
        found = np.array([benjamini_hochberg(row) <= fdr for row in pvalues])
        large = np.abs(tests.differences) >= self.difference
        # Features that do not differ put half of their p-values above one half.
        weak = tests.abs_t[:, used] < t_isf(0.25, tests.df_total)
        differing = max(1 - 2 * float(weak.mean(axis=1).max()), 0.0)
        return {
            "pilot_differing_share": differing * float(used.mean()),
            "pilot_changed_share": float((found & large).mean(axis=1).min()),
        }
