"""Commands for a person to paste."""

import os
import re
import sys
from collections.abc import Iterable
from itertools import groupby

from twostage.support.phrases import printable


def command_line(words: Iterable[object]) -> str:
    """Quoted for bash, zsh and fish alike, or on Windows for cmd.exe or PowerShell."""
    quoted = _for_windows if sys.platform == "win32" else _for_unix
    return printable(" ".join(quoted(str(word)) for word in words))


def _for_unix(word: str) -> str:
    # zsh expands a word that starts with =, and fish expands %self.
    if re.fullmatch(r"[\w+:,./@-][\w+=:,./@%-]*", word):
        return word
    runs = groupby(word, key=lambda character: character.isprintable() or character == "\n")
    parts = ((_in_quotes if can_print else _as_bytes)("".join(run)) for can_print, run in runs)
    return "".join(parts) or '""'


def _in_quotes(text: str) -> str:
    if not re.search('["$`!]', text):
        return '"' + text.replace("\\", "\\\\") + '"'
    # Within single quotes, a backslash is an escape to fish alone. So it goes outside them.
    pieces = filter(None, re.split(r"(['\\])", text))
    return "".join(f"\\{piece}" if piece in ("'", "\\") else f"'{piece}'" for piece in pieces)


def _as_bytes(text: str) -> str:
    """For a tab or a non-breaking space, say. The shells share no escape for them."""
    octal = "".join(f"\\{byte:03o}" for byte in os.fsencode(text))
    return f"\"$(printf '{octal}')\""


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # No quoting of $ or % suits both shells. cmd.exe sets PROMPT, and PowerShell does not.
    if "PROMPT" in os.environ:
        # cmd.exe expands %NAME% within quotes, and obeys ^ only outside them.
        return "^%".join(part and _in_double_quotes(part) for part in word.split("%")) or '""'
    if re.search("[$`“”„]", word):
        # PowerShell takes curly quotes for straight ones.
        return "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'"
    return _in_double_quotes(word)


def _in_double_quotes(text: str) -> str:
    # A backslash before a quote would escape it.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", text) + '"'
