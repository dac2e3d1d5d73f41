"""Writing measured tables into the docs, between <!-- name --> and <!-- end -->."""

import os
import re
import sys
import warnings
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def cell(value):
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    return f"{value:,.0f}" if isinstance(value, int) or value >= 10 else f"{value:.3f}"


def replace_table(page, name, rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(f"{name}\n{table}", flush=True)
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text = (DOCS / page).read_text(encoding="utf-8")
    # One match only: after an empty one, the next would run on to the following table's end.
    text, found = place.subn(lambda _: table, text, count=1)
    assert found, f"{page} has no place for {name}"
    (DOCS / page).write_text(text, encoding="utf-8")


def rewrite_tables(page, *tables):
    """Those named on the command line, or all. Each is a function of the shared folder."""
    warnings.simplefilter("ignore")
    for table in tables:
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            replace_table(page, table.__name__, list(table(Path(os.environ["TWOSTAGE_SHARED"]))))
