"""What a report says of clusters, of finding nothing, and of where its tables are."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twostage as ts
from tests.report.conftest import Page
from tests.single_cells import cells
from twostage.inference.checks.clusters import upper_cluster
from twostage.inference.differential.messages import _down_weighted
from twostage.report import analysis_methods, methods
from twostage.report.nothing_found import nothing_found, nothing_found_in_types
from twostage.report.samples import cluster_remark
from twostage.study import state_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning"),
    pytest.mark.usefixtures("without_matplotlib"),
]
GROUPS, HIDDEN = ["a", "b"] * 12, np.arange(24) < 8


def shifted(rows):
    return np.random.default_rng(0).normal(size=(24, 60)) + np.outer(rows, [3, -3] * 30)


def remark(found):
    return cluster_remark(found._analysis.data, [*found.warnings, *found.notices])


@pytest.mark.parametrize("is_study", [False, True])
def test_the_answer_points_to_clusters_and_says_what_finding_nothing_means(is_study, tmp_path):
    if is_study:
        found = ts.Study(ts.Differential(min_difference=10))
        found.plan(shifted(HIDDEN), GROUPS)
        found.finalize()
    else:
        found = ts.differential(shifted(HIDDEN), GROUPS)
    page = Page(ts.write_report(found, tmp_path / "report.html")).sections
    assert "separate clusters" in page["answer"]
    assert "8 lie well apart from the other 16" in page["samples"]
    assert "does not show that there is no difference. 60 of the 60 features" in page["answer"]


def test_outliers_and_clusters_with_a_known_cause_get_no_remark(tmp_path):
    assert not remark(ts.differential(shifted(np.arange(24) < 2), GROUPS))
    assert not remark(ts.differential(shifted(np.arange(24) % 2), GROUPS))
    assert not remark(ts.differential(shifted(HIDDEN), GROUPS, batch=HIDDEN.astype(int)))
    frame = pd.DataFrame(shifted(HIDDEN)).add_prefix("g")
    frame = frame.assign(group=GROUPS, sex=np.where(HIDDEN, "f", "m"))
    frame.to_csv(tmp_path / "data.csv", index_label="sample")
    assert not remark(ts.differential(ts.read_samples(tmp_path / "data.csv", label_column="group")))


@pytest.mark.parametrize("n", [6, 30, 500])
def test_scores_without_clusters_seldom_seem_to_have_them(n, rng):
    for draw, most in (rng.normal, 5), (rng.lognormal, 15):
        assert sum(upper_cluster(scores) is not None for scores in draw(size=(300, n))) <= most


def test_the_typical_interval_is_given_as_a_fold_change():
    found = ts.differential(shifted(np.zeros(24)), GROUPS)
    half = stats.t.isf(0.025, found.freedom) * np.median(found.standard_errors)
    expected = f"log₂ fold change ± {half:.3g} (a factor of {2**half:.3g} either way)."
    assert expected in nothing_found(found, "log₂ fold change")
    assert expected in nothing_found_in_types({"T": found}, "log₂ fold change")
    assert "factor" not in nothing_found(found, "Difference of means")
    hit = ts.differential(shifted(np.arange(24) % 2), GROUPS)
    assert not nothing_found(hit, "") and not nothing_found_in_types({"T": found, "B": hit}, "")


@pytest.mark.parametrize(
    ("steps", "variances", "is_said"),
    [
        ({"values": "counts"}, "by-group", True),
        ({"normalize": "median-ratio", "transform": "log2"}, "by-group", True),
        ({"values": "counts", "normalize": "none"}, "by-group", False),
        ({"values": "counts"}, "pooled", False),
    ],
)
def test_the_methods_say_which_logarithm_was_tested(rng, steps, variances, is_said):
    counts, keys = rng.poisson(100, (24, 60)), {"preprocessing": steps, "variances": variances}
    found = ts.differential(counts, GROUPS, **keys)
    study = ts.Study(ts.Differential(fold_change=2, **keys))
    study.plan(counts, GROUPS)
    study.finalize()
    for text in (
        " ".join(analysis_methods.sentences_of(found, found._analysis)),
        methods.paragraph(state_of(study)),
    ):
        assert ("log2(x + h) in place of the log2(x + 1) of preprocessing" in text) == is_said


def test_each_table_names_the_option_that_saves_it(rng, tmp_path):
    X = pd.DataFrame(rng.normal(size=(12, 120))).add_prefix("g")
    sets = {f"set{k}": list(X.columns[k : k + 10]) for k in range(110)}
    found = ts.differential(X, list("abc") * 4, gene_sets=sets)
    page = Page(ts.write_report(found, tmp_path / "report.html")).sections
    assert "(--sets-output," in page["gene-sets"] and "(--output," not in page["gene-sets"]
    assert page["features"].count("(--output,") == 2
    assert page["features"].count("(--f-output,") == 1


def test_single_cells_are_not_advised_to_have_a_subject():
    data = cells(6, each=40, genes=60)
    found = ts.differential(data, "group")
    (text,) = (text for text in found.warnings if "more alike than others" in text)
    assert "sum them first" in text and "--subject" not in text


def test_only_the_lowest_weights_are_listed():
    text = _down_weighted({f"c{n}": 0.7 - n / 1000 for n in range(200)})
    assert "weight: 'c199' (0.5), " in text and "'c194' (0.51) and 194 more" in text


def test_a_report_with_a_threshold_counts_only_the_tests_of_that_threshold(tmp_path):
    groups = np.arange(24) % 3
    found = ts.differential(shifted(groups == 1) / 5, groups, fold_change_threshold=2)
    assert not found.selected and (found.f_qvalues < 0.05).all()
    page = ts.write_report(found, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "None of them is significant" in page


def test_the_methods_leave_out_a_term_that_had_nothing_to_adjust_for():
    terms = {"batch": ["one"] * 24, "covariates": {"age": np.arange(24), "site": ["x"] * 24}}
    found = ts.differential(shifted(np.zeros(24)), GROUPS, **terms)
    text = " ".join(analysis_methods.sentences_of(found, found._analysis))
    assert "We adjusted for the covariate 'age'." in text
