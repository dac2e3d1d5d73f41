"""Charts of a validation."""

from collections.abc import Iterator

import numpy as np

from twostage.procedures.classification.validation import Validation
from twostage.report.charts import canvas
from twostage.report.charts.canvas import GREY, Chart, key, look
from twostage.report.charts.classifier import roc_chart


def charts(check: Validation) -> Iterator[Chart]:
    if check.roc:
        title = f"ROC curve of validation {check.number}"
        yield roc_chart(check, title, "the scores of the new samples")
    if check.calibration:
        yield _calibration(check)


def _calibration(check: Validation) -> Chart:
    name = canvas.short_labels(check.groups, 20)[1]
    axes = canvas.new_axes(f"Predicted probability of {name}", "Observed share", height=3.4)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    x, y, low, high = np.array(
        [(each.predicted, each.observed, each.low, each.high) for each in check.calibration]
    ).T
    colour = look(1)["color"]
    axes.vlines(x, low, high, color=colour, linewidth=1.2, clip_on=False)
    (points,) = axes.plot(x, y, color=colour, marker="o", linestyle="", clip_on=False)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    canvas.as_percentages(axes.xaxis)
    canvas.as_percentages(axes.yaxis)
    canvas.add_legend(axes, [(points, "new samples"), (key(linestyle=":"), "perfect calibration")])
    caption = (
        f"Each point stands for {check.unit}s with similar predicted probabilities, and shows the "
        f"share of them that belong to {check.groups[1]}, with its exact 95% confidence interval. "
        "The probabilities are those at this cohort's own prevalence."
    )
    return Chart(f"Calibration in validation {check.number}", caption, axes.figure)
