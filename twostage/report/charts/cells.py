"""The chart of a single-cell plan: samples against cells per sample."""

from collections.abc import Iterator

from twostage.procedures.base.plans import Plan
from twostage.procedures.differential.outputs import DifferentialPlan
from twostage.report.charts import canvas
from twostage.report.charts.canvas import GREY, Chart


def charts(plan: Plan) -> Iterator[Chart]:
    if not isinstance(plan, DifferentialPlan) or not plan.other_cells:
        return
    now = plan.other_cells[0].cells / plan.other_cells[0].factor
    totals = {other.cells: other.total for other in plan.other_cells}
    totals[now] = plan.most_total or plan.total
    cells = sorted(totals)
    sizes = [max(totals[each].values()) for each in cells]
    which = "per group" if len(set(totals[now].values())) == 1 else "in the largest group"
    which = f" {which}" if len(plan.groups) > 1 else ""
    axes = canvas.new_axes("Median cells per sample", f"{plan.unit.capitalize()}s needed{which}")
    (line,) = axes.plot(cells, sizes, **canvas.look(0), clip_on=False)
    pilot = axes.axvline(now, color=GREY, linestyle="--", linewidth=1)
    axes.set(xscale="log", ylim=(0, 1.08 * max(sizes)))
    axes.set_xticks(cells, [f"{each:,.0f}" for each in cells])
    axes.minorticks_off()
    canvas.as_whole_numbers(axes.yaxis)
    canvas.add_legend(axes, [(line, "sample size"), (pilot, "as in the pilot")])
    caption = (
        "The sample size, pilot included, if every sample had fewer or more cells, for the same "
        f"{plan.n_features:,} features. More cells remove only the variance that comes from "
        "sampling cells and reads, and not the variance between donors."
    )
    yield Chart("Samples against cells", caption, axes.figure)
