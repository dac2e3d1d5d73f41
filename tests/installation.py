"""Install the last commit as a user would: python -m tests.installation PYTHON..."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def shell(script, folder):
    done = subprocess.run(["bash", "-ec", script], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Failed: {script}\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def check(python, folder):
    shell(f"git clone -q '{ROOT}' clone", folder)
    first_command = re.search(r"```sh\n(.*)", (folder / "clone" / "README.md").read_text())[1]
    assert "report.html" in shell(first_command.replace("python3", python), folder / "clone")
    shell("clone/.venv/bin/pip wheel -q --no-deps -w wheels ./clone", folder)
    inits = (f"twostage init {p.stem} --procedure {p.stem}" for p in ROOT.glob("protocols/*.toml"))
    commands = " && ".join(["twostage demo", *inits])
    # The wheel gets the core dependencies alone.
    for name, source in (
        ("wheel", "../wheels/*.whl"),
        ("git", f"'git+file://{ROOT}' matplotlib"),
    ):
        (folder / name).mkdir()
        install = f"{python} -m venv env && . env/bin/activate && pip install -q {source}"
        output = shell(f"{install} && {commands}", folder / name)
        assert "verdict: met" in output
        assert ("plot" in output) == (name == "wheel")
        print(f"{python}, {name}: the demo and init work")


if __name__ == "__main__":
    for interpreter in sys.argv[1:] or [sys.executable]:
        with tempfile.TemporaryDirectory() as temporary:
            check(interpreter, Path(temporary))
