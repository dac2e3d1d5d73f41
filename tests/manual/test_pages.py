"""Every page of the manual: its examples run, its links lead somewhere, and its tables are true."""

import re

import pytest

from tests.manual.examples import PAGES, ROOT, blocks, run_page
from twostage.procedures.base.procedure import OPTIONAL_KEYS
from twostage.procedures.registry import PROCEDURES


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_examples_run(page, in_tmp_path, request):
    assert run_page(page, lambda name: request.getfixturevalue("dataset")(name)) == []


def test_no_command_stands_outside_a_block_that_runs():
    for page in PAGES:
        assert not re.findall(r"^    twostage .*", page.read_text(encoding="utf-8"), re.M), page


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_measured_table_is_empty(page):
    assert not re.findall(r"<!-- (\S+) -->\n<!-- end -->", page.read_text(encoding="utf-8"))


def test_the_table_of_keys_is_true():
    text = (ROOT / "docs" / "designs.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `([\w-]+)` \|((?: (?:yes|no) \|)+)$", text, re.M))
    keys = [key for key in OPTIONAL_KEYS if key not in ("categories", "subject")]
    assert f"| | {' | '.join(f'`{key}`' for key in keys)} |" in text
    assert {name: re.findall(r"\w+", row) for name, row in rows.items()} == {
        name: ["yes" if key in kind.honours else "no" for key in keys]
        for name, kind in PROCEDURES.items()
    }
