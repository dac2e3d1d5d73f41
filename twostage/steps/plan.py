"""The first step: a plan from a pilot."""

from collections.abc import Callable
from functools import partial

import attrs

from twostage.data.preprocessing.intake import take_pilot
from twostage.data.samples import Samples
from twostage.estimators.summary import summary_work
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.procedure import AnyProcedure
from twostage.store.history import Event, new_event
from twostage.store.state import State
from twostage.workflow.remarks import with_remarks
from twostage.workflow.stages import Stage, advance

#: Gives samples that the caller can no longer change unnoticed.
Secure = Callable[[Samples], Samples]


def planned(state: State, procedure: AnyProcedure, given: Samples, secure: Secure) -> State:
    groups = choose_groups(procedure, given.required_labels())
    pilot = state.with_earlier_stages(in_groups(procedure, given, groups))
    work = partial(summary_work, pilot, groups, procedure.terms(), procedure.least_group_size)
    intake, pilot, cautions = take_pilot(pilot, procedure.preprocessing, work)
    pilot = secure(attrs.evolve(pilot, warnings=(*pilot.warnings, *cautions)))
    (stage,) = advance(procedure, groups, (), pilot, intake=intake)
    stage = with_remarks(stage, pilot.notices, pilot.warnings)
    event = event_of("replanned" if state.stages else "planned", procedure, given.describe(), stage)
    text = state.protocol_text if procedure is state.procedure else None
    return State(procedure, text, (*state.history, event), intake, (stage,))


def event_of(kind: str, procedure: AnyProcedure, data: str, last: Stage) -> Event:
    sizes = last.result.sizes if last.result else last.plan.total if last.plan else {}
    return new_event(kind, procedure, data, sizes)
