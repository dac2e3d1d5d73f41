"""The two-sample test of equal total variance, tr(Σ₁) = tr(Σ₂)."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.arrays.scan import Partial, scan
from twostage.data.samples import Label
from twostage.data.subjects import observation_of, weighted_sums
from twostage.data.terms import categories
from twostage.errors import DataError, grave
from twostage.estimators.distributions import t_isf
from twostage.estimators.gram import Gram
from twostage.estimators.mean_errors import Unmixing, leverage_corrected, squared_weights
from twostage.estimators.summary import Summary, once_per_summary
from twostage.estimators.traces import squared_trace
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

#: The least ratio of the shares of their noise that two groups keep, once replicates are averaged.
_ALIKE_IN_REPLICATES = 0.95


def trace_contributions(gram: Gram, g: int) -> Floats:
    """Jackknife pseudo-values of tr(S_g): like ‖x − μ‖², with mean tr(S_g)."""
    n = gram.sizes[g]
    return (n * np.diagonal(gram.block(g)) - gram.trace(g)) / (n - 2)


@attrs.frozen(eq=False)
class Lengths:
    """Each sample's squared distance from its own mean, as a response under the design.

    The terms are adjusted for twice: in the means, and in these lengths, since a batch may be
    noisier as well as shifted.
    """

    #: tr(Σ₁) − tr(Σ₂), estimated.
    gap: float
    #: Per sample: its squared residual, an estimate of Var‖x − μ‖².
    squares: Floats


def squared_lengths(summary: Summary) -> Lengths:
    design = unpaired = summary.design
    if design.pairs is None and design.units is not None:
        raise DataError(
            f"Some subjects in {design.terms.subject!r} have both groups and others only one, so "
            "the groups' variances cannot be compared. Keep the subjects that have both, or one "
            "group of each subject (--drop SAMPLE)."
        )
    products = summary.adjusted.residual
    if design.pairs is not None:
        # Within a pair the two residuals are equally long, so the pairs stay in the samples.
        unpaired = attrs.evolve(design, pairs=None)
        products = unpaired.residuals(unpaired.residuals(summary.gram.residual).T)
    unmixing, contrast = Unmixing(unpaired), design.mean_weights[0] - design.mean_weights[1]
    # Under 1 where some batches hold only two samples, which show no difference in spread.
    seen = float(contrast @ unmixing.seen((design.membership == 0).astype(float)))
    if seen < 0.1 or design.group_df.min() < 1:
        raise DataError(
            "The batches and covariates leave too few samples side by side to compare the groups' "
            "variances. Merge small batches, or declare batches of two as pairs."
        )
    lengths = unmixing.lengths(np.diagonal(products)) / seen
    if _differ_in_replicates(summary) and not _replicates_span_terms(summary):
        lengths += _averaged_away(summary)
    return Lengths(
        float(contrast @ lengths), leverage_corrected(design.residuals(lengths) ** 2, design)
    )


def _replicates(summary: Summary) -> Indices:
    """Per row of the design: the samples whose mean it is."""
    return np.bincount(observation_of(summary.given, summary.design.terms))[summary.order]


def _kept_of_noise(summary: Summary) -> Floats:
    """Per group. A mean of r replicates keeps 1/r of their noise."""
    return np.bincount(summary.design.membership, 1 / _replicates(summary)) / summary.design.sizes


def _differ_in_replicates(summary: Summary) -> bool:
    return bool(np.ptp(_kept_of_noise(summary)) > 1e-9)


def _replicates_span_terms(summary: Summary) -> bool:
    """Whether a subject's replicates differ in a term, whose effect would pass for their noise."""
    given, terms = summary.given, summary.design.terms
    codes = observation_of(given, terms).tolist()
    columns = (categories(given, name) for name in terms.columns if name != terms.subject)
    return any(len({*zip(codes, column, strict=True)}) > len(summary.order) for column in columns)


@once_per_summary
def _averaged_away(summary: Summary) -> Floats:
    """Per row: its replicates' sum of squares over their number r.

    With total variances B between subjects and W within, a mean's squared length estimates
    B + W/r, and this estimates W(r − 1)/r. Their sum is that of one sample, whatever r is.
    """
    codes = observation_of(summary.given, summary.design.terms)
    sizes = np.bincount(codes)

    def within(block: Floats) -> Partial:
        deviations = block - weighted_sums(block, codes, 1 / sizes[codes])[codes]
        return np.einsum("ij,ij->i", deviations, deviations), None

    return (np.bincount(codes, scan(summary.given.values, within)[0]) / sizes)[summary.order]


def published_trace_decision(gram: Gram, alpha: float, estimator: str = "cdm") -> Decision:
    """Aoshima and Yata (2011), (3.11), whose variance holds for normal data only."""
    variance = sum(2 * squared_trace(gram, g, estimator) / (gram.sizes[g] - 1) for g in (0, 1))
    return normal_decision(abs(gram.trace(0) - gram.trace(1)), variance, alpha, sides=2)


def calibrated_trace_decision(summary: Summary, alpha: float) -> Decision:
    """Welch's test on the lengths, so that the variance comes from the data's own tails."""
    from scipy.special import stdtr

    design, lengths = summary.design, squared_lengths(summary)
    variances = np.bincount(design.membership, squared_weights(design, (1, -1)) * lengths.squares)
    variances = np.maximum(variances, (1e-9 * summary.adjusted.trace(0)) ** 2)
    df = 1 / ((variances / variances.sum()) ** 2 / design.group_df).sum()
    gap, deviation = abs(lengths.gap), float(np.sqrt(variances.sum()))
    threshold = t_isf(alpha / 2, df) * deviation
    return Decision(gap, threshold, 2 * float(stdtr(df, -gap / deviation)))


def skew_warnings(summary: Summary, decision: Decision, alpha: float) -> list[str]:
    """Welch's test runs high where a small group misses the rare samples that lie far out."""
    design = summary.design
    if not decision.reject or max(design.sizes) < 1.5 * min(design.sizes):
        return []
    pooled = squared_lengths(summary).squares.mean() / design.information(0, 1)
    if decision.statistic > t_isf(alpha / 2, design.df_residual) * pooled**0.5:
        return []
    return [
        "The rejection rests on the smaller group's samples all lying about equally far from their "
        "mean. A small group often looks like this because it contains none of the rare outlying "
        "samples, which can double the type I error rate. Measure more samples of that group."
    ]


def replicate_warnings(summary: Summary) -> list[str]:
    """Of unequal replicates, where `squared_lengths` cannot make up for them."""
    kept = _kept_of_noise(summary)
    if kept.min() > _ALIKE_IN_REPLICATES * kept.max() or not _replicates_span_terms(summary):
        return []
    text = (
        f"The subjects of {summary.groups[kept.argmin()]} have more samples each than those of "
        f"{summary.groups[kept.argmax()]}. A mean of more samples varies less, which can mimic "
        "a difference in total variance, or hide one. That cannot be corrected here, because a "
        "subject's samples differ in batch or covariates. Keep equally many of each subject."
    )
    return [grave(text)]


def trace_test(
    X: Any,
    y: Any = None,
    *,
    alpha: float = 0.05,
    method: str = "calibrated",
    estimator: str = "cdm",
    groups: Sequence[Label] | None = None,
    subject: Any = None,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
) -> HypothesisTest:
    """Test whether two groups have the same total variance.

    The total variance is the sum of the features' variances, which is the trace of the covariance
    matrix. The statistic is the absolute difference of the sample traces, |tr(S₁) − tr(S₂)|.

    Parameters
    ----------
    X, y, alpha, estimator, groups
        As for `mean_test`.
    method : {"calibrated", "published"}
        ``calibrated`` estimates the statistic's variance by the jackknife. ``published`` assumes
        normal data, and rejects far too often if some samples are much more variable than others.
    subject, pair, batch, covariates
        As for `mean_test`. They need the calibrated method, which adjusts for their effect on the
        variance as well as on the means.
    categories, preprocessing
        As for `mean_test`.

    References
    ----------
    Aoshima and Yata (2011), section 3.4.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 200))
    >>> X[10:] *= 1.5
    >>> trace_test(X, [0] * 10 + [1] * 10).reject
    True
    """
    alpha = check_test_options(alpha, method, estimator)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    refuse_terms(method, **terms)
    taken = take_data(X, y, groups, preprocessing, **terms)
    summary = taken.summary
    summary.require_two_groups("The trace test")
    if method == "published":
        decision, warnings = published_trace_decision(summary.gram, alpha, estimator), []
    else:
        # A study under way must be able to finish, so there this is a warning ahead of the answer.
        for reason in replicate_warnings(summary):
            raise DataError(reason)
        decision = calibrated_trace_decision(summary, alpha)
        warnings = skew_warnings(summary, decision, alpha)
    test = as_test("test of equal total variance", method, decision, alpha, summary)
    return taken.reported(with_warnings(test, *warnings))
