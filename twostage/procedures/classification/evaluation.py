"""From a rule's held-out scores to its verdict, and to the result that reports it."""

import math
from typing import Any

import attrs
import numpy as np

from twostage.classifiers import batch_checks
from twostage.classifiers.assessment import (
    BOUND_LEVEL,
    Assessment,
    area_interval,
    area_under,
    assess,
    roc_curve,
    size_for_sets,
    size_for_verdict,
)
from twostage.classifiers.classifier import Scorer
from twostage.classifiers.folds import HeldOut
from twostage.classifiers.probabilities import Calibration
from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.procedures.base.results import Result
from twostage.procedures.classification.base_result import VERDICTS, ClassifierResult, FeatureWeight
from twostage.support.phrases import listing, percent, series
from twostage.support.records import fields_of

#: A study folder keeps warnings as plain text, so the report knows this one by its opening.
NOT_CONFIRMED = "The data do not confirm the targets"
_TOP_FEATURES = 20
QUOTE_THE_BOUNDS = "Report the upper confidence bounds, or plan a larger study."


@attrs.frozen(eq=False)
class Evaluation:
    found: Assessment
    #: As if the groups were alike in the design's terms; None if they are.
    adjusted: Assessment | None
    #: Whether adjusting clearly raises the errors, whatever the targets are.
    is_flattered: bool = False

    @property
    def verdict(self) -> str:
        """The worse of the two."""
        verdicts = self.found.verdict, (self.adjusted or self.found).verdict
        return max(verdicts, key=list(VERDICTS).index)


def evaluate_scores(
    data: Summary, scores: Floats, thresholds: Floats, targets: Floats, level: float
) -> Evaluation:
    found = assess(data.gram, scores, thresholds, targets.tolist(), level)
    if batch_checks.is_balanced(data.design):
        return Evaluation(found, None)
    alike = batch_checks.at_average_terms(data.design, scores)
    adjusted = assess(data.gram, alike, thresholds, targets.tolist(), level)
    is_flattered = batch_checks.errs_more_when_adjusted(data.design, scores, alike, thresholds)
    return Evaluation(found, adjusted, is_flattered)


def classifier_result(
    draft: Result,
    data: Summary,
    scorer: Scorer,
    held_out: HeldOut,
    targets: Floats,
    thresholds: Floats,
    left_out_thresholds: Floats | None = None,
    level: float = BOUND_LEVEL,
    if_undecided: str = QUOTE_THE_BOUNDS,
) -> ClassifierResult:
    """Assess a rule by its held-out scores, with bounds that each fail with the chance `level`."""
    in_folds = thresholds if left_out_thresholds is None else left_out_thresholds
    evaluation = evaluate_scores(data, held_out.scores, in_folds, targets, level)
    found, scorer = evaluation.found, scorer.trimmed()
    used = scorer.columns
    bounds = zip(found.lower.tolist(), found.upper.tolist(), strict=True)
    result = ClassifierResult(
        **fields_of(draft),
        targets=data.by_group(targets),
        error_rates=data.by_group(found.rates),
        error_bounds=_named(data, bounds),
        verdict=evaluation.verdict,
        margins=_named(data, (tuple(values.tolist()) for values in found.margins)),
        scorer=scorer,
        thresholds=thresholds,
        set_cutoffs=found.set_cutoffs,
        confidence=1 - level,
        top_features=_top_features(data, scorer),
        panel=None if used is None else tuple(map(data.samples.feature_id, used.tolist())),
        calibration=Calibration.of(held_out.scores, data.design.membership),
    )
    result = _with_rates_and_roc(result, data, found)
    if evaluation.adjusted is not None:
        is_worse = evaluation.verdict != found.verdict
        matters = is_worse or (evaluation.is_flattered and evaluation.verdict != "met")
        result = attrs.evolve(
            result,
            adjusted_error_rates=data.by_group(evaluation.adjusted.rates),
            rests_on=tuple(data.design.columns) if matters else (),
        )
    if held_out.across is not None:
        across = batch_checks.transfer(data, held_out.across, thresholds, targets)
        rates = {g: rate for g, rate in data.by_group(across.rates).items() if not math.isnan(rate)}
        carries_over = None if across.fails is None else not across.fails.any()
        result = attrs.evolve(result, error_rates_across_batches=rates, carries_over=carries_over)
    return attrs.evolve(result, warnings=[*draft.warnings, *_warnings(result, level, if_undecided)])


def _named(data: Summary, values: Any) -> dict[Label, Any]:
    return dict(zip(data.groups, values, strict=True))


def _with_rates_and_roc(
    result: ClassifierResult, data: Summary, found: Assessment
) -> ClassifierResult:
    counts, n = found.confusion, np.array(data.design.sizes)
    wrongly_given = counts.sum(axis=0) - np.diagonal(counts)
    result = attrs.evolve(
        result,
        confusion=_named(data, (_named(data, row) for row in counts.tolist())),
        sensitivity=data.by_group(np.diagonal(counts) / n),
        specificity=data.by_group(1 - wrongly_given / (n.sum() - n)),
    )
    if len(n) > 2:
        return result
    curve = roc_curve(-found.margins[0], found.margins[1])
    area = area_under(curve)
    corners = tuple(map(tuple, curve.tolist()))
    return attrs.evolve(result, auc=area, auc_interval=area_interval(area, *n), roc=corners)


def _top_features(data: Summary, scorer: Scorer) -> tuple[FeatureWeight, ...]:
    shares = scorer.weights(data.means)
    first = max(len(shares) - _TOP_FEATURES, 0)
    top = np.argpartition(shares, first)[first:] if first else np.arange(len(shares))
    top = top[np.argsort(-shares[top], kind="stable")]
    columns = top if scorer.columns is None else scorer.columns[top]
    return tuple(
        FeatureWeight(data.samples.feature_id(j), share, data.groups[data.means[:, j].argmax()])
        for j, share in zip(columns.tolist(), shares[top].tolist(), strict=True)
        if share > 0
    )


def _warnings(result: ClassifierResult, level: float, if_undecided: str) -> list[str]:
    def lacking(least_size: Any) -> str:
        least = {group: least_size(target) for group, target in result.targets.items()}
        return series(
            [
                f"{n:,} {result.unit}s of {group} (there are {result.sizes[group]:,})"
                for group, n in least.items()
                if result.sizes[group] < n
            ]
        )

    warnings = []
    if result.rests_on:
        warnings.append(
            f"The groups differ in {listing(result.rests_on)}, and the classifier relies on that "
            "difference, so its error rates and prediction sets are too optimistic. Measure "
            "samples of all groups side by side, in the same batches and at the same covariates."
        )
    elif result.verdict == "not-met":
        warnings.append(
            "The error target is not met. Report the cross-validated error rates, and not the "
            "target. Prediction sets, which list the groups that a new sample may belong to, still "
            "miss the true group no more often than the target allows."
        )
    elif result.verdict == "undecided":
        too_few = lacking(lambda target: size_for_verdict(target, level))
        cause = f" Even with no errors, that would have taken {too_few}." if too_few else ""
        warnings.append(
            f"{NOT_CONFIRMED} at {percent(result.confidence)} confidence.{cause} {if_undecided}"
        )
    if result.carries_over is False:
        warnings.append(
            "The classifier does not carry over to a new batch, nor do its prediction sets. For "
            "samples of another run, report the error rates across batches. Training on more "
            "batches, or normalising each run against shared controls, may help."
        )
    if too_few := lacking(size_for_sets):
        warnings.append(
            "Prediction sets, which list the groups that a new sample may belong to, can rule a "
            f"group out only with {too_few}. Until then every set contains that group. Ordinary "
            "predictions are not affected."
        )
    return warnings
