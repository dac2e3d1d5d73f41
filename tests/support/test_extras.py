import errno
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from twostage import MeanTest, Study
from twostage.errors import MissingExtraError
from twostage.support.extras import PACKAGES, require


def test_messages_name_what_each_extra_installs():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    declared = {
        extra: tuple(re.match(r"[\w-]+", package)[0] for package in packages)
        for extra, packages in project["optional-dependencies"].items()
        if extra not in ("all", "test", "dev", "docs", "lint")
    }
    assert declared == PACKAGES


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(MissingExtraError, match=r"not installed. Run: pip install scikit-learn$"):
        require("sklearn", extra="sklearn", purpose="This")


def test_help_needs_no_extra_and_the_estimators_name_theirs():
    modules = "dask distributed openpyxl python_calamine xlrd anndata h5py pandas pyarrow zarr"
    code = f"""
import inspect, pydoc, sys
sys.modules.update(dict.fromkeys({modules.split()} + ["matplotlib", "sklearn"]))
import twostage
assert {{*twostage.__all__, "plots", "simulation"}} <= dict(inspect.getmembers(twostage)).keys()
print(pydoc.render_doc(twostage, renderer=pydoc.plaintext))
twostage.sklearn
"""
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code], capture_output=True, encoding="utf-8"
    )
    assert "class Study" in done.stdout, done.stderr
    assert "MissingExtraError: twostage.sklearn needs sklearn (the 'sklearn' extra)" in done.stderr


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_dependency", "absent_dependency"),
        ("raise ImportError('zarr 3 is not supported')", "zarr 3 is not supported"),
        ("raise ValueError('dtype size changed')", "dtype size changed"),
    ],
)
def test_a_package_that_fails_to_import_gives_its_own_error(source, cause, tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError, match=f"is installed but cannot be imported.*{cause}"):
        require("broken_package.io", extra="h5ad", purpose="This")


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.skipif(sys.platform == "win32", reason="there is no flock")
def test_a_study_opens_on_a_file_system_without_locks(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    Study(MeanTest(min_squared_distance=1)).save(tmp_path / "study")
    assert Study.load(tmp_path / "study").stage == "designed"
