"""The pilot's screen of a two-stage selection, and the chance of passing it and the follow-up."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.effective_size import Growth
from twostage.data.limited_growth import last_step
from twostage.estimators.distributions import t_isf
from twostage.estimators.summary import Summary
from twostage.inference.power import smallest_size
from twostage.inference.resampling import least_balanced_size
from twostage.inference.selection.power import (
    chance_beyond,
    chance_significant,
    pilot_df,
    plausible_ratios,
    standard_errors,
    typical_variances,
    welch_df,
)
from twostage.inference.selection.select import mean_differences

#: The power is stated for a difference of so many thresholds. One that equals the threshold passes
#: it half the time, whatever the size.
MARGIN = 1.5
#: Per group: the pilot that is assumed where earlier data only stand in for one.
ASSUMED_PILOT = 12
# These quantiles of the features' noise stand in for all features.
_QUANTILES = (np.arange(40) + 0.5) / 40


@attrs.frozen
class Promise:
    """What a calibrated selection keeps. Each stage keeps the square root of `power`."""

    alpha: float
    power: float
    assurance: float | None = None
    #: Of the features, the least variable first, for which the power holds.
    feature_share: float = 1


@attrs.frozen(eq=False)
class Screening:
    """A pilot, screened for differences beyond `threshold`; with no `promise`, as published."""

    pilot: Summary
    threshold: float
    promise: Promise | None = None

    @cached_property
    def have(self) -> Floats:
        """The pilot's sizes."""
        sizes = (ASSUMED_PILOT,) * 2 if self.pilot.is_external else self.pilot.design.sizes
        return np.array(sizes, dtype=float)

    @cached_property
    def errors(self) -> Floats:
        """Per feature: of its difference in the pilot."""
        if self.pilot.is_external:
            return np.sqrt((1 / self.have) @ self.pilot.fit.variances / self._efficiency)
        return standard_errors(self.pilot)

    @cached_property
    def df(self) -> float:
        return pilot_df(self.pilot)

    @cached_property
    def columns(self) -> Indices:
        """The candidates: Aoshima and Yata (2011), (5.8).

        With a promise, also every feature for which the pilot cannot rule out the difference of
        interest. That is a one-sided t-test, so it keeps its power however noisy the feature.
        """
        bar: Floats | float = self.threshold
        if self.promise is not None:
            doubt = t_isf(1 - math.sqrt(self.promise.power), self.df)
            bar = np.minimum(bar, MARGIN * self.threshold - doubt * self.errors)
        leads = np.abs(mean_differences(self.pilot)) - bar
        if not self.pilot.is_external:
            return np.flatnonzero(leads > 0)
        # As many as a pilot of that size would pass on average, and the noisiest of all.
        from scipy.special import ndtr

        leads /= np.maximum(self.errors, 1e-100)
        likeliest = np.argsort(-leads, kind="stable")[: math.ceil(ndtr(leads).sum())]
        return np.union1d(likeliest, [self.errors.argmax()])

    def by_noise(self, columns: Indices, new: Floats) -> Indices:
        """By their variance in a follow-up of these sizes, the largest first."""
        variances = (1 / new) @ self.pilot.fit.variances[:, columns]
        return columns[np.argsort(-variances, kind="stable")]

    def representative(self, new: Floats, quantiles: ArrayLike = _QUANTILES) -> Indices:
        """The features at these quantiles of the noise of all that vary; by default, evenly."""
        variances = (1 / new) @ self.pilot.fit.variances
        ranked = np.argsort(variances)[min((variances == 0).sum(), len(variances) - 1) :]
        return ranked[np.ceil(np.multiply(quantiles, len(ranked))).astype(int) - 1]

    def hardest(self, new: Floats) -> int:
        """The noisiest candidate, or the noisiest feature that the promise covers if quieter."""
        noisiest = self.by_noise(self.columns, new)[:1]
        if self.promise is None or self.promise.feature_share == 1:
            return int(noisiest[0])
        limit = self.representative(new, [self.promise.feature_share])
        return int(self.by_noise(np.append(noisiest, limit), new)[-1])

    def chance_in_screen(self, columns: Indices, ratios: Floats | float = 1) -> Floats:
        """For features whose standard deviation is `ratios` times the pilot's."""
        errors, difference = self.errors[columns] * ratios, MARGIN * self.threshold
        chance = sum(chance_beyond(d, self.threshold, errors) for d in (difference, -difference))
        return np.maximum(chance, math.sqrt(self.promise.power) if self.promise else 0)

    @cached_property
    def _efficiency(self) -> float:
        """The share of a follow-up's information that the covariates will leave."""
        growth = Growth(self.pilot.design, is_block=True)
        return 2 * float((growth.information(growth.have + 1) - growth.information(growth.have))[0])

    def _df_in(self, new: Floats) -> float:
        """Of a follow-up with as many batches and covariates as the pilot."""
        design = self.pilot.design
        left = (new[0] - 1 if design.pairs else new.sum() - 2) - design.basis.shape[1]
        shares = (new - 1) / max((new - 1).sum(), 1)
        return welch_df(
            typical_variances(self.pilot) / new, left * shares, design.pairs is not None
        )

    def chance_in_follow_up(
        self, columns: Indices, new: Floats, ratios: Floats | float = 1
    ) -> Floats:
        """With `new` samples per group."""
        variances = (1 / new) @ self.pilot.fit.variances[:, columns] / self._efficiency
        errors = np.maximum(np.sqrt(variances) * ratios, 1e-100)
        difference = MARGIN * self.threshold
        chance = chance_beyond(difference, self.threshold, errors)
        if self.promise is None:
            return chance
        # Passing one hurdle makes the other likelier, so the product is a lower bound.
        tests, df = max(len(self.columns), 1), self._df_in(new)
        return chance * chance_significant(difference / errors, tests, self.promise.alpha, df)

    def chances(self, column: int, new: Floats) -> tuple[float, float]:
        """One feature's, at the screen and at both stages, averaged over its variance's error."""
        spread = plausible_ratios(self.df, self.promise.assurance if self.promise else None)
        columns = np.array([column])
        first = self.chance_in_screen(columns, spread.ratios)
        if self.promise is not None:
            first = np.full_like(first, math.sqrt(self.promise.power))
        both = first * self.chance_in_follow_up(columns, new, spread.ratios)
        return float(first @ spread.weights), float(both @ spread.weights)

    def average_chance(self, columns: Indices, new: Floats) -> float:
        """Of passing both stages."""
        return float(
            (self.chance_in_screen(columns) * self.chance_in_follow_up(columns, new)).mean()
        )

    def new_samples(self, column: int, ratios: Floats, room: Floats | float = math.inf) -> Floats:
        """Per group, in these ratios and within `room`: enough for that feature's promise."""
        assert self.promise is not None
        power, design, steps = self.promise.power, self.pilot.design, ratios / ratios.min()
        least = least_balanced_size(self.promise.alpha, design.pairs is not None)
        last = last_step(room, steps)

        def is_enough(n: int) -> bool:
            return n >= last or self.chances(column, np.minimum(n * steps, room))[1] >= power

        return np.minimum(steps * smallest_size(is_enough, least + design.basis.shape[1]), room)
