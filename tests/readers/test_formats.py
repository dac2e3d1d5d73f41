import datetime
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from twostage.errors import DataError
from twostage.readers import arrays, limits, read_samples

pd = pytest.importorskip("pandas")

X = np.array([[0.1, 2.0], [1 / 4, 0.0], [5e-9, 6.5]])
IDS, FEATURES, LABELS = ("s1", "s2", "s3"), ("g1", "g2"), ("A", "A", "B")
FRAME = pd.DataFrame(X, index=IDS, columns=FEATURES)


def annotated():
    obs, var = pd.DataFrame({"group": LABELS}, index=IDS), pd.DataFrame(index=FEATURES)
    return pytest.importorskip("anndata").AnnData(X, obs, var, layers={"counts": 2 * X})


def write_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", FRAME.to_csv())


def write_10x(path):
    path.mkdir()
    scipy.io.mmwrite(path / "run_matrix.mtx", scipy.sparse.coo_array(X.T))
    (path / "run_barcodes.tsv").write_text("\n".join(IDS))
    (path / "run_features.tsv").write_text("g1\tTP53\ng2\tMYC\n")


WRITERS = {
    "a.xlsx": lambda path: FRAME.T.to_excel(path, startrow=2, startcol=1),
    "a.parquet": lambda path: FRAME.T.to_parquet(path),
    "b.parquet": lambda path: FRAME.rename_axis("id").reset_index().to_parquet(path),
    "a.npz": lambda path: np.savez_compressed(path, X=X.T, samples=IDS, features=FEATURES),
    "a.h5ad": lambda path: annotated().write_h5ad(path),
    "a.zarr": lambda path: annotated().write_zarr(path),
    "a.gct": lambda path: path.write_text(
        "#1.2\n2\t3\n" + FRAME.T.assign(d="na")[["d", *IDS]].to_csv(sep="\t")
    ),
    "a.zip": write_zip,
    "10x": write_10x,
}


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_samples(name, tmp_path, sheet):
    WRITERS[name](tmp_path / name)
    samples = read_samples(tmp_path / name, labels=sheet)
    assert (samples.ids, samples.features, samples.labels) == (IDS, FEATURES, LABELS)
    assert_array_equal(samples.to_numpy(), X)
    assert samples.values.in_memory == (name != "a.zarr")


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.npz", "a.h5ad", "a.zip"])
def test_files_cut_short_or_too_large_are_refused(name, tmp_path, sheet, monkeypatch):
    path = tmp_path / name
    WRITERS[name](path)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_CELLS" if name == "a.h5ad" else "MAX_BYTES", 5)
        with pytest.raises(DataError, match="too large"):
            read_samples(path, label_column="group")
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(DataError, match="cut short"):
        read_samples(path, labels=sheet)


def test_a_workbook_with_data_and_labels(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        FRAME.T.rename({"g2": datetime.datetime(2024, 3, 1)}).to_excel(book, sheet_name="values")
        pd.DataFrame({"id": IDS, "arm": [1, 1, 2]}).to_excel(book, sheet_name="arms", index=False)
    with pytest.raises(DataError, match=r"'values', 'arms'.*--worksheet"):
        read_samples(path)
    samples = read_samples(path, worksheet="values", labels=path, labels_worksheet="Arms")
    assert (samples.labels, samples.features) == (("1", "1", "2"), ("g1", "2024-03-01"))


def test_a_parquet_sheet(tmp_path, write):
    pd.DataFrame({"arm": LABELS}, index=IDS).iloc[::-1].to_parquet(tmp_path / "sheet.parquet")
    assert read_samples(write(FRAME.to_csv()), labels=tmp_path / "sheet.parquet").labels == LABELS


def test_layers_of_an_h5ad_file(tmp_path):
    annotated().write_h5ad(tmp_path / "a.h5ad")
    assert "'counts'" in read_samples(tmp_path / "a.h5ad").notices[0]
    assert_array_equal(read_samples(tmp_path / "a.h5ad", layer="counts").to_numpy(), 2 * X)


@pytest.mark.parametrize("stored", [X, X.T], ids=["rows", "columns"])
@pytest.mark.parametrize("name", ["x.npy", "x.zarr"])
def test_bare_arrays_stay_on_disk_and_take_labels_by_position(
    name, stored, tmp_path, sheet, monkeypatch
):
    monkeypatch.setattr(arrays, "MAPPED_BYTES", 0)
    save = np.save if name == "x.npy" else pytest.importorskip("zarr").save_array
    save(tmp_path / name, stored)
    samples = read_samples(tmp_path / name, labels=sheet)
    assert (samples.ids, samples.labels) == (("s3", "s1", "s2"), ("B", "A", "A"))
    assert not samples.values.in_memory and "by position" in samples.notices[-1]
    assert_array_equal(samples.to_numpy(), X)


def test_a_bare_array_that_counts_do_not_settle(tmp_path, sheet):
    np.save(tmp_path / "square.npy", np.eye(3))
    with pytest.raises(DataError, match="--samples-in"):
        read_samples(tmp_path / "square.npy", labels=sheet)
    np.save(tmp_path / "other.npy", np.ones((4, 5)))
    with pytest.raises(DataError, match="3 labels for 4 samples"):
        read_samples(tmp_path / "other.npy", labels=sheet)
    assert "--samples-in" in read_samples(tmp_path / "other.npy", need_labels=False).notices[0]


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", X.astype(object))
    np.savez(tmp_path / "a.npz", X=X, y=np.array(LABELS, dtype=object))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(DataError, match="never loaded"):
            read_samples(tmp_path / name)


def test_geo_characteristics_are_read_by_their_own_keys(write):
    text = (
        '!Series_title\t"x"\n!Sample_geo_accession\t"G1"\t"G2"\n'
        '!Sample_characteristics_ch1\t"tissue: iris"\t"sex: f"\n'
        '!Sample_characteristics_ch1\t"sex: m"\t"tissue: retina"\n'
        '!series_matrix_table_begin\n"ID_REF"\t"G1"\t"G2"\n"p1"\t1\t2\n!series_matrix_table_end\n'
    )
    series = write(text, "series.txt")
    assert read_samples(series, label_column="tissue").labels == ("iris", "retina")
    counts = write("gene,G2,G1\ng1,1,2\n")
    assert read_samples(counts, labels=series, label_column="sex").labels == ("f", "m")
    with pytest.raises(DataError, match="cut short"):
        read_samples(write(text[:-25]))


def test_a_gct_file_must_have_the_size_it_declares(write):
    with pytest.raises(DataError, match="declares 3 features and 1 sample, but holds 1 and 1"):
        read_samples(write("#1.2\n3\t1\nName\tDescription\ts1\ng1\tna\t1\n"))


def test_missing_files_and_folders_without_data(tmp_path):
    with pytest.raises(DataError, match="no file"):
        read_samples(tmp_path / "nothing.csv")
    with pytest.raises(DataError, match="is a folder"):
        read_samples(tmp_path)
