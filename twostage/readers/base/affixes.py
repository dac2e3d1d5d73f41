"""Ids that a program has wrapped in text of its own, such as 'LFQ intensity S01' or 'S01.bam'."""

import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

#: The text before, between and after the places where the id stands.
Affix = tuple[str, ...]

#: After a separator, or after a word that a capital or a number follows: SampleS1, Sample1.
_START = re.compile(r"^|(?<=[\W_])|(?<=[a-z]{3})(?=[A-Z\d])")
#: Before a separator, or before a word: S1ReadsPerGene.
_END = re.compile(r"$|(?=[\W_])|(?<=\d)(?=[A-Za-z]{3})")
_LONGEST_NAME = 500
#: Illumina's software numbers the libraries of a run: the S7 of liver_S7_L001_R1 is no sample id.
_PLACE_IN_RUN = re.compile(r"(?<=.)_S\d+(?=_(L00\d|[RI][12])(?![^\W_]))")
_SEPARATORS = str.maketrans("-. ", "___")


def find_affixes(names: Sequence[str], ids: Collection[str]) -> dict[Affix, dict[int, str]]:
    """For each affix, the id within each of the names that have it; the commonest first.

    An id counts only as whole words, so that S1 is not found within S10.

    Examples
    --------
    >>> find_affixes(["S1.bam", "S10.bam", "Length"], {"S1", "S10"})
    {('', '.bam'): {0: 'S1', 1: 'S10'}}
    """
    longest = max(map(len, ids), default=0)
    found: dict[Affix, dict[int, str]] = defaultdict(dict)
    for position, name in enumerate(names):
        ends = [mark.start() for mark in _END.finditer(name[:_LONGEST_NAME])]
        for start in (mark.start() for mark in _START.finditer(name[:_LONGEST_NAME])):
            for end in ends[bisect(ends, start) :]:
                if end - start > longest:
                    break
                if (inner := name[start:end]) in ids:
                    found[name[:start], name[end:]][position] = inner
                    if name.count(inner) > 1:
                        found[tuple(name.split(inner))][position] = inner
    return dict(sorted(found.items(), key=lambda item: (-len(item[1]), len("".join(item[0])))))


def without_affix(names: Sequence[str], affix: Affix) -> dict[int, str]:
    """What stands in the place of the id, in each of the names that have this affix."""
    before, *after = map(re.escape, affix)
    pattern = re.compile(before + "(?P<id>.+)" + "(?P=id)".join(after))
    return {i: match["id"] for i, name in enumerate(names) if (match := pattern.fullmatch(name))}


def only_ids(names: Sequence[str], ids: Collection[str]) -> dict[int, str]:
    """The id in each name that holds just one, whatever stands around it; not counting numbers.

    Letter case and the kind of separator may differ, where that confuses no two ids.

    Examples
    --------
    >>> only_ids(["run3.p.1.bam", "P-2_S9_L001", "P-1+P-2"], {"P-1", "P-2", "S9"})
    {0: 'P-1', 1: 'P-2'}
    """
    names = [_PLACE_IN_RUN.sub("", name) for name in names]
    ids = {name for name in ids if name and not name.replace(".", "", 1).isdecimal()}
    times = Counter(map(_plain, ids))
    respelt = {key: name for name in ids if times[key := _plain(name)] == 1}
    found = defaultdict(set)
    for texts, spelling in (
        (names, {name: name for name in ids}),
        ([*map(_plain, names)], respelt),
    ):
        for within in find_affixes(texts, spelling).values():
            for position, name in within.items():
                found[position].add(spelling[name])
    longest = {position: max(within, key=len) for position, within in sorted(found.items())}
    return {i: name for i, name in longest.items() if all(other in name for other in found[i])}


def _plain(name: str) -> str:
    return name.lower().translate(_SEPARATORS)


def may_be_places_in_run(names: Sequence[str], found: Mapping[int, str]) -> bool:
    """Whether the ids are S1, S2, ... after names of their own, as a sequencer would write them."""
    before = {names[i].partition(f"_{name}")[0] for i, name in found.items()}
    return len(before) == len(found) and all(
        re.fullmatch(r"S[1-9]\d*", name) and f"_{name}" in names[i] for i, name in found.items()
    )


def shown(affix: Affix) -> str:
    """The affix as --value-column takes it."""
    return " ".join(filter(None, (part.strip(" _.-") for part in affix)))


def example_pair(names: Sequence[str], ids: Sequence[str]) -> str:
    """A sentence on a name and an id of which one lies within the other, if there is such."""
    for outer, inner in ((names, ids), (ids, names)):
        within = {name for name in inner if not name.isdecimal()}
        for affix, found in find_affixes(outer[:2000], within).items():
            if any(affix):
                position, name = next(iter(found.items()))
                return (
                    f" The ids differ: {name!r} lies within {outer[position]!r}, but that is not "
                    "enough to match the samples unambiguously."
                )
    return ""
