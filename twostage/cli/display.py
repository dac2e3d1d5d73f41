"""Plans, results and next steps as a person reads them: the answer first, the details last."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from twostage.cli.common import print_table, quoted, say, say_all, say_read
from twostage.errors import StageError

if TYPE_CHECKING:
    from twostage.data.samples import Samples
    from twostage.procedures.base.plans import Plan
    from twostage.procedures.base.results import Result
    from twostage.study import Study

_MOST_ROWS = 15


def show_latest(study: "Study[Any, Any]", folder: Path, read: "Samples | None" = None) -> None:
    """The result or else the plan, what was `read` for it, and what to do next."""
    outcome = study.result or study.current_plan
    if study.result is not None:
        _show_result(study.result)
    elif study.current_plan is not None:
        _show_plan(study.current_plan)
    if outcome is not None:
        click.echo()
        if read is not None:
            say_read(read, aside=False)
        say_all("Note", outcome.notices)
        say_all("Saved", (str(folder / name) for name in outcome.exports()), mark="")
    _show_next(study, folder)


def _show_plan(plan: "Plan") -> None:
    _show_warnings(plan, first=True)
    say(plan.headline())
    _paragraph(table=plan.table())
    _paragraph(plan.model())
    _paragraph(f"{plan.guarantee}, provided that {plan.condition}.")
    _show_warnings(plan)
    _show_course(plan)
    _paragraph(plan.meaning)
    if plan.sensitivity:
        _paragraph("Samples needed in all, for other targets:", plan.sensitivity_table())
    over_pilots = plan.range_over_pilots()
    if any(low < high for low, high in over_pilots.values()):
        ranges = (f"{g} {low:,} to {high:,}" for g, (low, high) in over_pilots.items())
        say(f"Another pilot like this one could have given: {', '.join(ranges)} (90% range).")
    for text, table in plan.details().items():
        _paragraph(text, table)
    if plan.diagnostics is not None:
        ratio, is_spiked = plan.diagnostics.spike_ratio, plan.diagnostics.spiked
        verdict = "spiked" if is_spiked else "no clear spike"
        _paragraph(f"Details: {plan.sizing} sizing; spike ratio {ratio:.2f} ({verdict}).")


def _show_result(result: "Result") -> None:
    _show_warnings(result, first=True)
    say(result.summary())
    _paragraph(table=result.first_rows(_MOST_ROWS))
    _paragraph(result.model())
    _show_warnings(result)
    _show_course(result)
    for text, table in result.details().items():
        _paragraph(text, table)


def _paragraph(text: str = "", table: Any = None) -> None:
    if text or (table and table.rows):
        click.echo()
    if text:
        say(text)
    if table is not None:
        print_table(table, _MOST_ROWS if len(table.rows) > 2 * _MOST_ROWS else len(table.rows))


def _show_warnings(outcome: "Plan | Result", *, first: bool = False) -> None:
    leading = outcome.first_warnings()
    for warning in (text for text in outcome.warnings if (text in leading) == first):
        click.echo(nl=not first)
        say_all("Warning", [warning])
        click.echo(nl=first)


def _show_course(outcome: "Plan | Result") -> None:
    from twostage.procedures.base.looks import course_table

    if outcome.looks:
        _paragraph("The course of the study:", course_table(outcome.looks))


def _should_replan(study: "Study[Any, Any]") -> bool:
    """Whether the first plan has a warning that must be settled before more is measured."""
    from twostage.study import state_of

    plan = study.current_plan
    if plan is None or study.result is not None:
        return False
    return len(state_of(study).stages) == 1 and bool(plan.first_warnings())


def next_command(study: "Study[Any, Any]", folder: Path) -> str:
    from twostage.study import state_of

    name, plan, state = quoted(folder), study.current_plan, state_of(study)
    if plan is None or state.intake is None:
        return f"twostage plan {name} PILOT --labels SHEET"
    # Without a sheet the labels are in the data, and the study remembers where.
    sheet = "" if state.intake.reading.get("labels_in_data") else " --labels SHEET"
    if _should_replan(study):
        return f"twostage plan {name} PILOT{sheet} --replan"
    if study.result is None:
        data = "FOLLOW_UP" if state.next_step == "finalize" else "NEXT_STAGE"
        command = f"twostage {state.next_step} {name}"
        return f"{command} {data}{sheet}" if any(plan.additional.values()) else command
    with suppress(StageError):
        study.result.prediction_columns()
        return f"twostage predict {name} DATA"
    return f"twostage report {name}"


def _show_next(study: "Study[Any, Any]", folder: Path) -> None:
    from twostage.study import state_of

    command = next_command(study, folder)
    if _should_replan(study):
        if study.current_plan and not study.current_plan.is_impractical():
            _paragraph(
                "If the first warning is mistaken, the plan stands, and you may go on with it."
            )
        command = f"edit {folder / 'protocol.toml'} as the warnings say, and run: {command}"
    if state_of(study).can_resume:
        _paragraph("To go on after all, give the next stage to update, which allows for the look.")
    click.echo(f"\nNext: {command}")
