"""Features: their names, and lining those of new data up with a study's or a classifier's."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Indices
from twostage.data.ids import as_r_name, match_feature_ids
from twostage.data.samples import Samples
from twostage.errors import DataError
from twostage.support.phrases import count, listing

#: A table that lacks a larger share of the features is cut short, or is of another kind.
_MOST_ABSENT = 0.2
_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]?"
_DATE = (
    rf"(?i)X?\d\d?[-./ ]+{_MONTH}([-./ ]+\d{{2,4}})?|{_MONTH}[-./ ]\d\d"
    r"|\d{4}-\d\d-\d\d([ T]00:00:00)?|\d\d?[./]\d\d?[./]\d{2,4}"
)
_DATE_SERIAL = r"[34]\d{4}"
_SYMBOL_LIKE_A_DATE = r"(?i)(MARCH?|SEPT?|DEC|OCT|NOV|FEB|APR)\d\d?"
#: Column names without case or punctuation, the best first.
_NAMES = (
    r".*symbols?",
    r"(pg|external|associated)?gene(short)?names?|(pg)?genes?",
    r"(feature|(pg)?protein|metabolite|compound|lipid|transcript|taxon|biochemical)names?",
    r"names?|identifier|metabolite|compound|biochemical",
    r"description",
)
_FILLER = frozenset(
    {"NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "None", "null", "NULL", "<NA>"}
)
_FILLER |= {".", "-", "--", "---"}


def names_title(titles: Iterable[str]) -> str | None:
    """The name of the column that says what people call the features; a symbol if possible.

    Examples
    --------
    >>> names_title(["Protein names", "Gene names", "chr"])
    'Gene names'
    """
    keys = {title: re.sub(r"[\W_]", "", title.lower()) for title in titles}
    return next(
        (t for pattern in _NAMES for t, key in keys.items() if re.fullmatch(pattern, key)), None
    )


def as_names(cells: Sequence[str], ids: Sequence[str] | None) -> tuple[str, ...] | None:
    """The cells as names, blank where they hold filler or the id; None if all do."""
    if len(cells) > 2 and len(set(cells)) == 1:
        return None
    pairs = zip(cells, ids or [""] * len(cells), strict=True)
    names = tuple("" if cell == own or cell in _FILLER else cell for cell, own in pairs)
    return names if any(names) else None


def with_known_features(
    samples: Samples, features: tuple[str, ...] | None, needed: Indices | None
) -> Samples:
    """With those of a study's `features` that reading had left out, as it does for a new pilot.

    An earlier version may have kept a running number or control probes, or read a long report by
    another column.
    """
    reread, own = samples.reread, samples.features
    if reread is None or features is None or own is None:
        return samples
    if set(own).issuperset(features if needed is None else (features[j] for j in needed)):
        return samples
    samples = attrs.evolve(samples, reread=None)
    try:
        again = reread(features)
    except DataError:
        return samples
    rows, wanted = {name: row for row, name in enumerate(again.names())}, set(features)
    has_more = len(wanted.intersection(again.features or ())) > len(wanted.intersection(own))
    if not (has_more and rows.keys() >= {*samples.names()}):
        return samples
    again = again.take_rows([rows[name] for name in samples.names()])
    return attrs.evolve(
        samples,
        values=again.values,
        features=again.features,
        feature_names=again.feature_names,
        notices=again.notices,
    )


def align_features(
    samples: Samples,
    features: tuple[str, ...] | None,
    n_features: int,
    needed: Indices | None = None,
) -> Samples:
    """Return the `needed` reference features (all by default), in the reference's order."""
    samples = with_known_features(samples, features, needed)
    if features is not None and samples.features is not None:
        columns, notices = match_features(features, samples.features, needed)
        return samples.take_columns(columns).with_notice(*notices)

    wanted = np.arange(n_features) if needed is None else needed
    numbers = _column_numbers(samples.features, n_features)
    if numbers is not None:
        missing = [column for column in wanted if column not in numbers]
        if missing:
            raise DataError(
                f"The data lack {count(len(missing), 'feature')}: columns {listing(missing)}. "
                "Give every column that the study uses."
            )
        return samples.take_columns([numbers[column] for column in wanted])

    if names := features or samples.features:
        has, lacks = ("the pilot", "these data") if features else ("these data", "the pilot")
        warning = (
            f"Features were matched by position: there are ids in {has} "
            f"({listing(names, most=3)}), but none in {lacks}. Check that the order is the same."
        )
        samples = attrs.evolve(samples, warnings=(*samples.warnings, warning))
    if samples.shape[1] == n_features:
        return samples if needed is None else samples.take_columns(needed)
    if samples.shape[1] == len(wanted):
        return samples
    subset = "" if len(wanted) == n_features else f", or just the {len(wanted):,} in use"
    raise DataError(
        f"The data have {count(samples.shape[1], 'feature')} and there are no ids to match by. "
        f"Give all {n_features:,} features in their original order{subset}, with samples in rows."
    )


def with_absent_as_missing(
    samples: Samples, features: tuple[str, ...] | None, needed: Indices | None
) -> tuple[Samples, list[str]]:
    """With missing values for a few `needed` features that are absent; also their ids.

    Many absent features, or signs that their ids were only respelt, are left to `align_features`.
    """
    offered = samples.features
    if features is None or offered is None or set(offered).issuperset(features):
        return samples, []
    if _differ_by_numbered_repeats(features, offered):
        return samples, []
    known, distinct = list(dict.fromkeys(features)), list(dict.fromkeys(offered))
    pairs = match_feature_ids(known, distinct)[0]
    wanted = set(known if needed is None else (features[j] for j in needed))
    absent = [i for i, name in enumerate(known) if name in wanted and i not in pairs]
    ids, matched = [known[i] for i in absent], set(pairs.values())
    extra = [name for j, name in enumerate(distinct) if j not in matched]
    if not 0 < len(ids) <= _MOST_ABSENT * len(wanted) or _dates(ids, extra) or _dates(extra, ids):
        return samples, []
    # Where ids are matched by a part or without an affix, the pilot's spelling would not join in.
    if len(match_feature_ids(known, [*distinct, *ids])[0]) < len(pairs) + len(ids):
        return samples, []
    p, names = samples.shape[1], samples.feature_names
    wider = samples.take_columns(np.r_[:p, np.zeros(len(ids), dtype=np.intp)])
    return attrs.evolve(
        wider,
        values=wider.values.map(_blanked, np.arange(p + len(ids)) >= p),
        features=(*offered, *ids),
        feature_names=names and (*names, *[""] * len(ids)),
    ), ids


def _blanked(block: Any, is_absent: Any) -> Any:
    return np.where(is_absent, np.nan, block)


def _column_numbers(names: tuple[str, ...] | None, n_features: int) -> dict[int, int] | None:
    """Columns picked out of an unnamed data frame keep their numbers as names."""
    if names is None or not all(name.isdecimal() and int(name) < n_features for name in names):
        return None
    return {int(name): position for position, name in enumerate(names)}


def match_features(
    reference: Sequence[str], offered: Sequence[str], needed: Indices | None = None
) -> tuple[Indices, list[str]]:
    """The column of `offered` for each needed column of `reference` (all by default); notices.

    The order is free, unless a needed id is repeated: only order can tell its copies apart.

    Examples
    --------
    >>> match_features(["a", "b", "c"], ["c", "a"], np.array([0, 2]))[0].tolist()
    [1, 0]
    """
    columns = np.arange(len(reference)) if needed is None else np.asarray(needed, dtype=np.intp)
    if tuple(reference) == tuple(offered):
        return columns, []
    if _differ_by_numbered_repeats(reference, offered):
        return columns, ["Matched repeated feature ids, numbered in one stage only, by position."]

    known, distinct = list(dict.fromkeys(reference)), list(dict.fromkeys(offered))
    pairs, notices = match_feature_ids(known, distinct)
    spelling = {distinct[j]: known[i] for i, j in pairs.items()}
    shared = {j: spelling[name] for j, name in enumerate(offered) if name in spelling}
    extra = [name for name in offered if name not in spelling]
    present = set(shared.values())
    wanted = [reference[i] for i in columns]
    missing = [name for name in wanted if name not in present]
    if missing:
        raise _missing_features(missing, extra, len(wanted))
    if extra:
        notices.append(
            f"Ignored {count(len(extra), 'feature')} that the study does not have: "
            f"{listing(extra, most=3)}."
        )
    only_the_needed = Counter(shared.values()) == Counter(wanted)
    expected = (
        columns.tolist()
        if only_the_needed
        else [i for i, name in enumerate(reference) if name in present]
    )
    column_of = _pair_columns(reference, expected, shared, set(wanted))
    return np.array([column_of[i] for i in columns.tolist()], dtype=np.intp), notices


def _pair_columns(
    reference: Sequence[str], expected: list[int], shared: dict[int, str], wanted: set[str]
) -> dict[int, int]:
    """Pair the `expected` columns of the reference with the `shared` ones of the file."""
    names = list(shared.values())
    orders = {tuple(expected), tuple(sorted(expected))}
    fitting = [order for order in orders if [reference[i] for i in order] == names]
    if len(fitting) == 1:
        return dict(zip(fitting[0], shared, strict=True))
    times = Counter(names) | Counter(reference[i] for i in expected)
    repeated = [name for name, n in times.items() if n > 1 and name in wanted]
    if repeated:
        raise DataError(
            f"Feature ids are repeated (duplicated): {listing(repeated)}. Their copies cannot be "
            "told apart, because the features are not in the order of the pilot. Give the "
            "features in that order, or give each its own id."
        )
    position = {name: j for j, name in shared.items()}
    return {i: position[reference[i]] for i in expected}


def _differ_by_numbered_repeats(first: Sequence[str], second: Sequence[str]) -> bool:
    """R, pandas and AnnData rename the second of two features called A to A.1 or A-1."""
    if len(first) != len(second):
        return False
    plain, numbered = sorted((first, second), key=lambda names: len(set(names)))
    if len(set(plain)) == len(plain):
        return False
    seen = set()
    for name, other in zip(plain, numbered, strict=True):
        stem = re.sub(r"[-._]\d+$", "", other) if name in seen else other
        if name not in (other, stem) and as_r_name(name) not in (other, stem):
            return False
        seen.add(name)
    return True


def _dates(names: list[str], others: list[str]) -> list[str]:
    """The unmatched `names` that Excel seems to have made of the `others`."""
    dates = [name for name in names if re.fullmatch(_DATE, name)]
    if not dates and any(re.fullmatch(_SYMBOL_LIKE_A_DATE, name) for name in others):
        return [name for name in names if re.fullmatch(_DATE_SERIAL, name)]
    return dates


def _missing_features(missing: list[str], extra: list[str], n_needed: int) -> DataError:
    text = (
        f"The data lack {count(len(missing), 'feature')} of the {n_needed:,} that the study "
        f"needs (missing: {listing(missing)})."
    )
    for where, names, others in (("these data", extra, missing), ("the pilot", missing, extra)):
        if dates := _dates(names, others):
            return DataError(
                f"{text} Excel seems to have turned gene symbols into dates in {where}: "
                f"{listing(dates)}. Spell these ids alike in both stages, and import the id "
                "column into Excel as text."
            )
    if extra:
        text += f" The data have other features, such as {listing(extra, most=3)}."
    return DataError(f"{text} Give the same features as in the pilot, with the same ids.")
