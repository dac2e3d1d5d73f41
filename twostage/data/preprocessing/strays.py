"""Features that are no measurements: totals, outcomes and covariates."""

import re
from contextlib import suppress

import numpy as np

from twostage.data.preprocessing.profile import MOST_STRAYS, ValueProfile
from twostage.data.preprocessing.survey import Probe, Survey, take_survey
from twostage.data.samples import STAGE, Samples

_LEAST_FEATURES = 10
_ABOUT_THE_SUBJECT = frozenset(
    ("age", "bmi", "weight", "height", "sex", "gender", "survival", "outcome", "batch", "dose")
)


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


def stray_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, survey: Survey | None
) -> list[str]:
    """Of a total, and of features that seem to describe the samples."""
    warnings = []
    total = None if survey is None else _total_column(survey, samples.shape[1])
    if total is not None:
        warnings.append(
            f"Feature {samples.feature_id(total)!r} is the sum of all the others, so it is a "
            "total and no measurement. Remove it."
        )
    return warnings + _covariate_warnings(samples, probe, profile, total)


def _covariate_warnings(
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
