import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import twostage as ts
from tests import studies
from twostage import plots
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.report import write_report
from twostage.report.charts.results import charts

OF_A_PLAN = [plots.sample_sizes, plots.accuracy, plots.spectrum, plots.samples]


@pytest.fixture(scope="module")
def study():
    return studies.finalized("classify")


def points(figure):
    return np.vstack([collection.get_offsets() for collection in figure.axes[0].collections])


@pytest.mark.parametrize("plot", [*OF_A_PLAN, plots.results])
def test_too_early_is_a_stage_error(plot):
    with pytest.raises(ts.StageError, match="no plan yet"):
        plot(ts.Study(studies.designs()["classify"]))


def test_what_a_plan_lacks_is_a_stage_error():
    study = ts.Study(ts.VariableSelection(min_difference=50))
    study.plan(*studies.pilot("select"))
    with pytest.raises(ts.StageError, match="not finalized"):
        plots.results(study)
    with pytest.raises(ts.StageError, match="no candidates"):
        plots.accuracy(study)


def test_sample_sizes_are_the_plans(study):
    plan = study.current_plan
    first, second, crosses, asked = plots.sample_sizes(study).axes[0].lines
    assert list(crosses.get_xdata()) == [
        row.target for row in plan.sensitivity if not row.reachable
    ]
    for line, group in zip((first, second), plan.groups, strict=True):
        assert list(line.get_ydata()) == [row.total[group] for row in plan.sensitivity]
    assert asked.get_xdata()[0] == study.procedure.min_squared_distance
    assert first.get_marker() != second.get_marker()


def test_accuracy_shows_each_groups_target_and_floor(study):
    lines = plots.accuracy(study).axes[0].lines

    def levels(style):
        return [line.get_ydata()[0] for line in lines if line.get_linestyle() == style]

    assert levels("--") == list(study.procedure.error_rates.values())
    assert levels(":") == list(study.current_plan.error_floor.values())


def test_the_spectrum_is_that_of_the_centred_pilot(study):
    X, y = studies.pilot("classify")
    residuals = np.vstack([X[y == g] - X[y == g].mean(axis=0) for g in "ab"])
    values = np.linalg.svd(residuals, compute_uv=False) ** 2
    heights = [bar.get_height() for bar in plots.spectrum(study).axes[0].patches]
    np.testing.assert_allclose(heights, (values / values.sum())[: len(X) - 2])


def test_samples_lie_on_their_principal_components_and_new_ones_are_hollow(study):
    stages = studies.pilot("classify"), studies.follow_up("classify", study.current_plan)
    X = np.vstack([values[labels == g] for g in study.groups for values, labels in stages])
    vectors, values, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    figure = plots.samples(study)
    np.testing.assert_allclose(np.abs(points(figure)), np.abs(vectors * values)[:, :2], atol=1e-8)
    for group, drawn in zip(study.groups, figure.axes[0].collections, strict=True):
        have, new = study.current_plan.pilot[group], study.current_plan.additional[group]
        assert drawn.get_facecolors()[:, 3].tolist() == [1] * have + [0] * new


def test_result_figures_show_the_results_numbers(study):
    figures = plots.results(study)
    assert list(figures) == ["errors", "margins", "roc", "distances"]
    margins = np.concatenate(list(study.result.margins.values()))
    np.testing.assert_array_equal(points(figures["margins"])[:, 0], margins)
    (pair,) = study.result.distances
    assert list(figures["distances"].axes[0].lines[0].get_xdata()) == [pair.low, pair.high]

    test = studies.finalized("mean-test")
    drawn = [line.get_xdata()[0] for line in plots.results(test)["statistic"].axes[0].lines]
    assert drawn == [test.result.threshold, test.result.statistic]

    selection = studies.finalized("select")
    bars = plots.results(selection)["selected"].axes[0].patches
    largest_first = sorted(selection.result.differences, key=abs, reverse=True)
    assert [bar.get_width() for bar in bars] == largest_first


def test_drawing_changes_no_setting_and_a_report_ignores_them(study, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = matplotlib.rcParams.copy()
        write_report(study, tmp_path / "report.html")
        assert matplotlib.rcParams.copy() == before
    before = matplotlib.rcParams.copy()
    plots.samples(study).savefig(io.BytesIO(), format="png")
    assert matplotlib.rcParams.copy() == before


def test_pyplot_is_never_imported(tmp_path):
    studies.planned("mean-test").save(tmp_path)
    code = (
        "import sys, twostage.report; twostage.report.write_report(sys.argv[1]); "
        "print('matplotlib.figure' in sys.modules, 'matplotlib.pyplot' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False"], done.stderr


def test_a_wide_matrix_is_read_in_blocks(rng, monkeypatch):
    X = rng.normal(size=(12, 400_000))
    study = ts.Study(ts.MeanTest(min_squared_distance=1e4))
    study.plan(X, ["a", "b"] * 6)
    read, widths = ArrayMatrix.read, []

    def watched(self, columns):
        block = read(self, columns)
        widths.append(block.shape[1])
        return block

    monkeypatch.setattr(ArrayMatrix, "read", watched)
    plots.samples(study)
    assert sum(widths) == X.shape[1] > max(widths)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"fold_change": 2}, "log₂ fold change"),
        ({"min_difference": 1}, "Difference of means"),
        ({"min_difference": 1, "preprocessing": {"transform": "log2"}}, "log₂ fold change"),
        ({"min_difference": 1, "preprocessing": {"values": "log10"}}, "log₂ fold change"),
        ({"fold_change": 2, "preprocessing": {"values": "percentages"}}, "log₂ odds ratio"),
        (
            {"min_difference": 1, "preprocessing": {"transform": "log2", "scale": "unit-variance"}},
            "Standardised difference",
        ),
    ],
)
def test_an_axis_of_differences_names_their_scale(keys, name):
    X, y = studies.pilot("differential")
    study = ts.Study(ts.Differential(**keys))
    study.plan(X + 6, y)
    study.finalize(allow_short=True)
    figures = plots.results(study)
    for kind in ("volcano", "top"):
        assert figures[kind].axes[0].get_xlabel() == f"{name} (b minus a)"


def test_p_values_of_a_threshold_are_not_expected_to_be_uniform(rng):
    X, y = rng.normal(size=(12, 60)), ["a", "b"] * 6
    for threshold, said in ((None, "are uniform"), (1.5, "pile up near 1")):
        chart = charts(ts.differential(X, y, fold_change_threshold=threshold), "d")["pvalues"]
        assert said in chart.caption and len(chart.figure.axes[0].lines) == (threshold is None)
