"""Whether the values are what the protocol takes them for, and all of them measurements."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from twostage.data.arrays.scan import is_small
from twostage.data.preprocessing.pipeline import Preprocessing, depth_warnings
from twostage.data.preprocessing.survey import Probe, Survey, take_probe, take_survey
from twostage.data.preprocessing.value_kind import MOST_STRAYS, ValueProfile
from twostage.data.samples import STAGE, Samples
from twostage.errors import Grave
from twostage.support.phrases import listing, percent

_LEAST_FEATURES = 10
#: A few chosen features need not look like the pilot as a whole.
_LEAST_LATER_FEATURES = 100
_ABOUT_THE_SUBJECT = frozenset(
    ("age", "bmi", "weight", "height", "sex", "gender", "survival", "outcome", "batch", "dose")
)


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
    total = None if survey is None else _total_column(survey, values.shape[1])
    if total is not None:
        warnings.append(
            f"Feature {samples.feature_id(total)!r} is the sum of all the others, so it is a "
            "total and no measurement. Remove it."
        )
    found = {"raw": profile.raw, "no zeros": not profile.zero_share}
    traits = tuple(trait for trait, holds in found.items() if holds)
    return warnings + _stray_warnings(samples, probe, profile, total), traits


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


def without_total(samples: Samples) -> Samples:
    """Leave out, with a notice, a feature that is the sum of the others. For data in memory."""
    p = samples.shape[1]
    total = _total_column(take_survey(samples.values), p) if samples.values.in_memory else None
    if total is None:
        return samples
    name = str(samples.feature_id(total))
    called = repr(name) if name.strip() else "a feature without a name"
    kept = samples.take_columns(np.delete(np.arange(p), total))
    return kept.with_notice(f"Left out {called}: it is the sum of all the other features.")


def _total_column(survey: Survey, n_features: int) -> int | None:
    column, values = survey.largest
    if n_features < _LEAST_FEATURES or len(values) < 3 or not np.isfinite(survey.totals).all():
        return None
    # A total and its parts may each have been rounded.
    tolerance = 1e-3 * np.abs(values).mean()
    return column if (np.abs(survey.totals - 2 * values) < tolerance).all() else None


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


def _stray_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, total: int | None
) -> list[str]:
    """Features that seem to describe the subject, such as an age or the outcome itself."""
    if len(probe.columns) < _LEAST_FEATURES:
        return []
    signs = {
        "by its title": _titled_like_annotations(samples, probe),
        "it repeats an annotation": _equal_to_annotations(samples, probe),
        "it lies far outside the others' range": _off_the_scale(probe, profile),
        "it alone holds whole numbers": _whole_among_fractions(probe),
    }
    reasons: dict[int, str] = {}
    for sign, found in signs.items():
        # Where many features show a sign, it is the nature of the data.
        for position in found if len(found) <= MOST_STRAYS else ():
            reasons.setdefault(int(probe.columns[position]), sign)
    named = [f"{samples.feature_id(c)!r} ({r})" for c, r in sorted(reasons.items()) if c != total]
    if not named:
        return []
    return [
        f"Among the features, {' and '.join(named)} may be an outcome or a covariate, and no "
        "measurement. That would distort the result. If so, leave it out (--drop for a column "
        "of a table)."
    ]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _titled_like_annotations(samples: Samples, probe: Probe) -> list[int]:
    if samples.features is None:
        return []
    label = _words(str(samples.reading.get("label_column") or ""))
    found = []
    for position, column in enumerate(probe.columns):
        words = _words(samples.features[column])
        # Bmi-1 is a gene, and long titles describe proteins.
        if not 0 < len(words) <= len(label) + 4 or words[-1].isdecimal():
            continue
        if {words[0], words[-1]} & _ABOUT_THE_SUBJECT or (label and words[: len(label)] == label):
            found.append(position)
    return found


def _equal_to_annotations(samples: Samples, probe: Probe) -> list[int]:
    found: list[int] = []
    for title, column in samples.annotations.items():
        with suppress(ValueError, TypeError):
            numbers = np.array(column, dtype=float)
            # Sparse features match a column of 0 and 1 by chance.
            if title != STAGE and len(set(numbers)) >= 5:
                found += np.flatnonzero((probe.values == numbers[:, None]).all(axis=0)).tolist()
    return found


def _off_the_scale(probe: Probe, profile: ValueProfile) -> list[int]:
    """Raw values have no scale to lie outside: a few features always tower over the rest."""
    if not profile.logarithms:
        return []
    low, high = profile.usual_range
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.abs(probe.values - (low + high) / 2) > max(high - low, 5)
    return np.flatnonzero(apart.mean(axis=0) >= 0.5).tolist()


def _whole_among_fractions(probe: Probe) -> list[int]:
    values = probe.values
    whole = values == np.floor(values)
    alone = whole.all(axis=0)
    # Where whole numbers or zeros are common, a feature of nothing else is no surprise.
    rate = whole[:, ~alone].mean() if not alone.all() else 1
    if rate > 0.2 or len(values) < 8 or (values[:, ~alone] == 0).mean() > 0.002:
        return []
    return np.flatnonzero(alone & (values != values[0]).any(axis=0)).tolist()
