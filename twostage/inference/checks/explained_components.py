"""Whether a column that is not in the model explains a leading principal component."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twostage.data.arrays import bases
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design, Factor
from twostage.data.subjects import weighted_sums
from twostage.estimators.components import principal_components
from twostage.estimators.summary import Summary
from twostage.inference.checks.odd_samples import LEAST_FEATURES
from twostage.inference.checks.sheet_columns import Unused

#: The chance that any column of a sheet is reported, if none is related to the data.
LEVEL = 0.02
#: A column must explain this much of a component that has this much of the variance.
_LEAST_SHARE, _LEAST_VARIANCE = 0.3, 0.02
#: One more component is examined for every so many rows.
_ROWS_PER_COMPONENT = 4
_MOST_SHUFFLES, _MOST_SHUFFLED_ROWS = 2000, 200_000


class Explained(NamedTuple):
    column: Unused
    #: From 1.
    component: int
    #: Of the component's variance: what the column explains, and the model does not.
    share: float
    #: The component's share of the variance of the data.
    variance: float


def explained_components(
    data: Summary, columns: Sequence[Unused], subjects: Indices | None = None
) -> list[Explained]:
    """For each component, the column that explains most of it, if that is clear; each column once.

    `subjects` gives each row's subject where the model has none, but some column seems to.
    """
    design = data.design
    if not columns or data.n_features < LEAST_FEATURES:
        return []
    models = _Models(design, subjects)
    tests = [test for column in columns if (test := models.test_of(column))]
    if not tests:
        return []
    found = principal_components(data)
    leading = found.shares[: max(len(design.order) // _ROWS_PER_COMPONENT, 2)]
    scores = found.scores[:, : int((leading >= _LEAST_VARIANCE).sum())]
    # One outlier makes a component of its own, which any column that singles it out would explain.
    clipped, clear = np.clip(scores, *np.sort(scores, axis=0)[[1, -2]]), []
    for column, whole, independent in tests:
        shares = whole.shares(scores)
        for j in np.flatnonzero(shares >= _LEAST_SHARE).tolist():
            if independent.is_clear(clipped, j, LEVEL / len(tests)):
                clear.append(Explained(column, j + 1, float(shares[j]), float(leading[j])))
                break
    best = {each.component: each for each in sorted(clear, key=lambda each: each.share)}
    return [best[component] for component in sorted(best)]


class _Addition(NamedTuple):
    """What a column adds to a model, among the rows that have a value."""

    rows: Indices
    #: Where the rows are averaged by subject: the subject of each.
    units: Indices | None
    model: bases.Basis
    added: Floats

    @property
    def df_left(self) -> int:
        return self.model.shape[0] - self.model.shape[1] - self.added.shape[1]

    def _left(self, scores: Floats) -> Floats:
        return bases.project_out(self.model, _averaged(scores[self.rows], self.units))

    def shares(self, scores: Floats) -> Floats:
        """Of each component's sum of squares, less what chance explains (ω²)."""
        left = self._left(scores)
        explained = np.square(self.added.T @ left).sum(axis=0)
        noise = (np.square(left).sum(axis=0) - explained) / self.df_left
        total = len(self.rows) * scores[self.rows].var(axis=0)
        return (explained - self.added.shape[1] * noise) / np.maximum(total + noise, 1e-300)

    def is_clear(self, scores: Floats, j: int, level: float) -> bool:
        """By an F-test, and by permuting the residuals (Freedman and Lane, 1983).

        Both correct for the other components. Scores are often far from normal, as when the samples
        form two clusters, and the F-test alone then gives too many false alarms.
        """
        from scipy.special import betainc

        left = self._left(scores)
        n, k = left.shape
        observed = min(float(self._partial_r2(left)[j]), 1)
        if k * betainc(self.df_left / 2, self.added.shape[1] / 2, 1 - observed) > level:
            return False
        rng, shuffles = np.random.default_rng(0), min(_MOST_SHUFFLED_ROWS // n, _MOST_SHUFFLES)
        orders = rng.permuted(np.tile(np.arange(n)[:, None], shuffles), axis=0)
        shuffled = bases.project_out(self.model, left[orders].reshape(n, -1))
        largest = self._partial_r2(shuffled).reshape(shuffles, k).max(axis=1)
        return bool(np.mean(largest >= observed - 1e-9) <= level)

    def _partial_r2(self, left: Floats) -> Floats:
        total = np.maximum(np.square(left).sum(axis=0), 1e-300)
        return np.asarray(np.square(self.added.T @ left).sum(axis=0) / total)


class _Models:
    """The design's model, for any choice of rows."""

    def __init__(self, design: Design, subjects: Indices | None) -> None:
        self._design = design
        self._units = subjects if design.units is None else design.units.codes
        terms = [t for name, t in design.named_terms.items() if name != design.terms.subject]
        if design.exposure is None and design.response is not None:
            terms.append(design.response)
        self._factors = [design.membership, *(t.codes for t in terms if isinstance(t, Factor))]
        self._slopes = [bases.standardised(t) for t in terms if not isinstance(t, Factor)]

    def test_of(self, column: Unused) -> tuple[Unused, _Addition, _Addition] | None:
        """For the share, and for the test, which counts a subject's own trait once per subject.

        None if the column adds nothing to the model, or could not be told from what is tested.
        """
        design, rows = self._design, np.flatnonzero(~np.isnan(column.values))
        values = column.values[rows]
        tested = design.membership if design.exposure is None else design.exposure
        if column.levels is None:
            own = bases.standardised(values)
        elif np.ptp(tested) and _is_nested(values, tested[rows]):
            return None
        else:
            own = bases.indicators(values)
        units = None if self._units is None else self._units[rows]
        is_of_subjects = units is not None and _is_nested(units, values)
        # Between the arms of a split design, subjects are compared with one another.
        blocks = design.units is not None and not (is_of_subjects and design.is_split)
        whole = independent = self._addition(own, rows, units if blocks else None, None)
        if units is not None and is_of_subjects and not blocks:
            independent = self._addition(own, rows, None, np.unique(units, return_inverse=True)[1])
        if not independent.added.shape[1] or min(independent.df_left, whole.df_left) < 2:
            return None
        return column, whole, independent

    def _addition(
        self, own: Floats, rows: Indices, blocks: Indices | None, units: Indices | None
    ) -> _Addition:
        factors = [codes[rows] for codes in self._factors] + ([] if blocks is None else [blocks])
        columns = np.hstack([np.zeros((len(rows), 0)), *(slope[rows] for slope in self._slopes)])
        if units is not None:
            columns = _averaged(np.hstack([columns, *map(bases.indicators, factors)]), units)
        model = bases.model_basis(factors if units is None else [], columns)
        return _Addition(rows, units, model, bases.added_to(model, _averaged(own, units)))


def _is_nested(inner: Floats | Indices, outer: Floats | Indices) -> bool:
    """Whether rows that share a value of `inner` also share one of `outer`."""
    return len({*zip(inner.tolist(), outer.tolist(), strict=True)}) == len(set(inner.tolist()))


def _averaged(values: Floats, units: Indices | None) -> Floats:
    return values if units is None else weighted_sums(values, units, 1 / np.bincount(units)[units])
