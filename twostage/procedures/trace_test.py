"""The two-stage test of equal total variance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label
from twostage.estimators.distributions import chi_square_power
from twostage.estimators.residual import residual_trace_products, residual_traces
from twostage.estimators.spectrum import estimate_spectrum
from twostage.estimators.summary import Summary
from twostage.inference.decision import Decision
from twostage.inference.power import plausible_ratios
from twostage.inference.total_variance import (
    calibrated_trace_decision,
    published_trace_decision,
    replicate_warnings,
    skew_warnings,
    squared_lengths,
)
from twostage.papers import aoshima_yata_2011
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Wording
from twostage.procedures.base.hypothesis import TwoStageTest
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import HypothesisResult, Result
from twostage.procedures.base.rounding import whole_totals
from twostage.procedures.base.trial import Scenario, Trial
from twostage.support.phrases import exact, number, percent, samples_by_group


class _Spread(NamedTuple):
    """Of the samples' squared lengths, after the design."""

    #: Σ_g Var‖x − μ_g‖².
    variance: float
    #: The standard error of its logarithm, and the degrees of freedom of that error.
    log_error: float
    df: float
    #: Its value for normal data.
    normal: float


def _spread_of_lengths(pilot: Summary) -> _Spread:
    memo, design = pilot.adjusted.memo, pilot.design
    if _Spread not in memo:
        squares = squared_lengths(pilot).squares
        normal = 2 * residual_trace_products(pilot).diagonal()
        observed, variance = np.empty(2), 0.0
        for g, df in enumerate(design.group_df):
            own, left = squares[design.rows(g)], 1 - design.leverages[design.rows(g)]
            observed[g] = max(own @ left / df, normal[g], (1e-9 * pilot.adjusted.trace(g)) ** 2)
            variance += max(own.var(ddof=1) / (df + 1), 2 * observed[g] ** 2 / df)
        total = float(observed.sum())
        least = design.group_df.min() if design.pairs is None else design.df_residual
        memo[_Spread] = _Spread(total, math.sqrt(variance) / total, least, float(normal.sum()))
    return memo[_Spread]


@attrs.frozen(kw_only=True)
class TraceTest(TwoStageTest):
    """A study that tests whether two groups differ in total variance, over all features.

    Parameters
    ----------
    min_trace_difference : float
        The smallest difference in total variance worth detecting, |tr(Σ₁) − tr(Σ₂)|. The trace
        tr(Σ) is the sum of the features' variances.
    alpha, power, sizing, dropout, groups, preprocessing, estimator, sigma_lower
        As for `MeanTest`.
    pair, batch, covariates, stage_effect, assurance
        As for `MeanTest`. The test adjusts for the effect of pairs, batches and covariates on the
        variance as well as on the means.

    References
    ----------
    Aoshima and Yata (2011), section 3.4.

    Examples
    --------
    >>> sizes = TraceTest(min_trace_difference=40).sizes_from_traces({"a": 1000, "b": 1000})
    >>> round(sizes["a"], 1)
    26.3
    """

    name = "trace-test"
    title = "the two-stage test of equal total variance (Aoshima and Yata, 2011, section 3.4)"
    cites = ("Aoshima and Yata (2011)",)
    target_name = "min_trace_difference"
    finding = "the groups differ in total variance"
    effect_name = "a difference in total variance"
    spike_risk = "Expect many more false positives than promised."
    honours = ("pair", "batch", "covariates", "stage_effect", "assurance")

    min_trace_difference: float = attrs.field(metadata=keys.checked(keys.positive))

    def _known_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        return aoshima_yata_2011.trace_test_sizes(
            scales, self.min_trace_difference, self.alpha, self.power
        )

    def _plain_power(self, pilot: Summary, n: float, factor: float) -> float:
        variance, log_error, df, _ = _spread_of_lengths(pilot)
        ratios, weights = plausible_ratios(log_error, df, self.assurance)
        shift = (n - 2) * np.square(factor * self.min_trace_difference) / (variance * ratios)
        return float(weights @ chi_square_power(shift, 1, self.alpha))

    def _decide(self, data: Summary) -> Decision:
        if self.calibrated:
            return calibrated_trace_decision(data, self.alpha)
        threshold = aoshima_yata_2011.trace_test_threshold(
            self.min_trace_difference, self.alpha, self.power
        )
        decision = published_trace_decision(data.gram, self.alpha, self._estimator())
        return Decision(decision.statistic, threshold, decision.pvalue)

    def conclude(self, data: Summary, draft: Result, plan: Plan) -> HypothesisResult:
        result = super().conclude(data, draft, plan)
        more = skew_warnings(data, result, self.alpha) if self.calibrated else []
        return attrs.evolve(result, warnings=result.warnings + replicate_warnings(data) + more)

    def explain(self, data: Summary, plan: Plan) -> Explanation:
        # What the samples of a pair share is part of each group's total variance.
        traces = data.variances.sum(axis=1) if data.design.pairs else residual_traces(data)
        total = float(traces.mean())
        meaning = (
            f"The pilot's total variance is {number(total)}, so a difference of "
            f"{number(self.min_trace_difference)} corresponds to changing every variance by "
            f"{percent(self.min_trace_difference / total)}."
        )
        variance, log_error, _, normal = _spread_of_lengths(data)
        if self.calibrated:
            said = self._explanation(data, meaning, log_error / 2)
            return attrs.evolve(said, warnings=[*said.warnings, *replicate_warnings(data)])
        needed = whole_totals(attrs.evolve(self, sizing="calibrated"), data)
        warnings = []
        if variance >= 2 * normal:
            warnings.append(
                "The samples differ in their overall variability much more than normal data would, "
                "so the published test will give too many false positives. Set sizing = "
                f'"calibrated", which needs {samples_by_group(needed)} in all.'
            )
        return self._explanation(data, meaning, estimate_spectrum(data.gram).log_error, *warnings)

    def wording(self, plan: Plan | None, result: Result | None) -> Wording:
        aim = self._aim(
            f"a difference of {exact(self.min_trace_difference)} or more between the two groups' "
            "total variances (the traces of their covariance matrices)"
        )
        if self.calibrated:
            test = "Welch's two-sided test" if self.pair is None else "a paired two-sided t-test"
            wording = self._wording(aim, f"{test} on jackknife pseudo-values of the sample traces")
            return wording.as_own("a two-stage test of equal total variance", "3.4", "the test")
        analysis = (
            "the absolute difference of the sample traces, compared with the published rejection "
            "threshold"
        )
        return self._wording(aim, analysis, ", and that the data are normally distributed")

    def trial(self, groups: Sequence[Label]) -> Trial:
        gap = self.min_trace_difference
        return self._trial(
            lambda truth: not math.isclose(*truth.traces.values()),
            Scenario("the total variances are equal", trace_difference=0),
            Scenario("they differ by min_trace_difference", trace_difference=gap),
        )
