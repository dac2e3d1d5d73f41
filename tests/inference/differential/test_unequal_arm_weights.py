"""Contrasts whose arms have unequal weights, against the subjects' changes taken by hand."""

import numpy as np
import pytest

import twostage as ts


def test_the_mean_response_to_two_doses_is_tested_on_the_subjects_changes(rng):
    arms, weights = np.repeat(["c", "h", "l"], [4, 5, 7]), {"c": -1, "h": 0.5, "l": 0.5}
    before, after = rng.normal(size=(2, 16, 200)) * rng.lognormal(0, 0.5, 200)
    found = ts.differential(
        np.vstack([before, after]),
        [f"{arm}{visit}" for visit in (0, 1) for arm in arms],
        subject=np.tile(np.arange(16), 2),
        contrasts={"response": "((h1 - h0) + (l1 - l0))/2 - (c1 - c0)"},
        trend=False,
        variances="pooled",
    )
    changes = after - before
    by_hand = sum(weight * changes[arms == arm].mean(axis=0) for arm, weight in weights.items())
    assert found.differences == pytest.approx(by_hand)
    plain = ts.differential(
        changes, arms, contrasts={"it": weights}, trend=False, variances="pooled"
    )
    assert found.standard_errors == pytest.approx(plain.standard_errors)
    assert found.pvalues == pytest.approx(plain.pvalues)
