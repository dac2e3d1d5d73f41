"""What all charts share: their size, their colours, and safe labels."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.support.extras import require
from twostage.support.phrases import display, number

# Okabe and Ito's colours, less the yellow that is faint on white. The two lists have lengths
# with no common factor, so 56 groups pass before a colour meets the same marker again.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvP<X"
GREY = "#555555"
FONT_SIZE = 9
#: Beyond this many points, a vector drawing is slow to open.
MOST_VECTOR_POINTS = 2000

_WIDTH, _LEGEND_ROW, _LEGEND_CHARACTERS = 4.6, 0.2, 62


@attrs.frozen
class Chart:
    title: str
    #: How to read it.
    caption: str
    figure: Any


def matplotlib_module(name: str) -> Any:
    return require(f"matplotlib.{name}", extra="plot", purpose="Plotting")


def new_axes(x_label: str, y_label: str = "", height: float = 2.9) -> Any:
    figure = matplotlib_module("figure").Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=FONT_SIZE)
    axes.set_xlabel(x_label, fontsize=FONT_SIZE)
    axes.set_ylabel(y_label, fontsize=FONT_SIZE)
    for axis, bins in ((axes.xaxis, 5), (axes.yaxis, 7)):
        axis.set_major_locator(matplotlib_module("ticker").MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_tick_number)
    return axes


def row_axes(x_label: str, rows: Iterable[object], row_height: float, most: int = 22) -> Any:
    """Axes with a named row at y = 0, 1, ... from the top."""
    names = short_labels(rows, most)
    axes = new_axes(x_label, height=max(0.75 + row_height * len(names), 1.9))
    axes.set_yticks(range(len(names)), names, parse_math=False, usetex=False)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=6)
    return axes


def _tick_number(value: float, position: int) -> str:
    return number(value).replace("-", "−")


def as_percentages(axis: Any) -> None:
    axis.set_major_formatter(lambda share, position: f"{100 * share:.4g}%")


def as_whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)


def look(index: int) -> dict[str, Any]:
    """A group's colour and marker, which are the same in every chart."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def spread_out(count: int) -> Floats:
    """Offsets within ±0.3 that keep points apart: steps of the golden ratio, not random ones."""
    return 0.6 * (np.arange(count) * 0.618034 % 1 - 0.5)


def key(**style: Any) -> Any:
    """A line or a marker that exists only for a legend."""
    return matplotlib_module("lines").Line2D([], [], **{"color": GREY, **style})


def short_labels(labels: Iterable[object], most: int = 26) -> list[str]:
    """Cut long labels in the middle, and number them all if that makes two alike."""
    whole, half = [display(str(label)) for label in labels], most // 2
    cut = [text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}" for text in whole]
    if len(set(cut)) < len(set(whole)):
        return [f"{n}: {text}" for n, text in enumerate(cut, 1)]
    return cut


def _legend_columns(labels: Sequence[str]) -> int:
    """The fewest columns that give the fewest rows that fit. A key takes six characters' room."""
    for rows in range(1, len(labels)):
        columns = np.array_split(list(map(len, labels)), math.ceil(len(labels) / rows))
        if sum(column.max() + 6 for column in columns) <= _LEGEND_CHARACTERS:
            return len(columns)
    return 1


def add_legend(axes: Any, entries: Sequence[tuple[Any, str]]) -> None:
    """Below the axes, where it hides nothing; the figure grows to hold it."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    columns = _legend_columns(labels)
    rows = math.ceil(len(labels) / columns)
    figure = axes.figure
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * rows + 0.1)
    # The labels go in afterwards: older matplotlib drops those that start with an underscore.
    legend = figure.legend(
        handles,
        ["label"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
