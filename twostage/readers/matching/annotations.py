"""The columns that describe the samples, from the data files and the sheet, as one table."""

import re
from collections.abc import Mapping, Sequence

from twostage.data.terms import as_level, as_number
from twostage.errors import DataError
from twostage.readers.base.numerals import is_missing, settle_style
from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import find_title, is_among
from twostage.readers.tables.sheets import Sheet
from twostage.support.phrases import listing, suggestion

Columns = Mapping[str, list[str]]

_WRITTEN_NUMBER = re.compile(r"[-+−]?[\d.,'’\s]+([eE][-+]?\d+)?")


def merged(
    in_data: Columns, in_sheet: Columns, names: Sequence[str], sheet: Sheet | None, options: Options
) -> dict[str, list[str]]:
    """By column name, a text for each sample: blank if missing, numbers with a decimal point."""
    separator = sheet.separator if sheet else ","
    own = {t: cleaned(t, cells, ",", options) for t, cells in in_data.items()}
    listed = {t: cleaned(t, cells, separator, options) for t, cells in in_sheet.items()}
    for name in options.annotation_columns:
        first, second = find_title(name, list(own)), find_title(name, list(listed))
        if first and second and sheet:
            listed[second] = _agreed(own.pop(first), listed[second], second, names, sheet.name)
        elif not (first or second) and options.need_labels:
            titles, where = [*listed, *own], f" or in {sheet.name}" if sheet else ""
            known = ""
            if titles:
                known = (
                    f" The annotations are {listing(titles, most=12)}.{suggestion(name, titles)}"
                )
            raise DataError(
                f"There is no annotation {name!r} to adjust for in the data{where}.{known} Give a "
                "sample sheet with that column, with --labels."
            )
    return listed | {title: cells for title, cells in own.items() if title not in listed}


def _agreed(
    own: list[str], listed: list[str], title: str, names: Sequence[str], where: str
) -> list[str]:
    for name, a, b in zip(names, own, listed, strict=True):
        if a and b and as_level(a).lower() != as_level(b).lower() and as_number(a) != as_number(b):
            raise DataError(
                f"Sample {name!r} has {title!r} = {a!r} in the data, but {b!r} in {where}. "
                "Correct one of them, or remove one of the two columns."
            )
    return [b or a for a, b in zip(own, listed, strict=True)]


def cleaned(title: str, cells: list[str], separator: str, options: Options) -> list[str]:
    if options.missing_values:
        options.gaps_met.update(gaps := set(filter(options.declares_missing, set(cells))))
        cells = ["" if cell in gaps else cell for cell in cells]
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if not all(map(_WRITTEN_NUMBER.fullmatch, filled)) or not re.search("[,'’−]", "".join(filled)):
        return cells
    try:
        style = settle_style(filled, separator, None, f"the column {title!r}", options.any_decimal)
    except DataError:
        if is_among(title, options.annotation_columns):
            raise
        return cells
    if not style.grouped:
        # Digits stay as they are: as a batch, 1,10 is not 1,1.
        plain = {cell: re.sub("['’]", "", cell).replace(",", ".") for cell in filled}
    else:
        plain = {cell: f"{n:.15g}" for cell in filled if (n := style.parse(cell)) is not None}
    plain = {cell: text.replace("−", "-") for cell, text in plain.items()}
    are_numbers = all(as_number(text) == as_number(text) for text in plain.values())
    return [plain.get(cell, cell) for cell in cells] if are_numbers else cells
