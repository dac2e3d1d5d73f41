"""The test of equal mean vectors."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.gene_sets.collection import refuse_without_sets, sets_asked_for
from twostage.data.gene_sets.matching import SetMatch
from twostage.data.samples import Label
from twostage.errors import DataError, ProtocolError
from twostage.estimators.distances import null_variance, squared_distance
from twostage.estimators.gram import Gram
from twostage.estimators.residual import residual_spectrum
from twostage.estimators.summary import Summary
from twostage.estimators.traces import trace_products
from twostage.inference.decision import (
    Decision,
    HypothesisTest,
    as_test,
    check_test_options,
    normal_decision,
    refuse_terms,
)
from twostage.inference.gene_sets.measured import measured_sets
from twostage.inference.gene_sets.tables import leading_sets, sets_headline
from twostage.inference.in_hand import NOTICES, take_data
from twostage.inference.means.gene_set_tests import mean_tests_of_sets
from twostage.inference.means.permutation import relabelled_decision
from twostage.inference.means.sign_flips import comparison_of, flipped
from twostage.inference.resampling import resamples_for
from twostage.inference.sequential import median_unbiased, stagewise_decisions
from twostage.support.checks import check_choice, check_integer, check_number
from twostage.support.phrases import listing, number
from twostage.support.records import fields_of, unpickles_with_defaults
from twostage.support.tables import Table

#: By statistic: the shares of alpha for the distance and for its spike-adjusted form. The
#: distance has the larger share, since the sample size is computed for it.
STATISTICS = {"distance": (1.0,), "combined": (0.6, 0.4)}
#: All that the adjusted statistic shows by itself: it also responds to skew.
ADJUSTED_FINDING = "the groups differ in distribution"


@unpickles_with_defaults
@attrs.frozen(kw_only=True)
class EqualMeansTest(HypothesisTest):
    """The result of `mean_test` or `k_sample_test`.

    Attributes
    ----------
    sums_of_squares : dict
        The total sum of squares over all features, in three parts. "terms" is the part that the
        pairs, batches and covariates explain, "groups" is the part that the groups explain beyond
        them, and "residual" is the rest.
    gene_sets : Table or None
        With `gene_sets`, a row for each set, sorted by p-value: `set`, `size`, `direction` ("up",
        "down" or "mixed", for two groups), `p`, `q` and `top_features`.
    gene_set_match : SetMatch or None
        How many of the sets' genes matched the features, and how many sets were left out.
    fdr : float or None
        The false discovery rate over the sets.
    """

    sums_of_squares: dict[str, float] = attrs.Factory(dict)
    gene_sets: Table | None = attrs.field(default=None, repr=False)
    gene_set_match: SetMatch | None = attrs.field(default=None, repr=False)
    fdr: float | None = attrs.field(default=None, repr=False)

    def summary(self) -> str:
        if self.gene_sets is None or self.fdr is None:
            return self._of_all_features()
        of_sets = sets_headline(self.gene_sets, self.fdr)
        return f"{of_sets}\nFor all features together: {self._of_all_features()}"

    def details(self) -> dict[str, Table | None]:
        return {} if self.gene_sets is None else leading_sets(self.gene_sets)

    def _of_all_features(self) -> str:
        if not is_adjusted_only(self):
            return HypothesisTest.summary(self)
        return (
            f"The {self.name} ({self.method}) shows at significance level {self.alpha:g} that "
            f"{ADJUSTED_FINDING} (p = {number(self.pvalue)})."
        )


def sums_of_squares(summary: Summary) -> dict[str, float]:
    design = summary.design

    def of_groups(gram: Gram, labels: Any) -> float:
        return float(np.vdot(labels.T @ labels, gram.between))

    members = np.eye(len(design.groups))[design.membership]
    groups = of_groups(summary.adjusted, design.without_terms(members))
    residual = float(np.trace(summary.adjusted.residual))
    total = of_groups(summary.gram, members - members.mean(0)) + np.trace(summary.gram.residual)
    terms = 0.0 if design.is_plain else float(total) - groups - residual
    return {"terms": terms, "groups": groups, "residual": residual}


def published_mean_decision(gram: Gram, alpha: float, estimator: str = "cdm") -> Decision:
    """Aoshima and Yata (2011), Theorem 3.1."""
    variance = null_variance(gram, trace_products(gram, estimator), 0, 1)
    return normal_decision(squared_distance(gram, 0, 1), variance, alpha)


def calibrated_mean_decision(
    summary: Summary,
    alpha: float,
    resamples: int | None = None,
    seed: int = 0,
    statistic: str = "distance",
) -> Decision:
    """One test on all samples, under their design.

    The statistic estimates the squared distance; with more groups, its mean over their pairs.
    """
    if not (summary.design.is_plain and len(summary.groups) == 2 and statistic == "distance"):
        return flipped_decision(summary, alpha, resamples, seed, statistic)
    relabelled = relabelled_decision(summary.gram, alpha, resamples, seed)
    if len(set(summary.design.sizes)) == 1:
        return relabelled
    # Relabelling runs high where the smaller group is the wider, and skewed. Signs keep its spread.
    both = relabelled, flipped_decision(summary, alpha, resamples, seed)
    threshold, pvalue = max(d.threshold for d in both), max(d.pvalue for d in both)
    return Decision(relabelled.statistic, threshold, pvalue, all(d.reject for d in both))


def flipped_decision(
    summary: Summary, alpha: float, resamples: int | None, seed: int, statistic: str = "distance"
) -> Decision:
    """As `calibrated_mean_decision`, by sign flips even where the labels could be permuted."""
    check_testable(summary)
    shares = STATISTICS[statistic]
    values = flipped(
        [comparison_of(summary)], len(shares) > 1, resamples_for(alpha, resamples), seed
    )
    return stagewise_decisions(values, [alpha], shares)[0]


def check_testable(summary: Summary) -> None:
    """Refuse a design that leaves too little to compare the groups by."""
    if np.trace(comparison_of(summary).products) < 1e-24 * np.trace(summary.gram.residual):
        raise DataError(
            "The pairs, batches and covariates explain all of the variation, so there is nothing "
            "to test. Check that the data are the measurements, and not the annotations."
        )
    if not comparison_of(summary).is_testable:
        design = summary.design
        tables = [
            str(design.table(name, design.named_terms[name]).head(12)) for name in design.columns
        ]
        raise DataError(
            f"After adjusting for {listing([*design.columns] or design.terms.columns)}, too few "
            "samples are left to compare the groups: a difference could not be distinguished from "
            "one outlier. Measure more samples of different groups side by side, or adjust for "
            "fewer terms." + "".join(f"\n\n{table}" for table in tables[:1])
        )


def decisions_by_look(
    summary: Summary, levels: Sequence[float], resamples: int, statistic: str = "distance"
) -> list[Decision]:
    """The test after each stage, given the alpha spent by then, accounting for earlier tests."""
    shares, memo = STATISTICS[statistic], summary.adjusted.memo
    if (key := ("looks", *levels, resamples, statistic)) not in memo:
        looks = [comparison_of(summary, stages) for stages in range(1, len(levels) + 1)]
        values = flipped(looks, len(shares) > 1, resamples, 0)
        memo[key] = stagewise_decisions(values, levels, shares)
    return memo[key]


def distance_after_looks(summary: Summary, decisions: Sequence[Decision]) -> float:
    """The squared distance, without the bias of having stopped because it was large."""
    *earlier, last = decisions
    if not earlier:
        return last.statistic
    now, gram, spectrum = comparison_of(summary), summary.adjusted, residual_spectrum(summary)
    noise = (len(summary.groups) - 1) * spectrum.scale**2
    # δᵀΣδ/‖δ‖², the variance along the difference. It lies between 0 and λ₁.
    loaded = (
        np.vdot(gram.cross @ (now.labels.T @ now.labels), gram.cross) / summary.design.df_residual
    )
    along = np.clip(
        (loaded - noise) / max(now.information * last.statistic, 1e-150), 0, spectrum.top
    )
    informations = np.array(
        [comparison_of(summary, j + 1).information for j in range(len(decisions))]
    )
    return median_unbiased(
        last.statistic,
        [decision.threshold for decision in earlier],
        lambda distance: 2 * noise / informations**2 + 4 * max(distance, 0) * along / informations,
    )


def is_adjusted_only(decision: Decision) -> bool:
    """Whether the combined test rejects, and the distance alone would not have."""
    return decision.reject and decision.statistic <= decision.threshold


def adjusted_only(decision: Decision) -> list[str]:
    """A warning, if so."""
    if not is_adjusted_only(decision):
        return []
    return [
        "The squared distance is below its threshold, so the finding rests on the spike-adjusted "
        "statistic alone. That statistic gives less weight to outlying samples, so it also "
        "responds to groups that are skewed in different ways. Report a difference in "
        "distribution, not in means."
    ]


def as_equal_means_test(
    name: str, method: str, decision: Decision, alpha: float, summary: Summary
) -> EqualMeansTest:
    test = as_test(name, method, decision, alpha, summary)
    warnings = (*test.warnings, *adjusted_only(decision))
    fields: dict[str, Any] = fields_of(test) | {"warnings": warnings}
    return EqualMeansTest(**fields, sums_of_squares=sums_of_squares(summary))


def mean_test(
    X: Any,
    y: Any = None,
    *,
    alpha: float = 0.05,
    method: str = "calibrated",
    estimator: str = "cdm",
    resamples: int | None = None,
    seed: int = 0,
    groups: Sequence[Label] | None = None,
    subject: Any = None,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    statistic: str = "distance",
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
    gene_sets: Any = None,
    set_sizes: Sequence[int] | None = None,
    fdr: float | None = None,
) -> EqualMeansTest:
    """Test whether two or more groups have the same mean vector.

    Parameters
    ----------
    X : array-like or data frame
        The measurements, with one row per sample and one column per feature.
    y : array-like or str
        The group label of each sample, or the name of the column that holds the labels.
    alpha : float
        The significance level.
    method : {"calibrated", "published"}
        ``calibrated`` finds the p-value by resampling. It accounts for heavy tails, unequal
        variances and spiked data, in which a few principal components carry much of the variance.
        ``published`` uses a normal approximation, which assumes that the data are not spiked.
    estimator : {"cdm", "ecdm", "u-statistic"}
        The estimator of tr(Σ²) that the published method uses.
    resamples, seed : int
        The number of resamples, 999 by default, and their random seed. The smallest possible
        p-value is 1/(resamples + 1).
    groups : sequence, optional
        The groups to compare. By default all are compared. The published method takes two.
    subject, pair, batch : array-like or str, optional
        The subject, pair or batch of each sample, or the name of the column that holds it. The
        test adjusts for those that are given.
    covariates : mapping, data frame or list of column names, optional
        Numeric or categorical variables to adjust for, such as age or sex.
    statistic : {"distance", "combined"}
        ``combined`` adds a second statistic that gives less weight to the leading principal
        components. If only the second statistic rejects, the groups differ in distribution, but
        not necessarily in their means.
    categories : list of str, optional
        The covariates that are categorical although they are coded as numbers.
    preprocessing : Preprocessing or dict, optional
        The kind of values, as in ``{"values": "counts"}``, and any other preprocessing steps.
    gene_sets : path or dict, optional
        Test these gene sets too: a GMT file, a table with a set and a feature in each row, or a
        dict from the name of each set to its features' ids or names.
    set_sizes : (int, int), optional
        The fewest and the most measured features of a set that is tested; by default 10 and 500.
    fdr : float, optional
        The false discovery rate over the gene sets; by default 0.05.

    Returns
    -------
    EqualMeansTest
        The result has `pvalue`, `reject`, `threshold` and `sums_of_squares`. Its `statistic` is an
        unbiased estimate of the squared distance between the means. With more than two groups, the
        squared distance is averaged over all pairs of groups.

    References
    ----------
    Aoshima and Yata (2011), Theorem 3.1.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 200))
    >>> X[10:] += 0.5
    >>> result = mean_test(X, [0] * 10 + [1] * 10)
    >>> result.reject, result.pvalue
    (True, 0.001)
    """
    alpha = check_test_options(alpha, method, estimator)
    check_choice("statistic", statistic, STATISTICS)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    refuse_terms(method, **terms)
    if method == "published" and statistic != "distance":
        raise ProtocolError(
            f'The published method has no statistic "{statistic}". Use the method "calibrated".'
        )
    sets, sizes = sets_asked_for(gene_sets, set_sizes)
    if sets is None:
        refuse_without_sets(fdr=fdr)
    elif method == "published" or statistic != "distance":
        raise ProtocolError(
            'Gene sets are tested by the method "calibrated" with the statistic "distance". Remove '
            f"{'method' if method == 'published' else 'statistic'}, or gene_sets."
        )
    fdr = 0.05 if fdr is None else check_number("fdr", fdr, 0, 1)
    taken = take_data(X, y, groups, preprocessing, **terms)
    summary = taken.summary
    summary.require_several_groups("The mean test")
    if method == "published":
        summary.require_two_groups("The published mean test")
        decision = published_mean_decision(summary.gram, alpha, estimator)
    else:
        seed = check_integer("seed", seed, 0)
        decision = calibrated_mean_decision(summary, alpha, resamples, seed, statistic)
    test = as_equal_means_test("test of equal means", method, decision, alpha, summary)
    if sets is not None:
        (members := measured_sets(summary, sets, sizes)).require_a_set()
        NOTICES.info(matched := str(members.match))
        test = attrs.evolve(
            test,
            gene_sets=mean_tests_of_sets(summary, members),
            gene_set_match=members.match,
            fdr=fdr,
            notices=(*test.notices, matched),
        )
    return taken.reported(test)
