"""Pairs, batches and covariates held in Python reach the right samples, or are refused."""

import numpy as np
import pytest

from twostage.data.convert.from_arrays import as_samples, with_terms
from twostage.errors import DataError

pd = pytest.importorskip("pandas")

IDS, Y = ["s1", "s2", "s3", "s4"], list("abab")
VALUES = np.arange(8.0).reshape(4, 2)
X = pd.DataFrame(VALUES, IDS, ["g1", "g2"])
SHEET = pd.DataFrame({"sample": IDS, "arm": Y, "patient": list("ppqq"), "age": [30, 31, 50, 52]})
SHUFFLED = SHEET.iloc[[2, 0, 3, 1]].reset_index(drop=True)


def as_polars(frame):
    return pytest.importorskip("polars").DataFrame(frame.to_dict("list"))


SHEETS = {
    "index": lambda sheet: sheet.set_index("sample"),
    "column": lambda sheet: sheet,
    "last column, odd title": lambda sheet: sheet.iloc[:, ::-1].rename(columns={"sample": "lib"}),
    "other letter case": lambda sheet: sheet.assign(sample=sheet["sample"].str.upper()),
    "categoricals": lambda sheet: sheet.astype("category"),
    "indexed by another column": lambda sheet: sheet.set_index("patient", drop=False),
    "polars": as_polars,
    "lists": lambda sheet: sheet.to_dict("list"),
    "series": lambda sheet: dict(sheet.set_index("sample").items()),
    "series with the ids among them": lambda sheet: dict(sheet.items()),
    "dictionaries": lambda sheet: sheet.set_index("sample").to_dict(),
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_in_another_order_is_joined_by_id(form):
    longer = pd.concat([SHUFFLED, SHEET[:1].assign(sample="s9")], ignore_index=True)
    for sheet in (SHUFFLED, longer):
        samples = as_samples(X, "arm", SHEETS[form](sheet))
        assert (samples.labels, samples.warnings) == (tuple(Y), ())
        assert samples.annotations["patient"] == tuple("ppqq")
        assert samples.annotations["age"] == (30, 31, 50, 52)


@pytest.mark.parametrize("wrong", ["s9", "s1"], ids=["unknown", "repeated"])
@pytest.mark.parametrize("form", SHEETS)
def test_one_wrong_id_does_not_fall_back_on_position(form, wrong):
    with pytest.raises(DataError, match=r"disagree.*'s3'"):
        as_samples(X, Y, SHEETS[form](SHUFFLED.replace("s3", wrong)))


def test_ids_that_all_differ_are_refused():
    with pytest.raises(DataError, match="disagree"):
        as_samples(X, Y, SHEET.assign(sample=list("wxyz")))


@pytest.mark.parametrize("name", [None, "mouse"])
@pytest.mark.parametrize("first", [1, 101])
def test_numbers_as_ids(first, name):
    data = X.set_axis(pd.Index(np.arange(4) + first, name=name))
    sheet = SHUFFLED.assign(sample=np.array([2.0, 0, 3, 1]) + first, rank=[4, 3, 2, 1])
    assert as_samples(data, "arm", sheet).annotations["age"] == (30, 31, 50, 52)


def test_columns_that_hold_the_ids_by_chance():
    partners = SHUFFLED.assign(partner=["s4", "s2", "s3", "s1"])
    assert as_samples(X, "arm", partners).annotations["partner"] == ("s2", "s1", "s4", "s3")
    with pytest.raises(DataError, match="both 'lib' and 'partner'"):
        as_samples(X, "arm", partners.rename(columns={"sample": "lib"}))
    numbered, ranks = X.set_axis(pd.Index([1, 2, 3, 4], name="mouse")), {"rank": [4, 3, 2, 1]}
    assert as_samples(numbered, Y, ranks).annotations["rank"] == (4, 3, 2, 1)
    with pytest.raises(DataError, match="'rank' holds the numbers of the samples"):
        as_samples(numbered, Y, pd.DataFrame(ranks))


@pytest.mark.parametrize(
    ("data", "y", "annotations", "warns"),
    [
        (VALUES, Y, SHEET, True),
        (VALUES, Y, SHEET.set_index("sample"), True),
        (VALUES, SHEET.set_index("sample")["arm"], None, True),
        (X, Y, SHEET[["age"]], True),
        (X, SHEET["arm"], None, True),
        (X, Y, {"age": [30, 31, 50, 52]}, False),
        (VALUES, SHEET["arm"], SHEET[["age"]], False),
        (X.reset_index(), SHEET["arm"], SHEET[["age"]], False),
    ],
)
def test_position_is_a_warning_where_one_side_has_ids(data, y, annotations, warns):
    samples = as_samples(data, y, annotations)
    assert samples.labels == tuple(Y)
    assert ["by position" in warning for warning in samples.warnings] == [True] * warns


def test_labels_and_annotations_in_two_orders_cannot_both_go_by_position():
    sheet = SHEET.set_index("sample")
    with pytest.raises(DataError, match="different orders"):
        as_samples(VALUES, sheet["arm"], sheet.sort_values("arm"))


@pytest.mark.parametrize(
    ("annotations", "message"),
    [
        ({"age": [1, 2, 3]}, "3 'age' values for 4 samples"),
        (SHEET[["age"]][:3], "3 'age' values for 4 samples"),
        ({"sample": IDS, "age": [1, 2, 3]}, "3 values for the 4 ids"),
        ({"age": 40}, "one value per sample"),
        (list("ppqq"), "data frame, or a mapping"),
    ],
)
def test_unusable_annotations(annotations, message):
    with pytest.raises(DataError, match=message):
        as_samples(X, Y, annotations)


def test_odd_columns_that_nobody_uses_do_no_harm():
    obs = SHEET.set_index("sample").assign(
        spots=[[1, 2]] * 4,
        day=pd.to_datetime(["2024-03-01", None] * 2),
        run=pd.Categorical([1, None, 2, 2]),
        passed=pd.array([True, None, False, True]),
    )
    data = pytest.importorskip("anndata").AnnData(VALUES, obs)
    twins = pd.concat([obs, obs[["spots"]]], axis=1)
    for samples in (as_samples(data, "arm"), as_samples(X, "arm", twins)):
        assert samples.labels == tuple(Y) and samples.annotations["day"][1] is None
        assert samples.annotations["run"] == (1, None, 2, 2)


@pytest.mark.parametrize(
    "covariates",
    [
        {"age": [30, 31, 50, 52]},
        SHUFFLED[["sample", "age"]],
        SHUFFLED.set_index("sample")[["age"]],
        SHUFFLED.set_index("sample")["age"],
    ],
    ids=["mapping", "ids in a column", "frame", "series"],
)
def test_terms_given_as_values(covariates):
    samples, terms = with_terms(X, Y, SHUFFLED.set_index("sample")["patient"], None, covariates)
    assert (terms.pair, terms.batch, terms.covariates) == ("pair", None, ("age",))
    assert samples.annotations["pair"] == tuple("ppqq")
    assert samples.annotations["age"] == (30, 31, 50, 52)


@pytest.mark.parametrize("form", [lambda frame: frame, as_polars], ids=["pandas", "polars"])
def test_terms_named_in_the_frame_are_no_features(form):
    data = form(SHEET.assign(g1=VALUES[:, 0], g2=VALUES[:, 1]))
    samples, terms = with_terms(data, "arm", pair="Patient", covariates="age")
    assert (samples.ids, samples.features) == (tuple(IDS), ("g1", "g2"))
    assert terms.columns == ("Patient", "age") and samples.annotations["age"] == (30, 31, 50, 52)
