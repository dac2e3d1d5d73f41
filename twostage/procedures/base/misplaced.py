"""Keys that were written below a [table] by mistake, which in TOML makes them part of it.

A group or a contrast may have the name of any key, so a name alone never shows the mistake. It
takes a protocol that is invalid as it stands, or data that the entry does not fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from twostage.data.contrasts import contrasts_from
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import Label, find_group, sorted_groups
from twostage.errors import ProtocolError
from twostage.procedures.base.procedure import AnyProcedure

_OF_THE_FILE = ("procedure", "format")


def is_key(cls: type, name: Any) -> bool:
    """Whether `name` is a key of that procedure's protocol, outside any table."""
    return name in _OF_THE_FILE or name in attrs.fields_dict(cls)


def could_be_key(cls: type, name: str, value: Any) -> bool:
    """Whether that line would also be valid above the tables."""
    if name in _OF_THE_FILE or not is_key(cls, name):
        return name == "format" and type(value) is int
    try:
        attrs.fields_dict(cls)[name].metadata.get("check", lambda *_: None)(name, value)
    except ProtocolError:
        return False
    return True


def advice(name: str, table: str) -> str:
    return (
        f"If {name} is meant as a key of the protocol, it stands below [{table}], which makes it "
        "part of that table. Move it above the first line in square brackets."
    )


def check_group_tables(procedure: AnyProcedure, labels: Sequence[Label]) -> None:
    """Refuse an entry of a per-group table that is named like a key and like none of `labels`."""
    for table, entries in attrs.asdict(procedure, recurse=False).items():
        if table == "contrasts" or not isinstance(entries, Mapping):
            continue
        for name in entries:
            if is_key(type(procedure), name):
                remedy = advice(name, table)
            elif name in attrs.fields_dict(Preprocessing):
                remedy = f"If {name} is meant as a preprocessing step, move it to [preprocessing]."
            else:
                continue
            if procedure.has_response or find_group(name, sorted_groups(labels)) is None:
                raise ProtocolError(
                    f"{table} has a value for {name!r}, but no sample has that label. {remedy} "
                    "Otherwise correct or remove it."
                )


def check_contrasts(procedure: AnyProcedure, groups: Sequence[Label]) -> None:
    """Refuse a contrast that is no sum of `groups`, and would be valid as a key."""
    for name, value in (getattr(procedure, "contrasts", None) or {}).items():
        if could_be_key(type(procedure), name, value):
            try:
                contrasts_from({name: value}, groups)
            except ProtocolError as error:
                raise ProtocolError(f"{error} {advice(name, 'contrasts')}") from None
