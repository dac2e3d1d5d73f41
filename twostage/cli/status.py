"""twostage status"""

from pathlib import Path

import click

from twostage.cli import common, display, next_step


@click.command("status", cls=common.Command, epilog=common.examples("status leukemia"))
@common.study_argument
@common.details_option
@common.json_option
def command(folder: Path, details: bool, as_json: bool) -> None:
    """Check a study's files, show its plan or result, and say what to do next."""
    from twostage.study import Study, state_of
    from twostage.support.phrases import count, listing, pilot_advice

    study = Study.load(folder)
    if as_json:
        names = ("stage", "pilot_size", "groups", "current_plan", "result", "history")
        fields = {name: getattr(study, name) for name in names}
        fields["validations"] = study.validations
        fields["validation_size"] = study.validation_size
        following = next_step.next_command(state_of(study), folder)
        common.print_json({"procedure": study.procedure.name, **fields, "next": following})
        return
    state = state_of(study)
    amended = f", with {count(len(state.amendments), 'amendment')}" if state.amendments else ""
    common.say(f"{folder}: {study.procedure.name}, {study.stage}{amended}.")
    least = study.procedure.least_group_size
    if study.pilot_size is not None:
        common.say(f"Pilot size from sigma_lower: {study.pilot_size:,} per group.")
    elif study.current_plan is None:
        common.say(f"Pilot size: {pilot_advice(least)}")
    for event in study.history if details else ():
        what = f"{event.reason}. {' '.join(event.changes)}" if event.changes else f"{event.data}."
        common.say(f"{event.time[:10]} {event.event}: {what}", indent="  ")
    if excluded := [entry.name for entry in state.ledger.excluded]:
        common.say(f"Excluded: {listing(excluded, most=len(excluded) if details else 8)}.")
    click.echo(nl=bool(study.history))
    display.show_latest(state, folder, details=details, is_recalled=True)
