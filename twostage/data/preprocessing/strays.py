"""Features that are no measurements: totals, running numbers, notes, outcomes and covariates."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, Matrix
from twostage.data.arrays.scan import blocks, is_small
from twostage.data.ids import running_numbers
from twostage.data.preprocessing.profile import MOST_STRAYS, ValueProfile
from twostage.data.preprocessing.survey import Probe, Survey
from twostage.data.samples import STAGE, Samples
from twostage.support.phrases import count, listing

_LEAST_FEATURES = 10
_ABOUT_THE_SUBJECT = frozenset(
    ("age", "bmi", "weight", "height", "sex", "gender", "survival", "outcome", "batch", "dose")
)
#: These are also words of genes' names, so they count only at the edges.
_NOTE = re.compile(
    r"(?i)(.*[\W_])?(rin|rqn|dv200|pmi|size|depth|reads|order|lane|plate|purity|yield|viability)"
    r"([\W_](score|value|\(.*\)))?$"
)
_WORDS = (re.compile(r"[A-Za-z%]\S* \S"), re.compile("[A-Za-z][a-z]{4}"))
_TOTAL = re.compile(r"(?i)(?<![a-z])((sub|grand)[\W_]?)?(total|sum|summe|gesamt)(?![a-z\d])")
_PIVOT_TOTAL = re.compile(r"(?i)(.*\S )?(sub-?)?total")
_EDGE = 8
#: So many samples prove a sum as well as all.
_MOST_ROWS = 16
_MOST_LEVELS = 10
_MOST_TITLED = 200
#: A total and its parts may each have been rounded to three digits.
_ROUNDING = 5e-3
#: The chance, over all features, that a measurement looks like a total. It takes two such signs.
_FALSE_SIGN = 1e-3


def without_total(samples: Samples, keep: Collection[str] = ()) -> Samples:
    """Leave out, with a notice, the features that are sums of others. For data in memory."""
    totals = _totals(samples, keep) if samples.values.in_memory else []
    if not totals:
        return samples
    kept = samples.take_columns(np.delete(np.arange(samples.shape[1]), totals))
    names = listing(map(samples.feature_id, totals))
    return kept.with_notice(
        f"Left out {count(len(totals), 'total')} of other features: {names}. --keep keeps one."
    )


def _totals(samples: Samples, keep: Collection[str]) -> list[int]:
    """The columns that are beyond doubt the sum of others, in time linear in their number."""
    n, p = samples.shape
    if p < _LEAST_FEATURES or n < 3:
        return []
    values, ids = _some_rows(samples.values), samples.features or ()
    found, titled = _sums_of_children(values, ids), _titled_totals(ids)
    for _ in range(_MOST_LEVELS):
        # A grand total is the sum of the rest only once the subtotals are gone.
        left = np.delete(np.arange(p), list(found))
        rest = values[:, left] if found else values
        more = _sum_of_all(rest) or _sums_of_neighbours(rest)
        found.update(left[more].tolist())
        if not more:
            found.update(more := _sums_by_title(values, ids, titled, found))
        if not more:
            break
    return [j for j in sorted(found) if samples.feature_id(j) not in keep]


def _some_rows(values: Matrix) -> Floats:
    """Gaps count as nothing, as they do in a spreadsheet's sum."""
    step = -(-values.shape[0] // _MOST_ROWS)
    some = np.hstack([block[::step].copy() for _, block in blocks(values)])
    some[~(np.abs(some) < 1e100)] = 0
    return some


def _steps(values: Floats) -> Floats:
    """What one read is worth in each sample: scaled counts add up by chance as raw ones do."""
    steps = np.zeros(len(values))
    for i, row in enumerate(values[:, :: values.shape[1] // 5000 + 1]):
        levels, times = np.unique(row, return_counts=True)
        gaps = (np.diff(some) for some in (levels, levels[times > 2]))
        steps[i] = max((each.min() for each in gaps if len(each) > 1), default=0)
    return steps


def _chance_of_sum(values: Floats, total: int, parts: Indices | slice, steps: Floats) -> float:
    """That some feature would match the sum of others as closely as this one; 1 if it does not."""
    whole, addends = values[:, total], values[:, parts]
    if addends.shape[1] < 2:
        return 1.0
    scaled = whole * 10.0 ** np.arange(7)[:, None]
    unit = 10.0 ** -np.argmax([*(np.abs(scaled - scaled.round()) < 1e-6).all(axis=1), True])
    miss = np.abs(addends.sum(axis=1) - whole).max()
    if miss > _ROUNDING * np.abs(whole).mean() + unit * np.sqrt(addends.shape[1]):
        return 1.0
    # Two probes of one gene are alike too, so the largest part proves nothing.
    sizes = np.abs(addends)
    noise = np.sqrt(addends.var(axis=0).sum())
    spread = np.minimum(sizes.sum(axis=1) - sizes.max(axis=1), noise)
    evidence = np.log(np.maximum(spread / (2 * miss + np.maximum(unit, steps)), 1))
    return float(values.shape[1] * np.exp(-evidence.sum()))


def _sum_of_all(values: Floats) -> list[int]:
    largest = int(np.abs(values[:3]).sum(axis=0).argmax())
    return [largest] if _is_half_of(values[:, largest], values.sum(axis=1)) else []


def _is_half_of(values: Floats, totals: Floats) -> bool:
    return bool((np.abs(totals - 2 * values) < 1e-3 * np.abs(values).mean()).all())


def _sums_of_neighbours(values: Floats) -> list[int]:
    """Subtotals below their parts or above them, as pivot tables have them."""
    p = values.shape[1]
    below, above = _closing_sums(values), _closing_sums(values[:, ::-1])
    return below if len(below) >= len(above) else [p - 1 - j for j in above]


def _closing_sums(values: Floats) -> list[int]:
    """Running sums show where each feature's parts would have to start."""
    level = values.sum(axis=0)
    running = np.r_[0, level.cumsum()]
    ends = np.flatnonzero(level > 0)
    starts = _nearest(running, running[ends] - level[ends])
    ends, starts = ends[starts < ends - 1], starts[starts < ends - 1]
    slack = _ROUNDING * level[ends] / len(values)
    for row in values:
        sums = np.r_[0, row.cumsum()]
        miss = np.abs(sums[ends] - sums[starts] - row[ends])
        fits = miss <= slack + np.minimum(np.sqrt(ends - starts), 10 * slack)
        ends, starts, slack = ends[fits], starts[fits], slack[fits]
        if not len(ends):
            return []
    # Small counts add up by chance, and too often to try each.
    steps = _steps(values)
    reads = np.abs(values[:, ends]) / np.maximum(steps, 1e-100)[:, None]
    telling = np.log(np.maximum(reads, 1)).sum(axis=0) > np.log(len(level) / _FALSE_SIGN)
    spans = dict(zip(ends[telling].tolist(), starts[telling].tolist(), strict=True))
    chances = {j: _chance_of_sum(values, j, slice(start, j), steps) for j, start in spans.items()}
    found = {end for end, chance in chances.items() if chance < _FALSE_SIGN}
    if np.prod([chances[end] for end in found]) > _FALSE_SIGN**2:
        return []
    # Parts that start where another subtotal ends need less proof.
    for end, start in spans.items():
        if chances[end] < 1 and (start == 0 or start - 1 in found):
            found.add(end)
    # The subtotal of a class of one is a copy.
    for j in [1, *(end + 2 for end in found)]:
        while j < len(level) and np.allclose(values[:, j], values[:, j - 1], rtol=2 * _ROUNDING):
            found.add(j)
            j += 2
    return sorted(found)


def _nearest(running: Floats, targets: Floats) -> Indices:
    ordered = np.maximum.accumulate(running)
    after = np.clip(np.searchsorted(ordered, targets), 1, len(ordered) - 1)
    return after - (targets - ordered[after - 1] < ordered[after] - targets)


def _children(ids: Sequence[str]) -> dict[int, list[int]]:
    """Of each id that others extend by one rank, as k__A|p__B does k__A."""
    some = "".join(ids[:: len(ids) // 50 + 1])
    mark = max("|;", key=some.count)
    if mark not in some:
        return {}
    place, children = {name: j for j, name in enumerate(ids)}, defaultdict(list)
    for j, name in enumerate(ids):
        if (parent := name.rstrip(mark).rpartition(mark)[0]) and (
            (at := place.get(parent, place.get(parent + mark))) is not None
        ):
            children[at].append(j)
    return children


def _sums_of_children(values: Floats, ids: Sequence[str]) -> set[int]:
    """Higher ranks, wherever they stand. One may hold more than its children: the unclassified."""
    children = _children(ids)
    excess = {j: values[:, j] - values[:, own].sum(axis=1) for j, own in children.items()}
    slack = {j: _ROUNDING * np.abs(values[:, j]).mean() for j in children}
    hold = {j for j in children if excess[j].min() >= -slack[j]}
    equal = {j for j in hold if 0 < slack[j] >= excess[j].max()}
    return set(children) if len(equal) > 1 and len(hold) > 0.9 * len(children) else set()


def _titled_totals(ids: Sequence[str]) -> list[int]:
    joined = "\n".join(ids).lower()
    if not any(word in joined for word in ("total", "sum", "gesamt")):
        return []
    lowered = enumerate(map(str.lower, ids))
    likely = (j for j, name in lowered if "total" in name or "sum" in name or "gesamt" in name)
    return [j for j in likely if _TOTAL.search(ids[j])][:_MOST_TITLED]


def _sums_by_title(
    values: Floats, ids: Sequence[str], titled: list[int], found: set[int]
) -> list[int]:
    """Totals that stand apart from their parts: a run of others, or those of the class named."""
    if found.issuperset(titled):
        return []
    left = np.delete(np.arange(len(ids)), [*titled, *found])
    level = values.sum(axis=0)
    running, classes = np.r_[0, level[left].cumsum()], defaultdict(list)
    for j in left.tolist():
        classes[re.split(r"[\W\d_]", ids[j], maxsplit=1)[0]].append(j)
    first = np.r_[0, values[0, left].cumsum()]

    def candidates(j: int) -> Iterator[Indices]:
        yield np.array(classes.get(_TOTAL.sub("", ids[j]).strip(" _-:()"), []), dtype=np.intp)
        ends = _nearest(running, running + level[j])
        miss = np.abs(running[ends] - running - level[j])
        start = int((miss + np.abs(first[ends] - first - values[0, j])).argmin())
        yield left[start : ends[start]]

    steps = _steps(values)
    return [
        j
        for j in titled
        if j not in found
        if any(_chance_of_sum(values, j, parts, steps) < _FALSE_SIGN for parts in candidates(j))
    ]


def stray_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, survey: Survey | None
) -> list[str]:
    """Of totals, and of features that seem to describe the samples."""
    keep = samples.reading.get("keep", ())
    totals = _totals(samples, keep) if is_small(samples.values) else []
    warnings = []
    if survey is not None and samples.shape[1] >= _LEAST_FEATURES and samples.shape[0] > 2:
        column, values = survey.largest
        name = samples.feature_id(column)
        with np.errstate(invalid="ignore", over="ignore"):
            is_total = name not in keep and _is_half_of(values, survey.totals)
        if is_total and len(totals) < 2:
            return [
                f"Feature {name!r} is the sum of all the others, so it is a total and no "
                "measurement. Remove it.",
                *_covariate_warnings(samples, probe, profile, [column]),
            ]
    ids = samples.features or ()
    titled = [j for j in _titled_totals(ids) if _PIVOT_TOTAL.fullmatch(ids[j])]
    if totals := sorted({*totals, *(j for j in titled if ids[j] not in keep)}):
        warnings.append(
            f"{count(len(totals), 'feature')} may be totals of others, which would count twice: "
            f"{listing(map(samples.feature_id, totals))}. If so, leave them out (--drop)."
        )
    return warnings + _covariate_warnings(samples, probe, profile, totals)


def _covariate_warnings(
    samples: Samples, probe: Probe, profile: ValueProfile, totals: Collection[int]
) -> list[str]:
    """Features that seem to describe the subject, such as an age or the outcome itself."""
    if len(probe.columns) < _LEAST_FEATURES:
        return []
    signs = {
        "by its title": _titled_like_annotations(samples, probe),
        "it counts the samples": running_numbers(probe.values),
        "it repeats an annotation": _equal_to_annotations(samples, probe),
        "it lies far outside the others' range": _off_the_scale(probe, profile),
        "it alone holds whole numbers": _whole_among_fractions(probe),
        "it alone holds fractions": _fractions_among_whole(probe),
    }
    reasons: dict[int, str] = {}
    for sign, found in signs.items():
        # Where many features show a sign, it is the nature of the data.
        for position in found if len(found) <= MOST_STRAYS else ():
            reasons.setdefault(int(probe.columns[position]), sign)
    for column in _notes_at_the_edges(samples.features or ()):
        reasons.setdefault(column, "by its title")
    left = sorted(reasons.keys() - totals)
    named = [f"{samples.feature_id(column)!r} ({reasons[column]})" for column in left]
    if not named:
        return []
    return [
        f"Among the features, {' and '.join(named)} may be an outcome or a covariate, and no "
        "measurement. That would distort the result. If so, leave it out (--drop for a column "
        "or row of a table)."
    ]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _titled_like_annotations(samples: Samples, probe: Probe) -> list[int]:
    if samples.features is None:
        return []
    title = samples.reading.get("label_column")
    label = _words(title) if isinstance(title, str) else []
    found, beside = [], set(map(str.upper, samples.annotations))
    for position, column in enumerate(probe.columns):
        # The gene AGE beside the sheet's age is known by its values, if it is a copy.
        if samples.source and samples.features[column] in beside:
            continue
        words = _words(samples.features[column])
        # Bmi-1 is a gene, and long titles describe proteins.
        if not 0 < len(words) <= len(label) + 4 or words[-1].isdecimal():
            continue
        if {words[0], words[-1]} & _ABOUT_THE_SUBJECT or (label and words[: len(label)] == label):
            found.append(position)
    return found


def _notes_at_the_edges(ids: Sequence[str]) -> list[int]:
    """The first or last few features, where they are titled as notes or in words among codes."""
    inner = ids[_EDGE : -_EDGE : len(ids) // 500 + 1]
    if len(inner) < _LEAST_FEATURES:
        return []
    # A small panel has names of all kinds, such as Eotaxin before IL-6.
    are_codes = len(inner) >= 200 or all(name[-2:].isdecimal() for name in inner[-_LEAST_FEATURES:])
    shapes = (_NOTE, *(_WORDS if are_codes else ()))
    telling = [shape.match for shape in shapes if not any(map(shape.match, inner))]
    found: list[int] = []
    for edge in (range(_EDGE), range(len(ids) - 1, len(ids) - 1 - _EDGE, -1)):
        run = list(takewhile(lambda j: any(has(ids[j]) for has in telling), edge))
        found += run if len(run) < _EDGE else []
    return found


def _equal_to_annotations(samples: Samples, probe: Probe) -> list[int]:
    found: list[int] = []
    for title, column in samples.annotations.items():
        with suppress(ValueError, TypeError):
            numbers = np.array(column, dtype=float)
            # Sparse features match a column of 0 and 1 by chance.
            if title != STAGE and len(set(numbers)) >= 5:
                found += np.flatnonzero((probe.values == numbers[:, None]).all(axis=0)).tolist()
    return found


def _off_the_scale(probe: Probe, profile: ValueProfile) -> list[int]:
    """Raw values have no scale to lie outside: a few features always tower over the rest."""
    if not profile.logarithms:
        return []
    low, high = profile.usual_range
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.abs(probe.values - (low + high) / 2) > max(high - low, 5)
    return np.flatnonzero(apart.mean(axis=0) >= 0.5).tolist()


def _whole_among_fractions(probe: Probe) -> list[int]:
    values = probe.values
    whole = values == np.floor(values)
    alone = whole.all(axis=0)
    # Where whole numbers or zeros are common, a feature of nothing else is no surprise.
    rate = whole[:, ~alone].mean() if not alone.all() else 1
    if rate > 0.2 or len(values) < 8 or (values[:, ~alone] == 0).mean() > 0.002:
        return []
    return np.flatnonzero(alone & (values != values[0]).any(axis=0)).tolist()


def _fractions_among_whole(probe: Probe) -> list[int]:
    """At an edge only: elsewhere, a few estimated counts have fractions."""
    fractions = (np.floor(probe.values) < probe.values).sum(axis=0)
    if fractions[_EDGE:-_EDGE].any() or len(fractions) < 3 * _EDGE:
        return []
    return np.flatnonzero(2 * fractions > len(probe.values)).tolist()
