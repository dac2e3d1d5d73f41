"""Single cells on the command line."""

import math
from pathlib import Path

import pandas as pd
import pytest

from tests.commands import run
from tests.single_cells import cells

FLAGS = "--label-column group --sum-cells donor --cell-types cell_type"
TYPES = {"each": (40, 11, 1), "genes": 120, "types": ("T cell", "B", "rare"), "fold": 0.25}


@pytest.fixture(autouse=True)
def pilot(in_tmp_path):
    cells(12, **TYPES).write_h5ad("cells.h5ad")


def following(output):
    return output.rpartition("Next: twostage ")[2]


def test_size_has_a_row_for_each_type_as_if_it_were_alone():
    size = f"size --fold-change 1.5 --like cells.h5ad {FLAGS}"
    found = run(f"{size} --json")
    of_b, alone = found["cell_types"]["B"], run(f"{size} --cell-type B --json")
    assert list(found["left_out"]) == ["rare"] and of_b["too_few_cells"]
    assert of_b["total"] == alone["total"]
    assert of_b["to_collect"]["case"] == math.ceil(of_b["per_group"] * 12 / of_b["usable_samples"])
    assert f"{of_b['usable_samples']} of 12" in run(size)
    assert "smallest fold_change" in run(f"{size} --samples 8")


def test_init_proposes_the_sums_and_the_study_remembers_them():
    said = run("init s --procedure differential --set fold_change=1.3 --like cells.h5ad")
    assert following(said).strip().endswith('--cell-types cell_type --cell-type "T cell"')
    assert "\nsubject" not in Path("s/protocol.toml").read_text()
    assert "at twice the cells" in run(following(said))
    assert "at twice the cells" in run("amend s --drop D01 --reason test")
    cells(10, **TYPES, first=13, seed=1).write_h5ad("more.h5ad")
    assert "concerns the cell type" in run("finalize s more.h5ad --cell-type B", status=1)
    result = run("finalize s more.h5ad --allow-short --min-cells 3 --json")
    assert result["sizes"] == {"control": 10, "case": 11}
    assert any("those of the pilot needed 10" in text for text in result["warnings"])
    run("report s --output report.html")
    page = Path("report.html").read_text()
    assert "Samples against cells" in page and "cells of type T cell were summed" in page


def test_each_types_discoveries_are_those_of_that_type_alone():
    analyze = f"analyze differential cells.h5ad {FLAGS}"
    said = run(f"{analyze} --output all.csv")
    assert "holds within each cell type" in said and "(rare): This type was left out" in said
    run(f"{analyze} --cell-type 'T cell' --output one.csv")
    both = pd.read_csv("all.csv")
    own = both[both.pop("cell_type") == "T cell"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own, pd.read_csv("one.csv"))
    assert (own["q"] < 0.05).sum() >= 20
    assert "--cell-type" in run(f"analyze mean-test cells.h5ad {FLAGS}", status=1)


@pytest.mark.parametrize("key", ["pair", "subject"])
def test_a_donor_is_lost_with_either_of_its_samples(key):
    data = cells(12, each=20, genes=120)
    data.obs["donor"] = [f"P{(int(name[1:]) + 1) // 2}" for name in data.obs["donor"]]
    is_thin = data.obs["donor"].isin(["P1", "P2"]) & (data.obs["group"] == "case")
    data[~is_thin | (data.obs["percent_mito"] < 0.25)].copy().write_h5ad("paired.h5ad")
    Path("p.toml").write_text(
        f'procedure = "differential"\nfold_change = 1.5\n{key} = "donor"\n'
        '[preprocessing]\nvalues = "counts"'
    )
    flags = "--label-column group --sum-cells donor --sum-cells group"
    found = run(f"size --protocol p.toml --like paired.h5ad {flags} --json")
    assert found["to_collect"]["case"] == math.ceil(found["total"]["case"] / (10 / 12) ** 2)
    assert ("members of their pairs (2 samples)" in found["methods"]) == (key == "pair")
