"""Which groups a study compares, and which of them each sample belongs to."""

from collections.abc import Sequence
from itertools import product

import attrs

from twostage.data.design import with_response
from twostage.data.pseudobulk import without_broken_pairs
from twostage.data.samples import (
    GROUP,
    Label,
    Samples,
    find_group,
    keep_groups,
    resolve_groups,
    sorted_groups,
)
from twostage.errors import DataError
from twostage.inference.term_checks import are_alike
from twostage.procedures.base import misplaced
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.phrases import EVERYONE, listing, suggestion


def choose_groups(procedure: AnyProcedure, labels: Sequence[Label]) -> tuple[Label, ...]:
    """The study's groups, in order, given the pilot's labels."""
    misplaced.check_group_tables(procedure, labels)
    if procedure.has_response:
        return (EVERYONE,)
    names = procedure.named_groups()
    groups = sorted_groups(labels) if names is None else resolve_groups(names, labels)
    if len(set(map(str, groups))) < len(groups):
        raise DataError(f"The labels {groups!r} mix numbers and text. Use one kind.")
    least, most = procedure.group_limits
    if not least <= len(groups) <= most:
        wanted = f"{least} groups" if least == most else f"{least} or more groups"
        remedy = "Pick two with the key `groups`." if len(groups) > most else "Check the labels."
        raise DataError(
            f"{procedure.name} needs {wanted}, but there are {len(groups)}: {listing(groups)}. "
            + remedy
        )
    misplaced.check_contrasts(procedure, groups)
    return groups


def in_groups(procedure: AnyProcedure, samples: Samples, groups: tuple[Label, ...]) -> Samples:
    """Spell the labels as `groups` does. Other labels are an error unless the key was set."""
    if procedure.has_response:
        return with_response(samples, procedure.terms().exposure)
    labels = samples.required_labels()
    found = {label: find_group(label, groups) for label in set(labels)}
    unknown = sorted_groups([label for label, group in found.items() if group is None])
    if unknown and (procedure.groups is None or len(unknown) == len(found)):
        raise DataError(
            f"Unknown group {listing(unknown)}: this study's groups are {listing(groups)}."
            f"{suggestion(unknown[0], groups)} Correct the label, or leave those samples out "
            "(the protocol key `groups` does so)."
        )
    spelt = {label: label if group is None else group for label, group in found.items()}
    kept = keep_groups(samples.annotated({GROUP: [spelt[label] for label in labels]}), groups)
    kept = without_broken_pairs(kept, procedure.terms().pair)
    respelt = [
        f"Left out the samples labelled {label!r}. If that means {group!r}, correct the label."
        for label, group in product(unknown, groups)
        if are_alike(str(label).casefold(), str(group).casefold())
    ]
    return attrs.evolve(kept, warnings=(*kept.warnings, *respelt)) if respelt else kept
