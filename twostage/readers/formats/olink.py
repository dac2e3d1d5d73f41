"""Olink's wide NPX export: four rows of headers, and columns for plates and quality control."""

import re
from collections.abc import Sequence

import attrs

from twostage.readers.base.options import Options
from twostage.readers.base.vocabulary import title_key
from twostage.readers.tables.records import Records
from twostage.support.phrases import listing

_MOST_HEADER_LINES = 10
_ABOUT_SAMPLES = ("plateid", "qcwarning")
#: Rows on the assays, and the kit's own controls, which every plate repeats.
_NO_SAMPLE = re.compile(
    r"(max|plate)?lod|missingdatafreq|normali[sz]ation|assaywarning|controlsample.*"
)


def as_plain_table(records: Records, options: Options) -> tuple[Records, list[str]] | None:
    """The export with one header and a row for each sample, and notices; None for other tables."""
    top = records.lines[:_MOST_HEADER_LINES]
    if not any(line[:8].lstrip('"').lower().startswith("olinkid") for line in top):
        return None
    at = {title_key(records.cells(row)[0]): row for row in range(len(top))}
    if not at.keys() >= {"panel", "assay", "olinkid"}:
        return None
    first, last = min(at["panel"], at["assay"]), max(at["assay"], at["olinkid"])
    width = len(records.cells(at["assay"]))
    rows = {i: (records.cells(i) + [""] * width)[:width] for i in range(first, len(records))}
    panels, titles, codes = (rows[at[name]] for name in ("panel", "assay", "olinkid"))
    assays = [j for j in range(1, width) if codes[j]]
    extras = [j for j in range(1, width) if not codes[j] and title_key(titles[j]) in _ABOUT_SAMPLES]
    # Several panels may measure one protein.
    headers = (rows[i] for i in range(first, last + 1))
    ids = next((h for h in headers if len({h[j] for j in assays}) == len(assays)), codes)
    header = ["SampleID", *(ids[j] for j in assays), *_titles(extras, titles, panels, options)]
    summaries = [
        i
        for i in rows
        if i > last and _NO_SAMPLE.fullmatch(title_key(rows[i][0]))
        if rows[i][0] not in options.drop
    ]
    kept = [i for i in rows if rows[i] is not ids and i not in summaries]
    if ids is not titles:
        titles[0] = "Name"
    lines = [header, *([rows[i][j] for j in (0, *assays, *extras)] for i in kept)]
    left = [rows[i][0] for i in summaries]
    left += [titles[j] for j in range(1, width) if titles[j] and not codes[j] and j not in extras]
    notice = f"Read {records.name} as Olink's wide export"
    notice += f", without {listing(dict.fromkeys(left))}." if left else "."
    plain = attrs.evolve(
        records,
        lines=[records.separator.join(map(_quoted, line)) for line in lines],
        line_numbers=[records.line_numbers[i] for i in (at["assay"], *kept)],
    )
    return plain, [notice]


def _titles(
    extras: Sequence[int], titles: list[str], panels: list[str], options: Options
) -> list[str]:
    found = []
    for number, j in enumerate(extras, 1):
        is_alone = sum(titles[k] == titles[j] for k in extras) == 1
        # A study of version 0.3 may adjust for the column under the name that it had then.
        old = f"{panels[j]} ({number})"
        own = titles[j] if is_alone else f"{titles[j]} ({panels[j]})"
        found.append(old if old in (*options.annotation_columns, *options.drop) else own)
    return found


def _quoted(cell: str) -> str:
    return cell if re.fullmatch(r"[-\w.]*", cell) else '"' + cell.replace('"', '""') + '"'
