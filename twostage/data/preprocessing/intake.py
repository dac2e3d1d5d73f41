"""Taking in data: the pilot sets the features and the preprocessing, and later data follow it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import ArrayMatrix, Indices
from twostage.data.arrays.scan import Scanned, Work, is_small
from twostage.data.feature_names import compare_names
from twostage.data.features import align_features, with_absent_as_missing, with_known_features
from twostage.data.preprocessing import learning, plausibility
from twostage.data.preprocessing.cell_sampling import CellSampling, cell_sampling
from twostage.data.preprocessing.pipeline import Learned, Preprocessing, sequence
from twostage.data.preprocessing.profile import ValueProfile
from twostage.data.preprocessing.size_factors import Reference
from twostage.data.preprocessing.steps import Step
from twostage.data.preprocessing.survey import Survey, take_survey
from twostage.data.preprocessing.value_kind import setting
from twostage.data.samples import (
    DEPTH,
    MISSING_SHARE,
    READ,
    SIZE_FACTOR,
    Feature,
    Samples,
    unusable_values,
)
from twostage.data.single_cell_guard import check_like_the_pilot
from twostage.errors import DataError, Note
from twostage.support.phrases import count, listing
from twostage.support.records import unpickles_with_defaults

#: A stage may lack this share of the features without a warning.
_FEW_ABSENT = 0.05


@unpickles_with_defaults
@attrs.frozen(eq=False)
class Intake:
    """The pilot's features as given, what preprocessing learned from it, and how it was read."""

    features: tuple[str, ...] | None
    n_features: int
    learned: Learned
    reading: dict[str, Any] = attrs.Factory(dict)
    #: What its values were like, for later ones to be checked against.
    traits: tuple[str, ...] = ()
    feature_names: tuple[str, ...] | None = None
    #: Where the pilot's samples are sums of single cells.
    cell_sampling: CellSampling | None = None

    def names_of(self, features: Iterable[Feature]) -> dict[str, str]:
        """By id: the names of those of these features that have one."""
        if self.features is None or self.feature_names is None:
            return {}
        names = dict(zip(self.features, self.feature_names, strict=True))
        return {str(f): name for f in features if (name := names.get(str(f)))}

    def prepare(
        self,
        samples: Samples,
        steps: Preprocessing,
        columns: Indices | None,
        *,
        is_stage: bool = False,
    ) -> tuple[Samples, list[str]]:
        """Later data as the pilot was treated, cut to `columns` of the study; also warnings.

        A stage may lack a few features. A sample to classify needs every feature of the rule.
        """
        samples = check_like_the_pilot(samples, self.reading)
        samples = attrs.evolve(samples, cells=None) if samples.cells else samples
        needed, whole = self.learned.input_columns(columns), steps.needs_every_feature
        wanted, of_absent = None if whole else needed, list[str]()
        samples = with_known_features(samples, self.features, wanted)
        if is_stage and steps.values not in (None, "counts") and steps.missing != "error":
            samples, of_absent = self._completed(samples, steps, wanted)
        try:
            samples = align_features(samples, self.features, self.n_features, wanted)
        except DataError as error:
            if not whole:
                raise
            name, use = ("log-cpm", "totals")
            if steps.normalize != "none":
                name, use = steps.normalize, "size factors"
            raise DataError(f"{error} {name} needs every feature for its {use}.") from None
        samples, of_names = self._with_names_compared(samples, wanted)
        given, survey = samples, None
        if sequence(steps):
            samples = _as_measured(samples, steps)
            survey = take_survey(samples.values)
        plausibility.check_kind(given, steps, survey, is_pilot=False)
        has_all = whole or needed is None
        if survey is not None:
            _refuse_empty(samples, survey, steps)
        warnings = plausibility.later_warnings(samples, steps, self.traits, survey, has_all=has_all)
        warnings = [*of_names, *of_absent, *warnings]
        if survey is None:
            return samples, warnings
        ready = _meet(steps, samples, survey, self.learned.reference)
        samples = _with_facts(samples, survey, ready, self.learned)
        gaps: Indices | None = survey.gaps
        if whole and needed is not None:
            samples, gaps = samples.take_columns(needed), None if survey.gaps.any() else gaps
        samples, of_gaps = _finish(
            samples, ready, self.learned, columns, gaps, " in the first stage", trains=is_stage
        )
        return samples, warnings + of_gaps

    def _completed(
        self, samples: Samples, steps: Preprocessing, wanted: Indices | None
    ) -> tuple[Samples, list[str]]:
        """A search lists only the features that it found. It is a warning if they are imputed."""
        samples, absent = with_absent_as_missing(samples, self.features, wanted)
        if not absent:
            return samples, []
        text = (
            f"The data lack {count(len(absent), 'feature')} of the study ({listing(absent)}), "
            "whose values were read as missing."
        )
        if steps.missing == "keep" and len(absent) <= _FEW_ABSENT * self.n_features:
            return samples.with_notice(text), []
        return samples, [f"{text} Check that the file is complete, and has the pilot's ids."]

    def _with_names_compared(
        self, aligned: Samples, wanted: Indices | None
    ) -> tuple[Samples, list[str]]:
        if not (self.features and self.feature_names and aligned.feature_names):
            return aligned, []
        columns = range(self.n_features) if wanted is None else wanted.tolist()
        ids, earlier = ([each[j] for j in columns] for each in (self.features, self.feature_names))
        notices, warnings = compare_names(
            ids, earlier, aligned.feature_names, self.feature_names, ("the pilot", "these data")
        )
        return aligned.with_notice(*notices), warnings


def take_pilot(
    samples: Samples, steps: Preprocessing, next_work: Callable[[], Work | None] | None = None
) -> tuple[Intake, Samples, list[str]]:
    """Learn the preprocessing, without the labels, and apply it; also return warnings.

    `next_work` gives what the caller will `scan` the preprocessed pilot with. Where learning takes
    a second pass over large data, that work is done in the same pass.
    """
    intake = Intake(
        samples.features,
        samples.shape[1],
        Learned(),
        dict(samples.reading),
        feature_names=samples.feature_names,
    )
    if not sequence(steps):
        plausibility.check_kind(samples, steps, None, is_pilot=True)
        warnings, traits = plausibility.inspect(samples, steps)
        return attrs.evolve(intake, traits=traits), samples, warnings
    pilot = samples
    if is_small(samples.values) and steps.needs_every_feature:
        pilot = attrs.evolve(pilot, values=ArrayMatrix(samples.to_numpy()))
    pilot = _as_measured(pilot, steps)

    learns = any(step.learns for step in sequence(steps))
    survey, statistics = _first_pass(pilot, steps, learns)
    plausibility.check_kind(samples, steps, survey, is_pilot=True)
    if not np.isfinite(survey.totals).all() or (steps.missing == "error" and survey.gaps.any()):
        raise unusable_values(samples)
    _refuse_empty(samples, survey, steps)
    reference = survey.candidates.reference() if survey.candidates else None
    ready, work = _meet(steps, pilot, survey, reference), None
    if learns and statistics is None:
        work = None if next_work is None or is_small(pilot.values) else next_work()
        statistics = learning.learn(pilot.values, ready, survey=False, along=work)
    if statistics and statistics.overflowed():
        raise unusable_values(samples)

    learned = statistics.learned() if statistics else Learned()
    learned = attrs.evolve(learned, reference=reference, one_read=_one_read(pilot, steps, survey))
    pilot = _with_facts(pilot, survey, ready, learned)
    if learned.kept is not None:
        pilot = _keep(pilot, learned.kept, steps)
    gaps = statistics.gaps if statistics and survey.gaps.any() else survey.gaps
    pilot, of_gaps = _finish(pilot, ready, learned, None, gaps)
    if work and statistics and statistics.along:
        pilot = attrs.evolve(pilot, values=Scanned(pilot.values, work, statistics.along))
    warnings, traits = plausibility.inspect(samples, steps, survey)
    if pilot.cells is not None:
        intake = attrs.evolve(intake, cell_sampling=cell_sampling(pilot, steps, learned))
        pilot = attrs.evolve(pilot, cells=None)
    return attrs.evolve(intake, learned=learned, traits=traits), pilot, warnings + of_gaps


def _first_pass(
    pilot: Samples, steps: Preprocessing, learns: bool
) -> tuple[Survey, learning.PilotStatistics | None]:
    """The survey; and the statistics too, unless they wait for each sample's size factor."""
    if steps.needs_every_feature or not learns:
        return take_survey(pilot.values, normalize=steps.normalize), None
    statistics = learning.learn(pilot.values, sequence(steps), survey=True)
    assert statistics.survey is not None
    return statistics.survey, statistics


def _one_read(pilot: Samples, steps: Preprocessing, survey: Survey) -> float | None:
    profile = ValueProfile.of(pilot.values, survey)
    if not (steps.takes_logarithm and plausibility.are_counts(steps, profile)):
        return None
    return (
        float(1e6 / np.exp(np.log(survey.totals).mean())) if steps.transform == "log-cpm" else 1.0
    )


def _as_measured(samples: Samples, steps: Preprocessing) -> Samples:
    """With the floor applied, and with NaN where 0 means that nothing was detected."""
    values = samples.values
    if steps.floor is not None:
        values = values.map(partial(np.maximum, steps.floor))
    if steps.zeros_are_gaps:
        values = values.map(_zeros_to_gaps)
    return attrs.evolve(samples, values=values)


def _zeros_to_gaps(block: Any) -> Any:
    return np.where(block == 0, np.nan, block)


def _refuse_empty(samples: Samples, survey: Survey, steps: Preprocessing) -> None:
    if steps.missing == "keep" and survey.gaps.max() == samples.shape[1]:
        name = samples.sample_name(int(survey.gaps.argmax()))
        raise DataError(f"Sample {name!r} has no values. Remove it.")


def _meet(
    steps: Preprocessing, samples: Samples, survey: Survey, reference: Reference | None
) -> list[Step]:
    return [step.meet(samples, survey, reference) for step in sequence(steps)]


def _with_facts(
    samples: Samples, survey: Survey, steps: Sequence[Step], learned: Learned
) -> Samples:
    """With what only the values as given can tell of each sample, since a study keeps no others."""
    facts = {MISSING_SHARE: survey.gaps / samples.shape[1]}
    if learned.one_read is not None:
        facts[DEPTH] = survey.totals
    for step in steps:
        if (factors := step.size_factors()) is not None:
            facts[SIZE_FACTOR] = factors
    return samples.annotated({title: column.tolist() for title, column in facts.items()})


def _keep(pilot: Samples, kept: Indices, steps: Preprocessing) -> Samples:
    if len(kept) == 0:
        causes = {
            "lower min_count": steps.min_count is not None,
            "lower min_observed": bool(steps.min_observed),
            "lower min_mean": steps.min_mean is not None,
            'use missing = "mean" for "drop"': steps.missing == "drop",
        }
        remedies = [remedy for remedy, applies in causes.items() if applies] or ["check the data"]
        raise DataError(f"Preprocessing leaves no feature. {', or '.join(remedies).capitalize()}.")
    notice = f"Preprocessing kept {len(kept):,} of {count(pilot.shape[1], 'feature')}."
    pilot = pilot.take_columns(kept).with_notice(notice)
    # Features without ids keep the numbers of the columns they came from.
    return pilot if pilot.features is not None else attrs.evolve(pilot, column_numbers=kept)


def _finish(
    samples: Samples,
    steps: Sequence[Step],
    learned: Learned,
    columns: Indices | None,
    gaps: Indices | None,
    learned_in: str = "",
    *,
    trains: bool = True,
) -> tuple[Samples, list[str]]:
    """Apply the steps to samples cut to the features in use, and report what they impute."""
    warnings, p = [], samples.shape[1]
    filling = next((step.fills_with for step in steps if step.fills_with), None)
    if filling is not None:
        gaps = take_survey(samples.values).gaps if gaps is None else gaps
        worst = samples.sample_name(int(gaps.argmax()))
        if gaps.max() == p:
            raise DataError(f"Sample {worst!r} has no values. Remove it.")
        if gaps.any():
            filled = count(int(gaps.sum()), "missing value")
            samples = attrs.evolve(samples, filled=samples.values.where(np.isnan))
            samples = samples.with_notice(f"Imputed {filled} with {filling}{learned_in}.")
        shares = np.zeros(1) if learned.gap_shares is None else learned.gap_shares
        usual = float(np.median(gaps))
        if not trains:
            # One patient, or a run that failed throughout, has no peers to stand out from.
            has_own = columns is not None and learned.gap_shares is not None
            usual = p * float((shares[columns] if has_own else shares).mean())
        if trains and columns is None and (mostly := int((shares > 0.5).sum())) > 0.02 * p:
            warnings.append(
                f"For {count(mostly, 'feature')}, most values{learned_in} were missing and have "
                f"been imputed. To leave such features out, set {setting(min_observed=0.5)}."
            )
        elif (rows := np.flatnonzero(gaps > max(0.1 * p, 2 * usual))).size:
            warnings.append(_much_imputed(samples, rows, gaps[rows], trains))
    if learned.one_read is not None:
        multipliers = next(
            (m for step in steps if (m := step.multipliers_used()) is not None), None
        )
        if multipliers is not None:
            samples = samples.annotated({READ: multipliers.tolist()})
    values = learning.apply(samples.values, steps, learned, columns)
    return attrs.evolve(samples, values=values), warnings


def _much_imputed(samples: Samples, rows: Indices, gaps: Indices, trains: bool) -> Note:
    """Of the samples in `rows`, the worst first. Those that do not train are to be classified."""
    names = [samples.sample_name(row) for row in rows[np.argsort(-gaps, kind="stable")].tolist()]
    p, ends = samples.shape[1], sorted({int(gaps.min()), int(gaps.max())})
    missing = " to ".join(f"{n:,}" for n in ends)
    shares = " to ".join(dict.fromkeys(f"{n / p:.0%}" for n in ends))
    which, its = ("sample", "its") if len(names) == 1 else ("each of the samples", "their")
    text = (
        f"In {which} {listing(names, most=40)}, values were missing and have been imputed for "
        f"{missing} of the {count(p, 'feature')}{'' if trains else ' that the classifier uses'} "
        f"({shares}). "
    )
    if trains:
        text += f"That understates {its} variance. Exclude a sample only if its measurement failed."
    else:
        text += "A prediction that rests partly on imputed values is less reliable."
    return Note(text, names)
