"""Plans, results and next steps as a person reads them: the answer, and on request the rest."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from twostage.cli.common import command_line, print_table, say, say_all, say_read
from twostage.cli.next_step import next_command, should_replan, stage_command, validate_command
from twostage.errors import is_routine

if TYPE_CHECKING:
    from twostage.data.samples import Samples
    from twostage.lifecycle.state import State
    from twostage.procedures.base.plans import Plan
    from twostage.procedures.base.results import Result
    from twostage.procedures.classification.validation import Validation

_MOST_ROWS = 15


def show_latest(
    state: "State",
    folder: Path,
    read: "Samples | None" = None,
    *,
    details: bool = False,
    is_recalled: bool = False,
) -> None:
    """The result or else the plan, what was `read` for it, and what to do next.

    One that `is_recalled` from an earlier command has had its notices printed.
    """
    if (outcome := state.result or state.plan) is not None:
        _show_warnings(outcome, first=True)
        say(state.result.summary() if state.result else outcome.headline())
        _paragraph(table=outcome.first_rows(_MOST_ROWS) if details else outcome.overview())
        click.echo()
        if state.result is None and state.plan:
            plan = state.plan
            if plan.legend():
                say(plan.legend())
            say(f"{plan.guarantee}, provided that {plan.condition}." if details else plan.promise())
        if outcome.terms:
            say(outcome.model())
        if read is not None:
            say_read(read, aside=False)
        is_new = details or not is_recalled
        say_all("Note", (n for n in outcome.notices if is_new and (details or not is_routine(n))))
        _show_warnings(outcome)
        if details:
            _show_details(state, outcome, folder)
    _show_validations(state)
    _show_next(state, folder)


def show_validation(state: "State", folder: Path, read: "Samples") -> None:
    """The latest validation, what was `read` for it, and the earlier ones."""
    *earlier, check = state.validations
    _show_warnings(check, first=True)
    say(check.summary())
    _paragraph(table=check.readable_table())
    _paragraph(check.legend())
    for text, table in check.details().items():
        _paragraph(text, table)
    click.echo()
    say_read(read, aside=False)
    say_all("Note", check.notices)
    _show_warnings(check)
    for each in earlier:
        _paragraph(each.summary())
    _show_next(state, folder)


def _show_validations(state: "State") -> None:
    from twostage.procedures.classification.validation import validation_advice

    for check in state.validations:
        _paragraph(check.summary())
    if state.classifier_result is not None and not state.is_validated:
        _paragraph(validation_advice(state.classifier_result))


def _show_details(state: "State", outcome: "Plan | Result", folder: Path) -> None:
    _show_course(outcome)
    if state.result is None and state.plan:
        _show_other_sizes(state.plan)
    for text, table in outcome.details().items():
        _paragraph(text, table)
    if state.result is None and state.plan and (found := state.plan.diagnostics):
        verdict = "spiked" if found.spiked else "no clear spike"
        _paragraph(f"Sizing: {outcome.sizing}; spike ratio {found.spike_ratio:.2f} ({verdict}).")
    click.echo(nl=bool(outcome.exports()))
    say_all("Saved", (str(folder / name) for name in outcome.exports()), mark="")


def _show_other_sizes(plan: "Plan") -> None:
    _paragraph(plan.meaning)
    if plan.sensitivity:
        _paragraph("Total sample sizes for other targets:", plan.sensitivity_table())
    over_pilots = plan.range_over_pilots()
    if any(low < high for low, high in over_pilots.values()):
        ranges = (f"{g} {low:,} to {high:,}" for g, (low, high) in over_pilots.items())
        say(f"Another pilot like this one could have given: {', '.join(ranges)} (90% range).")


def _paragraph(text: str = "", table: Any = None) -> None:
    if text or (table and table.rows):
        click.echo()
    if text:
        say(text)
    if table is not None:
        print_table(table, _MOST_ROWS if len(table.rows) > 2 * _MOST_ROWS else len(table.rows))


def _show_warnings(outcome: "Plan | Result | Validation", *, first: bool = False) -> None:
    leading = outcome.first_warnings()
    for warning in (text for text in outcome.warnings if (text in leading) == first):
        click.echo(nl=not first)
        say_all("Warning", [warning])
        click.echo(nl=first)


def _show_course(outcome: "Plan | Result") -> None:
    from twostage.procedures.base.looks import course_table

    if outcome.looks:
        _paragraph("The interim analyses so far:", course_table(outcome.looks))


def _show_next(state: "State", folder: Path) -> None:
    click.echo()
    if should_replan(state) and state.plan:
        stands = "" if state.plan.is_impractical() else " If they do not apply, the plan stands."
        say(f"First edit {folder / 'protocol.toml'} as the warnings say.{stands}")
    if state.can_resume:
        purpose = "To add samples, as a further interim analysis"
        if state.is_validated:
            purpose = "To train on more samples, after which it must be validated again"
        click.echo(f"{purpose}: {stage_command(state, folder)}")
    if state.is_validated:
        export = command_line("export", folder, "--output", "model.json")
        click.echo(f"To write a model file: {export}")
        click.echo(f"To classify new samples: {command_line('predict', folder, 'DATA')}")
    elif state.classifier_result is not None:
        click.echo(f"To validate it on new samples: {validate_command(state, folder)}")
    click.echo(f"Next: {next_command(state, folder)}")
