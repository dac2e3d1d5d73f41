import csv
import io
import re

import numpy as np
import pytest
from scipy import special, stats

import twostage
from tests.evidence.limma_cases import NAMES, case, ours
from twostage import DataError, ProtocolError, TwoStageWarning
from twostage.inference.differential.moderation import fit_prior, inverse_trigamma

# From limma 3.54.1 (lmFit, eBayes, topTable), run by `limma` in tests/evidence/limma_cases.py.
# The difference, p, q and lower limit of the first feature; then the mean size of each over all.
LIMMA = {
    "plain": (
        (1.545548112, 1.657081043e-05, 0.0008285405216, 1.030260303),
        (0.4043647926, 0.4494112285, 0.7204368554, 0.7528369388),
    ),
    "pairs": (
        (1.545548112, 0.0001184722726, 0.005923613631, 0.999549409),
        (0.4043647926, 0.4534222761, 0.7379985883, 0.7612615092),
    ),
    "batches": (
        (1.483366816, 0.0001104228387, 0.003154938247, 0.9122391331),
        (0.408834426, 0.4537561664, 0.7483131293, 0.7960429709),
    ),
    "covariates": (
        (1.564763745, 3.183247572e-05, 0.001273299029, 1.039035043),
        (0.404916177, 0.4467973253, 0.7137043177, 0.7538688015),
    ),
    "all terms": (
        (1.639677124, 0.003634161184, 0.129957169, 0.7405470207),
        (0.5119160504, 0.460251726, 0.788954798, 1.115700007),
    ),
    "three groups": (
        (1.86411202, 0.0006804290415, 0.03309971408, 0.993911606),
        (0.5342594527, 0.4768407003, 0.7944130074, 1.058844162),
    ),
    "constant features": (
        (1.545548112, 2.263235781e-05, 0.0009052943124, 1.07048844),
        (0.3636881151, 0.5211756875, 0.7763803189, 0.661470802),
    ),
    "equal variances": (
        (1.630929275, 0.006692855067, 0.1912244305, 0.4526658876),
        (0.5859192439, 0.4446498572, 0.7529084076, 1.12378899),
    ),
    "few features": (
        (0.1438563226, 0.7238894796, 0.7238894796, -0.6800255931),
        (0.3708664245, 0.4016984394, 0.5112611841, 0.7965767063),
    ),
    "trend": (
        (1.483366816, 4.15815799e-05, 0.00118804514, 0.9416635816),
        (0.408834426, 0.4535035719, 0.7465114609, 0.7952126278),
    ),
}
COUNTS = {"normalize": "median-ratio", "min_count": 10, "transform": "log2"}


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_limma(name):
    X, arguments = case(name)
    values = ours(twostage.differential(X, **arguments))
    first, means = LIMMA[name]
    assert values[:, 0] == pytest.approx(first, rel=1e-7)
    assert np.abs(values).mean(axis=1) == pytest.approx(means, rel=1e-7)


@pytest.mark.parametrize("value", [1e-9, 1e-3, 0.5, 30, 1e6])
def test_inverse_trigamma(value):
    assert special.polygamma(1, inverse_trigamma(value)) == pytest.approx(value, rel=1e-8)


def test_the_trend_is_recovered_beside_features_that_are_all_zero(rng):
    levels = np.r_[rng.uniform(2, 12, 20_000), np.zeros(30_000)]
    scale = np.exp(-levels / 4)
    variances = (levels > 0) * scale * rng.f(4, 8, len(levels))
    prior = fit_prior(variances, 4, levels)
    assert prior.df == pytest.approx(8, rel=0.15)
    assert prior.scale[:20_000] == pytest.approx(scale[:20_000], rel=0.1)


def test_one_feature_gets_the_ordinary_t_test(rng):
    x = rng.normal(size=10)
    found = twostage.differential(x[:, None], [0] * 4 + [1] * 6)
    assert found.pvalues[0] == pytest.approx(stats.ttest_ind(x[:4], x[4:]).pvalue)


@pytest.mark.parametrize("trend", [False, True])
def test_shift_scale_order_and_relabelling_change_nothing(rng, trend):
    X, arguments = case("batches")
    y, runs = arguments["y"], np.array(arguments["batch"])
    found = twostage.differential(X, y, batch=runs, trend=trend)
    rows, columns = rng.permutation(12), rng.permutation(200)
    moved = 1e8 + 1000 * X[rows][:, columns]
    again = twostage.differential(moved, y[rows], batch=runs[rows], trend=trend, groups=["b", "a"])
    assert again.qvalues == pytest.approx(found.qvalues[columns], rel=1e-6)
    assert again.differences == pytest.approx(-1000 * found.differences[columns], abs=1e-5)
    assert columns[again.selected].tolist() == found.selected != []


def counts(rng, n=5, p=400):
    means = np.exp(rng.normal(4, 2, p)) * rng.uniform(0.5, 2, (2 * n, 1))
    means[n:, :20] *= 4
    return rng.poisson(means * rng.gamma(25, 1 / 25, means.shape)), ["ctl"] * n + ["trt"] * n


def test_arrays_follow_the_input_and_the_table_follows_the_evidence(rng):
    import pandas as pd

    X, y = counts(rng)
    frame = pd.DataFrame(X, columns=[f"g{j}" for j in range(400)])
    found = twostage.differential(frame, y, preprocessing=COUNTS)
    left_out = np.isnan(found.qvalues)
    assert found.differences.shape == (400,) and left_out[X.mean(axis=0) < 5].all()
    assert not left_out[X.mean(axis=0) > 20].any()
    assert np.nanmedian(found.differences[:20]) == pytest.approx(2, abs=0.25)
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert len(rows) == found.n_tested == 400 - left_out.sum()
    assert [float(row["p"]) for row in rows] == sorted(found.pvalues[~left_out])
    assert [row["feature"] for row in rows if float(row["q"]) <= 0.05] == found.selected
    assert rows[0]["comparison"] == "trt minus ctl" and "trt minus ctl" in found.summary()
    assert float(rows[0]["difference"]) == found.differences[int(rows[0]["feature"][1:])]


def test_each_later_group_is_compared_with_the_first(rng):
    X = rng.normal(size=(18, 300))
    X[6:12, 0] += 9
    X[12:, 1] -= 7
    found = twostage.differential(X, np.repeat(["a", "b", "c"], 6), fdr=0.001)
    assert found.qvalues.shape == found.differences.shape == (2, 300)
    assert (found.selected, found.selected_in("b"), found.selected_in("c")) == ([0, 1], [0], [1])
    assert [row[:2] for row in found.table(2).rows] == [(0, "b minus a"), (1, "c minus a")]
    with pytest.raises(ProtocolError, match="neither the name of a contrast"):
        found.selected_in("a")


def test_raw_counts_without_preprocessing_are_warned_of(rng):
    X, y = counts(rng)
    with pytest.warns(TwoStageWarning, match="raw counts"):
        assert twostage.differential(X, y).warnings
    assert not twostage.differential(X, y, preprocessing=COUNTS).warnings


def test_a_small_noisy_group_is_warned_of(rng):
    X = rng.normal(size=(20, 500))
    X[:5] *= 3
    pooled = twostage.differential(X, ["a"] * 5 + ["b"] * 15, variances="pooled")
    assert (
        re.search(r"in a is about (2\.[89]|3\.[012]) ", pooled.warnings[0])
        and "there are 0 disc" in pooled.warnings[0]
    )
    X[5:10] *= 3
    assert not twostage.differential(X, ["a"] * 10 + ["b"] * 10).warnings


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"fdr": 5}, ProtocolError, "write 0.05"),
        ({"trend": "false"}, ProtocolError, "true or false"),
        ({"preprocessing": {"normalise": "median-ratio"}}, ProtocolError, "mean 'normalize'"),
        ({"y": [0] * 5 + [1]}, DataError, "at least 2"),
        ({"y": [0] * 6}, DataError, "two or more groups"),
        ({"batch": [0, 0, 0, 1, 1, 1]}, DataError, "confounded"),
    ],
)
def test_bad_input_is_refused(rng, arguments, error, message):
    with pytest.raises(error, match=message):
        twostage.differential(rng.normal(size=(6, 30)), **{"y": [0, 0, 0, 1, 1, 1]} | arguments)


def test_copied_pairs_are_refused(rng):
    X = rng.normal(size=(3, 30))
    with pytest.raises(DataError, match="duplicated"):
        twostage.differential(np.vstack([X, X + 1]), [0, 0, 0, 1, 1, 1], pair=[1, 2, 3] * 2)
