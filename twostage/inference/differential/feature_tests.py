"""From the samples to the fields of `Discovered`, with what a reader must know of the tests."""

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
from twostage.data.preprocessing.value_kind import setting
from twostage.estimators.summary import Summary
from twostage.inference.differential.contrast_fit import ContrastFit
from twostage.inference.differential.detection import Detections
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.differential.results import named, strongest_first
from twostage.inference.differential.subject_reduction import contrast_fits
from twostage.inference.multiple_testing import benjamini_hochberg
from twostage.support.phrases import count, listing, rough

LEAST_GROUP_SIZE = 2
#: A sample is named if it has less than this share of the weight that is usual in its group.
_LESS_WEIGHT = 0.8
_LEFT_OF_A_DIFFERENCE = 0.5


@attrs.frozen(eq=False)
class FeatureTests:
    """All the contrasts in every feature of some samples."""

    data: Summary
    contrasts: tuple[Contrast, ...]
    steps: Preprocessing
    trend: bool
    #: As asked for, which may be "auto".
    variances: str

    @cached_property
    def _when_pooled(self) -> list[ContrastFit]:
        return contrast_fits(self.data, self.contrasts, self.steps, self.trend)

    def _analyses(self, variances: str) -> list[ContrastFit]:
        if variances == "pooled":
            return self._when_pooled
        return [each for whole in self._when_pooled for each in whole.each_alone or [whole]]

    @property
    def analyses(self) -> list[ContrastFit]:
        """Those of the test that is made."""
        is_alike = not any(analysis.each_alone for analysis in self._when_pooled)
        return self._analyses("pooled" if is_alike else self.chosen)

    @cached_property
    def detections(self) -> Detections | None:
        return Detections.of(self.data)

    @cached_property
    def chosen(self) -> str:
        if self.variances != "auto":
            return self.variances
        return "pooled" if self._pooling_is_safe else "by-group"

    @property
    def _pooling_is_safe(self) -> bool:
        return all(analysis.pooling_is_safe for analysis in self._when_pooled)

    def _moderated(self, variances: str) -> list[Moderated]:
        return [
            a.pooled if variances == "pooled" else a.by_group for a in self._analyses(variances)
        ]

    def _stacked(self, tests: list[Moderated], take: Callable[[Moderated], Floats]) -> Floats:
        """Contrasts × features, with NaN where a group has nothing but filled values."""
        stacked = np.vstack([np.broadcast_to(take(t), t.fit.differences.shape) for t in tests])
        return stacked if self._lacking is None else np.where(self._lacking, np.nan, stacked)

    @cached_property
    def _lacking(self) -> np.ndarray | None:
        weights = weight_matrix(self.contrasts, self.data.groups)
        return None if self.detections is None else self.detections.lacking(weights)

    def qvalues(self, variances: str, most: float) -> Floats:
        """Those above `most` are not exact."""
        pvalues = self._stacked(self._moderated(variances), lambda t: t.pvalues(most))
        return np.array([benjamini_hochberg(row) for row in pvalues])

    def fields(self, fdr: float) -> dict[str, Any]:
        """Those of `Discovered` but the groups, spread over the features of the input."""
        data, tests = self.data, self._moderated(self.chosen)
        intake = data.intake or Intake(data.samples.features, data.n_features, Learned())

        def spread(values: Floats) -> Floats:
            if intake.learned.kept is None:
                return values
            whole = np.full((*values.shape[:-1], intake.n_features), np.nan)
            whole[..., intake.learned.kept] = values
            return whole

        pvalues, df = self._stacked(tests, Moderated.pvalues), self._stacked(tests, lambda t: t.df)
        arrays = {
            "differences": spread(self._stacked(tests, lambda t: t.fit.differences)),
            "standard_errors": spread(self._stacked(tests, lambda t: t.standard_errors)),
            "pvalues": spread(pvalues),
            "qvalues": spread(np.array([benjamini_hochberg(row) for row in pvalues])),
        }
        typical = float(np.median(tests[0].df_total))
        if (np.abs(df - typical) > 1e-9).any():
            arrays["df"] = spread(df)
        abs_t = np.abs(arrays["differences"]) / arrays["standard_errors"]
        columns = strongest_first(fdr, abs_t, arrays["pvalues"], arrays["qvalues"])
        found = {
            "fdr": fdr,
            "trend": self.trend,
            "contrasts": self.contrasts,
            "variances": self.chosen,
            "sample_weights": self._sample_weights(),
            "selected": named(intake.features, columns),
            "features": intake.features,
            "levels": spread(tests[0].fit.levels),
            "freedom": typical,
            "prior_freedom": float(np.median(tests[0].df_total - tests[0].fit.df_residual)),
            **{name: rows[0] if len(rows) == 1 else rows for name, rows in arrays.items()},
        }
        if self.detections is not None:
            only_in = self.detections.only_in(self.contrasts, fdr)
            found["measured"] = spread(self.detections.measured)
            found["only_in"] = {
                g: list(map(data.samples.feature_id, c)) for g, c in only_in.items()
            }
            found["unmeasured"] = self._unmeasured()
        return found

    def _unmeasured(self) -> list[Any]:
        """Those seen most often first. A feature that no sample has is of no interest."""
        if self.detections is None or self._lacking is None:
            return []
        shares = self.detections.shares
        columns = np.flatnonzero(self._lacking.any(axis=0) & (shares > 0))
        columns = columns[np.argsort(-shares[columns], kind="stable")]
        return list(map(self.data.samples.feature_id, columns.tolist()))

    def _confounded(self) -> list[Any]:
        """Measured in every group, but not side by side: in no whole pair, or no shared batch."""
        if self._lacking is None:
            return []
        differences = np.vstack([analysis.pooled.fit.differences for analysis in self.analyses])
        columns = np.flatnonzero((np.isnan(differences) & ~self._lacking).any(axis=0))
        return list(map(self.data.samples.feature_id, columns.tolist()))

    def _sample_weights(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for analysis in self.analyses if self.chosen == "by-group" else ():
            weights = (1 / analysis.noise.of_rows).tolist()
            found |= {
                n: w for n, w in zip(analysis.row_names, weights, strict=True) if w < _LESS_WEIGHT
            }
        return found

    def _unequal_noise(self) -> str:
        """Why pooling is not safe, as far as one group shows it."""
        analysis = max(self._when_pooled, key=lambda a: np.ptp(np.log(a.noise.of_groups)))
        factors, names = analysis.noise.of_groups, analysis.group_names
        if (ratio := (factors.max() / factors.min()) ** 0.5) < 1.2:
            return "The noise differs between groups or samples"
        noisy, quiet = names[int(factors.argmax())], names[int(factors.argmin())]
        return f"The standard deviation in {noisy} is about {ratio:.1f} times that in {quiet}"

    def notices(self) -> list[str]:
        """What the tests did that the protocol does not say."""
        found = [notice for analysis in self.analyses for notice in analysis.notices]
        if self.variances == "auto" and self.chosen == "by-group":
            found.append(f"{self._unequal_noise()}, so each group got its own variance.")
        if weights := self._sample_weights():
            shown = [f"{name!r} ({rough(round(w, 2))})" for name, w in weights.items()]
            found.append(f"Less weight went to the noisy {', '.join(shown)}.")
        if unmeasured := self._unmeasured():
            found.append(
                f"No test for {count(len(unmeasured), 'feature')} that a group has no measured "
                f"value of, such as {listing(unmeasured[:5])}."
            )
        if confounded := self._confounded():
            found.append(
                f"No test for {count(len(confounded), 'feature')} whose gaps leave the groups "
                f"confounded with the terms allowed for, such as {listing(confounded[:5])}."
            )
        return found

    def warnings(self, fdr: float | None = None) -> list[str]:
        """Of what would make the p-values wrong or needlessly large. A result gives its `fdr`."""
        found, fit = [], self.analyses[0].pooled.fit
        idle = fit.levels[~varies(fit.variances) & (fit.df_residual > 0)]
        # Features that were mostly filled in have a warning of their own.
        if len(idle) > 0.05 * self.data.n_features and self.data.samples.filled is None:
            harm = "count as tests" if self.trend else "count as tests and spoil the moderation"
            remedy = ""
            if self.steps.floor and self.steps.takes_logarithm:
                remedy = f": set min_mean = {np.median(idle) + 0.1:.1f} under [preprocessing]"
            elif self.steps.takes_logarithm and not self.steps.min_count:
                remedy = f": for counts, set {setting(min_count=10)}"
            found.append(
                f"{len(idle):,} of {count(self.data.n_features, 'feature')} do not vary within the "
                f"groups. They {harm}. Leave them out{remedy}."
            )
        if self.variances == "pooled" and not self._pooling_is_safe:
            text = f"{self._unequal_noise()}, so pooled p-values may be wrong."
            matters = True
            if fdr is not None:
                pooled, own = ((self.qvalues(v, fdr) <= fdr).sum() for v in ("pooled", "by-group"))
                text += f" By group there are {own:,} discoveries, not {pooled:,}."
                matters = abs(own - pooled) > 0.05 * pooled
            if matters:
                found.append(f'{text} To allow for that, set variances = "by-group" (--variances).')
        are_counts = self.steps.values == "counts" or bool(self.steps.min_count)
        if (
            fdr is not None
            and are_counts
            and self.steps.takes_logarithm
            and not self._pooling_is_safe
        ):
            found += self._spread_warnings(fdr)
        return found + (self.detections.warnings(self.contrasts) if self.detections else [])

    def _spread_warnings(self, fdr: float) -> list[str]:
        """Of two groups with one mean count, the noisier has the lower mean logarithm."""
        analysis, *others = self._analyses(self.chosen)
        if others or analysis.reduction is not None:
            return []
        (tests,), pooled = self._moderated(self.chosen), analysis.pooled
        excess = weight_matrix(self.contrasts, self.data.groups) @ analysis.noise.of_groups
        # Normalising takes off what all features share.
        shared = np.nanmedian(pooled.variances) if self.steps.normalize != "none" else 0
        of_means = tests.fit.differences + math.log(2) / 2 * np.outer(
            excess, pooled.variances - shared
        )
        found = self.qvalues(self.chosen, fdr) <= fdr
        left = of_means[found] / tests.fit.differences[found]
        doubtful = int((left < _LEFT_OF_A_DIFFERENCE).sum())
        if doubtful < max(fdr * found.sum(), 2):
            return []
        return [
            f"{self._unequal_noise()}. The test compares typical counts (mean logarithms), which "
            "are lower where the spread is wider. That may explain most of the difference in "
            f"{doubtful:,} of the {found.sum():,} discoveries, whose mean counts may be equal. To "
            "compare mean counts, use edgeR or DESeq2."
        ]
