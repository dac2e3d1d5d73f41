"""A study and its stages: designed, planned, finalized."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Generic, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from twostage.data.arrays.matrix import Floats
from twostage.data.convert.from_arrays import as_samples
from twostage.data.samples import Label, Samples
from twostage.errors import DataError, ProtocolError, issue_warnings
from twostage.lifecycle.amend import amended
from twostage.lifecycle.corrections import as_entries
from twostage.lifecycle.history import Event
from twostage.lifecycle.layout import Layout, lay_out
from twostage.lifecycle.plan import Secure, planned
from twostage.lifecycle.predict import classifier, to_classify
from twostage.lifecycle.stage import with_stage
from twostage.lifecycle.state import State
from twostage.procedures.base.procedure import AnyProcedure, PlanT, Procedure, ResultT
from twostage.store import folder
from twostage.store.arrays import copy_of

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
        return self._state.record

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
        self._take(partial(planned, self._state, chosen, given), afresh=True)
        return cast(PlanT, self._told())

    def update(
        self, X: Any = None, y: Any = None, *, annotations: Any = None, allow_short: bool = False
    ) -> PlanT | ResultT:
        """Take one more stage. Return the `Result` if the study stops, and else the next `Plan`.

        The arguments are those of `finalize`, which this equals in a study of two stages. With
        more, a stage of any size is used. A study that stopped for futility may go on after all,
        and so may a classifier whose verdict is undecided.
        """
        self._take_stage("update", X, y, annotations, allow_short)
        return self._told()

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
        return cast(ResultT, self._told())

    def _take_stage(self, step: str, X: Any, y: Any, annotations: Any, allow_short: bool) -> None:
        has_data = X is not None and getattr(X, "shape", (1,))[0] > 0
        self._state.unfinished(step, with_data=has_data)
        given = as_samples(X, y, annotations, self.procedure.terms()) if has_data else None
        self._take(partial(with_stage, self._state, step, given, allow_short=allow_short))

    def amend(
        self,
        *,
        reason: str,
        drop: Any = (),
        labels: Any = None,
        annotations: Any = None,
        add: Any = None,
    ) -> PlanT | ResultT:
        """Correct the samples, on the record. Return the plan or the result that follows.

        The protocol stays, and so does what preprocessing learned from the pilot.

        Parameters
        ----------
        reason : str
            Why. `history` and the report keep it, and whether a result had been seen.
        drop : str or list of str
            The ids of samples to leave out. Without ids, their rows from 0, through all stages; a
            row keeps its number when others are dropped.
        labels : mapping
            By id: the right label.
        annotations : mapping or data frame
            By title and id: the right value, such as ``{"age": {"S06": 69}}``.
        add : Samples or tuple
            Late samples: ``(X, y)`` or ``(X, y, annotations)``, as for `plan`; or `X` alone, if
            `labels` has its ids. They join the last stage; if they hold every group twice, as a
            batch of their own.
        """
        terms = self.procedure.terms()
        names = [drop] if isinstance(drop, str | Integral) else [] if drop is None else list(drop)
        late = None
        if add is not None:
            X, y, notes = (*add, None, None)[:3] if isinstance(add, tuple) else (add, None, None)
            late = as_samples(X, y, notes, terms)
        entries = as_entries(labels, annotations, terms.columns)
        self._take(partial(amended, self._state, reason, entries, [*map(str, names)], late))
        return self._told()

    def layout(
        self,
        batch_size: int,
        *,
        seed: int | None = None,
        labels: Any = None,
        annotations: Any = None,
    ) -> Layout:
        """Put the next stage into batches and a run order, at random within balance.

        Parameters
        ----------
        batch_size : int
            The most samples in a batch.
        seed : int, optional
            By default a new one, which the `Layout` keeps.
        labels, annotations
            As for `amend`: the samples to lay out, of which the study's own are skipped. Their
            covariates are balanced too. By default, numbered places for what the plan asks.
        """
        entries = as_entries(labels, annotations, self.procedure.terms().columns)
        return lay_out(self._state, batch_size, seed, None if labels is None else entries)

    def _take(self, step: Callable[[Secure], State], *, afresh: bool = False) -> None:
        if not afresh:
            self._check_unchanged()
        watched = [] if afresh else list(self._watched)
        self._state, self._watched = step(partial(_secure, watched=watched)), watched

    def _told(self) -> PlanT | ResultT:
        """The latest plan or result, with its warnings issued."""
        outcome = self._state.result or self._state.planned("update")[1]
        issue_warnings(outcome.warnings, depth=2)
        return cast(PlanT | ResultT, outcome)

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
        return classifier(self._state)[1], *to_classify(self._state, given)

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


def _checked(procedure: AnyProcedure) -> AnyProcedure:
    if not isinstance(procedure, Procedure):
        raise ProtocolError(
            f"A study needs a procedure, such as MeanTest(min_squared_distance=10); got "
            f"{procedure!r}. To open a folder, use Study.load."
        )
    return procedure


def _secure(samples: Samples, watched: list[tuple[Samples, Floats]]) -> Samples:
    """Guard against later changes to the caller's array: copy it, or add it to the `watched`."""
    if samples.values.in_memory and samples.shape[0] * samples.shape[1] <= _MOST_COPIED_CELLS:
        filled = samples.filled and copy_of(samples.filled)
        return attrs.evolve(samples, values=copy_of(samples.values), filled=filled)
    watched.append((attrs.evolve(samples, sheet=None), _probe(samples)))
    return samples


def _probe(samples: Samples) -> Floats:
    """A few features of every sample: enough to notice a rescaling or a reused buffer."""
    p = samples.shape[1]
    return np.hstack([np.array(samples.values.read(slice(s, s + 64))) for s in (0, p // 2)])
