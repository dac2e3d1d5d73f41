"""Regenerate the tables of docs/performance.md: python -m tests.benchmarks"""

import io
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import click

from tests.benchmarks import growth, ratios
from tests.pages import replace_table

TABLES = {
    "ratios": ratios.table,
    "growth": growth.plans,
    "many-samples": growth.many_samples,
    "files": growth.files,
    "beyond-memory": growth.beyond_memory,
}


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
def main(tables):
    """Measure, and rewrite those tables of the page. beyond-memory needs 17 GB of disk."""
    warnings.simplefilter("ignore")
    for name in tables or TABLES:
        with (
            tempfile.TemporaryDirectory() as folder,
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            rows = list(TABLES[name](Path(folder)))
        replace_table("performance.md", name, rows)


if __name__ == "__main__":
    main()
