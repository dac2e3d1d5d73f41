"""The result of a study that ends in a classifier."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.classifiers.assessment import (
    BOUND_CONFIDENCE,
    prediction_sets,
)
from twostage.classifiers.classifier import Scorer, as_label_array, decide, margins
from twostage.classifiers.model import DecisionRule
from twostage.classifiers.panel import PANEL, Panel
from twostage.classifiers.probabilities import Calibration
from twostage.classifiers.rules import cross_validated_scores
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.samples import Feature, Label, Samples
from twostage.errors import StageError
from twostage.estimators.summary import Summary
from twostage.procedures.base.results import Result
from twostage.procedures.base.trial import Truth
from twostage.procedures.classification.panel_outputs import PanelDetails, describe_panel
from twostage.support.phrases import by_group, count, listing, percent
from twostage.support.tables import Table

#: From the best to the worst.
VERDICTS = {
    "met": "The classifier meets its error targets",
    "undecided": "The data cannot tell whether the classifier meets its error targets",
    "not-met": "The classifier does not meet its error targets",
}


def _trimmed(scorer: Scorer) -> Scorer:
    """The folders of 0.3 and earlier keep the features that a rule does not use."""
    return scorer.trimmed()


@attrs.frozen
class FeatureWeight:
    """How much one feature contributes to a classifier.

    `share` is the feature's share of the difference in decision score between the group means.
    `highest_in` is the group in which the feature has its highest mean.
    """

    feature: Feature
    share: float
    highest_in: Label


@attrs.frozen(kw_only=True, repr=False)
class ClassifierResult(Result):
    """A fitted classifier, with its cross-validated performance.

    Attributes
    ----------
    error_rates : dict
        Each group's cross-validated error rate. Each sample, pair or subject is left out in turn,
        and is classified by the study's own rule, with its thresholds.
    error_bounds : dict
        Each group's lower and upper confidence bound on that error rate. Each bound is one-sided,
        at the level `confidence`.
    verdict : {"met", "not-met", "undecided"}
        ``met`` if every upper bound is within its target, and ``not-met`` if a lower bound is above
        its target. Where the groups differ in batch or covariates, the `adjusted_error_rates` are
        judged too, and the worse verdict counts.
    margins : dict
        For each group, the cross-validated decision scores of its samples for their own group. A
        negative score means that another group was ahead.
    confusion : dict
        The cross-validated confusion matrix: counts by true group, then by predicted group.
    sensitivity, specificity : dict
        For each group, the share of its samples that are assigned to it, and the share of all
        other samples that are not assigned to it.
    auc, auc_interval, roc
        For two groups: the area under the ROC curve, its 95% confidence interval, and the curve's
        corners as (false positive rate, true positive rate). The second group is the positive one.
    top_features : tuple of FeatureWeight
        Up to 20 features that contribute most to the decision scores, the largest first.
    panel : tuple or None
        The features that the rule uses, or None if it uses all. New samples need only these,
        unless the preprocessing computes size factors, which it never does with `max_features`.
    panel_details : PanelDetails or None
        With `max_features`: the panel's coefficients, how often the folds chose each feature, and
        the cross-validated error rates of other panel sizes.
    error_rates_across_batches : dict or None
        Each group's error rate when each batch or stage is left out in turn.
    carries_over : bool or None
        Whether the classifier generalises to a new batch. It is False if an error rate across
        batches is above its target, and clearly above the error rate within batches. It is None
        without batches, or if leaving any batch out leaves under 8 samples of a group to train on.
    adjusted_error_rates : dict or None
        Where the groups differ in batch or covariates, the error rates after adjusting for those.
    rests_on : tuple of str
        The batch and covariate columns, if adjusting for them made the verdict worse, or clearly
        raised error rates that do not meet their targets.
    """

    targets: dict[Label, float]
    error_rates: dict[Label, float]
    error_bounds: dict[Label, tuple[float, ...]]
    verdict: str
    margins: dict[Label, tuple[float, ...]]
    _scorer: Scorer = attrs.field(eq=False, converter=_trimmed)
    _thresholds: Floats = attrs.field(eq=False)
    _set_cutoffs: Floats = attrs.field(eq=False)
    confidence: float = BOUND_CONFIDENCE
    confusion: dict[Label, dict[Label, int]] = attrs.Factory(dict)
    sensitivity: dict[Label, float] = attrs.Factory(dict)
    specificity: dict[Label, float] = attrs.Factory(dict)
    auc: float | None = None
    auc_interval: tuple[float, ...] | None = None
    roc: tuple[tuple[float, ...], ...] = ()
    top_features: tuple[FeatureWeight, ...] = ()
    error_rates_across_batches: dict[Label, float] | None = None
    carries_over: bool | None = None
    adjusted_error_rates: dict[Label, float] | None = None
    rests_on: tuple[str, ...] = ()
    panel: tuple[Feature, ...] | None = None
    panel_details: PanelDetails | None = None
    #: None in the folders of 0.3 and earlier.
    _calibration: Calibration | None = attrs.field(default=None, eq=False)

    def with_panel(
        self, data: Summary, panel: Panel, error_rates: Callable[[Panel], Floats]
    ) -> Self:
        """With the `panel_details`; see `describe_panel`."""
        details = describe_panel(data, panel, self._scorer, error_rates)
        return attrs.evolve(self, panel_details=details)

    def rule_name(self) -> str:
        """The name of the classification rule."""
        return PANEL if self.panel_details else "nearest-centroid"

    def conclusion(self) -> str:
        fails_across = self.carries_over is False
        where = " within the batches measured" if fails_across and self.verdict == "met" else ""
        text = (
            f"{VERDICTS[self.verdict]}{where} (verdict: {self.verdict}). "
            f"Cross-validated error rates of the {self.rule_name()} rule: "
            f"{in_percent(self.error_rates)}."
        )
        if self.panel_details and self.panel:
            names = (self.feature_names.get(str(feature), feature) for feature in self.panel)
            text += (
                f" The panel has {count(len(self.panel), 'feature')}: {listing(names, most=10)}."
            )
        if self.rests_on and self.adjusted_error_rates:
            how = "are" if self.verdict == "not-met" else "may be"
            text += (
                f" The groups {how} told apart by {listing(self.rests_on)}: after adjusting for "
                f"that, the error rates are {in_percent(self.adjusted_error_rates)}."
            )
        if fails_across and self.error_rates_across_batches:
            across = in_percent(self.error_rates_across_batches)
            text += (
                " The classifier does not carry over to a new batch, where the error rates are "
                f"{across}."
            )
        return text

    def falls_short(self) -> bool:
        return Result.falls_short(self) or self.verdict != "met"

    def table(self) -> Table:
        columns: dict[str, Mapping[Label, Any] | None] = {
            "samples": self.sizes,
            "target": self.targets,
            "error": self.error_rates,
            "lower bound": {group: ends[0] for group, ends in self.error_bounds.items()},
            "upper bound": {group: ends[1] for group, ends in self.error_bounds.items()},
            "sensitivity": self.sensitivity,
            "specificity": self.specificity,
            "across batches": self.error_rates_across_batches,
        }
        shown = {title: values for title, values in columns.items() if values}
        rows = [(g, *(values.get(g) for values in shown.values())) for g in self.groups]
        return Table(("group", *shown), rows)

    def overview(self) -> Table:
        shown = ("group", "target", "error", "upper bound")
        return self.readable_table().only(shown).head(self._ROWS_IN_OVERVIEW)

    def readable_table(self) -> Table:
        return self.table().in_percent()

    def details(self) -> dict[str, Table | None]:
        tables: dict[str, Table | None] = {}
        if self.error_rates_across_batches and self.carries_over is not False:
            text = "With each batch left out, which leaves fewer to train on, the error rates are"
            tables[f"{text} {in_percent(self.error_rates_across_batches)}."] = None
        if self.adjusted_error_rates and not self.rests_on:
            text = "Adjusted for the batches or covariates in which the groups differ, the error"
            adjusted = in_percent(self.adjusted_error_rates)
            tables[f"{text} rates are {adjusted}. The verdict is the worse of the two."] = None
        if self.auc is not None and self.auc_interval:
            low, high = self.auc_interval
            tables[f"AUC {self.auc:.3f} (95% confidence interval {low:.3f} to {high:.3f})."] = None
        if self.confusion:
            tables["Cross-validated confusion matrix"] = Table(
                ("true group", *(f"predicted {group}" for group in self.groups)),
                [(group, *counts.values()) for group, counts in self.confusion.items()],
            )
        if self.panel_details:
            return tables | self.panel_details.details(self.feature_names)
        if self.top_features:
            tables["The features that contribute most to the decision score"] = Table(
                ("feature", "share of the margin", "highest in"),
                [(str(f.feature), percent(f.share), f.highest_in) for f in self.top_features],
            ).with_names(self.feature_names)
        if (total := round(sum(f.share for f in self.top_features), 2)) > 1:
            text = (
                f"These shares add up to {total:.0%}, because other features have negative shares: "
                "they cancel noise in the features above, and so narrow the margin."
            )
            tables[text] = None
        return tables

    def files(self) -> dict[str, Table]:
        if not self.panel:
            return {}
        table = Table(("feature",), [(str(feature),) for feature in self.panel])
        table = self.panel_details.table() if self.panel_details else table
        return {"panel.csv": table.with_names(self.feature_names)}

    def short_files(self) -> dict[str, Table]:
        # `details` shows a short panel, and nobody reads a long one.
        return {name: table for name, table in self.files().items() if name != "panel.csv"}

    def listed_features(self) -> list[Feature]:
        return list(self.panel or (weight.feature for weight in self.top_features))

    def prediction_columns(self) -> Indices | None:
        columns = self._scorer.columns
        if columns is not None and len(columns) == 0:
            raise StageError(
                "No feature was selected, so there is no classifier. Plan again with a smaller "
                "min_effect_size, or use the procedure classify."
            )
        return columns

    def classify(self, samples: Samples) -> tuple[NDArray[Any], NDArray[Any]]:
        scores = self._raw_scores(samples)
        labels = as_label_array(self.groups, decide(scores, self._thresholds))
        return labels, prediction_sets(scores, self._thresholds, self._set_cutoffs)

    def scores(self, samples: Samples) -> Floats:
        """Samples × groups: each group's decision score, on the scale of `margins`."""
        return margins(self._raw_scores(samples), self._thresholds)

    def _raw_scores(self, samples: Samples) -> Floats:
        """Of samples with every feature of the training data, or with only those in use."""
        columns = self._scorer.columns
        if columns is not None and samples.shape[1] > len(columns):
            samples = samples.take_columns(columns)
        return self._scorer.scores(samples)

    def decision_rule(self, data: Callable[[], Summary]) -> DecisionRule:
        """The fitted rule. Only a result from an older folder may need the study's `data`."""
        calibration = self._calibration or self._calibrate(data)
        return DecisionRule(self._scorer, self._thresholds, self._set_cutoffs, calibration)

    def _calibrate(self, data: Callable[[], Summary]) -> Calibration:
        if len(self.groups) > 2:
            # `margins` has each sample's score against its closest rival only.
            summary = data()
            scores = cross_validated_scores(summary, cast(Any, self).rule)
            return Calibration.of(scores, summary.design.membership)
        first, second = map(np.array, self.margins.values())
        scores = np.r_[first, -second] - self._thresholds[0, 1]
        membership = np.repeat([0, 1], [len(first), len(second)])
        return Calibration.of(np.column_stack([np.zeros_like(scores), scores]), membership)

    def score(self, truth: Truth) -> dict[str, float]:
        """How the rule fares on new samples of a simulated population."""
        columns = self._scorer.columns
        scores: dict[str, float] = {"verdict is met": self.verdict == "met"}
        for g, group in enumerate(self.groups):
            error = miss = math.nan
            if columns is None or len(columns):
                new = truth.new_samples(group)
                labels, sets = self.classify(new)
                error, miss = float(np.mean(labels != group)), 1 - float(sets[:, g].mean())
            scores[f"error of {group}"], scores[f"set misses {group}"] = error, miss
        return scores


def in_percent(rates: Mapping[Label, float]) -> str:
    """'ALL 5%, MLL 12.5%'."""
    return by_group({group: percent(rate) for group, rate in rates.items()})
