"""How each term of a design was taken, and what speaks against taking it so."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import Contrast, against_the_first
from twostage.data.design import Design, Factor
from twostage.data.samples import Samples
from twostage.data.terms import annotation, as_level, categories, with_unit
from twostage.errors import Note, grave
from twostage.inference.exposure_checks import extreme_value_warnings
from twostage.support.phrases import count, listing, number

LIKE_A_BATCH = re.compile(
    r"(?i)batch|(?<![a-z])(run|plate|lane|flow.?cell|chip|slide|sentrix|date|day|site|cent(er|re)"
    r"|lab|operator|instrument|platform|experiment|lot|kit)(?![a-z])"
)
_CODES_FOR_MISSING = (0, -1, -9, -99, -999, -9999, 99, 999, 9999)
_SYNONYMS = (
    {"m", "male", "man"},
    {"f", "female", "woman"},
    {"y", "yes", "true"},
    {"n", "no", "false"},
    {"pos", "positive", "+"},
    {"neg", "negative", "-"},
)
_MOST_LEVELS_COMPARED = 60


@attrs.frozen
class Term:
    """One term of the fitted model, as the "Model:" line shows it.

    Attributes
    ----------
    name : str
        The column of the sample sheet, or the comparison in words.
    role : str
        How the term enters the model: "comparison", "response" or "exposure" for what is tested,
        and "pairs", "subjects", "batches", "categories" (a categorical covariate, or factor) or
        "slope" (a numeric covariate) for what is adjusted for.
    count : int or None
        The number of pairs, subjects, batches or categories.
    levels : dict of int
        The number of samples in each batch or category.
    low, high : float or None
        The smallest and the largest value of a numeric covariate, the response or the exposure.
    """

    name: str
    role: str
    count: int | None = None
    levels: dict[str, int] = attrs.Factory(dict)
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        if self.low is not None and self.high is not None:
            return f"{self.name} ({self.role}, {number(self.low)} to {number(self.high)})"
        if self.count is None:
            return self.name
        singular = {"batches": "batch", "categories": "category"}.get(self.role, self.role[:-1])
        return f"{self.name} ({self.count:,} {singular if self.count == 1 else self.role})"


def terms_of(design: Design, contrasts: Sequence[Contrast] | None = None) -> tuple[Term, ...]:
    """What is compared, by default all the groups alike, and then what is adjusted for."""
    tested = design.terms.exposure
    if design.response is not None:
        name, role = (tested.name, "exposure") if tested else ("the label", "response")
        found = [_numeric(name, role, design.response)]
    elif contrasts is None:
        found = [Term(" vs ".join(map(str, design.groups)), "comparison")]
    elif len(contrasts) > 3 and tuple(contrasts) == against_the_first(design.groups):
        found = [Term(f"each of {len(contrasts)} groups - {design.groups[0]}", "comparison")]
    else:
        found = [Term(str(contrast), "comparison") for contrast in contrasts]
    if design.subjects is not None:
        found.append(Term(str(design.terms.subject), "subjects", len(design.subjects.levels)))
    if design.pairs is not None and design.terms.pair is not None:
        found.append(Term(design.terms.pair, "pairs", len(design.pairs.levels)))
    for name, term in design.without_exposure.named_terms.items():
        if name == design.terms.subject or name not in (*design.columns, design.terms.batch):
            continue
        if isinstance(term, Factor):
            role = "batches" if term is design.batches else "categories"
            sizes = np.bincount(term.codes, minlength=len(term.levels)).tolist()
            found.append(Term(name, role, len(sizes), dict(zip(term.levels, sizes, strict=True))))
        else:
            found.append(_numeric(name, "slope", term))
    return tuple(found)


def _numeric(name: str, role: str, values: Floats) -> Term:
    return Term(name, role, low=float(values.min()), high=float(values.max()))


def term_notices(samples: Samples, design: Design) -> Iterator[str]:
    """What was done to read the terms, and which of them have nothing to do."""
    for name, term in _declared(design).items():
        given = annotation(samples, name)
        if isinstance(term, Factor):
            taken = zip(map(as_level, given), categories(samples, name), strict=True)
            if joined := {f"{a!r} as {b!r}": None for a, b in taken if a != b}:
                yield f"In {name!r}, read {', '.join(list(joined)[:6])}."
        elif (parsed := with_unit(given[0])) and parsed[1]:
            yield f"Read {name!r} as a number, in {parsed[1]!r}."
        # One batch is no fault: the next stage brings another.
        is_one_batch = isinstance(term, Factor) and term is design.batches and len(term.levels) == 1
        if name not in design.columns and not is_one_batch:
            cause = (
                "within each pair, so the pairing already adjusts for it"
                if design.pairs
                else "for all subjects, once each subject's samples are averaged"
                if len(set(map(as_level, given))) > 1 and design.terms.subject
                else "in all samples"
            )
            yield f"Dropped the term {name!r}: it is the same {cause}."


def subject_warnings(design: Design) -> list[str]:
    """In incomplete blocks: of the subjects that add nothing, as they have one group alone."""
    if design.subjects is None or design.terms.subject not in design.covariates:
        return []
    levels = design.subjects.levels
    alone = [levels[code] for code in np.flatnonzero(np.bincount(design.subjects.codes) == 1)]
    if not alone:
        return []
    text = (
        f"The groups are compared within subjects, so the {len(alone):,} of {len(levels):,} "
        f"subjects that have samples in only one group add nothing: {listing(alone, most=12)}."
    )
    if len(alone) > len(levels) / 2:
        text += (
            " To compare between subjects instead, exclude samples (--drop) so that every subject "
            "is in only one group."
        )
    return [text]


def term_warnings(samples: Samples, design: Design) -> Iterator[str]:
    """Of values that look mistaken, and of terms that look wrongly declared."""
    for name, term in _declared(design).items():
        if name not in design.columns:
            continue
        if isinstance(term, Factor):
            yield from _of_categories(name, term, samples, design)
        else:
            yield from _of_numbers(name, term, samples, design)
    if design.terms.exposure and design.response is not None:
        yield from _of_another_unit(design.terms.exposure.name, design.response, design) or (
            extreme_value_warnings(samples, design)
        )


def _declared(design: Design) -> dict[str, Factor | Floats]:
    names = set(design.terms.columns) - {design.terms.subject}
    return {name: term for name, term in design.named_terms.items() if name in names}


def _of_another_unit(name: str, values: Floats, design: Design) -> list[str]:
    is_new = design.stages == design.stages.max()
    if is_new.all() or not _is_another_range(values[~is_new], values[is_new]):
        return []
    harm = "adjustment is wrong and can give false positives"
    text = (
        f"{name!r} runs from {_span(values[is_new])} in the new samples, but from "
        f"{_span(values[~is_new])} in the earlier ones. If the unit has changed, the "
        f"{'slopes are wrong' if values is design.response else harm}. Check the sample sheet."
    )
    return [grave(text)]


def _of_numbers(name: str, values: Floats, samples: Samples, design: Design) -> Iterator[str]:
    if of_unit := _of_another_unit(name, values, design):
        yield from of_unit
    elif (apart := _apart(values)) is not None:
        rows, ratio = apart
        named = [f"{samples.sample_name(design.order[r])!r} ({values[r]:g})" for r in rows[:6]]
        is_code = values[rows[0]] in _CODES_FOR_MISSING
        remedy = "Correct it, or take logarithms of a skewed covariate"
        if is_code:
            remedy = (
                f"If {values[rows[0]]:g} means unknown (--missing-value), enter the real value or "
                "exclude the sample"
            )
        text = (
            f"{name!r} has an extreme value for {', '.join(named)}: the others run from "
            f"{_span(np.delete(values, rows))}. Such a value determines the slope by itself, so "
            f"the other samples are no longer adjusted for {name!r}. {remedy}."
        )
        text = Note(text, (samples.sample_name(design.order[r]) for r in rows))
        yield grave(text) if is_code or ratio > 5 else text
    if may_be_codes(name, values):
        yield (
            f"{name!r} has only the values {', '.join(f'{v:g}' for v in np.unique(values))}, and "
            "was fitted as a numeric covariate (one slope). If the numbers are codes for "
            "categories, that can give false positives: set "
            f'categories = ["{name}"] (--category).'
        )


def _span(values: Floats) -> str:
    return f"{number(values.min())} to {number(values.max())}"


def _is_another_range(earlier: Floats, new: Floats) -> bool:
    """Nearly all new values lie on one side of the earlier ones, and far off."""
    outside = max(np.mean(new > earlier.max()), np.mean(new < earlier.min()))
    if outside < 0.8 or len(new) < 2 or len(set(earlier)) < 2:
        return False
    before, now = float(np.median(earlier)), float(np.median(new))
    is_rescaled = min(earlier.min(), new.min()) > 0 and max(before / now, now / before) > 2
    return is_rescaled or abs(now - before) > 4 * earlier.std(ddof=1)


def _apart(values: Floats) -> tuple[list[int], float] | None:
    """The few rows beyond the widest gap, and that gap over the range of the others."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return None
    found: list[int] = []
    worst = 0.0
    # Each end in turn, since a code may lie below the values and a typo above them.
    for _ in range(2):
        rest = np.delete(values, found)
        distinct = np.unique(rest)
        cut = distinct[np.diff(distinct).argmax()]
        few, many = sorted((rest[rest <= cut], rest[rest > cut]), key=len)
        if len(many) < 4 or not np.ptp(many):
            break
        ratio = float(np.diff(distinct).max() / np.ptp(many))
        is_code = not np.ptp(few) and few[0] in _CODES_FOR_MISSING and len(set(many)) >= 5
        # Few values leave wide gaps by chance.
        least = (1 if is_code else 2) * (1 if len(many) >= 9 else 2)
        if ratio <= least or (len(few) > len(values) / 4 and not is_code):
            break
        found, worst = [*found, *np.flatnonzero(np.isin(values, few)).tolist()], max(worst, ratio)
    return (found, worst) if found else None


def may_be_codes(name: str, values: Floats) -> bool:
    """A few whole numbers, each several times. Two make the same model either way."""
    distinct = np.unique(values)
    if not (3 <= len(distinct) <= min(len(values) / 2, 12) and (values == values.round()).all()):
        return False
    is_small, is_run = np.abs(values).max() <= 20, np.ptp(np.diff(distinct)) == 0
    return bool(is_small or is_run or LIKE_A_BATCH.search(name))


def _of_categories(name: str, term: Factor, samples: Samples, design: Design) -> Iterator[str]:
    n, given = len(term.codes), categories(samples, name)
    if len(term.levels) > max(n / 2, 3):
        yield grave(
            f"{name!r} has {len(term.levels):,} categories for {count(n, 'sample')}, such as "
            f"{listing(dict.fromkeys(given), most=3)}. Each category costs a degree of freedom, so "
            "little power is left. Write the covariate as plain numbers, merge categories, or "
            "leave it out."
        )
        return
    sizes = Counter(given)
    if len(sizes) <= _MOST_LEVELS_COMPARED:
        for a, b in combinations(sizes, 2):
            if are_alike(a.casefold(), b.casefold()):
                yield (
                    f"{name!r} has both {a!r} ({sizes[a]:,}) and {b!r} ({sizes[b]:,}), which were "
                    "fitted as two categories. If they mean the same, spell them alike."
                )
                return
    is_new = design.stages == design.stages.max()
    earlier, new = set(term.codes[~is_new]), set(term.codes[is_new])
    if term is not design.batches and min(len(earlier), len(new)) > 1 and not earlier & new:
        old, now = ([term.levels[code] for code in sorted(codes)] for codes in (earlier, new))
        yield (
            f"{name!r} is {listing(now)} in the new samples, but {listing(old)} in the earlier "
            "ones. If these are the same categories, spell them alike."
        )


def are_alike(first: str, second: str) -> bool:
    """Two words for one thing, or a word with a letter lost or two letters swapped."""
    if any({first, second} <= words for words in _SYNONYMS):
        return True
    short, long = sorted((first, second), key=len)
    if len(long) < 5:
        return False
    # Roman numerals and a last letter tell real levels apart, as in 'stage II' and 'plate B'.
    places = [i for i, letter in enumerate(long) if letter.isalpha() and letter not in "ivx"]
    lost = (long[:i] + long[i + 1 :] for i in places if i and long[i - 1].isalpha())
    swapped = (long[:i] + long[i + 1 : i + 2] + long[i] + long[i + 2 :] for i in places[:-1])
    return short in (*lost, *swapped)
