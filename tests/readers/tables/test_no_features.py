"""Running numbers, notes and totals among the features of a file."""

import numpy as np
import pytest

from tests.readers.examples import COUNTS, GENES, assert_clean, listed, said, tall, text
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.totals import without_total
from twostage.readers import read_samples

RIN = [8.7, 8.9, 9, 8.9, 9.3, 9.2, 5.8, 6.8, 6.9, 6.2, 5.5, 6.3]


def value_warnings(samples):
    return list(take_pilot(samples, Preprocessing())[2])


@pytest.fixture(params=["tall", "wide"])
def read(request, write):
    def read_rows(rows, **options):
        data = write(text(rows if request.param == "tall" else zip(*rows, strict=True)))
        return read_samples(data, labels=write(listed(), "sheet.csv"), **options)

    return read_rows


@pytest.mark.parametrize(("title", "start"), [("", 0), ("Nr", 1), ("tube", 41)])
@pytest.mark.parametrize("place", [1, 9, 21])
def test_running_numbers(read, title, start, place):
    rows = tall()
    rows.insert(place, [title, *range(start, start + 12)])
    samples = read(rows)
    assert_clean(samples)
    assert f"not measurements: {title!r}" in said(samples)
    assert title in read(rows, keep=title).features


def test_well_known_notes_are_left_out(read):
    notes = [["RIN", *RIN], ["Library size", *COUNTS.sum(axis=1) * 9], ["Run order", *COUNTS[:, 0]]]
    samples = read(tall(values=COUNTS) + notes)
    assert_clean(samples, COUNTS)
    assert "'RIN', 'Library size', 'Run order'" in said(samples)


@pytest.mark.parametrize(
    ("title", "cells"),
    [("Q7", RIN), ("Tissue mass", COUNTS[:, 0] + 1), ("percent_mito", COUNTS[:, 0] + 1)],
)
def test_other_notes_are_named_in_a_warning(read, title, cells):
    rows = tall(values=np.c_[COUNTS, COUNTS[::-1]], genes=[f"G{j}" for j in range(40)])
    assert "Among" not in str(value_warnings(read(rows)))
    (warning,) = (w for w in value_warnings(read([*rows, [title, *cells]])) if repr(title) in w)
    assert "--drop" in warning


def pivot(values, where, title="{} Total", sizes=(7, 1, 2, 10)):
    """The rows of a pivot table of four classes, with their subtotals and a grand total."""
    header, *rows = tall(values=values)
    body, last, start = [], [], 0
    for name, size in zip("ABCD", sizes, strict=True):
        own = rows[start : start + size]
        total = [[title.format(name), *values[:, start : start + size].sum(axis=1).round(1)]]
        body += {"below": own + total, "above": total + own, "last": own}[where]
        last += total if where == "last" else []
        start += size
    return [header, *body, *last, ["All", *values.sum(axis=1).round(1)]]


@pytest.mark.parametrize("values", [COUNTS, (COUNTS / 7).round(2)])
@pytest.mark.parametrize(
    ("where", "title", "sizes"),
    [
        ("below", "{} Total", (7, 1, 2, 10)),
        ("below", "{}", (1, 8, 10, 1)),
        ("above", "{}", (7, 1, 2, 10)),
        ("last", "Sum of {}", (5, 5, 5, 5)),
    ],
)
def test_subtotals(read, values, where, title, sizes):
    rows = pivot(values, where, title, sizes)
    samples = read(rows)
    assert_clean(samples, values)
    assert "5 totals" in said(samples)
    assert read(rows, keep="All").features == (*GENES, "All")


@pytest.mark.parametrize("mark", ["|", ";"])
def test_higher_ranks_in_any_order(read, rng, mark):
    shares = 100 * COUNTS / COUNTS.sum(axis=1, keepdims=True)
    paths = [("k", f"p{j // 9}", f"g{j // 3}", f"s{j}") for j in range(20)]
    ranks = {}
    for path, column in zip(paths, shares.T, strict=True):
        for depth in range(1, 5):
            ranks[mark.join(path[:depth])] = ranks.get(mark.join(path[:depth]), 0) + column
    rows = [[name, *ranks[name].round(4)] for name in rng.permutation(list(ranks))]
    assert_clean(read([tall()[0], *rows]), shares.round(4), list(map(mark.join, paths)))


def test_totals_in_a_frame_are_named_in_a_warning():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({row[0]: row[1:] for row in pivot(COUNTS, "above", "{}")[1:]})
    assert "'A', 'B', 'C', 'D', 'All'" in str(value_warnings(as_samples(frame)))


def test_counts_that_add_up_by_chance_stay(rng):
    for n in (4, 6, 12):
        counts = rng.poisson(rng.lognormal(0, 2, 30_000), (n, 30_000))
        counts[:, 1::50] = counts[:, ::50]
        per_million = 1e6 * counts / counts.sum(axis=1, keepdims=True)
        for values in (counts, per_million, per_million.round(2)):
            assert without_total(as_samples(values)).shape == counts.shape


def test_subtotals_of_small_counts_in_a_small_pilot_bear_each_other_out(rng):
    parts = rng.poisson(rng.lognormal(3, 1, (5, 6)), (6, 5, 6))
    table = np.concatenate([parts, parts.sum(axis=2, keepdims=True)], axis=2).reshape(6, -1)
    assert without_total(as_samples(table)).shape == (6, 30)


def test_odd_names_at_an_edge_that_are_measurements(read, rng):
    values = rng.normal(8, 1, (12, 40)).round(2)
    panel = ["Eotaxin", *(f"IL-{j}{'ab'[j % 2]}" for j in range(38)), "TNF alpha"]
    for genes in (panel, [*(f"ENSG{j:05}" for j in range(38)), "tdTomato", "mCherry"]):
        assert value_warnings(read(tall(values=values, genes=genes))) == []
