"""Hyodo, Mitani, Himeno and Seo (2015): the interval for the expected error of LDA."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from tests.validation.cells import (
    Block,
    Cause,
    Comparison,
    Effort,
    Evidence,
    generator,
    mean_cell,
    share_cell,
    standard_error,
)
from twostage.classifiers.lda import error_interval, lda
from twostage.data.arrays.matrix import Floats
from twostage.papers import hyodo_2015
from twostage.papers.hyodo_2015 import Dimensions

DISTANCE = 5.0
#: The paper does not say. Its authors use this many elsewhere.
PAPER_RUNS = 100_000
#: Sizes and p, confidence, coverage, expected length, exact expected length.
PRINTED = [
    (Dimensions(100, 100, 100), 0.95, "0.946", "0.129", "0.131"),
    (Dimensions(50, 150, 100), 0.99, "0.987", "0.195", "0.199"),
    (Dimensions(300, 100, 100), 0.90, "0.899", "0.071", "0.071"),
    (Dimensions(200, 200, 200), 0.95, "0.948", "0.092", "0.092"),
    (Dimensions(150, 450, 200), 0.90, "0.899", "0.063", "0.064"),
    (Dimensions(50, 50, 5), 0.95, "0.944", "0.115", "0.119"),
    (Dimensions(75, 25, 5), 0.99, "0.982", "0.169", "0.174"),
    (Dimensions(75, 225, 5), 0.90, "0.900", "0.059", "0.059"),
]
ORDER_OF_N = Cause(
    "Our interval is longer by under 1%. Writing N₁ + N₂ for n = N₁ + N₂ − 2 in c or in √n moves "
    "it that much, though neither matches every printed digit. We follow the paper's definitions.",
    0,
    0.002,
)
STUDENTISED_RANGE = (
    "The printed value exceeds the range of the estimates, which is how the paper defines it. It "
    "may be the range of the studentised estimates times their mean standard error, which is "
    "wider: {:.3f} here."
)
_BATCHES = 10


def describe(design: Dimensions) -> str:
    return f"p = {design.n_features}, {design.first} + {design.second}"


def fisher_runs(design: Dimensions, distance: float, runs: int) -> tuple[Floats, Floats, Floats]:
    """Per training set: the mean and variance of Fisher's function in the first group, and D².

    Drawn from their exact joint law, the paper's Lemma A.1, which needs no matrix.
    """
    rng, n, p = generator("fisher", design, distance), design.df, design.n_features
    u = rng.standard_normal((4, runs))
    v = [rng.chisquare(df, runs) for df in (p - 2, n - p + 1, p - 1, n - p + 2)]
    signal, tilt = math.sqrt(distance / design.noise), np.sqrt(v[2] / v[3])
    square = (u[0] + signal) ** 2 + u[1] ** 2 + v[0]
    mean = design.imbalance * square / 2 + signal * (signal + u[0] + u[1] * tilt) / design.first
    mean -= np.sqrt(square / (design.first * design.second)) * (u[2] - u[3] * tilt)
    sample_distance = n * design.noise * square / v[1]
    return n * mean / v[1], n * sample_distance * (1 + tilt**2) / v[1], sample_distance


def conditional_errors(design: Dimensions, runs: int) -> Floats:
    mean, variance, _ = fisher_runs(design, DISTANCE, runs)
    return ndtr((hyodo_2015.discriminant_bias(design) - mean) / np.sqrt(variance))


def interval_runs(design: Dimensions, confidence: float, runs: int) -> Floats:
    """Estimates, lower limits and upper limits."""
    sample = fisher_runs(design, DISTANCE, runs)[2]
    distances = [max(hyodo_2015.unbiased_mahalanobis(design, d), 0) for d in sample.tolist()]
    estimates = [hyodo_2015.expected_error(design, d) for d in distances]
    return np.c_[estimates, [error_interval(design, d, confidence) for d in distances]].T


def fitted_intervals(design: Dimensions, confidence: float, runs: int) -> Floats:
    """Lower and upper limits from `lda` itself."""
    rng, y = generator("lda", design), np.repeat([0, 1], (design.first, design.second))
    shift = np.outer(y, np.eye(design.n_features)[0]) * math.sqrt(DISTANCE)
    draws = (rng.standard_normal(shift.shape) + shift for _ in range(runs))
    rules = (lda(X, y, confidence=confidence) for X in draws)
    return np.transpose([(rule.low[0], rule.high[0]) for rule in rules])


def interval_tables(effort: Effort) -> Iterator[Comparison]:
    coverage, lengths, runs, fits = [], [], effort.runs(100_000), effort.runs(1000)
    for index, (design, confidence, covered, length, exact) in enumerate(PRINTED):
        setting = f"{describe(design)}, confidence {confidence}"
        truth = conditional_errors(design, 400_000).mean()
        estimates, *limits = interval_runs(design, confidence, runs)
        sources = {"": limits}
        if index == 0:
            sources[", through `lda`"] = fitted_intervals(design, confidence, fits)
        for source, (low, high) in sources.items():
            inside = (low <= truth) & (truth <= high)
            coverage.append(share_cell(setting, "coverage" + source, covered, inside, PAPER_RUNS))
            cell = mean_cell(setting, "length" + source, length, high - low, PAPER_RUNS)
            lengths.append(cell.because(ORDER_OF_N if cell.ours < 1.01 * float(length) else None))
        tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        ranges = [np.ptp(np.quantile(part, tails)) for part in np.array_split(estimates, _BATCHES)]
        their_batches = _BATCHES * PAPER_RUNS // runs
        cell = mean_cell(setting, "exact length", exact, ranges, their_batches)
        half = limits[1] - estimates
        wider = np.ptp(np.quantile((estimates - truth) / half, tails)) * half.mean()
        lengths.append(cell.because(Cause(STUDENTISED_RANGE.format(wider), -0.006, 0)))
    text = (
        f"{runs:,} runs from the exact distribution of the sample Mahalanobis distance, and "
        f"{fits:,} through `lda`. The paper does not give its number of runs; its standard errors "
        "assume 100,000."
    )
    yield Comparison("Tables 1 to 3: coverage", text, coverage)
    text = (
        "The same runs. The exact length is the central range of the estimates. For p = 5 the "
        "columns headed 300 and 500 hold the results for 200 and 300 samples: the printed lengths "
        "fall as 1/√2 and 1/√3. The last setting is therefore set beside the column for 500."
    )
    yield Comparison("Tables 4 to 6: length", text, lengths)


def conditional_deviations(effort: Effort) -> Evidence:
    rows, runs = [], effort.runs(200_000)
    for design, *_ in PRINTED:
        errors = conditional_errors(design, runs)
        error = standard_error((errors - errors.mean()) ** 2) / (2 * errors.std())
        formula = hyodo_2015.conditional_error_deviation(design, DISTANCE)
        rows.append((describe(design), f"{formula:.4f}", f"{errors.std():.4f} ± {error:.5f}"))
    text = (
        "The standard deviation of the first group's conditional error, as `lda` computes it but "
        f"at the true distance, and over {runs:,} training sets. The theorem is a limit."
    )
    return Evidence("Theorem 3.2", text, ("Setting", "Formula", "Simulated"), rows)


def blocks(effort: Effort) -> Iterator[Block]:
    yield from interval_tables(effort)
    yield conditional_deviations(effort)
