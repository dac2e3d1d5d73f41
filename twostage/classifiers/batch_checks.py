"""Whether a rule tells groups apart by their batch, and whether it carries over to a new one."""

import math
from itertools import permutations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.classifiers.centroid import traces
from twostage.classifiers.classifier import decide
from twostage.classifiers.folds import Across
from twostage.data.arrays.matrix import Floats
from twostage.data.design import Design
from twostage.estimators.distributions import normal_isf
from twostage.estimators.summary import Summary
from twostage.estimators.traces import trace_products

#: A design that keeps this share of its samples' evidence has the groups alike in every term.
_BALANCED = 0.99
#: Per group. A rule trained on fewer can fail anywhere, so its failure is not laid to the batch.
_LEAST_TO_BLAME = 8
#: Past this share of the samples, batches that lack a group cloud a forecast.
_STRANDED = 0.1
#: The level is strict since the adjustment's own noise moves the scores of a whole batch together.
_RISE_LEVEL, _LEAST_RISE = 0.01, 0.1


def evidence_kept(design: Design) -> Floats:
    """Groups × groups: the information on a difference, over that of a balanced design."""
    k, n = len(design.groups), design.sizes
    kept = np.ones((k, k))
    for g, h in permutations(range(k), 2):
        kept[g, h] = design.information(g, h) * (1 / n[g] + 1 / n[h])
    return kept


def is_balanced(design: Design) -> bool:
    return bool(evidence_kept(design).min() >= _BALANCED)


def has_one_sided_batches(design: Design) -> bool:
    """Whether many samples were measured in a batch that lacks some group."""
    if design.batches is None:
        return False
    counts = design.batches.indicators().T @ np.eye(len(design.groups))[design.membership]
    return bool(counts[counts.min(axis=1) == 0].sum() > _STRANDED * counts.sum())


def at_average_terms(design: Design, scores: Floats) -> Floats:
    """The scores that the samples would have if all were alike in batch and covariates."""
    along = design.basis.T @ scores
    return scores - (design.basis + design.imbalance[design.membership]) @ along


def _is_clearly_worse(worse: ArrayLike, better: ArrayLike, level: float) -> np.ndarray:
    """McNemar's test, one-sided, from the samples that only one of two rules gets wrong."""
    excess, discordant = np.subtract(worse, better), np.add(worse, better)
    return np.asarray(excess > normal_isf(level) * np.sqrt(discordant))


def errs_more_when_adjusted(
    design: Design, scores: Floats, adjusted: Floats, thresholds: Floats
) -> bool:
    """Beyond chance, and by enough to change what a reader concludes."""
    before, after = (decide(each, thresholds) != design.membership for each in (scores, adjusted))
    worse, better = int((after & ~before).sum()), int((before & ~after).sum())
    is_clear = _is_clearly_worse(worse, better, _RISE_LEVEL)
    return bool(is_clear and worse - better >= _LEAST_RISE * len(before))


@attrs.frozen(eq=False)
class Transfer:
    """Per group: how the rule does on a batch that it has not seen."""

    #: NaN for a group of which no sample could be scored.
    rates: Floats
    #: Whether the rate is past its target, and clearly above that on batches which it has seen.
    #: None if every rule had too few samples to tell.
    fails: np.ndarray | None


def _batches_differ(data: Summary) -> bool:
    """Whether their sum of squares is two standard errors above what chance gives."""
    gram, basis = data.gram, attrs.evolve(data.design, covariates={}, pairs=None).basis
    by_chance = np.square(basis).sum(axis=1) @ traces(gram)[gram.membership]
    error = math.sqrt(2 * basis.shape[1] * max(trace_products(gram).mean(), 0))
    return bool(np.vdot(basis, gram.residual @ basis) > by_chance + 2 * error)


def transfer(data: Summary, across: Across, thresholds: Floats, targets: Floats) -> Transfer:
    design = data.design
    own, k = design.membership[across.rows], len(design.groups)
    members = np.eye(k)[own]
    unseen = (decide(across.scores, thresholds) != own).astype(float)
    counts = members.sum(axis=0)
    rates = np.divide(unseen @ members, counts, out=np.full(k, math.nan), where=counts > 0)
    members *= (across.trained_on >= _LEAST_TO_BLAME)[:, None]
    if not members.any():
        return Transfer(rates, None)
    mixed = np.array([decide(scores, thresholds) != own for scores in across.mixed_scores])
    seen, scored, wrong = mixed.mean(axis=0), members.sum(axis=0), unseen @ members
    worse, better = (unseen * (1 - seen)) @ members, ((1 - unseen) * seen) @ members
    # McNemar's test sees the noise of the scored samples. The worst of the mixtures shows that of
    # the training samples.
    clearly = _is_clearly_worse(worse, better, 0.05)
    clearly &= wrong > (mixed @ members).max(axis=0)
    fails = clearly & (wrong > targets * scored)
    return Transfer(rates, fails & (fails.any() and _batches_differ(data)))
