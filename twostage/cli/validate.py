"""twostage validate"""

from pathlib import Path
from typing import Any

import click

from twostage.cli import common, display, next_step
from twostage.cli.predict import prevalence_option
from twostage.cli.reading import read_later_stage, reading_options


@click.command(
    "validate",
    cls=common.Command,
    epilog=common.examples(
        "validate leukemia cohort.csv --labels sheet.csv",
        "validate leukemia cohort.csv --labels sheet.csv --prevalence 0.1",
    ),
)
@common.study_argument
@common.data_argument("COHORT...")
@prevalence_option
@common.json_option
@reading_options
def command(
    folder: Path, paths: tuple[str, ...], prevalence: Any, as_json: bool, **reading: Any
) -> None:
    """Judge a finished classifier on new samples whose groups are known.

    The classifier is not changed, and a sample that trained it is refused. Every validation is kept
    in the study, and listed in its report.
    """
    from twostage.lifecycle.predict import classifier
    from twostage.study import Study, state_of

    study = Study.load(folder)
    classifier(state_of(study), "validate")
    samples = read_later_stage(state_of(study), paths, reading)
    with common.telling_what_was_read(samples, as_json=as_json):
        check = study.validate(samples, prevalence=prevalence)
    state = next_step.save(study, folder, paths, reading["labels"])
    if as_json:
        common.print_json(check, next=next_step.next_command(state, folder))
    else:
        display.show_validation(state, folder, samples)
