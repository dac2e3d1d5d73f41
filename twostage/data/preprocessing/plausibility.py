"""Whether the values are what the protocol takes them for."""

from collections.abc import Iterator, Sequence

import numpy as np

from twostage.data.arrays.scan import blocks, is_small
from twostage.data.preprocessing.for_panel import LoadingLeftIn
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.profile import ValueProfile
from twostage.data.preprocessing.strays import stray_warnings
from twostage.data.preprocessing.survey import Probe, Survey, take_probe, take_survey
from twostage.data.preprocessing.value_kind import (
    KINDS,
    check_declared,
    doubt,
    placeholder_remark,
    setting,
)
from twostage.data.samples import Samples
from twostage.errors import DataError, Note, grave
from twostage.support.phrases import listing, number, percent

_LEAST_FEATURES = 20
#: A few chosen features need not look like the pilot as a whole.
_LEAST_LATER_FEATURES = 100
#: A library with under 1/so many of the usual reads is named, and its warning comes first.
_SHALLOW, _FAILED = 20, 50
#: Traits of a pilot that bear on what a target means.
STANDARDISED, KIND_IN_DOUBT, BASE_IN_DOUBT = "standardised", "kind in doubt", "base in doubt"
#: Logarithms to base 10 stay below this.
_LARGEST_LOG10 = 11


def check_kind(
    samples: Samples, steps: Preprocessing, survey: Survey | None, is_pilot: bool
) -> None:
    """Refuse values, as they were given, that contradict the key `values`."""
    if steps.values is None:
        return
    # The survey of values that were raised to a floor no longer shows what they were.
    profile = ValueProfile.of(samples.values, survey if steps.floor is None else None)
    is_few = samples.shape[1] < (_LEAST_FEATURES if is_pilot else _LEAST_LATER_FEATURES)
    kind = KINDS[steps.values]
    least, most = kind.limits(profile)
    has_strays = profile.highest > most or (profile.lowest < least and steps.floor is None)
    if has_strays and most > kind.most and profile.placeholder is None:
        raise DataError(
            f"Nearly all values lie between 0 and {kind.most:g}, as {kind.noun} do, but "
            f"{_cell_outside(samples, least, most)}. Correct that value, leave its feature out "
            "(--drop), or read it as missing (--missing-value)."
        )
    # A study that was planned on such values as logarithms can still be finished.
    is_lenient = not is_pilot and kind.bits > 0 and profile.overshoots(1) and profile.bulk_within(1)
    check_declared(
        steps.values,
        profile,
        has_floor=steps.floor is not None,
        is_pilot=is_pilot,
        by_look=not (is_few or is_lenient),
    )


def _cell_outside(samples: Samples, least: float, most: float) -> str:
    for span, block in blocks(samples.values):
        for row, column in np.argwhere((block < least) | (block > most))[:1].tolist():
            return (
                f"sample {samples.sample_name(row)!r} has {block[row, column]:g} for feature "
                f"{samples.feature_id(span.start + column)!r}"
            )
    return "some lie far outside"


def are_counts(steps: Preprocessing, profile: ValueProfile) -> bool:
    """As declared, and else as they look."""
    if steps.values is not None:
        return steps.values == "counts"
    return profile.counts or profile.estimated_counts


def inspect(
    samples: Samples, steps: Preprocessing, survey: Survey | None = None
) -> tuple[list[str], tuple[str, ...]]:
    """Warnings on a pilot's values as they were given, and the traits that later ones should share.

    Without a `survey` this reads a few hundred features of large data, and all only of raw counts.
    """
    values = samples.values
    if survey is None and is_small(values):
        survey = take_survey(values)
    probe = survey.probe if survey else take_probe(values)
    profile = ValueProfile(probe.values, survey)
    warnings = [
        *_scale_warnings(profile, steps, survey),
        *_zero_warnings(samples, probe, profile, steps),
        *_outlying_value_warnings(samples, profile, steps),
        *_depth_warnings(samples, steps, profile, survey),
        *stray_warnings(samples, probe, profile, survey),
    ]
    found = {
        "raw": profile.raw,
        "no zeros": not profile.zero_share,
        STANDARDISED: profile.standardised,
        KIND_IN_DOUBT: steps.values is not None and doubt(steps.values, profile) is not None,
        BASE_IN_DOUBT: steps.values == "log2" and profile.usual_range[1] < _LARGEST_LOG10,
    }
    return warnings, tuple(trait for trait, holds in found.items() if holds)


def _outlying_value_warnings(
    samples: Samples, profile: ValueProfile, steps: Preprocessing
) -> Iterator[str]:
    """Of a code for a missing value, and of proportions that the logit will clip."""
    code = profile.placeholder
    if code is not None and (steps.floor is None or code > steps.floor):
        yield grave(placeholder_remark(code))
    elif steps.transform == "logit" and profile.overshoots(steps.whole):
        yield (
            f"Some values lie just outside the range from 0 to {steps.whole:g}, as after batch "
            f"correction: {_cell_outside(samples, 0, steps.whole)}. They were clipped to the range."
        )


def _depth_warnings(
    samples: Samples, steps: Preprocessing, profile: ValueProfile, survey: Survey | None
) -> list[str]:
    """Of counts: libraries that failed, and depths that differ and are not normalised."""
    values, warnings = samples.values, list[str]()
    if values.shape[1] < _LEAST_FEATURES or not are_counts(steps, profile):
        return []
    totals = (survey or take_survey(values)).totals
    usual = float(np.median(totals))
    if len(shallow := np.flatnonzero(totals * _SHALLOW < usual)):
        named = [f"{samples.sample_name(r)!r} ({totals[r]:,.0f})" for r in shallow.tolist()[:6]]
        text = (
            f"Some libraries have far fewer reads than the median of {usual:,.0f}: "
            f"{', '.join(named)}{' and others' if len(shallow) > 6 else ''}. A failed library adds "
            "variance, which hides real changes and inflates the sample size. If a library "
            "failed, exclude it (--drop SAMPLE)."
        )
        text = Note(text, map(samples.sample_name, shallow.tolist()))
        warnings.append(grave(text) if totals.min() * _FAILED < usual else text)
    is_corrected = steps.needs_every_feature or isinstance(steps, LoadingLeftIn)
    if not is_corrected and totals.max() > 1.3 * totals.min():
        remedy = setting(normalize="median-ratio") if steps.values else setting(values="counts")
        warnings.append(
            grave(
                "The values look like raw counts with unequal depth: sample totals run from "
                f"{number(totals.min())} to {number(totals.max())}. Without normalisation, "
                f"differences in sequencing depth look like biological differences. Set {remedy}."
            )
        )
    return warnings


def later_warnings(
    samples: Samples,
    steps: Preprocessing,
    expected: Sequence[str],
    survey: Survey | None,
    *,
    has_all: bool,
) -> list[str]:
    """Of later data as they were given: any of the pilot's traits that they lack.

    Also of their depths, if each sample `has_all` the features that make its total.
    """
    probe = survey.probe if survey else take_probe(samples.values)
    profile = ValueProfile(probe.values, survey)
    warnings = _depth_warnings(samples, steps, profile, survey) if has_all else []
    warnings += _outlying_value_warnings(samples, profile, steps)
    if samples.shape[1] < _LEAST_LATER_FEATURES:
        return warnings
    if "raw" in expected and profile.logarithms:
        warnings.append(
            f"The new values look like logarithms (non-integers from about {profile.span()}), but "
            "the pilot's were raw. Give them on the same scale as the pilot: the study does its "
            "own preprocessing."
        )
    if "no zeros" in expected and profile.zeros_stand_apart:
        warnings.append(
            f"{_zeros_apart(samples, probe, profile)}; the pilot had none. If 0 means "
            '"not detected", mark these values as they were marked in the pilot '
            "(--missing-value 0 reads them as missing)."
        )
    return warnings


def _scale_warnings(
    profile: ValueProfile, steps: Preprocessing, survey: Survey | None
) -> Iterator[str]:
    if steps.values is not None:
        return
    fills_low = steps.missing == "half-minimum" and survey is not None and survey.gaps.any()
    keys = steps.steps_for_raw_values()
    if fills_low:
        keys.append('missing = "half-minimum"')
    if keys and profile.logarithms:
        harm = (
            "Taking logarithms twice shrinks every variance and every difference."
            if steps.takes_logarithm
            else "The protocol treats them as raw values."
        )
        yield grave(
            f"The values look like logarithms already: they are non-integers from about "
            f"{profile.span()}. {harm} If so, remove {' and '.join(keys)} from [preprocessing]."
        )
    elif (
        steps.min_count
        and profile.positive_quantile(0.25) < steps.min_count
        and not are_counts(steps, profile)
    ):
        yield (
            f"The values do not look like counts, but min_count = {steps.min_count:g} leaves out "
            "the features whose mean is below that many reads. Replace the steps under "
            "[preprocessing] by the key `values`, which declares the kind of data."
        )
    if fills_low and profile.counts and profile.positive_quantile(0.01) <= 2:
        yield (
            'The values look like counts, whose zeros are measurements, but missing = "half-'
            'minimum" replaces zeros too. If they are counts, remove that line.'
        )


def _zero_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, steps: Preprocessing
) -> Iterator[str]:
    if not profile.zeros_stand_apart or steps.values in ("counts", "proportions", "percentages"):
        return
    remedy = "read the data with --missing-value 0 (or put NaN there)"
    if steps.values is None and profile.raw:
        remedy = f"set {setting(values='intensities')}"
    elif steps.values is None:
        remedy += f", and set {setting(values='log2')}"
    yield (
        f"{_zeros_apart(samples, probe, profile)}. On a log scale, such zeros dominate the "
        f'variance. If 0 means "not detected", {remedy}.'
    )


def _zeros_apart(samples: Samples, probe: Probe, profile: ValueProfile) -> str:
    zeros = (probe.values == 0).sum(axis=0)
    most = [probe.columns[c] for c in np.argsort(-zeros, kind="stable")[:3] if zeros[c]]
    return (
        f"About {percent(float(f'{profile.zero_share:.2g}'))} of the values are zeros that lie far "
        f"below the others, as in {listing(map(samples.feature_id, most))}"
    )
