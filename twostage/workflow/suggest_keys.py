"""The keys of a protocol that suit given data: preprocessing, groups, pairs and batches."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.suggest import suggest_preprocessing
from twostage.data.samples import Label, Samples, sorted_groups
from twostage.estimators.summary import summarize
from twostage.inference.design_checks import likely_terms
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.phrases import by_group

_NO_SUBJECTS = re.compile(
    r"(?i)(?<![a-z])(qc|blank|quality.?control)s?(?![a-z])|^(pool(ed)?|standard)s?$"
)
_REFERENCE = re.compile(
    r"(?i)(?<![a-z])(control|ctrl?|normal|healthy|wt|wild.?type|untreated|untrt|vehicle|mock"
    r"|placebo|sham|baseline|before|pre|dmso|neg(ative)?)(?![a-z])"
)


class Suggestion(NamedTuple):
    key: str
    value: Any
    reason: str
    #: False for a key that is only worth considering.
    is_sure: bool = True


def suggest_keys(procedure: AnyProcedure, samples: Samples) -> Iterator[Suggestion]:
    """Groups and terms that `procedure` already names are left alone."""
    if not procedure.has_response and procedure.groups is None:
        groups = _groups(procedure, samples)
        yield groups
        procedure = attrs.evolve(procedure, groups=groups.value)
    for key, (value, reason) in procedure.suggested_keys().items():
        yield Suggestion(key, value, reason)
        procedure = attrs.evolve(procedure, **{key: value})
    chosen = choose_groups(procedure, samples.required_labels())
    samples = in_groups(procedure, samples, chosen)
    steps = suggest_preprocessing(samples)
    for key, (value, reason) in steps.items():
        yield Suggestion(f"preprocessing.{key}", value, reason)
    values: dict[str, Any] = {key: value for key, (value, _) in steps.items()}
    prepared = take_pilot(samples, Preprocessing(**values))[1]
    data = summarize(prepared, chosen, procedure.terms(), least=2)
    taken = {key for key in ("pair", "batch") if getattr(procedure, key) is not None}
    for term in sorted(likely_terms(data, prepared), key=lambda term: -term.weight):
        if term.key in procedure.open_keys() and term.key not in taken:
            taken.add(term.key)
            yield Suggestion(term.key, term.title, term.reason, term.weight > 0)


def fitted(procedure: AnyProcedure, samples: Samples) -> AnyProcedure:
    """With the keys that surely suit the data; its own preprocessing stays, if it has any."""
    keys: dict[str, Any] = {"preprocessing": {}}
    for key, value, _, is_sure in suggest_keys(procedure, samples):
        table, _, name = key.rpartition(".")
        if is_sure:
            (keys[table] if table else keys)[name] = value
    if procedure.preprocessing != Preprocessing():
        del keys["preprocessing"]
    return attrs.evolve(procedure, **keys)


def _groups(procedure: AnyProcedure, samples: Samples) -> Suggestion:
    sizes = Counter(samples.required_labels())
    usable = [
        group
        for group in sorted_groups(list(sizes))
        if sizes[group] >= procedure.least_group_size and not _NO_SUBJECTS.search(str(group))
    ]
    least, most = procedure.group_limits
    if len(usable) < least:
        usable = list(sorted_groups(list(sizes)))
    most = procedure.suggested_group_count or most
    largest = sorted(usable, key=lambda group: -sizes[group])[: int(min(most, len(usable)))]
    groups: list[Label] = [group for group in usable if group in largest]
    groups.sort(key=lambda group: not _REFERENCE.search(str(group)))
    reason = f"the reference first; the data have {by_group({g: sizes[g] for g in groups})}"
    if others := {group: n for group, n in sizes.items() if group not in groups}:
        reason += f"; left out: {by_group(dict(list(others.items())[:8]))}"
    return Suggestion("groups", groups, reason)
