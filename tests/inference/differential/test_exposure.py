import numpy as np
import pandas as pd
import pytest

import twostage
from tests.commands import run, write_data, write_sheet
from tests.evidence.limma_cases import ours
from tests.evidence.slope_cases import NAMES, case
from twostage import DataError, ProtocolError

# From limma 3.54.1 (lmFit, eBayes, topTable), run by `limma` in tests/evidence/slope_cases.py.
# The slope, p, q and lower limit of the first feature; then the mean size of each over all.
LIMMA = {
    "plain": (
        (0.06762096679, 7.659182127e-05, 0.001332838882, 0.03984800133),
        (0.01459593032, 0.4802404836, 0.7906794448, 0.02858825843),
    ),
    "trend": (
        (0.06762096679, 5.419169398e-05, 0.001204259866, 0.04027214202),
        (0.01459593032, 0.4788090893, 0.7909255709, 0.02849269525),
    ),
    "per 10": (
        (0.6762096679, 7.659182127e-05, 0.001332838882, 0.3984800133),
        (0.1459593032, 0.4802404836, 0.7906794448, 0.2858825843),
    ),
    "log2": (
        (2.272612754, 5.069968633e-05, 0.001012885459, 1.373172605),
        (0.487476569, 0.4808600247, 0.7779683255, 0.9494006676),
    ),
    "rank": (
        (1.421000383, 0.0001034331121, 0.001958934721, 0.8204310003),
        (0.3115439747, 0.4859346173, 0.7982978255, 0.6074454747),
    ),
    "all terms": (
        (0.05678615358, 0.001812634853, 0.02589478361, 0.02515625667),
        (0.01589770127, 0.4737104927, 0.7775399246, 0.03190795202),
    ),
    "many batches": (
        (0.05796626504, 2.244576824e-16, 1.883543268e-14, 0.04954398251),
        (0.01365713393, 0.4172109352, 0.6587715703, 0.02170438333),
    ),
    "missing values": (
        (0.05812366093, 0.003415673848, 0.04879534069, 0.0230693007),
        (0.01766175339, 0.456297564, 0.7488396454, 0.03544685707),
    ),
}


@pytest.fixture
def aged(rng):
    age = rng.uniform(20, 60, 24).round()
    X = rng.normal(8, 0.3, (24, 200))
    X[:, :10] += 0.05 * age[:, None]
    return X, age


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_limma(name):
    X, arguments = case(name)
    values = ours(twostage.differential(X, variances="pooled", **arguments))
    first, means = LIMMA[name]
    assert values[:, 0] == pytest.approx(first, rel=1e-7)
    assert np.abs(values).mean(axis=1) == pytest.approx(means, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_and_the_origin_change_no_p_value(aged, scale):
    X, age = aged
    X[::3, ::2] = X[1:, -1] = np.nan
    keep = {"missing": "keep", "min_observed": 0.01}
    first, second = (
        twostage.differential(X, exposure=x, preprocessing=keep) for x in (age, scale * (age + 2e3))
    )
    assert second.pvalues == pytest.approx(first.pvalues, rel=1e-6, nan_ok=True)
    assert np.isnan(second.pvalues[-1])


def test_a_column_a_series_and_the_command_line_agree(aged, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, age = aged
    found = twostage.differential(X, exposure=pd.Series(age, name="age"), per=10)
    assert set(range(10)) <= set(found.selected)
    assert "per 10 units of age" in found.summary() and "age (exposure, " in found.model()
    frame = pd.DataFrame(X).assign(age=age)
    assert twostage.differential(frame, exposure="age", per=10).pvalues == pytest.approx(
        found.pvalues
    )
    files = f"{write_data('x.csv', X)} {write_sheet(group=['a', 'b'] * 12, age=age)}"
    run(f"analyze differential {files} --exposure age --per 10 --output all.csv")
    table = pd.read_csv("all.csv").sort_values("feature")
    assert table["difference"].to_numpy() == pytest.approx(found.differences, rel=1e-4)
    refused = run(f"analyze differential {files} --exposure age --label-column group", status=1)
    assert "--label-column" in refused


def test_subjects_are_averaged_unless_their_exposure_varies(aged):
    X, age = aged
    subject = np.arange(24) // 2
    found = twostage.differential(X, exposure=age[::2].repeat(2), subject=subject)
    means = twostage.differential((X[::2] + X[1::2]) / 2, exposure=age[::2])
    assert found.pvalues == pytest.approx(means.pvalues)
    with pytest.raises(DataError, match="varies within subjects"):
        twostage.differential(X, exposure=age, subject=subject)


def test_an_extreme_exposure_is_named_and_the_transforms_cure_it(aged):
    X, age = aged
    dose = 2 ** np.linspace(0, 5, 24)
    dose[7] = 150
    (warning,) = twostage.differential(X, exposure=dose).warnings
    assert warning.samples == {"row 7"} and '"log2"' in warning and '"rank"' in warning
    for transform in ("log2", "rank"):
        assert not twostage.differential(X, exposure=dose, exposure_transform=transform).warnings
    assert not twostage.differential(X, exposure=age).warnings


def test_partial_confounding_is_warned_of(aged):
    X, age = aged
    (warning,) = twostage.differential(X, exposure=age, batch=age > 40).warnings
    kept = sum(part.var() * len(part) for part in (age[age > 40], age[age <= 40])) / 24 / age.var()
    assert f"partly confounded with 'batch', which costs {1 - kept:.0%}" in warning


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"y": [0, 1] * 12}, ProtocolError, "Remove y"),
        ({"groups": ["a"]}, ProtocolError, "Remove groups"),
        ({"contrasts": {"c": "a - b"}}, ProtocolError, "Remove contrasts"),
        ({"pair": [*range(12)] * 2}, ProtocolError, "as the batch"),
        ({"per": 10, "exposure_transform": "log2"}, ProtocolError, "Remove per"),
        ({"per": 0}, ProtocolError, "per must be"),
        ({"exposure": None, "y": [0, 1] * 12, "per": 10}, ProtocolError, "goes with exposure"),
        ({"exposure": [3] * 24}, DataError, "same in all samples"),
        ({"exposure": [1, 2] * 12, "batch": ["a", "b"] * 12}, DataError, "wholly confounded"),
        ({"exposure": range(24), "exposure_transform": "log2"}, DataError, "'row 0'"),
        ({"exposure": [np.nan, *range(23)]}, DataError, "missing for 1 sample"),
        ({"exposure": ["old", *range(23)]}, DataError, "must be a number"),
        ({"exposure": "age"}, DataError, "no column 'age'"),
    ],
)
def test_refusals(aged, keys, error, words):
    X, age = aged
    with pytest.raises(error, match=words):
        twostage.differential(X, **{"exposure": age, **keys})


def advice(X, exposure, **columns):
    frame = pd.DataFrame(X).add_prefix("g")
    frame.to_csv("data.csv", index_label="sample")
    pd.DataFrame({"dose": exposure, **columns}).to_csv("sheet.csv", index_label="sample")
    words = "data.csv --labels sheet.csv --exposure dose --samples-in rows"
    return run(f"analyze differential {words}") + run(f"size --fold-change 2 --like {words}")


def test_the_name_of_a_dose_is_neither_a_subject_nor_a_covariate(rng, in_tmp_path):
    dose = np.repeat([0, 1, 10, 100], 6)
    X = rng.normal(8, 0.5, (24, 200)) + np.outer(dose > 0, np.arange(200) < 80)
    assert "treatment" not in advice(X, dose, treatment=[f"drug_{d}mg" for d in dose])


def test_patients_whose_exposure_varies_are_proposed_as_batches(rng, in_tmp_path):
    patient = np.arange(24) // 4
    X = rng.normal(8, 0.5, (24, 200)) + rng.normal(size=(6, 200))[patient]
    said = advice(X, [0, 2, 4, 8] * 6, patient=[f"P{i}" for i in patient])
    assert "Give --batch patient" in said and "--subject" not in said


def test_dates_are_no_exposure(rng):
    with pytest.raises(DataError, match="look like dates, such as 20231228"):
        twostage.differential(rng.normal(size=(4, 30)), exposure=[20231228, 20240103] * 2)
    twostage.differential(rng.normal(size=(4, 30)), exposure=[20231228, 20249103] * 2)
