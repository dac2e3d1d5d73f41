"""Setting keys in the text of a protocol, and leaving its comments as they are."""

import re
import tomllib
from typing import Any

import tomli_w

_TABLE = re.compile(r"(?m)^(# ?)?\[(\w+)\]")


def as_line(key: str, value: Any, comment: str = "") -> str:
    if isinstance(value, dict):
        text = "{ " + ", ".join(as_line(*entry) for entry in value.items()) + " }"
    elif isinstance(value, list):
        text = "[" + ", ".join(as_line("x", each).removeprefix("x = ") for each in value) + "]"
    else:
        text = tomli_w.dumps({"x": value}).strip().removeprefix("x = ")
    name = tomli_w.dumps({key: 0}).strip().removesuffix(" = 0")
    return f"{name} = {text}".ljust(32) + f" # {comment}" if comment else f"{name} = {text}"


def parse_value(text: str) -> Any:
    """As TOML reads it; what is no TOML value is text."""
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except (ValueError, RecursionError):
        return text


def with_key(text: str, key: str, value: Any, comment: str = "", *, active: bool = True) -> str:
    """Set `key`, or `table.key`, in place of the line that has it, commented out or not.

    With a value of None the line is commented out. Without a `comment` it keeps its own.
    """
    table, _, key = key.rpartition(".")
    if table and not re.search(rf"(?m)^\[{re.escape(table)}\]", text):
        text, found = re.subn(rf"(?m)^# ?(\[{re.escape(table)}\])", r"\1", text, count=1)
        text = text if found else f"{text.rstrip()}\n\n[{table}]\n"
    start, end = _span(text, table)
    lines = list(re.finditer(rf"(?m)^(# ?)?{re.escape(key)} *=.*$", text[start:end]))
    old = next((line for line in lines if not line[1]), lines[0] if lines else None)
    if value is None:
        at = start + old.start() if old and not old[1] else None
        return text if at is None else f"{text[:at]}# {text[at:]}"
    comment = comment or (old[0].partition("  # ")[2].strip() if old else "")
    line = as_line(key, value, comment)
    if not active:
        line = f"# {line}"
    if old is not None and (active or old[1]):
        return text[: start + old.start()] + line + text[start + old.end() :]
    last = list(re.finditer(r"(?m)^[^#\s].*$", text[start:end]))
    at = start + last[-1].end() if last else end
    return f"{text[:at]}\n{line}{text[at:]}"


def without_table(text: str, table: str) -> str:
    """Without that table, commented out or not, and the comment above it."""
    start, end = _span(text, table)
    above = re.search(r"(?m)(^#.*\n)*\Z", text[:start])
    return text[: above.start() if above else start].rstrip() + "\n" + text[end:] if start else text


def _span(text: str, table: str) -> tuple[int, int]:
    """Of a table with its heading, or for "" of the keys above all tables. (0, 0) if absent."""
    headings = list(_TABLE.finditer(text))
    ends = [heading.start() for heading in headings] + [len(text)]
    spans = {"": (0, ends[0])} | {h[2]: (h.start(), ends[i + 1]) for i, h in enumerate(headings)}
    return spans.get(table, (0, 0))
