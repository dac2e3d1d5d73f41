"""Everything that a study knows, which is everything that its folder holds."""

from collections.abc import Sequence
from contextlib import suppress

import attrs

from twostage.data.arrays.matrix import Indices
from twostage.data.ids import folded
from twostage.data.preprocessing.intake import Intake
from twostage.data.samples import PART, Entries, Samples, stage_name
from twostage.data.span import range_warnings
from twostage.data.subjects import in_order_of_appearance, means_of_rows
from twostage.data.terms import categories
from twostage.errors import StageError, TwoStageError
from twostage.estimators.summary import Summary
from twostage.lifecycle.already_seen import earlier_stage_of
from twostage.lifecycle.corrections import Correction, corrections, stored_ids
from twostage.lifecycle.dropped import Dropped, recurring
from twostage.lifecycle.history import Event, since_planning
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.results import Result
from twostage.procedures.registry import from_keys
from twostage.workflow.stages import Stage, all_samples, latest_plan, summarize_stages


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

    @property
    def plan(self) -> Plan | None:
        return latest_plan(self.stages)

    @property
    def result(self) -> Result | None:
        return self.stages[-1].result if self.stages else None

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
    def has_shown_a_result(self) -> bool:
        return any(step.event == "finalized" for step in self.history) or self.result is not None

    @property
    def ids(self) -> list[str]:
        return stored_ids([stage.samples for stage in self.stages])

    @property
    def dropped(self) -> list[str]:
        """The ids that amendments left out, under any plan, and that have not been added again."""
        return self._left_out_by([step for step in self.history if step.event == "amended"])

    def dropped_in(self, given: Samples) -> list[str]:
        """If `given` is a file of all the samples: the ids that any step left out."""
        is_of_all = not set(self.ids).isdisjoint(given.ids or ())
        return self._left_out_by(self.history) if is_of_all else []

    def _left_out_by(self, steps: Sequence[Event]) -> list[str]:
        present = set(self.ids)
        return list(dict.fromkeys(n for step in steps for n in step.dropped if n not in present))

    @property
    def still_out(self) -> tuple[Dropped, ...]:
        """The samples that amendments have taken from the present stages."""
        return self.amendments[-1].still_out if self.amendments else ()

    def rows_of(self, gone: Sequence[Dropped], given: Samples) -> dict[int, Dropped]:
        """By row of new data: the dropped sample that has its values."""
        found: dict[int, Dropped] = {}
        if gone:
            # The pilot has every feature, even where later stages measure only some.
            screened = self.planned("amend")[1].follow_up_columns()
            for columns in [None] if screened is None else [screened, None]:
                if (prepared := self.prepared(given, columns)) is not None:
                    found |= recurring(gone, prepared)
        return found

    def prepared(self, given: Samples, columns: Indices | None) -> Samples | None:
        """Preprocessed as the stages were, if they can be. A new plan may have other steps."""
        steps = from_keys(self.history[-1].protocol).preprocessing
        with suppress(TwoStageError):
            return self.planned("amend")[0].prepare(given, steps, columns)[0]
        return None

    def corrections(self, entries: Entries, drop: Sequence[str] = ()) -> list[Correction]:
        """Where a sheet's `entries` differ from the stored samples, and those to `drop`."""
        groups = self.planned("amend")[1].groups
        return corrections(
            [stage.samples for stage in self.stages], self.still_out, groups, entries, drop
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

    def with_earlier_stages(self, pilot: Samples) -> Samples:
        """A new pilot, marked where it holds samples of several stages: they are still batches."""
        if self.intake is None or self.plan is None:
            return pilot
        like_the_stored = self.prepared(pilot, self.plan.follow_up_columns()) or pilot
        earlier = all_samples(self.stages)
        stages = earlier_stage_of(earlier, like_the_stored)
        if len(set(stages) - {None}) < 2 and PART not in earlier.annotations:
            return pilot
        before = earlier.annotations.get(PART, ())
        inner = dict(zip(earlier.names(), before, strict=False)) if pilot.ids else {}
        parts = [
            inner.get(name) or ("new" if stage is None else f"old {stage_name(stage)}")
            for name, stage in zip(pilot.names(), stages, strict=True)
        ]
        if len(set(parts)) < 2:
            return pilot
        seen = (
            "This pilot holds samples of several stages of the earlier plan. Calibrated sizing "
            "keeps them apart as batches. If they were already tested, the stated error rates "
            "do not allow for that."
        )
        return attrs.evolve(pilot, warnings=(*pilot.warnings, seen)).annotated({PART: parts})

    def unfinished(self, step: str, *, with_data: bool) -> tuple[Intake, Plan]:
        if self.result is not None and not (with_data and self.can_resume):
            raise StageError(
                "This study is already finalized. See its result with status or report. Late "
                "samples are added with amend --add (add= in Python). To start over, which "
                "is recorded, plan with --replan (replan=True in Python)."
            )
        return self.planned(step)

    def classifier(self) -> tuple[Intake, Result]:
        intake, _ = self.planned("finalize, then predict")
        if self.result is None:
            raise StageError("This study is not finalized yet. Run finalize, then predict.")
        self.result.prediction_columns()
        return intake, self.result

    def to_classify(self, samples: Samples) -> tuple[Samples, list[str]]:
        """New samples as the classifier takes them; also warnings."""
        intake, result = self.classifier()
        columns, trained = result.prediction_columns(), [stage.samples for stage in self.stages]
        if columns is not None:
            trained = [part.take_columns(columns) for part in trained]
        new, warnings = intake.prepare(samples, self.procedure.preprocessing, columns)
        warnings = [*new.warnings, *warnings, *range_warnings(trained, new)]
        plan, title = self.planned("predict")[1], self.procedure.subject
        if title is None or plan.samples_each == 1:
            return new, warnings
        can_average = len(plan.arms) == len(plan.groups)
        if can_average and folded(title) in map(folded, new.annotations):
            codes = in_order_of_appearance(categories(new, title, are_ids=True))
            new = attrs.evolve(new, values=means_of_rows(new.values, codes).rows(codes))
            return new.with_notice(f"Classified the mean of each {title!r}."), warnings
        caution = (
            f"The errors were estimated for means of about {plan.samples_each:.0f} samples of a "
            "subject. Single samples err more, and their prediction sets miss more often."
        )
        caution += f" A column {title!r} has them averaged." if can_average else ""
        return new, [*warnings, caution]
