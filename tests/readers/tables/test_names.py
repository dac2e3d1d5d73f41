import numpy as np
import pytest

from twostage.data.features import match_features
from twostage.data.ids import match_ids
from twostage.errors import DataError
from twostage.support.csv_text import as_text_cell


@pytest.mark.parametrize(
    ("name", "respelt"),
    [
        ("1A2", "X1A2"),
        ("D10-D", "D10.D"),
        ("_a b", "X_a.b"),
        ("01005", "1005"),
        ("01005", "X01005"),
        ("X01005", "1005"),
        ("Liver", " liver"),
        ("Zo\u00eb", "Zoe\u0308"),
        ("=A1", as_text_cell("=A1")),
    ],
)
def test_respelt_ids_match_both_ways_with_a_notice(name, respelt):
    for wanted, offered in ((name, respelt), (respelt, name)):
        pairs, notices = match_ids(["same", wanted], [offered, "other", "same"])
        assert pairs == {0: 2, 1: 0}
        assert len(notices) == 1 and repr(wanted) in notices[0]


@pytest.mark.parametrize(
    ("wanted", "offered", "pairs"),
    [
        (["a-1", "a+1"], ["a.1"], {}),
        (["01", "001"], ["1"], {}),
        (["a-1"], ["a+1"], {}),
        (["a"], ["a", "a"], {}),
        (["dl", "Dl"], ["Dl"], {1: 0}),
    ],
)
def test_ids_that_are_not_one_to_one_stay_unmatched(wanted, offered, pairs):
    assert match_ids(wanted, offered) == (pairs, [])


def test_features_match_in_any_order_and_extras_are_noticed(rng):
    reference = [f"g{i}" for i in range(50)]
    offered = rng.permutation([*reference, "new"]).tolist()
    columns, notices = match_features(reference, offered)
    assert [offered[j] for j in columns] == reference
    assert "'new'" in notices[0]


@pytest.mark.parametrize(
    ("offered", "needed", "columns"),
    [
        ("a b a c", None, [0, 1, 2, 3]),
        ("a b new a c", None, [0, 1, 3, 4]),
        ("a b a.1 c", None, [0, 1, 2, 3]),
        ("a b a", [2], [2]),
        ("a c", [2, 3], [0, 1]),
        ("c a", [2, 3], [1, 0]),
        ("a a c", [0, 2, 3], [0, 1, 2]),
        ("c a a b", [1, 3], [3, 0]),
    ],
)
def test_repeated_features_work_where_the_stages_line_up(offered, needed, columns):
    assert match_features(list("abac"), offered.split(), needed)[0].tolist() == columns


@pytest.mark.parametrize(
    ("offered", "needed"),
    [("c a b a", None), ("a b c", None), ("a b c", [2]), ("a a", [2, 0])],
)
def test_repeated_features_are_refused_where_ambiguous(offered, needed):
    with pytest.raises(DataError, match=r"repeated.*'a'"):
        match_features(list("abac"), offered.split(), needed)


def test_only_needed_features_count_as_missing():
    with pytest.raises(DataError, match=r"lack 2 features of the 3 .*'b', 'd'"):
        match_features(list("abcd"), ["a"], np.array([0, 1, 3]))


@pytest.mark.parametrize("date", ["1-Mar", "01-Mar", "Mar-01", "X1.Mar", "2024-03-01", "45352"])
def test_symbols_turned_into_dates_are_named_as_the_cause(date):
    with pytest.raises(DataError, match=r"Excel.*dates in these data"):
        match_features(["TP53", "MARCH1"], ["TP53", date])
    with pytest.raises(DataError, match=r"Excel.*dates in the pilot"):
        match_features(["TP53", date], ["TP53", "MARCH1"])
