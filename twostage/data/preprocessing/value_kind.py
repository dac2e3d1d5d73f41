"""The kinds of value: the steps that suit each, how to propose one, and how to check one."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs

from twostage.data.preprocessing.profile import OVERSHOOT, ValueProfile
from twostage.errors import DataError
from twostage.support.phrases import rough

#: No instrument reports more than about 2 to this power.
_MOST_BITS = 50
_PSEUDOCOUNT = " If it is the logarithm of a tiny pseudocount, give the raw values instead."
#: Among many features, some have fewer reads than the first; few peak heights are below the second.
_FEW_READS, _LOW_PEAK = 100, 10


class Proposal(NamedTuple):
    """The kind that some values look like, and the evidence in a few words."""

    kind: str
    reason: str
    #: For intensities that dip below zero.
    floor: float | None = None

    def setting(self) -> str:
        floor = {} if self.floor is None else {"floor": self.floor}
        return setting(values=self.kind, **floor)


def setting(**keys: Any) -> str:
    """How to set keys of preprocessing, in a protocol and on the command line."""
    lines = " and ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in keys.items())
    return f"{lines} under [preprocessing] ({flags})"


def propose(profile: ValueProfile) -> Proposal | None:
    """None for values of no kind, such as genotypes. Their own check never refuses a proposal."""
    profile = profile.measured()
    found = None if profile.standardised else _likeliest(profile)
    return None if found is None or KINDS[found.kind].speaks_against(profile) else found


def _likeliest(profile: ValueProfile) -> Proposal | None:
    if profile.shares_of_a_whole:
        return Proposal("intensities", "relative abundances")
    if profile.between_zero_and_one:
        how_many = "nearly all" if profile.overshoots(1) else "all"
        return Proposal("proportions", f"{how_many} values lie between 0 and 1")
    if profile.percentages:
        return Proposal("percentages", "the values fill the range from 0 to 100")
    if profile.lowest < 0 and profile.raw:
        return Proposal("intensities", "raw values, some below zero", profile.noise_floor())
    if profile.counts and not profile.zero_share and profile.lowest >= _FEW_READS:
        return Proposal("intensities", "whole numbers, but none is small, as with peak heights")
    if profile.counts:
        return Proposal("counts", doubt("counts", profile) or "whole numbers, like read counts")
    if profile.estimated_counts:
        return Proposal("counts", "estimated counts: not integers, but they vary as reads do")
    if profile.ratios:
        return Proposal("intensities", "positive values about 1, like ratios to a reference")
    if profile.raw:
        return Proposal("intensities", f"raw values from about {profile.span()}")
    if profile.whole:
        return None
    reason = doubt("log2", profile) or "they look like logarithms, and base 2 is assumed"
    return Proposal("log2", reason)


def doubt(name: str, profile: ValueProfile) -> str | None:
    """Where values that pass for the kind `name` could as well be intensities, a remark on that."""
    if name == "counts":
        is_open = profile.counts and profile.lowest >= _LOW_PEAK
    else:
        is_open = KINDS[name].bits > 0 and not profile.logarithms
    noun = KINDS[name].noun
    return f"the data do not show whether they are {noun} or raw intensities" if is_open else None


def _between(profile: ValueProfile) -> str:
    return f"they {'nearly all' if profile.overshoots(1) else 'all'} lie between 0 and 1"


def _against_counts(profile: ValueProfile, kind: "Kind") -> str | None:
    if profile.logarithms:
        return f"they are non-integers from about {profile.span()}, as logarithms are"
    if profile.between_zero_and_one:
        return _between(profile)
    if profile.fixed_total and not profile.whole and not profile.estimated_counts:
        return f"they add up to {rough(profile.fixed_total)} in every sample, so they were rescaled"
    if profile.zeros_stand_apart and profile.positive_quantile(0) >= 1000:
        return f"nothing lies between 0 and {rough(profile.positive_quantile(0))}"
    return None


def _against_intensities(profile: ValueProfile, kind: "Kind") -> str | None:
    # Their size proves nothing, since the unit is free.
    if profile.logarithms and (profile.lowest < 0 or profile.noise_is_flat):
        return f"they run from about {profile.span()} with a constant variance, as logarithms do"
    return None


def _against_logarithms(profile: ValueProfile, kind: "Kind") -> str | None:
    if profile.between_zero_and_one:
        return _between(profile)
    if profile.raw or profile.percentages:
        return f"they look raw, and run from about {profile.span()}"
    if (highest := profile.usual_range[1]) * kind.bits > _MOST_BITS:
        return f"they reach {rough(highest)}, which is too large for a logarithm to that base"
    return None


@attrs.frozen(kw_only=True)
class Kind:
    """What a value of the key `values` means."""

    #: Follows "the values are".
    noun: str
    #: The keys of `Preprocessing` whose defaults it changes.
    steps: Mapping[str, Any] = attrs.Factory(dict)
    #: How missing values are imputed, where they must be.
    filling: str = "mean"
    least: float = -math.inf
    most: float = math.inf
    #: For logarithms: log₂ of their base.
    bits: float = 0.0
    #: What shows that values are of another kind, beyond those bounds.
    evidence_against: Callable[[ValueProfile, "Kind"], str | None] = lambda profile, kind: None

    def limits(self, profile: ValueProfile) -> tuple[float, float]:
        """The bounds, widened for proportions whose bulk keeps to them; the rest is clipped."""
        is_clipped = self.most < math.inf and profile.bulk_within(self.most)
        slack = OVERSHOOT * self.most if is_clipped else 0
        return self.least - slack, self.most + slack

    def speaks_against(self, profile: ValueProfile) -> str | None:
        return self.evidence_against(profile, self)


def _logarithms(base: float, noun: str) -> Kind:
    return Kind(noun=noun, bits=math.log2(base), evidence_against=_against_logarithms)


KINDS = {
    "counts": Kind(
        noun="counts",
        steps={"normalize": "median-ratio", "min_count": 10, "transform": "log2"},
        least=0,
        evidence_against=_against_counts,
    ),
    "intensities": Kind(
        noun="intensities",
        steps={"normalize": "median-ratio", "transform": "log2", "offset": 0},
        filling="half-minimum",
        least=0,
        evidence_against=_against_intensities,
    ),
    "proportions": Kind(noun="proportions", steps={"transform": "logit"}, least=0, most=1),
    "percentages": Kind(noun="percentages", steps={"transform": "logit"}, least=0, most=100),
    "log2": _logarithms(2, "logarithms to base 2"),
    "log10": _logarithms(10, "logarithms to base 10"),
    "ln": _logarithms(math.e, "natural logarithms"),
}


def placeholder_remark(value: float) -> str:
    code = repr(value).removesuffix(".0")
    return (
        f'The value {code} recurs far from all the others, as a code for "not measured" does. '
        "Taken as a measurement, it would dominate the variance. If it is such a code, read the "
        f"data with --missing-value={code} (or put NaN there)."
    ) + (_PSEUDOCOUNT if value < 0 and not value.is_integer() else "")


def check_declared(
    name: str, profile: ValueProfile, *, has_floor: bool, is_pilot: bool, by_look: bool
) -> None:
    """Refuse values that cannot be of the kind `name`: by its bounds, and perhaps `by_look`."""
    kind = KINDS[name]
    least, most = kind.limits(profile)
    if profile.highest > most or (profile.lowest < least and not has_floor):
        evidence: str | None = f"they run from {profile.span()}"
    elif name == "percentages" and is_pilot and profile.between_zero_and_one:
        evidence = _between(profile)
    else:
        evidence = kind.speaks_against(profile) if by_look else None
    if evidence is None:
        return
    better, remedy = propose(profile), "Check the data"
    is_alike = better is not None and KINDS[better.kind].steps == kind.steps
    if profile.placeholder is not None and is_alike:
        raise DataError(placeholder_remark(profile.placeholder))
    if not is_pilot:
        raise DataError(
            f"The study's values are {kind.noun}, but these are not: {evidence}. Give them on the "
            "same scale as the pilot: the study does its own preprocessing."
        )
    if better is not None and better.floor is not None and name == better.kind:
        raise DataError(
            f"The values go down to {rough(profile.lowest)}, and those below zero have no "
            f"logarithm. Raise them to the background noise: set {setting(floor=better.floor)}."
        )
    if better is not None and better.kind != name:
        remedy = f"They look like {KINDS[better.kind].noun}: set {better.setting()}"
    raise DataError(
        f"The values were declared to be {kind.noun}, but {evidence}. {remedy}; or leave `values` "
        "out, and choose the steps yourself."
    )
