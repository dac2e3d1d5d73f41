"""Small pieces of English that messages share."""

import difflib
import locale
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

#: The one group of a study that has a response in place of groups.
EVERYONE = "all"
_TERMS = {
    "pvalue": "p-value",
    "min_squared_distance": "smallest squared distance",
    "min_trace_difference": "smallest difference in total variance",
    "min_squared_covariance": "smallest squared covariance",
    "min_difference": "smallest difference of means",
    "min_effect_size": "smallest effect size",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def count(n: int, noun: str) -> str:
    """'1 sample', '12,625 features'."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def listing(items: Iterable[object], *, most: int = 6) -> str:
    """Quote the first few items, and count the rest."""
    shown = [repr(str(item)) for item in items]
    if len(shown) > most:
        return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more"
    return ", ".join(shown)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """' Did you mean 'x'?' for the nearest choice, or nothing if none is near."""
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def number(value: float) -> str:
    """About four significant digits, without an exponent where that reads well."""
    if 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def rough(value: float) -> str:
    """Three significant digits."""
    return number(float(f"{value:.3g}"))


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share == 0 or share >= 1e-4 else "under 0.01%"


def by_group(values: Mapping[Any, object]) -> str:
    """'ALL 19, MLL 16'."""
    shown = {group: f"{v:,}" if isinstance(v, int) else v for group, v in values.items()}
    return ", ".join(f"{group} {value}" for group, value in shown.items())


def samples_by_group(sizes: Mapping[Any, int], noun: str = "sample") -> str:
    """'35 samples (ALL 19, MLL 16)'; a study with a response has one group, which needs no name."""
    total = count(sum(sizes.values()), noun)
    return total if list(sizes) == [EVERYONE] else f"{total} ({by_group(sizes)})"


def in_words(name: str) -> str:
    """A protocol key or a column name, for a reader who has seen neither."""
    return _TERMS.get(name, name.replace("_", " "))


def exact(value: float) -> str:
    """A number that a person chose, unrounded."""
    return _typeset(f"{value:,.12g}")


def rounded(value: float) -> str:
    return _typeset(number(value))


def _typeset(numeral: str) -> str:
    """'-6.1e+09' as a journal prints it."""
    digits, _, exponent = numeral.partition("e")
    power = f" × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
    return digits.replace("-", "−") + power


def exact_percent(share: float) -> str:
    return f"{exact(100 * share)}%"


def series(items: list[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def per_group(value: Any, show: Callable[[Any], str]) -> str:
    """'5% for ALL and 15% for MLL', or '5% for each group'."""
    if not isinstance(value, Mapping):
        return f"{show(value)} for each group"
    shown = {group: show(entry) for group, entry in value.items()}
    if len(shown) > 1 and len(set(shown.values())) == 1:
        return f"{next(iter(shown.values()))} for each group"
    return series([f"{text} for {group}" for group, text in shown.items()])


def printable(text: str) -> str:
    """Lines of text without the control characters that could drive a terminal."""
    return "\n".join(map(display, text.split("\n")))


def encodable(text: str) -> str:
    """With our symbols spelt out, if printing or saving the text would fail on them."""
    try:
        for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
            "Σ".encode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        return text.translate(str.maketrans({"Σ": "Sigma", "√": "sqrt ", "₂": "2"}))
    return text


def display(cell: object) -> str:
    """A cell as a person reads it."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        return number(cell)
    # Control characters in an id could otherwise drive the terminal.
    return "".join(c if c.isprintable() else " " for c in str(cell))


def pilot_advice(least: int, unit: str = "per group") -> str:
    steady = "4 to 6" if least < 4 else "10 to 15"
    return f"at least {max(least, 3)} {unit}; {steady} give a much more reliable sample size."
