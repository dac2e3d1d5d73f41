"""Several samples of one subject: those of one group are one observation, their mean."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, Matrix
from twostage.data.samples import MEASURES, RESPONSE, STAGE, Label, Samples
from twostage.data.terms import Terms, annotation, as_level, categories, covariate
from twostage.errors import DataError
from twostage.support.phrases import listing


def sums_of_rows(values: Matrix, codes: Indices, weights: Floats) -> Matrix:
    """A row for each code from 0: its rows' weighted sum. Rows of code -1 are left out."""
    return values.combined(partial(weighted_sums, codes=codes, weights=weights), codes.max() + 1)


def weighted_sums(block: Floats, codes: Indices, weights: Floats | None = None) -> Floats:
    from scipy.sparse import csr_array

    rows = np.flatnonzero(codes >= 0)
    factors = np.ones(len(rows)) if weights is None else weights[rows]
    return csr_array((factors, (codes[rows], rows)), (codes.max() + 1, len(codes))) @ block


def means_of_rows(values: Matrix, codes: Indices, *, skip_gaps: bool = False) -> Matrix:
    if len(codes) == codes.max() + 1:
        return values
    if skip_gaps:
        return values.combined(partial(_means_of_the_measured, codes=codes), codes.max() + 1)
    return sums_of_rows(values, codes, 1 / np.bincount(codes)[codes])


def _means_of_the_measured(block: Floats, codes: Indices) -> Floats:
    seen = ~np.isnan(block)
    with np.errstate(invalid="ignore"):
        return weighted_sums(np.where(seen, block, 0), codes) / weighted_sums(seen * 1.0, codes)


def in_order_of_appearance(keys: Sequence[Any]) -> Indices:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def observation_of(samples: Samples, terms: Terms) -> Indices:
    """Per sample: the number of its subject's observation in its group."""
    if terms.subject is None:
        return np.arange(samples.shape[0])
    subjects = categories(samples, terms.subject, are_ids=True)
    return in_order_of_appearance(list(zip(subjects, samples.required_labels(), strict=True)))


def observed_sizes(samples: Samples, terms: Terms) -> dict[Label, int]:
    """Per group: the subjects, or without that key the samples."""
    labels = dict(zip(observation_of(samples, terms), samples.required_labels(), strict=True))
    return dict(Counter(labels.values()))


def observations(samples: Samples, terms: Terms, *, skip_gaps: bool = False) -> Samples:
    """With a row for each subject and group."""
    if terms.subject is None:
        return samples
    subjects = categories(samples, terms.subject, are_ids=True)
    _check_one_stage(terms.subject, subjects, samples.annotations.get(STAGE))
    codes = observation_of(samples, terms)
    if len(codes) == codes.max() + 1:
        return samples
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    slopes: dict[str, Any] = {t: samples.annotations.get(t) for t in (RESPONSE, *MEASURES)}
    for name in (name for name in terms.covariates if not terms.is_coded(name)):
        if isinstance(numbers := covariate(samples, name), np.ndarray):
            slopes[name] = numbers
    columns = {
        t: [_shared(column, rows) for rows in members] for t, column in samples.annotations.items()
    }
    for name in terms.columns:
        # Replicates in 'M1' and 'm1' are of one level, and must not make a new one.
        levels = categories(samples, name, are_ids=name in (terms.subject, terms.pair))
        columns[name] = [_shared(annotation(samples, name), rows, levels) for rows in members]
    for title, numbers in slopes.items():
        if numbers is not None:
            columns[title] = (np.bincount(codes, numbers) / np.bincount(codes)).tolist()
    firsts, labels = [rows[0] for rows in members], samples.required_labels()
    is_crossed = len(set(subjects)) < len(members)
    return attrs.evolve(
        samples,
        values=means_of_rows(samples.values, codes, skip_gaps=skip_gaps),
        filled=samples.filled and means_of_rows(samples.filled, codes),
        ids=tuple(f"{subjects[r]} in {labels[r]}" if is_crossed else subjects[r] for r in firsts),
        annotations=columns,
    )


def _shared(column: Sequence[Any], rows: Indices, levels: Sequence[str] | None = None) -> Any:
    """Replicates from two batches are of a batch of their own, whose effect is the mean of both."""
    found = {levels[row] if levels else as_level(column[row]) for row in rows}
    return column[rows[0]] if len(found) == 1 else " + ".join(sorted(found))


def _check_one_stage(title: str, subjects: list[str], stages: Sequence[int] | None) -> None:
    first: dict[str, int] = {}
    pairs = zip(subjects, stages, strict=True) if stages else ()
    if again := [name for name, stage in pairs if first.setdefault(name, stage) != stage]:
        raise DataError(
            f"Subjects in {title!r} recur in a later stage: {listing(dict.fromkeys(again))}. A "
            "subject is measured within one stage. If these are new subjects, give them ids of "
            "their own. To add a late sample to the last stage, use amend."
        )
