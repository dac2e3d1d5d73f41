"""A finished study's classifier, as a `Model`."""

from typing import cast

import attrs

from twostage.classifiers.model import Inputs, Model
from twostage.data.arrays.matrix import Stacked
from twostage.data.preprocessing.intake import Intake
from twostage.data.span import Span
from twostage.errors import StageError
from twostage.lifecycle.state import State
from twostage.procedures.classification.base_result import ClassifierResult


def classifier(state: State, step: str = "predict") -> tuple[Intake, ClassifierResult]:
    intake, _ = state.planned(f"finalize, then {step}")
    if state.result is None:
        raise StageError(f"This study is not finalized yet. Run finalize, then {step}.")
    state.result.prediction_columns()
    return intake, cast(ClassifierResult, state.result)


def model_of(state: State, step: str = "predict") -> Model:
    """`step` names what the model is wanted for, in the error of an unfinished study."""
    intake, result = classifier(state, step)
    plan, columns = state.planned(step)[1], result.prediction_columns()
    trained = [stage.samples for stage in state.stages]
    if columns is not None:
        trained = [part.take_columns(columns) for part in trained]
    inputs = Inputs(
        steps=state.procedure.preprocessing,
        intake=attrs.evolve(intake, reading=state.reading or {}),
        span=Span.of(Stacked([part.values for part in trained])),
        terms=state.procedure.terms(),
        samples_each=plan.samples_each,
        can_average=len(plan.arms) == len(plan.groups),
    )
    return Model(
        rule=getattr(result, "rule", "selected"),
        groups=result.groups,
        caution=result.summary() if result.falls_short() else "",
        decision=result.decision_rule(state.summary),
        inputs=inputs,
    )
