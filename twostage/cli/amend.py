"""twostage amend"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from twostage.cli import common, display, next_step
from twostage.cli.reading import (
    read_later_stage,
    read_sheet,
    reading_options,
    refuse_flags_for_data,
)
from twostage.errors import DataError

if TYPE_CHECKING:
    from twostage.lifecycle.state import State


@click.command(
    "amend",
    cls=common.Command,
    epilog=common.examples(
        'amend trial --drop S03 --reason "library failed"',
        'amend trial --labels corrected.csv --reason "tubes swapped"',
        'amend trial --add late.csv --labels sheet.csv --reason "replaces S03"',
    ),
)
@common.study_argument
@click.option("--reason", required=True, help="Why the samples are changed. The report quotes it.")
@click.option(
    "--add",
    multiple=True,
    type=click.Path(),
    metavar="DATA",
    help="A data file with the samples to add.",
)
@common.details_option
@common.json_option
@reading_options
def command(
    folder: Path, reason: str, add: tuple[str, ...], details: bool, as_json: bool, **reading: Any
) -> None:
    """Exclude, relabel or add samples, and record why.

    --drop excludes a sample. --labels takes the corrected labels and annotations of the study's
    samples from a sample sheet. --add takes samples that came late. The plan or the result is then
    computed again, and the earlier one is moved to the study's archive.
    """
    from twostage.data.samples import GROUP
    from twostage.study import Study, state_of
    from twostage.support.phrases import listing

    study = Study.load(folder)
    old, drop, late = state_of(study), reading["drop"], None
    old.planned("amend")
    if add:
        # What names no sample of the study is a row or a column of the late data.
        own = [i for i, entry in old.ledger.identify(drop)[0].items() if entry.is_held]
        others = tuple(name for i, name in enumerate(drop) if i not in own)
        late = read_later_stage(old, add, reading | {"drop": others}, adding=True)
        drop = [drop[i] for i in own]
    else:
        refuse_flags_for_data(reading, "--add DATA or --labels SHEET")
    entries = read_sheet(old, reading, old.ledger.held_ids) if reading["labels"] else {}
    if reading["labels"] and not (add or entries):
        raise DataError("The sample sheet lists none of the study's samples. Check its ids.")
    titles = {title for entry in entries.values() for title in entry}
    if absent := [t for t in old.procedure.terms().columns if entries and t not in titles]:
        common.say(
            f"Note: The sample sheet has no column {listing(absent)}, so its values are unchanged.",
            aside=True,
        )
    labels = {name: entry.pop(GROUP) for name, entry in entries.items() if GROUP in entry}
    with common.telling_what_was_read(late, as_json=as_json):
        outcome = study.amend(
            reason=reason, drop=drop, labels=labels, annotations=entries, add=late
        )
    state = next_step.save(study, folder, add, reading["labels"])
    if as_json:
        following = next_step.next_command(state, folder)
        changes = state.history[-1].changes
        common.print_json(outcome, changes=changes, stage=state.stage, next=following)
        return
    common.say_all("Amended", state.history[-1].changes)
    common.say(f"Before: {_answer(old)}", indent="  ")
    click.echo()
    display.show_latest(state, folder, late, details=details)


def _answer(state: "State") -> str:
    return state.result.summary() if state.result else state.planned("amend")[1].headline()
