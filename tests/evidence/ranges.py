"""Folding a table of full results into ranges that cover every cell."""

import re

from tests.pages import cell

_NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def _span(numerals):
    ordered = sorted(numerals, key=lambda numeral: float(numeral.replace(",", "")))
    return "–".join(dict.fromkeys([ordered[0], ordered[-1]]))


def _range(values):
    """'1 + 5' and '3 + 4' give '1–3 + 4–5'. Cells of different forms are listed."""
    forms = {}
    for text in map(cell, values):
        forms.setdefault(_NUMBER.sub("{}", text), []).append(_NUMBER.findall(text))
    spans = (form.format(*map(_span, zip(*found, strict=True))) for form, found in forms.items())
    return "; ".join(spans)


def in_ranges(rows, by=(), over="data"):
    """A row for each value of the columns `by`, without the column `over`. Prints all the rows."""
    folded = {}
    for row in rows:
        print(" | ".join(map(cell, row.values())), flush=True)
        folded.setdefault(tuple(row[title] for title in by), []).append(row)
    return [
        {title: _range([row[title] for row in part]) for title in part[0] if title != over}
        for part in folded.values()
    ]
