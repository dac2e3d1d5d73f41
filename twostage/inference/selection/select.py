"""Selecting the features whose means differ between two groups, in a single analysis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design
from twostage.data.samples import Feature, Label
from twostage.data.terms import Terms
from twostage.errors import ProtocolError
from twostage.estimators.summary import Summary
from twostage.inference.in_hand import take_data
from twostage.inference.power import smallest_size
from twostage.inference.resampling import resamples_for
from twostage.inference.selection.max_t import Significance, significance, skew_warnings
from twostage.inference.selection.power import chance_significant, pilot_df, standard_errors
from twostage.inference.term_checks import Term
from twostage.papers import aoshima_yata_2011
from twostage.support.checks import check_integer, check_number
from twostage.support.phrases import count, number, percent, rough
from twostage.support.tables import Table, Tabular

# In a feature's standard deviations. Real differences seldom reach it.
_OUT_OF_REACH = 4
#: What the family-wise error counts. Under skew, no test with useful power holds it for features
#: that have only their means in common.
FALSE_SELECTION = "any feature that has the same distribution in both groups"


def mean_differences(summary: Summary) -> Floats:
    """Per feature: the first group's mean minus the second's, adjusted for the design."""
    return summary.fit.means[0] - summary.fit.means[1]


def false_selections_in_words(alpha: float | None) -> dict[str, Table | None]:
    """For a result's `details`."""
    if alpha is None:
        return {}
    promise = f"The chance of selecting {FALSE_SELECTION} is at most {percent(alpha)}."
    caveat = "A skewed feature may be selected because of its variance or shape alone."
    return {f"{promise} {caveat}": None}


def significance_in_words(alpha: float, terms: Terms, sign_flips: bool) -> str:
    """For a methods paragraph, after "against". Results of format 1 had no `sign_flips`."""
    draws = f"{resamples_for(alpha):,}"
    if not sign_flips:
        return f"the largest Welch statistic in {draws} permutations"
    if terms.pair is not None:
        return f"the largest paired t statistic in {draws} sign flips"
    within = " within batches" if terms.batch is not None else ""
    return (
        f"the largest Welch statistic in both {draws} permutations{within} and as many sign flips"
    )


def significant_beyond(
    summary: Summary, threshold: float, alpha: float
) -> tuple[np.ndarray, list[str]]:
    """Per feature: whether its difference exceeds `threshold` and is significant. And warnings."""
    found = significance(summary, alpha)
    chosen = found.passes & (np.abs(mean_differences(summary)) > threshold)
    warnings = [] if chosen.any() else too_few_warnings(summary, found, alpha, threshold)
    if not warnings and _expected_by_chance(summary, threshold) > alpha:
        warnings = skew_warnings(summary, found, alpha)
    return chosen, warnings


def _expected_by_chance(summary: Summary, threshold: float) -> float:
    """How many features would exceed `threshold` if none differed. Skew matters little to this."""
    from scipy.special import stdtr

    errors = standard_errors(summary)
    # Further out a feature adds nothing, and the t distribution is slow.
    errors = errors[errors > threshold / 30]
    return 2 * float(stdtr(pilot_df(summary), -threshold / errors).sum())


def too_few_warnings(
    summary: Summary, found: Significance, alpha: float, threshold: float = 0
) -> list[str]:
    """A warning if the samples are too few for an empty selection to mean anything."""
    design, errors = summary.design, standard_errors(summary)
    deviations = found.cut / math.sqrt(design.information(0, 1))
    typical = float(np.median(errors[errors > 0])) if errors.any() else 0
    if _least_pvalue(design) > alpha:
        cause = f"no difference, however large, is significant at {alpha:.3g}"
    elif deviations > _OUT_OF_REACH and found.cut * typical > threshold:
        cause = (
            f"among {count(summary.n_features, 'feature')}, one would have to differ by "
            f"{rough(deviations)} standard deviations"
        )
    else:
        return []
    paired = design.pairs is not None

    def is_enough(n: int) -> bool:
        df = n - 1 if paired else 2 * n - 2
        return bool(chance_significant(math.sqrt(2 * n), summary.n_features, alpha, df) > 0.8)

    return [
        f"There are too few samples for anything to be selected: {cause}. An empty list does not "
        "show that nothing differs. To find differences of 2 standard deviations takes about "
        f"{smallest_size(is_enough, 8)} {'pairs' if paired else 'per group'}. With fewer samples, "
        "use differential, which shares information about the variance between features."
    ]


def _least_pvalue(design: Design) -> float:
    """The share of relabellings within the blocks that give the real groups, in either order."""
    cells = np.zeros((design.blocks.max() + 1, 2), dtype=int)
    np.add.at(cells, (design.blocks, design.membership), 1)
    ways = math.prod(math.comb(a + b, a) for a, b in cells.tolist())
    mixed = cells[cells.all(axis=1)]
    return (2 if (mixed[:, 0] == mixed[:, 1]).all() else 1) / ways


def selection_table(
    features: Sequence[Feature], differences: Sequence[float], groups: Sequence[Label]
) -> Table:
    higher = [None if d == 0 else groups[d < 0] for d in differences]
    rows = zip(features, differences, higher, strict=True)
    return Table(("feature", "difference", "higher in"), rows)


def direction_in_words(differences: Sequence[float], groups: Sequence[Label]) -> str:
    """'A difference is a minus b: 3 are higher in a, and 1 in b.'"""
    first, second = groups
    lead = f"A difference is {first} minus {second}"
    if not differences:
        return f"{lead}."
    up, down = sum(d > 0 for d in differences), sum(d < 0 for d in differences)
    verb = "is" if up == 1 else "are"
    return f"{lead}: {up:,} {verb} higher in {first}, and {down:,} in {second}."


@attrs.frozen(kw_only=True, slots=False)
class Selected(Tabular):
    """The features that were selected, with their differences between the two groups.

    Attributes
    ----------
    selected : list
        The feature ids. If the data have no ids, these are column numbers, counted from 0.
    differences : list of float
        For each selected feature, the mean of the first group minus the mean of the second, from
        all samples and adjusted for pairs, batches and covariates. For log₂ values, this is the
        log₂ fold change.
    lasso_penalty : float
        The penalty λ at which a lasso regression of ±1 labels, with the loss ‖y − Xβ‖² + λ‖β‖₁,
        would have the same threshold. Divide it by twice the number of samples to get
        scikit-learn's ``alpha``.
    alpha : float or None
        The family-wise error rate: the probability of selecting any feature that has the same
        distribution in both groups. It is None if significance was not required.
    """

    groups: tuple[Label, ...]
    selected: list[Feature]
    differences: list[float]
    lasso_penalty: float
    alpha: float | None = None

    def sentence(self, threshold: float) -> str:
        return (
            f"Selected {count(len(self.selected), 'feature')} whose means differ by more than "
            f"{number(threshold)}. {direction_in_words(self.differences, self.groups)}"
        )

    def table(self) -> Table:
        table = selection_table(self.selected, self.differences, self.groups)
        return table.with_names(self.feature_names)

    def details(self) -> dict[str, Table | None]:
        return false_selections_in_words(self.alpha if self.selected else None)

    def listed_features(self) -> list[Feature]:
        return self.selected


@attrs.frozen(kw_only=True)
class Selection(Selected):
    """The result of `select_features`: the `Selected` features, which exceed `threshold`."""

    threshold: float
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    feature_names: dict[str, str] = attrs.Factory(dict)

    def summary(self) -> str:
        return self.sentence(self.threshold)


def selection_sizes(
    max_variances: Mapping[Label, float],
    *,
    n_features: int,
    min_difference: float,
    zeta: float = 0.2,
    complete: bool = False,
) -> dict[Label, float]:
    """Compute each group's sample size for `select_features`, from known variances.

    No pilot is needed. The sample sizes are not rounded, so round them up.

    Parameters
    ----------
    max_variances : dict
        For each of the two groups, the largest variance of any feature.
    n_features : int
        The number of features that will be measured.
    zeta : float
        The paper's exponent ζ, from 0 to 1. Larger values ask for more samples, as a margin for
        heavy tails; 0 is enough for normal data.
    min_difference, complete
        As for `select_features`.

    References
    ----------
    Aoshima and Yata (2011), (5.4) and (5.7).

    Examples
    --------
    >>> sizes = selection_sizes({"a": 1.5, "b": 1.8}, n_features=1600, min_difference=1)
    >>> [math.ceil(n) for n in sizes.values()]
    [70, 76]
    """
    if len(max_variances) != 2:
        raise ProtocolError(f"max_variances needs two groups; got {len(max_variances)}.")
    variances = [check_number(f"max_variances of {g}", v, 0) for g, v in max_variances.items()]
    zeta = check_number("zeta", zeta, 0, 1, include_low=True, include_high=True)
    p = check_integer("n_features", n_features, 2)
    formula = (
        aoshima_yata_2011.complete_selection_sizes
        if complete
        else aoshima_yata_2011.selection_sizes
    )
    sizes = formula(variances, p, check_number("min_difference", min_difference, 0), zeta)
    return dict(zip(max_variances, sizes, strict=True))


def select_features(
    X: Any,
    y: Any = None,
    *,
    min_difference: float,
    complete: bool = False,
    alpha: float | None = None,
    groups: Sequence[Label] | None = None,
    subject: Any = None,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    categories: Sequence[str] | None = None,
    preprocessing: Any = None,
) -> Selection:
    """Select the features whose means differ by more than `min_difference`, without a study.

    Parameters
    ----------
    X, y, groups, subject, pair, batch, covariates
        As for `mean_test`.
    min_difference : float
        The threshold, in the units of the data. For log₂ values it is a log₂ fold change.
    complete : bool
        Halve the threshold, so as to find every feature whose true difference is `min_difference`
        or more. This needs four times as many samples.
    alpha : float, optional
        Also require significance at this family-wise error rate, by resampling. The probability of
        selecting any feature that has the same distribution in both groups is then at most `alpha`.
        Skewed features that differ only in variance or shape are selected more often, and a
        warning says when the data suggest this. Without `alpha`, false selections are rare only at
        the sample sizes that `selection_sizes` gives, and a warning says when there are fewer.
    categories, preprocessing
        As for `mean_test`.

    Returns
    -------
    Selection
        The `selected` features and their `differences`: the first group minus the second.

    References
    ----------
    Aoshima and Yata (2011), (5.5) and Remark 5.2.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(40, 200))
    >>> X[20:, :3] += 3
    >>> select_features(X, [0] * 20 + [1] * 20, min_difference=2).selected
    [0, 1, 2]
    """
    threshold = check_number("min_difference", min_difference, 0) / (2 if complete else 1)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    taken = take_data(X, y, groups, preprocessing, **terms)
    summary = taken.summary
    summary.require_two_groups("Selection")
    differences = mean_differences(summary)
    if alpha is None:
        chosen, warnings = np.abs(differences) > threshold, _noise_warnings(summary, threshold)
    else:
        alpha = check_number("alpha", alpha, 0, 0.5)
        chosen, warnings = significant_beyond(summary, threshold, alpha)
    columns = np.flatnonzero(chosen)
    selection = Selection(
        groups=summary.groups,
        selected=[summary.samples.feature_id(column) for column in columns],
        differences=differences[columns].tolist(),
        threshold=threshold,
        alpha=alpha,
        lasso_penalty=aoshima_yata_2011.lasso_penalty(summary.design.sizes, threshold),
        warnings=tuple(warnings),
    )
    return taken.reported(selection)


def _noise_warnings(summary: Summary, threshold: float) -> list[str]:
    design = summary.design
    # Terms that follow the groups make every difference noisier.
    inflation = 1 / (design.information(0, 1) * sum(1 / n for n in design.sizes))
    needed = selection_sizes(
        summary.by_group(np.maximum(inflation * summary.fit.variances.max(axis=1), 1e-300)),
        n_features=max(summary.n_features, 2),
        min_difference=threshold,
        zeta=0,
    )
    if all(summary.sizes[group] >= n for group, n in needed.items()):
        return []
    sizes = " and ".join(f"{math.ceil(n):,}" for n in needed.values()) + " samples"
    if design.pairs is not None:
        sizes = count(math.ceil(max(needed.values())), "pair")
    return [
        f"This threshold is safe with about {sizes}. With fewer, some selected features may be "
        "false positives. Set alpha to control the family-wise error rate."
    ]
