"""The tables of equation, function and test in docs/methods/published.md."""

import pkgutil
import re
from pathlib import Path

from twostage.papers import aoshima_yata_2011

TESTS = Path(__file__).parents[1]
PAGE = (TESTS.parent / "docs" / "methods/published.md").read_text(encoding="utf-8")
SECTION = PAGE.split("\n## From equation to code\n")[1].split("\n## ")[0]
ROWS = [
    [cell.strip(" `") for cell in line.strip("|").split("|")]
    for line in SECTION.splitlines()
    if line.startswith("| ") and not line.startswith("| Equation")
]


def test_each_function_and_test_exists():
    assert ROWS
    for _, _, function, test in ROWS:
        pkgutil.resolve_name(f"twostage.{function}")
        path, name = test.split("::")
        assert f"\ndef {name}(" in (TESTS / path).read_text(encoding="utf-8"), test


def test_the_formulas_of_2011_are_listed_in_order_under_their_numbers():
    source = Path(aoshima_yata_2011.__file__).read_text(encoding="utf-8")
    defined = re.findall(r'^def (\w+)\(.*?"""(.*?):', source, re.M | re.S)
    listed = [(f.rpartition(".")[2], number) for number, _, f, _ in ROWS if "yata_2011" in f]
    assert listed == defined
