"""Commands for a person to paste."""

import re
import shlex
import sys
from collections.abc import Iterable

from twostage.support.phrases import printable


def command_line(words: Iterable[object]) -> str:
    """Quoted for this system's shells."""
    return printable(" ".join(_quoted(str(word)) for word in words))


def _quoted(word: str) -> str:
    if sys.platform == "win32":
        if re.fullmatch(r"[\w+=:./\\-]+", word):
            return word
        # A backslash before a quote would escape it.
        return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", word) + '"'
    if re.fullmatch(r"[\w+:,./@%-][\w+=:,./@%-]*", word):
        return word
    return shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'
