"""Test with the lowest version of each dependency: python -m tests.lowest_versions [PYTEST ARGS]

Needs uv, which the `dev` extra installs. The oldest wheels are for the oldest Python supported,
so run it with that.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def requirements():
    """The core, every extra and the test tools, each with its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [line for extra in extras if extra not in ("dev", "lint") for line in extras[extra]]
    return [line for line in project["dependencies"] + optional if not line.startswith("twostage")]


def check(folder, arguments):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([*uv, "venv", "--python", sys.executable, folder], check=True)
    install = [*uv, "pip", "install", "--python", python]
    # A resolver would quietly raise a bound that conflicts with another; an exact pin fails.
    pins = [line.replace(">=", "==") for line in requirements()]
    subprocess.run([*install, *pins], check=True)
    subprocess.run([*install, "--no-deps", "--editable", ROOT], check=True)
    print("Installed", ", ".join(pins), flush=True)
    return subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT).returncode


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(check(Path(temporary) / "env", sys.argv[1:]))
