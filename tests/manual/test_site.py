import re
import subprocess
import sys

import pytest

import twostage as ts
from tests.manual.examples import ROOT
from twostage.procedures.registry import PROCEDURES


def test_the_site_builds_without_warnings_and_has_every_public_name(tmp_path):
    pytest.importorskip("myst_parser")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "api" / "index.html").read_text(encoding="utf-8")
    outcomes = (
        t.__name__ for kind in PROCEDURES.values() for t in (kind.plan_type, kind.result_type)
    )
    for name in (*ts.__all__, *ts.simulation.__all__, *ts.plots.__all__, *outcomes):
        assert re.search(rf"\b{name}\b", text), name
