"""Tests on several mean vectors: that all are equal, or that a weighted sum of them is zero."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.samples import Label, resolve_groups
from twostage.errors import ProtocolError
from twostage.estimators.gram import Gram
from twostage.estimators.residual import residual_spectrum
from twostage.estimators.summary import Summary
from twostage.estimators.traces import sum_of_squares, trace_products, u_centre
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
from twostage.inference.means.equal_means import (
    EqualMeansTest,
    as_equal_means_test,
    flipped_decision,
)
from twostage.inference.means.sign_flips import comparison_of
from twostage.support.checks import check_integer, check_number
from twostage.support.phrases import listing

#: In a group of fewer samples, a skewed spike can double the calibrated test's type I error rate.
_FEW_SAMPLES = 15
# The reference is normal to three digits here, and its quantiles are still computed accurately.
_LEAST_SKEWNESS = 1e-3


def equal_means_form(sizes: Sequence[int]) -> Floats:
    """V such that Σ v_gh μ_g·μ_h = Σ n_g‖μ_g − μ̄‖²: Watanabe (2019), Remark 6.1.1 (b)."""
    n = np.asarray(sizes, dtype=float)
    return np.diag(n) - np.outer(n, n) / n.sum()


def _noise(gram: Gram, form: Floats) -> Floats:
    """What each group's sampling error adds, on average, to Σ v_gh x̄_g·x̄_h."""
    return np.diagonal(form) * [gram.trace(g) / n for g, n in enumerate(gram.sizes)]


def _pair_weights(gram: Gram, form: Floats) -> Floats:
    """The statistic is a sum of x_i·x_j over i ≠ j, with these weights by the groups of i and j."""
    return form / (np.outer(gram.sizes, gram.sizes) - np.diag(gram.sizes))


def form_variance(gram: Gram, form: Floats) -> float:
    """Estimate the statistic's variance under the null hypothesis: Watanabe (2019), section 6.1."""
    return 2 * float((_pair_weights(gram, form) * form * trace_products(gram)).sum())


def _null_skewness(gram: Gram, form: Floats) -> float:
    """Of a sum of weighted products: triangles of samples give the spike, and cubes the tails."""
    n, own = np.array(gram.sizes), gram.membership
    terms = gram.residual / np.diagonal(gram.residual).max()
    for g in range(len(n)):
        u_centre(terms[gram.rows(g), gram.rows(g)])
    # Centring shrinks the products. These factors make their squares unbiased again.
    restore = np.outer(n / (n - 1), n / (n - 1))
    np.fill_diagonal(restore, (n - 1) / (n - 3))
    weights = _pair_weights(gram, form) * np.sqrt(restore)
    terms *= (weights / np.abs(weights).max())[own][:, own]
    third = 8 * np.vdot(terms @ terms.T, terms) + 4 * np.einsum("ij,ij,ij->", terms, terms, terms)
    # With tied data only rounding is left, and it has no skewness to speak of.
    return float(third) / max(2 * sum_of_squares(terms), 1e-20) ** 1.5


def _df(gram: Gram, form: Floats) -> float:
    """Welch and Satterthwaite's, of the noise that the statistic takes off."""
    noise = _noise(gram, form)
    return 1 / float(((noise / noise.sum()) ** 2 / (np.array(gram.sizes) - 1)).sum())


def calibrated_form_decision(gram: Gram, form: Floats, statistic: float, alpha: float) -> Decision:
    """Refer the studentised statistic to √(d/2)·(F(d, dν) − 1), with d matched to its skewness.

    One dominant direction gives d = 1 and Welch's test; with no spike the limit is N(0, 1).
    """
    from scipy.special import fdtrc, fdtri

    directions = max(8 / max(_null_skewness(gram, form), _LEAST_SKEWNESS) ** 2, 1.0)
    df = directions * _df(gram, form)
    # Tied data can estimate a variance of zero.
    deviation = max(math.sqrt(form_variance(gram, form)), 1e-7 * float(_noise(gram, form).sum()))
    unit = deviation * math.sqrt(directions / 2)
    threshold = unit * (float(fdtri(directions, df, 1 - alpha)) - 1)
    pvalue = float(fdtrc(directions, df, max(1 + statistic / unit, 0)))
    return Decision(statistic, threshold, pvalue)


def _form_decision(
    gram: Gram, form: Floats, observed: float, alpha: float, method: str
) -> Decision:
    """`observed` is Σ v_gh x̄_g·x̄_h."""
    statistic = observed - float(_noise(gram, form).sum())
    if method == "published":
        return normal_decision(statistic, form_variance(gram, form), alpha)
    return calibrated_form_decision(gram, form, statistic, alpha)


def _small_group_warning(summary: Summary) -> list[str]:
    # Go by the sizes: false rejections come when a small group's noise is underestimated, and
    # then the estimated degrees of freedom look ample.
    if min(summary.design.sizes) >= _FEW_SAMPLES or not residual_spectrum(summary).is_spiked:
        return []
    return [
        "A group has few samples, and a few directions (principal components) carry much of the "
        "variance. If the data are skewed, the p-value can be too small, so do not rely on a "
        "borderline result."
    ]


def k_sample_test(
    X: Any,
    y: Any = None,
    *,
    alpha: float = 0.05,
    method: str = "calibrated",
    groups: Sequence[Label] | None = None,
    subject: Any = None,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    resamples: int | None = None,
    seed: int = 0,
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
) -> EqualMeansTest:
    """Test whether two or more groups all have the same mean vector.

    The groups may differ in sample size and in covariance.

    Parameters
    ----------
    X : array-like or data frame
        The measurements, with one row per sample and one column per feature.
    y : array-like or str
        The group label of each sample, or the name of the column that holds the labels.
    alpha : float
        The significance level.
    method : {"calibrated", "published"}
        ``calibrated`` finds the p-value by flipping the signs of the residuals, which accounts for
        small groups and dominant principal components. ``published`` uses a normal approximation,
        which assumes that no principal component dominates.
    groups : sequence, optional
        The groups to compare. By default all are compared.
    subject, pair, batch, covariates, resamples, seed
        As for `mean_test`.
    categories, preprocessing
        As for `mean_test`.

    Returns
    -------
    EqualMeansTest
        The result has `pvalue`, `reject`, `threshold` and `sums_of_squares`. Its `statistic` is an
        unbiased estimate of the between-group sum of squares Σ n_g‖μ_g − μ̄‖², after adjusting for
        pairs, batches and covariates. Here μ̄ is the mean over all samples.

    References
    ----------
    Watanabe (2019), Remark 6.1.1 (b) and Theorem 6.1.1.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(30, 200))
    >>> y = np.repeat(["a", "b", "c"], 10)
    >>> X[y == "c"] += 0.5
    >>> k_sample_test(X, y).reject, k_sample_test(X, y, groups=["a", "b"]).reject
    (True, False)
    """
    alpha = check_test_options(alpha, method)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    refuse_terms(method, **terms)
    taken = take_data(X, y, groups, preprocessing, **terms)
    summary = taken.summary
    summary.require_several_groups("The k-sample test")
    name, gram = "k-sample test of equal means", summary.gram
    if method == "published":
        form = equal_means_form(gram.sizes)
        decision = _form_decision(gram, form, float(np.vdot(form, gram.between)), alpha, method)
        return taken.reported(as_equal_means_test(name, method, decision, alpha, summary))
    mean = flipped_decision(summary, alpha, resamples, check_integer("seed", seed, 0))
    information = comparison_of(summary).information
    decision = Decision(
        information * mean.statistic, information * mean.threshold, mean.pvalue, mean.reject
    )
    test = taken.reported(as_equal_means_test(name, method, decision, alpha, summary))
    return attrs.evolve(test, warnings=(*test.warnings, *_small_group_warning(summary)))


def linear_hypothesis_test(
    X: Any,
    y: Any = None,
    *,
    weights: Mapping[Label, float],
    alpha: float = 0.05,
    method: str = "calibrated",
    groups: Sequence[Label] | None = None,
    preprocessing: Any = None,
) -> HypothesisTest:
    """Test whether a weighted sum of the groups' mean vectors is zero.

    The statistic is the unbiased estimate of ‖Σ β_g μ_g‖².

    Parameters
    ----------
    X, y, alpha
        As for `k_sample_test`.
    method : {"calibrated", "published"}
        ``calibrated`` uses an F distribution that matches the statistic's estimated skewness, which
        accounts for small groups and dominant principal components. ``published`` uses a normal
        approximation, which assumes that no principal component dominates.
    weights : dict
        The weight β of each group. Groups with no weight, or a weight of zero, are left out.
        Weights that sum to zero form a contrast between groups. Other weights compare the weighted
        sum with zero, which is meaningful for values such as log ratios.
    groups : sequence, optional
        The order in which to report the groups. It must name the same groups as `weights`.
    preprocessing
        As for `mean_test`.

    Returns
    -------
    HypothesisTest
        The result has `statistic`, `threshold`, `pvalue` and `reject`.

    References
    ----------
    Watanabe (2019), Remark 6.1.1 (c) and Theorem 6.1.1.

    Examples
    --------
    Does the middle dose lie halfway between the other two?

    >>> dose = np.repeat([0, 1, 2], 10)
    >>> X = np.random.default_rng(0).normal(size=(30, 200))
    >>> halfway = {0: 0.5, 1: -1, 2: 0.5}
    >>> linear_hypothesis_test(X + dose[:, None], dose, weights=halfway).reject
    False
    >>> linear_hypothesis_test(X + dose[:, None] ** 2, dose, weights=halfway).reject
    True
    """
    alpha = check_test_options(alpha, method)
    used = _weights_in_use(weights, groups)
    taken = take_data(X, y, list(used), preprocessing)
    summary, beta = taken.summary, np.array(list(used.values()))
    gram, form, weighted = summary.gram, np.outer(beta, beta), beta @ summary.means
    is_contrast = abs(beta.sum()) <= 1e-12 * np.abs(beta).sum()
    observed = float(np.vdot(form, gram.between) if is_contrast else weighted @ weighted)
    decision = _form_decision(gram, form, observed, alpha, method)
    test = as_test("test of a weighted sum of means", method, decision, alpha, summary)
    if method == "calibrated":
        test = with_warnings(test, *_small_group_warning(summary))
    test = taken.reported(test)
    if is_contrast or len(beta) == 1:
        return test
    return with_warnings(
        test,
        f"The weights sum to {beta.sum():.3g}, so the result depends on the overall mean of the "
        "values. To compare groups with each other, give weights that sum to exactly zero, such "
        "as 1, 1, 1 and -3.",
    )


def _weights_in_use(weights: Any, groups: Sequence[Label] | None) -> dict[Label, float]:
    if not isinstance(weights, Mapping):
        raise ProtocolError(
            f"weights must give a number per group, as in {{'a': 1, 'b': -1}}; got {weights!r}."
        )
    checked = {g: check_number(f"The weight of {g}", beta) for g, beta in weights.items()}
    if not any(checked.values()):
        raise ProtocolError("weights must give at least one group a weight other than zero.")
    order = list(checked)
    if groups is not None:
        if len(groups) != len(checked):
            raise ProtocolError(
                f"groups names {listing(groups)}, but weights names {listing(checked)}. "
                "Name the same groups in both, or leave groups out."
            )
        order = list(resolve_groups(groups, order))
    return {group: checked[group] for group in order if checked[group]}
