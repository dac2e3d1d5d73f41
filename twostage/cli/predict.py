"""twostage predict"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from twostage.cli import common
from twostage.cli.reading import read_like_the_pilot, reading_options


@click.command(
    "predict",
    epilog=common.examples(
        "predict leukemia new.csv > groups.csv", "predict leukemia new.csv --sets"
    ),
)
@common.study_argument
@common.data_argument("DATA...")
@click.option(
    "--sets",
    is_flag=True,
    help="Also give each sample's prediction set: the groups that cannot be ruled out.",
)
@click.option(
    "--scores",
    is_flag=True,
    help="Also give each group's decision score: how far it is ahead of its closest competitor. "
    "The scores are not probabilities.",
)
@common.json_option
@reading_options
def command(
    folder: Path, paths: tuple[str, ...], sets: bool, scores: bool, as_json: bool, **reading: Any
) -> None:
    """Classify new samples with a finished study's classifier.

    The predicted groups are printed as CSV on standard output. Give the new samples on the same
    scale as the pilot's file: the study applies its own preprocessing to them.
    """
    from twostage.lifecycle.predict import classifier, score_columns, set_column, to_classify
    from twostage.study import Study, state_of

    study = Study.load(folder)
    _, result = classifier(state_of(study))
    samples = read_like_the_pilot(state_of(study), paths, reading, need_labels=False)
    common.say_read(samples, aside=True)
    prepared, cautions = to_classify(state_of(study), samples)
    labels, membership = result.classify(prepared)
    common.say_all("Warning", cautions, aside=True)
    common.say_all("Note", prepared.notices, aside=True)
    if result.falls_short():
        common.say_all("Warning", [result.summary()], aside=True)
    further: dict[str, Sequence[object]] = {}
    if sets:
        further["set"] = set_column(result, membership, as_text=not as_json)
    if scores:
        further |= score_columns(result, prepared)
    print_predictions(samples, labels, further, as_json)


def print_predictions(
    samples: Any, labels: Any, further: dict[str, Sequence[object]], as_json: bool
) -> None:
    from twostage.support.tables import Table

    names = samples.ids or range(samples.shape[0])
    columns = {"sample": names, "group": labels.tolist(), **further}
    if as_json:
        common.print_json({name: list(values) for name, values in columns.items()})
    else:
        common.print_csv(Table(tuple(columns), zip(*columns.values(), strict=True)))
