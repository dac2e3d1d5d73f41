"""The two-stage test of correlation with a numeric response."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.samples import MIN_GROUP_SIZE, Label
from twostage.errors import ProtocolError
from twostage.estimators.distributions import chi_square_power, normal_isf
from twostage.estimators.residual import residual_spectrum, residual_traces
from twostage.estimators.summary import Summary
from twostage.inference import correlation
from twostage.inference.correlation import centred_response
from twostage.inference.decision import Decision
from twostage.inference.power import plausible_ratios, smallest_size
from twostage.inference.resampling import resamples_for
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Wording
from twostage.procedures.base.hypothesis import TwoStageTest
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import HypothesisResult, Result
from twostage.procedures.base.size_basis import SizeBasis
from twostage.procedures.base.trial import Scenario, Trial
from twostage.support.phrases import count, exact, number


@attrs.frozen(kw_only=True)
class CorrelationTest(TwoStageTest):
    """A study that tests whether any feature is correlated with a numeric response.

    Give the response in place of the group labels. The study has one group, called "all".

    Parameters
    ----------
    min_squared_covariance : float
        The smallest association worth detecting, as ‖Cov(x, y)‖²: the sum over features of the
        squared covariances with the response.
    sigma_lower : float, optional
        A lower bound on Var(y)·√tr(Σ²), from which the pilot's sample size is computed.
    alpha, power, sizing, dropout, preprocessing, estimator
        As for `MeanTest`.
    batch, covariates, stage_effect, assurance
        As for `MeanTest`. Both the features and the response are adjusted for batches and
        covariates, so the target is a partial covariance.

    References
    ----------
    Aoshima and Yata (2011), section 8, give the test. The sample sizes follow from its variance.

    Examples
    --------
    >>> CorrelationTest(min_squared_covariance=5).sizes_from_traces({"all": 1000})
    {'all': 54.0}
    """

    name = "correlation-test"
    title = (
        "a two-stage form of the test of correlation with a response (Aoshima and Yata, 2011, "
        "section 8)"
    )
    cites = ("Aoshima and Yata (2011)",)
    target_name = "min_squared_covariance"
    finding = "the features are correlated with the response"
    effect_name = "a squared covariance"
    spike_risk = "Expect less power than promised."
    group_limits = (1, 1)
    has_response = True
    honours = ("batch", "covariates", "stage_effect", "assurance")

    min_squared_covariance: float = attrs.field(metadata=keys.checked(keys.positive))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.groups is not None:
            raise ProtocolError("The correlation test has a response, not groups. Remove `groups`.")

    def sizes_from_traces(
        self, squared_traces: Mapping[Label, float], response_variance: float = 1
    ) -> dict[Label, float]:
        """The sample size for a known tr(Σ²), given as ``{"all": value}``, and a known Var(y)."""
        variance = keys.positive("response_variance", response_variance)
        return super().sizes_from_traces({g: t * variance**2 for g, t in squared_traces.items()})

    def _size(self, scale: float, typical: float = 0) -> int:
        """The least n with Δ ≥ z_α·sd₀ + z_β·sd₁, given Var(y)·√tr(Σ²) and Var(y)·λ over Δ.

        With σ = Cov(x, y) and a, b one less than the sizes of the halves, the statistic's variance
        for normal data is tr(C²)/(ab) + σᵀCσ(1/a + 1/b), where C = Var(y)·Σ + σσᵀ. λ is Σ's
        variance along σ, which is at least Δ/Var(y).
        """
        along = max(typical, 1)
        z_alpha, z_beta = normal_isf(self.alpha), normal_isf(1 - self.power)

        def is_enough(n: int) -> bool:
            a, b = (n + 1) // 2 - 1, n // 2 - 1
            null = np.square(scale) / (a * b)
            alternative = null + (2 * along + 1) / (a * b) + (along + 1) * (1 / a + 1 / b)
            return z_alpha * math.sqrt(null) + z_beta * math.sqrt(alternative) <= 1

        return smallest_size(is_enough, MIN_GROUP_SIZE)

    def _known_sizes(self, groups: Any, scales: Any) -> Any:
        return np.array([self._size(scales[0] / self.min_squared_covariance)], dtype=float)

    def _published_sizes(self, pilot: Summary, factor: float) -> Any:
        variance, (scale,) = correlation.response_variance(pilot), self._scales(pilot)
        unit = variance / (factor * self.min_squared_covariance)
        return self._size(unit * scale, unit * scale**2 / pilot.gram.trace(0))

    def _target_error(self, pilot: Summary) -> float:
        squares = centred_response(pilot) ** 2
        n = pilot.design.df_residual + 1
        response = max(squares.var(ddof=1) / squares.mean() ** 2 / n, 2 / (n - 1))
        return math.sqrt(residual_spectrum(pilot).log_error ** 2 + response)

    def _plain_power(self, pilot: Summary, n: float, factor: float) -> float:
        spectrum, target = residual_spectrum(pilot), factor * self.min_squared_covariance
        error, df = self._target_error(pilot), pilot.design.df_residual
        ratios, weights = plausible_ratios(error, df, self.assurance)
        noise = correlation.response_variance(pilot) * spectrum.top * ratios + target
        shift = (n - 2) * target / noise
        return float(weights @ chi_square_power(shift, 1 / spectrum.spike_ratio, self.alpha))

    def _decide(self, data: Summary) -> Decision:
        if self.calibrated:
            return correlation.calibrated_correlation_decision(data, self.alpha)
        return correlation.published_correlation_decision(data, self.alpha, self._estimator())

    def conclude(self, data: Summary, draft: Result, plan: Plan) -> HypothesisResult:
        result = super().conclude(data, draft, plan)
        more = correlation.confounded_response_warnings(data)
        if not self.calibrated:
            more += correlation.sorted_response_warnings(data)
        return attrs.evolve(result, warnings=result.warnings + more)

    def _estimates(self, pilot: Summary) -> dict[str, Iterable[float]]:
        variance = correlation.response_variance(pilot)
        return {**super()._estimates(pilot), "response_variance": [variance]}

    def size_basis(self) -> SizeBasis:
        return SizeBasis(
            ("squared_trace", "trace", "response_variance"),
            f"{super().size_basis().sentence} tr(Σ) is the sum of the features' variances, and "
            "Var(y) is the variance of the response.",
        )

    def explain(self, data: Summary, plan: Plan) -> Explanation:
        p, target = data.n_features, self.min_squared_covariance
        most = correlation.response_variance(data) * float(residual_traces(data)[0])
        few = min(max(round(target / (0.25 * most / p)), 1), p)
        meaning = (
            f"A squared covariance of {number(target)} is, for example, "
            f"{count(few, 'typical feature')} each with a correlation of "
            f"{math.sqrt(target / (few * most / p)):.2g} to the response."
        )
        warnings = []
        if target > most:
            warnings.append(
                f"min_squared_covariance exceeds {number(most)}, the value it would have if every "
                "feature were perfectly correlated with the response. Check its units."
            )
        warnings += correlation.confounded_response_warnings(data)
        return self._explanation(data, meaning, self._target_error(data), *warnings)

    def wording(self, plan: Plan | None, result: Result | None) -> Wording:
        aim = self._aim(
            "covariances between the features and the response whose squares sum to "
            f"{exact(self.min_squared_covariance)} or more"
        )
        if self.calibrated:
            against = f"{resamples_for(self.alpha):,} permutations of the response"
            if self.batch is not None or (plan or self.terms()).stage_effect:
                against += " within stages" if self.batch is None else " within batches"
            analysis = f"a studentised estimate of that sum, compared with {against}"
            title = "a two-stage permutation test of correlation between features and a response"
            return self._wording(aim, analysis).as_own(title, "8", "the permutation test")
        return attrs.evolve(
            self._wording(aim, "a split-sample estimate of that sum, with a normal approximation"),
            departure="That paper gives the test alone; the two-stage form is twostage's own.",
        )

    def trial(self, groups: Sequence[Label]) -> Trial:
        target = self.min_squared_covariance
        return self._trial(
            lambda truth: truth.squared_covariance > 0,
            Scenario("there is no correlation", squared_covariance=0),
            Scenario("the covariance lies in the worst direction", squared_covariance=target),
        )
