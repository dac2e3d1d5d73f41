"""Checking the files that a command is to write, before it does any work."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from twostage.errors import StoreError


def check_outputs(outputs: Mapping[str, str], inputs: Iterable[str]) -> None:
    """`outputs` are by flag. One may replace an earlier output, but no input or file of a study."""
    from twostage.store.manifest import refuse_study_file

    taken = {Path(path): f"the input file {path}" for path in inputs}
    for flag, path in zip(outputs, map(Path, outputs.values()), strict=True):
        if path.is_dir():
            raise StoreError(f"{flag} needs the name of a file, but {str(path)!r} is a folder.")
        if not path.parent.is_dir():
            raise StoreError(
                f"There is no folder {str(path.parent)!r} for {flag}. Create it first."
            )
        for other, what in taken.items():
            if _is_same(path, other):
                raise StoreError(f"{flag} would replace {what}. Give it another name.")
        refuse_study_file(path)
        taken[path] = f"the file of {flag}"


def _is_same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()
