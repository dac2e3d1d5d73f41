"""Estimators that a release pickled load, and give what they gave."""

import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

from tests.pickles import output
from twostage.sklearn import RuleClassifier
from twostage.support.records import unpickles_with_defaults

RELEASES = sorted(Path(__file__).parent.glob("fixtures/estimators-*.pickle"))
KEPT = {path.stem: pickle.loads(path.read_bytes()) for path in RELEASES}


def read_every_field(value):
    """This fails where a class has gained a field, and old pickles leave it unset."""
    if attrs.has(type(value)):
        for field in attrs.fields(type(value)):
            read_every_field(getattr(value, field.name))
    elif hasattr(value, "get_params"):
        for part in (*value.get_params().values(), *vars(value).values()):
            read_every_field(part)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("release", "name"), [(r, n) for r in KEPT for n in KEPT[r]["models"]])
def test_a_released_pickle_gives_the_same_output(release, name):
    pickled, expected = KEPT[release]["models"][name]
    model, X = pickle.loads(pickled), np.array(KEPT[release]["X"])
    found = output(model, X)
    if found.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    else:
        assert found.tolist() == expected
    assert str(model)
    read_every_field(model)
    np.testing.assert_array_equal(output(pickle.loads(pickle.dumps(model)), X), found)


def test_a_pickle_of_the_first_release_loads_before_anything_is_imported():
    pickled, _ = KEPT["estimators-1"]["models"]["MeanDifferenceSelector"]
    code = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    subprocess.run([sys.executable, "-c", code], input=pickled, check=True)


def test_a_field_newer_than_the_pickle_takes_its_default():
    @unpickles_with_defaults
    @attrs.frozen
    class Record:
        _old: int
        _new: int = 2
        made: list = attrs.Factory(list)

    record = Record.__new__(Record)
    record.__setstate__({"_old": 1})
    assert record == Record(1, 2, [])


def test_a_parameter_newer_than_the_pickle_takes_its_default():
    model = RuleClassifier("geometric")
    del model.error_rates
    assert (
        pickle.loads(pickle.dumps(model)).get_params() == RuleClassifier("geometric").get_params()
    )
