"""A study's stages and its ledger, as tables for people."""

from collections import Counter

from twostage.data.samples import stage_name
from twostage.lifecycle.ledger import Entry
from twostage.lifecycle.state import State
from twostage.support.phrases import by_group
from twostage.support.tables import Table


def stage_table(state: State) -> Table:
    rows = []
    for number, stage in enumerate(state.stages):
        outcome = stage.result or stage.plan
        sizes = by_group(Counter(stage.samples.required_labels()))
        rows.append((stage_name(number), sizes, outcome.headline() if outcome else ""))
    return Table(("stage", "samples", "outcome"), rows)


def ledger_table(state: State) -> Table:
    labels = {
        entry: label
        for number, stage in enumerate(state.stages)
        for entry, label in zip(
            state.ledger.held_in(number), stage.samples.required_labels(), strict=True
        )
    }

    def row(entry: Entry) -> tuple[object, ...]:
        stage = "" if entry.stage is None else stage_name(entry.stage)
        if entry.excluded_by is not None:
            reason = state.history[entry.excluded_by].reason or "--drop, as the file was read"
            return entry.name, stage, "", "excluded", reason
        if entry.is_held:
            return (
                entry.name,
                stage,
                labels[entry],
                "analysed",
                state.history[entry.added_by].reason,
            )
        return entry.name, stage, "", "not in the present plan", ""

    return Table(("sample", "stage", "group", "status", "reason"), map(row, state.ledger.entries))
