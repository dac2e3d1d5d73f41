"""The columns of a long table that name its samples and features."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.readers.base.vocabulary import names_features, title_key

#: As DIA-NN, Spectronaut, MaxQuant, MSstats and Skyline title them.
_RUNS = re.compile(r"run|r?filename|rawfile|replicatename")
_ANALYTES = re.compile(
    r"(pg|eg|pep)?(protein(groups?|ids?|names?|accessions)?|genes?|precursor(id)?"
    r"|(stripped|modified|peptide)?sequence)"
)


class Key(NamedTuple):
    """A column whose values recur, and how well it stands for samples and for features (0 to 2)."""

    #: Several, where the user has named them as A+B.
    columns: tuple[int, ...]
    title: str
    levels: list[str]
    codes: Indices
    first_rows: Indices
    as_samples: int = 0
    as_features: int = 0
    #: Whether the sheet lists these, and has too few rows for each of the table's to be a sample.
    is_sheets: bool = False

    @classmethod
    def of(cls, columns: Sequence[int], titles: Sequence[str], cells: list[str]) -> "Key":
        code = {level: i for i, level in enumerate(dict.fromkeys(cells))}
        codes = np.array([code[cell] for cell in cells])
        first_rows = np.unique(codes, return_index=True)[1]
        return cls(tuple(columns), "+".join(titles[j] for j in columns), [*code], codes, first_rows)

    def named_rows(self) -> Any:
        return np.array([bool(level) for level in self.levels])[self.codes]

    def determines(self, values: Any) -> bool:
        """Whether `values`, one for each row, are the same wherever this key is."""
        expected = values[self.first_rows][self.codes]
        return bool(((values == expected) | ((values != values) & (expected != expected))).all())


def names_runs(title: str) -> bool:
    return _RUNS.fullmatch(title_key(title)) is not None


def names_analytes(title: str) -> bool:
    key = title_key(title)
    is_other = key in ("assay", "analyte", "key") or _ANALYTES.fullmatch(key) is not None
    return is_other or names_features(title)


def cells_of(samples: Key, features: Key) -> Indices:
    """For each row, its place in the pivoted table."""
    return samples.codes * len(features.levels) + features.codes


def conflicts(cells: Indices, values: Floats) -> Indices:
    """The rows whose value is not that of the first row with a value for the same cell."""
    rows = np.flatnonzero(~np.isnan(values))
    _, first, inverse = np.unique(cells[rows], return_index=True, return_inverse=True)
    return rows[values[rows] != values[rows[first]][inverse]]


def owner(samples: Key, features: Key, others: Sequence[Key], values: Floats) -> Key:
    """The features that the values belong to: a protein's value recurs on each of its precursors.

    Of the keys that have one value in each sample, that is the one with the fewest levels.
    """

    def fits(key: Key) -> bool:
        is_named = key.named_rows()
        # The user may choose any column; a guess keeps to those that are plainly features.
        is_plain = key.as_features or (is_named.all() and features.determines(key.codes))
        if key.columns == samples.columns or not is_plain or is_named.mean() < 0.5:
            return False
        return not len(conflicts(cells_of(samples, key)[is_named], values[is_named]))

    # The study's own features come first, so that every stage is read alike.
    return min(
        filter(fits, (features, *others)),
        key=lambda key: (key.as_features < 2, len(key.levels), -key.as_features),
        default=features,
    )
