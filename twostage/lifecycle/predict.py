"""A finished study's classifier, as a `Model`."""

from typing import cast
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from twostage.classifiers.cohort_shift import TrainingCohort
from twostage.classifiers.model import Inputs, Model
from twostage.data.arrays.matrix import Stacked
from twostage.data.preprocessing.intake import Intake
from twostage.data.span import Span
from twostage.errors import StageError
from twostage.lifecycle.state import State
from twostage.procedures.classification.base_result import ClassifierResult

#: Making a model takes a pass over the training samples, and a state never changes.
_models: WeakKeyDictionary[State, Model] = WeakKeyDictionary()


def classifier(state: State, step: str = "predict") -> tuple[Intake, ClassifierResult]:
    if not issubclass(state.procedure.result_type, ClassifierResult):
        raise StageError(
            f"A {state.procedure.name} study gives no classifier, so it cannot {step}. "
            "Use the procedure classify or select-classify."
        )
    intake, _ = state.planned(f"finalize, then {step}")
    if state.result is None:
        raise StageError(f"This study is not finalized yet. Run finalize, then {step}.")
    state.result.prediction_columns()
    return intake, cast(ClassifierResult, state.result)


def model_of(state: State, step: str = "predict") -> Model:
    """`step` names what the model is wanted for, in the error of an unfinished study."""
    if state not in _models:
        _models[state] = _new_model(state, step)
    return _models[state]


def _new_model(state: State, step: str) -> Model:
    intake, result = classifier(state, step)
    plan, columns = state.planned(step)[1], result.prediction_columns()
    trained = [stage.samples for stage in state.stages]
    if columns is not None:
        trained = [part.take_columns(columns) for part in trained]
    values = Stacked([part.values for part in trained])
    own = [result.groups.index(label) for part in trained for label in part.required_labels()]
    decision = result.decision_rule(state.summary)
    margins = [np.array(each) for each in result.margins.values()]
    inputs = Inputs(
        steps=state.procedure.preprocessing,
        intake=attrs.evolve(intake, reading=state.reading or {}),
        span=Span.of(values),
        terms=state.procedure.terms(),
        samples_each=plan.samples_each,
        can_average=len(plan.arms) == len(plan.groups),
        cohort=TrainingCohort.of(values, np.array(own), decision.scorer, margins),
    )
    return Model(
        rule=result.rule_name(),
        groups=result.groups,
        caution=_caution(state, result),
        decision=decision,
        inputs=inputs,
    )


def _caution(state: State, result: ClassifierResult) -> str:
    """A validation may confirm what the study left undecided, or refute what it confirmed.

    An amendment may hardly change the rule, so a refutation stands until the new rule is confirmed.
    """
    told = [check for check in state.validations if not check.of_earlier_rule]
    if all(check.verdict != "met" for check in told):
        told = [c for c in state.validations if c.verdict == "not-met" or not c.of_earlier_rule]
    verdicts = {check.verdict for check in told}
    if "not-met" not in verdicts and (
        not result.falls_short() or ("met" in verdicts and result.verdict == "undecided")
    ):
        return ""
    return " ".join(each.summary() for each in (result, *told))
