"""twostage layout"""

from pathlib import Path
from typing import Any

import click

from twostage.cli import common, next_step
from twostage.cli.reading import read_sheet, sheet_options
from twostage.errors import DataError


@click.command(
    "layout",
    epilog=common.examples(
        "layout trial --batch-size 12 --output run.csv",
        "layout trial --batch-size 12 --labels sheet.csv --seed 1 --output run.csv",
    ),
)
@common.study_argument
@click.option("--batch-size", type=int, required=True, metavar="N", help="The most in a batch.")
@click.option("--seed", type=int, metavar="N", help="By default a new one, which is printed.")
@click.option("--output", type=click.Path(path_type=Path), help="Save the CSV here.")
@common.json_option
@sheet_options
def command(
    folder: Path,
    batch_size: int,
    seed: int | None,
    output: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Put the next stage into batches and a run order.

    Groups are balanced in each batch, and a pair or a subject stays together. With --labels, it
    lays out the sheet's samples that the study lacks, and balances their covariates too. The CSV
    serves as the next sample sheet.
    """
    from twostage.lifecycle.layout import lay_out
    from twostage.store.folder import opened

    sheet = reading["labels"]
    if not sheet and any(reading.values()):
        raise click.UsageError("The flags that say how to read a sheet go with --labels SHEET.")
    with opened(folder) as state:
        entries = read_sheet(state, reading, None) if sheet else None
        layout = lay_out(state, batch_size, seed, entries)
        if output is not None:
            _write(output, layout.to_csv())
    following = next_step.stage_command(state, folder, output or Path("SHEET"))
    if as_json:
        common.print_json(layout, next=following)
        return
    if output is None:
        common.print_csv(layout)
    aside = output is None
    common.say(layout.summary(), aside=aside)
    common.say_all("Note", layout.notices, aside=aside)
    click.echo(f"Next: {following}", err=aside)


def _write(output: Path, text: str) -> None:
    """An earlier layout serves as a sample sheet, and may have been filled in since."""
    from twostage.support.atomic import create_text

    try:
        create_text(output, text)
    except FileExistsError:
        if output.read_bytes() != text.encode():
            raise DataError(
                f"{output} exists. Give --output a new name, or delete that file."
            ) from None
