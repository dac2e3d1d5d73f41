"""Running a page block by block. A text block shows whole lines of the output before it."""

import difflib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from click.testing import CliRunner

import twostage as ts
from twostage.cli import main
from twostage.procedures.registry import from_keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
INSTALL = re.compile(r"python3 -m venv .*? && pip install .*? && ")
# These install, test, build the site, or need other machines.
NOT_RUN = re.compile("pytest|python -m tests|^pip install|^dask |sphinx-build", re.M)
# Here-documents, variables, loops and changes of folder.
_SPANS_LINES = re.compile(r"<<|\$|^(cd|for|export) ", re.M)
# Words and simple quotes, which any shell splits as shlex does.
_PLAIN = re.compile(r"""twostage((?: +(?:[\w./=,:%+-]|"[^"\\`]*"|'[^']*')+)+)( > /dev/null)?""")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run_page(page, dataset, *, refresh=False):
    """In the current folder. Return the passages of output that did not appear.

    With `refresh`, the page gets the nearest lines that did, and its figures are saved again.
    """
    inputs = f"tests.manual.inputs.{page.stem.replace('-', '_')}"
    if find_spec(inputs):
        import_module(inputs).write(dataset)
    names, printed, missing = {}, [], []

    def run(block):
        language, text = block.groups()
        if language == "text":
            passages = re.split(r"(?m)^\.\.\.\n", text)
            missing.extend(passage for passage in passages if not _is_among(passage, printed))
            return "```text\n" + "...\n".join(_nearest(p, printed) for p in passages) + "```"
        if (output := _output(language, text, names)) is not None:
            printed[:] = output.splitlines()
        return block[0]

    fresh = BLOCK.sub(run, page.read_text(encoding="utf-8"))
    if refresh:
        page.write_text(fresh, encoding="utf-8")
        for image in re.findall(r"!\[[^]]*\]\(([^)]+)\)", fresh):
            if Path(Path(image).name).exists():
                shutil.copy(Path(image).name, page.parent / image)
    return missing


def _output(language, text, names):
    if language == "sh" and not NOT_RUN.search(INSTALL.sub("", text)):
        commands = _with_new_studies(INSTALL.sub("", text))
        if INSTALL.search(text) or _SPANS_LINES.search(commands):
            return _in_a_shell(commands)
        return "".join(map(_run_line, commands.replace("\\\n", "").splitlines()))
    if language == "python":
        with redirect_stdout(io.StringIO()) as output:
            exec(text, names)
        return output.getvalue()
    if language == "toml":
        keys = {key: value for key, value in tomllib.loads(text).items() if key != "format"}
        from_keys(keys) if "procedure" in keys else ts.Preprocessing(**keys["preprocessing"])
        # A first line such as "# paper.toml" names the file that later commands read.
        named = re.match(r"# (\S+\.toml)\n", text)
        for name in [named[1]] if named else ["paper.toml", "trial.toml"]:
            Path(name).write_text(text, encoding="utf-8")
    return None


def _run_line(line):
    """A plain command runs in this process, since starting Python would take most of its time."""
    if plain := _PLAIN.fullmatch(line):
        done = CliRunner().invoke(main, shlex.split(plain[1]), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stderr if plain[2] else done.output
    return _in_a_shell(line)


def _in_a_shell(commands):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", commands],
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def _with_new_studies(commands):
    """Each STUDY becomes a folder of its own, since a study is planned once."""

    def new(match):
        ts.Study(ts.MeanTest(min_squared_distance=10)).save(f"study-{match.start()}")
        return f"study-{match.start()}"

    return re.sub(r"\bSTUDY\b", new, commands)


def _is_among(passage, lines):
    """A page may wrap a long line, but must not cut one short."""
    words = passage.split()
    flat, breaks = [], {0}
    for line in lines:
        flat += line.split()
        breaks.add(len(flat))
    return any(flat[i : i + len(words)] == words and i + len(words) in breaks for i in breaks)


def _nearest(passage, lines):
    if _is_among(passage, lines):
        return passage
    most = 2 * len(passage.splitlines()) + 2
    runs = [
        "\n".join(lines[i : i + n]).strip("\n") for i in range(len(lines)) for n in range(1, most)
    ]
    words = passage.split()

    def likeness(run):
        # Without the second term, a line that was wholly reworded would simply be dropped.
        shared = difflib.SequenceMatcher(None, words, run.split(), False).ratio()
        return shared - 0.6 * max(1 - len(run.split()) / len(words), 0)

    best = max(runs, key=likeness)
    return "\n".join(map(_wrapped, best.split("\n"))) + "\n"


def _wrapped(line):
    """Sentences are wrapped, as on a terminal. Rows of a table have runs of spaces, and are not."""
    if "  " in line:
        return line
    return textwrap.fill(line, 100, break_long_words=False, break_on_hyphens=False)
