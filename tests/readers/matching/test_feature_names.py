"""What people call the features travels with their ids."""

import numpy as np
import pytest

from tests.readers.examples import GENES, IDS, LOGS, listed, tall, text
from twostage.data.convert.from_arrays import as_samples
from twostage.readers import read_samples

NAMES = ("", *(f"ABC{j}" for j in range(1, 20)))
WRITTEN = ["NA", *NAMES[1:]]


def named(title, cells=WRITTEN):
    return [[row[0], cell, *row[1:]] for row, cell in zip(tall(), [title, *cells], strict=True)]


@pytest.fixture
def read(write):
    return lambda data, **options: read_samples(data, labels=write(listed(), "s.csv"), **options)


@pytest.mark.parametrize("title", ["gene_name", "Gene names", "hgnc_symbol", "PG.Genes", "Name"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_column_or_row_of_a_table(write, read, title, turned):
    data = write(text(zip(*named(title), strict=True) if turned else named(title)))
    samples = read(data, drop=GENES[2])
    assert samples.feature_names == NAMES[:2] + NAMES[3:] and samples.features[1] == GENES[1]


def test_several_files_in_other_orders(write, read):
    header, *rows = named("symbol")
    first = write(text(row[:1] + row[2:8] for row in [header, *rows]), "a.csv")
    second = write(text(row[:2] + row[8:] for row in [header, *rows[::-1]]), "b.csv")
    assert read([first, second]).feature_names == NAMES


def test_a_long_table(write, read):
    rows = [[s, GENES[j], WRITTEN[j], LOGS[i, j]] for i, s in enumerate(IDS) for j in range(20)]
    samples = read(write(text([["sample", "gene_id", "gene_name", "value"], *rows])))
    assert (samples.features, samples.feature_names) == (tuple(GENES), NAMES)


@pytest.mark.parametrize(
    ("cells", "names"), [(WRITTEN, NAMES), (["na"] * 20, None), (["x"] * 20, None), (GENES, None)]
)
def test_the_description_of_a_gct_file(write, read, cells, names):
    data = write("#1.2\n20\t12\n" + text(named("Description", cells), "\t"))
    assert read(data).feature_names == names


def test_anndata_and_a_frame(tmp_path, read):
    anndata, pd = pytest.importorskip("anndata"), pytest.importorskip("pandas")
    var = pd.DataFrame({"gene_symbols": [np.nan, *NAMES[1:]]}, index=GENES)
    data = anndata.AnnData(LOGS, pd.DataFrame(index=IDS), var)
    data.write_h5ad(tmp_path / "data.h5ad")
    columns = pd.MultiIndex.from_arrays([GENES, WRITTEN], names=["id", "symbol"])
    frame = as_samples(pd.DataFrame(LOGS, columns=columns))
    for samples in (as_samples(data), read(tmp_path / "data.h5ad"), frame):
        assert samples.feature_names == NAMES


def test_names_with_gaps_before_the_ids(write, read):
    data = write(text([row[1], row[0], *row[2:]] for row in named("gene_name")))
    assert (read(data).features, read(data).feature_names) == (tuple(GENES), NAMES)
    assert read(data, known_features=WRITTEN).features == tuple(WRITTEN)
