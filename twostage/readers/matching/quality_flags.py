"""The samples that an instrument's own quality control has flagged."""

import re

from twostage.data.samples import Samples
from twostage.readers.base.vocabulary import title_key
from twostage.support.phrases import count, listing

_TITLE = re.compile(r"qcwarning(\(.*\))?|sampleqc|qcflag|qcstatus|rowcheck")
_FLAGS = frozenset({"warn", "warning", "fail", "failed", "flag"})


def with_flagged_named(samples: Samples) -> Samples:
    flagged = {
        title: rows
        for title, cells in samples.annotations.items()
        if _TITLE.fullmatch(title_key(title))
        if (rows := [row for row, cell in enumerate(cells) if str(cell).lower() in _FLAGS])
    }
    return samples.with_notice(
        *(
            f"The column {title!r} flags {count(len(rows), 'sample')}: "
            f"{listing(map(samples.sample_name, rows))}. Flagged samples are used unless you "
            "exclude them (--drop SAMPLE)."
            for title, rows in flagged.items()
        )
    )
