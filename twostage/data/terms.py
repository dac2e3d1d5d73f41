"""The annotations that a study adjusts for: their names, and their values as numbers or factors."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.exposure import Exposure
from twostage.data.ids import folded, titles_meant
from twostage.data.samples import GROUP, MEASURES, PART, READS_KEPT, RESPONSE, STAGE, Samples
from twostage.errors import DataError, ProtocolError
from twostage.support.phrases import count, listing, suggestion

_OURS = (GROUP, RESPONSE, STAGE, PART, READS_KEPT, *MEASURES)
_GAPS = {"", "na", "n/a", "nan", "null", "<na>", "#n/a", "?"}
_LETTER = r"[^\W\d_]"
_WITH_UNIT = re.compile(rf"([-+]?\d+(?:\.\d+)?) ?({_LETTER}\D*\d?|[%°]\w?|)")
#: More levels than this, each a number, are no categories that anyone meant.
_MOST_NUMBERED_LEVELS = 12


def as_users_title(title: str) -> str:
    """Add a space to a column name that is also one of ours. Names match despite spaces."""
    return f"{title} " if title in _OURS else title


def as_users_columns(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {as_users_title(title): column for title, column in columns.items()}


@attrs.frozen
class Terms:
    """What to adjust for, by column name. A `Design` is what that comes to."""

    pair: str | None = None
    batch: str | None = None
    covariates: tuple[str, ...] = ()
    #: Each stage is a batch. Declared batches are always nested in the stages.
    stage_effect: bool = False
    #: The covariates whose numbers are codes. Naming one here is enough to adjust for it.
    categories: tuple[str, ...] = ()
    #: Its samples of one group are one observation.
    subject: str | None = None
    #: It is tested, and not adjusted for. It is none of the `columns`, since it is the label.
    exposure: Exposure | None = None

    def __attrs_post_init__(self) -> None:
        named = set(map(folded, self.columns))
        further = [name for name in self.categories if folded(name) not in named]
        covariates = tuple(map(as_users_title, (*self.covariates, *further)))
        object.__setattr__(self, "covariates", covariates)
        for key in ("subject", "pair", "batch"):
            object.__setattr__(self, key, as_users_title(getattr(self, key)))
        if twice := [name for name in self.columns if self.columns.count(name) > 1]:
            raise ProtocolError(
                f"{twice[0]!r} is named twice among subject, pair, batch and covariates. Name "
                "it once."
            )
        if self.exposure and folded(self.exposure.name) in map(folded, self.columns):
            raise ProtocolError(
                f"{self.exposure.name!r} is the exposure, so it cannot also be adjusted for. Name "
                "it once."
            )
        if self.exposure and self.pair is not None:
            raise ProtocolError(
                "A pair has one sample of each group, and with exposure there are no groups. For "
                f"a slope within matched sets, name {self.pair!r} as the batch."
            )

    @property
    def columns(self) -> tuple[str, ...]:
        names = (self.subject, self.pair, self.batch, *self.covariates)
        return tuple(name for name in names if name is not None)

    @property
    def unit(self) -> str:
        """What a group's size counts."""
        return "sample" if self.subject is None else "subject"

    def is_coded(self, name: str) -> bool:
        return folded(name) in map(folded, self.categories)


NO_TERMS = Terms()


def own_titles(samples: Samples) -> list[str]:
    """Of the annotations that the user gave."""
    return [title for title in samples.annotations if title not in _OURS]


def annotation(samples: Samples, name: str) -> tuple[Any, ...]:
    titles = own_titles(samples)
    found = titles_meant(name, titles)
    if len(found) != 1:
        known = ""
        if titles:
            known = f" They have {listing(titles, most=12)}.{suggestion(name, titles)}"
        raise DataError(
            f"The samples have no annotation {name!r} to adjust for.{known} Give a sample sheet "
            "with that column (--labels; annotations= in Python)."
        )
    return samples.annotations[found[0]]


def only_used(samples: Samples, terms: Terms) -> Samples:
    """Without the annotations that `terms` do not name, which may well identify patients."""
    ours = {t: c for t, c in samples.annotations.items() if t in _OURS and t != STAGE}
    used = {name: _complete(samples, name) for name in terms.columns}
    return attrs.evolve(samples, annotations=ours | used, sheet=None, reread=None)


def is_gap(value: Any) -> bool:
    return value is None or (isinstance(value, str) and folded(value) in _GAPS) or value != value


def _complete(samples: Samples, name: str) -> tuple[Any, ...]:
    values = annotation(samples, name)
    if gaps := [samples.sample_name(row) for row, value in enumerate(values) if is_gap(value)]:
        raise DataError(
            f"{name!r} is missing for {count(len(gaps), 'sample')}: {listing(gaps)}. Add the "
            "values to the sample sheet, or exclude those samples (--drop SAMPLE)."
        )
    return values


def as_level(value: Any) -> str:
    """A spreadsheet may hold run 1 as 1, 1.0 or "1". But "1.10" is not "1.1"."""
    text = " ".join(str(value).split())
    return text[:-2] if text.endswith(".0") and text[:-2].isdecimal() else text


def _level_key(level: str) -> str:
    """What 'Batch1' and 'batch_01' share. Signs stay, as do separators between digits."""
    text = re.sub(rf"(?<={_LETTER})[\s_.-]+(?=\w)|(?<=\d)[\s_.-]+(?={_LETTER})", "", folded(level))
    return re.sub(rf"(?<={_LETTER})0+(?=\d)", "", text)


def categories(samples: Samples, name: str, *, are_ids: bool = False) -> list[str]:
    return as_categories(_complete(samples, name), are_ids=are_ids)


def as_categories(values: Sequence[Any], *, are_ids: bool = False) -> list[str]:
    """Levels that differ only by letter case are one; unless they `are_ids`, by punctuation too."""
    key, spelling = folded if are_ids else _level_key, dict[str, str]()
    level = {v: spelling.setdefault(key(t := as_level(v)), t) for v in dict.fromkeys(values)}
    return [level[value] for value in values]


def as_number(value: Any) -> float:
    """NaN for what is no finite number."""
    try:
        return float(value) if math.isfinite(float(value)) and "_" not in str(value) else math.nan
    except (TypeError, ValueError):
        return math.nan


def with_unit(value: Any) -> tuple[float, str] | None:
    """45.0 and 'y' for '45 y'; the unit of a bare number is blank."""
    found = _WITH_UNIT.fullmatch(as_level(value))
    return None if found is None else (float(found[1]), found[2].casefold())


def covariate(samples: Samples, name: str) -> Floats | list[str]:
    """Numbers if every value is one, with the same unit or none; and otherwise categories."""
    values = _complete(samples, name)
    numbers = np.array([as_number(value) for value in values])
    if not np.isnan(numbers).any():
        return numbers
    parsed = [with_unit(value) for value in values]
    units = Counter(entry[1] for entry in parsed if entry)
    unit = max(units, key=units.__getitem__, default="")
    if unit:
        numbers = np.array([e[0] if e and e[1] == unit else math.nan for e in parsed])
    odd = np.flatnonzero(np.isnan(numbers)).tolist()
    # A few doses, each given often, are as good as categories. Ages are not, typo or none.
    distinct = len({entry[0] for entry in parsed if entry} | set(numbers[~np.isnan(numbers)]))
    least = min(len(values) / 2, _MOST_NUMBERED_LEVELS) if unit else 0
    words = {value for value, entry in zip(values, parsed, strict=True) if entry is None}
    if distinct <= max(len({values[row] for row in odd} & words), 3, least):
        return categories(samples, name)
    if odd:
        raise DataError(
            f"The covariate {name!r} holds numbers{f' in {unit!r}' if unit else ''}, but not for "
            f"{listing(map(samples.sample_name, odd))}, such as {values[odd[0]]!r}. Write a "
            "number there, in the same unit; if these are codes, name the column in categories "
            "(--category)."
        )
    return numbers
