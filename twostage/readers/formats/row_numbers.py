"""Features whose place for ids holds row numbers, as when the file was written from a frame."""

import attrs

from twostage.readers.base.grid import Axis
from twostage.readers.base.numerals import is_missing, is_number
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import are_row_numbers, names_ids


def with_real_ids(features: Axis, name: str, options: Options) -> tuple[Axis, list[str]]:
    """The features under the ids of an annotation, if their own are row numbers; and a notice."""
    ids = features.ids or []
    if not _could_be_row_numbers(ids):
        return features, []
    usable = [t for t, cells in features.annotations.items() if _could_be_ids(t, cells)]
    if not usable or 2 * len(set(options.known_features).intersection(ids)) > len(ids):
        return attrs.evolve(features, are_row_numbers=are_row_numbers(ids)), []
    title = max(usable, key=lambda t: len(set(features.annotations[t])))
    others = {t: cells for t, cells in features.annotations.items() if t != title}
    notice = f"Took the ids of the features in {name} from {title!r}, in place of row numbers."
    return Axis(features.annotations[title], others, title), [notice]


def _could_be_row_numbers(ids: list[str]) -> bool:
    """Sorting and filtering leave them dense, as ids from a database are not."""
    if not ids or not all(cell.isdecimal() and len(cell) < 12 for cell in ids):
        return False
    return len(set(ids)) == len(ids) and max(map(int, ids)) < 10 * len(ids)


def _could_be_ids(title: str, cells: list[str]) -> bool:
    if any(map(is_missing, cells)) or len(set(cells)) < 0.9 * len(cells):
        return False
    return 2 * sum(map(is_number, cells)) < len(cells) or (
        names_ids(title) and all(map(str.isdecimal, cells))
    )
