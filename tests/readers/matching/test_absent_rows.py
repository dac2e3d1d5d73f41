"""Long tables and per-sample files that list only what was seen."""

import numpy as np
import pytest

from tests.readers.examples import COUNTS, GENES, IDS, assert_clean, listed, said, text
from twostage.errors import DataError
from twostage.readers import read_samples

SEEN = np.random.default_rng(3).random(COUNTS.shape) < 0.6
SEEN[0] = True


@pytest.fixture(params=["long", "files"])
def read(request, write):
    def read_seen(numbers, seen=SEEN, genes=GENES, **options):
        rows = [[IDS[i], genes[j], numbers[i, j]] for i, j in np.argwhere(seen)]
        files = write(text([["sample", "species", "reads"], *rows]))
        if request.param == "files":
            own = ([row[1:] for row in rows if row[0] == name] for name in IDS)
            files = [
                write(text([["taxon", "reads"], *some], "\t"), f"{name}.tsv")
                for name, some in zip(IDS, own, strict=True)
            ]
        return read_samples(files, labels=write(listed(), "sheet.csv"), **options)

    return read_seen


def test_whole_numbers_with_no_zero_are_counts(read):
    samples = read(COUNTS)
    assert_clean(samples, COUNTS * SEEN)
    assert f"{(~SEEN).sum()} sample-feature pairs with no row" in said(samples)
    assert "as 0." in said(samples)


def test_the_declared_kind_decides(read):
    assert_clean(read(COUNTS / 4, values="counts"), COUNTS / 4 * SEEN)
    assert_clean(read(COUNTS, values="intensities"), np.where(SEEN, COUNTS, np.nan))


@pytest.mark.parametrize("numbers", [COUNTS / 4, COUNTS * 10_000, COUNTS - COUNTS[0, 0]])
def test_other_numbers_are_never_taken_for_counts(read, numbers):
    try:
        assert np.isnan(read(numbers).to_numpy()).sum() == (~SEEN).sum()
    except DataError as error:
        assert "--values" in str(error) and "pilot" not in str(error)


def test_most_features_seen_in_one_sample(read):
    seen = np.arange(20) % 12 == np.arange(12)[:, None]
    seen[:, 0] = True
    assert_clean(read(COUNTS, seen), COUNTS * seen)


@pytest.mark.parametrize("values", [None, "counts"])
def test_a_later_stage_lacks_some_of_the_pilots_features(read, values):
    later = {"known_features": GENES, "remembered": read(COUNTS).reading, "values": values}
    seen = SEEN & (np.arange(20) > 2)
    assert_clean(read(COUNTS, seen, **later), COUNTS * seen)


def test_a_pilot_that_had_gaps_keeps_them(read):
    later = {"known_features": GENES, "remembered": {"value_column": "reads"}}
    try:
        assert np.isnan(read(COUNTS, **later).to_numpy()).any()
    except DataError as error:
        assert "--values" in str(error)


def test_other_ids_are_not_read_as_zeros(read):
    others = [f"ASV{j}x" for j in range(20)]
    try:
        samples = read(COUNTS, genes=others, known_features=GENES, values="counts")
    except DataError:
        return
    assert set(samples.features).isdisjoint(GENES)


def test_files_that_list_their_zeros_should_be_whole(read):
    seen = np.ones_like(SEEN) & (np.arange(20) < 15)
    samples = read(COUNTS * SEEN, seen, known_features=GENES, values="counts")
    assert "list other zeros explicitly" in samples.warnings[0]
