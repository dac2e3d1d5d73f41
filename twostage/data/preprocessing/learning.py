"""Running the steps of preprocessing: learning from a pilot in one pass, and applying them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from twostage.data.arrays.matrix import Floats, Indices, Matrix
from twostage.data.arrays.scan import Partial, Work, scan
from twostage.data.preprocessing.pipeline import Learned
from twostage.data.preprocessing.steps import Block, Mask, Step
from twostage.data.preprocessing.survey import Survey, survey_block


@attrs.frozen(eq=False)
class PilotStatistics:
    """What one pass over the pilot yields."""

    steps: Sequence[Step]
    #: For each step a number per feature of the pilot as given, or None.
    by_step: list[Floats | None]
    kept: Mask
    #: Per sample, among the kept features; None if they were not known during the pass.
    gaps: Indices | None
    #: Per feature, if a step imputes missing values.
    gap_shares: Floats | None
    survey: Survey | None
    #: The result of the work done along the way, over the kept features.
    along: Partial | None

    def overflowed(self) -> bool:
        return any(
            statistic is not None and np.isinf(statistic).any() for statistic in self.by_step
        )

    def learned(self) -> Learned:
        stored: dict[str, Any] = {
            step.stored_as: statistic[self.kept]
            for step, statistic in zip(self.steps, self.by_step, strict=True)
            if step.stored_as and statistic is not None
        }
        if self.gap_shares is not None and self.gap_shares[self.kept].any():
            stored["gap_shares"] = self.gap_shares[self.kept]
        return Learned(kept=None if self.kept.all() else np.flatnonzero(self.kept), **stored)


def learn(
    values: Matrix, steps: Sequence[Step], *, survey: bool, along: Work | None = None
) -> PilotStatistics:
    """Read the pilot once, and take its `survey` as well if asked to.

    `along` is run on the preprocessed blocks in the same pass, unless a step has to see all
    features before it can keep any.
    """
    p, local = values.shape[1], all(step.is_local for step in steps)
    work = partial(_learn_block, steps=steps, n_features=p, survey=survey)
    (gaps, surveyed, done), rows = scan(
        values, partial(work, along=along if local else None), np.arange(p), combine=_add_each
    )
    remaining = iter(rows)
    statistics = [next(remaining) if step.learns else None for step in steps]
    kept = _kept(steps, statistics, p)
    result = None if done is None else (done.total, np.hstack(done.per_feature))
    return PilotStatistics(
        steps, statistics, kept, gaps if local else None, next(remaining, None), surveyed, result
    )


@attrs.frozen(eq=False)
class _Done:
    """The work done along the way. Its blocks differ in width, so `scan` cannot lay them out."""

    total: Any
    per_feature: tuple[Floats, ...]

    def __add__(self, other: "_Done") -> "_Done":
        total = None if self.total is None else self.total + other.total
        return _Done(total, self.per_feature + other.per_feature)


def _add_each(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    pairs = zip(first, second, strict=True)
    return [b if a is None else a if b is None else a + b for a, b in pairs]


def _kept(steps: Sequence[Step], statistics: Sequence[Floats | None], n_features: int) -> Mask:
    kept = np.ones(n_features, dtype=bool)
    for step, statistic in zip(steps, statistics, strict=True):
        kept = kept if statistic is None else step.keeps(statistic, kept)
    return kept


def _learn_block(
    given: Floats,
    columns: Indices,
    steps: Sequence[Step],
    n_features: int,
    survey: bool,
    along: Work | None,
) -> Partial:
    statistics: list[Floats | None] = []
    block = result = Block(lambda: given)
    # Unsuitable values are refused after the pass, when its survey can say what is wrong.
    with np.errstate(all="ignore"):
        for step in steps:
            statistics.append(step.learn(block) if step.learns else None)
            result = Block(partial(_after, result, step, statistics[-1]))
            block = result if step.sets_scale else block
        kept = _kept(steps, statistics, len(columns))
        done = None
        if along is not None and kept.any():
            total, per_feature = along(result.values if kept.all() else result.values[:, kept])
            done = _Done(total, (per_feature,))
    rows, gaps = [statistic for statistic in statistics if statistic is not None], None
    if any(step.fills_with for step in steps):
        missing = np.isnan(given)
        gaps = np.count_nonzero(missing & kept, axis=1)
        rows.append(missing.mean(axis=0))
    surveyed = survey_block(given, columns, n_features) if survey else None
    return [gaps, surveyed, done], np.array(rows)


def _after(block: Block, step: Step, statistic: Floats | None) -> Floats:
    return step.apply(block.values, statistic)


def apply(
    values: Matrix, steps: Sequence[Step], learned: Learned, columns: Indices | None = None
) -> Matrix:
    """A preprocessed view of `values`, which hold the kept features, or those at `columns`."""
    for step in steps:
        if step.stored_as is not None:
            statistic = getattr(learned, step.stored_as)
            values = values.map(step.apply, statistic if columns is None else statistic[columns])
        elif step.sets_scale:
            values = values.map(step.apply)
    return values
