"""New samples on their way to a finished study's classifier."""

from typing import Any, cast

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
from twostage.support.extras import is_a, require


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
        f"The error rates were estimated for means of about {plan.samples_each:.0f} samples of a "
        "subject. Single samples are misclassified more often, and their prediction sets miss the "
        "true group more often."
    )
    caution += f" Give a column {title!r} to average each subject's samples." if can_average else ""
    return new, [*warnings, caution]


def set_column(result: Result, membership: Any, *, as_text: bool) -> list[Any]:
    """Each sample's prediction set: a list of groups, or text such as 'a|b'."""
    sets = [[g for g, kept in zip(result.groups, row, strict=True) if kept] for row in membership]
    return ["|".join(map(str, groups)) for groups in sets] if as_text else sets


def score_columns(result: Result, samples: Samples) -> dict[str, list[float]]:
    scores = cast(Any, result).scores(samples).T.tolist()
    return {f"score {group}": values for group, values in zip(result.groups, scores, strict=True)}


def prediction_frame(result: Result, samples: Samples, given: Any) -> Any:
    """`samples` are what `to_classify` made of the user's data, `given`."""
    pandas = require("pandas", extra="pandas", purpose="A data frame")
    labels, membership = result.classify(samples)
    # Not "group", as the command has it: the frame to be joined often has that column.
    columns = {"predicted": labels, "set": set_column(result, membership, as_text=True)}
    # Our ids are text, and may come from a column, so they need not match the frame's index.
    index = given.index if is_a(given, "pandas", "DataFrame") else samples.ids
    return pandas.DataFrame(columns | score_columns(result, samples), index=index)
