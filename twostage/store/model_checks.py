"""Checking a model file's content, since another program may have written it.

Each check raises a `ValueError` that names the field.
"""

import math
import types
import typing
from typing import Any

import attrs
import numpy as np

from twostage.classifiers.model import Model
from twostage.data import span
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.preprocessing.pipeline import sequence

#: The one array in which null, for minus infinity, may stand: such a group is in every set.
_MAY_BE_NULL = "set_cutoffs"


def decode_strictly(hint: Any, value: Any, name: str) -> Any:
    """`value` as the type `hint`. Only classes named in our own annotations are ever built."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        kinds = [kind for kind in arguments if kind is not types.NoneType]
        if value is None and len(kinds) < len(arguments):
            return None
        # Labels are of several plain types, and may be true and false.
        if len(kinds) > 1 and type(value) in (*kinds, bool):
            return value
        return decode_strictly(kinds[0], value, name)
    if hint in (Floats, Indices) and isinstance(value, list):
        return _array(value, name, are_indices=hint == Indices)
    if origin is tuple and isinstance(value, list):
        return tuple(decode_strictly(arguments[0], each, name) for each in value)
    if isinstance(hint, type) and attrs.has(hint) and isinstance(value, dict):
        return _record(hint, value, name)
    if hint is float and type(value) in (int, float):
        return float(_array([value], name, are_indices=False)[0])
    if type(value) is (origin or hint):
        return value
    raise ValueError(f"{name} has the wrong type")


def _record(kind: type, value: dict[str, Any], name: str) -> Any:
    fields = attrs.fields_dict(kind)
    # To skip a field of a later version could change the predictions in silence.
    for key in value.keys() - fields.keys():
        raise ValueError(f"{name} has the unknown field {key!r}, perhaps from a newer twostage")
    for key in (k for k, f in fields.items() if f.default is attrs.NOTHING and k not in value):
        raise ValueError(f"{name} lacks {key!r}")
    given = ((fields[key], each) for key, each in value.items())
    return kind(**{str(f.alias): decode_strictly(f.type, v, f"{name}.{f.name}") for f, v in given})


def _array(value: list[Any], name: str, *, are_indices: bool) -> Any:
    rows = value if value and all(isinstance(row, list) for row in value) else [value]
    may_be_null = name.endswith(_MAY_BE_NULL)
    allowed: set[type] = {int} if are_indices else {int, float}
    allowed |= {types.NoneType} if may_be_null else set()
    if len(set(map(len, rows))) > 1 or any(set(map(type, row)) - allowed for row in rows):
        raise ValueError(f"{name} is not a table of numbers")
    try:
        array = np.array(value, dtype=np.intp if are_indices else float)
    except OverflowError:
        raise ValueError(f"{name} has a number out of range") from None
    if may_be_null:
        return np.where(np.isnan(array), -math.inf, array)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a number that is not finite")
    return array


def check_consistent(model: Model) -> None:
    """That the fields fit the groups, the features and the steps of preprocessing."""
    rule, inputs, k = model.decision, model.inputs, len(model.groups)
    scorer, intake, learned = rule.scorer, inputs.intake, inputs.intake.learned
    _require("groups", k >= 2 and len(set(map(str, model.groups))) == k)
    for names in filter(None, (intake.features, intake.feature_names)):
        _require("features", len(names) == intake.n_features == len(intake.features or ()))
    p = intake.n_features if learned.kept is None else len(learned.kept)
    _require("columns", p > 0 and scorer.columns is None)
    _require_columns("kept", learned.kept, intake.n_features)
    shapes = {
        "center": (scorer.center, (p,)),
        "linear": (scorer.linear, (k, p)),
        "offsets": (scorer.offsets, (k,)),
        "thresholds": (rule.thresholds, (k, k)),
        "set_cutoffs": (rule.set_cutoffs, (k,)),
        "separations": (rule.calibration.separations, (k, k)),
        "scales": (rule.calibration.scales, (k, k)),
        "span.means": (inputs.span.means, (min(p, span.MOST_FEATURES),)),
        "span.deviations": (inputs.span.deviations, inputs.span.means.shape),
    }
    if learned.gap_shares is not None:
        shapes["gap_shares"] = learned.gap_shares, (p,)
    if (cohort := inputs.cohort) is not None:
        _require_columns("cohort.watched", cohort.watched, p)
        shapes |= {
            "cohort.means": (cohort.means, (k, len(cohort.watched))),
            "cohort.deviations": (cohort.deviations, cohort.watched.shape),
            "cohort.sizes": (cohort.sizes, (k,)),
            "cohort.mean_margins": (cohort.mean_margins, (k,)),
        }
        positive = [len(cohort.watched), cohort.independent_features, *cohort.sizes.flat]
        _require("cohort", min(*positive, *cohort.deviations.flat) > 0)
    for name, (array, shape) in shapes.items():
        _require(name, array.shape == shape)
    _require("quadratic", scorer.quadratic is None or scorer.quadratic.shape in ((k, 1), (k, p)))
    _require("calibration", min(map(np.min, attrs.astuple(rule.calibration))) >= 0)
    _require("steps", inputs.steps.missing not in ("auto", "keep"))
    for name in filter(None, (step.stored_as for step in sequence(inputs.steps))):
        _require(name, np.shape(getattr(learned, name)) == (p,))
    _require("reference", (learned.reference is None) == (inputs.steps.normalize == "none"))
    if (reference := learned.reference) is not None:
        _require("reference", reference.columns.shape == reference.levels.shape)
        _require_columns("reference", reference.columns, intake.n_features)


def _require_columns(name: str, columns: Indices | None, n_features: int) -> None:
    if columns is not None:
        _require(name, columns.ndim == 1 and ((columns >= 0) & (columns < n_features)).all())


def _require(name: str, holds: Any) -> None:
    if not holds:
        raise ValueError(f"{name} does not fit the rest of the model")
