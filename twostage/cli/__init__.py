"""The command line: one module per command, which parses, calls and prints.

Commands import the library when they run, so that --help is instant.
"""

import click

from twostage.cli import (
    amend,
    analyze,
    demo,
    export,
    init,
    layout,
    plan,
    predict,
    report,
    simulate,
    size,
    stage,
    status,
    validate,
)
from twostage.cli.common import Commands, examples
from twostage.version import __version__


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "size --fold-change 2 --cv 0.4",
        "demo",
        "init airway --procedure differential --like pilot.csv --labels sheet.csv",
        "plan airway pilot.csv --labels sheet.csv",
        "finalize airway more.csv --labels sheet.csv",
    ),
)
@click.version_option(__version__, prog_name="twostage")
def main() -> None:
    """Plan and conclude two-stage studies with far more variables than samples.

    Measure a small pilot, and `plan` estimates its variation and says how many more samples each
    group needs. Measure those, and `finalize` gives the differentially expressed features, the
    classifier or the test. Before any pilot, `size` gives a first sample size.
    """


for _command in (
    *(size.command, init.command, plan.command, layout.command, stage.update, stage.finalize),
    *(amend.command, validate.command, predict.command, export.command, status.command),
    *(report.command, simulate.command, analyze.command, demo.command),
):
    main.add_command(_command)
