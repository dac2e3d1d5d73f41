"""What a study of slopes says about the spread of its exposure, on which its power depends."""

import math
from typing import Any

from twostage.data.design import Design
from twostage.data.effective_size import Growth
from twostage.errors import ProtocolError
from twostage.procedures.differential.outputs import DifferentialPlan
from twostage.support.phrases import count, rough

#: Ratios of the declared and the observed standard deviation that are doubtful, and absurd.
_DOUBTFUL, _ABSURD = 1.5, 20
#: Of the planned information. Chance takes some.
_LEAST_SHARE = 0.7


def _spread(design: Design, sd: float) -> str:
    exposure = design.terms.exposure
    assert exposure is not None
    of = f"log2 of {exposure.name!r}" if exposure.transform == "log2" else repr(exposure.name)
    return f"standard deviation of {rough(sd * exposure.per)} in {of}"


def _disagreement(design: Design, declared: float) -> str:
    return (
        f"exposure_sd states a {_spread(design, declared)}, but the samples so far have a "
        f"{_spread(design, design.exposure_sd).rpartition(' in ')[0]}."
    )


def check_spread(design: Design) -> None:
    declared = design.terms.exposure and design.terms.exposure.sd
    if declared and abs(math.log(declared / design.exposure_sd)) > math.log(_ABSURD):
        raise ProtocolError(f"{_disagreement(design, declared)} Check that both are in one unit.")


def plan_fields(growth: Growth, totals: list[int]) -> dict[str, Any]:
    if (exposure := growth.design.terms.exposure) is None:
        return {}
    return {
        "exposure_sd": growth.exposure_sd * exposure.per,
        "slope_information": float(growth.information(totals)[0]),
    }


def spread_notices(growth: Growth) -> list[str]:
    design, exposure = growth.design, growth.design.terms.exposure
    if exposure is None or exposure.transform == "rank":
        return []
    assumed = f"The sample size assumes a {_spread(design, growth.exposure_sd)}"
    if exposure.sd:
        return [f"{assumed}, as exposure_sd states."]
    return [
        f"{assumed}, as in these {count(len(design.order), design.terms.unit)}. With half of that "
        "spread, about four times as many are needed. If you know the standard deviation among "
        "those that you will sample, set exposure_sd."
    ]


def spread_warnings(design: Design) -> list[str]:
    """Where the declared standard deviation differs from the samples' by more than chance."""
    declared = design.terms.exposure and design.terms.exposure.sd
    if not declared:
        return []
    # The logarithm of a normal sample's standard deviation has a variance near 1/(2·df).
    by_chance = 2.6 / math.sqrt(2 * (len(design.order) - 1))
    if abs(math.log(declared / design.exposure_sd)) <= max(by_chance, math.log(_DOUBTFUL)):
        return []
    return [
        f"{_disagreement(design, declared)} The sample size is right only if the later samples "
        "vary as stated."
    ]


def narrow_range_warnings(growth: Growth, plan: DifferentialPlan) -> list[str]:
    """Of a study that has its samples, but less information on the slopes than it planned for."""
    exposure, n = growth.design.terms.exposure, len(growth.design.order)
    if exposure is None or not plan.slope_information or n < sum(plan.total.values()):
        return []
    share = float(growth.information([n])[0]) / plan.slope_information
    if share >= _LEAST_SHARE:
        return []
    return [
        f"After adjusting for the design, {exposure.name!r} varied less than the plan assumed: "
        f"the study has {share:.0%} of the planned effective sample size. The false discovery rate "
        "holds, but the power is lower than planned. You can add samples with a wide range of "
        f"{exposure.name!r} with amend."
    ]


def spread_in_words(sd: float | None, name: str, transform: str | None) -> str:
    """For the methods paragraph; it follows the assumption about the changed features."""
    if sd is None or transform == "rank":
        return ""
    of = f"log2 of '{name}'" if transform else f"'{name}'"
    return f" and that {of} has a standard deviation of {rough(sd)}"
