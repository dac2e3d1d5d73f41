"""Setting a key changes that key alone, however the protocol is written."""

import random
import tomllib

import pytest

from twostage.cli.init import example_protocol
from twostage.store.protocol_text import with_key

TEXTS = [
    "",
    example_protocol("differential"),
    "[allocation]\npower = 1\n'a.b' = 2\n[allocation2]\npower = 3",
    'power = 1\nallocation = { power = 1, "a.b" = 2 }  # ratios\n',
    'allocation.power = 1\n  "groups" = [\n "a", # first\n "b",\n]\n',
    '# [contrasts]\npower = 1\n# groups = ["a"]\n [ "allocation" ]\n# power = 2\n',
    'groups = """\n[allocation]\npower = 1\n"""\n[contrasts.power]\na = 1\n',
    "allocation = 1\n[contrasts]\npower.a = 1\npower.b = -1\n",
]
NAMES = ["power", "groups", "allocation", "a.b", 'x  # "y"', "[é]"]
PATHS = [("power",), ("groups",), ("allocation",), ("contrasts",)]
PATHS += [(table, name) for table in ("allocation", "contrasts") for name in NAMES]


def without_empty_tables(keys):
    return {key: value for key, value in keys.items() if value != {}}


@pytest.mark.parametrize("original", TEXTS, ids=range(len(TEXTS)))
def test_settings_give_what_a_dictionary_predicts(original):
    rng = random.Random(0)
    for _ in range(25):
        text, expected = original, tomllib.loads(original)
        for _ in range(4):
            *table, name = path = rng.choice(PATHS)
            value = rng.choice([None, 7, "a  # b", ["x", "y"], {"a.b": 1, "power": 2}])
            text = with_key(text, path, value)
            if table and value is not None and not isinstance(expected.get(table[0]), dict):
                expected[table[0]] = {}
            holder = expected.get(table[0]) if table else expected
            if value is not None:
                holder[name] = value
            elif isinstance(holder, dict):
                holder.pop(name, None)
            assert without_empty_tables(tomllib.loads(text)) == without_empty_tables(expected)


def test_a_line_keeps_its_place_and_its_comment():
    text = '# batch = "a  # b" # the run\npower = 1\n'
    changed = with_key(text, ("batch",), "c")
    assert changed == 'batch = "c"'.ljust(33) + "# the run\npower = 1\n"
