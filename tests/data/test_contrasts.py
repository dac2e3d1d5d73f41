import pytest

import twostage as ts
from twostage.data.contrasts import contrasts_from

GROUPS = ("a", "b", "GAG+", "GAG-", "2", "50_6", "day 1", "b-2")


@pytest.mark.parametrize(
    ("given", "weights"),
    [
        ("b - a", {"b": 1, "a": -1}),
        ("-a+b", {"b": 1, "a": -1}),
        ("GAG+ - GAG-", {"GAG+": 1, "GAG-": -1}),
        ("(GAG+ + GAG-)/2 − a", {"GAG+": 0.5, "GAG-": 0.5, "a": -1}),
        ("(b - a) - (day 1 - 50_6)", {"b": 1, "a": -1, "day 1": -1, "50_6": 1}),
        ("2*2 - a - b", {"2": 2, "a": -1, "b": -1}),
        ("1/3*(a + b + 2) - b-2", {"a": 1 / 3, "b": 1 / 3, "2": 1 / 3, "b-2": -1}),
        ("b - a + 2 - 2", {"b": 1, "a": -1}),
        ({"GAG+": 1, "a": -1}, {"GAG+": 1, "a": -1}),
    ],
)
def test_a_contrast_is_a_weighted_sum_of_groups(given, weights):
    (contrast,) = contrasts_from({"it": given}, GROUPS)
    assert contrast.weights == pytest.approx(weights)


@pytest.mark.parametrize(
    "given",
    [
        *("b", "b + a", "a - a", "b - c", "b a", "(b - a", "b - a)", "b * a", "(b - a)/0", "b -"),
        *("__import__('os')", "(" * 5000, "1e999*b - a", {"b": 1}, {"b": 1, "c": -1}),
    ],
    ids=lambda given: str(given)[:20],
)
def test_anything_else_is_refused_with_the_groups(given):
    with pytest.raises(ts.ProtocolError, match=r"'it' cannot be used.*groups are 'a', 'b', 'GAG"):
        contrasts_from({"it": given}, GROUPS)


@pytest.mark.parametrize("given", ["b - a", {}, {"it": 3}, {"it": ""}, {"it": {"a": "one"}}])
def test_the_key_is_checked_before_there_are_groups(given):
    with pytest.raises(ts.ProtocolError, match=r"contrast|weight"):
        ts.Differential(fold_change=2, contrasts=given)
