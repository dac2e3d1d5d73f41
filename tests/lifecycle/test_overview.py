import sys
from types import SimpleNamespace

import pandas as pd

import twostage as ts


def test_a_study_shows_its_stages_and_its_ledger(rng):
    X = pd.DataFrame(rng.normal(size=(10, 30)), [f"<s{i}>" for i in range(10)])
    study = ts.Study(ts.Differential(min_difference=2))
    assert "designed" in study._repr_html_()
    study.plan(X, ["a", "b"] * 5)
    study.amend(reason="<failed>", drop="<s1>")
    assert study.ledger.rows[:2] == (
        ("<s0>", "pilot", "a", "analysed", ""),
        ("<s1>", "pilot", "", "excluded", "<failed>"),
    )
    shown = study._repr_html_()
    assert "a 5, b 4" in shown and "&lt;failed&gt;" in shown and "<s1>" not in shown


def test_a_notebook_cell_shows_a_warning_once(rng, monkeypatch):
    shell = SimpleNamespace(execution_count=1)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    X = rng.normal(size=(12, 40))
    X[3] *= 8
    plan = ts.Study(ts.Differential(min_difference=2)).plan(X, ["a", "b"] * 6)
    assert "Outlying" not in plan._repr_html_().partition("<details>")[0]
    assert "Outlying" in plan._repr_html_()
    shell.execution_count += 1
    assert "<details>" not in plan._repr_html_() and "Outlying" in plan._repr_html_()
