"""Going on after an undecided result: how many samples that takes, and the record of it."""

import attrs
import numpy as np

from twostage.classifiers.assessment import BOUND_LEVEL
from twostage.classifiers.outlook import LARGEST_FOR_MET, MET_CHANCE, ErrorProjection
from twostage.data.arrays.matrix import Indices
from twostage.data.samples import Label
from twostage.estimators.distributions import normal_isf
from twostage.estimators.summary import Summary
from twostage.inference.power import FEASIBLE_SIZE
from twostage.procedures.base.looks import Look
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.rounding import collectable, to_collect
from twostage.procedures.classification.looks import FURTHER, Levels, evenly
from twostage.procedures.classification.plan import in_whole_percent
from twostage.procedures.classification.result import ClassificationResult
from twostage.support.phrases import percent

#: How the advice's last sentence begins, which a report may leave out.
EVEN_CHANCE = "An even chance of deciding it takes"


@attrs.frozen
class FurtherLook:
    """The `additional` samples that would likely decide a verdict, and the sentence for it."""

    additional: dict[Label, int]
    advice: str


def further_look(
    procedure: AnyProcedure, data: Summary, plan: Plan, projection: ErrorProjection
) -> FurtherLook:
    """Enough for a chance of 80% if that is feasible, and else for an even one.

    `projection` is for the bounds that the next analysis would have.
    """
    if (even := projection.size_to_decide(0.5, LARGEST_FOR_MET)) is None:
        return FurtherLook(
            {},
            f"Report the upper confidence bounds: even {LARGEST_FOR_MET:,} samples per group would "
            "likely leave the verdict undecided. You may still add samples with update.",
        )

    def totals(n: int) -> dict[Label, int]:
        return collectable(procedure, data, evenly(procedure, projection.have, projection.at(n)))

    total = totals(max(projection.size_to_decide(MET_CHANCE, FEASIBLE_SIZE) or 0, even))
    additional, fewer = (to_collect(procedure, data, n) for n in (total, totals(even)))
    chances = projection.verdict_chances(list(total.values()))
    how = "would likely" if chances["met"] + chances["not-met"] > 2 / 3 else "may"
    advice = (
        f"Report the upper confidence bounds, or add {plan.amount(additional, 'more')} with "
        f'update, which {how} decide the verdict ("met" {in_whole_percent(chances["met"])}, '
        f'"not-met" {in_whole_percent(chances["not-met"])}).'
    )
    # After a result on the pilot alone, the further samples are the planned follow-up.
    if projection.level < BOUND_LEVEL:
        advice += (
            f" That further analysis would use {percent(round(1 - projection.level, 3))} "
            "confidence bounds, because the study tests more than once."
        )
    if fewer != additional:
        advice += f" {EVEN_CHANCE} {plan.amount(fewer, 'more')}."
    return FurtherLook(additional, advice)


def earlier_looks(data: Summary, plan: Plan, levels: list[Levels]) -> tuple[Look, ...]:
    """A record of every stage before the latest. `levels` are those of the results so far."""
    design = data.design

    def sizes(stage: int) -> dict[Label, int]:
        counts: Indices = np.bincount(design.membership[design.stages <= stage])
        return dict(zip(data.groups, counts.tolist(), strict=True))

    first = int(design.stages.max()) + 1 - len(levels)
    planned = plan.looks or [Look(sizes=sizes(stage), needed=plan.total) for stage in range(first)]
    undecided = (
        Look(sizes=sizes(stage), boundary=normal_isf(at.now), spent=at.spent, note="undecided")
        for stage, at in enumerate(levels[:-1], first)
    )
    return (*planned, *undecided)


def in_words(result: ClassificationResult, level: float) -> str:
    """For a methods paragraph. The planned analyses had the chance `level` of a false "met"."""
    return (
        "The verdict at the planned end was undecided, so samples were added and the analysis "
        f"was repeated {'once' if result.further_looks == 1 else f'{result.further_looks} times'}, "
        f"finally with {percent(result.confidence)} confidence bounds; that raises the limit on "
        f"the probability of falsely confirming the target from {percent(level)} to "
        f"{percent((1 + FURTHER) * level)}."
    )
