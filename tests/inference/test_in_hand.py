"""What the functions for data in hand have in common."""

import inspect

import pandas as pd
import pytest

import twostage as ts

TERMS = ("subject", "pair", "batch", "covariates", "categories")
NEEDED = {"select_features": {"min_difference": 1}}
TAKEN = [
    (name, term)
    for name in ts.__all__
    if inspect.isfunction(function := getattr(ts, name))
    for term in TERMS
    if term in inspect.signature(function).parameters
]


@pytest.mark.parametrize(("name", "term"), TAKEN)
def test_every_term_of_a_signature_reaches_the_design(rng, name, term):
    """Each function passes its terms on by name, and one left out would be ignored in silence."""
    frame = pd.DataFrame(rng.normal(size=(12, 20))).add_prefix("gene")
    given = "absent" if term in ("subject", "pair", "batch") else ["absent"]
    with pytest.raises(ts.DataError, match="absent"):
        getattr(ts, name)(frame, [0, 1] * 6, **{term: given}, **NEEDED.get(name, {}))
