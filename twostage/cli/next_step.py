"""The command to run next, with the files that the study was given before."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twostage.cli.common import command_line
from twostage.errors import StageError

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


def sheet_flag(state: "State", folder: Path, sheet: Path | None = None) -> list[object]:
    """Without a sheet the labels are in the data, and the study remembers where."""
    if sheet is not None:
        return ["--labels", sheet]
    last = [step.sheet for step in state.history if step.sheet][-1:]
    reading = state.intake.reading if state.intake else {}
    if not last and (reading.get("labels_in_data") or reading.get("label_by_file")):
        return []
    return ["--labels", *_known(folder, last, "SHEET")]


def should_replan(state: "State") -> bool:
    """Whether the first plan has a warning that must be settled before more is measured."""
    plan = state.plan
    return len(state.stages) == 1 and not state.result and bool(plan and plan.first_warnings())


def stage_command(state: "State", folder: Path, sheet: Path | None = None) -> str:
    step = "update" if state.result else state.next_step
    data = "FOLLOW_UP" if step == "finalize" else "NEXT_STAGE"
    return command_line(step, folder, data, *sheet_flag(state, folder, sheet))


def next_command(state: "State", folder: Path) -> str:
    from twostage.lifecycle.history import since_planning

    if state.plan is None:
        return command_line("plan", folder, "PILOT", "--labels", "SHEET")
    if should_replan(state):
        pilot = _known(folder, since_planning(state.history)[0].files, "PILOT")
        return command_line("plan", folder, *pilot, *sheet_flag(state, folder), "--replan")
    if state.result is None:
        is_due = any(state.plan.additional.values())
        return stage_command(state, folder) if is_due else command_line(state.next_step, folder)
    with suppress(StageError):
        state.result.prediction_columns()
        return command_line("predict", folder, "DATA")
    return command_line("report", folder)
