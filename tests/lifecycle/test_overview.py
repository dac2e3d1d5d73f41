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
