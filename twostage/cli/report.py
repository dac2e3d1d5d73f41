"""twostage report"""

from pathlib import Path

import click

from twostage.cli import common


@click.command("report", cls=common.Command, epilog=common.examples("report leukemia"))
@common.study_argument
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    help="The HTML file to write. The default is STUDY/report.html.",
)
@common.json_option
def command(folder: Path, output: Path | None, as_json: bool) -> None:
    """Write a self-contained HTML report, at any stage.

    The report holds the answer, a methods paragraph for a paper or a grant, figures, warnings and a
    record of every step.
    """
    from twostage.report import write_report

    path = write_report(folder, output)
    if as_json:
        common.print_json({"report": str(path)})
    else:
        click.echo(f"Wrote {path}")
