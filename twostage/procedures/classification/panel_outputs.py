"""What a result says of a panel: its features, how stable they are, and other sizes."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from twostage.classifiers.classifier import Scorer
from twostage.classifiers.panel import Panel
from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.for_panel import for_panel
from twostage.data.samples import Feature, Label
from twostage.estimators.summary import Summary
from twostage.procedures.base import keys
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.checks import check_integer
from twostage.support.phrases import count, percent
from twostage.support.tables import Table

#: Of the protocol key max_features.
MAX_FEATURES = keys.checked(keys.optional(partial(check_integer, least=1)))
_SHOWN = 50

LEVELS_OFF = (
    "A small panel stops improving once it has the best features, so the forecast for a large "
    "study can be too optimistic."
)


@attrs.frozen
class PanelFeature:
    """A feature of a panel.

    `coefficients` has an entry for each group but the first: by how much that group's score gains
    on the first group's if the preprocessed value rises by 1. `chosen` is the share of the
    cross-validation folds whose own panel has this feature.
    """

    feature: Feature
    coefficients: dict[Label, float]
    chosen: float


@attrs.frozen
class PanelSize:
    """Each group's cross-validated error rate with a panel of `size` features."""

    size: int
    error_rates: dict[Label, float]


@attrs.frozen
class PanelDetails:
    """A panel's `features`, in the order of their selection, and its errors at several `sizes`.

    With `zero_sum`, each group's coefficients sum to zero, which cancels a sample's loading.
    """

    features: tuple[PanelFeature, ...]
    sizes: tuple[PanelSize, ...]
    zero_sum: bool

    def table(self) -> Table:
        groups = self.features[0].coefficients
        titles = ("feature", *(f"coefficient for {group}" for group in groups), "chosen in folds")
        rows = [(str(f.feature), *f.coefficients.values(), f.chosen) for f in self.features]
        return Table(titles, rows)

    def details(self, names: dict[str, str]) -> dict[str, Table | None]:
        table, size = self.table(), len(self.features)
        readable = Table(table.columns, [(*row[:-1], percent(row[-1])) for row in table.rows])
        kept = np.mean([feature.chosen for feature in self.features])
        reading = (
            "A positive coefficient means that a higher value speaks for that group, and against "
            f"the first. On average a fold chose {kept:.0%} of these features; the cross-validated "
            "error rates account for that variation."
        )
        if self.zero_sum:
            reading += (
                " The coefficients sum to zero, so new samples need no normalisation, and some "
                "features may serve only as references."
            )
        tables = {
            "The panel, in the order of selection": readable.with_names(names).head(_SHOWN),
            reading: None,
        }
        if len(self.sizes) == 1:
            return tables
        titles = ("features", *(f"error of {group}" for group in self.sizes[0].error_rates))
        rows = [
            (f"{row.size}{' (this panel)' * (row.size == size)}", *map(percent, rates.values()))
            for row in self.sizes
            for rates in [row.error_rates]
        ]
        caution = (
            "If you change max_features to the size that looks best here, its error rates will be "
            "somewhat optimistic. Confirm them on new samples."
        )
        return tables | {"Cross-validated errors by panel size": Table(titles, rows), caution: None}


def describe_panel(
    data: Summary, panel: Panel, scorer: Scorer, error_rates: Callable[[Panel], Floats]
) -> PanelDetails:
    """`error_rates` cross-validates a panel of any size, with thresholds set as the result's."""
    assert scorer.columns is not None
    folds, gains = panel.cross_validate(data), scorer.linear[0] - scorer.linear[1:]
    rows = scorer.columns.tolist(), gains.T.tolist(), folds.share_choosing(scorer.columns).tolist()
    features = (
        PanelFeature(data.samples.feature_id(j), dict(zip(data.groups[1:], w, strict=True)), share)
        for j, w, share in zip(*rows, strict=True)
    )
    sizes = (
        PanelSize(size, data.by_group(error_rates(attrs.evolve(panel, size=size))))
        for size in folds.scores
    )
    return PanelDetails(tuple(features), tuple(sizes), panel.zero_sum)


def settle_panel(procedure: AnyProcedure, max_features: int | None) -> None:
    """While a procedure is built: suit its preprocessing to its panel, and check both."""
    steps = for_panel(procedure.preprocessing, max_features)
    object.__setattr__(procedure, "preprocessing", steps)
    Panel.of(max_features, steps)


def panel_notices(panel: Panel | None, instead_of: str) -> list[str]:
    if panel is None:
        return []
    text = (
        f"With max_features, the classifier is a panel of at most {count(panel.size, 'feature')}"
        f", which takes the place of {instead_of}."
    )
    if panel.zero_sum:
        text += " Its coefficients cancel each sample's loading or depth, without size factors."
    return [text]


def panel_in_words(panel: Panel) -> str:
    """For a methods paragraph."""
    constraint = ", with coefficients that sum to zero to cancel each sample's loading,"
    return (
        f"a regularised linear discriminant{constraint if panel.zero_sum else ''} on a panel of at "
        f"most {count(panel.size, 'feature')} chosen by forward selection"
    )
