"""What a design costs, what its terms explain, and what it may have left out."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np

from twostage.data.arrays import bases
from twostage.data.arrays.matrix import Floats, Indices
from twostage.data.design import Design, Factor, factor, unused
from twostage.data.samples import Samples
from twostage.data.single_cell_guard import were_taken_for_cells
from twostage.data.subjects import in_order_of_appearance, observations
from twostage.data.terms import Terms, as_level, is_gap, own_titles, with_unit
from twostage.errors import grave
from twostage.estimators.summary import Summary
from twostage.inference.checks.explained_components import Explained, explained_components
from twostage.inference.checks.sample_facts import facts_of
from twostage.inference.checks.sheet_columns import (
    SUBJECT_WORDS,
    unused_cells,
    unused_titles,
    usable_columns,
    with_column,
)
from twostage.inference.exposure_checks import confounding_warnings
from twostage.inference.term_checks import LIKE_A_BATCH
from twostage.support.phrases import count, listing, percent
from twostage.support.shell import command_line

#: Below this share of the information, a design's cost is worth a warning.
_EFFICIENT = 0.85
_SURELY = {
    "pair": re.compile(SUBJECT_WORDS, re.IGNORECASE),
    "batch": re.compile(r"(?i)batch|(?<![a-z])(run|plate|experiment)(?![a-z])"),
}
_SURELY["subject"] = _SURELY["pair"]
_LIKE_A_TIME_OR_DOSE = re.compile(
    r"(?i)time|dos(e|age)|visit|(?<![a-z])(h|hrs?|hours?|min(ute)?s?|days|weeks?|months?|years?|age"
    r"|conc(entration)?|temp(erature)?|passage|dp[if])(?![a-z])"
)
_LIKE_A_TREATMENT = re.compile(r"(?i)treat|condition|group|label|level|drug|(?<![a-z])arm")


def efficiency(design: Design) -> float:
    """For the weakest comparison: the share of the information that the declared terms leave."""
    stages = factor([""] * len(design.stages), design.stages) if design.batches else None
    blocks = {n: term for n, term in design.covariates.items() if n == design.terms.subject}
    bare = attrs.evolve(design, batches=stages, covariates=blocks)
    if bare.is_confounded:
        bare = attrs.evolve(bare, batches=None)
    pairs = combinations(range(len(design.groups)), 2)
    return min((design.information(g, h) / bare.information(g, h) for g, h in pairs), default=1.0)


def cost_warnings(design: Design, *, planning: bool) -> list[str]:
    """Of groups, or an exposure, that are partly confounded with the terms."""
    warnings = list(confounding_warnings(design, planning=planning))
    if design.terms.columns and (share := efficiency(design)) < _EFFICIENT:
        terms = [name for name in design.columns if name in design.terms.columns]
        remedy = (
            "The plan accounts for that. From now on, balance the groups within each "
            "batch, and match them on the covariates where you can."
            if planning
            else "Adjusting removes the bias, but leaves less power than a balanced design has."
        )
        warnings.append(
            f"The groups are partly confounded with {listing(terms)}, which costs "
            f"{percent(round(1 - share, 2))} of the effective sample size: {len(design.order):,} "
            f"count as {share * len(design.order):,.0f}. {remedy}"
        )
    if design.batches is not None and design.units is None and len(design.groups) > 1:
        held = Counter(b for b, _ in {*zip(design.batches.codes, design.membership, strict=True)})
        if lone := [design.batches.levels[b] for b, groups in sorted(held.items()) if groups == 1]:
            warnings.append(
                f"Only one group was measured in {listing(lone)}. The group effect cannot be "
                "separated from the batch effect there, so those samples add nothing to a "
                "comparison. Put every group in each batch."
            )
    return warnings


def explained_variation(data: Summary) -> dict[str, float]:
    """Shares of the total sum of squares: the terms in order, then the groups, then the rest."""
    design, products = data.design, data.gram.pooled()
    terms: dict[str, Factor | Floats] = {}
    if design.pairs is not None:
        terms[str(design.terms.pair or design.terms.subject)] = design.pairs
    terms |= design.named_terms
    terms[unused("the groups", terms)] = Factor(design.membership, tuple(map(str, design.groups)))
    if design.is_split and design.subjects is not None:
        terms[str(design.terms.subject)] = design.subjects
    factors, columns = list[Indices](), np.zeros((len(products), 0))
    before = float(products.sum()) / len(products)
    total, rank, shares = float(np.trace(products)) - before, 1, {}
    for name, term in terms.items():
        if isinstance(term, Factor):
            factors.append(term.codes)
        else:
            columns = np.hstack([columns, bases.standardised(term)])
        basis = bases.model_basis(factors, columns)
        if basis.shape[1] > rank:
            now = float(np.trace(basis.T @ (basis.T @ products).T))
            shares[name], before, rank = max(now - before, 0) / total, now, basis.shape[1]
    return shares | {unused("unexplained", shares): 1 - sum(shares.values())}


class LikelyTerm(NamedTuple):
    """An annotation that looks like a subject, pair, batch or covariate, and is not declared."""

    title: str
    key: str
    #: Of the variation within groups; 0 where chance could give as much.
    share: float
    is_confounded: bool = False
    #: Where it gets another key than its own.
    looks_like: str | None = None
    #: False where its levels may as well be kinds of sample, such as subtypes.
    is_sure: bool = True

    @property
    def weight(self) -> float:
        """How strongly it suggests its key: 0 for a mere possibility."""
        is_named = self.key in _SURELY and bool(_SURELY[self.key].search(self.title))
        return 0 if self.is_confounded else self.share + is_named

    @property
    def reason(self) -> str:
        if self.is_confounded:
            return "looks like a batch, but none of its values occurs in more than one group"
        kind = self.looks_like or self.key
        text = f"looks like a {'time or a dose' if kind == 'categories' else kind}"
        if self.share:
            text += f", and explains {percent(round(self.share, 2))} of the variation within groups"
        return text

    @property
    def value(self) -> str | list[str]:
        """Of its key."""
        return [self.title] if self.key == "categories" else self.title


def likely_terms(data: Summary, newest: Samples) -> Iterator[LikelyTerm]:
    """Among the annotations of the `newest` stage, whose rows are the last of `data`."""
    design = data.design
    rows = np.flatnonzero(design.stages == design.stages.max())
    own, groups = design.order[rows] - design.order[rows].min(), design.membership[rows]
    k, labels = len(set(groups)), [str(design.groups[g]).casefold() for g in groups]
    subjects = []
    for title in unused_titles(newest, design.terms):
        values = [newest.annotations[title][row] for row in own]
        if any(map(is_gap, values)):
            continue
        levels = list(map(as_level, values))
        term, n = factor(levels), len(rows)
        if len(term.levels) > n - 2 or [v.casefold() for v in levels] == labels:
            continue
        is_batch = bool(LIKE_A_BATCH.search(title)) and len(term.levels) <= n / 2
        cells = len({*zip(term.codes.tolist(), groups.tolist(), strict=True)})
        is_nested, is_complete = cells == len(term.levels), cells == n == k * len(term.levels)
        if is_batch and k > 1 and is_nested:
            yield LikelyTerm(title, "batch", 0, is_confounded=True)
        elif is_batch or (k > 1 and is_complete):
            key = "batch" if is_batch else _key_for(title, term.levels)
            if key != "pair" or design.units is None:
                share = _share_if_clear(data, data.adjusted.residual, rows, term.codes)
                yield LikelyTerm(title, key, share)
        elif design.subjects is None and _may_be_subjects(title, term.levels, is_nested, k):
            if _is_a_cell_of_the_design(title, levels, labels, newest, own):
                continue
            share = _share_if_clear(data, data.adjusted.residual, rows, term.codes)
            # One noisy sample, alone at its level, would pass for a subject.
            if share and not _share_if_clear(
                data, _at_one_length(data), rows, term.codes, level=0.01
            ):
                share = 0
            are_ids = all(re.search(r"\d", level) for level in term.levels)
            is_sure = are_ids or bool(_SURELY["subject"].search(title))
            found = LikelyTerm(title, "subject", share, is_sure=is_sure)
            if design.exposure is None:
                subjects.append(found)
            else:
                subjects += _beside_an_exposure(found, levels, design.exposure[rows])
    # A subject's age and sex recur with it, and explain less.
    yield from sorted((term for term in subjects if term.weight), key=lambda t: -t.weight)[:1]


def _beside_an_exposure(term: LikelyTerm, levels: list[str], exposure: Floats) -> list[LikelyTerm]:
    """A subject's samples are averaged, which suits only an exposure that they share."""
    n_levels, n_cells = len(set(levels)), len({*zip(levels, exposure.tolist(), strict=True)})
    if n_cells > n_levels:
        return [term._replace(key="batch", looks_like="subject")]
    if _SURELY["subject"].search(term.title) or len(set(exposure.tolist())) < n_levels:
        return [term]
    # One level for each value of the exposure: it may only be that value's name.
    return [] if _LIKE_A_TREATMENT.search(term.title) else [term._replace(is_sure=False)]


def _is_a_cell_of_the_design(
    title: str, levels: Sequence[str], labels: Sequence[str], samples: Samples, rows: Indices
) -> bool:
    """Whether a column is the group crossed with a time or a dose, such as '50_6'."""
    if _SURELY["subject"].search(title):
        return False
    for other in filter(_LIKE_A_TIME_OR_DOSE.search, own_titles(samples)):
        cells = list(zip(labels, (samples.annotations[other][row] for row in rows), strict=True))
        is_crossed = len({value for _, value in cells}) <= len(set(cells)) / 2
        if is_crossed and len(set(levels)) == len(set(cells)) == len(
            {*zip(levels, cells, strict=True)}
        ):
            return True
    return False


def _may_be_subjects(title: str, levels: Sequence[str], is_nested: bool, n_groups: int) -> bool:
    """For a column whose values recur. A few levels across the groups, like sex, are not."""
    if _SURELY["subject"].search(title):
        return True
    is_numerous = len(levels) > n_groups if is_nested else len(levels) >= 5
    return is_numerous and _key_for(title, levels) == "pair"


def _key_for(title: str, levels: Sequence[str]) -> str:
    """For a column with one sample of each group at each level. Only ids make pairs."""
    if _SURELY["pair"].search(title) or re.search(r"(?i)(?<![a-z])id$", title):
        return "pair"
    # Replicates 1, 2, 3 will come again in the next stage, as no pair does.
    if re.search(r"(?i)(?<![a-z])rep", title):
        return "batch"
    parsed = [entry for level in levels if (entry := with_unit(level))]
    if len(parsed) == len(levels):
        numbers, units = zip(*parsed, strict=True)
        # Ids may be any whole numbers, but a series of times or doses starts at 0.
        is_series = 0 in numbers and (np.diff(sorted(numbers)) != 1).any()
        if len(set(units)) == 1 and (units[0] or is_series or any(v % 1 for v in numbers)):
            return "categories"
    return "categories" if _LIKE_A_TIME_OR_DOSE.search(title) else "pair"


def undeclared_remarks(
    data: Summary,
    newest: Samples,
    keys: Collection[str],
    *,
    in_hand: bool = False,
    is_screened: bool = False,
) -> tuple[list[str], list[str]]:
    """Notices and warnings on the columns that the model leaves out. `keys` could be set.

    The `likely_terms` that matter get a warning. Any other column that explains a principal
    component gets a notice.
    """
    terms = data.design.terms
    if not unused_titles(newest, terms):
        return [], []
    likely = sorted(likely_terms(data, observations(newest, terms)), key=lambda term: -term.weight)
    remedy = partial(_remedy, data=data, keys=keys, in_hand=in_hand)
    advice = _sum_the_cells if were_taken_for_cells(newest) else remedy
    said = {term.title: text for term in likely if (text := _warning(term, terms, advice))}
    warnings, notices = dict(list(said.items())[:3]), list[str]()
    # A few chosen features have other components than the samples do.
    if is_screened:
        return [], list(warnings.values())
    cells, rows = unused_cells(data, newest), facts_of(data).rows_of_given
    columns = list(usable_columns(cells, rows, newest))
    for found in explained_components(data, columns, _likely_subjects(likely, cells, rows)):
        title, shown = found.column.title, found.column.for_picture(data.given.names(), rows)
        if title in warnings:
            warnings[title] = with_column(warnings[title], shown)
        else:
            notices.append(with_column(_notice(found, data, keys, remedy), shown))
    return notices, list(warnings.values())


def _likely_subjects(
    likely: Sequence[LikelyTerm], cells: dict[str, list[Any]], rows: Indices
) -> Indices | None:
    """Per row of the design. A sample whose subject is not known is a subject of its own."""
    title = next((term.title for term in likely if term.key in ("subject", "pair")), None)
    if title is None:
        return None
    ids = cells[title]
    firsts = np.unique(rows, return_index=True)[1].tolist()
    return in_order_of_appearance([i if is_gap(ids[i]) else as_level(ids[i]) for i in firsts])


def _remedy(key: str, title: str, data: Summary, keys: Collection[str], in_hand: bool) -> str:
    value: str | list[str] = title
    if key in ("covariates", "categories"):
        value = [*getattr(data.design.terms, key), title]
    line = f"{key} = {json.dumps(value, ensure_ascii=False)}"
    if key not in keys:
        return f"Most calibrated methods take {line}"
    if in_hand:
        flag = {"categories": "category", "covariates": "covariate"}.get(key, key)
        return f"Give --{flag} {command_line([title])} ({key}= in Python)"
    return f"Set {line}" if data.design.stages.any() else f"Set {line}, and plan again"


def _sum_the_cells(key: str, title: str) -> str:
    """No term of the model makes replicates of single cells."""
    return "If the rows are single cells, sum them first, as the warning about them says"


def _warning(term: LikelyTerm, terms: Terms, remedy: Callable[[str, str], str]) -> str | None:
    if term.key != "categories" and getattr(terms, term.key) is not None:
        term = term._replace(key="categories", looks_like=term.looks_like or term.key)
    if term.is_confounded:
        return (
            f"The column {term.title!r} {term.reason}. If it is a batch, its effect cannot be "
            "separated from the group effect, and these data would be refused with the key "
            "`batch`. Measure every group in each batch."
        )
    if not term.share:
        return None
    if term.key == "subject":
        text = (
            f"Samples with the same {term.title!r} are more alike than others: it explains "
            f"{percent(round(term.share, 2))} of the variation within groups. If they come "
            "from one subject, they are not independent, and findings may be false positives. "
            f"{remedy(term.key, term.title)}."
        )
        return grave(text) if term.is_sure else text
    return (
        f"The column {term.title!r} {term.reason}, but the model does not adjust for it. "
        f"{remedy(term.key, term.title)}."
    )


def _notice(
    found: Explained, data: Summary, keys: Collection[str], remedy: Callable[..., str]
) -> str:
    column, design = found.column, data.design
    are_codes = column.levels is not None and any(map(with_unit, column.levels))
    key = "categories" if are_codes else "covariates"
    advice = f"{remedy(key, column.title)}."
    if key not in keys:
        advice = f"This method cannot adjust for it. {advice}"
    elif design.stages.any():
        advice = (
            "The study keeps its planned model. To see what adjusting changes, analyse the same "
            f"data with twostage analyze. {remedy(key, column.title, in_hand=True)}, and report "
            "that analysis as unplanned."
        )
    if column.n_missing and key in keys:
        advice += f" That needs its {count(column.n_missing, 'missing value')} to be filled in."
    studied = "treatment or the condition" if design.response is None else "variable"
    return (
        f"The column {column.title!r} is not in the model, but explains {found.share:.0%} of "
        f"principal component {found.component}, which has {found.variance:.0%} of the variance of "
        f"the {data.given.shape[0]:,} samples. Adjusting for it can add power and remove bias, "
        f"unless it is a consequence of the {studied} under study: then leave it out. {advice}"
    )


def _at_one_length(data: Summary) -> Floats:
    products, residuals = data.adjusted.residual, data.design.residuals
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-12 * products.diagonal().max()))
    return residuals(residuals(products / np.outer(lengths, lengths)).T)


def _share_if_clear(
    data: Summary, products: Floats, rows: Indices, codes: Indices, level: float = 0.02
) -> float:
    """The share of the residual variation that a factor explains; 0 if chance could give that.

    The ratio of mean squares is referred to Box's F distribution, with ν = tr(Σ)²/tr(Σ²).
    """
    design, columns = data.design, np.zeros((len(products), int(codes.max()) + 1))
    columns[rows, codes] = 1
    basis = bases.orthonormal(design.residuals(columns), 1e-8)
    used, left = basis.shape[1], design.df_residual - basis.shape[1]
    across = products @ basis
    total, explained = float(np.trace(products)), float(np.vdot(basis, across))
    if used == 0 or left < 2 or explained * left < 1.25 * used * (total - explained):
        return 0.0
    from scipy.special import fdtrc

    rest = max(total - explained, 1e-12 * total)
    squares = np.vdot(products, products) - 2 * np.vdot(across, across)
    squares += np.square(basis.T @ across).sum()
    squared_trace = (squares - rest**2 / left) / ((left - 1) * (left + 2))
    dimensions = min((rest / left) ** 2 / max(squared_trace, 1e-12 * rest**2), data.n_features)
    pvalue = fdtrc(used * dimensions, left * dimensions, explained * left / (used * rest))
    return explained / total if pvalue < level else 0.0


def shares_differ(design: Design) -> bool:
    """Whether the groups have different shares of their samples in some stage."""
    stages = np.eye(design.stages.max() + 1)[design.stages]
    shares = [stages[design.rows(g)].mean(axis=0) for g in range(len(design.groups))]
    return bool(np.ptp(shares, axis=0).max() > 0.01)
