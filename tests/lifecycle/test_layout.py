from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import twostage as ts
from tests.commands import run, write_data, write_sheet
from twostage.data.randomization import deal
from twostage.support.tables import Table

pytestmark = pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning")


def test_each_group_gets_its_share_of_each_batch_and_pairs_stay_together(rng):
    for _ in range(200):
        k, most, is_paired = rng.integers(2, 5), rng.integers(4, 97), rng.random() < 0.3
        sizes = rng.integers(2, 90, 1).repeat(k) if is_paired else rng.integers(1, 90, k)
        groups = np.repeat(range(k), sizes)
        units = np.arange(len(groups)) % (sizes[0] if is_paired else len(groups))
        batches = deal(groups, units, np.zeros((len(groups), 0)), most, rng)
        counts = np.array([np.bincount(groups[batches == b], minlength=k) for b in set(batches)])
        assert np.abs(counts - np.outer(counts.sum(axis=1), sizes / sizes.sum())).max() < 1
        assert counts.sum(axis=1).max() <= most
        assert len({*zip(units, batches, strict=True)}) == len(set(units))


def test_subjects_of_unequal_sizes_stay_whole(rng):
    units = np.repeat(range(30), rng.integers(1, 6, 30))
    batches = deal(units % 2, units, np.zeros((len(units), 0)), 16, rng)
    assert len({*zip(units, batches, strict=True)}) == 30
    assert np.bincount(batches).max() <= 16
    assert all(len(set(units[batches == b] % 2)) == 2 for b in set(batches))


@pytest.mark.parametrize(("sizes", "most"), [((12, 12), 8), ((9, 20), 6), ((30, 30, 30), 12)])
def test_with_covariates_it_beats_random_layouts(rng, sizes, most):
    groups = np.repeat(range(len(sizes)), sizes)
    covariates = np.c_[rng.normal(groups / 2), rng.integers(2, size=len(groups))]

    def variance(batches):
        model = np.c_[np.eye(len(sizes))[groups, 1:], covariates, np.eye(len(groups))[batches]]
        return np.trace(np.linalg.pinv(model.T @ model)[: len(sizes) - 1, : len(sizes) - 1])

    ours = deal(groups, np.arange(len(groups)), covariates, most, rng)
    assert variance(ours) < np.quantile([variance(rng.permutation(ours)) for _ in range(100)], 0.1)


@pytest.mark.parametrize(
    ("keys", "columns", "flags"),
    [
        ('batch = "run"', {"group": ["+ve", "-ve"] * 4, "run": [1, 1, 2, 2] * 2}, ""),
        ('pair = "twin"', {"group": ["a", "b"] * 4, "twin": np.arange(8) // 2}, ""),
        (
            'subject = "who"\ncontrasts = { it = "(d_1 - d_0) - (p_1 - p_0)" }',
            {"arm": list("ddpp" * 3), "visit": [0, 1] * 6, "who": np.arange(12) // 2},
            "--label-column arm --label-column visit",
        ),
    ],
)
def test_the_file_serves_as_the_next_sheet(in_tmp_path, rng, keys, columns, flags):
    Path("p.toml").write_text(f'procedure = "differential"\nmin_difference = 2.5\n{keys}')
    write_data("pilot.csv", rng.normal(size=(len(next(iter(columns.values()))), 80)))
    plan = run(f"plan s pilot.csv {write_sheet(**columns)} {flags} --protocol p.toml --json")
    said = run("layout s --batch-size 6 --seed 1 --output run.csv")
    assert said.endswith("Next: twostage finalize s FOLLOW_UP --labels run.csv\n")
    layout = ts.Study.load("s").layout(6, seed=1)
    assert Path("run.csv").read_text() == layout.to_csv()
    # Four samples have only 24 orders, so one new seed may well repeat this one's.
    assert any(ts.Study.load("s").layout(6).to_csv() != layout.to_csv() for _ in range(12))
    names = sorted(row[0] for row in layout.rows)
    rows = ([f"G{j + 1:03}", *rng.normal(size=len(names))] for j in range(80))
    Table(("gene", *names), rows).to_csv("more.csv")
    assert run("finalize s more.csv --labels run.csv --json")["sizes"] == plan["total"]


def test_a_sheet_gives_its_new_samples_and_their_covariates(in_tmp_path, rng):
    Path("p.toml").write_text(
        'procedure = "differential"\nmin_difference = 2\ncovariates = ["sex"]'
    )
    sheet = write_sheet(group=["a", "b"] * 16, sex=list("FFMM" * 8))
    run(f"plan s {write_data('pilot.csv', rng.normal(size=(8, 80)))} {sheet} --protocol p.toml")
    layout = run(f"layout s --batch-size 8 {sheet} --json")
    assert layout["columns"] == ["sample", "group", "sex", "batch", "order"]
    assert sorted(row[0] for row in layout["rows"]) == [f"S{i:02}" for i in range(9, 33)]
    assert set(Counter((row[2], row[3]) for row in layout["rows"]).values()) == {4}
    assert "must hold 2 samples or more" in run("layout s --batch-size 1", status=1)
    assert "sheet.csv exists" in run("layout s --batch-size 8 --output sheet.csv", status=1)


def test_the_factors_of_a_label_are_written_as_they_were_read(in_tmp_path, rng):
    write_data("pilot.csv", rng.normal(size=(12, 50)))
    sheet = write_sheet(arm=["high_dose", "none"] * 6, day=["day_0"] * 6 + ["day_7"] * 6)
    Path("p.toml").write_text('procedure = "differential"\nfold_change = 2')
    run(f"plan s pilot.csv {sheet} --label-column arm --label-column day --protocol p.toml")
    rows = run("layout s --batch-size 8 --json")["rows"]
    assert [{row[j] for row in rows} for j in (1, 2)] == [{"high_dose", "none"}, {"day_0", "day_7"}]


@pytest.mark.parametrize(("title", "each"), [("patient", 4), ("centre", 16), ("run", 4)])
def test_a_batch_that_is_a_fact_about_the_samples_is_kept(in_tmp_path, rng, title, each):
    Path("p.toml").write_text(f'procedure = "differential"\nmin_difference = 2\nbatch = "{title}"')
    levels = [f"L{i // each}" for i in range(48)]
    sheet = write_sheet(group=["a", "b"] * 24, **{title: levels})
    run(f"plan s {write_data('pilot.csv', rng.normal(size=(16, 80)))} {sheet} --protocol p.toml")
    layout = run(f"layout s --batch-size 8 {sheet} --json")
    rows = [dict(zip(layout["columns"], row, strict=True)) for row in layout["rows"]]
    is_kept = all(row[title] == levels[int(row["sample"][1:]) - 1] for row in rows)
    assert is_kept == (title != "run")
    if is_kept:
        assert set(Counter((row[title], row["batch"]) for row in rows).values()) == {4}
        write_sheet(group=["a", "b"] * 24, **{title: [*levels[:-1], ""]})
        assert "'S48'" in run(f"layout s --batch-size 8 {sheet}", status=1)


def test_batches_that_lack_a_group_are_not_called_balanced(in_tmp_path, rng):
    sheet = write_sheet(group=["a", "b"] * 6 + ["a"] * 14)
    run("init s --procedure mean-test")
    run(f"plan s {write_data('pilot.csv', rng.normal(size=(8, 80)))} {sheet}")
    assert "Some batches lack a group" in run(f"layout s --batch-size 6 {sheet}")
    assert "Since they are balanced" in run(f"layout s --batch-size 9 {sheet}")
