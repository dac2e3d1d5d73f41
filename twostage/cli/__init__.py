"""The command line: one module per command, which parses, calls and prints.

Commands import the library when they run, so that --help is instant.
"""

import click

from twostage.cli import analyze, demo, finalize, init, plan, predict, report, simulate, status
from twostage.cli.common import Commands, examples
from twostage.version import __version__


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "demo",
        "init leukemia --procedure classify",
        "plan leukemia pilot.csv --labels sheet.csv",
        "finalize leukemia more.csv --labels sheet.csv",
    ),
)
@click.version_option(__version__, prog_name="twostage")
def main() -> None:
    """Plan and conclude studies with far more variables than samples.

    Measure a small pilot, and `plan` says how many more samples each group needs. With those,
    `finalize` gives the classifier, the selected features or the test.
    """


for _module in (init, plan, finalize, predict, status, report, simulate, analyze, demo):
    main.add_command(_module.command)
