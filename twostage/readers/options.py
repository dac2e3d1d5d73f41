"""What the user has said, and what the study already knows, about the files to be read."""

import attrs

from twostage.errors import DataError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


def _as_separator(given: str | None) -> str | None:
    separator = None if given is None else _SEPARATOR_NAMES.get(given.lower(), given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(
            f"--separator takes one character, or tab, comma, semicolon or space; got {given!r}."
        )
    return separator


def _as_decimal(given: str | None) -> str | None:
    decimal = None if given is None else {"point": ".", "comma": ","}.get(given, given)
    if decimal not in (None, ".", ","):
        raise DataError(f"--decimal takes point or comma; got {given!r}.")
    return decimal


def _as_direction(given: str | None) -> str | None:
    if given not in (None, "rows", "columns"):
        raise DataError(f"--samples-in takes rows or columns; got {given!r}.")
    return given


@attrs.frozen(kw_only=True)
class Options:
    """The arguments of `read_samples` that bear on a single file."""

    label_column: str | None = None
    samples_in: str | None = attrs.field(default=None, converter=_as_direction)
    id_column: str | None = None
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    header: bool | None = None
    skip_lines: int = 0
    separator: str | None = attrs.field(default=None, converter=_as_separator)
    decimal: str | None = attrs.field(default=None, converter=_as_decimal)
    missing_values: tuple[str, ...] = ()
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None
    known_features: tuple[str, ...] = ()
    known_samples: tuple[str, ...] = ()
    known_groups: tuple[str, ...] = ()
    #: Ids that stand for a sample or a feature, according to the study or the sample sheet.
    known_ids: frozenset[str] = frozenset()
    need_labels: bool = True
    numeric_labels: bool = False
