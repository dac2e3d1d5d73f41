"""Whether the values are what the protocol takes them for."""

from collections.abc import Iterator, Sequence

import numpy as np

from twostage.data.arrays.scan import is_small
from twostage.data.preprocessing.pipeline import Preprocessing, depth_warnings
from twostage.data.preprocessing.profile import ValueProfile
from twostage.data.preprocessing.strays import (
    stray_warnings,
)
from twostage.data.preprocessing.survey import Probe, Survey, take_probe, take_survey
from twostage.data.samples import Samples
from twostage.errors import Grave
from twostage.support.phrases import listing, percent

#: A few chosen features need not look like the pilot as a whole.
_LEAST_LATER_FEATURES = 100


def value_warnings(samples: Samples, steps: Preprocessing | None = None) -> list[str]:
    """Warn of values, as they were given, that do not suit the `steps` or are no measurements."""
    return inspect(samples, steps or Preprocessing())[0]


def inspect(
    samples: Samples, steps: Preprocessing, survey: Survey | None = None
) -> tuple[list[str], tuple[str, ...]]:
    """The `value_warnings`, and the traits that later data should share with these.

    Without a `survey` this reads a few hundred features of large data, and all only of raw counts.
    """
    values = samples.values
    if survey is None and is_small(values):
        survey = take_survey(values)
    probe = survey.probe if survey else take_probe(values)
    profile = ValueProfile(probe.values)
    warnings = [*_scale_warnings(profile, steps, survey), *_zero_warnings(samples, probe, profile)]
    if profile.counts:
        warnings += depth_warnings(values, steps, survey or take_survey(values))
    found = {"raw": profile.raw, "no zeros": not profile.zero_share}
    traits = tuple(trait for trait, holds in found.items() if holds)
    return warnings + stray_warnings(samples, probe, profile, survey), traits


def later_warnings(samples: Samples, expected: Sequence[str], survey: Survey | None) -> list[str]:
    """Warn of later data, as they were given, that lack the pilot's traits."""
    if not expected or samples.shape[1] < _LEAST_LATER_FEATURES:
        return []
    probe = survey.probe if survey else take_probe(samples.values)
    profile, warnings = ValueProfile(probe.values), []
    if "raw" in expected and profile.logarithms:
        warnings.append(
            f"The new values look like logarithms (fractions from about {profile.span()}), but the "
            "pilot's were raw. Give them as the pilot was given: the study does its own "
            "preprocessing."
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
    fills_low = steps.missing == "half-minimum" and survey is not None and survey.gaps.any()
    for_raw_values = {
        f'normalize = "{steps.normalize}"': steps.normalize != "none",
        "min_count": steps.min_count is not None,
        f'transform = "{steps.transform}"': steps.transform != "none",
        'missing = "half-minimum"': fills_low,
    }
    keys = [key for key, is_set in for_raw_values.items() if is_set]
    if keys and profile.logarithms:
        harm = (
            "Taking logarithms twice shrinks every variance and every difference."
            if steps.transform != "none"
            else "The protocol treats them as raw values."
        )
        yield Grave(
            f"The values look like logarithms already: they are fractions from about "
            f"{profile.span()}. {harm} If so, remove {' and '.join(keys)} from [preprocessing]."
        )
    if fills_low and profile.counts and profile.positive_quantile(0.01) <= 2:
        yield (
            'The values look like counts, whose zeros are measurements, but missing = "half-'
            'minimum" replaces zeros too. If they are counts, remove that line.'
        )


def _zero_warnings(samples: Samples, probe: Probe, profile: ValueProfile) -> Iterator[str]:
    if profile.zeros_stand_apart:
        remedy = "mean" if profile.logarithms else "half-minimum"
        yield (
            f"{_zeros_apart(samples, probe, profile)}, and on a log scale they outweigh everything "
            'else. If 0 means "not detected", read the data with --missing-value 0 (or put NaN '
            f'there), and set missing = "{remedy}" under [preprocessing].'
        )


def _zeros_apart(samples: Samples, probe: Probe, profile: ValueProfile) -> str:
    zeros = (probe.values == 0).sum(axis=0)
    most = [probe.columns[c] for c in np.argsort(-zeros, kind="stable")[:3] if zeros[c]]
    return (
        f"About {percent(float(f'{profile.zero_share:.2g}'))} of the values are zeros that lie far "
        f"below the others, as in {listing(map(samples.feature_id, most))}"
    )
