"""Reports of single analyses and of sample sizes."""

import copy
import json
import pickle
import re
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import twostage as ts
from tests.commands import run
from tests.report.conftest import Page
from tests.single_cells import cells
from twostage.report import analysis_methods
from twostage.report.references import in_full

OF_A_STUDY = re.compile(r"(?i)pilot|\bplanned|follow-up|\bstages?\b|\bwill\b")
GROUPS = ["control"] * 6 + ["treated"] * 6


def counts(n=12, p=80, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(20, 10, size=(n, p))).astype(float)


def logs(n=12):
    return np.log2(counts(n) + 1)


def methods(result):
    return " ".join(analysis_methods.sentences_of(result, result._analysis))


def is_cited_in_full(text, references):
    cited = set(re.findall(r"([A-Z][a-zA-Z]+)(?: and \w+| et al\.)?,? \(?(\d{4})", text))
    listed = {(full.split(",")[0], re.search(r"\((\d{4})\)", full)[1]) for full in references}
    return cited <= listed and len(listed) >= len(cited)


@pytest.fixture
def files(in_tmp_path):
    ids = [f"S{i}" for i in range(12)]
    table = pd.DataFrame(counts().T.astype(int), [f"g{j}" for j in range(80)], ids)
    table.to_csv("counts.csv", index_label="gene")
    pd.DataFrame({"sample": ids, "group": GROUPS}).to_csv("sheet.csv", index=False)
    return "counts.csv --labels sheet.csv --values counts"


def test_data_in_hand_get_one_stage_and_their_top_features_though_none_is_significant(files):
    said = run(f"analyze differential {files} --report result.html --output all.csv")
    page, table = Page(Path("result.html")), pd.read_csv("all.csv")
    assert said.endswith("Wrote result.html\n") and table["q"].min() > 0.05
    assert "None of 80 features" in page.sections["answer"]
    assert "80 features in 12 samples (6 in each of groups" in page.sections["methods"]
    assert all(f" {gene} " in page.sections["features"] for gene in table["feature"][:5])
    assert not OF_A_STUDY.search(" ".join(page.sections.values()))


def test_a_classifiers_report_has_its_verdict_and_json_stays_alone_on_standard_output(files):
    found = run(f"analyze assess {files} --max-features 3 --report c.html --json")
    page = Page(Path("c.html"))
    assert f"verdict: {found['verdict']}" in page.sections["answer"]
    assert "panel of at most 3 features" in page.sections["methods"]
    assert all(feature in page.sections["details"] for feature in found["panel"])
    assert "ROC curve" in page.figures
    assert not OF_A_STUDY.search(page.sections["methods"])


def test_the_answer_points_to_a_column_that_explains_a_principal_component(tmp_path):
    sex = np.arange(24) % 2
    X = np.random.default_rng(0).normal(size=(24, 60)) + 1.5 * sex[:, None] * (np.arange(60) % 2)
    frame = pd.DataFrame(X).add_prefix("g").assign(group=GROUPS * 2, sex=np.array(["f", "m"])[sex])
    frame.to_csv(tmp_path / "data.csv", index_label="sample")
    found = ts.differential(ts.read_samples(tmp_path / "data.csv", label_column="group"))
    page = Page(ts.write_report(found, tmp_path / "report.html"))
    assert "'sex' is not in the model" in page.sections["answer"]


SUBJECTS = np.repeat(np.arange(6), 2)
ANALYSES = {
    "pairing of samples by 'pair'": {"pair": [*range(6)] * 2},
    "batch ('batch')": {"batch": [0, 1] * 6},
    "the covariate 'age'": {"covariates": {"age": np.arange(12) % 5 * 7.0}},
    "replicate samples of a subject within a group were averaged": {"subject": SUBJECTS},
    "6 subjects (3 measured in group control; 3": {"subject": SUBJECTS},
    "beyond 1.2-fold (McCarthy and Smyth, 2009)": {"fold_change_threshold": 1.2},
    "allowed to differ between the groups": {"variances": "by-group"},
    "the contrast rise (treated - control)": {"contrasts": {"rise": "treated - control"}},
    "t-tests of control against treated": {"groups": ["treated", "control"]},
    "at most 0.1 counted": {"fdr": 0.1},
    "variances moderated and pooled": {"trend": False},
}


@pytest.mark.parametrize("phrase", ANALYSES)
def test_the_methods_say_what_was_done_and_nothing_else(phrase):
    counted = {"preprocessing": {"values": "counts"}}
    plain = methods(ts.differential(counts(), GROUPS, **counted))
    found = ts.differential(counts(), GROUPS, **counted, **ANALYSES[phrase])
    assert phrase in methods(found) and phrase not in plain
    assert not OF_A_STUDY.search(methods(found))
    cited = in_full(analysis_methods.cites_of(found, found._analysis))
    assert is_cited_in_full(methods(found), cited)


def test_the_methods_of_a_slope_name_no_groups():
    found = ts.differential(logs(), exposure=np.arange(12.0), per=10)
    assert "80 features in 12 samples." in methods(found)
    assert "linear slope per 10 units" in methods(found)
    assert "group" not in methods(found)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"pair": [*range(6)] * 2}, "leave-one-pair-out"),
        ({"rule": "geometric"}, "geometric classifier of Aoshima and Yata (2015)"),
        ({"rule": "weighted"}, "its weights learned again in every fold"),
        ({"error_rates": {"control": 0.1, "treated": 0.2}}, "10% for control and 20% for treated"),
    ],
)
def test_a_classifiers_methods_follow_its_arguments(keys, phrase):
    found = ts.assess_classifier(logs(), GROUPS, **keys)
    assert phrase in methods(found)
    cited = in_full(analysis_methods.cites_of(found, found._analysis))
    assert is_cited_in_full(methods(found), cited)


def test_each_cell_type_has_its_own_part_of_one_page(in_tmp_path):
    types = {"each": (40, 30, 1), "genes": 60, "types": ("<T>", "B", "rare"), "fold": 0.25}
    cells(8, **types).write_h5ad("cells.h5ad")
    flags = "--label-column group --sum-cells donor --cell-types cell_type"
    found = run(f"analyze differential cells.h5ad {flags} --report types.html --json")
    page, text = Page(Path("types.html")), Path("types.html").read_text(encoding="utf-8")
    assert "t" not in page.tags and "holds within each cell type" in page.sections["answer"]
    assert "rare This type was left out" in page.sections["warnings"]
    for n, (name, own) in enumerate(found["cell_types"].items(), 1):
        assert page.sections[f"type-{n}"].split()[0] == name
        assert all(
            f" {gene} " in page.sections[f"type-{n}-features"] for gene in own["selected"][:3]
        )
    assert "#type-2" in page.links
    ids = re.findall(r' id="([^"]*)"', text)
    assert len(ids) == len(set(ids))
    size = f"size --fold-change 2 --like cells.h5ad {flags} --report grant.html"
    assert "--cell-type NAME" in run(size, status=2)


def test_the_grants_paragraph_has_the_sample_size_in_the_report_the_details_and_json(in_tmp_path):
    size = "size --fold-change 2 --cv 0.4 --available 12"
    found = run(f"{size} --json --report grant.html")
    page, controls = Page(Path("grant.html")), found["total"]["control"]
    assert f"12 cases and {controls} controls ({12 + controls} samples in" in found["methods"]
    assert found["methods"] in page.sections["methods"]
    assert found["methods"] in run(f"{size} --details") and found["methods"] not in run(size)
    assert list(page.figures) == ["Power against sample size"]


@pytest.mark.parametrize(
    "keys",
    [
        {"fold_change": 1.5, "cv": 0.3, "depth": 50, "dropout": 0.1},
        {"fold_change": 2, "cv": 0.3, "paired": True, "fold_change_threshold": 1.2},
        {"cv": 0.3, "samples": 7},
        {"error_rate": 0.1, "expected_error": 0.03},
        {"fold_change": 1.3, "like": counts(), "y": GROUPS},
        {"like": counts(), "y": GROUPS, "samples": 7},
        {"procedure": ts.MeanTest(min_squared_distance=1), "like": logs(), "y": GROUPS},
    ],
)
def test_every_sample_size_has_a_paragraph_with_its_number_and_its_references(keys):
    estimate = ts.size(**keys)
    assert re.search(rf"\b{estimate.per_group} (per|samples|pairs|in)", estimate.methods)
    assert is_cited_in_full(estimate.methods, in_full(estimate.cites))
    assert not re.search("pilot|_", estimate.methods)


def test_the_paragraph_says_what_the_same_samples_give_if_they_vary_more():
    estimate = ts.size(fold_change=2, cv=0.4, available=12)
    noisier = ts.size(fold_change=2, cv=0.5, available=12, samples=estimate.per_group)
    assert f"were 0.5, they would detect {noisier.power:.0%} of" in estimate.methods
    assert "would detect" not in ts.size(fold_change=2, cv=3).methods


def test_a_power_that_cannot_be_reached_is_not_claimed():
    short = ts.size(fold_change=1.3, cv=0.4, available=5)
    assert "target power of 80% is not reached" in short.methods
    assert f"{short.power:.0%} of the features that change 1.3-fold" in short.methods


def test_a_pickle_holds_no_data_and_a_changed_array_is_not_drawn(tmp_path):
    X = logs()
    found = ts.differential(X, GROUPS)
    loaded = pickle.loads(pickle.dumps(found))
    assert loaded == found and copy.deepcopy(found)._analysis is not None
    assert attrs.asdict(found)["_analysis"] is found._analysis
    with pytest.raises(ts.DataError, match="run the analysis again"):
        ts.write_report(loaded, tmp_path / "report.html")
    X -= X.mean()
    with pytest.raises(ts.DataError, match="has been changed since"):
        ts.write_report(found, tmp_path / "report.html")


def test_what_cannot_be_reported_is_refused_and_nothing_is_lost(files):
    estimate = ts.size(fold_change=2, cv=0.4)
    with pytest.raises(ts.StoreError, match="Give a path"):
        ts.write_report(estimate)
    with pytest.raises(ts.ProtocolError, match="give them to differential"):
        ts.write_report(estimate, "report.html", gene_sets={"set": ["g1"]})
    with pytest.raises(ts.ProtocolError, match="EqualMeansTest has no report"):
        ts.write_report(ts.mean_test(logs(), GROUPS), "report.html")
    before = Path("counts.csv").read_bytes()
    assert "must end in .html" in run(f"analyze differential {files} --report counts.csv", status=1)
    assert "no folder" in run(f"analyze assess {files} --report gone/c.html", status=2)
    assert Path("counts.csv").read_bytes() == before
    assert "_analysis" not in json.dumps(run(f"analyze differential {files} --json"))
