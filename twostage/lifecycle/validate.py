"""The last step: judging the finished classifier on samples that it has not seen."""

from collections.abc import Iterator

import attrs
import numpy as np

from twostage.classifiers.model import Predictions
from twostage.classifiers.probabilities import Prevalence
from twostage.data.arrays.matrix import Indices
from twostage.data.ids import folded
from twostage.data.samples import Samples
from twostage.data.subjects import in_order_of_appearance, means_of_rows
from twostage.data.terms import categories
from twostage.errors import DataError, Note, is_grave
from twostage.lifecycle.arrival import left_out, without_rows
from twostage.lifecycle.cohorts import Cohort
from twostage.lifecycle.fingerprints import fingerprints
from twostage.lifecycle.history import VALIDATED, new_event
from twostage.lifecycle.identity import Match, Values, match
from twostage.lifecycle.ledger import ids_of
from twostage.lifecycle.predict import classifier, model_of
from twostage.lifecycle.state import State
from twostage.procedures.base.groups import in_groups
from twostage.procedures.classification.validation import judge, verdict_warnings
from twostage.support.phrases import count, listing

_LEAVE_OUT = "Leave them out (--drop, or a sheet without them and --skip-unlabelled)."


def validated(state: State, given: Samples, prevalence: Prevalence) -> State:
    """The study with one more validation. Its samples, rule and result stay as they are."""
    result, model = classifier(state, "validate")[1], model_of(state, "validate")
    cohort, prepared, warnings = _unseen(state, given, result.prediction_columns())
    found = model.apply(cohort)
    repeats = dict(_repeats(state, prepared))
    found, true, unit = _by_subject(state, found, cohort)
    judged = set(ids_of(cohort))
    check = judge(
        found,
        true,
        result.targets,
        prevalence,
        number=len(state.cohorts) + 1,
        rule=model.rule,
        unit=unit,
        shifted=found.shift is not None and found.shift.matters,
        left_out=(*given.left_out, *(name for name in ids_of(given) if name not in judged)),
        repeats=tuple(repeats),
        notices=list(map(str, found.samples.notices)),
    )
    warnings = [*found.warnings, *warnings, *repeats.values(), *verdict_warnings(check)]
    grave = tuple(str(text) for text in warnings if is_grave(text))
    check = attrs.evolve(check, warnings=list(map(str, warnings)), grave_warnings=grave)
    marks = fingerprints(prepared, range(prepared.shape[0]), prepared)
    received = given.shape[0] + len(given.left_out)
    kept = Cohort(check, len(state.history), received, tuple(ids_of(cohort)), tuple(marks))
    event = new_event(VALIDATED, state.procedure, given.describe(), check.sizes)
    history = (*state.history, attrs.evolve(event, dropped=check.left_out))
    return attrs.evolve(state, history=history, cohorts=(*state.cohorts, kept))


def _unseen(
    state: State, given: Samples, columns: Indices | None
) -> tuple[Samples, Samples, list[str]]:
    """The samples to judge, as given and as the rule takes them; also warnings."""
    intake, plan = state.planned("validate")
    cohort = in_groups(state.procedure, given, plan.groups)
    # An excluded sample may be too broken to preprocess, so its id alone keeps it out.
    by_id = match(state.ledger, cohort)
    cohort = _without_the_known(cohort, by_id)
    prepared = intake.prepare(cohort, state.procedure.preprocessing, columns)[0]
    stages = [
        s.samples if columns is None else s.samples.take_columns(columns) for s in state.stages
    ]
    # More features tell samples apart more surely, and excluded ones are known by all of them.
    whole = prepared if columns is None else state.prepared(cohort, None)
    values = Values(stages, prepared, whole)
    if whole is not None:
        values = Values([stage.samples for stage in state.stages], whole, whole)
    found = match(state.ledger, prepared, values, singly=True)
    cohort, prepared = (_without_the_known(each, found) for each in (cohort, prepared))
    warnings = _shared_subjects(state, cohort)
    if gone := [entry.name for entry in (*by_id.excluded.values(), *found.excluded.values())]:
        text = f"Left out {listing(gone)}, which the study has excluded. To judge such a sample, "
        warnings.append(Note(f"{text}name it with --keep.", gone))
    if earlier := [entry.name for entry in found.new.values() if entry]:
        text = (
            f"The study has held {listing(earlier)} before. These samples did not train the "
            "present rule, but if they guided its choice, this validation is too optimistic."
        )
        warnings.append(Note(text, earlier))
    return cohort, prepared, warnings


def _without_the_known(samples: Samples, found: Match) -> Samples:
    if found.known:
        names = [samples.sample_name(row) for row in sorted(found.known)]
        raise DataError(
            f"A validation needs samples that did not train the classifier, but {len(names):,} of "
            f"these {samples.shape[0]:,} have the id or the values of a training sample: "
            f"{listing(names)}. {_LEAVE_OUT} If they are other samples, give them other ids."
        )
    if not found.new:
        raise DataError(left_out(found.excluded.values()))
    return without_rows(samples, found.excluded)


def _column(samples: Samples, title: str | None) -> list[str] | None:
    if title is None or folded(title) not in map(folded, samples.annotations):
        return None
    return list(map(str, categories(samples, title, are_ids=True)))


def _shared_subjects(state: State, cohort: Samples) -> list[str]:
    """A subject who trained the rule is refused. Pairs may be numbered anew, so they only warn."""
    terms, warnings = state.procedure.terms(), list[str]()
    for title in filter(None, (terms.subject, terms.pair)):
        if (own := _column(cohort, title)) is None:
            warnings.append(
                f"These samples have no column {title!r}, so each counts as an independent one. "
                "If a subject has several, or trained the classifier, the validation is too "
                "optimistic."
            )
            continue
        old = {folded(v) for stage in state.stages for v in _column(stage.samples, title) or ()}
        if shared := [name for name in dict.fromkeys(own) if folded(name) in old]:
            text = f"Samples with {title!r} = {listing(shared)} also trained the classifier."
            if title == terms.subject:
                raise DataError(f"{text} A validation needs other subjects. {_LEAVE_OUT}")
            warnings.append(
                f"{text} If these are the same pairs, the validation is not independent."
            )
    return warnings


def _by_subject(
    state: State, found: Predictions, cohort: Samples
) -> tuple[Predictions, Indices, str]:
    """A subject counts once in a group, by the mean of its samples. Also true groups, and unit."""
    labels = cohort.required_labels()
    true = np.array(list(map(found.groups.index, labels)))
    subjects = _column(cohort, title := state.procedure.terms().subject)
    if subjects is None:
        return found, true, "sample"
    codes = in_order_of_appearance([f"{g} {name}" for g, name in zip(true, subjects, strict=True)])
    first = np.unique(codes, return_index=True)[1]
    if len(first) == len(true):
        return found, true, "sample"
    values = means_of_rows(found.samples.values, codes)
    means = attrs.evolve(found.samples.take_rows(first.tolist()), values=values)
    means = means.with_notice(f"Each {title!r} counts once in a group, by the mean of its samples.")
    found = attrs.evolve(found, samples=means, raw_scores=found.rule.scorer.scores(means))
    return found, true[first], "subject"


def _repeats(state: State, prepared: Samples) -> Iterator[tuple[int, Note]]:
    """By the number of each earlier validation that had some of these samples: a warning."""
    for cohort in state.cohorts:
        if rows := cohort.rows_in(prepared):
            names, earlier = list(map(prepared.sample_name, sorted(rows))), cohort.validation
            why = "so the two are not independent evidence"
            if earlier.of_earlier_rule:
                why = "and the rule was changed after that was seen, so this may be too optimistic"
            text = (
                f"Validation {earlier.number} already had {count(len(rows), 'sample')} of these "
                f"{prepared.shape[0]:,}, by id or by values ({listing(names)}), {why}. Report both."
            )
            yield earlier.number, Note(text, names)
