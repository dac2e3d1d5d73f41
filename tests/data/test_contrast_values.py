"""A contrast written as text has the value that the same arithmetic gives on the group means."""

import numpy as np
import pytest

import twostage as ts


@pytest.mark.parametrize(
    ("text", "arithmetic"),
    [
        ("b*2 - a - c", lambda a, b, c: b * 2 - a - c),
        ("(b + c) × 0.5 - a", lambda a, b, c: (b + c) * 0.5 - a),
        ("(b - a)*3/4 - 2/5*(c - a)", lambda a, b, c: (b - a) * 3 / 4 - 2 / 5 * (c - a)),
    ],
)
def test_a_weight_may_stand_before_or_after_its_group(rng, text, arithmetic):
    X, y = rng.normal(size=(12, 50)), np.repeat(["a", "b", "c"], [3, 4, 5])
    found = ts.differential(X, y, contrasts={"it": text}, variances="pooled")
    assert found.differences == pytest.approx(arithmetic(*(X[y == g].mean(axis=0) for g in "abc")))
