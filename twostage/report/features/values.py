"""The values of the top features in each sample."""

from typing import Any, Self

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design
from twostage.estimators.summary import Summary
from twostage.inference.differential.results import Discovered, named
from twostage.report.charts import canvas
from twostage.report.charts.differential import feature_labels, ranked
from twostage.support.phrases import count, series

#: The page holds the values of at most so many features, and about so many values in all.
_MOST_FEATURES, _MOST_VALUES, _FEWEST_FEATURES = 1000, 60_000, 5
#: By the name of a difference between two means: the name of the values.
_VALUES = {
    "log₂ fold change": "log₂ value",
    "log₂ odds ratio": "log₂ odds",
    "Standardised difference": "Standardised value",
}


@attrs.frozen(eq=False)
class TopValues:
    """The arrays are samples × features: samples by group or exposure, the strongest first."""

    data: Summary
    ids: list[str]
    labels: list[str]
    #: In any contrast, as the answer counts them.
    is_significant: np.ndarray
    #: The row of the design behind each row here.
    rows: Indices
    values: Floats
    is_imputed: np.ndarray
    #: Without the effects of the design's terms; None if there are none, or they cannot be removed.
    adjusted: Floats | None
    value_name: str

    @classmethod
    def of(cls, result: Discovered, data: Summary, difference: str, share: float) -> Self | None:
        """None if no feature was tested."""
        design, samples = data.design, data.samples
        affordable = int(share * _MOST_VALUES) // len(design.order)
        top = _strongest(result, min(max(affordable, _FEWEST_FEATURES), _MOST_FEATURES))
        if not len(top):
            return None
        kept = data.intake.learned.kept if data.intake else None
        columns = top if kept is None else np.searchsorted(kept, top)
        # Files are read in the order of their columns.
        ascending, back = np.unique(columns, return_inverse=True)
        values, filled = (
            None if m is None else m.columns(ascending).to_numpy()[design.order][:, back]
            for m in (samples.values, samples.filled)
        )
        assert values is not None
        adjusted = _without_terms(design, values)
        rows = np.arange(len(values))
        if design.exposure is not None:
            rows = np.argsort(design.exposure, kind="stable")
        return cls(
            data,
            list(map(str, named(result.features, top))),
            feature_labels(result, top),
            np.fmin.reduce(np.atleast_2d(result.qvalues)[:, top]) <= result.fdr,
            rows,
            values[rows],
            np.zeros(values.shape, bool) if filled is None else filled[rows] > 0,
            None if adjusted is None else adjusted[rows],
            _VALUES.get(difference, "Value"),
        )

    @property
    def is_adjustable(self) -> bool:
        return self.adjusted is not None

    @property
    def terms(self) -> str:
        """What the tests adjust for, in words; empty if nothing."""
        return series(_term_names(self.data.design))

    @property
    def sample_names(self) -> list[str]:
        return [self.data.sample_name(row) for row in self.rows.tolist()]

    @property
    def exposure(self) -> tuple[str, Floats] | None:
        """Its name, and its values as the sample sheet has them."""
        exposure, given = self.data.design.terms.exposure, self.data.samples.response
        if exposure is None or given is None:
            return None
        return exposure.name, np.asarray(given, float)[self.data.order][self.rows]

    def in_words(self, *, adjusted: bool) -> str:
        """Which values are shown."""
        text = "The values are those after preprocessing"
        if self.data.given is not self.data.samples:
            text += ", averaged over each subject's samples in a group"
        if not self.terms:
            return f"{text}."
        if adjusted:
            return f"{text}, with the fitted effects of {self.terms} removed."
        unless = " unless the box is ticked" if self.is_adjustable else ""
        return f"{text}. Unlike the tests, they are not adjusted for {self.terms}{unless}."

    def caption(self) -> str:
        unit = self.data.design.terms.unit
        text = f"Each point is a {unit}; point at it to see its name. "
        text += "" if self.exposure else "A bar marks each group's mean. "
        text += "Hollow points were imputed. " if self.is_imputed.any() else ""
        return (
            f"{text}{self.in_words(adjusted=False)} The report holds the values of the top "
            f"{count(len(self.ids), 'feature')}, which are underlined in the table."
        )

    def for_scripts(self) -> dict[str, Any]:
        """What `scripts/values.js` draws. Each feature's values lie together."""
        groups = self.data.groups
        # Rounding the deviations keeps the detail of values that are large and close together.
        centres = np.nanmean(self.values, axis=0)
        return {
            "ids": self.ids,
            "samples": self.sample_names,
            "groups": [(str(group), canvas.look(g)["color"]) for g, group in enumerate(groups)],
            "membership": self.data.design.membership[self.rows],
            "exposure": self.exposure and (self.exposure[0], self.exposure[1].tolist()),
            "name": self.value_name,
            "centres": centres.tolist(),
            "values": (self.values - centres).T,
            "adjusted": None if self.adjusted is None else (self.adjusted - centres).T,
            "imputed": np.flatnonzero(self.is_imputed.T),
        }


def _strongest(result: Discovered, most: int) -> Indices:
    """Columns of the input: the first of every test, then the second of each, and so on."""
    orders = [ranked(result, row)[:most] for row in range(len(result.contrasts))]
    if (joint := result.f_pvalues) is not None:
        orders.append(np.argsort(joint, kind="stable")[: min(most, (~np.isnan(joint)).sum())])
    ranks = np.concatenate([np.arange(len(order)) for order in orders])
    in_turn = np.concatenate(orders)[np.argsort(ranks, kind="stable")]
    return np.array(list(dict.fromkeys(in_turn.tolist()))[:most], dtype=np.intp)


def _term_names(design: Design) -> list[str]:
    others = design.without_exposure
    pairs = [design.terms.pair or design.terms.subject or "pair"] if design.units else []
    return list(dict.fromkeys([*pairs, *others.columns]))


def _without_terms(design: Design, values: Floats) -> Floats | None:
    """The residuals plus what is tested, as limma's removeBatchEffect gives with a design.

    None where the tests do not fit this one model: with missing values, and with subjects that
    only some contrasts compare within.
    """
    if not _term_names(design) or design.is_confounded or design.is_split:
        return None
    if np.isnan(values).any():
        return None
    fitted = (design.mean_weights @ values)[design.membership]
    if design.exposure is not None:
        centred = design.exposure - design.exposure.mean()
        fitted = fitted + centred[:, None] * (design.slope_weights @ values)
    return fitted + design.residuals(values)
