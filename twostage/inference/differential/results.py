"""The features that differ at a false discovery rate: the result and its tables."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from os import PathLike
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.contrasts import Contrast, against_the_first
from twostage.data.samples import Feature, Label
from twostage.errors import ProtocolError
from twostage.inference.term_checks import Term
from twostage.support.checks import check_number
from twostage.support.phrases import count, listing, percent
from twostage.support.tables import Table, Tabular, csv_pieces, whole_text

_ROWS_IN_REPORT, _ROWS_BY_CONTRAST = 39, 10
_ROWS_IN_OVERVIEW, _IN_OVERVIEW = 5, ("feature", "name", "difference", "q")
#: For an attrs field that holds an array, or None.
SAME_VALUES = attrs.cmp_using(
    eq=lambda a, b: a is b if a is None or b is None else np.array_equal(a, b, equal_nan=True)
)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Discovered(Tabular):
    """The features that differ, at the false discovery rate `fdr` within each contrast.

    The arrays follow the features of the input, with NaN where one was left out or could not be
    tested. With several contrasts, all but `levels` and `measured` are contrasts × features.

    Attributes
    ----------
    selected : list
        The features with a q-value of at most `fdr`, the strongest evidence first: ids, or column
        numbers from 0. With several contrasts, those of any; see `selected_in`.
    contrasts : tuple of Contrast
        By default, each later group less the first.
    differences : ndarray
        The contrast's value, after preprocessing: on a log₂ scale, the log fold change.
    standard_errors, pvalues : ndarray
        Of the moderated t-tests, which are two-sided.
    qvalues : ndarray
        The Benjamini–Hochberg adjusted p-values, within each contrast.
    levels : ndarray
        Each feature's mean over all samples, after preprocessing.
    freedom, prior_freedom : float
        The degrees of freedom of a typical test, and how many of them the other features lent.
    variances : {"pooled", "by-group"}
        The test that was made.
    sample_weights : dict of float
        By id: the samples that got less weight than the others of their group, and how much.
    measured : ndarray or None
        Groups × features: the values that were measured. None where there are no gaps.
    only_in : dict of list
        By group: the features measured there and not in the group that it is compared with, more
        clearly than chance explains.
    unmeasured : list
        The features that some contrast could not test, as one of its groups has no measured value.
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
    contrasts: tuple[Contrast, ...] = ()
    variances: str = "pooled"
    sample_weights: dict[str, float] = attrs.Factory(dict)
    measured: Floats | None = attrs.field(default=None, eq=SAME_VALUES)
    only_in: dict[Label, list[Feature]] = attrs.Factory(dict)
    unmeasured: list[Feature] = attrs.Factory(list)
    #: Of each test, where they are not all `freedom`.
    _df: Floats | None = attrs.field(default=None, eq=SAME_VALUES)

    def __attrs_post_init__(self) -> None:
        if not self.contrasts:
            object.__setattr__(self, "contrasts", against_the_first(self.groups))

    @property
    def n_tested(self) -> int:
        """The features that have a p-value."""
        return int(np.count_nonzero(~np.isnan(np.atleast_2d(self.pvalues)).all(axis=0)))

    @property
    def comparisons(self) -> list[str]:
        """The contrasts' names, such as 'treated minus control'."""
        return [contrast.name for contrast in self.contrasts]

    def selected_in(self, group: Label) -> list[Feature]:
        """Of one contrast, the strongest first. Name it, or the group that it puts first."""
        rows = (np.atleast_2d(values)[[self._row(group)]] for values in self._evidence())
        return named(self.features, strongest_first(self.fdr, *rows))

    def _row(self, name: Label) -> int:
        later = [c.sides and c.sides[1] for c in self.contrasts]
        for names in (self.comparisons, later):
            if names.count(name) == 1:  # type: ignore[arg-type]
                return names.index(name)  # type: ignore[arg-type]
        raise ProtocolError(
            f"{name!r} is not compared with another group just once, and is no contrast. Name one "
            f"of {listing(self.comparisons, most=12)}."
        )

    def _evidence(self) -> tuple[Floats, Floats, Floats]:
        return np.abs(self.differences) / self.standard_errors, self.pvalues, self.qvalues

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper limits of each difference. They do not allow for selection."""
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
        """The features, the strongest evidence first: all, or the first `most`; of one `contrast`.

        Those that could not be tested come last, with blanks.
        """
        return _as_table(self._columns(most, contrast))

    def first_rows(self, n: int) -> Table:
        return self.table(n).with_rest(len(self._listed(None)) - n)

    def readable_table(self) -> Table:
        return self.overview() if len(self.contrasts) > 1 else self.first_rows(_ROWS_IN_REPORT)

    def to_csv(self, path: str | PathLike[str] | None = None, contrast: Label | None = None) -> str:
        """Return the table as CSV text, and write it to `path` if one is given."""
        return whole_text(self._csv_pieces(contrast), path)

    def _csv_pieces(self, contrast: Label | None) -> Iterator[str]:
        yield from csv_pieces(self._columns(None, contrast))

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
                if group in compared:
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
        """How many features were found, and in which direction."""
        n, rate = len(self.selected), f"at a false discovery rate of {percent(self.fdr)}"
        text = f"{f'{n:,}' if n else 'None'} of {count(self.n_tested, 'feature')} "
        text += "differ" if n > 1 else "differs" if n else "differs detectably"
        (contrast, *others), (_, higher, lower) = self.contrasts, self._tallies()[0]
        if others:
            text += f" in any of the {len(self.contrasts)} contrasts, {rate} within each."
        elif contrast.sides is None:
            split = f": it is above 0 in {higher:,} and below in {lower:,}" if n else ""
            text += f" in the contrast {contrast.name} {rate}{split}."
        else:
            first, later = contrast.sides
            split = f": {higher:,} higher in {later} and {lower:,} lower" if n else ""
            text += f" between {later} and {first} {rate}{split}."
            text += f" A difference is {later} minus {first}."
        if others and (alone := set().union(*self.only_in.values())):
            return f"{text} {count(len(alone), 'feature')} found on one side of a contrast only."
        for group, features in self.only_in.items():
            text += f" {count(len(features), 'feature')} found only in {group}."
        return text

    def details(self) -> dict[str, Table | None]:
        found: dict[str, Table | None] = {}
        for name in self.comparisons if len(self.contrasts) > 1 else ():
            found[f"The strongest evidence in {name}:"] = self.table(_ROWS_BY_CONTRAST, name)
        if self.only_in:
            title = (
                "Measured in one group, and hardly or not at all in one that it is compared with:"
            )
            found[title] = self.only_in_table()
        if self.unmeasured:
            title = f"No test for {count(len(self.unmeasured), 'feature')} that a group lacks:"
            rows = ((f, *self._measured_of(f)) for f in self.unmeasured[:_ROWS_BY_CONTRAST])
            table = Table(("feature", *self._measured_titles), rows).with_names(self.feature_names)
            found[title] = table.with_rest(len(self.unmeasured) - _ROWS_BY_CONTRAST)
        return found

    def only_in_table(self) -> Table:
        """The features of `only_in`, with the values measured in each group."""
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
