"""twostage predict"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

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
@click.option("--sets", is_flag=True, help="Also list the groups that cannot be ruled out.")
@click.option("--scores", is_flag=True, help="Also give each group's lead over its nearest rival.")
@common.json_option
@reading_options
def command(
    folder: Path, paths: tuple[str, ...], sets: bool, scores: bool, as_json: bool, **reading: Any
) -> None:
    """Classify new samples, as CSV on standard output."""
    from twostage.lifecycle.predict import classifier, to_classify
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
    chosen = [[g for g, kept in zip(study.groups, row, strict=True) if kept] for row in membership]
    further: dict[str, Sequence[object]] = {}
    if sets:
        further["set"] = chosen if as_json else ["|".join(map(str, groups)) for groups in chosen]
    if scores:
        leads = cast(Any, result).scores(prepared).T.tolist()
        further |= {f"score {g}": values for g, values in zip(study.groups, leads, strict=True)}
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
