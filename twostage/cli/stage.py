"""twostage update and twostage finalize: the commands that take a later stage."""

from pathlib import Path
from typing import Any

import click

from twostage.cli import common, display
from twostage.cli.reading import read_like_the_pilot, reading_options

_ALLOW_SHORT = click.option(
    "--allow-short",
    is_flag=True,
    help="Go on with fewer samples than planned, and mark the result.",
)


@click.command("update", epilog=common.examples("update airway batch-2.csv --labels sheet.csv"))
@common.study_argument
@common.data_argument("[DATA]...", required=False)
@_ALLOW_SHORT
@common.json_option
@reading_options
def update(**arguments: Any) -> None:
    """Take one more stage: stop with the result, or say how many more to collect.

    A stage of any size is used. In a study of two stages this is the same as finalize.
    """
    _take_stage("update", **arguments)


@click.command(
    "finalize",
    epilog=common.examples("finalize leukemia more.csv --labels sheet.csv", "finalize leukemia"),
)
@common.study_argument
@common.data_argument("[FOLLOW_UP]...", required=False)
@_ALLOW_SHORT
@common.json_option
@reading_options
def finalize(**arguments: Any) -> None:
    """Conclude the study from its follow-up.

    Give no file where the plan needed no more samples. Earlier samples that come again count once.
    Where stages are left, new data are the last look, and without any the last decision stands.
    """
    _take_stage("finalize", **arguments)


def _take_stage(
    step: str,
    folder: Path,
    paths: tuple[str, ...],
    allow_short: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    from twostage.study import Study, state_of

    study = Study.load(folder)
    state, samples = state_of(study), None
    state.unfinished(step, with_data=bool(paths))
    if paths:
        seen = [name for stage in state.stages for name in stage.samples.ids or ()]
        numeric = study.procedure.has_response
        samples = read_like_the_pilot(
            state, paths, reading, known_samples=seen, numeric_labels=numeric
        )
    with common.telling_what_was_read(samples, as_json=as_json):
        outcome = getattr(study, step)(samples, allow_short=allow_short)
    study.save(folder)
    if not as_json:
        display.show_latest(study, folder, samples)
    elif step == "update":
        common.print_json(outcome, stage=study.stage, next=display.next_command(study, folder))
    else:
        common.print_json(outcome)
