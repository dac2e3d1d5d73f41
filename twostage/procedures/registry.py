"""The procedures by name, and protocols as plain dictionaries."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import attrs
import numpy as np

from twostage.data.gene_sets.collection import GeneSets
from twostage.errors import ProtocolError
from twostage.procedures.base.keys import check_keys
from twostage.procedures.base.procedure import DEFINED, OPTIONAL_KEYS, Procedure
from twostage.support.checks import check_choice
from twostage.support.phrases import listing

_MODULES = {
    "differential": "differential.procedure",
    "classify": "classification.procedure",
    "mean-test": "means.procedure",
    "select": "selection.procedure",
    "select-classify": "select_then_classify",
    "confidence-region": "confidence_region",
    "trace-test": "trace_test",
    "correlation-test": "correlation_test",
}


class _Procedures(Mapping[str, type[Procedure]]):
    """Ours, each imported when it is first needed, and any that a program has defined."""

    def __getitem__(self, name: str) -> type[Procedure]:
        if name in _MODULES:
            import_module(f"twostage.procedures.{_MODULES[name]}")
        return DEFINED[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*_MODULES, *(name for name in DEFINED if name not in _MODULES)])

    def __len__(self) -> int:
        return len(_MODULES.keys() | DEFINED.keys())


PROCEDURES = _Procedures()


def from_keys(keys: Mapping[str, Any]) -> Procedure:
    """Build the procedure that the key "procedure" names from the other keys."""
    options = dict(keys)
    if "procedure" not in options:
        raise ProtocolError(
            f'The protocol needs a line such as procedure = "classify". It has the keys '
            f"{listing(options) or 'none'}; the procedures are {', '.join(PROCEDURES)}."
        )
    cls = PROCEDURES[check_choice("procedure", options.pop("procedure"), PROCEDURES)]
    check_keys(cls, options, cls.name)
    return cls(**options)


def to_keys(procedure: Procedure) -> dict[str, Any]:
    """The inverse of `from_keys`, in values that TOML and JSON hold. Defaults are spelt out."""
    return {"procedure": procedure.name, **_plain_fields(procedure)}


def _plain_fields(instance: Any) -> dict[str, Any]:
    keys = {}
    for field in sorted(attrs.fields(type(instance)), key=lambda field: field.inherited):
        value = getattr(instance, field.name)
        if field.name in OPTIONAL_KEYS and value == field.default:
            continue
        if isinstance(value, GeneSets):
            value = value.key
        elif attrs.has(type(value)):
            value = _plain_fields(value)
        elif isinstance(value, Mapping):
            value = {str(group): entry for group, entry in value.items()}
        elif isinstance(value, np.generic):
            value = value.item()
        if value is not None:
            keys[field.name] = list(value) if isinstance(value, tuple) else value
    return keys
