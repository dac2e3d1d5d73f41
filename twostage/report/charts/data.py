"""Charts of the samples themselves, from their Gram matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.estimators.spectrum import leading_eigenpairs
from twostage.estimators.summary import Summary
from twostage.procedures.base.plans import Plan
from twostage.report.charts import canvas
from twostage.report.charts.canvas import COLOURS, FONT_SIZE, Chart, key, look
from twostage.support.phrases import count

_MOST_EIGENVALUES, _MOST_LABELLED = 20, 12


def spectrum(plan: Plan, pilot: Summary) -> Chart:
    gram = pilot.adjusted
    rank = min(pilot.design.df_residual, gram.n_features)
    unit = gram.residual / np.trace(gram.residual)
    shares = leading_eigenpairs(unit, min(rank, _MOST_EIGENVALUES))[0]
    axes = canvas.new_axes("Principal component", "Share of the variance within groups")
    axes.bar(np.arange(1, len(shares) + 1), shares, color=COLOURS[0])
    axes.set_xlim(0.3, max(len(shares), 4) + 0.7)
    axes.set_xticks([n for n in range(1, len(shares) + 1) if len(shares) <= 10 or n % 2])
    canvas.as_percentages(axes.yaxis)
    caption = "A scree plot of the pilot, after the group means were removed. "
    if len(shares) < rank:
        caption += f"It shows the first {len(shares)} of {rank:,} principal components. "
    caption += "With few samples, the leading bars overstate the true shares."
    if found := plan.diagnostics:
        verdict = "so the data count as spiked" if found.spiked else "which shows no clear spike"
        caption += (
            " The published formulas assume that no component stands out as a spike. The spike "
            f"ratio λ₁²/tr(Σ²) is {found.spike_ratio:.2f}, {verdict}."
        )
        if found.spiked and not plan.is_in_doubt():
            caption += " Calibrated sizing accounts for spikes."
    return Chart("Principal components of the pilot", caption, axes.figure)


def samples(plan: Plan, summary: Summary, named: Sequence[int] = ()) -> Chart:
    """The samples in the rows `named`, which warnings concern, are labelled."""
    is_new = summary.design.stages > 0
    points, labels = _projection(summary)
    axes = canvas.new_axes(labels[0], labels[1])
    if not labels[1]:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    has_response = summary.samples.response is not None
    entries = (_by_response if has_response else _by_group)(axes, summary, points, is_new)
    noun = "candidate feature" if summary.n_features < plan.n_features else "feature"
    caption = f"A principal component analysis of {count(summary.n_features, noun)}."
    if is_new.any():
        later = "later stages" if summary.design.stages.max() > 1 else "follow-up"
        entries.append((key(marker="o", linestyle=""), "pilot"))
        entries.append((key(marker="o", linestyle="", markerfacecolor="none"), later))
        caption += (
            " If the filled and hollow markers lie apart, there is a batch effect between the "
            + ("stages, which the analysis accounts for." if plan.stage_effect else "stages.")
        )
    if not has_response and len(summary.groups) > 1:
        caption += " Groups that overlap here may still differ along other components."
    if _label_the_named(axes, summary, points, named):
        caption += " The labelled samples are named in a warning."
    canvas.add_legend(axes, entries)
    numeric = "exposure" if summary.design.terms.exposure else "response"
    title = f"The samples by {numeric if has_response else 'group'}"
    if is_new.any():
        title += " and stage"
    return Chart(title, caption, axes.figure)


def _label_the_named(axes: Any, summary: Summary, points: Floats, named: Sequence[int]) -> bool:
    names = [summary.samples.sample_name(row) for row in summary.order.tolist()]
    rows = np.flatnonzero(np.isin(summary.order, named))[:_MOST_LABELLED].tolist()
    labels = canvas.short_labels([names[row] for row in rows])
    for row, label in zip(rows, labels, strict=True):
        side = 1 if points[row, 0] < points[:, 0].mean() else -1
        style = {"ha": "left" if side > 0 else "right", "fontsize": FONT_SIZE - 1}
        axes.annotate(label, points[row], (4 * side, 3), textcoords="offset points", **style)
    return bool(rows)


def _projection(summary: Summary) -> tuple[Floats, list[str]]:
    """The first two principal components of all the samples, and the labels of their axes.

    Where there is no second component, the points are merely spread out, on an unlabelled axis.
    """
    products = summary.gram.pooled()
    products -= products.mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)
    total = float(np.trace(products))
    products /= total
    shares, vectors = leading_eigenpairs(products, 2)
    # An eigenvector's sign is arbitrary; fixing it keeps the picture from flipping.
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]])
    points = vectors * signs * np.sqrt(np.maximum(shares, 0) * total)
    labels = [f"PC{n} ({share:.1%} of the variance)" for n, share in enumerate(shares, 1)]
    if shares[1] < 1e-10:
        points[:, 1], labels[1] = canvas.spread_out(len(points)), ""
    return points, labels


def _by_group(axes: Any, summary: Summary, points: Floats, is_new: Any) -> list[tuple[Any, str]]:
    entries = []
    for g, label in enumerate(canvas.short_labels(summary.groups)):
        own = summary.gram.membership == g
        _scatter(axes, points[own], is_new[own], look(g)["color"], look(g)["marker"])
        entries.append((key(**look(g), linestyle=""), label))
    return entries


def _by_response(axes: Any, summary: Summary, points: Floats, is_new: Any) -> list[tuple[Any, str]]:
    response = np.asarray(summary.samples.response)[summary.order]
    scale = canvas.matplotlib_module("cm").ScalarMappable(cmap="viridis")
    _scatter(axes, points, is_new, scale.to_rgba(response), "o")
    bar = axes.figure.colorbar(scale, ax=axes)
    exposure = summary.design.terms.exposure
    label = canvas.short_labels([exposure.name])[0] if exposure else "Response"
    bar.set_label(label, fontsize=FONT_SIZE, parse_math=False, usetex=False)
    bar.ax.tick_params(labelsize=FONT_SIZE)
    return []


def _scatter(axes: Any, points: Floats, is_new: Any, colours: Any, marker: str) -> None:
    edges = np.broadcast_to(
        canvas.matplotlib_module("colors").to_rgba_array(colours), (len(points), 4)
    )
    faces = np.where(is_new[:, None], 0.0, edges)
    many = len(points) > canvas.MOST_VECTOR_POINTS
    style = {"s": 8 if len(points) > 200 else 24, "marker": marker, "linewidths": 0.9}
    axes.scatter(*points.T, facecolors=faces, edgecolors=edges, rasterized=many, **style)
