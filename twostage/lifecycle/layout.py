"""The next stage of a study as a sample sheet, with its batches and run order."""

import re
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from itertools import count as counting
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import ArrayMatrix, Floats, Indices
from twostage.data.design import factor, with_response
from twostage.data.ids import folded, label_key
from twostage.data.randomization import deal, run_order
from twostage.data.samples import GROUP, MAX_SAMPLES, Entries, Label, Samples
from twostage.data.subjects import in_order_of_appearance
from twostage.data.terms import Terms, as_level, categories, covariate, is_gap
from twostage.errors import DataError, StageError
from twostage.inference.checks.sheet_columns import SUBJECT_WORDS
from twostage.inference.term_checks import LIKE_A_BATCH
from twostage.lifecycle.identity import match
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import in_groups
from twostage.procedures.base.plans import Plan
from twostage.support.checks import check_integer
from twostage.support.phrases import by_group, count, percent
from twostage.support.tables import Table

_A_PLACE = re.compile(r"(?i)site|cent(er|re)|lab")


@attrs.frozen
class Layout(Table):
    """A `Table` with a row for each sample, in the order to run them.

    Attributes
    ----------
    seed : int
        The seed that gives the same layout again.
    efficiency : float
        The share of the effective sample size that is left after adjusting for these batches, for
        the pair of groups that loses most.
    """

    seed: int = 0
    efficiency: float = 1.0
    #: The samples in each batch.
    batch_sizes: tuple[int, ...] = ()
    notices: tuple[str, ...] = ()

    def summary(self) -> str:
        low, high = min(self.batch_sizes), max(self.batch_sizes)
        batches = "1 batch" if len(self.batch_sizes) == 1 else f"{len(self.batch_sizes)} batches"
        return (
            f"Laid out {count(len(self.rows), 'sample')} in {batches} of "
            f"{f'{low} to ' if low < high else ''}{high}, with seed {self.seed}. Adjusting for "
            f"the batches keeps {percent(round(self.efficiency, 3))} of the effective sample size."
        )


def lay_out(state: State, batch_size: int, seed: int | None, entries: Entries | None) -> Layout:
    """Of the `entries` that the study lacks; by default, of numbered places."""
    procedure, (intake, plan) = state.procedure, state.planned("layout")
    batch_size, terms = check_integer("batch_size", batch_size, 1), procedure.terms()
    seed = secrets.randbelow(10**6) if seed is None else check_integer("seed", seed, 0)
    wanted = plan.additional if state.result is None else getattr(state.result, "additional", {})
    is_listed = entries is not None
    entries = _places(state, plan, wanted) if entries is None else _not_yet_in(state, entries)
    own_batch = terms.batch if _is_given(terms.batch, entries) else None
    terms = _with_given_batch(terms, entries, batch_size) if own_batch else terms
    titles = [title for title in terms.columns if title != terms.batch]
    columns = {t: [entry.get(t, "") for entry in entries.values()] for t in (GROUP, *titles)}
    samples = _without_values((*entries,), columns)
    if not procedure.has_response:
        samples = in_groups(procedure, samples, plan.groups)
    labels = [""] * len(entries) if procedure.has_response else samples.required_labels()
    groups, units = factor([*map(str, labels)]).codes, _units(samples, terms)
    known = [t for t in terms.covariates if any(v != "" for v in samples.annotations[t])]
    has_labels = all(label != "" for label in samples.required_labels())
    by_label = procedure.has_response and is_listed and has_labels
    covariates = _covariates(samples, terms, known, by_label)
    rng = np.random.default_rng(seed)
    batches = deal(groups, units, covariates, batch_size, rng)
    remembered = intake.reading.get("label_column") or _own_title("group", "label", terms.columns)
    remembered = terms.exposure.name if terms.exposure else remembered
    label_titles = [remembered] if isinstance(remembered, str) else list(remembered)
    titles = [title for title in titles if title not in label_titles]
    cells = intake.reading.get("label_cells", ())
    rows = [
        (
            samples.sample_name(row),
            *_label_cells(samples.required_labels()[row], label_titles, cells),
            *(samples.annotations[title][row] for title in titles),
            int(batches[row]) + 1,
            place,
        )
        for place, row in enumerate(run_order(batches, units, rng).tolist(), 1)
    ]
    notices = list(samples.notices)
    lacking = Counter(wanted) - Counter(labels)
    if lacking and not procedure.has_response:
        notices.append(f"That is fewer than the plan asks for, by: {by_group(lacking)}.")
    if own_batch:
        notices.append(
            f"The protocol's batch, {own_batch!r}, is taken to be a fact about each sample, so the "
            "layout leaves it as it is, and puts its own batches in another column."
        )
    if terms.batch is None and batches.max() > 0:
        notices.append(_unadjusted(groups, batches))
    if terms.exposure and not by_label and batches.max() > 0:
        notices.append(
            f"The values of {terms.exposure.name!r} are not known, so the batches are not balanced "
            "for it. Give a sample sheet with those values (--labels) once you have them."
        )
    theirs = [*label_titles, *terms.columns]
    return Layout(
        (
            _own_title("sample", "sample_id", theirs),
            *label_titles,
            *titles,
            terms.batch or _own_title("batch", "run_batch", theirs),
            _own_title("order", "run_order", theirs),
        ),
        rows,
        seed,
        _efficiency(groups, covariates, batches, of_a_slope=by_label and bool(terms.exposure)),
        tuple(np.bincount(batches).tolist()),
        tuple(notices),
    )


def _is_given(batch: str | None, entries: Entries) -> bool:
    """Whether the protocol's batch is a fact about each sample, such as its patient or centre."""
    if batch is None or (LIKE_A_BATCH.search(batch) and not _A_PLACE.search(batch)):
        return False
    is_filled = any(not is_gap(entry.get(batch, "")) for entry in entries.values())
    return is_filled or bool(re.search(SUBJECT_WORDS, batch, re.IGNORECASE))


def _with_given_batch(terms: Terms, entries: Entries, batch_size: int) -> Terms:
    """Its levels stay together, as subjects do. If they are too large, they are balanced."""
    name = str(terms.batch)
    sizes = Counter(as_level(entry.get(name, "")) for entry in entries.values())
    if max(sizes.values()) <= batch_size and not (terms.pair or terms.subject or "" in sizes):
        return attrs.evolve(terms, batch=None, subject=name)
    return attrs.evolve(terms, batch=None, categories=(*terms.categories, name))


def _unadjusted(groups: Indices, batches: Indices) -> str:
    text = "The protocol does not name these batches, so the analysis will not adjust for them."
    if len({*zip(groups, batches, strict=True)}) == len(set(groups)) * len(set(batches)):
        return f"{text} Since they are balanced, they add variance but no bias."
    return (
        f"{text} Some batches lack a group, so a batch effect can pass for a difference between "
        "the groups. Use larger batches if you can."
    )


def _not_yet_in(state: State, entries: Entries) -> Entries:
    names = tuple(entries)
    new = match(state.ledger, _without_values(names, {})).new if names else {}
    if not new:
        raise DataError("The sample sheet lists no new sample. Add the next stage's samples to it.")
    _check_room(len(new), "The sheet lists")
    return {names[row]: entries[names[row]] for row in new}


def _without_values(ids: tuple[str, ...], columns: dict[str, list[Any]]) -> Samples:
    return Samples(ArrayMatrix(np.zeros((len(ids), 1))), ids=ids, annotations=columns)


def _check_room(n: int, source: str) -> None:
    if n > MAX_SAMPLES:
        raise StageError(
            f"{source} {count(n, 'more sample')}, but a study can analyse at most {MAX_SAMPLES:,}. "
            "Give a sheet of the samples that you will measure (--labels), or plan again for a "
            "larger effect."
        )


def _own_title(title: str, other: str, taken: Sequence[str]) -> str:
    """A name for one of our columns that none of the user's has."""
    used = set(map(folded, taken))
    names = chain([title, other], (f"{other}_{number}" for number in counting(2)))
    return next(name for name in names if folded(name) not in used)


def _places(state: State, plan: Plan, wanted: dict[Label, int]) -> Entries:
    """With ids for samples, pairs and subjects that no earlier stage has."""
    if not any(wanted.values()):
        raise StageError(
            "The study asks for no more samples, so there is nothing to lay out. Give a sheet of "
            "the samples that you have (--labels)."
        )
    _check_room(sum(wanted.values()) * round(plan.samples_each), "The study asks for")
    terms, stage = state.procedure.terms(), len(state.stages) + 1
    taken = {folded(entry.id) for entry in state.ledger.entries if entry.id}
    for title in filter(None, (terms.pair, terms.subject)):
        taken |= {folded(str(v)) for s in state.stages for v in s.samples.annotations[title]}

    def fresh(prefix: str) -> Iterator[str]:
        names = (f"{prefix}{stage}-{number:03}" for number in counting(1))
        return (name for name in names if folded(name) not in taken)

    ids, pairs, subjects = fresh("stage"), fresh("pair"), fresh("subject")
    found: Entries = {}
    arms = plan.arms or ([plan.groups] if plan.paired else [(group,) for group in plan.groups])
    for arm in arms:
        for turn in range(max(wanted.get(group, 0) for group in arm)):
            pair, subject = next(pairs), next(subjects)
            for group in (group for group in arm if turn < wanted.get(group, 0)):
                subject = next(subjects) if terms.pair and terms.subject else subject
                entry = {GROUP: "" if state.procedure.has_response else group}
                entry |= {str(terms.pair): pair, str(terms.subject): subject}
                found |= {next(ids): entry for _ in range(round(plan.samples_each))}
    return found


def _units(samples: Samples, terms: Terms) -> Indices:
    title = terms.pair or terms.subject
    names = samples.names() if title is None else categories(samples, title, are_ids=True)
    return in_order_of_appearance(names)


def _covariates(samples: Samples, terms: Terms, titles: Sequence[str], by_label: bool) -> Floats:
    """Standardized columns. `by_label` says that the labels are a response, to be balanced too."""
    if by_label:
        own, values = _own_title("label", "response", titles), samples.required_labels()
        if terms.exposure:
            values = (*terms.exposure.column(with_response(samples, terms.exposure)).tolist(),)
            if len(set(values)) < 2:
                raise DataError(
                    f"{terms.exposure.name!r} is the same in all of these samples, so they say "
                    "nothing about a slope. Choose samples with a wide range of it."
                )
        samples, titles = samples.annotated({own: values}), [*titles, own]
    parts = [np.zeros((samples.shape[0], 0))]
    for title in titles:
        term = categories(samples, title) if terms.is_coded(title) else covariate(samples, title)
        parts.append(term[:, None] if isinstance(term, np.ndarray) else factor(term).indicators())
    columns = np.hstack(parts)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _label_cells(label: Label, titles: Sequence[str], known: Sequence[list[str]]) -> list[Any]:
    """The cells that were joined to the label. Those with a "_" of their own are `known`."""
    if len(titles) == 1:
        return [label]
    own = (cells for cells in known if label_key("_".join(cells)) == label_key(str(label)))
    return next(own, [*str(label).split("_", len(titles) - 1)])


def _efficiency(groups: Indices, covariates: Floats, batches: Indices, of_a_slope: bool) -> float:
    """With `of_a_slope`, the last of the `covariates` is the exposure."""
    k = groups.max() + 1
    columns = np.hstack([np.eye(k)[groups], covariates])

    def variances(blocks: Indices) -> Floats:
        sums = np.zeros((blocks.max() + 1, columns.shape[1]))
        np.add.at(sums, blocks, columns)
        within = columns - (sums / np.bincount(blocks)[:, None])[blocks]
        # The ridge gives a difference that cannot be estimated a vast variance.
        inverse = np.linalg.inv(within.T @ within + 1e-6 * np.eye(columns.shape[1]))
        if of_a_slope:
            return inverse[-1, -1:]
        return (np.add.outer(*[inverse.diagonal()] * 2) - 2 * inverse)[np.triu_indices(k, 1)]

    return float((variances(np.zeros_like(batches)) / variances(batches)).min(initial=1))
