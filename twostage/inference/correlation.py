"""The test that no feature is correlated with a numeric response."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design
from twostage.data.subjects import observation_of
from twostage.errors import DataError
from twostage.estimators.mean_errors import Unmixing
from twostage.estimators.summary import Summary
from twostage.estimators.traces import squared_trace, u_centre
from twostage.inference.decision import (
    Decision,
    HypothesisTest,
    as_test,
    check_test_options,
    normal_decision,
    refuse_terms,
    with_warnings,
)
from twostage.inference.in_hand import take_data
from twostage.inference.resampling import Shuffles, permutation_decision, resamples_for
from twostage.support.checks import check_integer
from twostage.support.phrases import listing, percent


def centred_response(summary: Summary) -> Floats:
    """What the design's terms leave of the response."""
    design, response = summary.design, summary.design.response
    assert response is not None
    if _share_within_subjects(summary) > 1 - 1e-12:
        raise DataError(
            f"The response varies only within the subjects in {design.terms.subject!r}, whose "
            "samples are averaged, so nothing is left to test. For a correlation within subjects, "
            "name that column as batch, not as subject."
        )
    if response.min() == response.max():
        raise DataError("The response has no variation. Check the column that holds it.")
    left = design.residuals(response)
    if left.std() < 1e-7 * response.std():
        name = next(iter(design.columns))
        raise DataError(
            f"The response is wholly confounded with {listing(design.columns)}: a correlation with "
            "the response cannot be separated from their effect. Measure samples with different "
            f"responses side by side, at the same value of {name!r}."
        )
    return left


def _share_within_subjects(summary: Summary) -> float:
    """Of the response's variance: what is lost when each subject's samples are averaged."""
    given, means = summary.given.response, summary.samples.response
    assert given is not None and means is not None
    if given.min() == given.max():
        return 0.0
    return 1 - float(means[observation_of(summary.given, summary.design.terms)].var() / given.var())


def response_variance(summary: Summary) -> float:
    """After the design's terms."""
    return float(np.square(centred_response(summary)).sum()) / summary.design.df_residual


def published_correlation_decision(
    summary: Summary, alpha: float, estimator: str = "cdm"
) -> Decision:
    """Aoshima and Yata (2011), (8.1) and Remark 8.1."""
    y, products = centred_response(summary), summary.gram.residual
    half = (len(y) + 1) // 2
    pairs = (half - 1) * (len(y) - half - 1)
    first, second = y[:half] - y[:half].mean(), y[half:] - y[half:].mean()
    statistic = float(first @ products[:half, half:] @ second) / pairs
    variance = float(y.var(ddof=1)) ** 2 * squared_trace(summary.gram, 0, estimator) / pairs
    return normal_decision(statistic, variance, alpha)


def calibrated_correlation_decision(
    summary: Summary, alpha: float, resamples: int | None = None, seed: int = 0
) -> Decision:
    """The U-statistic for ‖Cov(x, y)‖², from all pairs of samples, under permutations of y.

    Under a design, what the terms leave of y is permuted within batches (Freedman and Lane, 1983).
    """
    y, norms = centred_response(summary), summary.adjusted.residual.diagonal()
    products, pairs = _products_of_distinct_samples(summary)
    squares, least = products**2, 1e-9 * float(y @ y * norms.sum()) / len(y) ** 3

    def estimate(rows: Floats) -> tuple[Floats, Floats]:
        total = np.einsum("bi,bi->b", rows @ products, rows)
        variance = 2 * np.einsum("bi,bi->b", rows**2 @ squares, rows**2)
        return total / pairs, np.maximum(np.sqrt(variance) / pairs, least)

    shuffles = _shuffled(y, summary.design, norms, resamples_for(alpha, resamples), seed)
    resampled = np.concatenate([np.divide(*estimate(rows)) for rows in shuffles])
    (statistic,), (deviation,) = estimate(y[None])
    return permutation_decision(float(statistic), float(deviation), resampled, alpha)


def _products_of_distinct_samples(summary: Summary) -> tuple[Floats, int]:
    """The residuals' products without the samples' own lengths, and how many of them are free."""
    design, products = summary.design, summary.adjusted.residual.copy()
    # A sample alone in its batch has no residual, and two in a batch have one length between them.
    lengths = len(products) - int((np.bincount(design.blocks) <= 2).sum())
    pairs = design.df_residual * (design.df_residual + 1) - 2 * lengths
    if pairs < 4:
        raise DataError(
            f"The terms {listing(design.columns)} leave too few of the {len(products)} samples to "
            "test a correlation. Adjust for fewer terms, merge small categories, or measure more "
            "samples."
        )
    if design.is_plain:
        u_centre(products)
    else:
        own = np.diag(Unmixing(design).lengths(np.diagonal(products)))
        products -= design.residuals(design.residuals(own).T)
    return products, pairs


def _shuffled(
    y: Floats, design: Design, key: Floats, resamples: int, seed: int
) -> Iterator[Floats]:
    """Batches of responses, each permuted within the blocks and cleared of the terms again."""
    blocks = [np.flatnonzero(design.blocks == block) for block in np.unique(design.blocks)]
    # So that a block meets the same draws whatever it is called.
    blocks.sort(key=lambda rows: key[rows].sum())
    streams = [
        Shuffles(y[rows], key[rows], resamples, seed + (position << 32)).batches()
        for position, rows in enumerate(blocks)
    ]
    back = np.argsort(np.concatenate(blocks))
    for parts in zip(*streams, strict=True):
        rows = np.hstack(parts)[:, back]
        yield rows - rows @ design.basis @ design.basis.T if design.covariates else rows


def correlation_test(
    X: Any,
    y: Any = None,
    *,
    alpha: float = 0.05,
    method: str = "calibrated",
    estimator: str = "cdm",
    resamples: int | None = None,
    seed: int = 0,
    subject: Any = None,
    batch: Any = None,
    covariates: Any = None,
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
) -> HypothesisTest:
    """Test whether any feature is correlated with a numeric response.

    The statistic is an unbiased estimate of ‖Cov(x, y)‖²: the sum, over features, of the squared
    covariances with the response.

    Parameters
    ----------
    X, alpha, estimator, resamples, seed
        As for `mean_test`.
    y : array-like or str
        The numeric response of each sample, or the name of the column that holds it.
    method : {"calibrated", "published"}
        ``calibrated`` finds the p-value by permuting the response. ``published`` splits the rows
        into halves and uses a normal approximation. It assumes that no principal component
        dominates, and that the rows are not sorted by the response.
    subject, batch, covariates
        As for `mean_test`. They need the calibrated method. Both the features and the response are
        adjusted for them, so the statistic estimates a partial covariance.
    categories, preprocessing
        As for `mean_test`.

    References
    ----------
    Aoshima and Yata (2011), section 8.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(30, 100))
    >>> dose = np.arange(30) / 10
    >>> correlation_test(X + dose[:, None] / 2, dose).reject
    True
    """
    alpha = check_test_options(alpha, method, estimator)
    terms = {"subject": subject, "batch": batch, "covariates": covariates, "categories": categories}
    refuse_terms(method, **terms)
    taken = take_data(X, y, None, preprocessing, has_response=True, **terms)
    summary = taken.summary
    if method == "published":
        decision = published_correlation_decision(summary, alpha, estimator)
    else:
        seed = check_integer("seed", seed, 0)
        decision = calibrated_correlation_decision(summary, alpha, resamples, seed)
    test = as_test("test of no correlation", method, decision, alpha, summary)
    if method == "published":
        test = with_warnings(test, *sorted_response_warnings(summary))
    return taken.reported(with_warnings(test, *confounded_response_warnings(summary)))


def confounded_response_warnings(summary: Summary) -> list[str]:
    design = summary.design
    assert design.response is not None
    warnings = []
    if (lost := _share_within_subjects(summary)) >= 0.5:
        warnings.append(
            f"{percent(round(lost, 2))} of the response's variance lies within the subjects in "
            f"{design.terms.subject!r}, whose samples are averaged, and the test sees only the "
            "rest. For a correlation within subjects, name that column as batch, not as subject."
        )
    if (lost := 1 - response_variance(summary) / float(design.response.var(ddof=1))) >= 0.5:
        warnings.append(
            f"The response largely follows {listing(design.columns)}: adjusting for that removes "
            f"{percent(round(lost, 2))} of the response's variance, and the test uses only the "
            "rest. Measure low and high responses side by side in every stage and batch."
        )
    return warnings


def sorted_response_warnings(summary: Summary) -> list[str]:
    """The published statistic centres each half by itself, which hides a trend across halves."""
    y = centred_response(summary)
    trend = np.corrcoef(y, np.arange(len(y)))[0, 1]
    if abs(trend) < min(3.5 / math.sqrt(len(y) - 1), 0.9):
        return []
    return [
        "The rows seem to be sorted by the response, which costs the published test most of its "
        "power. Shuffle the rows, or use the calibrated test."
    ]
