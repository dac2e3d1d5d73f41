"""Finding the study, and putting its page on disk."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from twostage.errors import MissingExtraError, StoreError, TwoStageWarning
from twostage.lifecycle.state import State
from twostage.report import charts, page
from twostage.report.gene_sets import explored
from twostage.store import folder, journal
from twostage.store.manifest import MANIFEST, checksum, read_manifest
from twostage.study import Study, state_of
from twostage.support.atomic import replace_text


def write_report(
    study: Study | str | PathLike[str],
    path: str | PathLike[str] | None = None,
    *,
    gene_sets: Any = None,
    set_sizes: Sequence[int] | None = None,
) -> Path:
    """Write the report of a study at any stage, and return its path.

    The report is one HTML file that loads nothing from the network. It holds the answer, a methods
    paragraph, figures, warnings and a record of every step. The report of a planned study also has
    sliders for the effect size, the power and the sample size. If matplotlib is not installed, the
    report has no figures, and a `TwoStageWarning` says so.

    Parameters
    ----------
    study : path or Study
        A study folder, or a study in memory, whose report has no checksums.
    path : path, optional
        The HTML file to write, by default ``report.html`` in the study's folder. A study in memory
        needs a path. If writing fails, an existing report is left as it was.
    gene_sets, set_sizes : optional
        For a finished differential study: also test these sets, given as for `differential`. The
        report marks them as exploratory, and the study is not changed.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from twostage import MeanTest, Study
    >>> with TemporaryDirectory() as place:
    ...     Study(MeanTest(min_squared_distance=12)).save(place)
    ...     write_report(place).name
    'report.html'
    """
    if isinstance(study, Study):
        if path is None:
            raise StoreError(
                "A study in memory has no folder for its report. Give a path, such as "
                '"report.html", or save the study and give its folder.'
            )
        return _write(_html_file(path), state_of(study), None, None, gene_sets, set_sizes)
    source = Path(study)
    target = _html_file(source / folder.REPORT if path is None else path)
    with folder.opened(source) as state:
        checksums = _checksums(source, state)
        return _write(target, state, source.resolve().name, checksums, gene_sets, set_sizes)


def _write(
    target: Path,
    state: State,
    name: str | None,
    checksums: dict[str, str] | None,
    gene_sets: Any,
    set_sizes: Sequence[int] | None,
) -> Path:
    drawn, no_figures, data = [], None, state.summary() if state.stages else None
    further = explored(state, data, gene_sets, set_sizes)
    try:
        drawn = charts.for_report(state, data, further)
    except MissingExtraError as error:
        no_figures = f"This report has no figures. {error}"
    _replace(target, page.render(state, name, checksums, drawn, no_figures, data, further))
    if no_figures:
        warnings.warn(no_figures, TwoStageWarning, stacklevel=3)
    return target


def _html_file(path: str | PathLike[str]) -> Path:
    """Insisting on the suffix keeps a slip from replacing the study's files or the data."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise StoreError(
            f"The report is an HTML file, so its name must end in .html; got {str(path)!r}. "
            "For a PDF, print the page from a browser."
        )
    return Path(path)


def _checksums(source: Path, state: State) -> dict[str, str]:
    if not state.stages:
        return {}
    try:
        own = checksum(journal.locate(source, MANIFEST))
        manifest = read_manifest(journal.locate(source, MANIFEST))
    except OSError as error:
        raise StoreError(f"Cannot read the study in {source}: {error}.") from error
    return {MANIFEST: own, **manifest.files}


def _replace(target: Path, text: str) -> None:
    try:
        replace_text(target, text)
    except OSError as error:
        raise StoreError(
            f"Cannot write the report to {target}: {error.strerror or error}. "
            "Correct that, or give another path."
        ) from error
