"""Saving a study to its folder, and opening it again."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from os.path import lexists
from pathlib import Path

from twostage.errors import StoreError, TwoStageError, TwoStageWarning
from twostage.lifecycle.history import VALIDATED
from twostage.lifecycle.state import State
from twostage.procedures.base.gene_set_key import gene_sets_of, with_sets_from
from twostage.procedures.registry import from_keys
from twostage.store import journal
from twostage.store.contents import Reader, Writer
from twostage.store.manifest import MANIFEST, PROTOCOL, RESTORE, Manifest, problem, read_manifest
from twostage.store.migration import ledger_of
from twostage.store.protocol_file import differences, protocol_text, read_protocol

REPORT = "report.html"
_OWN_FILES = ("plan.json", "result.json", "pilot.npy", "pilot-samples.json")


def is_planned(folder: Path) -> bool:
    return journal.locate(folder, MANIFEST).exists()


def load(folder: Path, *, check_protocol: bool = True) -> State:
    """Without `check_protocol`, a planned study opens as planned, whatever protocol.toml says."""
    with opened(folder, check_protocol=check_protocol) as state:
        return state


@contextmanager
def opened(folder: Path, *, check_protocol: bool = True) -> Iterator[State]:
    """The study, with other commands kept waiting while an output is made from it."""
    if not folder.is_dir():
        raise StoreError(
            f"There is no study folder at {folder}. Start one with: twostage init {folder} "
            "--procedure NAME, or give plan a --protocol."
        )
    with ExitStack() as stack:
        try:
            stack.enter_context(journal.locked(folder))
            # A read-only folder cannot be tidied, but still opens.
            with suppress(OSError):
                journal.finish(folder)
            state = _load(folder, check_protocol)
        except OSError as error:
            raise StoreError(f"Cannot read the study in {folder}: {error}.") from error
        yield state


def _load(folder: Path, check_protocol: bool) -> State:
    manifest, protocol = _manifest(folder), journal.locate(folder, PROTOCOL)
    if not protocol.exists() and (check_protocol or manifest is None):
        remedy = RESTORE if manifest else f"Write one with: twostage init {folder} --procedure NAME"
        raise StoreError(f"{PROTOCOL} is missing from {folder}. {remedy}")
    if manifest is None:
        return State(*read_protocol(protocol))
    procedure, text = from_keys(manifest.history[-1].protocol), None
    if check_protocol:
        written, text = read_protocol(protocol)
        if changes := differences(procedure, written):
            raise StoreError(
                f"{PROTOCOL} was edited after planning: {'; '.join(changes)}. Undo the edit, or "
                "plan again with --replan, which is recorded."
            )
    for name, expected in manifest.files.items():
        fault = problem(journal.locate(folder, name), expected)
        # The CSV files are copies for people, who may well save them from a spreadsheet.
        if fault and name.endswith(".csv"):
            message = f"{fault}. The study does not read it; the JSON files hold the true list."
            warnings.warn(message, TwoStageWarning, stacklevel=6)
        elif fault:
            raise StoreError(f"{fault}. {RESTORE}")

    def locate(name: str) -> Path:
        if name not in manifest.files:
            raise StoreError(f"{name} is not listed in {MANIFEST}. {RESTORE}")
        return journal.locate(folder, name)

    try:
        reader = Reader(locate, manifest.files, procedure)
        (intake, stages), history = reader.study(), manifest.history
        samples = [stage.samples for stage in stages]
        ledger, subjects, columns = reader.ledger() or (ledger_of(history, intake, samples), {}, {})
        procedure = with_sets_from(procedure, folder=folder, copy=reader.gene_sets())
        cohorts = reader.cohorts()
        return State(procedure, text, history, intake, stages, ledger, subjects, cohorts, columns)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StoreError(
            f"The files in {folder} are not as twostage wrote them: {error}"
        ) from error


def _manifest(folder: Path) -> Manifest | None:
    path = journal.locate(folder, MANIFEST)
    if path.exists():
        return read_manifest(path)
    if stray := [name for name in _OWN_FILES if (folder / name).exists()]:
        raise StoreError(
            f"{MANIFEST} is missing from {folder}, which holds {stray[0]}. {RESTORE} "
            "If this is not a study, use another folder."
        )
    return None


def save(state: State, folder: Path) -> None:
    committed = False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with journal.locked(folder):
            journal.finish(folder)
            with journal.Change(folder) as change:
                _stage(state, folder, change)
            committed = True
            journal.finish(folder)
    except OSError as error:
        outcome = (
            "The new state is safe, and the next command will finish writing it."
            if committed
            else "The folder is as it was: put that right and run the command again."
        )
        raise StoreError(
            f"Cannot write to {folder}: {error.strerror or error}. {outcome}"
        ) from error


def _stage(state: State, folder: Path, change: journal.Change) -> None:
    old = _manifest(folder)
    history, files = (old.history, old.files) if old else ((), {})
    if state.history[: len(history)] != history:
        raise StoreError(
            f"{folder} holds another study, or was changed by another command since this one read "
            "it. Nothing was written. Check its status, or save to a new folder."
        )
    added = [event.event for event in state.history[len(history) :]]
    resumed = bool({*added} - {VALIDATED}) and "result.json" in files
    replaced = old is not None and (resumed or "replanned" in added or "amended" in added)
    archive = next(p for n in count(1) if not lexists(folder / (p := Path("archive", str(n)))))
    obsolete = [MANIFEST, *files] if replaced else []
    if state.history != history:
        obsolete.append(REPORT)
    for name in obsolete:
        if (folder / name).exists():
            change.keep_copy(name, archive)
    _stage_protocol(state, folder, change, archive)
    if replaced and PROTOCOL not in change.written and "replanned" not in added:
        # With its protocol, the old state opens where it lies.
        change.keep_copy(PROTOCOL, archive)

    if state.stages:
        kept = {} if replaced or _damaged(folder, files) else dict(files)
        if added:
            kept.pop("ledger.json", None)
        writer = Writer(change, kept)
        writer.study(state)
        # A user's own file may have a name that the study needs.
        for name in writer.files.keys() - files.keys():
            if (folder / name).exists():
                change.keep_copy(name, archive)
        for name in () if replaced else files:
            if not name.endswith(".csv") or (name in writer.files and name not in change.written):
                continue
            obsolete.append(name)
            if (folder / name).exists() and problem(folder / name, files[name]):
                change.keep_copy(name, archive)
                message = f"{name} had been edited, and is now out of date. It moved to {archive}."
                warnings.warn(message, TwoStageWarning, stacklevel=4)
        change.write(MANIFEST, [Manifest(state.history, writer.files).to_bytes()])
    elif (sets := gene_sets_of(state.procedure)) and sets.file is None:
        # Until there is a plan, the protocol needs a file to name.
        change.write(sets.key, [sets.members.as_gmt().encode(errors="replace")])
    change.commit(obsolete)


def _damaged(folder: Path, files: dict[str, str]) -> bool:
    needed = (name for name in files if not name.endswith(".csv"))
    return any(problem(folder / name, files[name]) for name in needed)


def _stage_protocol(state: State, folder: Path, change: journal.Change, archive: Path) -> None:
    """Leave a protocol that says the same alone, comments and all; archive any other."""
    if (folder / PROTOCOL).exists():
        with suppress(TwoStageError):
            if not differences(state.procedure, read_protocol(folder / PROTOCOL)[0]):
                return
        change.keep_copy(PROTOCOL, archive)
    change.write(PROTOCOL, [(state.protocol_text or protocol_text(state.procedure)).encode()])
