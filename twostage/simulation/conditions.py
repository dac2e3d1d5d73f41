"""The conditions under which simulated samples are measured: stages, batches, pairs, covariates."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from twostage.data.arrays.matrix import ArrayMatrix, Floats
from twostage.data.samples import RESPONSE, Label, Samples
from twostage.data.terms import Terms
from twostage.errors import ProtocolError
from twostage.simulation.population import Population, Slopes
from twostage.support.checks import check_integer, check_number


@attrs.frozen(kw_only=True)
class Conditions:
    """Batch, pair and covariate effects to add to simulated samples.

    The effects are added whether or not the protocol adjusts for them. Each effect is drawn from
    the same distribution as the first group's noise, and its magnitude is given as a multiple of
    that group's total variance, tr(Σ).

    Parameters
    ----------
    stage_shift, batch_shift : float
        The mean squared distance between two stages, and between two batches of one stage. Real
        batches lie about 0.7 apart.
    batches : int
        The number of batches per stage. Each group's samples are assigned to the batches in turn.
    pair_variance : float
        The variance of the effect that the samples of a pair share. The protocol must set `pair`.
    covariate_variance : float
        The variance that each of the protocol's covariates adds. If the protocol has no covariate,
        one unrecorded covariate adds this variance.
    covariate_correlation : float
        The correlation of each covariate with the group, where the groups are numbered in order,
        or with the exposure.
    arms : tuple of tuple
        For a protocol with `subject`: the sets of groups that are measured on the same subjects.
        By default each group has its own subjects. A simulated sample stands for the mean of a
        subject's samples in one group.

    Examples
    --------
    >>> Conditions(stage_shift=0.7, batches=3, batch_shift=0.7).batches
    3
    """

    stage_shift: float = 0
    batches: int = 1
    batch_shift: float = 0
    pair_variance: float = 0
    covariate_variance: float = 0
    covariate_correlation: float = 0
    arms: tuple[tuple[Label, ...], ...] = ()

    def __attrs_post_init__(self) -> None:
        for name in ("stage_shift", "batch_shift", "pair_variance", "covariate_variance"):
            check_number(name, getattr(self, name), 0, include_low=True)
        check_integer("batches", self.batches, 1)
        check_number("covariate_correlation", self.covariate_correlation, -1, 1)


class Laboratory:
    """Measures the stages of one simulated study, and annotates them as `terms` expect."""

    def __init__(
        self, population: Population, conditions: Conditions, terms: Terms, rng: Generator
    ) -> None:
        if conditions.pair_variance and terms.pair is None and len(conditions.arms) != 1:
            raise ProtocolError("pair_variance needs a protocol with the key pair.")
        self._population, self._conditions, self._terms = population, conditions, terms
        self._rng, self._pairs = rng, 0
        self._n_covariates = len(terms.covariates) or int(conditions.covariate_variance > 0)
        self._slopes = self._effects(self._n_covariates, conditions.covariate_variance)

    def _effects(self, n: int, variance: float) -> Floats | None:
        if not variance:
            return None
        group = next(iter(self._population.groups.values()))
        return group.noise.draw(n, self._rng) * math.sqrt(variance * group.scale)

    def stage(self, sizes: Mapping[Label, int]) -> Samples:
        """A stage with so many samples of each group."""
        conditions, terms = self._conditions, self._terms
        samples = self.new_samples(sizes)
        turn = np.concatenate([np.arange(n) for n in sizes.values()])
        batch, values = turn % conditions.batches, samples.to_numpy()
        for codes, variance in (
            (np.zeros_like(turn), conditions.stage_shift / 2),
            (batch, conditions.batch_shift / 2),
        ):
            if (effects := self._effects(codes.max() + 1, variance)) is not None:
                values = values + effects[codes]
        columns: dict[str | None, list[Any]] = {
            terms.batch: batch.tolist(),
            terms.pair: (turn + self._pairs).tolist(),
        }
        arm = {group: a for a, groups in enumerate(conditions.arms) for group in groups}
        turns = zip(samples.required_labels(), (turn + self._pairs).tolist(), strict=True)
        columns[terms.subject] = [f"{arm.get(label, repr(label))} {t}" for label, t in turns]
        self._pairs += max(sizes.values())
        named = {title: column for title, column in columns.items() if title is not None}
        return attrs.evolve(samples, values=ArrayMatrix(values)).annotated(named)

    def new_samples(self, sizes: Mapping[Label, int]) -> Samples:
        """With their pairs' and covariates' effects, and no shift of a stage or batch."""
        conditions, samples = self._conditions, self._population.sample(sizes, self._rng)
        values, columns = samples.to_numpy(), {}
        if (shared := self._effects(max(sizes.values()), conditions.pair_variance)) is not None:
            values += np.vstack([shared[:n] for n in sizes.values()])
        if self._n_covariates:
            groups, rho = list(self._population.groups), conditions.covariate_correlation
            numbers = np.arange(len(groups)) - (len(groups) - 1) / 2
            own = np.repeat([numbers[groups.index(g)] for g in sizes], list(sizes.values()))
            if isinstance(slopes := self._population.response, Slopes):
                own = np.array(samples.annotations[RESPONSE]) / slopes.sd
            covariates = self._rng.standard_normal((self._n_covariates, len(own)))
            covariates = rho * own / (numbers.std() or 1) + math.sqrt(1 - rho**2) * covariates
            for row, name in enumerate(self._terms.covariates):
                if self._terms.is_coded(name):
                    # Two categories. A number of its own would make each sample one.
                    covariates[row] = np.sign(covariates[row])
            columns = dict(zip(self._terms.covariates, covariates.tolist(), strict=False))
            if self._slopes is not None:
                values += covariates.T @ self._slopes
        if self._terms.exposure and samples.response is not None:
            columns[RESPONSE] = self._terms.exposure.as_given(samples.response).tolist()
        return attrs.evolve(samples, values=ArrayMatrix(values)).annotated(columns)
