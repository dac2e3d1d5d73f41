"""A study and its stages: designed, planned, finalized."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.already_seen import without_pilot
from twostage.data.arrays.matrix import Floats
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import Intake, take_pilot
from twostage.data.samples import Label, Samples
from twostage.data.span import range_warnings
from twostage.data.subjects import observed_sizes
from twostage.data.terms import Terms, only_used
from twostage.errors import DataError, Grave, ProtocolError, issue_warnings
from twostage.estimators.summary import summary_work
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure, PlanT, Procedure, ResultT
from twostage.procedures.base.results import Result
from twostage.store import folder
from twostage.store.arrays import copy_of
from twostage.store.state import Event, State, new_event
from twostage.support.phrases import by_group
from twostage.workflow.stages import advance, all_samples

Outcome = TypeVar("Outcome", Plan, Result)

#: Data up to this many cells are copied. Larger data are referred to, and watched for changes.
_MOST_COPIED_CELLS = 1 << 24


class Study(Generic[PlanT, ResultT]):
    """A study: `plan` from a pilot, then `finalize` with the follow-up, or `update` by stages.

    A call that fails leaves the study as it was. Warnings are both issued, as `TwoStageWarning`,
    and kept in the plan or the result.

    Parameters
    ----------
    procedure : Procedure
        What is to be shown: `MeanTest`, `Classification`, `VariableSelection` and so on.

    Examples
    --------
    >>> from twostage import MeanTest
    >>> rng = np.random.default_rng(0)
    >>> def measure(sizes):
    ...     y = np.repeat(list(sizes), list(sizes.values()))
    ...     return rng.normal(size=(len(y), 1000)) + 0.15 * (y == "ill")[:, None], y
    >>> study = Study(MeanTest(min_squared_distance=12))
    >>> plan = study.plan(*measure({"ill": 12, "well": 12}))
    >>> plan.additional
    {'ill': ..., 'well': ...}
    >>> study.finalize(*measure(plan.additional)).reject
    True
    """

    def __init__(self, procedure: Procedure[PlanT, ResultT]) -> None:
        self._state = State(_checked(procedure))
        self._watched: list[tuple[Samples, Floats]] = []

    @property
    def procedure(self) -> Procedure[PlanT, ResultT]:
        return self._state.procedure

    @property
    def stage(self) -> str:
        """One of "designed", "planned" and "finalized"."""
        return self._state.stage

    @property
    def pilot_size(self) -> int | None:
        """The pilot size per group that the protocol's `sigma_lower` implies; None without it."""
        return self.procedure.pilot_size()

    @property
    def current_plan(self) -> PlanT | None:
        """The latest plan, or None before the first."""
        return cast(PlanT | None, self._state.plan)

    @property
    def result(self) -> ResultT | None:
        """The result, or None until the study is finalized."""
        return cast(ResultT | None, self._state.result)

    @property
    def groups(self) -> tuple[Label, ...]:
        """The groups in order. Before planning, those that the protocol names, if any."""
        plan = self.current_plan
        return tuple(self.procedure.named_groups() or ()) if plan is None else plan.groups

    @property
    def history(self) -> tuple[Event, ...]:
        """Every step, with its time, versions, protocol and data."""
        return self._state.history

    def __repr__(self) -> str:
        return f"<Study: {self.procedure.name}, {self.stage}>"

    def plan(
        self,
        X: Any,
        y: Any = None,
        *,
        annotations: Any = None,
        replan: bool = False,
        procedure: Procedure[PlanT, ResultT] | None = None,
    ) -> PlanT:
        """Size the study from its pilot, and return the `Plan`.

        Parameters
        ----------
        X : array-like, data frame or AnnData
            Samples in rows. Memory maps, Zarr and Dask arrays are read in blocks.
        y : array-like or str
            A label per sample, or the name of the column that holds them.
        annotations : mapping or data frame, optional
            The columns that the keys `pair`, `batch` and `covariates` name, unless `X` has them.
        replan : bool
            Replace an earlier plan and any result. `history` records it, and saving moves the
            earlier files to the folder's archive.
        procedure : Procedure, optional
            A changed protocol to plan with.
        """
        self._state.check_can_plan(replan)
        chosen = self.procedure if procedure is None else _checked(procedure)
        given = as_samples(X, y, annotations, chosen.terms())
        groups = choose_groups(chosen, given.required_labels())
        pilot = self._state.with_earlier_stages(in_groups(chosen, given, groups))
        work = partial(summary_work, pilot, groups, chosen.terms(), chosen.least_group_size)
        intake, pilot, cautions = take_pilot(pilot, chosen.preprocessing, work)
        pilot, watched = _secure(pilot)
        (stage,) = advance(chosen, groups, (), pilot, intake=intake)
        plan = _with_remarks(cast(Plan, stage.plan), pilot.notices, [*pilot.warnings, *cautions])
        kind = "planned" if self.stage == "designed" else "replanned"
        history = (*self.history, new_event(kind, chosen, given.describe(), plan.total))
        text = self._state.protocol_text if chosen is self.procedure else None
        self._state = State(chosen, text, history, intake, (attrs.evolve(stage, plan=plan),))
        self._watched = watched
        issue_warnings(plan.warnings)
        return cast(PlanT, plan)

    def update(
        self, X: Any = None, y: Any = None, *, annotations: Any = None, allow_short: bool = False
    ) -> PlanT | ResultT:
        """Take one more stage. Return the `Result` if the study stops, and else the next `Plan`.

        The arguments are those of `finalize`, which this equals in a study of two stages. With
        more, a stage of any size is used. A study that stopped for futility may go on after all,
        and so may a classifier whose verdict is undecided.
        """
        self._take_stage("update", X, y, annotations, allow_short)
        outcome = self._state.result or self._state.planned("update")[1]
        issue_warnings(outcome.warnings)
        return cast(PlanT | ResultT, outcome)

    def finalize(
        self, X: Any = None, y: Any = None, *, annotations: Any = None, allow_short: bool = False
    ) -> ResultT:
        """Conclude the study from its follow-up, and return the `Result`.

        Where looks are left, new data are the last look, and without any the last decision stands.

        Parameters
        ----------
        X, y, annotations
            As for `plan`; leave them out where no more samples were needed. Features are matched
            by id. Earlier samples that come again count once, and extra samples are all used.
        allow_short : bool
            Finalize with fewer samples than planned. The result is marked, in `shortfall`.
        """
        self._take_stage("finalize", X, y, annotations, allow_short)
        result = cast(ResultT, self._state.result)
        issue_warnings(result.warnings)
        return result

    def _take_stage(self, step: str, X: Any, y: Any, annotations: Any, allow_short: bool) -> None:
        procedure, has_data = self.procedure, X is not None and getattr(X, "shape", (1,))[0] > 0
        intake, plan = self._state.unfinished(step, with_data=has_data)
        self._check_unchanged()
        new, description = None, "no follow-up"
        notices: list[str] = []
        cautions: list[str] = []
        if has_data:
            given = as_samples(X, y, annotations, procedure.terms())
            description = given.describe()
            new, notices, cautions = self._new_samples(intake, plan, given)
        resumes = self._state.result is not None
        # A plan's sizes were for its own end, and say nothing of a look after that.
        allow_short = allow_short or (resumes and not (plan.looks and self._state.stages[-1].plan))
        if (plan.looks or resumes) and new is None and (has_data or step == "update"):
            _check_nothing_is_due(plan, has_data)
        elif not allow_short and (not plan.looks or (has_data and step == "finalize")):
            _check_enough(plan, new, procedure.terms())
        new, watched = (None, []) if new is None else _secure(new)
        stages = tuple(attrs.evolve(stage, result=None) for stage in self._state.stages)
        *earlier, last = advance(
            procedure, plan.groups, stages, new, last=step == "finalize", intake=intake
        )
        # What was doubtful about the pilot's scale stays so to the end.
        cautions = [*map(Grave, plan.grave_warnings), *cautions]
        if last.result is not None:
            event = new_event("finalized", procedure, description, last.result.sizes)
            last = attrs.evolve(last, result=_with_remarks(last.result, notices, cautions))
        elif last.plan is not None:
            event = new_event("updated", procedure, description, last.plan.total)
            last = attrs.evolve(last, plan=_with_remarks(last.plan, notices, cautions))
        history = (*self.history, event)
        self._state = attrs.evolve(self._state, history=history, stages=(*earlier, last))
        self._watched += watched

    def predict(self, X: Any) -> NDArray[Any]:
        """The group of each row of `X`."""
        result, samples, cautions = self._to_classify(X)
        issue_warnings(cautions)
        return result.classify(samples)[0]

    def predict_set(self, X: Any) -> NDArray[np.bool_]:
        """Samples × `groups`: the groups that cannot be ruled out.

        A sample's own group is missed at no more than about that group's target error rate,
        whatever the distance between the groups. The predicted group is always in the set.
        """
        result, samples, cautions = self._to_classify(X)
        issue_warnings(cautions)
        return result.classify(samples)[1]

    def predict_scores(self, X: Any) -> Floats:
        """Samples × `groups`: by how much each group leads its nearest rival; the winner's is > 0.

        They rank samples, as for a ROC curve. They are not probabilities.
        """
        result, samples, cautions = self._to_classify(X)
        issue_warnings(cautions)
        return result.scores(samples)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the study to a folder. A crash leaves the folder's old state or the new one.

        The folder must be new, hold only a protocol, or hold an earlier state of this study.
        """
        self._check_unchanged()
        folder.save(self._state, Path(path))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Study[Any, Any]":
        """Open a study folder, checking every file in it."""
        return study_from(folder.load(Path(path)), cls)

    def _to_classify(self, X: Any) -> tuple[Any, Samples, list[str]]:
        given = as_samples(X, terms=self.procedure.terms())
        return self._state.classifier()[1], *self._state.to_classify(given)

    def _new_samples(
        self, intake: Intake, plan: Plan, given: Samples
    ) -> tuple[Samples | None, list[str], list[str]]:
        """Those of `given` that no earlier stage has; notices; warnings."""
        steps, columns = self.procedure.preprocessing, plan.follow_up_columns()
        if plan.has_no_candidates():
            return None, ["There are no candidates, so the follow-up was not used."], []
        samples = in_groups(self.procedure, given, plan.groups)
        samples, cautions = intake.prepare(samples, steps, columns)
        earlier = all_samples(self._state.stages)
        used = only_used(samples, self.procedure.terms()).annotations
        new, notices = without_pilot(earlier, samples.annotated(used))
        cautions += [] if new is None else range_warnings([earlier], new)
        return new, [*samples.notices, *notices], [*samples.warnings, *cautions]

    def _check_unchanged(self) -> None:
        for samples, probe in self._watched:
            if not np.array_equal(_probe(samples), probe, equal_nan=True):
                raise DataError(
                    "The data given earlier were too large to copy, and have since been changed "
                    "in place. Restore them, or plan again and save before changing them."
                )


def state_of(study: Study[Any, Any]) -> State:
    """For the report, the simulator and the commands. It is no part of the public interface."""
    study._check_unchanged()  # noqa: SLF001
    return study._state  # noqa: SLF001


def study_from(state: State, kind: type[Study[Any, Any]] = Study) -> Study[Any, Any]:
    study = kind(state.procedure)
    study._state = state  # noqa: SLF001
    return study


def _with_remarks(outcome: Outcome, notices: Sequence[str], warnings: Sequence[str]) -> Outcome:
    """What happened to the data on the way in comes first."""
    grave: tuple[str, ...] = tuple(
        dict.fromkeys(
            str(text) for text in (*warnings, *outcome.warnings) if isinstance(text, Grave)
        )
    )
    return attrs.evolve(
        outcome,
        grave_warnings=grave,
        notices=list(dict.fromkeys([*notices, *outcome.notices])),
        warnings=list(dict.fromkeys([*grave, *map(str, warnings), *map(str, outcome.warnings)])),
    )


def _check_nothing_is_due(plan: Plan, was_given: bool) -> None:
    if was_given and (any(plan.additional.values()) or len(plan.looks) > 1):
        raise DataError(
            "This stage was given twice: the study already has every one of these samples. "
            "Nothing was changed. Give the samples of the next stage."
        )
    if any(plan.additional.values()):
        raise DataError(
            f"The study is waiting for {plan.amount(plan.additional, 'more')}. Give them to "
            "update, or end the study on its last decision with finalize."
        )


def _checked(procedure: AnyProcedure) -> AnyProcedure:
    if not isinstance(procedure, Procedure):
        raise ProtocolError(
            f"A study needs a procedure, such as MeanTest(min_squared_distance=10); got "
            f"{procedure!r}. To open a folder, use Study.load."
        )
    return procedure


def _secure(samples: Samples) -> tuple[Samples, list[tuple[Samples, Floats]]]:
    """Guard against later changes to the caller's array; also return what to watch."""
    if samples.values.in_memory and samples.shape[0] * samples.shape[1] <= _MOST_COPIED_CELLS:
        filled = samples.filled and copy_of(samples.filled)
        return attrs.evolve(samples, values=copy_of(samples.values), filled=filled), []
    return samples, [(samples, _probe(samples))]


def _probe(samples: Samples) -> Floats:
    """A few features of every sample: enough to notice a rescaling or a reused buffer."""
    p = samples.shape[1]
    return np.hstack([np.array(samples.values.read(slice(s, s + 64))) for s in (0, p // 2)])


def _check_enough(plan: Plan, follow_up: Samples | None, terms: Terms) -> None:
    new = Counter(observed_sizes(follow_up, terms) if follow_up else {})
    lacking = {g: plan.total[g] - plan.pilot[g] - new[g] for g in plan.groups}
    if max(lacking.values()) > 0:
        shown = by_group({group: f"lacks {n:,}" for group, n in lacking.items() if n > 0})
        raise DataError(
            f"There are fewer {terms.unit}s than planned: {shown}. Collect them and give the whole "
            "follow-up, or finalize without the guarantee with --allow-short (allow_short=True "
            "in Python)."
        )
