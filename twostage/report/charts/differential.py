"""Charts of a differential analysis: the volcano plot, the p-values and the top features."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.contrasts import Contrast, against_the_first
from twostage.inference.differential.results import Discovered, named
from twostage.report.charts import canvas
from twostage.report.charts.canvas import COLOURS, GREY, Chart
from twostage.report.charts.gene_sets import set_charts
from twostage.report.charts.labels import name_points
from twostage.report.charts.results import charts, difference_label
from twostage.support.phrases import exact, percent

#: A report draws the charts of so many contrasts, or it would grow too large to send.
MOST_DRAWN = 4
_TOP_FEATURES, _LABELLED = 20, 10
_BINS = 20


@charts.register
def _for_a_report(result: Discovered, difference: str) -> dict[str, Chart]:
    """Without the volcano plots, which a report has beside its table of features."""
    found = dict(islice(_named(result, difference, _pvalues, _top), 2 * MOST_DRAWN))
    if found:
        last = next(reversed(found))
        found[last] = among_the_first(found[last], MOST_DRAWN, result)
    return found | set_charts(result.gene_sets, result.fdr, most=MOST_DRAWN)


def every_chart(result: Discovered, difference: str) -> dict[str, Chart]:
    found = dict(_named(result, difference, _volcano, _pvalues, _top))
    return found | set_charts(result.gene_sets, result.fdr)


def volcanoes(result: Discovered, difference: str) -> Iterator[tuple[str, Chart]]:
    return _named(result, difference, _volcano)


def among_the_first(chart: Chart, most: int, result: Discovered) -> Chart:
    """With a caption that says so, if only the first contrasts are drawn."""
    if len(result.contrasts) <= most:
        return chart
    note = f"Of the {len(result.contrasts)} contrasts, only the first {most} are drawn in this way."
    return attrs.evolve(chart, caption=f"{chart.caption} {note}")


def ranked(result: Discovered, row: int) -> Indices:
    """The columns that were tested in a contrast, in the order of its table."""
    differences, errors, pvalues = (
        np.atleast_2d(values)[row]
        for values in (result.differences, result.standard_errors, result.pvalues)
    )
    order = np.lexsort((-np.abs(differences) / errors, pvalues))
    return order[~np.isnan(pvalues[order])]


def feature_labels(result: Discovered, columns: Indices) -> list[str]:
    return [
        result.feature_names.get(f, f) if isinstance(f, str) else f"column {f}"
        for f in named(result.features, columns)
    ]


def axis_words(contrast: Contrast, difference: str) -> tuple[str, str, str]:
    """The label of an axis of estimates, and what those below 0 and above 0 mean."""
    if contrast.sides is not None:
        first, later = canvas.short_labels(contrast.sides, 16)
        label = difference_label(difference, f"{later} minus {first}")
        return label, f"lower in {later}", f"higher in {later}"
    if contrast.slopes:
        name = canvas.short_labels([contrast.name], 44)[0]
        return difference_label(difference, name), "falling", "rising"
    name = canvas.short_labels([contrast.name], 36)[0]
    return difference_label(difference, f"contrast {name}"), "below 0", "above 0"


def volcano_caption(result: Discovered) -> str:
    text = (
        "Each point is a feature, and those with the smallest p-values are labelled. Coloured "
        f"features are significant at a false discovery rate of {percent(result.fdr)}."
    )
    if least := result.fold_change_threshold:
        text += f" The dashed lines mark the threshold of {exact(least)}-fold."
    return text


@attrs.frozen(eq=False)
class _Comparison:
    """The features that were tested in one contrast, with the smallest p-value first."""

    result: Discovered
    row: int
    columns: Indices
    words: tuple[str, str, str]

    def take(self, values: Floats) -> Floats:
        return np.atleast_2d(values)[self.row, self.columns]

    def outcomes(self) -> dict[str, tuple[np.ndarray, str]]:
        """By its name in a legend: the features of each kind, and their colour."""
        passed = self.take(self.result.qvalues) <= self.result.fdr
        differences, (_, lower, higher) = self.take(self.result.differences), self.words
        return {
            "not significant": (~passed, "#AAAAAA"),
            lower: (passed & (differences < 0), COLOURS[0]),
            higher: (passed & (differences > 0), COLOURS[1]),
        }


def _named(
    result: Discovered, difference: str, *kinds: Callable[[_Comparison], tuple[str, Chart]]
) -> Iterator[tuple[str, Chart]]:
    """Each kind of chart for each contrast, drawn only when it is taken."""
    is_default = result.contrasts == against_the_first(result.groups)
    for row, contrast in enumerate(result.contrasts):
        suffix = f": {result.groups[row + 1] if is_default else contrast.name}"
        suffix = suffix if len(result.contrasts) > 1 else ""
        comparison = _Comparison(result, row, ranked(result, row), axis_words(contrast, difference))
        for kind in kinds if len(comparison.columns) else ():
            name, chart = kind(comparison)
            yield name + suffix, attrs.evolve(chart, title=chart.title + suffix)


def _top(comparison: _Comparison) -> tuple[str, Chart]:
    top = attrs.evolve(comparison, columns=comparison.columns[:_TOP_FEATURES])
    differences, low, high = map(top.take, (top.result.differences, *top.result.interval()))
    axes = canvas.row_axes("", feature_labels(top.result, top.columns), 0.17)
    axes.set_xlabel(top.words[0], parse_math=False, usetex=False)
    axes.axvline(0, color=GREY, linewidth=0.8)
    entries = []
    for name, (members, colour) in top.outcomes().items():
        if len(rows := np.flatnonzero(members)):
            axes.hlines(rows, low[rows], high[rows], color=colour)
            (dots,) = axes.plot(differences[rows], rows, "o", color=colour, markersize=4)
            entries.append((dots, name))
    canvas.add_legend(axes, entries)
    caption = (
        "The features with the smallest p-values, with 95% confidence intervals. Because these "
        "features were chosen as the most significant, their estimates tend to be too large."
    )
    return "top", Chart("The top features", caption, axes.figure)


def _volcano(comparison: _Comparison) -> tuple[str, Chart]:
    result = comparison.result
    differences = comparison.take(result.differences)
    heights = -np.log10(np.maximum(comparison.take(result.pvalues), 1e-300))
    axes = canvas.new_axes("", "−log₁₀ p-value", height=3.3)
    axes.set_xlabel(comparison.words[0], parse_math=False, usetex=False)
    # A report holds several of these, and a point of a vector drawing takes 100 bytes.
    many = len(heights) > canvas.MOST_VECTOR_POINTS / 4
    entries = []
    for name, (members, colour) in comparison.outcomes().items():
        style = {"color": colour, "marker": "o", "linestyle": "", "markeredgewidth": 0}
        size, alpha = (2.5, 0.6) if len(heights) > canvas.MOST_VECTOR_POINTS else (4, 0.8)
        axes.plot(
            differences[members], heights[members], **style, ms=size, alpha=alpha, rasterized=many
        )
        entries.append((canvas.key(**style), f"{name}: {members.sum():,}"))
    threshold = math.log2(result.fold_change_threshold or 1)
    for side in (-threshold, threshold) if threshold else ():
        axes.axvline(side, color=GREY, linestyle="--", linewidth=0.8)
    reach = 1.08 * (max(np.abs(differences).max(), threshold) or 1)
    axes.set(xlim=(-reach, reach), ylim=(0, 1.1 * (heights[0] or 1)))
    canvas.add_legend(axes, entries)
    labels = canvas.short_labels(feature_labels(result, comparison.columns[:_LABELLED]), 18)
    name_points(axes, np.column_stack([differences, heights])[:_LABELLED], dict(enumerate(labels)))
    return "volcano", Chart("Volcano plot", volcano_caption(result), axes.figure)


def _pvalues(comparison: _Comparison) -> tuple[str, Chart]:
    pvalues = comparison.take(comparison.result.pvalues)
    axes = canvas.new_axes("p-value", "Number of features")
    axes.hist(pvalues, bins=_BINS, range=(0, 1), color=COLOURS[5], edgecolor="white")
    axes.set_xlim(0, 1)
    canvas.as_whole_numbers(axes.yaxis)
    if least := comparison.result.fold_change_threshold:
        caption = (
            f"The test is for a change beyond {exact(least)}-fold. The p-values of unchanged "
            "features therefore pile up near 1, which is no sign of a fault, and those of features "
            "that change well beyond the threshold pile up near 0."
        )
        return "pvalues", Chart("Histogram of p-values", caption, axes.figure)
    level = axes.axhline(len(pvalues) / _BINS, color=GREY, linestyle="--", linewidth=1)
    canvas.add_legend(axes, [(level, "expected if no feature differs")])
    caption = (
        "The p-values of unchanged features are uniform, and those of changed features pile up "
        "near 0. A hump in the middle or a rise towards 1 suggests a batch effect that was not "
        "adjusted for, an outlying sample, or features with too few counts."
    )
    return "pvalues", Chart("Histogram of p-values", caption, axes.figure)
