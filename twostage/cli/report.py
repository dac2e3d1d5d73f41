"""twostage report"""

from pathlib import Path
from typing import Any

import click

from twostage.cli import common


@click.command("report", cls=common.Command, epilog=common.examples("report leukemia"))
@common.study_argument
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    help="The HTML file to write. The default is STUDY/report.html.",
)
@click.option(
    "--gene-sets",
    type=click.Path(),
    metavar="FILE",
    help="Also test these gene sets, which the report marks as exploratory.",
)
@click.option(
    "--set-sizes",
    type=(int, int),
    metavar="LEAST MOST",
    help="With --gene-sets, test the sets with so many measured features.",
)
@common.json_option
def command(folder: Path, output: Path | None, as_json: bool, **sets: Any) -> None:
    """Write a self-contained HTML report, at any stage.

    The report holds the answer, a methods paragraph for a paper or a grant, figures, warnings and a
    record of every step.
    """
    from twostage.report import write_report

    path = write_report(folder, output, **sets)
    if as_json:
        common.print_json({"report": str(path)})
    else:
        click.echo(f"Wrote {path}")
