"""New samples on their way to a finished study's classifier."""

import attrs

from twostage.data.ids import folded
from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import Samples
from twostage.data.span import range_warnings
from twostage.data.subjects import in_order_of_appearance, means_of_rows
from twostage.data.terms import categories
from twostage.errors import StageError
from twostage.lifecycle.state import State
from twostage.procedures.base.results import Result


def classifier(state: State) -> tuple[Intake, Result]:
    intake, _ = state.planned("finalize, then predict")
    if state.result is None:
        raise StageError("This study is not finalized yet. Run finalize, then predict.")
    state.result.prediction_columns()
    return intake, state.result


def to_classify(state: State, samples: Samples) -> tuple[Samples, list[str]]:
    """New samples as the classifier takes them; also warnings."""
    intake, result = classifier(state)
    columns, trained = result.prediction_columns(), [stage.samples for stage in state.stages]
    if columns is not None:
        trained = [part.take_columns(columns) for part in trained]
    new, warnings = intake.prepare(samples, state.procedure.preprocessing, columns)
    warnings = [*new.warnings, *warnings, *range_warnings(trained, new)]
    plan, title = state.planned("predict")[1], state.procedure.subject
    if title is None or plan.samples_each == 1:
        return new, warnings
    can_average = len(plan.arms) == len(plan.groups)
    if can_average and folded(title) in map(folded, new.annotations):
        codes = in_order_of_appearance(categories(new, title, are_ids=True))
        new = attrs.evolve(new, values=means_of_rows(new.values, codes).rows(codes))
        return new.with_notice(f"Classified the mean of each {title!r}."), warnings
    caution = (
        f"The errors were estimated for means of about {plan.samples_each:.0f} samples of a "
        "subject. Single samples err more, and their prediction sets miss more often."
    )
    caution += f" A column {title!r} has them averaged." if can_average else ""
    return new, [*warnings, caution]
