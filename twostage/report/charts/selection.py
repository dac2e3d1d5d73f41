"""Charts of selected features."""

import numpy as np

from twostage.procedures.select_then_classify import SelectedClassifierResult
from twostage.procedures.selection.outputs import SelectionResult
from twostage.report.charts import canvas
from twostage.report.charts.canvas import COLOURS, Chart, key
from twostage.report.charts.results import charts, difference_label

_MOST_ROWS = 20


@charts.register
def _of_selection(result: SelectionResult, difference: str) -> dict[str, Chart]:
    if not result.selected:
        return {}
    return {"selected": selected_features(result, difference, result.min_difference)}


def selected_features(
    result: SelectionResult | SelectedClassifierResult,
    difference: str,
    threshold: float | None = None,
) -> Chart:
    differences = np.array(result.differences)
    shown = np.argsort(-np.abs(differences), kind="stable")[:_MOST_ROWS]
    features = [result.selected[i] for i in shown]
    names = [
        result.feature_names.get(f, f) if isinstance(f, str) else f"column {f}" for f in features
    ]
    first, second = result.groups
    axes = canvas.row_axes("", names, row_height=0.18)
    label = difference_label(difference, " minus ".join(canvas.short_labels(result.groups)))
    axes.set_xlabel(label, parse_math=False, usetex=False)
    higher = [COLOURS[0 if difference > 0 else 1] for difference in differences[shown]]
    axes.barh(range(len(shown)), differences[shown], color=higher, height=0.7)
    axes.axvline(0, color="black", linewidth=0.8)
    caption = f"Each bar is the mean of {first} minus the mean of {second}, from all samples."
    legend = [
        (key(color=colour, linewidth=6), f"higher in {group}")
        for group, colour in zip(result.groups, COLOURS, strict=False)
        if colour in higher
    ]
    if threshold is not None:
        for sign in set(np.sign(differences[shown])):
            axes.axvline(sign * threshold, color="black", linestyle="--", linewidth=1)
        legend.append((key(color="black", linestyle="--"), "threshold"))
        caption += " Only the follow-up samples decided which features passed the threshold."
    canvas.add_legend(axes, legend)
    if len(shown) < len(differences):
        caption += f" These are the {len(shown)} largest of {len(differences):,}."
    return Chart("The selected features", caption, axes.figure)
