"""Each misprinted formula as printed, as twostage has it, and against the truth."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logit, ndtr, ndtri

from tests.summaries import summarize_data
from tests.validation.cells import Block, Effort, Evidence, generator, with_error
from tests.validation.cutoff_tables import Model
from tests.validation.lda_tables import DISTANCE, conditional_errors, fisher_runs, interval_runs
from tests.validation.models import true_geometry
from twostage.classifiers.cutoffs import published_quantile
from twostage.estimators.distances import directional_variance
from twostage.estimators.traces import cross_trace, squared_trace
from twostage.papers import hyodo_2015, watanabe_2019
from twostage.papers.hyodo_2015 import Dimensions
from twostage.papers.watanabe_2018 import conditional_error_deviation, estimate_moments
from twostage.simulation import Group, Population, decaying

COLUMNS = ("Where", "Correction", "Quantity", "As printed", "Corrected", "Truth")


def thesis_estimators(effort: Effort) -> Evidence:
    noise, rng, runs = decaying(40, exponent=1, entries="chi2"), generator("K"), effort.runs(8000)
    population = Population({0: Group(noise), 1: Group(noise, 0.4, 1.5)})
    truth, (n, m), values = true_geometry(population), (10, 20), []
    for _ in range(runs):
        gram = summarize_data(population.sample({0: n, 1: m}, rng)).gram
        norms, square = np.diagonal(gram.block(0)), squared_trace(gram, 0)
        along = directional_variance(gram, 0, 1)
        with_squares = square + (norms @ norms - norms.sum()) / ((n - 2) * (n - 3))
        with_own_size = along + cross_trace(gram, 0, 1) * (1 / m - 1 / n)
        values.append((with_squares, square, with_own_size, along))
    means = [with_error(column, 2) for column in np.transpose(values)]
    rows = [
        (
            "4.3, 5.3",
            "K sums ‖x − x̄‖⁴, not squares",
            "tr(Σ₁²)",
            *means[:2],
            f"{truth.products[0, 0]:.2f}",
        ),
        (
            "5.3",
            "n₂ divides tr(S₁S₂), not n₁",
            "δᵀΣ₁δ",
            *means[2:],
            f"{truth.directional[0, 1, 1]:.2f}",
        ),
    ]
    text = f"Means of {runs:,} estimates from χ² data: p = 40, 10 + 20 samples, Σ₂ = 1.5Σ₁."
    return Evidence("Watanabe (2019): unbiased estimators", text, COLUMNS, rows)


def printed_second_variance(design: Dimensions, distance: float) -> float:
    """v₂ in Theorem 2.2.2 of the thesis."""
    n, m, p, noise = design.df + 2, design.spare, design.n_features, design.noise
    total = distance + p * noise
    inner = (p - 1) / m * total**2 + (n - 5) * noise * (distance + total)
    inner *= (1 + 8 * (m - 4) / ((m - 5) * (m - 7))) / m
    inner += 4 * (n - 3) * (m - 4) / (m * (m - 5) * (m - 7)) * total**2
    return 2 * (n - 3) * (n - 2) ** 4 / (m * (m - 1) ** 2 * (m - 3) ** 2) * inner


def thesis_lda(effort: Effort) -> Evidence:
    design, distance, runs = Dimensions(30, 30, 5), 4.0, effort.runs(200_000)
    mean, variance, sample = fisher_runs(design, distance, runs)
    m, p, n, root = design.spare, design.n_features, design.df, np.sqrt(sample)
    centre = watanabe_2019.discriminant_moments(design, distance)[0]
    first, second = watanabe_2019.discriminant_variances(design, distance)
    terms = design.noise * (root - 4 * (p - 1) / root) + root * (sample - 4 * (2 * p + 1)) / (2 * n)
    printed = ndtr(-root / 2) + np.exp(-sample / 8) / math.sqrt(2 * math.pi) * terms
    ours = ndtr(-root / 2) + [
        watanabe_2019.second_order_correction(design, d) for d in sample.tolist()
    ]
    formulas = [
        (
            "the denominator is 2(m − 1), not 2(m − p)",
            "E(L)",
            centre * (m - 1) / (m - p),
            centre,
            mean,
        ),
        ("the leading factor has no m", "v₁", first / m, first, (mean - mean.mean()) ** 2),
        (
            "the exact variance",
            "v₂",
            printed_second_variance(design, distance),
            second,
            (variance - variance.mean()) ** 2,
        ),
    ]
    rows = [
        ("2.2", change, name, f"{before:.3f}", f"{after:.3f}", with_error(truth))
        for change, name, before, after, truth in formulas
    ]
    errors = (with_error(each, 4) for each in (printed, ours, ndtr(-mean / np.sqrt(variance))))
    rows.append(("2.2", "McLachlan's second-order estimator", "error rate", *errors))
    text = (
        f"Fisher's rule at p = 5, 30 + 30 samples and Δ² = 4, over {runs:,} training sets. v₁ and "
        "v₂ are the variances in Fujikoshi's bound."
    )
    return Evidence("Watanabe (2019): linear discriminant analysis", text, COLUMNS, rows)


def lda_interval(effort: Effort) -> Evidence:
    design, runs = Dimensions(100, 100, 100), effort.runs(50_000)
    estimates, low, high = interval_runs(design, 0.95, runs)
    _, first, second = design.shares()
    stretch = 1 / math.sqrt(first * second)
    deviation = hyodo_2015.expected_error_deviation(design, DISTANCE)
    miss = np.abs(estimates - conditional_errors(design, 400_000).mean()) / ((high - low) / 2)
    deviations = (f"{value:.4f}" for value in (deviation * stretch, deviation, estimates.std()))
    coverages = (with_error(miss <= width) for width in (stretch, 1))
    rows = [
        ("before (3.5)", "2√(2γ₁γ₂), not 2√2·γ₁γ₂", "SD of the estimate", *deviations),
        ("", "", "coverage", *coverages, "0.95"),
    ]
    text = f"p = 100, 100 + 100 samples and Δ² = 5, over {runs:,} training sets."
    return Evidence("Hyodo, Mitani, Himeno and Seo (2015)", text, COLUMNS, rows)


def third_form_row(effort: Effort) -> tuple[str, ...]:
    model, rng, values = Model.banded(0.2, 64, (64, 64)), generator("third form"), []
    n = sum(model.sizes) - 2
    for _ in range(effort.runs(2000)):
        moments = estimate_moments(summarize_data(*model.draw(rng)).gram)
        (_, a1, a2, *_), (_, first, second, third) = moments.traces, moments.forms
        excess = ((n + 1) * a2 + a1**2) * (first**2 - first) + 2 * (n + 1) * a1 * (
            second**2 - second
        )
        values.append((third - excess / (n * (n + 3) + 4), third))
    means = (with_error(column, 1) for column in np.transpose(values))
    truth = f"{model.moments().forms[3]:.1f}"
    return ("Lemma A.6", "first powers of Δ̂₁ and Δ̂₂", "δᵀΣ³δ", *means, truth)


def cutoffs(effort: Effort) -> Evidence:
    model, rng, runs = Model.banded(0, 256, (32, 32)), generator("τ"), effort.runs(20_000)
    moments, q, z = model.moments(), float(ndtri(0.1)), ndtri(0.95)
    errors = model.errors_when_known(rng, q, runs)
    tau = conditional_error_deviation(moments, model.sizes, q)
    solved = published_quantile(moments, model.sizes, 0.1, 0.95, "normal")

    def attained(quantile: float) -> str:
        return with_error(model.errors_when_known(rng, quantile, runs) <= 0.1)

    # Halving the data leaves a₁ = 1/4, so the printed form takes four times the cut-off.
    deviation = math.sqrt(moments.forms[1] + moments.traces[2] / 16)
    divided = 4 * solved + 3 * moments.forms[0] / (2 * deviation)
    plain = (f"{value:.4f}" for value in (tau * math.sqrt(62), tau, errors.std()))
    logits = (f"{value:.4f}" for value in (tau / math.sqrt(0.09), tau / 0.09, logit(errors).std()))
    as_table = "0.927 in Table 15"
    rows = [
        third_form_row(effort),
        ("Theorem 3.1", "Θ/n, not Θ", "τ", *plain),
        ("Theorem 3.1", "τ/(e₀(1 − e₀)), not τ/√(e₀(1 − e₀))", "τ_ℓ", *logits),
        (
            "M2",
            "no division by a₁",
            "confidence, values halved",
            attained(divided),
            attained(solved),
            as_table,
        ),
        (
            "M2",
            "τ at the cut-off, not at the bound",
            "confidence",
            attained(ndtri(0.1 - z * tau)),
            attained(solved),
            as_table,
        ),
    ]
    text = (
        "Σ = I, p = 256, 32 + 32 samples, a bound of 0.1 at 95% confidence, the true parameters "
        f"and {runs:,} training sets; the first row is a mean of estimates at ρ = 0.2, p = 64 and "
        "64 + 64. The last row is no misprint: the paper leaves open where τ is taken, and its "
        "tables decide."
    )
    return Evidence("Watanabe, Hyodo, Seo and Pavlenko (2018)", text, COLUMNS, rows)


def blocks(effort: Effort) -> Iterator[Block]:
    yield thesis_estimators(effort)
    yield thesis_lda(effort)
    yield cutoffs(effort)
    yield lda_interval(effort)
