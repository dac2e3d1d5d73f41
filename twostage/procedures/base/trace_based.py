"""The base of the procedures whose published sizes follow from tr(Σ²)."""

import math
from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import MIN_GROUP_SIZE, Label
from twostage.errors import ProtocolError
from twostage.estimators.residual import residual_trace_products, residual_traces
from twostage.estimators.summary import Summary
from twostage.estimators.traces import ESTIMATORS, squared_trace
from twostage.inference.power import LARGEST_SIZE
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Wording
from twostage.procedures.base.keys import PerGroup, checked, for_groups
from twostage.procedures.base.procedure import PlanT, Procedure, ResultT
from twostage.procedures.base.size_basis import SizeBasis
from twostage.support.phrases import listing

_ESTIMATORS = {
    "cdm": "the cross-data-matrix estimator",
    "ecdm": "the extended cross-data-matrix estimator",
    "u-statistic": "a U-statistic",
}


@attrs.frozen(kw_only=True)
class TraceBased(Procedure[PlanT, ResultT]):
    """Adds two options to `Procedure`.

    Parameters
    ----------
    estimator : {"cdm", "ecdm", "u-statistic"}, optional
        The estimator of tr(Σ²) for published sizing; see `squared_trace`. The default is the one
        that the procedure's paper uses. Calibrated sizing always uses the U-statistic, which does
        not depend on the order of the rows.
    sigma_lower : float or dict, optional
        A known lower bound on √tr(Σ²), the papers' σ⋆. The pilot size follows from it.
    """

    rotation_invariant = True
    has_sizes_from_traces = True

    estimator: str | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.one_of(*ESTIMATORS)))
    )
    sigma_lower: PerGroup | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.each_group(keys.positive)))
    )

    def sizes_from_traces(self, squared_traces: Mapping[Label, float]) -> dict[Label, float]:
        """The papers' sample sizes C_i, not yet rounded up, from each group's known tr(Σ²)."""
        known = keys.each_group(keys.positive)("squared_traces", squared_traces)
        groups = self.named_groups() or list(known)
        if not self.group_limits[0] <= len(groups) <= self.group_limits[1]:
            raise ProtocolError(f"{self.name} cannot take the groups {listing(groups)}.")
        scales = np.sqrt(for_groups("squared_traces", known, groups))
        return dict(zip(groups, self._known_sizes(groups, scales).tolist(), strict=True))

    def pilot_size(self) -> int | None:
        if self.sigma_lower is None:
            return None
        groups = self.named_groups() or range(self.group_limits[0])
        scales = for_groups("sigma_lower", self.sigma_lower, groups)
        with np.errstate(over="ignore"):
            least = min(self._pilot_sizes(groups, scales).min(), LARGEST_SIZE)
        return max(math.ceil(least), MIN_GROUP_SIZE)

    def size(self, data: Summary, factor: float = 1) -> ArrayLike:
        return (self._calibrated_sizes if self.calibrated else self._published_sizes)(data, factor)

    def _calibrated_sizes(self, pilot: Summary, factor: float) -> ArrayLike:
        raise NotImplementedError

    def _known_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        """The paper's formula, given √tr(Σ²) per group."""
        raise NotImplementedError

    def _pilot_sizes(self, groups: Sequence[Label], scales: Floats) -> Floats:
        return self._known_sizes(groups, scales)

    def _estimator(self) -> str:
        return self.estimator or "cdm"

    def _scales(self, pilot: Summary) -> Floats:
        estimates = [
            squared_trace(pilot.gram, g, self._estimator()) for g in range(len(pilot.groups))
        ]
        return np.sqrt(estimates)

    def _published_sizes(self, pilot: Summary, factor: float) -> Floats:
        # Every formula depends on the target only through its ratio to the scales.
        return self._known_sizes(pilot.groups, self._scales(pilot) / factor)

    def _estimates(self, pilot: Summary) -> dict[str, Iterable[float]]:
        plain = pilot.design.is_plain
        squares = self._scales(pilot) ** 2 if plain else residual_trace_products(pilot).diagonal()
        return {"trace": residual_traces(pilot), "squared_trace": squares}

    def size_basis(self) -> SizeBasis:
        name = self._estimator()
        return SizeBasis(
            ("squared_trace",),
            f"tr(Σ²) is estimated from the pilot by {_ESTIMATORS[name]} ({name}).",
        )

    def _wording(self, aim: str, analysis: str, further_condition: str = "") -> Wording:
        condition = f"{self.independence()} and " + (
            "the follow-up varies as the pilot did"
            if self.calibrated
            else "their variation is not dominated by a few principal components"
        )
        formula = ", which accounts for strongly correlated features"
        if not self.calibrated:
            formula = (
                ", with tr(Σ²), the trace of the squared covariance matrix, estimated by "
                + _ESTIMATORS[self._estimator()]
            )
        return Wording(aim, analysis, formula, condition=condition + further_condition)
