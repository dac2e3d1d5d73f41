"""Printed commands reach a program unchanged."""

import os
import random
import shutil
import subprocess
import sys

import pytest

from twostage.support.shell import command_line

AWKWARD = [
    *("a\\\\b", "end\\", "%self", "", "two words", "it's", 'say "x"', "$HOME", "`id`", "a!b"),
    *("=ls", "~", "*", "{a,b}", "(a)", "#a", "a;b", "\\'$\\", "é µ", "two\nlines", "a\tb"),
    *("9\u202fAM.csv", "\x1b[31m", "100%", "^a", "a?"),
]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has other quoting")
@pytest.mark.parametrize("shell", ["sh", "bash", "zsh -f", "fish --no-config"])
def test_words_reach_the_program_unchanged(shell, tmp_path):
    if shutil.which(shell.split()[0]) is None:
        pytest.skip(f"{shell} is not installed")
    rng, signs = random.Random(1), "\\\\'\"$`!%=~*?#&|;<>(){}[]^ \n\xa0a1é-"
    words = AWKWARD + ["".join(rng.choices(signs, k=rng.randint(1, 6))) for _ in range(300)]
    line = command_line(["printf", "%s\\0", *words])
    assert line.replace("\n", "").isprintable()
    done = subprocess.run([*shell.split(), "-c", line], capture_output=True, cwd=tmp_path)
    assert os.fsdecode(done.stdout).split("\0")[:-1] == words


@pytest.mark.parametrize(
    ("word", "for_cmd", "for_powershell"),
    [
        (r"D:\raw\a.csv", r"D:\raw\a.csv", r"D:\raw\a.csv"),
        ("my data.csv", '"my data.csv"', '"my data.csv"'),
        (r"D:\$raw\a.csv", r'"D:\$raw\a.csv"', r"'D:\$raw\a.csv'"),
        ("it's `a", '"it\'s `a"', "'it''s `a'"),
        ("%TEMP%x", '^%"TEMP"^%"x"', '"%TEMP%x"'),
        (r"a\%b", r'"a\\"^%"b"', r'"a\%b"'),
        ("", '""', '""'),
    ],
)
def test_windows_shells_are_given_nothing_to_expand(word, for_cmd, for_powershell, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setenv("PROMPT", "$P$G")
        in_cmd = command_line([word])
        windows.delenv("PROMPT")
        in_powershell = command_line([word])
    assert (in_cmd, in_powershell) == (for_cmd, for_powershell)
