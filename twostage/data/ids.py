"""Ids and labels that R, Excel or a typist has touched: matching them, and knowing row numbers."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product, takewhile
from typing import Any, NamedTuple

import numpy as np

from twostage.support.phrases import count, listing

_MOST_AFFIX_WORDS = 4
#: Of thousands of small counts, one may well run from 0 to 5.
_FEWEST_TELLING_STEPS = 8
_FEWEST_WITH_HOLES = 12
_ROW_NUMBERS = re.compile(
    r"(?i)|(?-i:X(\.\d)?)|\.\.\.\d+|unnamed[:._ ]*\d+(\.\d+)?|level_\d|__index_level_\d__"
    r"|[\W_]*(index|row[\W_]*(number|nr|id)?)[\W_]*"
)
#: What joins the parts of an id, the surest first.
_JOINTS = "|: _"
_PADDING = re.compile(r"(?<=[A-Za-z_-])0+(?=\d+$)")
_VERSIONED = re.compile(r"^(ENS[A-Z]+\d{6,}|[NX][MRP]_\d+)\.\d+(?=$|[_|])")


def is_unnamed(title: str) -> bool:
    """Blank, or what pandas, polars and R call a column of row numbers or with no name."""
    return _ROW_NUMBERS.fullmatch(title) is not None


def running_numbers(values: Any) -> list[int]:
    """The columns of an array that count up from row to row, too far for chance to explain.

    Examples
    --------
    >>> running_numbers(np.c_[np.ones(8), np.arange(41, 49), np.zeros(8)])
    [1]
    """
    if len(values) < _FEWEST_TELLING_STEPS:
        return []
    with np.errstate(invalid="ignore", over="ignore"):
        first = np.diff(values[:_FEWEST_TELLING_STEPS], axis=0)
        begun = np.flatnonzero((first >= 1).all(axis=0) & (values[0] % 1 == 0))
        steps = np.diff(values[:, begun], axis=0)
        # Removing rows leaves holes. Only in a longer table is that no matter of chance.
        least = 0.5 if len(values) >= _FEWEST_WITH_HOLES else 1
        rise = ((steps >= 1) & (steps % 1 == 0)).all(axis=0)
        found = begun[rise & ((steps == 1).mean(axis=0) >= least)]
    # Where most columns count, it is the nature of the data.
    return found.tolist() if 2 * len(found) < values.shape[1] else []


def as_r_name(name: str) -> str:
    """What R's make.names makes of a name: 1A2 becomes X1A2, and D10-D becomes D10.D."""
    starts_well = name[:1].isalpha() or (name[:1] == "." and not name[1:2].isdigit())
    return re.sub(r"[^\w.]", ".", name if starts_well else "X" + name)


def _without_zeros(name: str) -> str:
    return (name.lstrip("0") or "0") if name.isdigit() else name


def _without_x_or_zeros(name: str) -> str:
    return _without_zeros(name[1:] if name[:1] == "X" and name[1:].isdigit() else name)


def folded(name: str) -> str:
    """A name without letter case or spare space, and with one way to write each letter."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def titles_meant(name: str, titles: Sequence[str]) -> list[str]:
    """`name` itself or, failing that, the column names that differ from it by case or space."""
    return [name] if name in titles else [t for t in titles if folded(t) == folded(name)]


def repeated_ids(ids: Iterable[str]) -> list[str]:
    return [name for name, times in Counter(ids).items() if times > 1]


def _without_point_zero(name: str) -> str:
    whole, _, zeros = name.partition(".")
    return whole if zeros and not zeros.strip("0") and whole.removeprefix("-").isdecimal() else name


def _without_version(name: str) -> str:
    """Of Ensembl and RefSeq ids only: elsewhere, A.1 and A.2 are different things."""
    return _VERSIONED.sub(r"\1", name) if "." in name else name


def label_key(label: str) -> str:
    """What two spellings of one label share: 'Tumor' and 'tumor', '1' and '1.0'."""
    # Our own CSV files put an apostrophe before what a spreadsheet would run.
    return _without_point_zero(folded(re.sub(r"^'(?=[=+@-])", "", label)))


class _Repair(NamedTuple):
    cause: str
    key: Callable[[str], str]
    #: A program turns a name into its key, so one of the two names must be the key itself.
    one_way: bool = True


_REPAIRS = (
    _Repair("a leading apostrophe", lambda name: name.removeprefix("'")),
    _Repair("R's rules for names", as_r_name),
    _Repair("the .0 that pandas adds", _without_point_zero),
    _Repair("their version numbers", _without_version, one_way=False),
    _Repair("the leading zeros that Excel drops", _without_zeros),
    _Repair("letter case or surrounding spaces", folded, one_way=False),
    _Repair("R's leading X and the zeros that Excel drops", _without_x_or_zeros),
    _Repair("the zeros that pad a number", lambda name: _PADDING.sub("", name)),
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
                f"Matched {count(len(found), 'id')} after accounting for {repair.cause}, such as "
                f"{wanted[i]!r} with {offered[j]!r}."
            )
            pairs |= found
            taken = set(found.values())
            left, right = [i for i in left if i not in found], [j for j in right if j not in taken]
    return dict(sorted(pairs.items())), notices


def match_feature_ids(
    wanted: Sequence[str], offered: Sequence[str]
) -> tuple[dict[int, int], list[str]]:
    """As `match_ids`; failing that, by a part of one side's ids, or without their common text.

    Examples
    --------
    >>> match_feature_ids(["TP53", "MYC"], ["gene-MYC", "gene-TP53"])[0]
    {0: 1, 1: 0}
    """
    pairs, notices = match_ids(wanted, offered)
    least = min(len(wanted), len(offered)) / 2
    if len(pairs) > least:
        return pairs, notices
    found, how = (
        {} if pairs else _by_affixes(wanted, offered),
        "after accounting for a common prefix or suffix",
    )
    if not found:
        found, how = _by_parts(wanted, offered), "by one of their parts"
    if len(found) <= least or not pairs.items() <= found.items():
        return pairs, notices
    i, j = next((i, j) for i, j in found.items() if i not in pairs)
    example = f"{wanted[i]!r} with {offered[j]!r}"
    return found, [f"Matched {count(len(found), 'id')} {how}, such as {example}."]


def _by_affixes(wanted: Sequence[str], offered: Sequence[str]) -> dict[int, int]:
    found = [match_ids(wanted, bare)[0] for bare in _without_affixes(offered)]
    found += [match_ids(bare, offered)[0] for bare in _without_affixes(wanted)]
    found = [each for each in found if 2 * len(each) > min(len(wanted), len(offered))]
    return found[0] if found and all(each == found[0] for each in found) else {}


def _by_parts(wanted: Sequence[str], offered: Sequence[str]) -> dict[int, int]:
    """The pairs that one part of ids such as 'TP53|7157' gives, unless another part disagrees."""
    found = [_one_to_one(part, offered) for part in _parts(wanted, offered)]
    found += [_one_to_one(wanted, part) for part in _parts(offered, wanted)]
    best = max(found, key=len, default={})
    return best if all(each == best or 2 * len(each) < len(best) for each in found) else {}


def _parts(names: Sequence[str], others: Sequence[str]) -> Iterator[list[str]]:
    """The first part of each name, the second and so on, where that meets some of `others`."""
    some, known = names[:: len(names) // 200 + 1], set(map(_without_version, others))
    mark = next((m for m in _JOINTS if 2 * sum(m in name for name in some) > len(some)), None)

    def part(name: str, k: int) -> str:
        pieces = name.split(mark, 1 if mark == "_" else -1)
        return pieces[k].strip("()") if k < len(pieces) else name

    for k in range(_MOST_AFFIX_WORDS if mark else 0):
        cut = [part(name, k) for name in some]
        # The 1007 of the probe 1007_s_at is no Entrez id.
        is_id = mark == "|" or not any(map(str.isdecimal, cut))
        is_met = len(others) < len(names) / 4 or not known.isdisjoint(map(_without_version, cut))
        if is_id and is_met and 2 * len(set(cut)) > len(cut) and cut != list(some):
            yield [part(name, k) for name in names]


def _one_to_one(wanted: Sequence[str], offered: Sequence[str]) -> dict[int, int]:
    if set(map(_without_version, wanted)).isdisjoint(map(_without_version, offered)):
        return {}
    left, right = (_positions(n, range(len(n)), _without_version) for n in (wanted, offered))
    return {
        i[0]: right[key][0] for key, i in left.items() if len(i) == len(right.get(key, ())) == 1
    }


def _without_affixes(names: Sequence[str]) -> Iterator[list[str]]:
    """The names without each prefix and suffix of whole words that they all share."""
    if len(names) < 2:
        return
    before, after = _shared_start(names), _shared_start([name[::-1] for name in names])
    starts, ends = (
        [0, *(mark.end() for mark in re.finditer(r"[\W_]+", text))][:_MOST_AFFIX_WORDS]
        for text in (before, after)
    )
    for start, end in product(starts, ends):
        bare = [name[start : len(name) - end] for name in names] if start or end else []
        # What is left of f_1, f_2, ... is a position, and no id.
        if all(bare) and not all(map(str.isdecimal, bare)):
            yield bare


def _shared_start(names: Sequence[str]) -> str:
    letters = zip(min(names), max(names), strict=False)
    return "".join(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], letters))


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


def merge_spellings(labels: Sequence[Any]) -> tuple[tuple[Any, ...], list[str]]:
    """Give labels that differ only by case, outer space or .0 their commonest spelling; notices."""
    spellings = defaultdict(list)
    for label, _ in Counter(labels).most_common():
        if isinstance(label, str):
            spellings[label_key(label)].append(label)
    variants = [same for same in spellings.values() if len(same) > 1]
    merged = {label: same[0].strip() for same in variants for label in same}
    notices = [
        f"Read the labels {listing(same)} as one group, {merged[same[0]]!r}." for same in variants
    ]
    return tuple(merged.get(label, label) for label in labels) if merged else tuple(labels), notices
