"""The two-stage confidence region of given bandwidth."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.convert.from_arrays import as_samples
from twostage.data.design import Design
from twostage.data.effective_size import Growth
from twostage.data.features import align_features
from twostage.data.samples import MIN_GROUP_SIZE, Label
from twostage.data.terms import Terms
from twostage.errors import DataError, ProtocolError
from twostage.estimators.distributions import normal_isf
from twostage.estimators.mean_errors import error_spectrum, expected_squared_error
from twostage.estimators.residual import residual_spectrum, residual_traces
from twostage.estimators.spectrum import Spectrum
from twostage.estimators.summary import Summary
from twostage.inference.power import chi_square_coverage, plausible_ratios, smallest_size
from twostage.papers import aoshima_yata_2011
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Forecast, Wording, distance_in_words
from twostage.procedures.base.keys import checked, for_groups
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.procedures.base.trace_based import TraceBased
from twostage.procedures.base.trial import Scenario, Trial, Truth
from twostage.support.checks import check_number
from twostage.support.phrases import exact, exact_percent, number, per_group, percent, rounded
from twostage.support.records import fields_of
from twostage.support.tables import Table

#: Unless `assurance` says otherwise.
_ASSURANCE = 0.8
_MOST_EXPORTED_FEATURES = 1_000_000


@attrs.frozen(kw_only=True, repr=False)
class RegionResult(Result):
    """A confidence region for the weighted sum of the groups' mean vectors.

    The region is the shell between two spheres around the estimate.

    Attributes
    ----------
    center : array
        The estimate, with one value per feature.
    inner_radius, outer_radius : float
        The confidence limits for the Euclidean distance between the estimate and the true value.
    bandwidth : float
        The bandwidth that was asked for. With calibrated sizing it is wider if the collected data
        require that to keep the confidence level.
    """

    center: Floats = attrs.field(eq=attrs.cmp_using(eq=np.array_equal))
    inner_radius: float
    outer_radius: float
    bandwidth: float
    confidence: float
    _features: tuple[str, ...] | None

    def contains(self, mu: Any) -> bool:
        """Whether the region contains `mu`: a value per feature, as an array or a named series."""
        row = mu.to_frame().T if hasattr(mu, "iloc") else np.reshape(mu, (1, -1))
        values = align_features(as_samples(row), self._features, len(self.center)).to_numpy()[0]
        if not np.isfinite(values).all():
            raise DataError("mu has missing or infinite values. Give a number for every feature.")
        return bool(self.inner_radius <= np.linalg.norm(values - self.center) <= self.outer_radius)

    def conclusion(self) -> str:
        return (
            f"With {percent(self.confidence)} confidence, the true weighted sum of means lies "
            f"between {number(self.inner_radius)} and {number(self.outer_radius)} away from "
            "its estimate."
        )

    def table(self) -> Table:
        row = (self.inner_radius, self.outer_radius, self.bandwidth, self.confidence)
        return Table(("inner_radius", "outer_radius", "bandwidth", "confidence"), [row])

    def files(self) -> dict[str, Table]:
        if len(self.center) > _MOST_EXPORTED_FEATURES:
            return {}
        rows = zip(self._features or range(len(self.center)), self.center.tolist(), strict=True)
        return {"center.csv": Table(("feature", "estimate"), rows)}


def _weight(name: str, value: Any) -> float:
    if check_number(name, value) == 0:
        raise ProtocolError(f"{name} must not be 0. Leave that group out with `groups`.")
    return float(value)


def _coverage(spectrum: Spectrum, bandwidth: float) -> float:
    """For an estimate whose covariance has this spectrum, over the uncertainty of its scale."""
    ratios, weights = plausible_ratios(spectrum.log_error, spectrum.df)
    half_widths = bandwidth / (spectrum.top * ratios)
    return float(weights @ chi_square_coverage(half_widths, 1 / spectrum.spike_ratio))


def _efficiency(growth: Growth) -> float:
    """The share of a new block's information that the covariates will leave."""
    if not growth.design.covariates:
        return 1.0
    block = attrs.evolve(growth, is_block=True)
    # Two more of each group would give an information of 1.
    return float((block.information(growth.have + 2) - block.information(growth.have)).min())


def _error_factors(growth: Growth, weights: Floats) -> Callable[[Floats], Floats]:
    """From the sizes of another stage, to each Σ_g's factor in the covariance of a contrast.

    The information on the groups' means adds up over the blocks.
    """
    design, efficiency, identity = growth.design, _efficiency(growth), np.eye(len(weights))
    labels = design.without_terms(identity[design.membership])

    def factors(more: Floats) -> Floats:
        centring = identity - more / max(more.sum(), 1e-300)
        information = labels.T @ labels + efficiency * more[:, None] * centring
        effects = np.append(np.linalg.solve(information[:-1, :-1], weights[:-1]), 0)
        squares = efficiency * more * (centring @ effects) ** 2
        squares += np.bincount(design.membership, (labels @ effects) ** 2)
        # As in `error_spectrum`, with one degree of freedom spent on the stage.
        return squares * (1 + 1 / (growth.have + more - 2))

    return factors


@attrs.frozen(kw_only=True)
class ConfidenceRegion(TraceBased[Plan, RegionResult]):
    """Estimate a weighted sum of the groups' mean vectors, with a known squared error.

    Parameters
    ----------
    weights : dict or float
        A nonzero weight for each group. For example, ``{"a": 1, "b": -1}`` estimates a minus b.
    bandwidth : float
        The precision wanted (the paper's δ): the squared error of the estimate, summed over
        features, is to be known to within ±δ.
    confidence : float
        The confidence level of the region.
    sizing, dropout, groups, preprocessing, estimator, sigma_lower
        As for `MeanTest`.
    pair, batch, covariates, stage_effect
        As for `MeanTest`, if the weights sum to zero; `pair` needs exactly two groups. With other
        weights a batch effect would shift the weighted sum itself, so these keys are refused, and
        the stages are not treated as batches.
    assurance : float, optional
        The probability that a calibrated study ends with this bandwidth and not a wider one. The
        default is 0.8. The confidence level holds in either case.

    References
    ----------
    Aoshima and Yata (2011), section 2.2.

    Examples
    --------
    >>> region = ConfidenceRegion(weights={"a": 1, "b": -1}, bandwidth=5)
    >>> round(region.sizes_from_traces({"a": 1600, "b": 1600})["a"], 2)
    44.35
    """

    name = "confidence-region"
    title = (
        "the two-stage confidence region of given bandwidth (Aoshima and Yata, 2011, section 2.2)"
    )
    cites = ("Aoshima and Yata (2011)",)
    target_name = "bandwidth"
    spike_risk = "Expect the region to miss the truth more often than promised."
    result_type = RegionResult
    level_name = "confidence"
    group_limits = (1, math.inf)
    suggested_group_count = 2
    honours = ("pair", "batch", "covariates", "stage_effect", "assurance")

    weights: float | Mapping[Any, float] = attrs.field(metadata=checked(keys.each_group(_weight)))
    bandwidth: float = attrs.field(metadata=checked(keys.positive))
    confidence: float = attrs.field(default=0.95, metadata=checked(keys.high_chance))

    def terms(self) -> Terms:
        terms = super().terms()
        if self._is_contrast:
            if self.pair is not None and len(self._stated_weights) > 2:
                raise ProtocolError(
                    f"{self.name} honours pair for two groups only. Keep two weights, or give "
                    "each pair's weighted sum as one sample, with weights = 1."
                )
            return terms
        for key in ("pair", "batch", "covariates", "categories", "stage_effect"):
            if getattr(self, key):
                raise ProtocolError(
                    f"{self.name} cannot honour {key} with weights that do not sum to zero: such "
                    "a sum of means has no single value if batches or covariates shift it. Remove "
                    f"{key}, or estimate a contrast, such as weights = {{ a = 1, b = -1 }}."
                )
        return Terms(subject=self.subject)

    @property
    def _stated_weights(self) -> list[float]:
        return list(self.weights.values()) if isinstance(self.weights, Mapping) else [self.weights]

    @property
    def _is_contrast(self) -> bool:
        return abs(sum(self._stated_weights)) <= 1e-6 * sum(map(abs, self._stated_weights))

    def for_design(self, design: Design) -> Self:
        if design.units is not None and not self._is_contrast:
            raise ProtocolError(
                f"Subjects in {self.subject!r} have samples in several groups, which {self.name} "
                "takes only with weights that sum to zero. Estimate a contrast, or one group."
            )
        return super().for_design(design)

    def suggested_keys(self) -> dict[str, tuple[Any, str]]:
        # The example's one weight for all would estimate the sum of the groups that were picked.
        if self.weights != 1 or self.groups is None or len(self.groups) != 2:
            return {}
        contrast = dict(zip(self.groups, (1, -1), strict=True))
        return {"weights": (contrast, "the first group's mean minus the second's")}

    def _weights(self, groups: Sequence[Label]) -> Floats:
        return for_groups("weights", self.weights, groups)

    def _known_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        weights = self._weights(groups)
        return aoshima_yata_2011.region_sizes(scales, weights, self.bandwidth, self.confidence)

    def _allocation(self, pilot: Summary) -> tuple[Floats, Spectrum]:
        """Relative group sizes, the largest being 1, and the estimate's spectrum at those sizes."""
        weights = self._weights(pilot.groups)
        shares = np.abs(weights) * np.sqrt(residual_traces(pilot))
        shares /= shares.max()
        return shares, residual_spectrum(pilot, (weights**2 / shares).tolist())

    def _calibrated_sizes(self, pilot: Summary, factor: float) -> Floats:
        shares, spectrum = self._allocation(pilot)
        error = spectrum.log_error
        high = math.exp(error**2 + normal_isf(1 - (self.assurance or _ASSURANCE)) * error)
        assured = attrs.evolve(spectrum, top=spectrum.top * high, scale=spectrum.scale * high)
        cases = spectrum, attrs.evolve(assured, log_error=0)

        def is_enough(n: int) -> bool:
            width = n * factor * self.bandwidth
            return min(_coverage(case, width) for case in cases) >= self.confidence

        n = smallest_size(is_enough, MIN_GROUP_SIZE)
        growth = self.growth(pilot)
        if self._is_one_block(pilot):
            return shares * n / _efficiency(growth) + 1
        effective_with = self._effective_size_with(pilot)
        more = (
            0
            if effective_with(0) >= n
            else smallest_size(lambda more: effective_with(more) >= n, 1)
        )
        return growth.have + shares * more

    def _is_one_block(self, pilot: Summary) -> bool:
        return pilot.is_external or (pilot.design.is_plain and not self.growth(pilot).is_block)

    def _effective_size_with(self, pilot: Summary) -> Callable[[float], float]:
        """From the largest group of another stage, to n − 1 in a plain study as precise."""
        weights, traces = self._weights(pilot.groups), residual_traces(pilot)
        shares, factors = self._allocation(pilot)[0], _error_factors(self.growth(pilot), weights)
        return lambda more: float(weights**2 / shares @ traces / (factors(more * shares) @ traces))

    def _forecast(self, pilot: Summary) -> Forecast:
        (shares, spectrum), growth = self._allocation(pilot), self.growth(pilot)
        effective_with = None if self._is_one_block(pilot) else self._effective_size_with(pilot)
        name = "at the bandwidth asked for"

        def at(n: int, factor: float) -> dict[str, float]:
            if effective_with is None:
                effective = (n - 1) * _efficiency(growth)
            else:
                more = max(float(((n - growth.have) / shares).min()), 0)
                effective = effective_with(more) * min(n / growth.have.max(), 1)
            return {name: _coverage(spectrum, effective * factor * self.bandwidth)}

        return Forecast("coverage", at, {name: self.confidence})

    def conclude(self, data: Summary, draft: Result, plan: Plan) -> RegionResult:
        weights = self._weights(data.groups)
        expected = expected_squared_error(data, weights)  # (2.5)
        bandwidth, warnings = self.bandwidth, []
        if self.calibrated:
            spectrum = error_spectrum(data, weights)
            percents = smallest_size(
                lambda k: _coverage(spectrum, self.bandwidth * k / 100) >= self.confidence, 100
            )
            if percents > 100:
                bandwidth *= percents / 100
                warnings.append(
                    f"To keep its confidence level, the region's bandwidth is {number(bandwidth)}, "
                    f"not the {number(self.bandwidth)} asked for. Report the wider value."
                )
        return RegionResult(
            **fields_of(draft, warnings=warnings),
            center=weights @ data.fit.means,
            inner_radius=math.sqrt(max(expected - bandwidth, 0)),
            outer_radius=math.sqrt(expected + bandwidth),
            bandwidth=bandwidth,
            confidence=self.confidence,
            features=data.samples.features,
        )

    def explain(self, data: Summary, plan: Plan) -> Explanation:
        width = self.bandwidth
        meaning = f"The bandwidth is a squared distance. {distance_in_words(width, data)}"
        if self.calibrated:
            meaning += (
                f" About {percent(self.assurance or _ASSURANCE)} of studies end with this "
                "bandwidth (assurance); the others widen it to keep their confidence level."
            )
        return Explanation(
            guarantee=(
                f"The squared error of the estimate is then known to within ±{number(width)} "
                f"with {percent(self.confidence)} confidence"
            ),
            meaning=meaning,
            target=width,
            target_error=residual_spectrum(data).log_error,
            forecast=self._forecast(data),
            estimates=self._estimates(data),
        )

    def held_at_any_size(self) -> str | None:
        held = f"the region still has {percent(self.confidence)} confidence, at its own bandwidth"
        return held if self.calibrated else None

    def wording(self, plan: Plan | None, result: RegionResult | None) -> Wording:
        aim = (
            f"to estimate a weighted sum of mean vectors (weight {per_group(self.weights, exact)}),"
            f" with its squared error known to within ±{exact(self.bandwidth)} at "
            f"{exact_percent(self.confidence)} confidence"
        )
        analysis = "the shell between two spheres about the estimate as the confidence region"
        if result is not None and result.bandwidth > self.bandwidth:
            analysis += f", widened to ±{rounded(result.bandwidth)} to keep its confidence level"
        elif self.calibrated and result is None:
            analysis += ", widened if the full data require it"
        wording = self._wording(aim, analysis)
        if not self.calibrated:
            return wording
        title = "a two-stage confidence region of given bandwidth"
        return wording.as_own(title, "2.2", "the rule for widening the region")

    def trial(self, groups: Sequence[Label]) -> Trial:
        def score(plan: Plan, result: RegionResult, truth: Truth) -> dict[str, float]:
            true_sum = self._weights(groups) @ [truth.means[group] for group in groups]
            width = {"bandwidth": result.bandwidth} if self.calibrated else {}
            if self.assurance is not None:
                width["bandwidth kept"] = result.bandwidth == self.bandwidth
            return {"coverage": result.contains(true_sum), **width}

        return Trial(
            scenarios=lambda plan: [Scenario("the means are anywhere")],
            score=score,
            promises={"coverage": self.confidence, "bandwidth": self.bandwidth}
            | ({} if self.assurance is None else {"bandwidth kept": self.assurance}),
        )
