"""Building one attrs record from another, or from an older pickle."""

from typing import Any, TypeVar

import attrs

RecordT = TypeVar("RecordT", bound=type)


def fields_of(record: Any, **changes: Any) -> dict[str, Any]:
    """The arguments that would build `record` again, for a subclass that adds to it."""
    return {f.alias: getattr(record, f.name) for f in attrs.fields(type(record))} | changes


def unpickles_with_defaults(cls: RecordT) -> RecordT:
    """Give a field that is newer than a pickle its default, where attrs would leave it unset."""

    def restore(self: Any, state: dict[str, Any]) -> None:
        known = [field for field in attrs.fields(type(self)) if field.name in state]
        self.__init__(**{field.alias: state[field.name] for field in known})

    cls.__setstate__ = restore  # type: ignore[attr-defined]
    return cls
