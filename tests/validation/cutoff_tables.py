"""Watanabe, Hyodo, Seo and Pavlenko (2018): what the cut-offs M1 and M2 attain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtr, ndtri

from tests.validation.cells import (
    Block,
    Cause,
    Comparison,
    Effort,
    Evidence,
    generator,
    mean_cell,
    share_cell,
    with_error,
)
from twostage.classifiers.cutoffs import cutoff_classifier, published_quantile
from twostage.data.arrays.matrix import Floats
from twostage.papers.watanabe_2018 import Moments

PAPER_RUNS = 100_000
#: Table, ρ, N, p, α, attained error.
M1 = [
    (1, 0.0, 64, 64, 0.1, "0.101258"),
    (1, 0.0, 64, 256, 0.1, "0.101822"),
    (2, 0.0, 128, 128, 0.2, "0.201113"),
    (4, 0.2, 64, 128, 0.1, "0.101402"),
    (7, 0.5, 64, 64, 0.1, "0.098922"),
    (9, 0.5, 64, 256, 0.3, "0.300709"),
]
#: Table, ρ, N, p, bound, confidence, attained by the normal and by the logit form.
M2 = [
    (11, 0.0, 64, 64, 0.2, 0.90, "0.884", "0.906"),
    (15, 0.0, 64, 256, 0.1, 0.95, "0.927", "0.958"),
    (16, 0.0, 128, 128, 0.1, 0.99, "0.980", "0.992"),
    (18, 0.2, 64, 128, 0.2, 0.95, "0.935", "0.957"),
    (23, 0.5, 64, 64, 0.2, 0.90, "0.902", "0.924"),
    (27, 0.5, 64, 256, 0.1, 0.95, "0.929", "0.963"),
]
FORMS = ("normal", "logit")
ESTIMATED = (
    "The paper says that it estimated the parameters, but its figures are those of the true "
    "parameters: see the rows above. Estimating them adds an error that the printed cut-offs "
    "ignore."
)
STRONG_CORRELATION = (
    "We have not found the cause. It shows only at ρ = 0.5, where the printed figures behave as if "
    "the cut-off were up to 0.01 standard deviations lower than its definition. They are irregular "
    "among themselves too: at N = p = 64, Tables 7 and 9 fall well below their ρ = 0.2 "
    "counterparts, while Table 8 lies above."
)
# A quantile that is off by 0.01 moves an error rate by 0.01·φ(q), which is at most 0.004. An error
# rate varies by about a tenth in its quantile, so the confidence moves by 0.1·φ(z), at most 0.02.
CORRELATED_ERROR = Cause(STRONG_CORRELATION, 0, 0.004)
CORRELATED_CONFIDENCE = Cause(STRONG_CORRELATION, -0.02, 0)
# Estimating the mean and the spread turns Φ(q) into about Student's law at q/√(1 + 1/N₁).
ESTIMATED_ERROR = Cause(ESTIMATED, 0, 0.007)
# The error that is left out is about as large as the one allowed for, so z shrinks to some 0.6·z.
ESTIMATED_CONFIDENCE = Cause(ESTIMATED, -0.13, -0.06)


@attrs.frozen(eq=False)
class Model:
    """The paper's band model, rotated so that Σ is diagonal. The first group has mean zero."""

    variances: Floats
    shift: Floats
    sizes: tuple[int, int]

    @classmethod
    def banded(cls, rho: float, p: int, sizes: tuple[int, int]) -> "Model":
        lags = np.arange(p)
        variances, axes = np.linalg.eigh(toeplitz(np.where(lags <= 50, rho**lags, 0.0)))
        return cls(variances, np.sqrt(variances * 5 / p) * axes.sum(axis=0), sizes)

    def moments(self) -> Moments:
        return Moments(
            tuple(float((self.variances**k).sum()) for k in range(5)),
            tuple(float(self.shift**2 @ self.variances**k) for k in range(4)),
        )

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Any]:
        y = np.repeat([0, 1], self.sizes)
        X = rng.standard_normal((len(y), len(self.shift))) * np.sqrt(self.variances)
        return X + np.outer(y, self.shift), y

    def errors_when_known(self, rng: np.random.Generator, q: float, runs: int) -> Floats:
        """Conditional errors of the first group at c = −U₀ + q√V₀, for equal sizes."""
        moments, n = self.moments(), self.sizes[0]
        c = moments.forms[0] / 2 + q * math.sqrt(moments.forms[1] + 2 * moments.traces[2] / n)
        first, second = (
            rng.standard_normal((2, runs, len(self.shift))) * (self.variances / n) ** 0.5
        )
        d = first - second - self.shift
        return ndtr(((d * (first - d / 2)).sum(axis=1) + c) / np.sqrt(d**2 @ self.variances))

    def errors_when_fitted(
        self, rng: np.random.Generator, options: Sequence[Mapping[str, Any]], runs: int
    ) -> Floats:
        """Options × runs: conditional errors of the first group under `cutoff_classifier`."""
        errors, n = np.empty((len(options), runs)), np.array(self.sizes)
        for run in range(runs):
            X, y = self.draw(rng)
            means = np.array([X[y == g].mean(axis=0) for g in (0, 1)])
            d, trace = means[0] - means[1], ((X - means[y]) ** 2).sum() / (len(y) - 2)
            lead = trace * (1 / n[0] - 1 / n[1]) - d @ means.sum(axis=0)
            cutoffs = np.array([cutoff_classifier(X, y, group=0, **own).cutoff for own in options])
            errors[:, run] = ndtr((cutoffs - lead) / (2 * math.sqrt(d**2 @ self.variances)))
        return errors


def expected_errors(effort: Effort) -> Comparison:
    known, fitted = [], []
    for table, rho, total, p, alpha, printed in M1:
        model, rng = Model.banded(rho, p, (total // 2,) * 2), generator("M1", table, p)
        setting = f"Table {table}: ρ = {rho}, N = {total}, p = {p}, α = {alpha}"
        errors = model.errors_when_known(rng, ndtri(alpha), effort.runs(20_000))
        cell = mean_cell(setting, "true parameters", printed, errors, PAPER_RUNS)
        known.append(cell.because(CORRELATED_ERROR if rho == 0.5 else None))
        (errors,) = model.errors_when_fitted(rng, [{"error_rate": alpha}], effort.runs(1500))
        cell = mean_cell(setting, "estimated", printed, errors, PAPER_RUNS)
        fitted.append(cell.because(ESTIMATED_ERROR))
    text = (
        "The mean conditional error of the protected group. N is the size of both groups together. "
        f"{effort.runs(20_000):,} runs put the true parameters into the cut-off; "
        f"{effort.runs(1500):,} runs call `cutoff_classifier`, which estimates them."
    )
    return Comparison("Tables 1 to 9: error attained by M1", text, known + fitted)


def attained_confidence(effort: Effort) -> Comparison:
    known, fitted = [], []
    for table, rho, total, p, bound, confidence, *printed in M2:
        model, rng = Model.banded(rho, p, (total // 2,) * 2), generator("M2", table, p)
        setting = f"Table {table}: ρ = {rho}, N = {total}, p = {p}, {bound} at {confidence}"
        options = [{"error_rate": bound, "confidence": confidence, "method": m} for m in FORMS]
        when_fitted = model.errors_when_fitted(rng, options, effort.runs(800))
        for form, value, errors in zip(FORMS, printed, when_fitted, strict=True):
            cell = share_cell(setting, f"{form}, estimated", value, errors <= bound, PAPER_RUNS)
            fitted.append(cell.because(ESTIMATED_CONFIDENCE))
            q = published_quantile(model.moments(), model.sizes, bound, confidence, form)
            met = model.errors_when_known(rng, q, effort.runs(20_000)) <= bound
            cell = share_cell(setting, f"{form}, true parameters", value, met, PAPER_RUNS)
            known.append(cell.because(CORRELATED_CONFIDENCE if rho == 0.5 else None))
    text = (
        "The share of training sets whose rule keeps the bound, for the two printed forms with the "
        f"corrections below: {effort.runs(20_000):,} runs with the true parameters, and "
        f"{effort.runs(800):,} through `cutoff_classifier`."
    )
    return Comparison("Tables 11 to 28: confidence attained by M2", text, known + fitted)


def studentised_confidence(effort: Effort) -> Evidence:
    rows, runs = [], effort.runs(3000)
    options = [{"error_rate": 0.1, "confidence": level} for level in (0.9, 0.95)]
    for rho, sizes in [(0.0, (32, 32)), (0.0, (16, 48)), (0.5, (32, 32))]:
        rng = generator("studentised", rho, sizes)
        errors = Model.banded(rho, 256, sizes).errors_when_fitted(rng, options, runs)
        rows.append((rho, "{} + {}".format(*sizes), *map(with_error, errors <= 0.1)))
    text = (
        "The default M2 accounts for the error of its own estimates. The share of "
        f"{runs:,} training sets whose rule keeps a bound of 0.1 on the first group, at p = 256:"
    )
    return Evidence("The studentised cut-off", text, ("ρ", "Sizes", "For 0.90", "For 0.95"), rows)


def blocks(effort: Effort) -> Iterator[Block]:
    yield expected_errors(effort)
    yield attained_confidence(effort)
    yield studentised_confidence(effort)
