"""Single cells that are given as samples."""

import numpy as np
import pytest

import twostage as ts
from tests.single_cells import cells
from twostage.data.convert.from_arrays import as_samples
from twostage.data.single_cell_guard import likely_cells, with_cells_refused
from twostage.data.terms import Terms

COUNTS = {"values": "counts", "min_count": 0}


def test_a_fold_change_is_not_shrunk():
    data = cells(fold=0.25)
    with pytest.raises(ts.DataError, match=r"single cells.*--sum-cells donor"):
        ts.differential(data, "group", subject="donor", preprocessing=COUNTS)
    sums = ts.pseudobulk(data, "donor")["all"]
    found = ts.differential(sums, "group", groups=["control", "case"], preprocessing=COUNTS)
    assert np.median(found.differences[:20]) == pytest.approx(-2, abs=0.15)


def test_half_the_reads_in_one_group_gives_no_discoveries():
    data = cells(depth=0.5)
    with pytest.raises(ts.DataError, match="single cells"):
        ts.Study(ts.Differential(fold_change=2, subject="donor", preprocessing=COUNTS)).plan(
            data, "group"
        )
    sums = ts.pseudobulk(data, "donor")["all"]
    assert not ts.differential(sums, "group", preprocessing={"values": "counts"}).selected


@pytest.mark.filterwarnings("ignore")
def test_without_subject_the_warning_comes_first():
    study = ts.Study(ts.Differential(fold_change=2, preprocessing=COUNTS))
    assert "single cells" in study.plan(cells(4, 40, 60), "group").first_warnings()[0]


def test_replicates_of_bulk_samples_are_no_cells():
    rng = np.random.default_rng(0)
    sparse = rng.poisson(rng.gamma(0.2, 3, (240, 200)))
    labels = ["a"] * 120 + ["b"] * 120
    few = {"donor": np.arange(240) // 4}
    many = {"donor": np.arange(240) // 30}
    assert likely_cells(as_samples(sparse, labels, few)) is None
    assert likely_cells(as_samples(rng.poisson(50, (240, 200)), labels, many)) is None
    assert likely_cells(as_samples(sparse, labels, many)).sample_columns == ("donor",)
    of_sums = many | {"cell_type": np.arange(240) % 30}
    assert likely_cells(as_samples(sparse, labels, of_sums)) is None


@pytest.mark.filterwarnings("ignore")
def test_a_later_stage_must_be_sums_of_the_same_type():
    pilot, later = (cells(6, 30, 60, types=("T", "B"), first=i, seed=i) for i in (1, 7))
    study = ts.Study(ts.Differential(fold_change=3, preprocessing={"values": "counts"}))
    study.plan(ts.pseudobulk(pilot, "donor", "cell_type")["T"], "group")
    sums = ts.pseudobulk(later, "donor", "cell_type")
    with pytest.raises(ts.DataError, match="concerns the cell type 'T'"):
        study.finalize(sums["B"], "group")
    with pytest.raises(ts.DataError, match="are single cells"):
        study.finalize(later, "group")
    assert study.finalize(sums["T"], "group", allow_short=True).sizes == {"case": 6, "control": 6}


def test_normalised_cells_are_recognised():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(0.5, 0.5, (240, 200)))
    logs = np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    scaled = (logs - logs.mean(axis=0)) / logs.std(axis=0)
    donors = {"donor": np.arange(240) // 30}
    both = donors | {"cell_type": np.arange(240) % 3}
    for values, columns in ((logs, donors), (np.expm1(logs), donors), (scaled, both)):
        assert "--layer" in likely_cells(as_samples(values, None, columns)).advice()
    # Taxa or metabolites that are mostly absent, in subjects who were followed for long.
    deep = rng.poisson(rng.lognormal(3, 1.5, counts.shape)) * (counts > 0)
    assert likely_cells(as_samples(deep / deep.sum(axis=1, keepdims=True), None, donors)) is None
    assert likely_cells(as_samples(rng.normal(size=counts.shape), None, both)) is None


def test_a_long_series_of_microbiome_samples_is_not_taken_for_cells():
    rng = np.random.default_rng(0)
    taxa = rng.poisson(rng.lognormal(-5, 3.5, (240, 2000)))
    assert np.median(taxa[taxa > 0]) <= 3
    subjects = {"subject": np.arange(240) // 30}
    samples = as_samples(taxa, None, subjects)
    assert not with_cells_refused(samples, Terms(subject="subject")).warnings
    # Cells from plates are as deep and as sparse, but each has many more features.
    plates = rng.poisson(rng.lognormal(-2, 3, (240, 6000)))
    found = likely_cells(as_samples(plates, None, subjects))
    assert found.sample_columns == ("subject",) and not found.are_shallow
    assert likely_cells(as_samples(plates[:, :400], None, subjects))
    assert likely_cells(as_samples(taxa, None, subjects | {"cell_type": np.arange(240) % 3}))
