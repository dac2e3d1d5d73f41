"""twostage predict"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from twostage.cli import common
from twostage.cli.reading import read_data, reading_options

prevalence_option = click.option(
    "--prevalence",
    multiple=True,
    metavar="[GROUP=]SHARE",
    callback=common.number_or_by_group,
    help="How common a group is where the classifier will be used, such as case=0.1. A number "
    "alone is the share of the second of two groups. Repeat it for more groups.",
)


@click.command(
    "predict",
    cls=common.Command,
    epilog=common.examples(
        "predict leukemia new.csv > groups.csv",
        "predict leukemia new.csv --sets",
        "predict model.json new.csv --probabilities --prevalence 0.1",
    ),
)
@click.argument("folder", metavar="STUDY_OR_MODEL", type=click.Path(path_type=Path))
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
@click.option("--probabilities", is_flag=True, help="Also give the probability of each group.")
@prevalence_option
@common.json_option
@reading_options
def command(
    folder: Path,
    paths: tuple[str, ...],
    sets: bool,
    scores: bool,
    probabilities: bool,
    prevalence: Any,
    as_json: bool,
    **reading: Any,
) -> None:
    """Classify new samples with a finished study, or with a model file from `export`.

    The predicted groups are printed as CSV on standard output. Give the new samples on the same
    scale as the pilot's file: the study's preprocessing is applied to them.
    """
    from twostage.classifiers.probabilities import group_shares, shares_in_words
    from twostage.lifecycle.predict import model_of
    from twostage.store.model_file import load_model
    from twostage.study import Study, state_of

    if prevalence is not None and not probabilities:
        raise click.UsageError(
            "--prevalence goes with --probabilities. It does not change the predicted groups."
        )
    is_file = folder.is_file() or (folder.suffix.lower() == ".json" and not folder.exists())
    model = load_model(folder) if is_file else model_of(state_of(Study.load(folder)))
    shares = group_shares(prevalence, model.groups)
    samples = read_data(
        paths,
        reading,
        annotation_columns=model.inputs.terms.columns,
        known_features=model.inputs.intake.features,
        known_groups=model.groups,
        values=model.inputs.steps.values,
        remembered=model.inputs.intake.reading,
        need_labels=False,
    )
    common.say_read(samples, aside=True)
    found = model.apply(samples)
    common.say_all("Warning", found.warnings, aside=True)
    notes = [*found.samples.notices, f"Classified with the {model.rule} rule."]
    if samples.labels is not None:
        notes.append(
            "The samples' labels were not used: the column 'group' is the prediction. To compare "
            "the two, give these data to twostage validate, with the study's folder."
        )
    common.say_all("Note", notes, aside=True)
    if model.caution:
        common.say_all(
            "Warning", [f"About the study that built this classifier: {model.caution}"], aside=True
        )
    further: dict[str, Sequence[object]] = {}
    if sets:
        further["set"] = found.set_column(as_text=not as_json)
    if scores:
        further |= found.by_group("score", found.scores())
    if probabilities:
        common.say_all("Note", [shares_in_words(shares, model.groups)], aside=True)
        further |= found.by_group("probability", found.probabilities(prevalence))
    print_predictions(samples, found.labels(), further, as_json)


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
