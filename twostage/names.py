"""Matching ids and labels between files that R, Excel or a typist has touched."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from twostage.errors import DataError
from twostage.matrix import Indices
from twostage.phrases import count, listing

_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]?"
_DATE = (
    rf"(?i)X?\d\d?[-./ ]+{_MONTH}([-./ ]+\d{{2,4}})?|{_MONTH}[-./ ]\d\d"
    r"|\d{4}-\d\d-\d\d([ T]00:00:00)?|\d\d?[./]\d\d?[./]\d{2,4}"
)
_DATE_SERIAL = r"[34]\d{4}"
_SYMBOL_LIKE_A_DATE = r"(?i)(MARCH?|SEPT?|DEC|OCT|NOV|FEB|APR)\d\d?"


def as_r_name(name: str) -> str:
    """What R's make.names makes of a name: 1A2 becomes X1A2, and D10-D becomes D10.D."""
    starts_well = name[:1].isalpha() or (name[:1] == "." and not name[1:2].isdigit())
    return re.sub(r"[^\w.]", ".", name if starts_well else "X" + name)


def _without_zeros(name: str) -> str:
    return (name.lstrip("0") or "0") if name.isdigit() else name


def _without_x_or_zeros(name: str) -> str:
    return _without_zeros(name[1:] if name[:1] == "X" and name[1:].isdigit() else name)


def folded(name: str) -> str:
    """A name without letter case or outer space, and with one way to write each letter."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


class _Repair(NamedTuple):
    cause: str
    key: Callable[[str], str]
    #: A program turns a name into its key, so one of the two names must be the key itself.
    one_way: bool = True


_REPAIRS = (
    _Repair("a leading apostrophe", lambda name: name.removeprefix("'")),
    _Repair("R's rules for names", as_r_name),
    _Repair("the leading zeros that Excel drops", _without_zeros),
    _Repair("letter case or outer space", folded, one_way=False),
    _Repair("R's leading X and the zeros that Excel drops", _without_x_or_zeros),
)


def _positions(
    names: Sequence[str], among: Iterable[int], key: Callable[[str], str] = str
) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for i in among:
        positions[key(names[i])].append(i)
    return dict(positions)


def match_ids(wanted: Sequence[str], offered: Sequence[str]) -> tuple[dict[int, int], list[str]]:
    """Pair positions in `wanted` with positions in `offered`; also return notices of repairs.

    Equal ids pair first. The rest pair only where a known change of spelling makes them one to
    one. An id that `offered` repeats stays unpaired.

    Examples
    --------
    >>> match_ids(["1A2", "01005", "b"], ["b", "1005", "X1A2"])[0]
    {0: 2, 1: 1, 2: 0}
    """
    exact = _positions(offered, range(len(offered)))
    pairs = {i: exact[name][0] for i, name in enumerate(wanted) if len(exact.get(name, ())) == 1}
    asked = set(wanted)
    left = [i for i, name in enumerate(wanted) if name not in exact]
    right = [j for j, name in enumerate(offered) if name not in asked]
    notices = []
    for repair in _REPAIRS:
        if not (left and right):
            break
        found = _repaired_pairs(repair, wanted, left, offered, right)
        if found:
            i, j = next(iter(found.items()))
            notices.append(
                f"Matched {count(len(found), 'id')} in spite of {repair.cause}, such as "
                f"{wanted[i]!r} with {offered[j]!r}."
            )
            pairs |= found
            taken = set(found.values())
            left, right = [i for i in left if i not in found], [j for j in right if j not in taken]
    return dict(sorted(pairs.items())), notices


def _repaired_pairs(
    repair: _Repair,
    wanted: Sequence[str],
    left: list[int],
    offered: Sequence[str],
    right: list[int],
) -> dict[int, int]:
    candidates = _positions(offered, right, repair.key)
    found = {}
    for key, (i, *rivals) in _positions(wanted, left, repair.key).items():
        if not rivals and len(candidates.get(key, ())) == 1:
            j = candidates[key][0]
            if not repair.one_way or key in (wanted[i], offered[j]):
                found[i] = j
    return found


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
    pairs, notices = match_ids(known, distinct)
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


def _missing_features(missing: list[str], extra: list[str], n_needed: int) -> DataError:
    text = (
        f"The data lack {count(len(missing), 'feature')} of the {n_needed:,} that the study "
        f"needs (missing: {listing(missing)})."
    )
    for where, names, others in (("these data", extra, missing), ("the pilot", missing, extra)):
        dates = [name for name in names if re.fullmatch(_DATE, name)]
        if not dates and any(re.fullmatch(_SYMBOL_LIKE_A_DATE, name) for name in others):
            dates = [name for name in names if re.fullmatch(_DATE_SERIAL, name)]
        if dates:
            return DataError(
                f"{text} Excel seems to have turned gene symbols into dates in {where}: "
                f"{listing(dates)}. Spell these ids alike in both stages, and import the id "
                "column into Excel as text."
            )
    if extra:
        text += f" They have others, such as {listing(extra, most=3)}."
    return DataError(f"{text} Give the same features as in the pilot, with the same ids.")


def merge_spellings(labels: Sequence[Any]) -> tuple[tuple[Any, ...], list[str]]:
    """Give labels that differ only by case or outer space their commonest spelling; notices."""
    spellings = defaultdict(list)
    for label, _ in Counter(labels).most_common():
        if isinstance(label, str):
            spellings[folded(label)].append(label)
    variants = [same for same in spellings.values() if len(same) > 1]
    merged = {label: same[0].strip() for same in variants for label in same}
    notices = [
        f"Read the labels {listing(same)} as one group, {merged[same[0]]!r}." for same in variants
    ]
    return tuple(merged.get(label, label) for label in labels) if merged else tuple(labels), notices
