"""The moderated t-test of every contrast in every feature, as the fields of `Discovered`."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import Contrast, weight_matrix
from twostage.data.preprocessing.intake import Intake
from twostage.data.preprocessing.pipeline import Learned, Preprocessing
from twostage.estimators.summary import Summary
from twostage.inference.differential.any_difference import f_pvalues, simes
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.detection import Detections
from twostage.inference.differential.moderation import Moderated
from twostage.inference.differential.results import named, strongest_first
from twostage.inference.differential.subject_reduction import contrast_fits
from twostage.inference.differential.truncation import truncation_bias, without_blocks
from twostage.inference.multiple_testing import benjamini_hochberg

LEAST_GROUP_SIZE = 2
#: A sample is named if it has less than this share of the weight that is usual in its group.
_LESS_WEIGHT = 0.8


def measured_quantity(steps: Preprocessing) -> str | None:
    """Which of "expression" and "abundance" the values measure; None if the steps do not say."""
    if steps.values is None:
        return "expression" if steps.min_count or steps.transform == "log-cpm" else None
    if steps.is_logarithmic:
        return None
    return "expression" if steps.values == "counts" else "abundance"


def difference_scale(steps: Preprocessing, assumes_log2: bool) -> str | None:
    """The scale of differences between preprocessed values: "log2", "logit", or unknown."""
    if steps.scale != "none":
        return None
    if steps.transform == "logit":
        return "logit"
    return "log2" if steps.takes_logarithm or steps.is_logarithmic or assumes_log2 else None


@attrs.frozen(eq=False)
class FeatureTests:
    """All the contrasts in every feature of some samples."""

    data: Summary
    contrasts: tuple[Contrast, ...]
    steps: Preprocessing
    trend: bool
    #: As asked for, which may be "auto".
    variances: str
    #: The contrasts are tested for a change beyond this; None for any change.
    fold_change_threshold: float | None = attrs.field(default=None, kw_only=True)

    @property
    def threshold(self) -> float:
        """On the log₂ scale."""
        return math.log2(self.fold_change_threshold or 1)

    @cached_property
    def pooled_fits(self) -> list[ContrastFit]:
        return contrast_fits(self.data, self.contrasts, self.steps, self.trend)

    def fits_for(self, variances: str) -> list[ContrastFit]:
        if variances == "pooled":
            return self.pooled_fits
        return [each for whole in self.pooled_fits for each in whole.each_alone or [whole]]

    @property
    def fits(self) -> list[ContrastFit]:
        """Those of the test that is made."""
        is_alike = not any(fit.each_alone for fit in self.pooled_fits)
        return self.fits_for("pooled" if is_alike else self.chosen)

    @cached_property
    def detections(self) -> Detections | None:
        return Detections.of(self.data)

    @cached_property
    def chosen(self) -> str:
        if self.variances != "auto":
            return self.variances
        return "pooled" if self.pooling_is_safe else "by-group"

    @property
    def pooling_is_safe(self) -> bool:
        return all(fit.pooling_is_safe for fit in self.pooled_fits)

    def moderated(self, variances: str) -> list[Moderated]:
        return [fit.pooled for fit in self.pooled_fits] if variances == "pooled" else self._by_group

    @cached_property
    def _by_group(self) -> list[Moderated]:
        fits, tests = self.fits_for("by-group"), []
        if not self.data.has_gaps or self.detections is None:
            return [fit.by_group for fit in fits]
        ends = np.cumsum([len(fit.model.on_levels) for fit in fits])
        for fit, weights in zip(fits, np.split(self._weights, ends[:-1]), strict=True):
            plain = fit.by_group
            bias = truncation_bias(fit, plain.variances, weights, self.detections)
            # As in Welch's test: a single value shows nothing of its group's variance.
            bias[self.detections.lacking(weights, LEAST_GROUP_SIZE)] = np.nan
            tests.append(plain.with_differences(plain.fit.differences - bias))
        return tests

    def subtracted_bias(self) -> Floats:
        """Contrasts × features: what the tests took off their estimates for missing low values."""
        plain = (fit.pooled if self.chosen == "pooled" else fit.by_group for fit in self.fits)
        pairs = zip(plain, self.moderated(self.chosen), strict=True)
        return np.nan_to_num(np.vstack([a.fit.differences - b.fit.differences for a, b in pairs]))

    def remaining_bias(self) -> Floats:
        """Per contrast: the bias from missing low values that is left, in mean standard errors."""
        whole = self.pooled_fits[0]
        if not self.data.has_gaps or self.detections is None or whole.reduction is not None:
            return np.zeros(len(self.contrasts))
        if self.data.design.units is not None:
            whole = without_blocks(whole, self._weights)
        elif self.chosen == "by-group":
            return np.zeros(len(self.contrasts))
        bias = truncation_bias(whole, whole.pooled.variances, self._weights, self.detections)
        errors = self._stacked(self.moderated(self.chosen), lambda t: t.standard_errors)
        shifts = np.ma.masked_invalid((bias - self.subtracted_bias()) / errors)
        return np.ma.filled(shifts.mean(axis=1), 0)

    @cached_property
    def _weights(self) -> Floats:
        return weight_matrix(self.contrasts, self.data.groups)

    def _stacked(self, tests: list[Moderated], take: Callable[[Moderated], Floats]) -> Floats:
        """Contrasts × features, with NaN where a group has nothing but imputed values."""
        stacked = np.vstack([np.broadcast_to(take(t), t.fit.differences.shape) for t in tests])
        return stacked if self._lacking is None else np.where(self._lacking, np.nan, stacked)

    @cached_property
    def _lacking(self) -> np.ndarray | None:
        return None if self.detections is None else self.detections.lacking(self._weights)

    def qvalues(self, variances: str, most: float) -> Floats:
        """Those above `most` are not exact."""
        pvalues = self._stacked(
            self.moderated(variances), lambda t: t.pvalues(most, self.threshold)
        )
        return np.array([benjamini_hochberg(row) for row in pvalues])

    def t_statistics(self) -> tuple[Floats, Floats]:
        """Contrasts × features, for any change: the statistics, and their degrees of freedom."""
        tests = self.moderated(self.chosen)
        signed = self._stacked(tests, lambda t: t.fit.differences / t.standard_errors)
        return signed, self._stacked(tests, lambda t: t.df)

    def _any_difference(self, differences: Floats) -> tuple[str, Floats]:
        """The name and the p-values of the test that all contrasts are 0."""
        (fit, *others), tests = self.fits_for(self.chosen), self.moderated(self.chosen)
        if others:
            # Fits of each subject's changes, one for each contrast, have no joint covariance.
            return "Simes", simes(self._stacked(tests, Moderated.pvalues))
        return "F", f_pvalues(fit, differences, by_group=self.chosen == "by-group")

    def fields(self, fdr: float, *, assumes_log2: bool = False) -> dict[str, Any]:
        """Those of `Discovered` but the groups, spread over the features of the input.

        With `assumes_log2`, values that preprocessing leaves untransformed are taken to be log₂.
        """
        data, tests = self.data, self.moderated(self.chosen)
        intake = data.intake or Intake(data.samples.features, data.n_features, Learned())

        def spread(values: Floats) -> Floats:
            if intake.learned.kept is None:
                return values
            whole = np.full((*values.shape[:-1], intake.n_features), np.nan)
            whole[..., intake.learned.kept] = values
            return whole

        pvalues = self._stacked(tests, lambda t: t.pvalues(threshold=self.threshold))
        df = self._stacked(tests, lambda t: t.df)
        differences = self._stacked(tests, lambda t: t.fit.differences)
        arrays = {
            "differences": spread(differences),
            "standard_errors": spread(self._stacked(tests, lambda t: t.standard_errors)),
            "pvalues": spread(pvalues),
            "qvalues": spread(np.array([benjamini_hochberg(row) for row in pvalues])),
        }
        typical_df = float(np.median(tests[0].df_total))
        if (np.abs(df - typical_df) > 1e-9).any():
            arrays["df"] = spread(df)
        abs_t = np.abs(arrays["differences"]) / arrays["standard_errors"]
        columns = strongest_first(fdr, abs_t, arrays["pvalues"], arrays["qvalues"])
        found = {
            "fdr": fdr,
            "trend": self.trend,
            "fold_change_threshold": self.fold_change_threshold,
            "quantity": measured_quantity(self.steps),
            "scale": difference_scale(self.steps, assumes_log2 or bool(self.threshold)),
            "contrasts": self.contrasts,
            "variances": self.chosen,
            "sample_weights": self.sample_weights(),
            "selected": named(intake.features, columns),
            "features": intake.features,
            "levels": spread(tests[0].fit.levels),
            "freedom": typical_df,
            "prior_freedom": float(np.median(tests[0].df_total - tests[0].fit.df_residual)),
            **{name: rows[0] if len(rows) == 1 else rows for name, rows in arrays.items()},
        }
        if len(self.contrasts) > 1:
            found["joint_test"], joint = self._any_difference(differences)
            found["f_pvalues"] = spread(joint)
            found["f_qvalues"] = spread(benjamini_hochberg(joint))
        if self.detections is not None:
            only_in = self.detections.only_in(self.contrasts, fdr)
            found["measured"] = spread(self.detections.measured)
            found["only_in"] = {
                g: list(map(data.samples.feature_id, c)) for g, c in only_in.items()
            }
            found["unmeasured"] = self.unmeasured()
        return found

    def unmeasured(self) -> list[Any]:
        """The features that some group lacks and another has, the most often measured first."""
        if self.detections is None or self._lacking is None:
            return []
        shares = self.detections.shares
        columns = np.flatnonzero(self._lacking.any(axis=0) & (shares > 0))
        columns = columns[np.argsort(-shares[columns], kind="stable")]
        return list(map(self.data.samples.feature_id, columns.tolist()))

    def measured_once(self) -> list[Any]:
        """The features that lose a test by group because a group has a single measured value."""
        if self.detections is None or not self.data.has_gaps or self.chosen == "pooled":
            return []
        too_few = self.detections.lacking(self._weights, LEAST_GROUP_SIZE)
        columns = np.flatnonzero((too_few & ~self.detections.lacking(self._weights)).any(axis=0))
        return list(map(self.data.samples.feature_id, columns.tolist()))

    def confounded(self) -> list[Any]:
        """Measured in every group, but not side by side: in no whole pair, or no shared batch."""
        if self._lacking is None:
            return []
        differences = np.vstack([fit.pooled.fit.differences for fit in self.fits])
        columns = np.flatnonzero((np.isnan(differences) & ~self._lacking).any(axis=0))
        return list(map(self.data.samples.feature_id, columns.tolist()))

    def sample_weights(self) -> dict[str, float]:
        """By name: the samples that got notably less weight than the others of their group."""
        found: dict[str, float] = {}
        for fit in self.fits if self.chosen == "by-group" else ():
            weights = (1 / fit.noise.of_rows).tolist()
            found |= {n: w for n, w in zip(fit.row_names, weights, strict=True) if w < _LESS_WEIGHT}
        return found
