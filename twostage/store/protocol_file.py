"""protocol.toml: what a person writes to say what is to be shown."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import attrs

from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.errors import ProtocolError, TwoStageError
from twostage.procedures.base.procedure import Procedure
from twostage.procedures.registry import PROCEDURES, from_keys, to_keys
from twostage.store.manifest import FORMAT, check_format
from twostage.support.textfile import decode_text

_MOST_BYTES = 1_000_000
_SYNTAX_HINTS = {
    r"[“”‘’]": 'Use straight quotes ("), not the curly ones of a word processor.',
    r"\xa0": "Replace the non-breaking spaces, which come from pasted text, by plain ones.",
    r"```": "Remove the lines of backticks.",
    r"(?m)^[^#\n]*=\s*\d+,\d": "Write numbers with a decimal point and no thousands separator.",
    r"(?m)^[^#\n]*=\s*[\d.]+\s*%": "Write 5% as 0.05.",
    r"(?m)^[^#\n]*=\s*\.\d": "Write .05 as 0.05.",
    r"": 'Each line is key = value, with text in quotes: procedure = "classify".',
}


def read_protocol(path: Path) -> tuple[Procedure, str]:
    """The procedure, and the file's text."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ProtocolError(f"Cannot read the protocol {path}: {error.strerror}.") from None
    if len(data) > _MOST_BYTES:
        raise ProtocolError(f"{path} is over 1 MB, so it is no protocol. Check the path.")
    text = re.sub(r"\r\n?", "\n", decode_text(data, path.name))
    return parse_protocol(text, path.name), text


def parse_protocol(text: str, name: str) -> Procedure:
    """The procedure that the text of a file called `name` describes."""
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = next(hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, text))
        raise ProtocolError(f"{name} is not valid TOML: {error}. {hint}") from None
    check_format(keys.pop("format", FORMAT), name)
    try:
        _check_placement(keys)
        return from_keys(keys)
    except TwoStageError as error:
        raise ProtocolError(f"In {name}: {error}") from None
    except (RecursionError, ValueError):
        raise ProtocolError(
            f"In {name}: a value is nested too deeply or has too many digits. Each key takes "
            "a number, a text, a list or one table."
        ) from None


def _check_placement(keys: dict[str, Any]) -> None:
    """In TOML, a key written below a [table] belongs to it, and would pass for a group."""
    steps = attrs.fields_dict(Preprocessing).keys()
    # Most protocols have no other table, and need not import every procedure for its keys.
    if all(entries.keys() <= steps for entries in keys.values() if isinstance(entries, dict)):
        return
    known = {"procedure"}.union(*(attrs.fields_dict(cls) for cls in PROCEDURES.values()))
    for table, entries in keys.items():
        misplaced = sorted(known.intersection(entries)) if isinstance(entries, dict) else []
        # Groups may well be called alpha and beta.
        if misplaced and not {"alpha", "beta"} <= set(entries):
            raise ProtocolError(
                f"{misplaced[0]} stands below [{table}], which makes it part of that table. "
                "Move it above the first line in square brackets."
            )


def protocol_text(procedure: Procedure) -> str:
    import tomli_w

    return tomli_w.dumps({"format": FORMAT, **to_keys(procedure)})


def settings(keys: dict[str, Any]) -> dict[str, str]:
    """A protocol with dotted keys, and its values unrounded."""
    found: dict[str, str] = {}
    for key, value in keys.items():
        if isinstance(value, dict):
            found |= {f"{key}.{inner}": text for inner, text in settings(value).items()}
        else:
            found[key] = json.dumps(value, ensure_ascii=False)
    return found


def differences(
    before: Procedure, after: Procedure, form: str = "{} was {} and is {}"
) -> list[str]:
    """The keys that differ, in words. The order of a table counts, as it orders the groups."""
    old, new = (settings(to_keys(procedure)) for procedure in (before, after))
    changes = [
        form.format(key, old.get(key, "unset"), new.get(key, "unset"))
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    moved = {a.partition(".")[0] for a, b in zip(old, new, strict=False) if a != b}
    return changes or [f"the order of {key} changed" for key in sorted(moved)]
