"""study.json: the format version, the record, and a checksum of every other file."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from twostage.errors import StoreError
from twostage.lifecycle.history import Event
from twostage.store.codec import Decoder, dumps, encode

FORMAT = 4
MANIFEST = "study.json"
PROTOCOL = "protocol.toml"
RESTORE = "Restore the file from a backup or from version control."

_MOST_TEXT_BYTES = 1 << 30
_PLAIN_NAME = re.compile(r"[\w-]+\.(json|npy|csv|gmt)")


@attrs.frozen
class Manifest:
    history: tuple[Event, ...]
    #: SHA-256 by file name.
    files: dict[str, str]

    def to_bytes(self) -> bytes:
        content = {"format": FORMAT, **encode(self)}
        return dumps({**content, "checksum": _content_checksum(content)}).encode()


def _content_checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def check_format(version: Any, name: str) -> None:
    if type(version) is not int or version < 1:
        raise StoreError(f"The format in {name} must be 1 to {FORMAT}; got {version!r}.")
    if version > FORMAT:
        raise StoreError(
            f"{name} has format {version}, from a newer twostage; this one reads up to {FORMAT}. "
            "Upgrade twostage. The study has not been touched."
        )


def read_manifest(path: Path) -> Manifest:
    damaged = StoreError(f"{MANIFEST} is damaged or was edited. {RESTORE}")
    try:
        content = json.loads(read_text_bytes(path))
        version, stated = content["format"], content.pop("checksum", None)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    check_format(version, MANIFEST)
    if stated != _content_checksum(content) or not all(
        map(_PLAIN_NAME.fullmatch, content["files"])
    ):
        raise damaged
    return Decoder().decode(Manifest, content)


def refuse_study_file(path: Path) -> None:
    """Before writing to a path that the user chose."""
    record, own = path.parent / MANIFEST, {MANIFEST, PROTOCOL}
    # Another program's study.json lists no files of ours.
    with suppress(StoreError):
        own.update(read_manifest(record).files if record.is_file() else ())
    if path.name.lower() in own and (record.is_file() or path.exists()):
        raise StoreError(f"{path} is one of a study's own files. Give another name.")


def read_text_bytes(path: Path) -> bytes:
    """With Unix line ends, since git may have changed them."""
    if path.stat().st_size > _MOST_TEXT_BYTES:
        raise StoreError(f"{path.name} is over 1 GB, so it is not the study's own. {RESTORE}")
    return with_unix_line_ends(path.read_bytes())


def with_unix_line_ends(content: bytes) -> bytes:
    # Searching for one byte is many times faster than for two.
    return content.replace(b"\r\n", b"\n") if b"\r" in content else content


def checksum(path: Path) -> str:
    digest, is_text = hashlib.sha256(), path.suffix != ".npy"
    with path.open("rb") as file:
        while piece := file.read(1 << 18):
            while is_text and piece.endswith(b"\r") and (following := file.read(1)):
                piece += following
            digest.update(with_unix_line_ends(piece) if is_text else piece)
    return digest.hexdigest()


def problem(path: Path, expected: str) -> str | None:
    """What is wrong with a file, if anything."""
    if not path.is_file():
        return f"{path.name} is missing"
    if checksum(path) != expected:
        return f"{path.name} is damaged or was edited (its checksum has changed)"
    return None
