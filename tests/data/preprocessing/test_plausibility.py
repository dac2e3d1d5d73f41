"""Values that are not what the protocol takes them for."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import twostage as ts
from tests.summaries import summarize_data, value_warnings
from twostage.cli import main
from twostage.data.arrays.matrix import ArrayMatrix
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.totals import without_total
from twostage.data.span import Span

Y = np.repeat(["control", "treated"], 6)


def logarithms(rng, n=12, p=30):
    levels = np.random.default_rng(3).normal(7, 0.7, p)
    table = pd.DataFrame(np.round(levels + rng.normal(0, 0.7, (n, p)), 2)).add_prefix("G")
    return table.rename(index="S{}".format)


def said(X, **steps):
    plan = ts.Study(ts.MeanTest(min_squared_distance=4, preprocessing=steps)).plan(X, Y)
    return " ".join(plan.warnings)


def plan_file(folder, table, *flags):
    table.to_csv(folder / "data.csv", index_label="id")
    (folder / "p.toml").write_text('procedure = "mean-test"\nmin_squared_distance = 4')
    words = ["plan", folder / "study", folder / "data.csv", "--protocol", folder / "p.toml", *flags]
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


@pytest.mark.parametrize("p", [30, 3000])
@pytest.mark.parametrize("position", [0, 17, None])
def test_a_total_is_found_by_its_values(rng, p, position):
    for table in (logarithms(rng, p=p), logarithms(rng, p=p) - 7):
        assert without_total(as_samples(table)).shape[1] == p
        table.insert(p if position is None else position, "Summe", table.sum(axis=1).round(2))
        assert "'Summe' is the sum of all the others" in said(table)
        samples = without_total(as_samples(table))
        assert "Summe" not in samples.features
        assert "'Summe'" in samples.notices[-1]


@pytest.mark.parametrize("title", ["Grand Total", ""])
def test_a_files_total_row_is_left_out(rng, tmp_path, title):
    table = logarithms(rng)
    pd.Series(Y, table.index, name="group").to_csv(tmp_path / "sheet.csv", index_label="sample")
    table[title] = table.sum(axis=1).round(2)
    output = plan_file(tmp_path, table.T, "--labels", tmp_path / "sheet.csv")
    assert "12 samples × 30 features" in output
    assert "Left out" in output


@pytest.mark.parametrize(
    "steps", [{"transform": "log2"}, {"transform": "log-cpm"}, {"normalize": "median-ratio"}]
)
def test_logarithms_taken_for_raw_values(rng, steps):
    logs, counts = logarithms(rng), rng.poisson(rng.lognormal(2, 2, 200), (12, 200))
    for X in (logs, logs + 20, np.log2(counts + 1)):
        assert "look like logarithms already" in said(X, **steps)
        assert "logarithms already" not in said(X)
    for X in (2**logs, counts, counts / 3.3, counts / 1e5, rng.lognormal(0, 1, (12, 200))):
        assert "logarithms already" not in said(X, **steps)


def test_zeros_that_mean_not_detected(rng):
    detected = rng.random((12, 30)) > 0.1
    logs = logarithms(rng) + 13
    for X, steps in ((np.round(2**logs, -4), {"transform": "log2"}), (logs, {})):
        message = said(X * detected, **steps)
        assert ("--values intensities" if steps else "--missing-value 0") in message
        assert f"'G{(~detected).sum(axis=0).argmax()}'" in message
        assert "raw counts" not in message
    assert "zeros" not in said(2**logs * detected, transform="log2", missing="half-minimum")
    counts = rng.poisson(rng.lognormal(2, 2, 200), (12, 200))
    for X in (counts, counts / 3.3, np.log2(counts + 1)):
        assert "zeros" not in said(X)
    assert "zeros are measurements" in said(counts, missing="half-minimum")


def test_an_outcome_and_an_age_among_the_features_of_a_file(rng, tmp_path):
    table = logarithms(rng)
    table.insert(0, "Tumour growth", Y)
    table.insert(1, "Tumour growth per month", np.r_[6.1:7:6j, 7.1:8:6j])
    table.insert(2, "Age (years)", rng.integers(40, 70, 12))
    output = plan_file(tmp_path, table, "--label-column", "Tumour growth")
    assert "'Tumour growth per month'" in output
    assert "'Age (years)'" in output


@pytest.mark.parametrize("p", [30, 3000])
def test_what_is_no_measurement_shows_without_a_title(rng, p):
    X, score = logarithms(rng, p=p).to_numpy(), rng.normal(7, 1, 12)
    assert value_warnings(as_samples(X, Y)) == []
    for column in (rng.normal(60, 10, 12), Y == "treated", rng.integers(5, 10, 12), score):
        (warning,) = value_warnings(as_samples(np.c_[X, column], Y, {"score": score}))
        assert f"features, {p} (" in warning


def test_names_that_only_sound_like_annotations(rng):
    names = {"G0": "Bmi-1", "G1": "AGER", "G2": "low molecular weight protein tyrosine phosphatase"}
    assert value_warnings(as_samples(logarithms(rng).rename(columns=names))) == []
    assert value_warnings(as_samples(logarithms(rng).add_prefix("weight "))) == []


def test_later_data_must_be_like_the_pilot(rng, tmp_path):
    pilot, later = (2 ** (logarithms(rng, p=200).to_numpy() + 10) for _ in range(2))
    study = ts.Study(ts.MeanTest(min_squared_distance=1e3, preprocessing={"transform": "log2"}))
    study.plan(pilot, Y)
    study.save(tmp_path)
    zeros = later * (rng.random(later.shape) > 0.05)
    for X, expected in ((later, []), (np.log2(later), ["were raw"]), (zeros, ["pilot had none"])):
        message = " ".join(ts.Study.load(tmp_path).finalize(X, Y).warnings)
        assert [sign for sign in ("were raw", "pilot had none") if sign in message] == expected


def outside(pilot, new):
    return Span.of(ArrayMatrix(np.asarray(pilot))).outside(ArrayMatrix(np.asarray(new)))


def test_another_scale_lies_outside_and_a_new_batch_does_not(rng):
    pilot, new = logarithms(rng, p=200).to_numpy(), logarithms(rng, 50, 200).to_numpy()
    wild = new.copy()
    wild[:, 3] = -9999
    for X in (2**new, np.log2(new), new * np.log10(2), new - 7, wild):
        assert outside(pilot, X).all()
        assert outside(pilot * 1e3 + 1e8, X * 1e3 + 1e8).all()
    assert outside(2**pilot, new).all()
    for X in (new, new + 1, new + rng.normal(0, 0.7, 200)):
        assert not outside(pilot + 1e8, X + 1e8).any()


def test_groups_far_apart_are_inside(rng):
    pilot, new = rng.normal(size=(2, 12, 50)) + 30 * (Y == "treated")[:, None]
    assert not outside(pilot, new).any()


def test_a_span_from_the_groups_is_that_from_the_data(rng):
    X = rng.normal(size=(12, 20)) + (Y == "treated")[:, None]
    summary = summarize_data(X, Y)
    span = Span.of_groups(summary.means, summary.variances, summary.design.sizes)
    assert span.means == pytest.approx(X.mean(axis=0))
    assert span.deviations == pytest.approx(X.std(axis=0, ddof=1))


def test_predict_and_later_stages_name_samples_on_another_scale(rng, tmp_path):
    study = ts.Study(ts.Classification(error_rates=0.2, min_squared_distance=30))
    study.plan(logarithms(rng), Y)
    study.save(tmp_path)
    new = logarithms(rng).rename(index="new {}".format)
    mixed = new.copy()
    mixed.iloc[[2, 7]] = 2 ** mixed.iloc[[2, 7]]
    named = "2 new samples of 12, 'new S2', 'new S7'"
    assert named in " ".join(ts.Study.load(tmp_path).finalize(mixed, Y).warnings)
    study.finalize()
    with pytest.warns(ts.TwoStageWarning, match=named) as caught:
        study.predict(mixed)
    assert sum(named in str(warning.message) for warning in caught) == 1
    with warnings.catch_warnings(action="error"):
        study.predict(new)


def test_logarithms_to_another_base_are_outside_and_a_new_batch_is_not():
    rng = np.random.default_rng(5)
    values = rng.normal(8, 2, 500) + rng.normal(0, 1, (44, 500)) + rng.normal(0, 0.2, (44, 1))
    span, new = Span.of(ArrayMatrix(values[:24])), values[24:]
    assert span.outside(ArrayMatrix(new * np.log(2))).all()
    assert not span.outside(ArrayMatrix(new + rng.normal(1, 1, 500))).any()


def test_zeros_of_shallow_counts_per_million_are_measurements():
    rng = np.random.default_rng(5)
    counts = rng.poisson(2 ** (rng.normal(4, 2, 500) + rng.normal(0, 0.4, (12, 500))))
    per_million = 1e6 * counts / counts.sum(axis=1, keepdims=True)
    assert not value_warnings(as_samples(per_million, Y))
