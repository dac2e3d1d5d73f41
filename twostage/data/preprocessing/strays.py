"""Features that are not measurements: running numbers, notes, outcomes and covariates."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from twostage.data.arrays.scan import is_small
from twostage.data.ids import running_numbers
from twostage.data.preprocessing.profile import MOST_STRAYS, ValueProfile
from twostage.data.preprocessing.survey import Probe, Survey
from twostage.data.preprocessing.totals import (
    LEAST_FEATURES,
    find_totals,
    is_half_of,
    titled_totals,
)
from twostage.data.samples import STAGE, Samples
from twostage.support.phrases import count, listing

_ABOUT_THE_SUBJECT = frozenset(
    ("age", "bmi", "weight", "height", "sex", "gender", "survival", "outcome", "batch", "dose")
)
#: These are also words of genes' names, so they count only at the edges.
_NOTE = re.compile(
    r"(?i)(.*[\W_])?(rin|rqn|dv200|pmi|size|depth|reads|order|lane|plate|purity|yield|viability)"
    r"([\W_](score|value|\(.*\)))?$"
)
_WORDS = (re.compile(r"[A-Za-z%]\S* \S"), re.compile("[A-Za-z][a-z]{4}"))
_PIVOT_TOTAL = re.compile(r"(?i)(.*\S )?(sub-?)?total")
_EDGE = 8


def stray_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, survey: Survey | None
) -> list[str]:
    """Of totals, and of features that seem to describe the samples."""
    keep = samples.reading.get("keep", ())
    totals = find_totals(samples, keep) if is_small(samples.values) else []
    warnings = []
    if survey is not None and samples.shape[1] >= LEAST_FEATURES and samples.shape[0] > 2:
        column, values = survey.largest
        name = samples.feature_id(column)
        with np.errstate(invalid="ignore", over="ignore"):
            is_total = name not in keep and is_half_of(values, survey.totals)
        if is_total and len(totals) < 2:
            return [
                f"Feature {name!r} is the sum of all the others, so it is a total and not a "
                "measurement. Remove it.",
                *_covariate_warnings(samples, probe, profile, [column]),
            ]
    ids = samples.features or ()
    titled = [j for j in titled_totals(ids) if _PIVOT_TOTAL.fullmatch(ids[j])]
    if totals := sorted({*totals, *(j for j in titled if ids[j] not in keep)}):
        warnings.append(
            f"{count(len(totals), 'feature')} may be totals of others, which would count twice: "
            f"{listing(map(samples.feature_id, totals))}. If so, leave them out (--drop)."
        )
    return warnings + _covariate_warnings(samples, probe, profile, totals)


def _covariate_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, totals: Collection[int]
) -> list[str]:
    """Features that seem to describe the subject, such as an age or the outcome itself."""
    if len(probe.columns) < LEAST_FEATURES:
        return []
    signs = {
        "judging by its name": _titled_like_annotations(samples, probe),
        "it numbers the samples": running_numbers(probe.values),
        "it repeats an annotation": _equal_to_annotations(samples, probe),
        "it lies far outside the others' range": _off_the_scale(probe, profile),
        "it alone holds whole numbers": _whole_among_fractions(probe),
        "it alone holds non-integers": _fractions_among_whole(probe),
    }
    reasons: dict[int, str] = {}
    for sign, found in signs.items():
        # Where many features show a sign, it is the nature of the data.
        for position in found if len(found) <= MOST_STRAYS else ():
            reasons.setdefault(int(probe.columns[position]), sign)
    for column in _notes_at_the_edges(samples.features or ()):
        reasons.setdefault(column, "judging by its name")
    left = sorted(reasons.keys() - totals)
    named = [f"{samples.feature_id(column)!r} ({reasons[column]})" for column in left]
    if not named:
        return []
    return [
        f"Among the features, {' and '.join(named)} may be an outcome or a covariate, and not a "
        "measurement. Analysing it as a feature would distort the result. If so, leave it out "
        "(--drop takes a column or row of a table)."
    ]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _titled_like_annotations(samples: Samples, probe: Probe) -> list[int]:
    if samples.features is None:
        return []
    title = samples.reading.get("label_column")
    label = _words(title) if isinstance(title, str) else []
    found, beside = [], set(map(str.upper, samples.annotations))
    for position, column in enumerate(probe.columns):
        # The gene AGE beside the sheet's age is known by its values, if it is a copy.
        if samples.source and samples.features[column] in beside:
            continue
        words = _words(samples.features[column])
        # Bmi-1 is a gene, and long titles describe proteins.
        if not 0 < len(words) <= len(label) + 4 or words[-1].isdecimal():
            continue
        if {words[0], words[-1]} & _ABOUT_THE_SUBJECT or (label and words[: len(label)] == label):
            found.append(position)
    return found


def _notes_at_the_edges(ids: Sequence[str]) -> list[int]:
    """The first or last few features, where they are named like notes or in words among codes."""
    inner = ids[_EDGE : -_EDGE : len(ids) // 500 + 1]
    if len(inner) < LEAST_FEATURES:
        return []
    # A small panel has names of all kinds, such as Eotaxin before IL-6.
    are_codes = len(inner) >= 200 or all(name[-2:].isdecimal() for name in inner[-LEAST_FEATURES:])
    shapes = (_NOTE, *(_WORDS if are_codes else ()))
    telling = [shape.match for shape in shapes if not any(map(shape.match, inner))]
    found: list[int] = []
    for edge in (range(_EDGE), range(len(ids) - 1, len(ids) - 1 - _EDGE, -1)):
        run = list(takewhile(lambda j: any(has(ids[j]) for has in telling), edge))
        found += run if len(run) < _EDGE else []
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


def _fractions_among_whole(probe: Probe) -> list[int]:
    """At an edge only: elsewhere, a few estimated counts have fractions."""
    fractions = (np.floor(probe.values) < probe.values).sum(axis=0)
    if fractions[_EDGE:-_EDGE].any() or len(fractions) < 3 * _EDGE:
        return []
    return np.flatnonzero(2 * fractions > len(probe.values)).tolist()
