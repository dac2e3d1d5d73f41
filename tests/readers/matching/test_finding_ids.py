"""Ids are found by what they match, and position is for data that have none."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.readers.examples import (
    COUNTS,
    GENES,
    IDS,
    LABELS,
    LOGS,
    assert_clean,
    listed,
    said,
    tall,
    text,
)
from twostage.data.features import align_features
from twostage.errors import DataError
from twostage.readers import read_samples

NUMBERS = [str(i) for i in range(1, 13)]


@pytest.fixture
def sheet(write):
    return write(listed(), "sheet.csv")


def in_pilots_order(samples, pilot):
    return align_features(samples, pilot.features, pilot.shape[1])


@pytest.mark.parametrize(
    "wrap",
    [
        "D:\\runs\\{0}.raw",
        "{0}.mzML Peak area",
        "{0} MaxLFQ Intensity",
        "{0}-01A",
        "aln/{0}.markdup.sorted.bam",
        "{0}/accepted_hits.bam",
        "{0}/{0}.counts",
        "Sample{0}Counts",
    ],
)
def test_sample_columns_with_a_prefix_or_suffix(wrap, write, sheet):
    rows = tall(map(wrap.format, IDS))
    for j, row in enumerate(rows):
        row.insert(1, j + 0.5 if j else "row m/z")
    samples = read_samples(write(text(rows, "\t")), labels=sheet)
    assert_clean(samples)
    assert "within longer names" in said(samples) and "'row m/z'" in said(samples)
    new = read_samples(
        write(text(rows, "\t")), remembered=samples.reading, known_features=GENES, need_labels=False
    )
    assert new.shape == samples.shape


def test_wrapped_ids_in_rows_and_in_the_sheet(write, sheet):
    wide = zip(*tall([f"run7_{name}" for name in IDS], corner="file"), strict=True)
    assert_clean(read_samples(write(text(wide)), labels=sheet))
    wrapped = write(listed([f"{name}.fastq.gz" for name in IDS]), "files.csv")
    assert_clean(read_samples(write(text(tall())), labels=wrapped))


def test_wrapped_ids_in_several_folders(write, sheet):
    titles = [f"run{i // 8}/{name}.dedup.bam" for i, name in enumerate(IDS)]
    assert_clean(read_samples(write(text(tall(titles))), labels=sheet))


def test_features_without_ids_beside_columns_that_may_name_them_are_a_warning(write, sheet):
    rows = [["row m/z", *(f"{name} area" for name in IDS)]]
    rows += [[100.5 + j, *LOGS[:, j]] for j in range(20)]
    (warning,) = read_samples(write(text(rows)), labels=sheet).warnings
    assert "by position" in warning and "'row m/z'" in warning
    assert not read_samples(write(text(rows)), labels=sheet, id_column="row m/z").warnings


def test_a_wrapped_sample_is_never_lost_as_no_sample(write, sheet):
    titles = [f"{name}.raw.d" for name in IDS]
    for odd, shown in (("S13.raw.d", "'S13'"), ("old/S12.d", "'old/S12.d'")):
        with pytest.raises(DataError, match=f"no label: {shown}"):
            read_samples(write(text(tall([*titles[:-1], odd]))), labels=sheet)


def test_sample_numbers_are_not_found_in_numbered_features(write):
    path = write(text(tall(genes=[f"f_{j}" for j in range(1, 21)], corner="x")))
    with pytest.raises(DataError, match="No sample id"):
        read_samples(path, labels=write(listed(NUMBERS), "sheet.csv"), skip_unlabelled=True)


@pytest.fixture
def protein_groups(write):
    titles = [f"{kind} {name}" for kind in ("Intensity", "LFQ intensity") for name in IDS]
    rows = tall(titles, np.vstack([COUNTS + 1, COUNTS]), corner="Protein IDs")
    extras = [["Score", "Peptide IDs"]] + [[20.5, "3;4" if j % 3 else 5] for j in range(20)]
    return write(text([row + more for row, more in zip(rows, extras, strict=True)], "\t"))


def test_maxquant_with_full_names_in_the_sheet(protein_groups, write):
    sheet = write(listed([f"LFQ intensity {name}" for name in IDS]), "sheet.csv")
    samples = read_samples(protein_groups, labels=sheet, skip_unlabelled=True)
    assert_array_equal(samples.to_numpy(), COUNTS)
    with pytest.raises(DataError, match="--skip-unlabelled"):
        read_samples(protein_groups, labels=sheet)


def test_maxquant_asks_which_intensity_and_remembers(protein_groups, sheet):
    with pytest.raises(DataError, match=r"'Intensity S1'.*'LFQ intensity S1'.*--value-column"):
        read_samples(protein_groups, labels=sheet)
    assert_clean(
        read_samples(protein_groups, labels=sheet, value_column="Intensity"), values=COUNTS + 1
    )
    pilot = read_samples(protein_groups, labels=sheet, value_column="lfq intensity")
    assert_clean(pilot, COUNTS)
    later = {"remembered": pilot.reading, "known_features": GENES}
    assert_clean(read_samples(protein_groups, labels=sheet, **later), COUNTS)
    new = read_samples(protein_groups, need_labels=False, **later)
    assert new.ids == pilot.ids and (new.to_numpy() == COUNTS).all()


def test_a_value_column_that_names_nothing_is_refused(write, sheet):
    with pytest.raises(DataError, match="--value-column names 'TPM'"):
        read_samples(write(text(tall())), labels=sheet, value_column="TPM")


@pytest.fixture
def per_sample(tmp_path):
    def write_files(pattern, rows_of):
        for name, counts in zip(IDS, COUNTS.tolist(), strict=True):
            path = tmp_path / pattern.format(name)
            path.parent.mkdir(exist_ok=True)
            path.write_text(text(rows_of(list(zip(GENES, counts, strict=True))), "\t"))
        return sorted(tmp_path.glob(pattern.format("*")))

    return write_files


@pytest.mark.parametrize("flags", [{}, {"header": False, "samples_in": "columns"}])
@pytest.mark.parametrize("pattern", ["{}.txt", "htseq_{}_counts.txt", "{}/counts.tsv"])
def test_htseq_files_are_joined_on_their_names(pattern, flags, per_sample, sheet):
    files = per_sample(pattern, lambda rows: [*rows, ("__no_feature", 9000)])
    samples = read_samples(files, labels=sheet, **flags)
    assert samples.ids[:4] != tuple(IDS[:4]) and len(samples.notices) < 6
    assert_clean(samples, COUNTS)
    assert "S3" not in read_samples(files, labels=sheet, drop="S3", **flags).ids


def test_files_named_by_accession_and_sample(per_sample, sheet):
    files = per_sample("{}.txt", list)
    files = [path.rename(path.with_name(f"GSM{i}_{path.name}")) for i, path in enumerate(files)]
    assert_clean(read_samples(files, labels=sheet), COUNTS)


def test_per_sample_files_with_other_names_do_not_go_by_position(per_sample, write):
    files = per_sample("{}.txt", list)
    sheet = write(listed([f"T{i}" for i in range(12)]), "sheet.csv")
    with pytest.raises(DataError, match="No sample id of the data"):
        read_samples(files, labels=sheet, header=False, samples_in="columns")


def star(rows):
    return [("N_unmapped", 50, 50, 50), *((gene, n, 1, n - 1) for gene, n in rows)]


def salmon(rows):
    return [("Name", "Length", "TPM", "NumReads"), *((gene, 900, n / 3, n) for gene, n in rows)]


@pytest.mark.parametrize(
    ("pattern", "rows_of", "column"),
    [("{}ReadsPerGene.out.tab", star, "2"), ("{}/quant.sf", salmon, "NumReads")],
)
def test_star_and_salmon_files(pattern, rows_of, column, per_sample, sheet):
    files = per_sample(pattern, rows_of)
    with pytest.raises(DataError, match=r"per-sample files.*--value-column"):
        read_samples(files, labels=sheet)
    pilot = read_samples(files, labels=sheet, value_column=column)
    assert_clean(pilot, COUNTS)
    new = read_samples(files[0], remembered=pilot.reading, known_features=GENES, need_labels=False)
    assert new.ids[0].startswith(pilot.ids[0]) and (new.to_numpy() == pilot.to_numpy()[0]).all()


@pytest.mark.parametrize("is_numbered", [False, True])
@pytest.mark.parametrize(
    ("titles", "names"),
    [
        (["chr", "start", "end"], lambda j: [f"chr{j % 3}", 1000 * j, 1000 * j + 500]),
        (["#CHROM", "POS"], lambda j: [j % 3 + 1, 1000 * j]),
        (["tissue", "analyte"], lambda j: ["abcd"[j % 4], "vwxyz"[j // 4]]),
    ],
)
def test_features_named_by_several_columns(titles, names, is_numbered, write, sheet):
    def read(order, **known):
        rows = [[*titles, *IDS], *([*names(j), *COUNTS[:, j]] for j in order)]
        rows = [[i or "", *row] for i, row in enumerate(rows)] if is_numbered else rows
        return read_samples(write(text(rows, "\t")), labels=sheet, **known)

    pilot = read(range(20))
    later = in_pilots_order(read(range(19, -1, -1), known_features=pilot.features), pilot)
    assert_clean(later, COUNTS, pilot.features)


def test_several_id_columns_may_be_named(write, sheet):
    rows = [["mass", "time", *IDS], *([j // 2 + 0.5, j % 2, *LOGS[:, j]] for j in range(20))]
    pilot = read_samples(write(text(rows)), labels=sheet, id_column="mass+time")
    assert pilot.features[:2] == ("0.5:0", "0.5:1")
    later = read_samples(write(text(rows)), labels=sheet, remembered=pilot.reading)
    assert later.features == pilot.features


def test_the_studys_features_are_found_in_any_column(write, sheet):
    rows = tall(genes=[f"probe{j}" for j in range(20)])
    for row, gene in zip(rows, ["alias", *GENES], strict=True):
        row.insert(5, gene)
    samples = read_samples(write(text(rows)), labels=sheet, known_features=GENES)
    assert_clean(samples)
    assert "'alias'" in said(samples)


@pytest.mark.parametrize("first", [[], ["", *range(1, 13)], ["name", *"abcdefghijkl"]])
def test_numbered_samples_are_found_in_any_column(first, write):
    order = np.random.default_rng(3).permutation(12)
    rows = [[*GENES[:15], "tube", *GENES[15:]]]
    rows += [[*LOGS[i, :15], i + 1, *LOGS[i, 15:]] for i in order]
    rows = [[cell, *row] for cell, row in zip(first, rows, strict=True)] if first else rows
    samples = read_samples(write(text(rows)), labels=write(listed(NUMBERS), "sheet.csv"))
    assert samples.labels == tuple(LABELS[i] for i in order)
    assert_array_equal(samples.to_numpy(), LOGS[order])


def test_small_counts_are_not_taken_for_sample_numbers(write):
    rows = [["a", "b", "c"], *([5, i % 3 + 1, (5 * i) % 12 + 1] for i in range(12))]
    with pytest.raises(DataError, match="--id-column 'c' or --id-column none"):
        read_samples(write(text(rows)), labels=write(listed(NUMBERS), "sheet.csv"))


def test_ensembl_versions_may_differ_between_the_stages(write, sheet):
    def read(version, **known):
        genes = [f"ENSG{j:011}{version(j)}" for j in range(20)]
        return read_samples(write(text(tall(genes=genes))), labels=sheet, **known)

    pilot = read(lambda j: ".3")
    for version in (lambda j: f".{3 + j % 2}", lambda j: ""):
        later = in_pilots_order(read(version, known_features=pilot.features), pilot)
        assert (later.to_numpy() == LOGS).all() and "version" in said(later)


def test_ids_and_labels_respelt_by_pandas(write):
    data = write(text(tall(NUMBERS)))
    sheet = write(listed([f"{i}.0" for i in NUMBERS], group=["0.0"] * 6 + ["1.0"] * 6), "sheet.csv")
    samples = read_samples(data, labels=sheet, known_groups=[0, 1])
    assert samples.labels == ("0",) * 6 + ("1",) * 6
    assert "'1' with '1.0'" in said(samples) and "'0.0', '1.0' as '0', '1'" in said(samples)


def test_position_is_a_warning_where_one_side_has_ids(write, sheet):
    bare, named = write(text(LOGS.tolist()), "bare.csv"), write(text(tall()))
    labels = write("\n".join(["group", *LABELS]), "labels.txt")
    assert not read_samples(bare, labels=labels).warnings
    for data, given in ((bare, sheet), (named, labels)):
        (warning,) = read_samples(data, labels=given).warnings
        assert "by position" in warning and "'S1" in warning
    samples = read_samples(bare, labels=labels)
    assert "by position" in align_features(samples, tuple(GENES), 20).warnings[0]
    assert not align_features(samples, None, 20).warnings
