"""twostage update and twostage finalize: the commands that take a later stage."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from twostage.cli import common, display, next_step
from twostage.cli.reading import (
    SHEET_FLAGS,
    flags,
    read_later_stage,
    read_sheet,
    reading_options,
    refuse_flags_for_data,
)
from twostage.errors import DataError, StageError

if TYPE_CHECKING:
    from twostage.lifecycle.corrections import Correction
    from twostage.lifecycle.state import State

_ALLOW_SHORT = click.option(
    "--allow-short",
    is_flag=True,
    help="Accept fewer samples than planned. The result says what that costs.",
)


@click.command(
    "update",
    cls=common.Command,
    epilog=common.examples("update airway batch-2.csv --labels sheet.csv"),
)
@common.study_argument
@common.data_argument("[DATA]...", required=False)
@_ALLOW_SHORT
@common.details_option
@common.json_option
@reading_options
def update(**arguments: Any) -> None:
    """Run an interim analysis: stop with the result, or say how many more samples to collect.

    A stage may have any number of samples. In a study of two stages this is the same as finalize.
    """
    _take_stage("update", **arguments)


@click.command(
    "finalize",
    cls=common.Command,
    epilog=common.examples("finalize leukemia more.csv --labels sheet.csv", "finalize leukemia"),
)
@common.study_argument
@common.data_argument("[FOLLOW_UP]...", required=False)
@_ALLOW_SHORT
@common.details_option
@common.json_option
@reading_options
def finalize(**arguments: Any) -> None:
    """Conclude the study from its follow-up samples.

    Give no file if the plan needed no more samples. Earlier samples that come again count once.

    In a study of more than two stages this ends the study early: new data are the final analysis,
    and without new data the decision of the last interim analysis stands.
    """
    _take_stage("finalize", **arguments)


def _take_stage(
    step: str,
    folder: Path,
    paths: tuple[str, ...],
    allow_short: bool,
    details: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    from twostage.lifecycle.stage import EarlierSamplesDiffer
    from twostage.study import Study, state_of

    study = Study.load(folder)
    state, samples = state_of(study), None
    state.planned(step)
    _check_earlier_samples(state, folder, reading, has_data=bool(paths))
    try:
        state.unfinished(step, with_data=bool(paths))
    except StageError as error:
        if not (paths and state.result):
            raise
        late = [word for path in paths for word in ("--add", path)]
        raise StageError(f"{error}\n\n{_amend_command(folder, late, reading)}") from None
    if paths:
        # What stays out in any case need not be in the data.
        known = state.ledger.identify(reading["drop"])[0]
        out = {i for i, e in known.items() if e.excluded_by is not None and not e.id_is_free}
        drop = tuple(name for i, name in enumerate(reading["drop"]) if i not in out)
        samples = read_later_stage(state, paths, reading | {"drop": drop})
    try:
        with common.telling_what_was_read(samples, as_json=as_json):
            outcome = getattr(study, step)(samples, allow_short=allow_short)
    except EarlierSamplesDiffer as error:
        raise _refusal(error.changes, folder, reading) from None
    state = next_step.save(study, folder, paths, reading["labels"])
    if not as_json:
        display.show_latest(state, folder, samples, details=details)
    elif step == "update":
        common.print_json(outcome, stage=study.stage, next=next_step.next_command(state, folder))
    else:
        common.print_json(outcome)


def _check_earlier_samples(
    state: "State", folder: Path, reading: dict[str, Any], *, has_data: bool
) -> None:
    """Before any data are read, which may not hold those samples, or may not be given at all."""
    from twostage.lifecycle.stage import EarlierSamplesDiffer, check_earlier_samples

    sheet, drop, entries = reading["labels"], reading["drop"], {}
    if not has_data:
        refuse_flags_for_data(reading, "a file of data, and none was given")
        gone = [i for i, e in state.ledger.identify(drop)[0].items() if e.excluded_by is not None]
        if changes := state.corrections({}, [n for i, n in enumerate(drop) if i not in gone]):
            raise _refusal(changes, folder, reading)
        entries = read_sheet(state, reading, state.ledger.held_ids) if sheet else {}
        if sheet and not entries:
            raise DataError(
                "No data were given, and the sample sheet lists none of the study's samples."
            )
    # A pipe can be read only once, and is checked along with the data.
    elif sheet and Path(sheet).is_file():
        with suppress(DataError):
            entries = read_sheet(state, reading, state.ledger.held_ids)
    try:
        check_earlier_samples(state, entries, drop)
    except EarlierSamplesDiffer as error:
        raise _refusal(error.changes, folder, reading) from None


def _refusal(changes: Sequence["Correction"], folder: Path, reading: dict[str, Any]) -> Exception:
    from twostage.lifecycle.stage import EarlierSamplesDiffer

    lost = dict.fromkeys(c.entry.name for c in changes if c.title is None or c.now == "")
    drop = [word for name in lost for word in ("--drop", name)]
    of_the_sheet = any(change.entry.name not in lost for change in changes)
    given = {key: reading[key] for key in SHEET_FLAGS if of_the_sheet}
    return EarlierSamplesDiffer(changes, f":\n\n{_amend_command(folder, drop, given)}")


def _amend_command(folder: Path, words: Sequence[str], reading: dict[str, Any]) -> str:
    return "  " + common.command_line(
        "amend", folder, *words, *flags(reading), "--reason", "REASON"
    )
