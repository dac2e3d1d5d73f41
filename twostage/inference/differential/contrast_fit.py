"""Testing contrasts in every feature: with one variance for all samples, or by group."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, Matrix
from twostage.data.arrays.scan import Partial, scan
from twostage.data.design import Design
from twostage.errors import DataError
from twostage.estimators.distributions import t_isf
from twostage.estimators.feature_fit import FeatureFit, Model
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.noise import FEATURES_READ, NoiseFactors, learn_noise

VARIANCES = ("auto", "pooled", "by-group")
#: Pooling is judged at a p-value such as discoveries have: how often would it be reached by chance?
_LEVEL = 0.002
#: The multiples of that level which are safe: from what the groups' noise has in common over the
#: features, and with what each feature adds. Heavy tails alone make the second look larger.
_SAFE_IN_COMMON, _SAFE_IN_ALL = (0.6, 1.4), 2.3
#: Nor is it safe with a group, or a sample, whose variance is this many times another's.
_NOISY_GROUP, _NOISY_ROW = 2.5, 2.0
#: A subject's changes are alike in variance within this factor.
_ALIKE = 0.8
_LEAST_FEATURES, _FEATURES_COMPARED = 20, 1000


@attrs.frozen(eq=False)
class Reduction:
    """The subjects that a contrast can use, as a design whose groups are their arms."""

    design: Design
    #: Arms × the study's groups: those that each arm's subjects need.
    needs: np.ndarray
    #: Whether arms are compared, so that a stage's effect does not cancel within each subject.
    is_between: bool


@attrs.frozen(eq=False)
class ContrastFit:
    """Some contrasts that one model estimates. `values` has the model's rows."""

    values: Matrix
    #: The same with counts on a scale that does not depend on each sample's depth.
    values_by_depth: Matrix
    model: Model
    row_names: Sequence[str]
    group_names: Sequence[str]
    levels: Floats
    trend: bool
    #: The pooled fit, where a pass has already made it.
    known_fit: FeatureFit | None = None
    notices: tuple[str, ...] = ()
    #: Where each row is one number of a subject: how those numbers were made.
    reduction: "Reduction | None" = None
    #: Within subjects: each contrast by itself, which needs no variance shared by all changes.
    each_alone: "tuple[ContrastFit, ...]" = ()

    @cached_property
    def pooled(self) -> Moderated:
        """limma's tests."""
        fit = self.known_fit or self._fit(self.values, NoiseFactors.even(self.model))
        if not varies(fit.variances).any():
            raise explained_exactly()
        return Moderated(fit, self.trend)

    @cached_property
    def by_group(self) -> Moderated:
        return Moderated(self._fit(self.values_by_depth, self.noise), self.trend)

    @cached_property
    def without_noisy_rows(self) -> Moderated:
        """Pooled, but for any sample that is so noisy that the tests will discount it."""
        if self.noise.of_rows.max() <= _NOISY_ROW:
            return self.pooled
        return Moderated(self._fit(self.values, self.noise.rows_alone()), self.trend)

    def _fit(self, values: Matrix, noise: NoiseFactors) -> FeatureFit:
        found = scan(values, partial(_fit_block, model=self.model, noise=noise), self.levels)[1]
        return _as_fit(found, self.levels)

    @cached_property
    def sample(self) -> tuple[Indices, Floats]:
        """Features that vary and are seldom missing, evenly spread over the means, lowest first."""
        fit = self.pooled.fit
        df = np.broadcast_to(fit.df_residual, fit.variances.shape)
        used = np.flatnonzero(varies(fit.variances))
        used = used[df[used] >= np.median(df[used]) / 2]
        order = np.argsort(self.levels[used])
        if not np.diff(self.levels[used][order]).all():
            # Ties must not fall by the order of the features.
            order = np.lexsort((fit.variances[used], self.levels[used]))
        used = used[order]
        if len(used) > FEATURES_READ:
            used = used[np.linspace(0, len(used) - 1, FEATURES_READ).astype(int)]
        in_order = np.sort(used)
        values = np.asarray(self.values_by_depth.read(in_order))
        return used, values.take(np.searchsorted(in_order, used), axis=1)

    @cached_property
    def noise(self) -> NoiseFactors:
        used, values = self.sample
        return learn_noise(self.model, values, self.levels[used])

    @cached_property
    def pooling_is_safe(self) -> bool:
        """Whether, if the tests by group are right, the pooled ones are nearly so."""
        # So few features cannot show that their noise differs alike.
        if len(self.sample[0]) < _LEAST_FEATURES:
            return True
        if not all(map(self._agrees_with, range(len(self.each_alone)))):
            return False
        noise = self.noise
        if (
            np.ptp(np.log(noise.of_groups)) > np.log(_NOISY_GROUP)
            or noise.of_rows.max() > _NOISY_ROW
        ):
            return False
        pooled = self._of_some(NoiseFactors.even(self.model))
        low, high = _SAFE_IN_COMMON
        inflation = _excess(
            pooled, self._of_some(attrs.evolve(noise, df_ratios=math.inf, doubts=None))
        )
        if inflation.min() < low or inflation.max() > high:
            return False
        return math.isinf(noise.df_ratios) or bool(
            _excess(pooled, self._of_some(noise)).mean() < _SAFE_IN_ALL
        )

    def _agrees_with(self, row: int) -> bool:
        """Whether a contrast varies between subjects as much as the pooled variance says."""
        alone, fit = self.each_alone[row], self.pooled.fit
        fit_alone = alone.pooled.fit
        with np.errstate(invalid="ignore", divide="ignore"):
            variance_ratios = (
                fit_alone.variances * fit_alone.unscaled[0] / (fit.variances * fit.unscaled[row])
            )
        ratio = float(np.mean(variance_ratios[np.isfinite(variance_ratios)]))
        return _ALIKE < ratio < 1 / _ALIKE and alone.pooling_is_safe

    def _of_some(self, noise: NoiseFactors) -> Moderated:
        used, values = self.sample
        step = -(-len(used) // _FEATURES_COMPARED)
        levels = self.levels[used[::step]]
        return Moderated(
            _as_fit(noise.fit(self.model, values[:, ::step], levels), levels), self.trend
        )


def _excess(pooled: Moderated, right: Moderated) -> Floats:
    """Per contrast: the chance that a pooled test passes, if the other is right, over its level."""
    from scipy.special import stdtr

    critical_t = t_isf(_LEVEL / 2, float(np.median(pooled.df)))
    error_ratios = pooled.standard_errors / right.standard_errors
    inflation = stdtr(right.df, -critical_t * error_ratios) / stdtr(pooled.df, -critical_t)
    known = ~np.isnan(inflation)
    sums, counts = np.where(known, inflation, 0).sum(axis=1), known.sum(axis=1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), 1)


def explained_exactly() -> DataError:
    return DataError(
        "The groups and the terms adjusted for explain every value exactly, so there is no "
        "residual variance to test a difference against. Check that no sample was duplicated."
    )


def _fit_block(block: Floats, levels: Floats, model: Model, noise: NoiseFactors) -> Partial:
    return None, noise.fit(model, block, levels)


def _as_fit(stacked: Floats, levels: Floats) -> FeatureFit:
    differences, unscaled, df_penalty = np.split(stacked[:-2], 3)
    return FeatureFit(
        differences, unscaled, stacked[-2], stacked[-1], levels, np.nan_to_num(df_penalty)
    )
