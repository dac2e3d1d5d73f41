"""The one pass over the data: inner products of the samples, and each feature's fit."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial, wraps
from typing import Any, Concatenate, cast

import attrs
import numpy as np

from twostage.data.arrays.matrix import Columns, Floats, Indices, as_slice_if_contiguous
from twostage.data.arrays.scan import Partial, Work, scan
from twostage.data.design import Design, check_estimable, design_of
from twostage.data.exposure import LEAST_FOR_A_SLOPE
from twostage.data.numeric_labels import exposure_hint
from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import (
    MAX_SAMPLES,
    MIN_GROUP_SIZE,
    RESPONSE,
    Label,
    Samples,
    unusable_values,
)
from twostage.data.subjects import observations
from twostage.data.terms import NO_TERMS, Terms, categories
from twostage.errors import DataError
from twostage.estimators import uncentred
from twostage.estimators.gram import Gram, P, T
from twostage.support.phrases import by_group, listing

# Standard errors take eighth powers of the values, which must stay within a float's range.
_LARGEST_SQUARE = 1e70


@attrs.frozen(eq=False)
class Fit:
    """Each feature's fit under a design. The arrays are groups × features."""

    #: At the average of the terms.
    means: Floats
    #: Of what the model leaves in each group. With pairs, that is the variation within a pair.
    variances: Floats
    design: Design

    @cached_property
    def pooled(self) -> Floats:
        """Per feature: the residual variance, on `design.df_residual` degrees of freedom."""
        return self.design.group_df @ self.variances / self.design.df_residual


@attrs.frozen(eq=False)
class Summary:
    """What one pass over samples under a design leaves: enough for nearly every statistic.

    `gram`, `means` and `variances` know the groups alone, as a new sample to classify does.
    `adjusted` and `fit` adjust for the design's terms; in a plain design they are the same.
    """

    samples: Samples
    design: Design
    #: Groups × features.
    means: Floats
    variances: Floats
    fit: Fit
    #: Of the residuals, the adjusted means and the terms' loadings; None until they are needed.
    _products: Floats | None
    #: In a study: the pilot's features as given, and what preprocessing learned.
    intake: Intake | None = None
    #: Whether these are earlier data that only stand in for a pilot, and count towards no total.
    is_external: bool = False
    #: Whether `samples` has missing values. Everything else here has the feature's mean there.
    has_gaps: bool = False
    #: With subjects, `samples` are their means, and these are the samples themselves.
    given: Samples = attrs.Factory(lambda self: self.samples, takes_self=True)
    _kept: dict[Hashable, Any] = attrs.field(factory=dict, init=False, repr=False)

    def kept(self, key: Hashable, make: Callable[["Summary"], T]) -> T:
        """What `make` gives, once for each `key`.

        It gets a twin of this summary. Holding on to the original would close a cycle, and keep
        the data of many simulated runs in memory until the next search for garbage.
        """
        if key not in self._kept:
            twin = attrs.evolve(self)
            for name in ("gram", "adjusted") if self._products is not None else ():
                object.__setattr__(twin, name, getattr(self, name))
            self._kept[key] = make(twin)
        return cast(T, self._kept[key])

    @cached_property
    def _all_products(self) -> Floats:
        if self._products is not None:
            return self._products
        return _read(
            _completed(self.samples) if self.has_gaps else self.samples, self.design, True
        )[0]

    @cached_property
    def gram(self) -> Gram:
        design, products = self.design, self._all_products
        n, m = len(design.order), len(design.order) + len(design.groups)
        residual, cross, between = products[:n, :n], products[:n, n:m], products[n:m, n:m]
        if len(products) > m:
            # Putting the terms back loses no digits, as taking them out here would.
            basis, tilt = design.compact_basis, design.imbalance - design.imbalance.mean(axis=0)
            loaded, to_means, among = products[:n, m:], products[m:, n:m], products[m:, m:]
            restored = basis @ among
            half = basis @ (loaded + restored / 2).T
            residual = residual + half + half.T
            cross = cross + basis @ to_means + (loaded + restored) @ tilt.T
            between = between + tilt @ to_means + (tilt @ to_means).T + tilt @ among @ tilt.T
        return Gram(residual, cross, between, design.sizes, self.n_features)

    @cached_property
    def adjusted(self) -> Gram:
        """Its residuals have `design.df_residual` degrees of freedom, fewer than its sizes say."""
        design, products = self.design, self._all_products
        if design.is_plain:
            return self.gram
        n, m = len(design.order), len(design.order) + len(design.groups)
        residual = design.within_pairs(design.within_pairs(products[:n, :n]).T)
        cross = design.within_pairs(products[:n, n:m])
        return Gram(residual, cross, products[n:m, n:m], design.sizes, self.n_features)

    @property
    def groups(self) -> tuple[Label, ...]:
        return self.design.groups

    @property
    def order(self) -> Indices:
        """The row of `samples` behind each row of `design` and `gram`."""
        return self.design.order

    @property
    def sizes(self) -> dict[Label, int]:
        return dict(zip(self.groups, self.design.sizes, strict=True))

    @property
    def n_features(self) -> int:
        return self.samples.shape[1]

    def by_group(self, values: Iterable[float]) -> dict[Label, float]:
        return dict(zip(self.groups, map(float, values), strict=True))

    def sample_name(self, gram_row: int) -> str:
        return self.samples.sample_name(int(self.order[gram_row]))

    def require_two_groups(self, what: str) -> None:
        if len(self.groups) != 2:
            raise DataError(
                f"{what} compares two groups, but the data have {len(self.groups)}: "
                f"{listing(self.groups)}. "
                + ("Pick two with `groups`." if len(self.groups) > 2 else "Check the labels.")
            )

    def require_several_groups(self, what: str) -> None:
        if len(self.groups) < 2 and self.design.exposure is None:
            raise DataError(
                f"{what} needs two or more groups, but every sample is labelled "
                f"{listing(self.groups)}. Check the labels."
            )


def once_per_summary(
    function: Callable[Concatenate[Summary, P], T],
) -> Callable[Concatenate[Summary, P], T]:
    """As `once_per_gram`, for an estimate that also depends on the design."""

    @wraps(function)
    def remembered(summary: Summary, /, *args: P.args, **kwargs: P.kwargs) -> T:
        memo, key = summary.adjusted.memo, (function, args, *kwargs.items())
        if key not in memo:
            memo[key] = function(summary, *args, **kwargs)
        return memo[key]

    return remembered


def summarize(
    samples: Samples,
    groups: Sequence[Label],
    terms: Terms = NO_TERMS,
    *,
    must_vary: bool = True,
    least: int = MIN_GROUP_SIZE,
    products: bool = True,
    keeps_gaps: bool = False,
    by_contrast: bool = False,
) -> Summary:
    """Read `samples`, all of which belong to `groups`, once.

    Lower `least`, the smallest group allowed, only where tr(Σ²) will not be estimated. Without
    `products` no n × n matrix is formed, and asking for one later takes another pass. A caller
    that fits each feature `by_contrast` can take designs, and with `keeps_gaps` values, that the
    inner products cannot serve; they then serve the checks alone.
    """
    _check_one_exposure_each(samples, terms)
    given, samples = samples, observations(samples, terms, skip_gaps=keeps_gaps)
    design, k = _checked_design(samples, groups, terms, least, by_contrast), len(groups)
    total, moments = _read(samples, design, products)
    has_gaps = keeps_gaps and bool(np.isnan(moments).any())
    if has_gaps:
        total, moments = _read(_completed(samples), design, products)
    with np.errstate(invalid="ignore", over="ignore"):
        traces = moments[k : 2 * k].sum(axis=1)
    if not ((traces if total is None else np.diagonal(total)) < _LARGEST_SQUARE).all():
        raise unusable_values(samples)
    for group, trace in zip(groups, traces, strict=True):
        if 0 < trace < 1 / _LARGEST_SQUARE:
            raise DataError("The values are too small to compute with. Rescale them.")
        if must_vary and trace == 0:
            raise DataError(
                f"Group {str(group)!r} has no variation: its samples are identical. "
                "Check that one sample was not copied, and that the values are measurements."
            )
    fit = Fit(moments[-2 * k : -k], moments[-k:], design)
    return Summary(
        samples, design, moments[:k], moments[k : 2 * k], fit, total, has_gaps=has_gaps, given=given
    )


def summary_work(
    samples: Samples, groups: Sequence[Label], terms: Terms, least: int = MIN_GROUP_SIZE
) -> Work | None:
    """What `summarize` does to each block, for an earlier pass to do in its place if it can."""
    if terms.subject is not None:
        return None
    design = _checked_design(samples, groups, terms, least)
    return _BlockWork(design, True, uncentred.pays(design, samples.shape[1]))


@attrs.frozen
class _BlockWork:
    design: Design = attrs.field(eq=attrs.cmp_using(lambda a, b: _same_model(a, b)))
    products: bool
    uncentred: bool = attrs.field(eq=False)

    def __call__(self, block: Floats) -> Partial:
        design = self.design
        members = [design.order[design.rows(g)] for g in range(len(design.groups))]
        careful = partial(
            _summarize_block, members=[as_slice_if_contiguous(m) for m in members], design=design
        )
        if self.uncentred:
            return uncentred.summarize_block(block, design, self.products, careful)
        return careful(block, products=self.products)


def _same_model(first: Design, second: Design) -> bool:
    parts = ((d.order, d.blocks, d.leverages, d.basis, d.mean_weights) for d in (first, second))
    return all(map(np.array_equal, *parts))


def _read(samples: Samples, design: Design, products: bool) -> Partial:
    work = _BlockWork(design, products, uncentred.pays(design, samples.shape[1]))
    total, moments = scan(samples.values, work, label="Inner products")
    return total.finished(design) if isinstance(total, uncentred.Products) else total, moments


def _completed(samples: Samples) -> Samples:
    return attrs.evolve(samples, values=samples.values.map(_with_means_in_gaps))


def _with_means_in_gaps(block: Any) -> Any:
    gaps = np.isnan(block)
    with np.errstate(invalid="ignore"):
        means = np.where(gaps, 0, block).sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
    return np.where(gaps, means, block)


def _checked_design(
    samples: Samples, groups: Sequence[Label], terms: Terms, least: int, by_contrast: bool = False
) -> Design:
    design = design_of(samples, groups, terms)
    _check_sizes(dict(zip(groups, design.sizes, strict=True)), least, terms)
    check_estimable(design, by_contrast=by_contrast)
    return design


def _check_one_exposure_each(samples: Samples, terms: Terms) -> None:
    if terms.exposure is None or terms.subject is None:
        return
    first: dict[str, float] = {}
    subjects = categories(samples, terms.subject, are_ids=True)
    pairs = zip(subjects, samples.annotations[RESPONSE], strict=True)
    if varying := {name: None for name, value in pairs if first.setdefault(name, value) != value}:
        raise DataError(
            f"{terms.exposure.name!r} varies within subjects ({terms.subject!r}), such as "
            f"{listing(varying, most=3)}. A subject's samples are averaged, so they need one value "
            f"of the exposure. For the slope within subjects, name {terms.subject!r} as the batch "
            "and not as the subject."
        )


def _check_sizes(sizes: dict[Label, int], least: int, terms: Terms) -> None:
    if terms.exposure and (n := sum(sizes.values())) < LEAST_FOR_A_SLOPE:
        raise DataError(
            f"A slope needs at least {LEAST_FOR_A_SLOPE} {terms.unit}s, and has {n}. Measure more."
        )
    small = {group: n for group, n in sizes.items() if n < least}
    if small:
        shown = by_group(dict(list(small.items())[:8])) + (", ..." if len(small) > 8 else "")
        raise DataError(
            f"Each group needs at least {least} {terms.unit}s; too few in: {shown}. "
            "Measure more, correct the labels, or leave the group out with `groups`."
            + "".join(f" {hint}" for hint in exposure_hint(sizes))
        )
    if sum(sizes.values()) > MAX_SAMPLES:
        raise DataError(
            f"{sum(sizes.values()):,} samples exceed the limit of {MAX_SAMPLES:,}. "
            "Check that samples and features are not swapped, or use a random subset."
        )


def _summarize_block(
    block: Floats, members: Sequence[Columns], design: Design, products: bool
) -> Partial:
    n, k = block.shape[0], len(members)
    stacked = np.empty((n + k + design.compact_basis.shape[1], block.shape[1]))
    moments = np.empty(((2 if design.is_plain else 4) * k, block.shape[1]))
    start = 0
    # Values that are not finite surface in the products, where the caller looks for them.
    with np.errstate(invalid="ignore", over="ignore"):
        for g, rows in enumerate(members):
            values = block[rows]
            size = len(values)
            residuals = stacked[start : start + size]
            # Taking off the first sample first leaves a constant feature exactly zero.
            np.subtract(values, values[0], out=residuals)
            offset = residuals.sum(axis=0) / size
            residuals -= offset
            moments[g] = values[0] + offset
            moments[k + g] = np.einsum("ij,ij->j", residuals, residuals) / (size - 1)
            start += size
        if not design.is_plain:
            _allow_for_terms(design, stacked[:n], stacked[n + k :], moments)
        means = moments[-2 * k : -k]
        stacked[n : n + k] = means - means.sum(axis=0) / k
        return stacked @ stacked.T if products else None, moments


def _allow_for_terms(design: Design, residuals: Floats, loadings: Floats, moments: Floats) -> None:
    """In place. The pairs stay in `residuals`: there are too many to keep their loadings."""
    k = len(design.groups)
    loadings[:] = design.compact_basis.T @ residuals
    if len(loadings):
        residuals -= design.compact_basis @ loadings
    moments[2 * k : 3 * k] = moments[:k] - design.imbalance @ loadings
    left = design.within_pairs(residuals)
    for g, df in enumerate(design.group_df):
        own = left[design.rows(g)]
        moments[3 * k + g] = np.einsum("ij,ij->j", own, own) / max(df, 1e-9)
