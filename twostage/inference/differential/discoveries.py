"""Finding the features that differ between groups, at a false discovery rate."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.group_order import order_notices
from twostage.data.preprocessing.intake import Intake
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import Feature, Label
from twostage.errors import DataError, ProtocolError, issue_warnings
from twostage.estimators.distributions import t_isf
from twostage.estimators.summary import Summary
from twostage.inference.differential.moderation import Moderated, varies
from twostage.inference.in_hand import NOTICES, take_data
from twostage.inference.term_checks import Term
from twostage.support.checks import check_boolean, check_number
from twostage.support.phrases import count, percent
from twostage.support.tables import Table, Tabular

LEAST_GROUP_SIZE = 2
#: Beyond this ratio of a difference's true variance to the pooled one, p-values are too small.
_UNDERSTATED = 1.3
#: For an attrs field that holds an array.
SAME_VALUES = attrs.cmp_using(eq=partial(np.array_equal, equal_nan=True))


def benjamini_hochberg(pvalues: Floats) -> Floats:
    """For each p-value, the least false discovery rate at which it passes."""
    order = np.argsort(pvalues)[::-1]
    bounds = pvalues[order] * len(order) / np.arange(len(order), 0, -1)
    qvalues = np.empty(len(order))
    qvalues[order] = np.minimum.accumulate(bounds)
    return qvalues


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Discovered(Tabular):
    """The features that differ from the first group, at the false discovery rate `fdr`.

    The arrays follow the features of the input, with NaN where preprocessing left one out. With
    k > 2 groups, all but `levels` are (k − 1) × features: a row for each later group.

    Attributes
    ----------
    selected : list
        The features with a q-value of at most `fdr`, the strongest evidence first: ids, or column
        numbers from 0. With more groups, those of any comparison; see `selected_in`.
    differences : ndarray
        The later group less the first, after preprocessing: on a log₂ scale, the log fold change.
    standard_errors, pvalues : ndarray
        Of the moderated t-tests, which are two-sided.
    qvalues : ndarray
        The Benjamini–Hochberg adjusted p-values, within each comparison.
    levels : ndarray
        Each feature's mean over all samples, after preprocessing.
    freedom, prior_freedom : float
        The degrees of freedom of the tests, and how many of them the other features lent.
    """

    groups: tuple[Label, ...]
    fdr: float
    trend: bool
    selected: list[Feature]
    #: The ids of the input's features; None where it had none.
    features: tuple[str, ...] | None
    levels: Floats = attrs.field(eq=SAME_VALUES)
    differences: Floats = attrs.field(eq=SAME_VALUES)
    standard_errors: Floats = attrs.field(eq=SAME_VALUES)
    pvalues: Floats = attrs.field(eq=SAME_VALUES)
    qvalues: Floats = attrs.field(eq=SAME_VALUES)
    freedom: float
    prior_freedom: float

    @property
    def n_tested(self) -> int:
        """The features that preprocessing kept."""
        return int(np.count_nonzero(~np.isnan(self.levels)))

    @property
    def comparisons(self) -> list[str]:
        """The direction of each difference, as 'treated minus control'."""
        return [f"{group} minus {self.groups[0]}" for group in self.groups[1:]]

    def selected_in(self, group: Label) -> list[Feature]:
        """The features in which this group differs from the first, the strongest first."""
        if group not in self.groups[1:]:
            raise ProtocolError(
                f"{group!r} is not compared with {self.groups[0]!r}. Name one of {self.groups[1:]}."
            )
        row = self.groups.index(group) - 1
        rows = (np.atleast_2d(values)[row : row + 1] for values in self._evidence())
        return _selected(self.features, self.fdr, *rows)

    def _evidence(self) -> tuple[Floats, Floats]:
        return np.abs(self.differences) / self.standard_errors, self.qvalues

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper limits of each difference. They do not allow for selection."""
        tail = (1 - check_number("confidence", confidence, 0, 1)) / 2
        margin = t_isf(tail, self.freedom) * self.standard_errors
        return self.differences - margin, self.differences + margin

    def table(self, most: int | None = None) -> Table:
        """The features tested, the strongest evidence first; or the first `most` of them."""
        strength = self._evidence()[0].ravel()
        order = np.argsort(-strength, kind="stable")[: np.count_nonzero(~np.isnan(strength))][:most]
        rows, columns = np.divmod(order, len(self.levels))
        numbers = (self.differences, *self.interval(), self.pvalues, self.qvalues)
        names = self.comparisons
        return Table(
            ("feature", "comparison", "difference", "lower_95", "upper_95", "p", "q", "level"),
            zip(
                _named(self.features, columns),
                (names[row] for row in rows.tolist()),
                *(values.ravel()[order].tolist() for values in numbers),
                self.levels[columns].tolist(),
                strict=True,
            ),
        ).with_names(self.feature_names)

    def listed_features(self) -> Sequence[Feature]:
        return self.features or ()

    def summary(self) -> str:
        """How many features are higher and lower in each later group."""
        found, differences = np.atleast_2d(self.qvalues <= self.fdr, self.differences)
        sentences = []
        for group, passed, signs in zip(self.groups[1:], found, differences > 0, strict=True):
            n, higher = int(passed.sum()), int((passed & signs).sum())
            split = f": {higher:,} higher in {group} and {n - higher:,} lower" if n else ""
            sentences.append(
                f"{f'{n:,}' if n else 'None'} of {count(self.n_tested, 'feature')} "
                f"{'differ' if n > 1 else 'differs'} {'' if n else 'detectably '}between {group} "
                f"and {self.groups[0]} at a false discovery rate of {percent(self.fdr)}{split}."
            )
        later = self.groups[1] if len(self.groups) == 2 else "the later group"
        return " ".join([*sentences, f"A difference is {later} minus {self.groups[0]}."])


def _named(features: Sequence[str] | None, columns: np.ndarray) -> list[Feature]:
    return columns.tolist() if features is None else [features[j] for j in columns.tolist()]


def _selected(
    features: Sequence[str] | None, fdr: float, strength: Floats, qvalues: Floats
) -> list[Feature]:
    best = np.where(qvalues <= fdr, strength, -1).max(axis=0)
    columns = np.flatnonzero(best >= 0)
    return _named(features, columns[np.argsort(-best[columns], kind="stable")])


def discoveries(tests: Moderated, fdr: float, intake: Intake) -> dict[str, Any]:
    """The fields of `Discovered` but the groups, spread over the features of the input."""
    pvalues = tests.pvalues()

    def spread(values: Floats) -> Floats:
        if intake.learned.kept is None:
            return values
        whole = np.full((*values.shape[:-1], intake.n_features), np.nan)
        whole[..., intake.learned.kept] = values
        return whole

    arrays = {
        "differences": spread(tests.differences),
        "standard_errors": spread(tests.standard_errors),
        "pvalues": spread(pvalues),
        "qvalues": spread(np.array([benjamini_hochberg(row) for row in pvalues])),
    }
    strength = np.abs(arrays["differences"]) / arrays["standard_errors"]
    return {
        "fdr": fdr,
        "trend": tests.trend,
        "selected": _selected(intake.features, fdr, strength, arrays["qvalues"]),
        "features": intake.features,
        "levels": spread(tests.levels),
        "freedom": float(tests.df_total),
        "prior_freedom": float(min(tests.prior.df, tests.df_total - tests.fit.design.df_residual)),
        **{name: rows[0] if len(rows) == 1 else rows for name, rows in arrays.items()},
    }


def cautions(tests: Moderated) -> list[str]:
    """Warnings of what would make these p-values wrong or needlessly large."""
    fit, design, found = tests.fit, tests.fit.design, []
    used = varies(fit.pooled)
    if (idle := int((~used).sum())) > 0.05 * len(used):
        harm = "count as tests" if tests.trend else "count as tests and spoil the moderation"
        found.append(
            f"{idle:,} of {count(len(used), 'feature')} do not vary within the groups. They "
            f"{harm}. Leave them out: for counts, with min_count = 10 under [preprocessing]."
        )
    if design.pairs is None:
        spreads = (fit.variances / tests.variances).mean(axis=1)
        pooled = design.group_df @ spreads / design.df_residual
        for g in range(1, len(design.groups)):
            squares = np.square(design.mean_weights[g] - design.mean_weights[0])
            if squares @ spreads[design.membership] > _UNDERSTATED * pooled * squares.sum():
                noisy = design.groups[g if spreads[g] > spreads[0] else 0]
                found.append(
                    f"Group {str(noisy)!r} varies more than the variance pooled over all samples "
                    f"allows for, so the p-values of {design.groups[g]} against {design.groups[0]} "
                    "are too small, and more of its discoveries false. Look for a bad sample, and "
                    "compare two groups at a time, of about equal size."
                )
    return found


@attrs.frozen(kw_only=True, repr=False)
class Discoveries(Discovered):
    """What `differential` has `Discovered` in data in hand."""

    sizes: dict[Label, int]
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    feature_names: dict[str, str] = attrs.Factory(dict)

    def __repr__(self) -> str:
        return f"<Discoveries: {self.summary()}>"


def moderated(summary: Summary, trend: bool) -> Moderated:
    """The tests of these samples, if they leave any variation to judge a difference by."""
    if not (summary.fit.pooled > 1e-20 * summary.variances.mean(axis=0)).any():
        raise DataError(
            "The groups and the terms allowed for explain every value exactly, so no variation is "
            "left to judge a difference by. Check that samples were not copied."
        )
    return Moderated(summary.fit, trend)


def comparisons_with_the_first(groups: Sequence[Label]) -> list[str]:
    return [f"{group} - {groups[0]}" for group in groups[1:]]


def differential(
    X: Any,
    y: Any = None,
    *,
    fdr: float = 0.05,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    trend: bool = True,
    groups: Sequence[Label] | None = None,
    preprocessing: Preprocessing | Mapping[str, Any] | None = None,
    categories: Sequence[str] | None = None,
) -> Discoveries:
    """Find the features whose mean differs from that in the first group, for data in hand.

    Parameters
    ----------
    X, y
        Samples in rows, and a label for each; at least 2 per group.
    fdr : float
        The false discovery rate, for each comparison.
    pair, batch, covariates
        What to allow for: a value per sample or a column's title; for `covariates`, a mapping or a
        data frame of them.
    trend : bool
        Whether the variances follow a trend on the mean. On counts that is essential.
    groups : sequence, optional
        The groups to use, the reference first. By default all, sorted.
    preprocessing : Preprocessing or dict, optional
        What the values are, as in ``{"values": "counts"}``, and any other steps.
    categories : list of str, optional
        The covariates whose numbers are codes.

    Returns
    -------
    Discoveries
        `selected` lists the features found. `differences` (the later group less the first),
        `pvalues` and `qvalues` follow the features of `X`, with NaN where one was filtered out;
        with k > 2 groups they are (k − 1) × features. `table()` and `to_csv()` sort by evidence.

    References
    ----------
    Smyth (2004); Benjamini and Hochberg (1995).

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(12, 500))
    >>> X[6:, :3] += 5
    >>> found = differential(X, ["control"] * 6 + ["treated"] * 6, fdr=0.01)
    >>> sorted(found.selected), found.comparisons
    ([0, 1, 2], ['treated minus control'])
    """
    fdr, trend = check_number("fdr", fdr, 0, 1), check_boolean("trend", trend)
    terms = {"pair": pair, "batch": batch, "covariates": covariates, "categories": categories}
    taken = take_data(
        X,
        y,
        groups,
        preprocessing,
        least=LEAST_GROUP_SIZE,
        comparisons=comparisons_with_the_first,
        **terms,
    )
    summary = taken.summary
    summary.require_several_groups("differential")
    tests = moderated(summary, trend)
    found = Discoveries(
        groups=summary.groups,
        sizes=summary.sizes,
        notices=tuple(order_notices(summary.groups) if groups is None else ()),
        warnings=tuple(cautions(tests)),
        **discoveries(tests, fdr, taken.intake),
    )
    for notice in found.notices:
        NOTICES.info(notice)
    issue_warnings(found.warnings)
    return taken.reported(found)
