"""A few cells of each paper, at small numbers of runs, and the machinery of the page."""

import numpy as np
import pytest

from tests.validation import __main__ as command
from tests.validation import (
    cutoff_tables,
    error_rate_tables,
    interval_tables,
    lda_tables,
    selection_tables,
    tables_2011,
    tables_2015,
    worked_examples,
)
from tests.validation.cells import Cause, Cell, Comparison, Effort, share_cell
from tests.validation.page import cells_of, unexplained
from twostage.classifiers import cutoffs
from twostage.classifiers.cutoffs import published_quantile

QUICK = {
    "test": lambda: [tables_2011.mean_tests(Effort(0.2), tables_2011.TESTS[:1])],
    "classifier": lambda: [tables_2011.classifiers(Effort(0.2), tables_2011.CLASSIFIERS[:1])],
    "selection": lambda: [
        selection_tables.two_stage_table(Effort(0.2), selection_tables.TWO_STAGE[:1])
    ],
    "geometric": lambda: [
        tables_2015.two_group_table(Effort(0.3), {(500, 1.2): tables_2015.TWO_GROUPS[500, 1.2]})
    ],
    "formulas": lambda: [
        error_rate_tables.two_group_formulas(),
        error_rate_tables.three_group_formulas(),
    ],
    "error rates": lambda: error_rate_tables.two_group_tables(Effort(0.06)),
    "intervals": lambda: interval_tables.blocks(Effort(0.08)),
    "cut-offs": lambda: [cutoff_tables.attained_confidence(Effort(0.1))],
    "lda": lambda: lda_tables.interval_tables(Effort(0.1)),
}


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.usefixtures("without_data_checks")
def test_cells_agree(name):
    blocks = list(QUICK[name]())
    assert any(cell.agrees for cell in cells_of(blocks))
    assert unexplained(blocks) == []


@pytest.mark.parametrize("slip", [0.3, 3])
def test_a_broken_cutoff_quantile_is_not_excused(monkeypatch, slip):
    """Only the fitted rule is broken, and each of its cells has a cause to excuse it."""
    monkeypatch.setattr(cutoffs, "published_quantile", lambda *a: published_quantile(*a) + slip)
    monkeypatch.setattr(cutoff_tables, "M2", cutoff_tables.M2[:1])
    failed = unexplained([cutoff_tables.attained_confidence(Effort(0.1))])
    assert [cell.quantity for cell in failed] == ["normal, estimated", "logit, estimated"]


def test_worked_example(shared):
    assert [cell for cell in worked_examples.cell_types().cells if not cell.agrees] == []


def test_agreement_allows_three_errors_and_rounding():
    assert Cell("", "", "0.25", 0.254).agrees
    assert not Cell("", "", "0.250", 0.254).agrees
    assert Cell("", "", "1.00", 1.154, error=0.03, printed_error=0.04).agrees
    assert not Cell("", "", "1.00", 1.156, error=0.03, printed_error=0.04).agrees
    assert share_cell("", "", "0.005", np.zeros(100, dtype=bool), 2000).agrees
    assert not share_cell("", "", "0.200", np.zeros(100, dtype=bool), 2000).agrees


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "validation.md"
    path.write_text("old")
    return path


def use_section(monkeypatch, cell, needs_data=False):
    section = command.Section("Paper", lambda effort: [Comparison("T", "", [cell])], needs_data)
    monkeypatch.setattr(command, "SECTIONS", {"only": section})


@pytest.mark.parametrize(
    ("cause", "status", "shown"),
    [
        (None, 1, "no, unexplained"),
        (Cause("A slip.", 0, 0.2), 0, "Note 1. A slip. This covers"),
        (Cause("Too small a slip.", 0, 0.1), 1, "no, unexplained"),
        (Cause("A slip the other way.", -0.2, 0), 1, "no, unexplained"),
    ],
)
def test_a_differing_cell_needs_a_cause_of_its_size(monkeypatch, page, cause, status, shown):
    use_section(monkeypatch, Cell("p = 5", "size", "0.05", 0.2, cause=cause))
    assert command.main(["--output", str(page)]) == status
    assert shown in page.read_text(encoding="utf-8")


def test_page_is_kept_without_the_public_data(monkeypatch, page, capsys):
    use_section(monkeypatch, Cell("p = 5", "size", "0.05", 0.05), needs_data=True)
    monkeypatch.delenv("TWOSTAGE_SHARED", raising=False)
    assert command.main(["--output", str(page)]) == 0
    assert page.read_text() == "old"
    assert "TWOSTAGE_SHARED is unset" in capsys.readouterr().err
