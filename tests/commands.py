"""Files and commands for tests that use the command line as a person would."""

import json
import shlex

import pandas as pd
from click.testing import CliRunner

from twostage.cli import main


def run(line, status=0):
    """Everything that the command printed; with --json, the object."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in line and not status else result.output


def ids(n, start=0):
    return [f"S{i + 1:02d}" for i in range(start, start + n)]


def write_data(name, X, start=0):
    genes = pd.Index([f"G{j + 1:03d}" for j in range(X.shape[1])], name="gene")
    pd.DataFrame(X.T, genes, ids(len(X), start)).to_csv(name)
    return name


def write_sheet(name="sheet.csv", **columns):
    n = len(next(iter(columns.values())))
    pd.DataFrame({"sample": ids(n), **columns}).to_csv(name, index=False)
    return f"--labels {name}"
