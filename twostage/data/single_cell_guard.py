"""Recognising single cells that were given as if each were a sample."""

import re
from collections import Counter
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.data.cells import DEFAULT_MIN_CELLS
from twostage.data.ids import titles_meant
from twostage.data.samples import MAX_SAMPLES, Samples
from twostage.data.terms import NO_TERMS, Terms, own_titles
from twostage.errors import DataError, grave
from twostage.support.phrases import count
from twostage.support.shell import command_line

_FEWEST_CELLS = 100
#: Bulk studies seldom measure one subject this often.
_CELLS_PER_DONOR = 20
_CELLS_PER_TYPE = 3
#: Without any sign in the ids or the annotations, it takes this many rows and features.
_MANY_ROWS, _MANY_FEATURES = 1000, 5000
#: In one sample. A deeply sequenced cell has counts of thousands of genes.
_MOST_TAXA = 500
_VALUES_READ = 1 << 20
_BARCODE = re.compile(r"[ACGT]{12,}")
_DONOR = re.compile(
    r"(?i)donor|patient|subject|individual|participant|mouse|animal|^(ind|orig\.ident)$"
    r"|^(bio)?sample([\W_]?(id|name))?$"
)
_CELL_TYPE = re.compile(r"(?i)cell[\W_]?(type|class|ontology)|cluster|leiden|louvain")
_OF_CELLS = "of single cells, not of samples."


class LikelyCells(NamedTuple):
    """The columns that would sum them, as far as they can be told."""

    sample_columns: tuple[str, ...]
    cell_types: str | None
    #: Whether most non-zero counts are as small as only those of single cells are.
    are_shallow: bool
    are_normalized: bool = False

    def advice(self) -> str:
        columns = self.sample_columns or ("COLUMN",)
        words = [word for column in columns for word in ("--sum-cells", column)]
        words += ["--cell-types", self.cell_types] if self.cell_types else []
        which = "" if self.sample_columns else ", where COLUMN says which sample a cell is from"
        raw = " That needs the raw counts: name their matrix with --layer, or give a file of them."
        return (
            f"Sum each sample's cells with {command_line(words)}{which} (twostage.pseudobulk in "
            f"Python).{raw if self.are_normalized else ''}"
        )


def likely_cells(samples: Samples, terms: Terms = NO_TERMS) -> LikelyCells | None:
    """Sparse values in many rows, whose ids, annotations or number are those of single cells."""
    n, p = samples.shape
    if n < _FEWEST_CELLS or samples.cells is not None:
        return None
    titles = own_titles(samples)
    declared = titles_meant(terms.subject, titles) if terms.subject else []
    named = sorted(filter(_DONOR.search, titles), key=lambda title: "sample" in title.lower())
    donors = [title for title in (*declared, *named) if _has_many_each(samples.annotations[title])]
    types = sorted(filter(_CELL_TYPE.search, titles), key=lambda t: "cell" not in t.lower())
    types = [title for title in types if _has_several(samples.annotations[title])]
    has_barcodes = all(_BARCODE.search(name) for name in samples.names()[:: n // 20])
    is_large = n >= _MANY_ROWS and p >= _MANY_FEATURES
    if not (donors or types or has_barcodes or is_large):
        return None
    # A table of sums has columns of donors and types too, with a row or two for each combination.
    if named and not has_barcodes:
        keys = (samples.annotations[title] for title in (*(donors or named)[:1], *types[:1]))
        if n < _CELLS_PER_TYPE * len(set(zip(*keys, strict=True))) or not donors:
            return None
    values = _some_values(samples)
    counts = values[values != 0]
    if not len(counts):
        return None
    are_normalized = bool((counts < 0).any() or np.mean(counts == np.round(counts)) < 0.5)
    # Most counts of taxa are small too, but the dominant taxa raise their mean.
    are_shallow = not are_normalized and bool(np.median(counts) <= 3 and counts.mean() <= 10)
    if are_normalized:
        # Scaling and regression can hide the zeros, so two signs in the annotations are enough.
        are_cells = (has_barcodes and bool(types)) or _were_sparse_counts(
            values, need_singletons=not (has_barcodes or (donors and types))
        )
    else:
        # Genotypes and other codes are small whole numbers too.
        is_sparse = counts.max() > 2 and np.mean(values == 0) >= (0.2 if are_shallow else 0.6)
        could_be_taxa = not types and p * np.mean(values != 0) < min(_MOST_TAXA, p / 4)
        are_cells = is_sparse and bool(
            are_shallow or has_barcodes or (donors and not could_be_taxa)
        )
    if not are_cells:
        return None
    label = samples.reading.get("label_column")
    types = [title for title in types if samples.annotations[title] != samples.labels]
    columns = tuple(donors[:1])
    if columns and _varies(samples.labels, samples.annotations[columns[0]]):
        same = (title for title in titles if samples.annotations[title] == samples.labels)
        crossed = label or next(same, ())
        columns += (crossed,) if isinstance(crossed, str) else tuple(crossed)
    cell_types = next((title for title in types if title not in columns), None)
    return LikelyCells(columns, cell_types, are_shallow, are_normalized)


def _were_sparse_counts(values: np.ndarray, *, need_singletons: bool) -> bool:
    """Whether normalised values still show the ties of counts that were mostly 0, and then 1.

    A count of 0 stays the lowest value of its feature, even after scaling. Without scaling, a count
    of 1 becomes the next value in its cell. The first of each proves nothing, and is not counted.
    """
    is_zero = values == np.fmin.reduce(values, axis=0)
    if is_zero.mean() < 0.6:
        return False
    if not need_singletons:
        return True
    others = np.where(values > 0, values, np.nan)
    ones = (others == np.fmin.reduce(others, axis=1, keepdims=True)).sum(axis=1)
    n_rows, n_positive = np.count_nonzero(ones), np.count_nonzero(values > 0)
    has_levels = len(np.unique(values[values > 0])) > 2
    return bool(has_levels and 2 * (ones.sum() - n_rows) > n_positive - n_rows)


def _has_many_each(column: tuple[Any, ...]) -> bool:
    sizes = list(Counter(column).values())
    return len(sizes) > 1 and bool(np.median(sizes) >= _CELLS_PER_DONOR)


def _has_several(column: tuple[Any, ...]) -> bool:
    return 1 < len(set(column)) <= len(column) / 2


def _varies(labels: tuple[Any, ...] | None, donors: tuple[Any, ...]) -> bool:
    return labels is not None and len(set(zip(labels, donors, strict=True))) > len(set(donors))


def _some_values(samples: Samples) -> np.ndarray:
    """A few runs of neighbouring features, which a file yields faster than scattered ones."""
    n, p = samples.shape
    width = max(1, min(_VALUES_READ // n, p) // 8)
    starts = np.unique(np.linspace(0, p - width, 8).astype(int)).tolist()
    return np.hstack([np.asarray(samples.values.read(slice(j, j + width))) for j in starts])


def with_cells_refused(samples: Samples, terms: Terms) -> Samples:
    """Before a test of each feature: an error where the answer is surely wrong, else a warning."""
    found = likely_cells(samples, terms)
    if found is None:
        return samples
    kind = "normalised values" if found.are_normalized else "counts"
    seen = f"These {samples.shape[0]:,} rows look like the {kind} {_OF_CELLS}"
    if terms.subject is not None and titles_meant(terms.subject, list(found.sample_columns)):
        is_sure = found.are_shallow
        harm = (
            "`subject` averages them after the logarithm, which shrinks fold changes and turns a "
            "difference in sequencing depth into false discoveries."
        )
    else:
        is_sure = bool(terms.pair and titles_meant(terms.pair, list(found.sample_columns)))
        harm = (
            "The cells of one donor are not independent replicates, so testing them as samples "
            "gives false discoveries."
        )
    if is_sure or (samples.shape[0] > MAX_SAMPLES and terms.subject is None):
        raise DataError(f"{seen} {harm} {found.advice()}")
    return attrs.evolve(
        samples, warnings=(grave(f"{seen} {harm} {found.advice()}"), *samples.warnings)
    )


def were_taken_for_cells(samples: Samples) -> bool:
    """Whether `with_cells_refused` has warned of these samples."""
    return any(_OF_CELLS in text for text in samples.warnings)


def check_like_the_pilot(samples: Samples, pilots_reading: dict[str, Any]) -> Samples:
    """Later data of a study whose pilot was summed from cells must be sums of the same type."""
    if not pilots_reading.get("sum_cells"):
        return samples
    usual, own = pilots_reading.get("cell_type"), samples.reading.get("cell_type")
    if samples.cells is not None and usual and own and usual.casefold() != own.casefold():
        raise DataError(
            f"The study concerns the cell type {usual!r}, but these are sums of {own!r}. Give "
            "that type, under the same name, or plan a study of its own for this one."
        )
    if (found := likely_cells(samples)) is not None:
        raise DataError(
            f"The pilot's cells were summed, but these rows are single cells. {found.advice()}"
        )
    least = pilots_reading.get("min_cells", DEFAULT_MIN_CELLS)
    if samples.cells is None or samples.cells.min_cells == least:
        return samples
    text = (
        f"These samples needed at least {count(samples.cells.min_cells, 'cell')}, whereas those of "
        f"the pilot needed {least:,}. The report's methods give only the pilot's number, so add "
        "this one when you report the study."
    )
    return attrs.evolve(samples, warnings=(*samples.warnings, text))
