"""What the second stage gives."""

from typing import Any

import attrs
from numpy.typing import NDArray

from twostage.data.arrays.matrix import Indices
from twostage.data.samples import Label, Samples
from twostage.errors import StageError
from twostage.inference.decision import Decision
from twostage.inference.term_checks import Term
from twostage.procedures.base.looks import Look
from twostage.support.phrases import by_group, number
from twostage.support.tables import Tabular

LOST = "The guarantee does not hold."


@attrs.frozen(kw_only=True, repr=False)
class Result(Tabular):
    """The conclusion of a study.

    Attributes
    ----------
    sizes : dict of int
        Per group: the samples used, pilot included.
    shortfall : dict of int
        The groups that had fewer samples than planned, and by how many. If there are any, the
        plan's guarantee does not hold in full.
    shortfall_cost : str
        After a shortfall, a sentence on what still holds and how much power or accuracy was lost.
    batch_shift_pvalue : float or None
        The p-value of a test for a batch effect between the pilot and the follow-up.
    grave_warnings : tuple of str
        Those of `warnings`, here or of the plan, that invalidate the result if they are right.
    confounded : bool
        Whether an unadjusted batch effect between the stages is confounded with the groups.
    adjusted_pvalue : float or None
        If so, the p-value of the calibrated test that adjusts for the stages.
    unit : {"sample", "subject"}
        What `sizes` and `shortfall` count.
    terms : tuple of Term
        The model: what is compared, and how each column was adjusted for. `model()` prints it.
    feature_names : dict
        By id: the names of the features that it lists, where the data had any.
    looks : tuple of Look
        The interim and final analyses of a study with more than two stages.
    """

    procedure: str
    sizing: str
    groups: tuple[Label, ...]
    sizes: dict[Label, int]
    shortfall: dict[Label, int]
    batch_shift_pvalue: float | None = None
    warnings: list[str] = attrs.Factory(list)
    notices: list[str] = attrs.Factory(list)
    grave_warnings: tuple[str, ...] = ()
    confounded: bool = False
    adjusted_pvalue: float | None = None
    looks: tuple[Look, ...] = ()
    shortfall_cost: str = ""
    unit: str = "sample"
    terms: tuple[Term, ...] = ()
    feature_names: dict[str, str] = attrs.Factory(dict)

    def conclusion(self) -> str:
        """The answer, in one sentence."""
        raise NotImplementedError

    def headline(self) -> str:
        """The conclusion, after anything that would overturn it."""
        if not self.confounded:
            return self.conclusion()
        text = (
            "This result is confounded: there is a batch effect between the stages, and the stages "
            "hold the groups in different proportions."
        )
        if self.adjusted_pvalue is not None:
            text += (
                f" Adjusted for the stages, the test that {self._adjusted_finding()} gives "
                f"p = {self.adjusted_pvalue:.3g}."
            )
        return f"{text} As planned: {self.conclusion()}"

    def _adjusted_finding(self) -> str:
        """What `adjusted_pvalue` tests."""
        return "the means differ"

    def summary(self) -> str:
        text = f"{self.headline()} {self.sizes_in_words()}"
        if self.shortfall:
            text += f" This is fewer than planned. {self.shortfall_cost or LOST}"
        return text

    def sizes_in_words(self) -> str:
        low, high = min(self.sizes.values()), max(self.sizes.values())
        used = by_group(self.sizes) if len(self.sizes) > 1 else f"{low:,}"
        if len(self.sizes) > 6:
            span = f"{low:,} to {high:,}" if high > low else f"{low:,}"
            used = f"{span} in each of {len(self.sizes)} groups"
        return f"{self.unit.capitalize()}s used: {used}."

    def is_empty(self) -> bool:
        """Whether it was to select features, and selected none."""
        return False

    def falls_short(self) -> bool:
        """Whether it does not confirm what was planned, so that its use needs a warning."""
        return bool(self.shortfall)

    def first_warnings(self) -> list[str]:
        return list(self.grave_warnings)

    def prediction_columns(self) -> Indices | None:
        """The features that new samples must hold; None for all."""
        raise StageError(
            f"A {self.procedure} study gives no classifier, so it cannot predict. "
            "Use the procedure classify or select-classify."
        )

    def classify(self, samples: Samples) -> tuple[NDArray[Any], NDArray[Any]]:
        """Labels and prediction sets for preprocessed samples that hold `prediction_columns`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"


@attrs.frozen(kw_only=True, repr=False)
class HypothesisResult(Result, Decision):
    """The conclusion of a test, which rejects when `statistic` exceeds `threshold`.

    The published mean and trace tests fix their threshold in advance, while `pvalue` uses the
    variance of all the data, so near the threshold the two can disagree; `warnings` then says so.
    """

    alpha: float
    #: What a rejection means: "the means differ".
    finding: str

    def _adjusted_finding(self) -> str:
        return self.finding

    def conclusion(self) -> str:
        answer = "The data show that" if self.reject else "The data do not show that"
        relation = "above" if self.reject else "not above"
        return (
            f"{answer} {self.finding}: the statistic {number(self.statistic)} is {relation} the "
            f"threshold {number(self.threshold)} (p = {self.pvalue:.3g})."
        )
