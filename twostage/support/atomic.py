"""Writing a file so that a crash leaves all of it or none."""

import os
from collections.abc import Iterable
from pathlib import Path


def write_through(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    """Return only once the disk has the file."""
    with path.open("wb") as file:
        for piece in pieces:
            file.write(piece)
        file.flush()
        os.fsync(file.fileno())


def replace_text(target: Path, text: str) -> None:
    draft = target.with_name(f".{target.stem}-{os.urandom(8).hex()}.tmp")
    try:
        write_through(draft, [text.encode(errors="replace")])
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def create_text(target: Path, text: str) -> None:
    """Raise FileExistsError, and change nothing, if another writer has taken the name."""
    target.touch(exist_ok=False)
    try:
        replace_text(target, text)
    except BaseException:
        target.unlink()
        raise
