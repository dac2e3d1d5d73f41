"""Replicates of one subject."""

import numpy as np

from twostage.data.convert.from_arrays import as_samples
from twostage.data.design import design_of
from twostage.data.subjects import observations
from twostage.data.terms import Terms


def test_two_spellings_among_replicates_make_no_new_level():
    columns = {
        "Mouse": ["M1", "m1", "M1", "M1", "M2", "M2", "M2", "M2"],
        "run": ["run_01", "Run1", "Run1", "Run1", "Run2", "Run2", "Run1", "Run2"],
    }
    terms = Terms(subject="mouse", batch="run")
    found = observations(as_samples(np.eye(8), list("aabbaabb"), columns), terms)
    design = design_of(found, ["a", "b"], terms)
    assert design.pairs.levels == ("M1", "M2")
    assert design.batches.levels == ("Run2", "run_01", "Run2 + run_01")
