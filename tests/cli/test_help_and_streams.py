import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from tests.commands import run, write_data, write_sheet
from twostage.cli import main


@pytest.mark.parametrize(
    "command", ["size", "init", "predict", "plan", "amend", "finalize", "analyze mean-test"]
)
def test_help_lists_a_commands_own_options_before_those_for_reading(command):
    own, _, shared = run(f"{command} --help").partition("Options for")
    assert "--json" in own and "--samples-in" not in own and "--samples-in" in shared


def test_help_lists_the_common_analyses_apart():
    common, _, special = run("analyze --help").partition("Special analyses")
    assert "  differential" in common and "  lda" not in common and "  lda" in special


@pytest.mark.parametrize(
    "analysis",
    ["differential", "assess", "mean-test", "distance-intervals", "select --min-difference 1"],
)
def test_analyze_warns_on_standard_error(in_tmp_path, rng, analysis):
    X = rng.normal(size=(16, 60))
    X[3] *= 8
    line = (
        f"analyze {analysis} {write_data('x.csv', X)} {write_sheet(group=np.tile(['a', 'b'], 8))}"
    )
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0 and "Warning" not in done.stdout
    assert len([text for text in done.stderr.splitlines() if "Outlying" in text]) == 1
