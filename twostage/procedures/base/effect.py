"""A difference worth finding, stated as so many features that change so many fold."""

import math
from functools import partial

from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.suggest import not_logarithms
from twostage.data.samples import Samples
from twostage.errors import DataError, ProtocolError
from twostage.procedures.base import keys
from twostage.support.checks import check_integer, check_number
from twostage.support.phrases import count, exact


def _fold(name: str, value: float) -> float:
    if check_number(name, value, low=0) <= 1:
        raise ProtocolError(
            f"{name} must be above 1, such as 1.5; got {value!r}. It covers changes up and down, "
            "and is not a logarithm: for a halving, write 2."
        )
    return float(value)


#: The metadata of the optional fields `changed_features` and `fold_change`.
CHANGED_FEATURES = keys.checked(keys.optional(partial(check_integer, least=1)))
FOLD_CHANGE = keys.checked(keys.optional(_fold))


def distance_of(
    min_squared_distance: float | None, changed_features: int | None, fold_change: float | None
) -> float | None:
    """The squared distance that the keys come to, on a log₂ scale; None if none is set."""
    if changed_features is None and fold_change is None:
        return min_squared_distance
    if min_squared_distance is not None:
        raise ProtocolError(
            "Give either min_squared_distance, or changed_features with fold_change; not both."
        )
    if changed_features is None or fold_change is None:
        raise ProtocolError(
            "changed_features and fold_change go together: how many features change, and by how "
            "much. Give both, such as 100 and 1.5."
        )
    return changed_features * math.log2(fold_change) ** 2


def check_fold_changes(changed_features: int, samples: Samples, steps: Preprocessing) -> None:
    """Refuse preprocessed samples in which fold changes can mean nothing."""
    if (reason := not_logarithms(samples, steps)) is not None:
        raise DataError(
            f"fold_change, in {count(changed_features, 'feature')}, needs values on a log2 scale. "
            + reason
        )


def too_many_changed(changed_features: int | None, n_features: int) -> list[str]:
    """A warning where more features are to change than the study has."""
    if changed_features is None or changed_features <= n_features:
        return []
    return [
        f"changed_features is {changed_features:,}, but the study has only "
        f"{count(n_features, 'feature')}. The plan is for the same squared distance, which needs "
        "larger fold changes than fold_change. Lower changed_features."
    ]


def fold_changes_in_words(changed_features: int, fold_change: float) -> str:
    return f"a {exact(fold_change)}-fold change in {count(changed_features, 'feature')}"
