"""Estimators that a release pickled load, and give what they gave."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.pickles import output

RELEASES = sorted(Path(__file__).parent.glob("fixtures/estimators-2.pickle"))
KEPT = {path.stem: pickle.loads(path.read_bytes()) for path in RELEASES}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("release", "name"), [(r, n) for r in KEPT for n in KEPT[r]["models"]])
def test_a_released_pickle_gives_the_same_output(release, name):
    pickled, expected = KEPT[release]["models"][name]
    model = pickle.loads(pickled)
    found = output(model, np.array(KEPT[release]["X"]))
    if found.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    else:
        assert found.tolist() == expected
    assert str(model)
