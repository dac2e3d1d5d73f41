"""The test of equal means in each gene set."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twostage as ts
from tests.commands import run
from twostage.inference.means.gene_set_tests import gamma_tail

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")

BLOCKS = {f"set{s}": range(40 * s, 40 * s + 40) for s in range(100)}


def test_the_tail_has_the_moments_of_all_sign_flips():
    values = np.random.default_rng(0).normal(size=(9, 3))
    form, signs = values @ values.T, np.array(list(product([-1, 1], repeat=9)))
    flipped = np.einsum("si,ij,sj->s", signs, form, signs)
    fitted = stats.pearson3(stats.skew(flipped), flipped.mean(), flipped.std())
    assert gamma_tail(np.array([70.0]), form[None]) == pytest.approx(fitted.sf(70))


@pytest.mark.parametrize("design", ["plain", "noisier", "pairs", "batches"])
def test_the_type_one_error_rate(design):
    pvalues = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(24, 4000)) + 0.4 * np.repeat(rng.normal(size=(24, 100)), 40, axis=1)
        y, terms = np.repeat(["a", "b"], 12), {}
        if design == "noisier":
            y, X[:6] = np.repeat(["a", "b"], [6, 18]), 2 * X[:6]
        elif design != "plain":
            blocks = np.tile(np.arange(12), 2) if design == "pairs" else np.arange(24) // 8
            X += 3 * rng.normal(size=(12, 4000))[blocks]
            terms = {"pair" if design == "pairs" else "batch": blocks}
        found = ts.mean_test(X, y, **terms, gene_sets=BLOCKS, resamples=99)
        pvalues += [row[3] for row in found.gene_sets.rows]
    # The standard error is 0.011.
    assert 0.06 < np.mean(np.array(pvalues) < 0.1) < 0.133


def test_standardising_adds_no_bias_in_large_sets_where_a_small_group_is_more_variable():
    X = np.random.default_rng(0).normal(size=(20, 20_000))
    X[:5] *= 2.5
    sets = {s: range(500 * s, 500 * s + 500) for s in range(40)}
    found = ts.mean_test(X, np.repeat(["a", "b"], [5, 15]), gene_sets=sets, resamples=99)
    assert stats.kstest([row[3] for row in found.gene_sets.rows], "uniform").pvalue > 0.01


def test_it_finds_a_change_in_both_directions_that_the_directional_test_misses():
    X, y = np.random.default_rng(0).normal(size=(30, 4000)), np.repeat(["a", "b"], 15)
    X[15:, :40] += np.tile([1.2, -1.2], 20)
    X[15:, 40:80] -= 1
    found = ts.mean_test(X, y, gene_sets=BLOCKS, fdr=0.01)
    changed = [row[:3] for row in found.gene_sets.rows if row[4] <= 0.01]
    assert sorted(changed) == [("set0", 40, "mixed"), ("set1", 40, "down")]
    assert found.summary().startswith("2 of 100 gene sets changed at a false discovery rate of 1%")
    directional = ts.differential(X, y, gene_sets=BLOCKS).gene_sets.rows
    assert [row[0] for row in directional if row[5] <= 0.05] == ["set1"]


def test_keys_that_do_not_go_together_are_refused():
    X, y = np.random.default_rng(0).normal(size=(8, 50)), [0, 1] * 4
    with pytest.raises(ts.ProtocolError, match="Remove method"):
        ts.mean_test(X, y, gene_sets=BLOCKS, method="published")
    with pytest.raises(ts.ProtocolError, match="fdr goes with gene_sets"):
        ts.mean_test(X, y, fdr=0.1)


@pytest.mark.parametrize("analysis", ["mean-test", "differential"])
def test_a_pathway_is_normalised_by_the_whole_table(analysis, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, genes = np.random.default_rng(0), [f"g{j}" for j in range(1000)]
    means = rng.lognormal(6, 1, (1000, 1)) * rng.uniform(0.7, 1.4, 12)
    means[:60, 6:] *= 1.5
    counts = rng.poisson(means * rng.gamma(30, 1 / 30, means.shape))
    ids = [f"s{i}" for i in range(12)]
    pd.DataFrame(counts, pd.Index(genes, name="gene"), ids).to_csv("all.csv")
    pd.DataFrame({"sample": ids, "group": ["a"] * 6 + ["b"] * 6}).to_csv("sheet.csv", index=False)
    pd.DataFrame({"set": "=pathway", "gene": genes[:60]}).to_csv("sets.csv", index=False)
    words = f"analyze {analysis} all.csv --labels sheet.csv --values counts --gene-sets sets.csv"
    assert "60 of the 60 genes in sets.csv match" in run(f"{words} --sets-output out.csv")
    (row,) = pd.read_csv("out.csv").to_dict("records")
    assert (row["set"], row["direction"]) == ("'=pathway", "up") and row["p"] < 0.002
