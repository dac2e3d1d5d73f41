"""Changing several files at once.

New files are written to .staging. Renaming that to .commit is the one step that makes the change.
The files are then moved into place; if that is cut short, the next command finishes it.
"""

import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twostage.errors import StoreError
from twostage.support.atomic import write_through

_STAGING, _COMMIT, _OBSOLETE = ".staging", ".commit", ".obsolete"
#: Seconds. The system does not release a lock that is only a file, so a kill can leave one behind.
_LONGEST_WAIT = 60


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other command is in the folder. The system unlocks it if we are killed."""
    with ExitStack() as stack:
        if not _lock_directory(folder, stack) and os.access(folder, os.W_OK):
            from filelock import FileLock, SoftFileLock

            try:
                stack.enter_context(FileLock(folder / ".lock"))
            except OSError:
                stack.enter_context(SoftFileLock(folder / ".held", timeout=_LONGEST_WAIT))
        yield


def _lock_directory(folder: Path, stack: ExitStack) -> bool:
    """This leaves no file behind, but Windows and some network drives cannot do it."""
    if sys.platform == "win32":
        return False
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def locate(folder: Path, name: str) -> Path:
    """Where a file is now, even in a read-only folder whose last change was cut short."""
    pending = folder / _COMMIT / name
    return pending if pending.exists() else folder / name


def finish(folder: Path) -> None:
    """Move a committed change into place. Safe to repeat."""
    commit = folder / _COMMIT
    if not commit.is_dir():
        return
    obsolete = commit / _OBSOLETE
    if obsolete.exists():
        for name in json.loads(obsolete.read_bytes()):
            (folder / Path(name).name).unlink(missing_ok=True)
        obsolete.unlink()
    for path in sorted(commit.rglob("*")):
        if path.is_file():
            target = folder / path.relative_to(commit)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    _sync_directory(folder)
    shutil.rmtree(commit)


class Change:
    """Files that enter the folder together, on `commit`, or not at all."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._staging = folder, folder / _STAGING
        self.written: set[str] = set()

    def __enter__(self) -> "Change":
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir()
        return self

    def __exit__(self, *failure: object) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)

    def write(self, name: str, pieces: Iterable[bytes | memoryview]) -> str:
        """Write a file, and return its SHA-256."""
        digest = hashlib.sha256()

        def hashed() -> Iterator[bytes | memoryview]:
            for piece in pieces:
                digest.update(piece)
                yield piece

        write_through(self._staging / name, hashed())
        self.written.add(name)
        return digest.hexdigest()

    def keep_copy(self, name: str, archive: Path) -> None:
        """Keep the folder's present file `name` under `archive`, a path within the folder."""
        target = self._staging / archive / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".npy"):
            # Arrays are never rewritten in place, so a link serves where the disk has them.
            with suppress(OSError):
                return os.link(self._folder / name, target)
        with (self._folder / name).open("rb") as file:
            self.write(str(archive / name), iter(lambda: file.read(1 << 20), b""))

    def commit(self, obsolete: Iterable[str] = ()) -> None:
        """Make the change, removing the files in `obsolete` that were not written anew."""
        self._check_room()
        self.write(_OBSOLETE, [json.dumps(sorted(set(obsolete) - self.written)).encode()])
        _sync_directory(self._staging)
        self._staging.replace(self._folder / _COMMIT)

    def _check_room(self) -> None:
        """A committed change that could not be moved into place would block the study for good."""
        for staged in self._staging.rglob("*"):
            target = self._folder / staged.relative_to(self._staging)
            if os.path.lexists(target) and target.is_dir() != staged.is_dir():
                kind = "folder" if staged.is_dir() else "file"
                raise StoreError(
                    f"{target} is in the way: the study needs a {kind} of that name. Rename or "
                    "move it, and run the command again. Nothing was changed."
                )


def _sync_directory(folder: Path) -> None:
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
