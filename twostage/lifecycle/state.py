"""Everything that a study knows, which is everything that its folder holds."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import attrs

from twostage.data.arrays.matrix import Indices
from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import Entries, Samples
from twostage.errors import Note, StageError, TwoStageError
from twostage.estimators.summary import Summary
from twostage.inference.checks.sample_facts import SampleFacts
from twostage.inference.checks.sheet_columns import with_column
from twostage.lifecycle.cohorts import Cohort
from twostage.lifecycle.corrections import Correction, corrections
from twostage.lifecycle.history import Dropped, Event, since_planning
from twostage.lifecycle.identity import Values
from twostage.lifecycle.ledger import Ledger
from twostage.lifecycle.notes import Columns, Subjects, filed, filed_columns, renamed
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.results import Result
from twostage.procedures.classification.base_result import ClassifierResult
from twostage.procedures.classification.validation import Validation
from twostage.procedures.registry import from_keys
from twostage.support.tables import Table
from twostage.workflow.stages import Stage, latest_plan, summarize_stages

_NOT_CHECKED_AGAIN = (
    " This describes the samples as they were when the sample sheet was read. The check is not "
    "repeated after an amendment."
)


@attrs.frozen(eq=False)
class State:
    """A protocol, and the stages that have come."""

    procedure: AnyProcedure
    #: The protocol as its author wrote it, comments and all.
    protocol_text: str | None = None
    history: tuple[Event, ...] = ()
    #: The pilot's features, and what preprocessing learned from it.
    intake: Intake | None = None
    stages: tuple[Stage, ...] = ()
    ledger: Ledger = attrs.Factory(Ledger)
    subjects: Subjects = attrs.Factory(dict)
    #: Every validation, of this rule or an earlier one.
    cohorts: tuple[Cohort, ...] = ()
    columns: Columns = attrs.Factory(dict)

    @property
    def plan(self) -> Plan | None:
        return latest_plan(self.stages)

    @property
    def result(self) -> Result | None:
        return self.stages[-1].result if self.stages else None

    @property
    def classifier_result(self) -> ClassifierResult | None:
        """The result, if it is a classifier that can predict."""
        result = self.result
        return result if isinstance(result, ClassifierResult) and not result.is_empty() else None

    @property
    def validations(self) -> tuple[Validation, ...]:
        return tuple(cohort.validation for cohort in self.cohorts)

    @property
    def is_validated(self) -> bool:
        """Whether the present rule has been validated, with whatever verdict."""
        return any(not check.of_earlier_rule for check in self.validations)

    @property
    def stage(self) -> str:
        return "finalized" if self.result else "planned" if self.stages else "designed"

    @property
    def next_step(self) -> str:
        """The command that takes the next stage."""
        return "finalize" if self.procedure.stages == 2 else "update"

    @property
    def warnings(self) -> list[str]:
        outcomes = (outcome for stage in self.stages for outcome in (stage.plan, stage.result))
        return [text for outcome in outcomes if outcome for text in outcome.warnings]

    @property
    def amendments(self) -> list[Event]:
        """Of the present plan."""
        return [step for step in since_planning(self.history) if step.event == "amended"]

    @property
    def had_one_stage(self) -> bool:
        """Whether it ended with its first samples, which then were no pilot of anything."""
        plan, is_over = self.plan, self.result is not None and len(self.stages) == 1
        return is_over and plan is not None and not (plan.looks or plan.has_no_candidates())

    @property
    def has_shown_a_result(self) -> bool:
        return any(step.event == "finalized" for step in self.history) or self.result is not None

    @property
    def record(self) -> tuple[Event, ...]:
        """The history, with each amendment's `still_out`, which only format 3 stored."""
        gone = [
            (e.excluded_by or 0, Dropped(e.name, place, e.stage or 0, e.part, *attrs.astuple(mark)))
            for e, place in self.ledger.places().items()
            if (mark := e.fingerprint) is not None
        ]
        return tuple(
            attrs.evolve(event, still_out=tuple(old for since, old in gone if since <= step))
            if event.event == "amended" and not event.still_out
            else event
            for step, event in enumerate(self.history)
        )

    @property
    def reading(self) -> dict[str, Any] | None:
        """How the pilot was read, but for dropping samples that have been taken back since."""
        if self.intake is None:
            return None
        reading = self.intake.reading
        drop, features = reading.get("drop", ()), reading.get("dropped_features", ())
        back = {drop[i] for i, entry in self.ledger.identify(drop)[0].items() if entry.is_held}
        kept = [name for name in drop if name not in back or name in features]
        return {**reading, "drop": kept} if drop else reading

    def note(self, text: str) -> Note:
        """A stored warning, with its severity and the samples that it concerns."""
        is_grave = any(each and text in each.grave_warnings for each in (self.plan, self.result))
        return Note(text, self.subjects.get(text, ()), "grave" if is_grave else "ordinary")

    def notes_on(self, summary: Summary) -> list[str]:
        """The warnings and notices on samples and on columns, with the summary's sample names."""
        given = summary.given.names()
        entries = self.ledger.lookup(given) if self.subjects or self.columns else {}
        names = {entry.name: given[row] for row, entry in entries.items()}
        caveat = _NOT_CHECKED_AGAIN if self.amendments else ""
        return [
            *(renamed(self.note(text), names) for text in self.subjects),
            *(with_column(text + caveat, c.renamed(names)) for text, c in self.columns.items()),
        ]

    def exclusions(self) -> dict[str, str]:
        """By the name of each excluded sample: the reason, or "" if no amendment gave one."""
        return {e.name: self.history[e.excluded_by or 0].reason for e in self.ledger.excluded}

    def after(self, event: Event, stages: Sequence[Stage], ledger: Ledger) -> "State":
        """The state that a step has led to. Any validations are of the rule before it."""
        columns = filed_columns(stages, ledger, self.columns)
        stages, subjects = filed(stages, ledger, self.subjects)
        history, cohorts = (*self.history, event), tuple(c.superseded() for c in self.cohorts)
        return attrs.evolve(
            self,
            cohorts=cohorts,
            history=history,
            stages=stages,
            ledger=ledger,
            subjects=subjects,
            columns=columns,
        )

    def values_beside(self, given: Samples, prepared: Samples, columns: Indices | None) -> Values:
        """For comparing new data, `prepared` for these `columns`, with the study's samples."""
        stages = [stage.samples for stage in self.stages]
        if columns is None:
            return Values(stages, prepared, prepared)
        # The pilot has every feature, even where later stages measure only some.
        stages[0] = stages[0].take_columns(columns)
        is_needed = any(entry.fingerprint and entry.stage == 0 for entry in self.ledger.excluded)
        return Values(stages, prepared, self.prepared(given, None) if is_needed else None)

    def prepared(self, given: Samples, columns: Indices | None) -> Samples | None:
        """Preprocessed as the stages were, if they can be. A new plan may have other steps."""
        steps = from_keys(self.history[-1].protocol).preprocessing
        with suppress(TwoStageError):
            return self.planned("amend")[0].prepare(given, steps, columns, is_stage=True)[0]
        return None

    def corrections(self, entries: Entries, drop: Sequence[str] = ()) -> list[Correction]:
        """Where a sheet's `entries` differ from the stored samples, and those to `drop`."""
        groups, stages = self.planned("amend")[1].groups, [stage.samples for stage in self.stages]
        found = corrections(stages, self.ledger, groups, entries, drop)
        exposure = self.procedure.terms().exposure
        return [attrs.evolve(each, exposure=exposure.name) for each in found] if exposure else found

    def reversals(self, changes: Sequence[Correction]) -> str:
        """In words: those of the `changes` that put back what an amendment had corrected."""
        made = {text.casefold() for step in self.amendments for text in step.changes}
        return "; ".join(
            str(change)
            for change in changes
            if change.title is not None
            if any(text.startswith(change.opening(change.now).casefold()) for text in made)
        )

    def planned(self, step: str) -> tuple[Intake, Plan]:
        """What `step` needs of a planned study."""
        if self.intake is None or self.plan is None:
            raise StageError(f"This study has no plan yet. Run plan on a pilot, then {step}.")
        return self.intake, self.plan

    def summary(self, stages: int | None = None) -> Summary:
        """Of the samples of the first so many stages, by default all, under the planned design."""
        intake, plan = self.planned("report")
        chosen = list(self.stages[:stages])
        if len(chosen) == 1:
            # The pilot has every feature, even where later stages measure only some.
            chosen = [Stage(chosen[0].samples)]
        found = summarize_stages(self.procedure, plan.groups, chosen)
        return attrs.evolve(found, intake=intake)

    def sample_facts(self) -> Table:
        """A row for each sample of the latest analysis."""
        return SampleFacts(self.summary()).table()

    def check_can_plan(self, replan: bool) -> None:
        if self.stages and not replan:
            next_step = f"The next step is {self.next_step}. " if self.stage == "planned" else ""
            raise StageError(
                f"This study is already {self.stage}. {next_step}"
                "To plan it again, which is recorded, use --replan (replan=True in Python)."
            )

    @property
    def can_resume(self) -> bool:
        """Whether the study has ended in a way that leaves it free to go on."""
        if self.result is None:
            return False
        return self.procedure.can_go_on(self.stages[-1].plan, self.result)

    def unfinished(self, step: str, *, with_data: bool) -> tuple[Intake, Plan]:
        if self.result is not None and not (with_data and self.can_resume):
            raise StageError(
                "This study is already finalized. See its result with status or report. Late "
                "samples are added with amend --add (add= in Python). To start over, which "
                "is recorded, plan with --replan (replan=True in Python)."
            )
        return self.planned(step)
