import numpy as np
import pytest

import twostage as ts
from tests.evidence.populations import load

P = 300
RESPONSE = {"response": "(d1 - d0) - (p1 - p0)"}


def trial(rng, n=6):
    """Two arms, before and after."""
    subjects = np.tile(np.arange(2 * n), 2)
    y = np.repeat(["d0", "p0", "d1", "p1"], n)
    X = rng.normal(size=(4 * n, P)) + 2 * rng.normal(size=(2 * n, P))[subjects]
    return X, y, subjects


@pytest.mark.parametrize(
    ("name", "text", "keys"),
    [
        ("fission", "(mut_30 - mut_0) - (wt_30 - wt_0)", {"preprocessing": {"values": "counts"}}),
        ("bushel_liver", "(2000_24 - 2000_6) - (50_24 - 50_6)", {"trend": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")
def test_an_interaction_is_limmas(shared, name, text, keys):
    data, theirs = load(shared, name), load(shared, f"{name}_limma")
    ours = ts.differential(data["X"], data["y"], contrasts={"it": text}, variances="pooled", **keys)
    for own, key in ((ours.differences, "logFC"), (ours.pvalues, "pvalues")):
        assert own == pytest.approx(theirs[key], abs=1e-6, nan_ok=True)
    assert ours.qvalues == pytest.approx(theirs["qvalues"], abs=1e-6, nan_ok=True)


def test_replicates_count_as_their_mean(rng):
    subjects = rng.permutation(np.repeat(np.arange(10), [1, 2, 3, 4, 5] * 2))
    X = rng.normal(size=(30, P))
    means = np.array([X[subjects == s].mean(axis=0) for s in range(10)])
    found = ts.differential(X, subjects // 5, subject=subjects)
    assert found.pvalues == pytest.approx(ts.differential(means, np.arange(10) // 5).pvalues)


def test_two_arms_compare_their_subjects_changes(rng):
    X, y, subjects = trial(rng)
    found = ts.differential(X, y, subject=subjects, contrasts=RESPONSE, trend=False)
    changes = ts.differential(X[12:] - X[:12], [1] * 6 + [0] * 6, trend=False)
    assert found.differences == pytest.approx(changes.differences)
    assert found.pvalues == pytest.approx(changes.pvalues)


def test_each_contrast_takes_what_it_needs_of_a_subject(rng):
    X, y, subjects = trial(rng)
    asked = {"at the start": "d0 - p0", "drug": "d1 - d0"}
    found = ts.differential(X, y, subject=subjects, contrasts=asked, trend=False)
    start = ts.differential(X[:12], y[:12], trend=False)
    drug = np.isin(y, ["d0", "d1"])
    paired = ts.differential(X[drug], y[drug], pair=subjects[drug], trend=False)
    assert found.pvalues == pytest.approx(np.array([start.pvalues, paired.pvalues]))


def test_a_subject_that_lacks_a_visit_is_left_out_by_name(rng, caplog):
    X, y, subjects = trial(rng)
    caplog.set_level("INFO", "twostage.notices")
    found = ts.differential(X[1:], y[1:], subject=subjects[1:], contrasts=RESPONSE, trend=False)
    assert "left out of 'response', as they lack a sample: '0'" in caplog.text
    rest = subjects != 0
    without = ts.differential(
        X[rest], y[rest], subject=subjects[rest], contrasts=RESPONSE, trend=False
    )
    assert found.pvalues == pytest.approx(without.pvalues)


def test_incomplete_blocks_are_fitted_as_blocks(rng):
    y, subjects = np.array(list("abbcca" * 3)), np.arange(18) // 2
    X = rng.normal(size=(18, P)) + 3 * rng.normal(size=(9, P))[subjects]
    found = ts.differential(X, y, subject=subjects, variances="pooled")
    columns = np.c_[np.eye(9)[subjects], y == "b", y == "c"]
    assert found.differences == pytest.approx(np.linalg.lstsq(columns, X, rcond=None)[0][9:])


def test_the_order_of_samples_and_a_dask_array_change_nothing(rng):
    da = pytest.importorskip("dask.array")
    X, y, subjects = trial(rng)
    X, y, subjects = (np.concatenate([v, v[:5]]) for v in (X, y, subjects))
    X[-5:] += rng.normal(size=(5, P))
    found = ts.differential(X, y, subject=subjects, contrasts=RESPONSE)
    order = rng.permutation(len(y))
    lazy = da.from_array(X[order], chunks=(7, 110))
    other = ts.differential(lazy, y[order], subject=subjects[order], contrasts=RESPONSE)
    assert other.pvalues == pytest.approx(found.pvalues)


def test_a_change_that_is_all_batch_is_refused(rng):
    X, y, subjects = trial(rng)
    with pytest.raises(ts.DataError, match="batch"):
        ts.differential(X, y, subject=subjects, batch=y == "d1", contrasts=RESPONSE)


def test_blocks_take_batches_that_one_contrast_alone_could_not(rng):
    X, y, subjects = rng.normal(size=(12, P)), list("abc") * 4, np.arange(12) // 3
    batch = list("ABCBCDCDADAB")
    found = ts.differential(X, y, subject=subjects, batch=batch)
    assert found.pvalues == pytest.approx(ts.differential(X, y, pair=subjects, batch=batch).pvalues)


@pytest.mark.parametrize("contrast", ["d1 - p1", RESPONSE["response"]])
def test_a_noisy_subject_is_found_whatever_both_arms_share(rng, contrast):
    X, y, subjects = trial(rng)
    X[-1] *= 5
    keys = {"subject": subjects, "contrasts": {"it": contrast}, "trend": False}
    found = ts.differential(X, y, **keys)
    moved = ts.differential(X + 10 * np.isin(y, ["d1", "p1"])[:, None], y, **keys)
    assert list(moved.sample_weights) == ["11"]
    assert moved.pvalues == pytest.approx(found.pvalues)


def test_a_feature_with_no_whole_pair_is_said_to_have_no_test(rng):
    X, y, subjects = rng.normal(size=(12, P)), np.arange(12) // 6, np.arange(12) % 6
    X[3:9, 7] = np.nan
    found = ts.differential(X, y, subject=subjects, preprocessing={"missing": "keep"})
    assert np.flatnonzero(np.isnan(found.pvalues)).tolist() == [7]
    assert any("No test for 1 feature whose missing values" in notice for notice in found.notices)
