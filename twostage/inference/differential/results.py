"""The result of a differential analysis, and its tables."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from os import PathLike
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.contrasts import Contrast, against_the_first
from twostage.data.gene_sets.matching import SetMatch
from twostage.data.samples import Feature, Label
from twostage.errors import ProtocolError
from twostage.inference.analysis import Analysis
from twostage.inference.gene_sets.tables import leading_sets, sets_headline
from twostage.inference.term_checks import Term
from twostage.support.checks import check_number
from twostage.support.csv_text import csv_of_columns, whole_text
from twostage.support.phrases import count, exact, listing, percent, series
from twostage.support.records import unpickles_with_defaults
from twostage.support.tables import Table, Tabular

MOST_SIGNIFICANT = "The most significant features"
_ROWS_IN_REPORT, _ROWS_BY_CONTRAST = 39, 10
_ROWS_IN_OVERVIEW, _IN_OVERVIEW = 5, ("feature", "name", "difference", "q")
_FINDINGS = {"expression": "differentially expressed", "abundance": "differentially abundant"}
#: Without a subscript, which a Western Windows code page cannot print.
_EFFECTS = {"log2": "Log2 fold changes", "logit": "Log2 odds ratios"}
#: For an attrs field that holds an array, or None.
SAME_VALUES = attrs.cmp_using(
    eq=lambda a, b: a is b if a is None or b is None else np.array_equal(a, b, equal_nan=True)
)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Discovered(Tabular):
    """The result of a differential analysis: a moderated t-test of each contrast in each feature.

    The arrays are in the order of the input's features, with NaN for a feature that was filtered
    out or could not be tested. With several contrasts, all arrays but `levels`, `measured` and
    those of the F-test are contrasts × features.

    Attributes
    ----------
    groups : tuple
        The groups that were analysed, with the reference group first.
    contrasts : tuple of Contrast
        The contrasts that were tested. The default is each later group minus the reference group.
    fdr : float
        The false discovery rate, which is controlled within each contrast.
    selected : list
        The significant features, which have a q-value of at most `fdr`, with the smallest p-value
        first. They are given by id, or by column number from 0 if the input had no ids. With
        several contrasts, these are the features significant in any; see `selected_in`.
    features : tuple of str or None
        The ids of the input's features, or None if the input had no ids.
    differences : ndarray
        The estimate of the contrast after preprocessing. On a log₂ scale, the difference between
        two groups is the log₂ fold change (limma's ``logFC``). With an exposure, it is the slope.
    standard_errors : ndarray
        The moderated standard errors of `differences`.
    pvalues : ndarray
        The two-sided p-values of the moderated t-tests.
    qvalues : ndarray
        The Benjamini–Hochberg adjusted p-values, within each contrast (limma's ``adj.P.Val``).
    fold_change_threshold : float or None
        If set, `pvalues` and `qvalues` test for a change beyond this fold change.
    f_pvalues, f_qvalues : ndarray or None
        With several contrasts: each feature's p-value for any difference at all, from the moderated
        F-test that every contrast is 0, and its Benjamini–Hochberg adjustment. See `f_table`.
    joint_test : {"F", "Simes"} or None
        The test behind `f_pvalues`. Where each contrast is fitted by itself, on one number from
        each subject, Simes's combination of the contrasts' p-values replaces the F-test.
    levels : ndarray
        Each feature's mean expression over all samples, after preprocessing (limma's ``AveExpr``).
    freedom : float
        The median degrees of freedom of the tests: residual plus prior.
    prior_freedom : float
        The part of `freedom` that comes from the empirical Bayes prior.
    trend : bool
        Whether the prior variance depended on the mean expression.
    variances : {"pooled", "by-group"}
        Whether the test used one variance for all groups, or a variance for each group.
    sample_weights : dict of float
        The weights of the samples that were down-weighted for their high variance, by sample id.
        A typical sample of the same group has a weight of 1.
    measured : ndarray or None
        Groups × features: the number of values that are not missing. It is None if the data have
        no missing values.
    only_in : dict of list
        For each group, the features that are detected in it and hardly or not at all in a group
        that it is compared with, more clearly than chance explains (Fisher's exact test), or
        at an abundance at which values hardly ever go missing.
    unmeasured : list
        The features that could not be tested in some contrast, because all their values are missing
        in one of its groups.
    gene_sets : Table or None
        With `gene_sets`, a row for each set and contrast. `p` and `q` say whether the set's genes
        changed in one `direction`, and `enrichment_p` and `enrichment_q` whether they changed more
        than the other genes. A set is `enriched` if both hold, in the same direction.
    gene_set_match : SetMatch or None
        How many of the sets' genes matched the features, and how many sets were left out.
    """

    groups: tuple[Label, ...]
    fdr: float
    trend: bool
    selected: list[Feature]
    features: tuple[str, ...] | None
    levels: Floats = attrs.field(eq=SAME_VALUES)
    differences: Floats = attrs.field(eq=SAME_VALUES)
    standard_errors: Floats = attrs.field(eq=SAME_VALUES)
    pvalues: Floats = attrs.field(eq=SAME_VALUES)
    qvalues: Floats = attrs.field(eq=SAME_VALUES)
    freedom: float
    prior_freedom: float
    contrasts: tuple[Contrast, ...] = ()
    variances: str = "pooled"
    sample_weights: dict[str, float] = attrs.Factory(dict)
    measured: Floats | None = attrs.field(default=None, eq=SAME_VALUES)
    only_in: dict[Label, list[Feature]] = attrs.Factory(dict)
    unmeasured: list[Feature] = attrs.Factory(list)
    fold_change_threshold: float | None = None
    f_pvalues: Floats | None = attrs.field(default=None, eq=SAME_VALUES)
    f_qvalues: Floats | None = attrs.field(default=None, eq=SAME_VALUES)
    joint_test: str | None = None
    gene_sets: Table | None = None
    gene_set_match: SetMatch | None = None
    #: Of each test, where they are not all `freedom`.
    _df: Floats | None = attrs.field(default=None, eq=SAME_VALUES)
    #: For the wording alone: keys of `_FINDINGS` and `_EFFECTS`, or None where that is not known.
    _quantity: str | None = attrs.field(default=None, eq=False)
    _scale: str | None = attrs.field(default=None, eq=False)

    def __attrs_post_init__(self) -> None:
        if not self.contrasts:
            object.__setattr__(self, "contrasts", against_the_first(self.groups))

    @property
    def n_tested(self) -> int:
        """The number of features that have a p-value."""
        return int(np.count_nonzero(~np.isnan(np.atleast_2d(self.pvalues)).all(axis=0)))

    @property
    def comparisons(self) -> list[str]:
        """The contrasts' names, such as 'treated minus control'."""
        return [contrast.name for contrast in self.contrasts]

    def selected_in(self, group: Label) -> list[Feature]:
        """The significant features of one contrast, with the smallest p-value first.

        Give the contrast's name, or the group that is compared with the reference group.
        """
        rows = (np.atleast_2d(values)[[self._row(group)]] for values in self._evidence())
        return named(self.features, strongest_first(self.fdr, *rows))

    def _row(self, name: Label) -> int:
        later = [c.sides and c.sides[1] for c in self.contrasts]
        for names in (self.comparisons, later):
            if names.count(name) == 1:  # type: ignore[arg-type]
                return names.index(name)  # type: ignore[arg-type]
        raise ProtocolError(
            f"{name!r} is neither the name of a contrast nor a group that identifies one. Name one "
            f"of {listing(self.comparisons, most=12)}."
        )

    def _evidence(self) -> tuple[Floats, Floats, Floats]:
        return np.abs(self.differences) / self.standard_errors, self.pvalues, self.qvalues

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper confidence limits of each of the `differences`.

        The confidence intervals are not adjusted for picking the most significant features.
        """
        margin = self._margin(confidence, self.standard_errors, self._df)
        return self.differences - margin, self.differences + margin

    def _margin(self, confidence: float, errors: Floats, df: Floats | None) -> Floats:
        from scipy.special import stdtrit

        tail = (1 - check_number("confidence", confidence, 0, 1)) / 2
        if df is None:
            return -stdtrit(self.freedom, tail) * errors
        # The quantile is slow, and nearly straight in 1/df.
        grid = np.linspace(0, np.sqrt(1 / np.nanmin(df, initial=1e9)), 4000)[1:] ** 2
        return np.exp(np.interp(1 / df, grid, np.log(-stdtrit(1 / grid, tail)))) * errors

    def table(self, most: int | None = None, contrast: Label | None = None) -> Table:
        """The results for each feature, sorted by p-value.

        `most` limits the number of rows, and `contrast` picks one contrast. Features that could not
        be tested come last, with empty cells.
        """
        return _as_table(self._columns(most, contrast))

    def f_table(self, most: int | None = None) -> Table:
        """The test for any difference, with each contrast's estimate, sorted by p-value."""
        if self.f_pvalues is None or self.f_qvalues is None:
            raise ProtocolError(
                "This result has no F-test, which needs several contrasts: three or more groups, "
                "or named contrasts. A result saved by version 0.3 or earlier has none either."
            )
        listed = np.flatnonzero(~np.isnan(self.levels))
        order = listed[np.argsort(self.f_pvalues[listed], kind="stable")][:most]
        estimates = zip(self.comparisons, self.differences[:, order], strict=True)
        columns = {
            "feature": named(self.features, order),
            **{f"difference {name}": values for name, values in estimates},
            "p": self.f_pvalues[order],
            "q": self.f_qvalues[order],
            "level": self.levels[order],
        }
        return _as_table(columns).with_names(self.feature_names)

    def first_rows(self, n: int) -> Table:
        return self.table(n).with_rest(len(self._listed(None)) - n)

    def readable_table(self) -> Table:
        return self.overview() if len(self.contrasts) > 1 else self.first_rows(_ROWS_IN_REPORT)

    def to_csv(self, path: str | PathLike[str] | None = None, contrast: Label | None = None) -> str:
        """Return the table as CSV text, and write it to `path` if one is given."""
        return whole_text(self._csv_pieces(contrast), path)

    def _csv_pieces(self, contrast: Label | None) -> Iterator[str]:
        yield from csv_of_columns(self._columns(None, contrast))

    def _listed(self, contrast: Label | None) -> Indices:
        """Positions in the flattened arrays."""
        listed = np.tile(~np.isnan(self.levels), (len(self.contrasts), 1))
        if contrast is not None:
            listed[np.arange(len(listed)) != self._row(contrast)] = False
        return np.flatnonzero(listed)

    def _columns(
        self, most: int | None, contrast: Label | None, *, limits: bool = True
    ) -> dict[str, Any]:
        """The `limits` take SciPy, which is slow to import."""
        order = self._listed(contrast)
        strength, pvalues = (values.ravel()[order] for values in self._evidence()[:2])
        if most is not None and 0 < most < len(order):
            among = ~(pvalues > np.partition(pvalues, most)[most])
            order, strength, pvalues = order[among], strength[among], pvalues[among]
        order = order[np.lexsort((-strength, pvalues))][:most]
        rows, columns = np.divmod(order, len(self.levels))
        features, names = named(self.features, columns), self.comparisons
        differences = self.differences.ravel()[order]
        df = None if self._df is None else self._df.ravel()[order]
        margin = self._margin(0.95, self.standard_errors.ravel()[order], df) if limits else np.nan
        found: dict[str, Any] = {"feature": features}
        if self.feature_names:
            found["name"] = [self.feature_names.get(str(feature), "") for feature in features]
        found |= {
            "comparison": np.array(names, dtype=object)[rows].tolist(),
            "difference": differences,
            "lower_95": differences - margin,
            "upper_95": differences + margin,
            "p": self.pvalues.ravel()[order],
            "q": self.qvalues.ravel()[order],
            "level": self.levels[columns],
        }
        if self.measured is not None:
            compared = {group for contrast in self.contrasts for group in contrast.weights}
            for group, counts in zip(self.groups, self.measured, strict=True):
                if group in compared or not compared:
                    found[f"measured {group}"] = counts[columns].astype(int).tolist()
            alone = self._alone(self.measured)
            found["only_in"] = [
                alone.get(at, "") for at in zip(rows.tolist(), features, strict=True)
            ]
        return found

    def _alone(self, measured: Floats) -> dict[tuple[int, Feature], str]:
        """By contrast and feature: its group in `only_in`, if the other side lacks it."""
        found: dict[tuple[int, Feature], str] = {}
        for row, contrast in enumerate(self.contrasts):
            for own, other in permutations(contrast.sides or (), 2):
                lacking = np.flatnonzero(measured[self.groups.index(other)] < 2)
                listed = set(self.only_in.get(own, ())).intersection(named(self.features, lacking))
                found |= {(row, feature): str(own) for feature in listed}
        return found

    def listed_features(self) -> Sequence[Feature]:
        return self.features or ()

    def _tallies(self) -> list[tuple[int, int, int]]:
        """Per contrast: the features tested, found higher, and found lower."""
        qvalues, differences = np.atleast_2d(self.qvalues, self.differences)
        found = qvalues <= self.fdr
        parts = ~np.isnan(qvalues), found & (differences > 0), found & (differences <= 0)
        return list(zip(*(part.sum(axis=1).tolist() for part in parts), strict=True))

    def overview(self) -> Table:
        if len(self.contrasts) == 1:
            return _as_table(self._columns(_ROWS_IN_OVERVIEW, None, limits=False)).only(
                _IN_OVERVIEW
            )
        rows = [
            (name, tested, higher + lower, higher, lower)
            for name, (tested, higher, lower) in zip(self.comparisons, self._tallies(), strict=True)
        ]
        return Table(("contrast", "tested", "found", "higher", "lower"), rows)

    def summary(self) -> str:
        """How many features and gene sets are significant, and in which direction they change."""
        if self.gene_sets is None:
            return self._of_features()
        size = (
            " The sets are tested for a change of any size." if self.fold_change_threshold else ""
        )
        return f"{self._of_features()} {sets_headline(self.gene_sets, self.fdr)}{size}"

    def _of_features(self) -> str:
        n, rate = len(self.selected), f"at a false discovery rate of {percent(self.fdr)}"
        text = f"{f'{n:,}' if n else 'None'} of {count(self.n_tested, 'feature')} "
        finding = _FINDINGS.get(self._quantity or "", "significantly different")
        text += f"{'are' if n > 1 else 'is'} {finding}"
        (contrast, *others), (_, higher, lower) = self.contrasts, self._tallies()[0]
        if others:
            text += f" in any of the {len(self.contrasts)} contrasts, {rate} within each: "
            text += f"{self._each_contrast()}."
        elif contrast.slopes:
            split = f": {higher:,} rising and {lower:,} falling" if n else ""
            text = text.removesuffix(finding) + f"associated with {listing(contrast.slopes)}"
            effects = _EFFECTS.get(self._scale or "", "Differences")
            text += f" {rate}{split}. {effects} are {contrast.name.removeprefix('slope ')}."
        elif contrast.sides is None:
            split = f": {higher:,} with a positive estimate and {lower:,} negative" if n else ""
            text += f" in the contrast {contrast.name} {rate}{split}."
        else:
            first, later = contrast.sides
            split = f": {higher:,} higher in {later} and {lower:,} lower" if n else ""
            text += f" between {later} and {first} {rate}{split}."
            text += f" {_EFFECTS.get(self._scale or '', 'Differences')} are {later} minus {first}."
        if least := self.fold_change_threshold:
            text += f" The test is for a change beyond {exact(least)}-fold."
        if self.f_qvalues is not None:
            test = "The F-test" if self.joint_test == "F" else "Simes's test"
            n = int((self.f_qvalues <= self.fdr).sum())
            size = ", of whatever size," if least else ""
            text += f" {test} for any difference{size} finds {count(n, 'feature')}."
        if others and (alone := set().union(*self.only_in.values())):
            return f"{text} {_detected(len(alone))} on only one side of a contrast."
        for group, features in self.only_in.items():
            text += f" {_detected(len(features))} only in {group}."
        return text

    def _each_contrast(self) -> str:
        return series(
            [
                f"{up + down:,} in {name} ({up:,} up, {down:,} down)"
                if up + down
                else f"none in {name}"
                for name, (_, up, down) in zip(self.comparisons, self._tallies(), strict=True)
            ]
        )

    def details(self) -> dict[str, Table | None]:
        found = {} if self.gene_sets is None else leading_sets(self.gene_sets)
        for name in self.comparisons if len(self.contrasts) > 1 else ():
            found[f"{MOST_SIGNIFICANT} in {name}:"] = self.table(_ROWS_BY_CONTRAST, name)
        if self.f_pvalues is not None:
            table = self.f_table(_ROWS_BY_CONTRAST).only(("feature", "name", "p", "q"))
            found[f"{MOST_SIGNIFICANT} in the test for any difference:"] = table
        if self.only_in:
            title = "Detected in one group, and hardly or not at all in a group compared with it:"
            found[title] = self.only_in_table()
        if self.unmeasured:
            untested = count(len(self.unmeasured), "feature")
            title = f"No test for {untested} whose values are all missing in a group:"
            rows = ((f, *self._measured_of(f)) for f in self.unmeasured[:_ROWS_BY_CONTRAST])
            table = Table(("feature", *self._measured_titles), rows).with_names(self.feature_names)
            found[title] = table.with_rest(len(self.unmeasured) - _ROWS_BY_CONTRAST)
        return found

    def only_in_table(self) -> Table:
        """The features of `only_in`, with the number of measured values in each group."""
        found = ((f, group) for group, features in self.only_in.items() for f in features)
        rows = ((feature, group, *self._measured_of(feature)) for feature, group in found)
        titles = ("feature", "only_in", *self._measured_titles)
        return Table(titles, rows).with_names(self.feature_names)

    @property
    def _measured_titles(self) -> list[str]:
        return [f"measured {group}" for group in self.groups]

    def _measured_of(self, feature: Any) -> list[int]:
        assert self.measured is not None
        column = feature if self.features is None else self.features.index(feature)
        return self.measured[:, column].astype(int).tolist()


@unpickles_with_defaults
@attrs.frozen(kw_only=True, repr=False)
class Discoveries(Discovered):
    """The result of `differential`. It has every attribute of `Discovered`, and those below.

    Attributes
    ----------
    sizes : dict of int
        The sample size of each group.
    notices : tuple of str
        What was done to the data or the test without being asked for, such as down-weighting.
    warnings : tuple of str
        Problems that may make the result wrong, each with its remedy.
    terms : tuple of Term
        The model: what is compared, and how each term was adjusted for. `model()` gives one line.
    feature_names : dict of str
        The features' names, such as gene symbols, by id. It is empty if the data had no names.
    sample_facts : Table
        A row for each sample, as `Study.sample_facts` gives it.
    """

    sizes: dict[Label, int]
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    feature_names: dict[str, str] = attrs.Factory(dict)
    sample_facts: Table | None = attrs.field(default=None, eq=False, repr=False)
    _analysis: Analysis | None = attrs.field(default=None, eq=False, repr=False)

    def __repr__(self) -> str:
        return f"<Discoveries: {self.summary()}>"


def _detected(n: int) -> str:
    return f"{count(n, 'feature')} {'was' if n == 1 else 'were'} detected"


def _as_table(columns: dict[str, Any]) -> Table:
    cells = (_blank_for_nan(c) if isinstance(c, np.ndarray) else c for c in columns.values())
    return Table(tuple(columns), zip(*cells, strict=True))


def _blank_for_nan(values: Floats) -> list[float | None]:
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def named(features: Sequence[str] | None, columns: Indices) -> list[Feature]:
    return columns.tolist() if features is None else [features[j] for j in columns.tolist()]


def strongest_first(fdr: float, abs_t: Floats, pvalues: Floats, qvalues: Floats) -> Indices:
    """The columns found in any row."""
    found = qvalues <= fdr
    columns = np.flatnonzero(found.any(axis=0))
    found = found[:, columns]
    least = np.where(found, pvalues[:, columns], 1).min(axis=0)
    # The smallest p-values all round to 0.
    return columns[np.lexsort((-np.where(found, abs_t[:, columns], 0).max(axis=0), least))]
