"""Charts of a classifier."""

from collections.abc import Sequence

import attrs
import numpy as np

from twostage.classifiers.learning_curve import RANGE_SHARE
from twostage.procedures.base.plans import Curve, Plan
from twostage.procedures.classification.base_result import ClassifierResult
from twostage.procedures.classification.plan import ClassificationPlan
from twostage.procedures.classification.result import ClassificationResult
from twostage.procedures.classification.validation import Validation
from twostage.procedures.select_then_classify import SelectedClassifierResult
from twostage.report.charts import canvas
from twostage.report.charts.canvas import GREY, Chart, key, look
from twostage.report.charts.planning import forecast
from twostage.report.charts.results import charts
from twostage.report.charts.selection import selected_features
from twostage.support.phrases import percent

_MOST_ROWS = 20


@charts.register
def _of_classifier(result: ClassifierResult, difference: str) -> dict[str, Chart]:
    found = {"errors": _errors(result), "margins": _margins(result)}
    return found | ({"roc": roc_chart(result)} if result.roc else {})


@charts.register
def _of_classification(result: ClassificationResult, difference: str) -> dict[str, Chart]:
    found = _of_classifier(result, difference)
    return found | ({"distances": _distances(result)} if result.distances else {})


@charts.register
def _of_selected_classifier(result: SelectedClassifierResult, difference: str) -> dict[str, Chart]:
    if not result.selected:
        return {}
    return {**_of_classifier(result, difference), "selected": selected_features(result, difference)}


@forecast.register
def _of_plan(plan: ClassificationPlan, curve: Curve) -> Chart:
    if plan.sizing == "published" or len(plan.forecasts) < 2:
        # That chart explains a floor by the assumed distance.
        floors = curve.floors if plan.assumes_distance else {}
        return forecast.dispatch(Plan)(plan, attrs.evolve(curve, floors=floors))
    axes = canvas.new_axes(f"{plan.unit.capitalize()}s per group, pilot included", "Error rate")
    sizes, planned = [row.size for row in plan.forecasts], max(plan.total.values())
    entries, highest = [], max(curve.targets.values())
    for g, (group, name) in enumerate(zip(plan.groups, curve.series, strict=True)):
        colour, ends = look(g)["color"], np.array([r.error_range[group] for r in plan.forecasts])
        axes.fill_between(sizes, *ends.T, color=colour, alpha=0.16, linewidth=0)
        (line,) = axes.plot(sizes, [row.error[group] for row in plan.forecasts], **look(g), ms=4)
        entries.append((line, canvas.short_labels(plan.groups)[g]))
        shared = len(set(curve.targets.values())) == 1
        axes.axhline(curve.targets[name], color=GREY if shared else colour, ls="--", lw=1.2)
        highest = max(highest, ends.max())
        if plan.assumes_distance:
            axes.plot(curve.sizes, curve.series[name], color=colour, linestyle=":")
            highest = max(highest, plan.predicted_error[group])
    entries.append((key(linestyle="--"), "target"))
    if plan.assumes_distance:
        entries.append((key(linestyle=":"), "at the assumed distance"))
    mark = axes.axvline(planned, color="#999999", alpha=0.35, linewidth=4, zorder=0)
    axes.set(xlim=(0, None), ylim=(-0.02 * highest, 1.08 * highest))
    canvas.as_percentages(axes.yaxis)
    canvas.as_whole_numbers(axes.xaxis)
    canvas.add_legend(axes, [*entries, (mark, f"planned: {planned:,}")])
    caption = (
        "The learning curve that was forecast when the study was planned: the median and the "
        f"{percent(RANGE_SHARE)} range of each group's error rate, from the cross-validated scores "
        "of the samples that had been collected by then."
    )
    return Chart("Error rate against sample size", caption, axes.figure)


def roc_chart(
    result: ClassifierResult | Validation,
    title: str = "ROC curve",
    scores: str = "cross-validated scores",
) -> Chart:
    (negative, positive), name = result.groups, canvas.short_labels(result.groups, 20)[1]
    axes = canvas.new_axes("1 − specificity", "Sensitivity", height=3.4)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    (line,) = axes.plot(*np.array(result.roc).T, color=look(1)["color"], clip_on=False)
    own = result.error_rates[negative], 1 - result.error_rates[positive]
    (point,) = axes.plot(*own, color="black", marker="o", linestyle="", clip_on=False)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    canvas.as_percentages(axes.xaxis)
    canvas.as_percentages(axes.yaxis)
    canvas.add_legend(axes, [(line, f"{name}: AUC {result.auc:.3f}"), (point, "this classifier")])
    caption = (
        f"The curve is computed from {scores}, with {positive} as the positive "
        "group. Another decision threshold would move the classifier along the curve. The diagonal "
        "shows random guessing."
    )
    return Chart(title, caption, axes.figure)


def _row_height(rows: Sequence[object]) -> float:
    return 0.45 if len(rows) <= 5 else 0.24


def _errors(result: ClassifierResult) -> Chart:
    axes = canvas.row_axes("Cross-validated error rate", result.groups, _row_height(result.groups))
    target = {"color": "black", "marker": "|", "markersize": 15, "markeredgewidth": 2}
    for g, group in enumerate(result.groups):
        axes.plot(result.error_bounds[group], [g, g], color=look(g)["color"], linewidth=2)
        axes.plot(result.error_rates[group], g, **look(g), clip_on=False, zorder=3)
        axes.plot(result.targets[group], g, **target)
    axes.set_xlim(left=0)
    canvas.as_percentages(axes.xaxis)
    entries = [
        (key(marker="o"), "estimate, confidence bounds"),
        (key(**target, linestyle=""), "target"),
    ]
    if across := result.error_rates_across_batches:
        cross = {"color": "black", "marker": "x", "linestyle": ""}
        axes.plot(list(across.values()), list(map(result.groups.index, across)), **cross)
        axes.set_xlim(right=max(axes.get_xlim()[1], 1.05 * max(across.values())))
        entries.append((key(**cross), "across batches"))
    canvas.add_legend(axes, entries)
    caption = (
        "Each group's cross-validated error rate, with one-sided lower and upper "
        f"{percent(result.confidence)} confidence bounds. A target is met when the whole line lies "
        "to the left of the target's mark."
    )
    return Chart("Error rates against their targets", caption, axes.figure)


def _margins(result: ClassifierResult) -> Chart:
    axes = canvas.row_axes(
        "Cross-validated decision score for the true group",
        result.groups,
        _row_height(result.groups),
    )
    for g, group in enumerate(result.groups):
        margins = result.margins[group]
        heights = g + canvas.spread_out(len(margins))
        many = len(margins) > canvas.MOST_VECTOR_POINTS
        axes.scatter(margins, heights, **look(g), s=14, alpha=0.75, linewidths=0, rasterized=many)
    boundary = axes.axvline(0, color="black", linestyle="--", linewidth=1)
    canvas.add_legend(axes, [(boundary, "decision boundary")])
    caption = (
        "Each point is a sample, scored by a classifier that was trained without that sample. "
        "Samples to the right of the boundary are classified correctly, and samples to the left "
        "are misclassified."
    )
    return Chart("Decision scores by group", caption, axes.figure)


def _distances(result: ClassificationResult) -> Chart:
    pairs = sorted(result.distances, key=lambda pair: pair.estimate)[:_MOST_ROWS]
    short = dict(zip(result.groups, canvas.short_labels(result.groups, 14), strict=True))
    names = [" – ".join(short[group] for group in pair.groups) for pair in pairs]
    axes = canvas.row_axes("Squared distance", names, _row_height(pairs), most=42)
    for row, pair in enumerate(pairs):
        axes.plot([pair.low, pair.high], [row, row], color=GREY, marker="|", linewidth=2)
        axes.plot(pair.estimate, row, color="black", marker="o")
    axes.axvline(0, color=GREY, linewidth=0.8)
    caption = (
        "Unbiased estimates of the squared Euclidean distance between each pair of group means, "
        "with approximate simultaneous 95% confidence intervals."
    )
    if len(pairs) < len(result.distances):
        caption += f" These are the {len(pairs)} closest of {len(result.distances):,} pairs."
    return Chart("Distances between the groups' means", caption, axes.figure)
