"""Median-ratio, min_count and half-minimum, against their definitions."""

import numpy as np
import pytest

import twostage as ts
from twostage.data.arrays import scan
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing import size_factors
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.suggest import not_logarithms, suggest_preprocessing

NORMALISED = {"normalize": "median-ratio"}


def prepared(pilot, later=None, **keys):
    steps = ts.Preprocessing(**keys)
    intake, samples, _ = take_pilot(as_samples(pilot), steps)
    return (
        samples if later is None else intake.prepare(as_samples(later), steps, None)[0]
    ).to_numpy()


def factors(pilot, later=None):
    given = pilot if later is None else later
    return np.nansum(given, axis=1) / np.nansum(prepared(pilot, later, **NORMALISED), axis=1)


def reads(rng, depths, level=4, p=400):
    means = np.exp(np.random.default_rng(1).normal(level, 2, p))
    return rng.poisson(np.outer(depths, means) * rng.gamma(20, 1 / 20, (len(depths), p))) * 1.0


def test_size_factors_are_edgers():
    counts = np.array(
        [
            [10, 200, 35, 0, 1500, 7],
            [25, 380, 90, 3, 2800, 11],
            [4, 120, 11, 1, 900, 6],
            [13, 150, 60, 0, 2100, 9],
        ]
    )
    # edgeR 3.40.2: calcNormFactors(t(counts), method = "RLE", lib.size = rep(1, 4))
    expected = [0.8827134336, 1.8922450865, 0.5134877055, 1.1659309425]
    found = factors(counts)
    assert found / np.exp(np.log(found).mean()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("width", [16, 2048])
def test_the_reference_and_the_filter_are_the_pilots(rng, monkeypatch, width):
    monkeypatch.setattr(scan, "_CACHE_SIZED_CELLS", 1)
    monkeypatch.setattr(scan, "_LEAST_WIDTH", width)
    pilot, later = reads(rng, [1, 2, 0.5, 1, 3, 1]), reads(rng, [4, 6, 9]) + 1
    complete = (pilot > 0).all(axis=0)
    reference = np.log(pilot[:, complete]).mean(axis=0)
    first, second = (
        X / np.exp(np.median(np.log(X[:, complete]) - reference, axis=1))[:, None]
        for X in (pilot, later)
    )
    kept = first.mean(axis=0) >= 10
    keys = {**NORMALISED, "min_count": 10, "transform": "log2"}
    assert prepared(pilot, **keys) == pytest.approx(np.log2(first[:, kept] + 1))
    assert prepared(pilot, later, **keys) == pytest.approx(np.log2(second[:, kept] + 1))
    assert prepared(pilot, later[:1], **keys) == pytest.approx(np.log2(second[:1, kept] + 1))


@pytest.mark.parametrize("level", [4, -2])
def test_size_factors_ignore_the_order_of_features_and_blocks(rng, monkeypatch, level):
    monkeypatch.setattr(size_factors, "_MOST_FEATURES", 120)
    X = reads(rng, rng.uniform(1, 3, 12), level, p=1000)
    expected = factors(X)
    monkeypatch.setattr(scan, "_CACHE_SIZED_CELLS", 1)
    monkeypatch.setattr(scan, "_LEAST_WIDTH", 150)
    assert factors(X[::-1, rng.permutation(1000)])[::-1] == pytest.approx(expected)


@pytest.mark.parametrize("case", ["sparse", "gaps", "shallow follow-up"])
def test_size_factors_follow_the_depth_in_spite_of_zeros_and_gaps(rng, case):
    depths = np.geomspace(0.3, 3, 30)
    X = reads(rng, depths, -3 if case == "sparse" else 4, p=3000)
    if case == "gaps":
        X[rng.random(X.shape) < 0.3] = np.nan
        assert not (X > 0).all(axis=0).any()
        found = np.nansum(X, axis=1) / (
            prepared(X, **NORMALISED, missing="mean") * ~np.isnan(X)
        ).sum(axis=1)
    elif case == "sparse":
        assert (X == 0).mean() > 0.8
        found = factors(X)
    else:
        found = factors(X, reads(rng, depths / 100, p=3000))
    # Over all positive values, the sparse and the shallow case have slopes of about a half.
    assert np.polyfit(np.log(depths), np.log(found), 1)[0] == pytest.approx(1, abs=0.15)


def test_half_minimum_fills_gaps_and_zeros_before_logarithms():
    pilot = np.array([[8, 0, 5, np.nan], [np.nan, 6, 7, 0], [4, 10, 9, np.nan]])
    keys = {"missing": "half-minimum", "transform": "log2", "offset": 0}
    assert 2 ** prepared(pilot, **keys) == pytest.approx(
        np.array([[8, 3, 5], [2, 6, 7], [4, 10, 9]])
    )
    assert 2 ** prepared(pilot, [[1, np.nan, 0, 9]], **keys)[0] == pytest.approx([1, 3, 2.5])


def test_the_share_that_was_filled_is_kept():
    pilot = as_samples([[8, 0, 5, 0], [np.nan, 6, 7, 0], [0, 10, 9, 0]])
    for missing, shares in (("half-minimum", [2 / 3, 1 / 3, 0]), ("drop", None)):
        learned = take_pilot(pilot, ts.Preprocessing(missing=missing))[0].learned
        assert learned.gap_shares == (shares and pytest.approx(shares))


def test_half_minimum_is_on_the_instruments_scale(rng):
    X = np.outer([1, 2, 4], rng.uniform(10, 20, 30))
    X[2, 0] = np.nan
    assert prepared(X, **NORMALISED, missing="half-minimum")[2, 0] == pytest.approx(X[0, 0] / 4)


def test_min_count_precedes_log_cpm_and_leaves_the_totals_whole(rng):
    X = reads(rng, [1, 2, 3, 4])
    expected = np.log2(X / X.sum(axis=1, keepdims=True) * 1e6 + 1)[:, X.mean(axis=0) >= 50]
    assert prepared(X, min_count=50, transform="log-cpm") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "shift", "message"),
    [
        (NORMALISED, -3, "median-ratio.*go down to -3"),
        ({"min_count": 1}, -3, "min_count needs raw counts"),
        ({"missing": "half-minimum"}, -3, "needs raw intensities"),
        ({"min_count": 1e9}, 0, "no feature. Lower min_count"),
        ({"min_count": -1}, 0, "min_count"),
        ({**NORMALISED, "transform": "log-cpm"}, 0, "would undo"),
        (NORMALISED, np.inf, "infinite values"),
    ],
)
def test_refusals(rng, keys, shift, message):
    with pytest.raises(ts.TwoStageError, match=message):
        prepared(reads(rng, [1, 1, 1]) + shift, **keys)


def test_an_empty_sample_is_named(rng):
    with pytest.raises(ts.DataError, match="'row 2' has no positive value"):
        prepared(reads(rng, [1, 1, 0, 1]), **NORMALISED)


def test_what_was_learned_is_saved(rng, tmp_path):
    pilot, later = (reads(rng, rng.uniform(1, 3, 12)) for _ in range(2))
    steps = {**NORMALISED, "min_count": 10, "transform": "log2", "missing": "half-minimum"}
    study = ts.Study(ts.MeanTest(min_squared_distance=1e3, preprocessing=steps))
    study.plan(pilot, np.arange(12) % 2)
    study.save(tmp_path)
    first, second = (s.finalize(later, np.arange(12) % 2) for s in (ts.Study.load(tmp_path), study))
    assert first.statistic == pytest.approx(second.statistic)


def kinds(rng):
    counts = reads(rng, rng.uniform(1, 3, 8))
    intensities = 2 ** (rng.normal(20, 2, 400) + rng.normal(0, 0.5, (8, 400)))
    return {
        "counts": counts,
        "sparse counts": reads(rng, np.ones(8), -3),
        "intensities": intensities,
        "not detected": np.round(intensities) * (rng.random((8, 400)) > 0.1),
        "small concentrations": np.where(rng.random((8, 400)) > 0.05, intensities / 1e7, np.nan),
        "log counts": np.log2(counts + 1),
        "log sparse counts": np.log1p(reads(rng, np.ones(8), -3)),
        "log intensities": np.log2(intensities),
        "log ratios": rng.standard_t(3, (8, 400)),
        "log, far from the origin": np.log2(intensities) + 1e8,
    }


def test_only_raw_values_are_refused_as_logarithms_and_the_suggested_keys_suit(rng):
    for kind, X in kinds(rng).items():
        refusal = not_logarithms(as_samples(X), ts.Preprocessing())
        assert (refusal is None) == kind.startswith("log"), kind
        keys = {key: entry[0] for key, entry in suggest_preprocessing(as_samples(X), {}).items()}
        assert (keys.get("values", "log2") == "log2") == (refusal is None)
        assert refusal is None or f'values = "{keys["values"]}"' in refusal
        assert (keys.get("values") == "counts") <= ("counts" in kind)
        steps = ts.Preprocessing(**keys)
        _, pilot, warnings = take_pilot(as_samples(X), steps)
        assert not_logarithms(pilot, steps) is None
        assert [w for w in warnings if "imputed" not in w] == [], kind


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        *((name, True) for name in ("himes_airway", "chan_gastric", "armstrong_mll")),
        *((name, False) for name in ("chiaretti_all", "gravier_acgh", "tcga_prostate_pairs")),
    ],
)
def test_real_data_are_told_apart(dataset, name, raw):
    samples = as_samples(dataset(name)["X"][:6])
    assert (not_logarithms(samples, ts.Preprocessing()) is not None) == raw


def test_half_the_minimum_is_suggested_only_for_gaps_that_lie_low(rng):
    X = rng.lognormal(rng.normal(6, 1.5, size=150), 0.5, size=(20, 150))
    for gaps, policy in (
        (np.quantile(X, 0.06) > X, "half-minimum"),
        (rng.random(X.shape) < 0.06, "mean"),
    ):
        found = suggest_preprocessing(as_samples(np.where(gaps, np.nan, X)), {})
        assert (
            ts.Preprocessing(**{key: entry[0] for key, entry in found.items()})
            .settled(can_keep_gaps=False)
            .missing
            == policy
        )
