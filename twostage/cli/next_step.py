"""The command to run next, with the files that the study was given before."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twostage.cli.common import command_line
from twostage.errors import TwoStageError

if TYPE_CHECKING:
    from twostage.lifecycle.state import State
    from twostage.study import Study


def save(
    study: "Study[Any, Any]", folder: Path, paths: Sequence[str], sheet: str | None
) -> "State":
    """Save a step, with where its files lie as seen from the folder."""
    import attrs

    from twostage.store import folder as store
    from twostage.study import state_of

    state, base = state_of(study), folder.resolve()
    files = tuple(_seen_from(base, Path(path)) for path in paths)
    last = attrs.evolve(
        state.history[-1], files=files, sheet=sheet and _seen_from(base, Path(sheet))
    )
    state = attrs.evolve(state, history=(*state.history[:-1], last))
    store.save(state, folder)
    return state


def _seen_from(base: Path, path: Path) -> str:
    with suppress(ValueError):  # on another drive
        path = Path(os.path.relpath(path.parent.resolve() / path.name, base))
    return path.as_posix()


def _known(folder: Path, stored: Sequence[str | None], placeholder: str) -> list[Path]:
    paths = [Path(os.path.normpath(folder.resolve() / path)) for path in stored if path]
    if not (paths and all(path.exists() for path in paths)):
        return [Path(placeholder)]
    return [Path(min(_seen_from(Path.cwd(), path), str(path), key=len)) for path in paths]


def sheet_flag(state: "State", folder: Path, *, to_replan: bool = False) -> list[object]:
    """The latest sheet that would serve. Without any, the labels are in the data."""
    steps = [step for step in reversed(state.history) if step.sheet and step.event != "validated"]
    reading = state.intake.reading if state.intake else {}
    in_data = reading.get("labels_in_data") or reading.get("label_by_file")
    if in_data and all(step.event == "amended" for step in steps):
        return []
    for step in steps:
        (sheet,) = _known(folder, [step.sheet], "SHEET")
        if not state.amendments or _serves(state, sheet, step.event == "amended", to_replan):
            return ["--labels", sheet]
    return ["--labels", Path("SHEET")]


def _serves(state: "State", sheet: Path, of_amendment: bool, to_replan: bool) -> bool:
    """An amendment's sheet may list only a few samples, and an older one may be out of date."""
    from twostage.cli.reading import read_sheet

    held = state.ledger.held_ids
    with suppress(TwoStageError, OSError):
        if not sheet.is_file():
            return False
        own = read_sheet(state, {"labels": sheet}, held)
        if state.corrections(own):
            return False
        if to_replan or not of_amendment:
            return len(own) == len(held) or not to_replan
        listed = list(read_sheet(state, {"labels": sheet}, None))
        return len(state.ledger.identify(listed)[0]) < len(listed)
    return False


def _pilot_files(state: "State", folder: Path) -> list[Path]:
    """With those that amendments added, unless they repeat samples: then the plan warns."""
    from twostage.lifecycle.history import since_planning

    first, *later = since_planning(state.history)
    late = [path for step in later if step.all_new for path in step.files]
    files = _known(folder, [*first.files, *late], "PILOT") if first.files else [Path("PILOT")]
    return _known(folder, first.files, "PILOT") if files == [Path("PILOT")] else files


def should_replan(state: "State") -> bool:
    """Whether the first plan is impractical, or has a warning to settle before measuring more."""
    plan = state.plan
    if plan is None or len(state.stages) > 1 or state.result:
        return False
    return bool(plan.first_warnings()) or plan.is_impractical()


def stage_command(state: "State", folder: Path, sheet: Path | None = None) -> str:
    step = "update" if state.result else state.next_step
    data = "FOLLOW_UP" if step == "finalize" else "NEXT_STAGE"
    labels = sheet_flag(state, folder) if sheet is None else ["--labels", sheet]
    return command_line(step, folder, data, *labels)


def validate_command(state: "State", folder: Path) -> str:
    """Another cohort usually has a sheet of its own."""
    labels = ["--labels", "SHEET"] if sheet_flag(state, folder) else []
    return command_line("validate", folder, "COHORT", *labels)


def next_command(state: "State", folder: Path) -> str:
    if state.plan is None:
        return command_line("plan", folder, "PILOT", "--labels", "SHEET")
    if should_replan(state):
        labels = sheet_flag(state, folder, to_replan=True)
        return command_line("plan", folder, *_pilot_files(state, folder), *labels, "--replan")
    if state.result is None:
        is_due = any(state.plan.additional.values())
        return stage_command(state, folder) if is_due else command_line(state.next_step, folder)
    if state.classifier_result is not None and not state.is_validated:
        return command_line("predict", folder, "DATA")
    return command_line("report", folder)
