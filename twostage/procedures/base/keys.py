"""The fields of a protocol: how each is checked, and how per-group values find their groups."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.data.preprocessing.pipeline import Preprocessing, as_preprocessing
from twostage.data.samples import Label, find_group
from twostage.errors import ProtocolError
from twostage.support.checks import check_boolean, check_choice, check_integer, check_number
from twostage.support.phrases import listing, suggestion

PerGroup = float | Mapping[Any, float]
Check = Callable[[str, Any], Any]

yes_or_no: Check = check_boolean
positive: Check = partial(check_number, low=0)
error_rate: Check = partial(check_number, low=0, high=0.5)
high_chance: Check = partial(check_number, low=0.5, high=1)
exponent: Check = partial(check_number, low=0, high=1, include_high=True)


def one_of(*choices: str) -> Check:
    return partial(check_choice, choices=choices)


def optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def each_group(check: Check) -> Check:
    """One value for all groups, or a table of them."""

    def check_each(name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return check(name, value)
        if not value:
            raise ProtocolError(f"{name} is an empty table. Give a value for each group.")
        for group, entry in value.items():
            if isinstance(entry, Mapping) and entry:
                raise ProtocolError(
                    f"{name} of {group} must be a number, not a table. Put a group's name in "
                    f'quotes if it has a dot: "{group}.{next(iter(entry))}".'
                )
        return {_plain(g): check(f"{name} of {g}", entry) for g, entry in value.items()}

    return check_each


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def group_list(name: str, value: Any) -> tuple[Label, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        labels = tuple(map(_plain, value))
        if labels and all(isinstance(label, Label) for label in labels):
            return labels
    raise ProtocolError(f'{name} must be a list of labels, such as ["B", "T"]; got {value!r}.')


def title(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ProtocolError(
            f'{name} must be the name of a column of the sample sheet, such as "patient"; got '
            f"{value!r:.60}. In Python, pass the values to plan as annotations."
        )
    return value


def titles(name: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return tuple(title(f"Each of {name}", each) for each in (value if many else [value]))


def ratios(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ProtocolError(
            f"{name} must be a table with a number per group, such as "
            f"{{ case = 1, control = 2 }}; got {value!r}."
        )
    return each_group(partial(check_number, low=1e-3, high=1e3))(name, value)


def limits(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ProtocolError(
            f"{name} must be a table with the most samples of each limited group, such as "
            f"{{ case = 12 }}; got {value!r}."
        )
    return each_group(lambda name, n: int(check_integer(name, n, 2)))(name, value)


def stage_count(name: str, value: Any) -> int:
    check_number(name, check_integer(name, value, 2), high=20, include_high=True)
    return int(value)


def preprocessing_steps(name: str, value: Any) -> Preprocessing:
    return as_preprocessing(value, name)


def checked(check: Check) -> dict[str, Check]:
    """Field metadata that `check_fields` acts on."""
    return {"check": check}


def check_fields(instance: Any) -> None:
    """Replace each field of a frozen instance by its checked, normalised value."""
    for field in attrs.fields(type(instance)):
        if check := field.metadata.get("check"):
            value = check(field.name, getattr(instance, field.name))
            object.__setattr__(instance, field.name, value)


def check_keys(cls: type, given: Iterable[str], where: str) -> None:
    """Refuse keys that `cls` does not take, and ask for those it needs."""
    fields = attrs.fields_dict(cls)
    for key in given:
        if key not in fields:
            raise ProtocolError(
                f"Unknown key {key!r} for {where}.{suggestion(key, fields)} "
                f"The keys are: {', '.join(fields)}."
            )
    needed = [key for key, f in fields.items() if f.default is attrs.NOTHING and key not in given]
    if needed:
        raise ProtocolError(f"{where} needs a value for {listing(needed)}. Add it to the protocol.")


def limits_for(name: str, value: Mapping[Any, int], groups: Sequence[Label]) -> np.ndarray:
    """The limit of each of `groups`; infinite for one that is not named."""
    found = {find_group(key, groups): n for key, n in value.items()}
    if unknown := [key for key in value if find_group(key, groups) is None]:
        raise ProtocolError(
            f"{name} names {listing(unknown)}, but the groups are {listing(groups)}. Correct that."
        )
    return np.array([found.get(group, np.inf) for group in groups], dtype=float)


def for_groups(name: str, value: PerGroup, groups: Sequence[Label]) -> np.ndarray:
    """The value for each of `groups`, in their order."""
    if not isinstance(value, Mapping):
        return np.full(len(groups), value)
    keys = [find_group(group, list(value)) for group in groups]
    missing = [group for group, key in zip(groups, keys, strict=True) if key is None]
    if missing:
        raise ProtocolError(
            f"{name} has no value for {listing(missing)}; it names {listing(value)}. "
            "Give one for every group."
        )
    return np.array([value[key] for key in keys])
