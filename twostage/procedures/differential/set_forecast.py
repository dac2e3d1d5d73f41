"""The chance of finding a gene set in which a share of the features change, at any sample size.

The test of a set is a t-test on each sample's sum of the set's standardised features. The pilot's
residuals give the variance of that sum, and with it the correlation between the features.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.gene_sets.matching import Membership
from twostage.inference.differential.moderation import Prior, fit_prior, varies
from twostage.inference.differential.power import Changed
from twostage.inference.differential.set_effects import SetEffects
from twostage.procedures.differential.forecast import ContrastForecast, PowerForecast, Precision

#: Fewer sets than this do not show how their variances are distributed.
_LEAST_FOR_A_PRIOR = 30
#: The equally likely values that stand for a set's variance, and for the effects of all sets.
_NODES, _STRATA = 15, 200


@attrs.frozen(eq=False, kw_only=True)
class SetForecast(ContrastForecast):
    """Its strata are sets, of which one changes."""

    sets: Membership
    share: float
    #: Sets × values from the posterior of the standard deviation of the set's sum.
    deviations: Floats
    is_welch: bool

    def changed(self, difference: float) -> Changed:
        if difference not in self._changes:
            features = self.each_feature().changed(difference)
            shifts = np.zeros(len(self.used))
            shifts[self.used] = features.effects * np.sqrt(features.measured)
            effects = self.share * (self.sets.matrix @ shifts)[:, None] / self.deviations
            strata = np.quantile(effects, _midpoints(_STRATA))
            ones = np.ones(_STRATA)
            self._changes[difference] = Changed(ones / _STRATA, strata, ones, df_prior=0)
        return self._changes[difference]

    def precision(self, totals: ArrayLike) -> Precision:
        found, growth = super().precision(totals), self.growth
        if not self.is_welch or self.analysis.reduction or growth.design.units:
            return found
        sizes = np.maximum(np.asarray(totals, dtype=float), 2)
        shares = np.square(growth.weights) * (1 if growth.noise is None else growth.noise) / sizes
        inverse_df = np.square(shares / shares.sum(axis=1, keepdims=True)) @ (1 / (sizes - 1))
        return found._replace(df_penalty=inverse_df - 1 / (sizes - 1).sum())


def set_outlook(outlook: PowerForecast, sets: Membership, share: float) -> PowerForecast:
    """The same forecast for a set, on average over the `sets`."""
    return attrs.evolve(outlook, parts=list(_parts(outlook, sets, share)))


def _parts(outlook: PowerForecast, sets: Membership, share: float) -> Iterator[ContrastForecast]:
    tests = outlook.tests
    for part in outlook.parts:
        effects = SetEffects(part.analysis, 0, tests.data.design, tests.chosen == "by-group")
        used = varies(part.tests.fit.variances)
        (own := sets.among(used)).require_a_set()
        fields: dict[str, Any] = attrs.asdict(
            part, recurse=False, filter=lambda field, _: field.init
        )
        # With one changed set among many, the Benjamini–Hochberg level is nearly Bonferroni's.
        search = attrs.evolve(
            part.search, n_features=len(own.names), changed_share=0, assurance=None
        )
        fields.update(used=used, search=search, threshold=0)
        yield SetForecast(
            **fields,
            sets=own,
            share=share,
            deviations=_deviations(effects, own),
            is_welch=effects.rotation.groups is not None,
        )


def _deviations(effects: SetEffects, sets: Membership) -> Floats:
    """The sets' variances are moderated as the features' are, about a trend on their log size."""
    from scipy.special import chdtri

    residuals = effects.scores(sets.matrix, np.sqrt(effects.tests.variances))[:, 1:]
    variances, df = np.maximum(np.square(residuals).mean(axis=1), 1e-12), residuals.shape[1]
    prior = Prior(variances, 0)
    if len(variances) >= _LEAST_FOR_A_PRIOR:
        prior = fit_prior(variances, df, np.log(sets.sizes))
    df_total = min(df + prior.df, 1e6)
    factors = df_total / chdtri(df_total, _midpoints(_NODES))
    return np.sqrt(np.outer(prior.moderated(variances, df), factors))


def _midpoints(n: int) -> Floats:
    return (np.arange(n) + 0.5) / n
