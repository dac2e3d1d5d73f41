"""The heat map of the top features. It needs neither matplotlib nor scripts."""

import json
import math

import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.inference.differential.results import Discovered
from twostage.report import markup
from twostage.report.charts import canvas
from twostage.report.features.values import TopValues
from twostage.support.markup import Html, join, tag
from twostage.support.phrases import count, number

_MOST_FEATURES, _MOST_COLUMNS, _MOST_NAMED = 30, 400, 60
#: The colours span this many standard deviations on either side of a feature's mean.
_REACH = 2.5
#: ColorBrewer's RdBu (Brewer, 2003), from low to high.
_COLOURS = (
    *("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7"),
    *("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"),
)
_MISSING = "#999999"


def heat_map_section(result: Discovered, top: TopValues, anchor: str, share: float) -> Html:
    # A comparison that found nothing must not fill the map with noise.
    shown = np.argsort(~top.is_significant, kind="stable")[:_MOST_FEATURES]
    values = top.values if top.adjusted is None else top.adjusted
    scores = _z_scores(np.where(top.is_imputed, np.nan, values)[:, shown]).T
    order = _clustered(scores)
    columns = _columns(top, max(int(share * _MOST_COLUMNS), _MOST_NAMED))
    cells = np.column_stack([_mean(scores[order][:, own]) for own in columns])
    samples = top.sample_names
    names = [
        samples[own[0]] + (f" and {len(own) - 1} more" if len(own) > 1 else "") for own in columns
    ]
    labels = [top.labels[shown[row]] for row in order]
    grid = tag(
        "div",
        _bands(top, columns),
        _labels(labels, "rows"),
        _cells(cells),
        _labels(names, "columns") if len(samples) <= _MOST_NAMED else None,
        _key(has_gaps=bool(np.isnan(cells).any())),
        css="heat-map" + " crowded" * (len(samples) > 24),
        style=f"--columns: {len(columns)}",
        **{"data-heat-map": json.dumps({"rows": labels, "columns": names})},
    )
    caption = _caption(result, top, shown, is_averaged=len(columns) < len(samples))
    figure = tag("figure", grid, tag("figcaption", caption))
    return markup.section(f"{anchor}heat-map", "Heat map of the top features", figure)


def _caption(result: Discovered, top: TopValues, shown: Indices, *, is_averaged: bool) -> str:
    unit = top.data.design.terms.unit
    among = ", taken from each comparison in turn" if len(result.contrasts) > 1 else ""
    found = int(top.is_significant[shown].sum())
    how_many = "All" if found == len(shown) > 1 else found or "None"
    text = (
        f"The rows are the top {count(len(shown), 'feature')}{among}, with similar rows placed "
        f"together. {how_many} of them {'are' if found > 1 else 'is'} significant"
    )
    text += " in at least one contrast. " if among and found else ". "
    text += f"Each column averages neighbouring {unit}s" if is_averaged else f"Columns are {unit}s"
    text += f", in order of {top.exposure[0]}. " if top.exposure else ", by group. "
    text += f"{top.in_words(adjusted=top.is_adjustable)} "
    text += "Each row is scaled to a mean of 0 and a standard deviation of 1. "
    return (
        f"{text}The features were chosen because they differ in these {unit}s, so the pattern is "
        "no further evidence: features chosen from pure noise would show one too."
    )


def _labels(names: list[str], css: str) -> Html:
    return tag("div", *(tag("span", text) for text in canvas.short_labels(names, 22)), css=css)


def _mean(rows: Floats) -> Floats:
    return np.ma.masked_invalid(rows).mean(axis=1).filled(np.nan)


def _z_scores(values: Floats) -> Floats:
    centred = values - _mean(values.T)
    n = (~np.isnan(values)).sum(axis=0)
    spread = np.sqrt(np.nansum(centred**2, axis=0) / np.maximum(n - 1, 1))
    return centred / np.where(spread > 0, spread, 1)


def _clustered(scores: Floats) -> list[int]:
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(scores) == 1:
        return [0]
    return leaves_list(linkage(np.nan_to_num(scores), "average", optimal_ordering=True)).tolist()


def _columns(top: TopValues, most: int) -> list[Indices]:
    """The samples of each column: one, unless there are too many. No column mixes groups."""
    membership = top.data.design.membership[top.rows]
    width = math.ceil(len(membership) / most)
    groups = (np.flatnonzero(membership == g) for g in np.unique(membership))
    return [part for own in groups for part in np.array_split(own, math.ceil(len(own) / width))]


def _bands(top: TopValues, columns: list[Indices]) -> Html:
    """Above the columns: their groups, or the range of the exposure."""
    if top.exposure:
        name, values = top.exposure
        ends = (tag("span", text) for text in (number(values[0]), f"{name} →", number(values[-1])))
        return tag("div", *ends, css="bands exposure")
    membership = top.data.design.membership[[own[0] for own in columns]]
    bands = (
        tag("span", group, title=str(group), style=f"flex: {n}; border-color: {colour}")
        for g, (group, n) in enumerate(zip(top.data.groups, np.bincount(membership), strict=True))
        for colour in [canvas.look(g)["color"]]
    )
    return tag("div", *bands, css="bands")


def _cells(scores: Floats) -> Html:
    """One path for each colour, in which a cell is a stroke of length 1."""
    steps = np.rint((np.clip(scores, -_REACH, _REACH) / _REACH + 1) / 2 * (len(_COLOURS) - 1))
    places = {colour: steps == step for step, colour in enumerate(_COLOURS)}
    paths = (
        tag("path", stroke=colour, d=Html("".join(f"M{x} {y}h1" for y, x in np.argwhere(own))))
        for colour, own in (places | {_MISSING: np.isnan(scores)}).items()
        if own.any()
    )
    return tag(
        "svg",
        *paths,
        viewBox=f"0 -0.5 {scores.shape[1]} {scores.shape[0]}",
        preserveAspectRatio="none",
        role="img",
        **{"aria-label": "Heat map of the top features by sample"},
    )


def _key(*, has_gaps: bool) -> Html:
    def swatch(colour: str) -> Html:
        return tag("i", style=f"background: {colour}")

    scale = tag("span", f"z-score −{_REACH} ", *map(swatch, _COLOURS), f" {_REACH}")
    gaps = tag("span", swatch(_MISSING), " not measured") if has_gaps else None
    return tag("div", join([scale, gaps]), css="key")
