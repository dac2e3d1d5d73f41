"""Every chart that a study has, as SVG for its report."""

import io
import warnings
from collections.abc import Iterator

import attrs

from twostage.report.charts import data, planning, results
from twostage.report.charts.canvas import Chart, matplotlib_module
from twostage.store.state import Planned, State

# Text stays text, so that the browser finds a font for labels in any script.
_SVG_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "twostage",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


@attrs.frozen
class Picture:
    title: str
    caption: str
    svg: bytes


def for_report(state: State) -> list[Picture]:
    if state.planned is None:
        return []
    # A report looks the same whatever style its author has set.
    with matplotlib_module("style").context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [_as_picture(chart) for chart in _charts(state, state.planned)]


def _charts(state: State, planned: Planned) -> Iterator[Chart]:
    if state.finalized:
        yield from results.charts(state.finalized.result).values()
    if planned.plan.sensitivity:
        yield planning.sample_sizes(planned.plan)
    if planned.plan.curve:
        yield planning.accuracy(planned.plan, planned.plan.curve)
    pilot = data.pilot_summary(planned)
    yield data.spectrum(planned.plan, pilot)
    yield data.samples(planned, state.finalized, pilot)


def _as_picture(chart: Chart) -> Picture:
    buffer = io.BytesIO()
    chart.figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return Picture(chart.title, chart.caption, buffer.getvalue())
