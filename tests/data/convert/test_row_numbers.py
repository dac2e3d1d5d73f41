"""A frame's saved index is no feature."""

import numpy as np
import pytest

from twostage.data.convert.from_arrays import as_samples

pd = pytest.importorskip("pandas")
GENES = ("a", "b", "c", "d", "e")


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.normal(size=(12, 5)), columns=GENES)


@pytest.mark.parametrize("title", ["Unnamed: 0", "Unnamed: 0.1", "index", "level_0", "row_nr", ""])
@pytest.mark.parametrize("place", [0, 5])
def test_by_its_title_even_after_sorting_and_filtering(frame, title, place):
    frame.insert(place, title, np.arange(12))
    samples = as_samples(frame.sort_values("a").iloc[:5])
    assert samples.features == GENES and repr(title) in samples.notices[-1]


@pytest.mark.parametrize("start", [0, 1, 41.0])
def test_by_its_values_under_any_title(frame, start):
    frame.insert(2, "Nr", np.arange(12) + start)
    samples = as_samples(frame)
    assert samples.features == GENES and "'Nr'" in samples.notices[-1]
    assert (samples.to_numpy() == frame[list(GENES)].to_numpy()).all()


def test_ids_behind_the_index_or_in_numbers(frame):
    frame.insert(0, "tube", [f"S{i}" for i in range(12)])
    assert as_samples(frame.reset_index()).ids == tuple(frame["tube"])
    frame = frame.assign(tube=range(100, 124, 2)).rename(columns={"tube": "sample"})
    samples = as_samples(frame, pd.Series(list("ab" * 6), frame["sample"]).iloc[::-1])
    assert (samples.features, samples.labels) == (GENES, tuple("ab" * 6))


def test_polars(frame):
    polars = pytest.importorskip("polars")
    assert as_samples(polars.DataFrame(frame.to_dict("list")).with_row_index()).features == GENES


def test_measurements_under_such_a_title_stay(frame):
    frame = frame.assign(index=frame["a"], X=np.arange(12) ** 2)
    assert as_samples(frame).shape == (12, 7)
