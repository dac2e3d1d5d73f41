"""What is compared, and what is adjusted for: groups or an exposure, blocks and covariates."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays import bases
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.exposure import Exposure
from twostage.data.samples import GROUP, PART, RESPONSE, STAGE, Label, Samples, stage_name
from twostage.data.terms import NO_TERMS, Terms, categories, covariate
from twostage.errors import DataError
from twostage.support.phrases import EVERYONE, count, listing
from twostage.support.tables import Table

#: A column shorter than this, in standard deviations, is only rounding.
_NOTHING = 1e-7
#: Up to this many levels, a factor is quicker as dense columns than by sums over its levels.
_MOST_DENSE_LEVELS = 16


@attrs.frozen(eq=False)
class Factor:
    """A term with categories: the level of each row, from 0, and the levels' names."""

    codes: Indices
    levels: tuple[str, ...]

    def indicators(self) -> Floats:
        return np.eye(len(self.levels))[self.codes]


@attrs.frozen(eq=False)
class Design:
    """The layout of some samples. Every array has a row per sample, sorted by group.

    Pairs are complete, and stand in the same order in each group. Without pairs, file order is
    kept within a group.
    """

    groups: tuple[Label, ...]
    #: The row of the samples behind each row here.
    order: Indices
    #: The group of each row, from 0.
    membership: Indices
    #: The stage of each row, from 0, whether or not the model adjusts for stages.
    stages: Indices
    response: Floats | None = None
    terms: Terms = NO_TERMS
    #: The batches within stages, or the stages alone; None if neither is adjusted for.
    batches: Factor | None = None
    pairs: Factor | None = None
    #: By column name: categories, or numbers.
    covariates: dict[str, Factor | Floats] = attrs.Factory(dict)
    #: With the key `subject`. Those that hold every group are also the `pairs`, and those in
    #: incomplete blocks are also among the `covariates`.
    subjects: Factor | None = None
    #: With the key `exposure`: the `response` on the scale of the model.
    exposure: Floats | None = None
    memo: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.membership, minlength=len(self.groups)).tolist())

    def rows(self, g: int) -> slice:
        start = sum(self.sizes[:g])
        return slice(start, start + self.sizes[g])

    @property
    def units(self) -> Factor | None:
        """The pairs or subjects, where any holds more than one row."""
        found = self.pairs or self.subjects
        return found if found and len(found.levels) < len(self.order) else None

    @property
    def groups_by_arm(self) -> tuple[tuple[Label, ...], ...]:
        """The groups that share their subjects."""
        arms = list(zip(self.groups, self.arms.tolist(), strict=True))
        return tuple(tuple(g for g, a in arms if a == arm) for arm in range(self.arms.max() + 1))

    @cached_property
    def arms(self) -> Indices:
        """Per group, from 0: groups that share a pair or a subject are of one arm."""
        return _arms(self.membership, self.units, len(self.groups))

    @property
    def is_split(self) -> bool:
        """Whether some groups are compared within subjects, and others between them."""
        return self.units is not None and bool(self.arms.any())

    def complete_subjects(self, needed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Per subject: whether it has every one of these groups."""
        assert self.subjects is not None
        return np.bincount(self.subjects.codes, needed[self.membership]) == needed.sum()

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing to adjust for, as in the papers."""
        return self.pairs is None and not self.columns

    @property
    def blocks(self) -> Indices:
        """Per row, the set within which labels may be permuted: its pair, else its batch."""
        factor = self.units or self.batches
        return np.zeros_like(self.membership) if factor is None else factor.codes

    @property
    def named_terms(self) -> dict[str, Factor | Floats]:
        """Every term but the pairs, with any exposure last."""
        named = dict(self.covariates)
        if self.exposure is not None and self.terms.exposure is not None:
            named[self.terms.exposure.name] = self.exposure
        if self.batches is None:
            return named
        # A tumour's stage is a common covariate, and must not take the place of the study's.
        return {self.terms.batch or unused("stage", named): self.batches, **named}

    @cached_property
    def without_exposure(self) -> "Design":
        return attrs.evolve(self, exposure=None)

    @cached_property
    def absorbed(self) -> Factor | None:
        """The term with the most levels, if it has many. Like pairs, it is fitted by its means."""
        factors = [term for term in self.named_terms.values() if isinstance(term, Factor)]
        if self.pairs is not None or not factors:
            return None
        counts = [len(np.unique(term.codes)) for term in factors]
        return factors[np.argmax(counts)] if max(counts) > _MOST_DENSE_LEVELS else None

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """By term: its centred columns, minus what the pairs absorb. Idle terms are left out.

        The `absorbed` term is listed, but needs no columns.
        """
        found = {}
        for name, term in self.named_terms.items():
            if term is self.absorbed:
                found[name] = np.zeros((len(self.order), 0))
                continue
            values = term.indicators() if isinstance(term, Factor) else term[:, None]
            values = values - values[0]
            values -= values.mean(axis=0)
            values = self.within_pairs(values / np.maximum(values.std(axis=0), 1e-300))
            if np.abs(values).max() > _NOTHING:
                found[name] = values
        return found

    def within_pairs(self, values: Floats) -> Floats:
        """Rows minus the mean of their pair; as they are where there are no pairs."""
        if self.pairs is None:
            return values
        sides = values.reshape(len(self.groups), -1, *values.shape[1:])
        return (sides - sides.mean(axis=0)).reshape(values.shape)

    @cached_property
    def other_terms(self) -> Floats:
        """Orthonormal columns that span what the terms add to the `absorbed` one."""
        columns = np.hstack([np.zeros((len(self.order), 0)), *self.columns.values()])
        if self.absorbed is not None:
            columns = bases.project_out(bases.factor_basis(self.absorbed.codes), columns)
        return bases.orthonormal(columns, _NOTHING * math.sqrt(len(columns)))

    @cached_property
    def _term_space(self) -> bases.Basis:
        """`term_basis`, sparse where a term is absorbed."""
        if self.absorbed is None:
            return self.other_terms
        whole = bases.extended(bases.factor_basis(self.absorbed.codes), self.other_terms)
        return bases.complement(whole, np.full((len(self.order), 1), len(self.order) ** -0.5))

    @cached_property
    def _decomposed(self) -> tuple[bases.Basis, Floats, bool]:
        n, k = len(self.order), len(self.groups)
        if not self.columns:
            return np.zeros((n, 0)), np.zeros((k, 0)), False
        terms, root_sizes = self._term_space, np.sqrt(self.sizes)
        groups = np.eye(k)[self.membership] / root_sizes
        # Twice, since one pass loses digits where the groups nearly follow the terms.
        residuals = bases.project_out(terms, bases.project_out(terms, groups))
        left, singular, right = np.linalg.svd(residuals, full_matrices=False)
        rank = int((singular > _NOTHING).sum())
        basis = bases.complement(bases.extended(terms, left[:, :rank]), groups)
        # Frisch and Waugh (1933): the adjusted means regress on what the terms leave of the groups.
        weights = (left[:, :rank] / singular[:rank]) @ right[:rank] / root_sizes
        return basis, -(basis.T @ weights).T, rank < k

    @property
    def compact_basis(self) -> bases.Basis:
        """`basis`, sparse where a term is absorbed. Products with it are then far quicker."""
        return self._decomposed[0]

    @cached_property
    def basis(self) -> Floats:
        """Q, rows × r: orthonormal columns that span the terms, clear of groups and pairs."""
        return bases.dense(self.compact_basis)

    @property
    def imbalance(self) -> Floats:
        """A, groups × r: the group means of x, minus A·Qᵀx, are those at the terms' average."""
        return self._decomposed[1]

    @property
    def is_confounded(self) -> bool:
        """Whether some difference between groups cannot be told from the terms."""
        return self._decomposed[2]

    @cached_property
    def mean_weights(self) -> Floats:
        """Groups × rows: the adjusted means are these times the data."""
        own = np.eye(len(self.groups))[:, self.membership] / np.array(self.sizes)[:, None]
        return own - (self.compact_basis @ self.imbalance.T).T

    @cached_property
    def slope_weights(self) -> Floats:
        """A row for the exposure, if there is one: its slope is that row times the data."""
        if self.exposure is None:
            return np.zeros((0, len(self.order)))
        # Frisch and Waugh (1933): regress on what the other terms leave of the exposure.
        left = self.without_exposure.residuals(self.exposure[:, None]).T
        return left / np.square(left).sum()

    @cached_property
    def exposure_sd(self) -> float:
        """Within stages, where those are adjusted for."""
        assert self.exposure is not None
        stages = self.stages * (self.batches is not None)
        means = np.bincount(stages, self.exposure) / np.bincount(stages)
        return math.sqrt(
            np.square(self.exposure - means[stages]).sum() / (len(stages) - len(means))
        )

    @cached_property
    def estimator(self) -> Floats:
        """Coefficients × rows: the groups' adjusted means, and then any slope."""
        return np.vstack([self.mean_weights, self.slope_weights])

    def information(self, g: int, h: int) -> float:
        """σ² over the variance of two groups' difference: n₁n₂/(n₁ + n₂) in a plain design."""
        contrast = self.mean_weights[g] - self.mean_weights[h]
        return 1 / float(contrast @ contrast)

    @cached_property
    def leverages(self) -> Floats:
        """Per row, under the whole model."""
        own = 1 / np.array(self.sizes)[self.membership]
        of_pairs = 0 if self.pairs is None else (1 - own) / len(self.groups)
        return own + of_pairs + np.square(self.basis).sum(axis=1)

    @property
    def df_residual(self) -> int:
        """The residual degrees of freedom."""
        return round(float((1 - self.leverages).sum()))

    @cached_property
    def group_df(self) -> Floats:
        """Each group's share of `df_residual`."""
        if self.is_plain:
            return np.array(self.sizes) - 1.0
        return np.bincount(self.membership, 1 - self.leverages).astype(float)

    def _group_means(self, values: Floats) -> Floats:
        return np.array([values[self.rows(g)].mean(axis=0) for g in range(len(self.groups))])

    def residuals(self, values: Floats) -> Floats:
        """What the whole model leaves of each column of `values`."""
        left = self.within_pairs(values - self._group_means(values)[self.membership])
        return bases.project_out(self.compact_basis, left)

    @cached_property
    def term_basis(self) -> Floats:
        """Orthonormal columns that span the terms alone, clear of the constant and the pairs."""
        return bases.dense(self._term_space)

    def without_terms(self, values: Floats) -> Floats:
        """What the model without its groups leaves of each column of `values`."""
        left = self.within_pairs(values - values.mean(axis=0))
        return bases.project_out(self._term_space, left)

    def table(self, name: str, term: Factor | Floats) -> Table:
        """The samples of each group by the levels of a term, or by its values."""
        if not isinstance(term, Factor):
            values, codes = np.unique(term, return_inverse=True)
            term = Factor(codes, tuple(f"{value:g}" for value in values))
        cells = Counter(zip(term.codes.tolist(), self.membership.tolist(), strict=True))
        rows = [
            (level, *(cells[code, g] for g in range(len(self.groups))))
            for code, level in enumerate(term.levels)
        ]
        return Table((name, *map(str, self.groups)), rows)


def unused(name: str, taken: Collection[str]) -> str:
    """A name for a term of our own, which none of the user's has."""
    return unused(f"{name} (of the study)", taken) if name in taken else name


def design_of(samples: Samples, groups: Sequence[Label], terms: Terms = NO_TERMS) -> Design:
    """The design of samples that all belong to `groups`. It is not checked for confounding."""
    number = {group: g for g, group in enumerate(groups)}
    membership = np.array([number[label] for label in samples.required_labels()])
    stages = np.array(samples.annotations.get(STAGE, np.zeros_like(membership)))
    pairs = None if terms.pair is None else _pairs(samples, terms.pair, groups, stages)
    subjects = None
    if terms.subject is not None:
        subjects = factor(categories(samples, terms.subject, are_ids=True))
    is_crossed = subjects is not None and len(subjects.levels) < len(membership)
    if is_crossed and pairs is not None:
        raise DataError(
            f"Subjects in {terms.subject!r} have samples in several groups, so they are the pairs. "
            "Remove the key `pair`."
        )
    if is_crossed and subjects and len(subjects.levels) * len(groups) == len(membership):
        pairs = subjects
    order = np.lexsort((np.zeros_like(stages) if pairs is None else pairs.codes, membership))

    def ordered(term: Factor | None) -> Factor | None:
        return term and Factor(term.codes[order], term.levels)

    covariates: dict[str, Factor | Floats] = {}
    for name in terms.covariates:
        values = categories(samples, name) if terms.is_coded(name) else covariate(samples, name)
        covariates[name] = (
            values[order] if isinstance(values, np.ndarray) else factor([values[i] for i in order])
        )
    if is_crossed and subjects and not pairs and not _arms(membership, subjects, len(groups)).any():
        covariates[str(terms.subject)] = Factor(subjects.codes[order], subjects.levels)
    response = samples.response
    return Design(
        tuple(groups),
        order,
        membership[order],
        stages[order],
        None if response is None else response[order],
        terms,
        ordered(_batches(samples, terms, stages)),
        ordered(pairs),
        covariates,
        ordered(subjects),
        terms.exposure.column(samples)[order] if terms.exposure else None,
    )


def _arms(membership: Indices, units: Factor | None, n_groups: int) -> Indices:
    linked = np.eye(n_groups, dtype=bool)
    if units is not None:
        held = np.zeros((len(units.levels), n_groups), dtype=bool)
        held[units.codes, membership] = True
        linked |= held.T @ held
    for _ in range(n_groups.bit_length()):
        linked = linked @ linked
    return np.unique(linked.argmax(axis=0), return_inverse=True)[1]


def factor(values: Sequence[str], within: Indices | None = None) -> Factor:
    """Levels in sorted order; with `within`, the stages, each stage has levels of its own."""
    stages = [0] * len(values) if within is None else within.tolist()
    keys = list(zip(stages, values, strict=True))
    # By length first, so that run 10 follows run 9.
    levels = sorted(set(keys), key=lambda key: (key[0], len(key[1]), key[1]))
    code = {key: position for position, key in enumerate(levels)}
    names = (f"{stage_name(s)} {value}".strip() if any(stages) else value for s, value in levels)
    return Factor(np.array([code[key] for key in keys]), tuple(names))


def _batches(samples: Samples, terms: Terms, stages: Indices) -> Factor | None:
    parts = samples.annotations.get(PART)
    if terms.batch is None and not (terms.stage_effect and (parts or stages.any())):
        return None
    names = [""] * len(stages) if terms.batch is None else categories(samples, terms.batch)
    if parts:
        names = [f"{part} {name}".strip() for part, name in zip(parts, names, strict=True)]
    return factor(names, stages)


def _pairs(samples: Samples, title: str, groups: Sequence[Label], stages: Indices) -> Factor:
    pairs, labels = factor(categories(samples, title, are_ids=True)), samples.required_labels()
    if len(groups) < 2:
        raise DataError(
            f"Each pair in {title!r} needs samples of two or more groups, but every sample is "
            f"labelled {listing(groups)}. Check the labels."
        )
    members: list[list[int]] = [[] for _ in pairs.levels]
    for row, code in enumerate(pairs.codes.tolist()):
        members[code].append(row)
    named, stage_of = dict(zip(pairs.levels, members, strict=True)), stages.tolist()
    if again := [name for name, rows in named.items() if len({stage_of[r] for r in rows}) > 1]:
        raise DataError(
            f"Pair ids in {title!r} recur in a later stage: {listing(again)}. A pair is measured "
            "within one stage. If these are new pairs, give them ids of their own."
        )
    whole = Counter(groups)
    broken = {n: rows for n, rows in named.items() if Counter(labels[r] for r in rows) != whole}
    if broken:
        described = [f"{samples.sample_name(row)!r} ({label})" for row, label in enumerate(labels)]
        shown = [
            f"{name!r} has {', '.join(described[row] for row in rows[:4])}"
            for name, rows in list(broken.items())[:6]
        ]
        raise DataError(
            f"Each pair in {title!r} needs one sample of each group, but there "
            f"{'is' if len(broken) == 1 else 'are'} {count(len(broken), 'broken pair')}: "
            f"{'; '.join(shown)}{'; ...' if len(broken) > 6 else ''}. Correct the ids, or exclude "
            "those samples (--drop SAMPLE). You can also declare the column as subject instead of "
            "pair, since subject accepts replicates and incomplete sets."
        )
    return pairs


def check_estimable(design: Design, *, by_contrast: bool = False) -> None:
    """Refuse a design whose groups cannot be compared: all at once, or one contrast at a time."""
    if design.is_split and not by_contrast:
        raise DataError(
            f"Some groups share their subjects ({design.terms.subject!r}) and others do not, so "
            "they cannot all be compared at once. Use differential with [contrasts], or use "
            "`groups` to pick groups that all share their subjects, or that share none. A single "
            "test of all groups needs a mixed model, such as dream in the R package "
            "variancePartition."
        )
    if design.is_confounded:
        terms = {name: design.named_terms[name] for name in design.columns}
        alone = {
            name: term
            for name, term in terms.items()
            if attrs.evolve(design, batches=None, covariates={name: term}).is_confounded
        }
        culprits = dict(list(alone.items())[:1]) or terms
        tables = "\n\n".join(str(design.table(*term).head(12)) for term in culprits.items())
        raise DataError(
            f"The groups are wholly confounded with {listing(culprits)}: a difference between "
            f"the groups cannot be separated from the effect of that term.\n\n{tables}\n\nMeasure "
            "some samples of different groups side by side, in the same batch or at the same "
            "value of the covariate."
        )
    _check_exposure_varies(design)
    if not design.is_plain and design.df_residual < 1:
        raise DataError(
            f"The terms {listing(design.terms.columns)} use up all {len(design.order):,} samples, "
            "and leave no degrees of freedom to estimate the variance. Adjust for fewer terms, "
            "merge small categories, or measure more samples."
        )


def _check_exposure_varies(design: Design) -> None:
    if design.exposure is None or design.terms.exposure is None:
        return
    name, rest = design.terms.exposure.name, design.without_exposure
    if not np.ptp(design.exposure):
        raise DataError(
            f"{name!r} is the same in all samples, so it has no slope. Check the sample sheet, or "
            "measure samples with other values."
        )
    if rest.residuals(design.exposure[:, None]).std() < _NOTHING * design.exposure.std():
        raise DataError(
            f"{name!r} is wholly confounded with {listing(rest.columns)}: its slope cannot be "
            "separated from the effect of that term. Measure samples with different values of "
            f"{name!r} side by side, in the same batch or at the same value of the covariate."
        )


def with_response(samples: Samples, exposure: Exposure | None = None) -> Samples:
    """Read the labels as a numeric response or exposure, and put all samples in one group."""
    response = []
    for row, label in enumerate(samples.required_labels()):
        try:
            value = float(label)
        except ValueError:
            value = math.nan
        if exposure and not math.isfinite(value):
            raise DataError(
                f"The exposure {exposure.name!r} must be a number, but sample "
                f"{samples.sample_name(row)!r} has {label!r}. Write a plain number there. To "
                "compare groups, remove exposure."
            )
        if not math.isfinite(value):
            raise DataError(
                f"The correlation test needs a numeric response, but sample "
                f"{samples.sample_name(row)!r} has {label!r}. Pick the column that holds the "
                "response, or compare groups with the mean test."
            )
        response.append(value)
    if exposure:
        exposure.refuse_dates(response)
    return samples.annotated({GROUP: [EVERYONE] * len(response), RESPONSE: response})
