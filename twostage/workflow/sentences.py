"""Sentences that the methods of a study, a single analysis and a sample size have in common."""

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs

from twostage.data.design import Design
from twostage.data.preprocessing.cell_sampling import CellSampling
from twostage.data.preprocessing.pipeline import Preprocessing, sequence
from twostage.data.preprocessing.steps import KeepGaps
from twostage.data.samples import READ, READS_KEPT, Label
from twostage.data.terms import Terms
from twostage.estimators.summary import Summary
from twostage.procedures.base.explanation import Wording
from twostage.procedures.base.procedure import AnyProcedure
from twostage.support.phrases import count, exact, series

Arms = Sequence[Sequence[Label]]


def in_groups(sizes: dict[Label, int]) -> str:
    """'8 in group a and 9 in group b'."""
    if len(sizes) <= 4:
        return series([f"{n:,} in group {group}" for group, n in sizes.items() if n])
    by_size = {n: [g for g in sizes if sizes[g] == n] for n in sizes.values() if n}
    return "; ".join(
        f"{n:,} in {'each of ' if len(own) > 1 else ''}{groups(own)}" for n, own in by_size.items()
    )


def groups(names: Sequence[Label]) -> str:
    return f"group{'s' if len(names) > 1 else ''} {series(list(map(str, names)))}"


def samples(sizes: dict[Label, int], noun: str = "sample", name_groups: bool = False) -> str:
    """'17 samples (8 in group a and 9 in group b)'."""
    total, most = count(sum(sizes.values()), noun), max(sizes.values())
    if len(sizes) == 1:
        return total
    if len(set(sizes.values())) > 1:
        return f"{total} ({in_groups(sizes)})"
    each = f"in each of {groups(list(sizes))}" if name_groups else "per group"
    return f"{total} ({most:,} {each})"


def subjects(arms: Arms, sizes: dict[Label, int], their_samples: str, adjective: str = "") -> str:
    """'8 subjects (4 measured in groups a and b; 4 measured in groups c and d; 16 samples)'."""
    by_arm = {tuple(arm): max(sizes.get(group, 0) for group in arm) for arm in arms}
    parts = [f"{n:,} measured in {groups(arm)}" for arm, n in by_arm.items() if n]
    total = count(sum(by_arm.values()), f"{adjective} subject".strip())
    return f"{total} ({'; '.join([*parts, their_samples]) if len(by_arm) > 1 else their_samples})"


def measured(data: Summary) -> str:
    """The samples, pairs or subjects of these data, with their groups."""
    design = data.design
    if design.subjects is not None:
        arm_of = dict(zip(design.subjects.codes, design.arms[design.membership], strict=True))
        in_arm = Counter(arm_of.values())
        sizes = {group: in_arm[arm] for group, arm in zip(design.groups, design.arms, strict=True)}
        return subjects(design.groups_by_arm, sizes, count(data.given.shape[0], "sample"))
    if design.pairs is not None:
        noun = "pair" if len(data.groups) == 2 else "matched set"
        return f"{count(design.sizes[0], noun)} of samples ({groups(data.groups)})"
    return samples(data.sizes, name_groups=True)


def pseudobulk(sampling: CellSampling, cell_type: str | None, in_pilot: bool) -> str:
    cells = "cells" if cell_type is None else f"cells of type {cell_type}"
    n, whose = sampling.n_too_few, "pilot's" if in_pilot else "remaining"
    excluded = (count(n, "sample") if n else "none") + (" in the pilot" if in_pilot else "")
    alone = count(sampling.n_unpaired, "sample")
    partners = f", as were the other members of their pairs ({alone})" * bool(sampling.n_unpaired)
    return (
        f"The raw counts of each sample's {cells} were summed (pseudobulk), and samples with fewer "
        f"than {sampling.min_cells:,} such cells were excluded ({excluded}){partners}. The {whose} "
        f"samples had a median of {sampling.median_cells:,.0f} cells."
    )


def steps_taken(steps: Preprocessing, in_pilot: bool) -> str:
    """Follows "Preprocessing consisted of". To keep missing values is no step."""
    taken = (step for step in sequence(steps) if not isinstance(step, KeepGaps))
    return series([step.describe(in_pilot) + _cited(step.paper) for step in taken])


def _cited(paper: str | None) -> str:
    return f" ({paper.replace(' (', ', ')}" if paper else ""


def cites_of(steps: Preprocessing) -> list[str]:
    return [step.paper for step in sequence(steps) if step.paper]


def thinning(data: Summary) -> str | None:
    kept = min(data.given.annotations.get(READS_KEPT, [1]))
    if kept >= 1:
        return None
    return (
        "Because the groups differed in sequencing depth, the counts of the deeper groups "
        "were thinned by seeded binomial sampling to the median depth of the shallowest, "
        f"keeping at least {kept:.0%} of the reads, and the samples were normalised again."
    )


def pseudocount(data: Summary, steps: Preprocessing, result: object) -> str | None:
    """Of a test by group, which takes its own logarithm of normalised counts."""
    is_by_group = getattr(result, "variances", None) == "by-group"
    if not (is_by_group and READ in data.given.annotations and steps.scale == "none"):
        return None
    return (
        f"The tests used log2(x + h) in place of the log2(x + {exact(steps.offset)}) of "
        "preprocessing, where h is half a read on each sample's normalised scale."
    )


def unimputed(done: bool) -> str:
    if done:
        return "Missing values were not imputed: each feature was fitted without them."
    return "Missing values will not be imputed: each feature will be fitted without them."


def without_idle(terms: Terms, design: Design) -> Terms:
    """Without a batch or covariate that the model dropped, as it had nothing to adjust for."""
    covariates = tuple(name for name in terms.covariates if name in design.columns)
    batch = terms.batch if terms.batch in design.columns else None
    return attrs.evolve(terms, batch=batch, covariates=covariates, categories=())


def adjustment(
    terms: Terms, *, done: bool, only_assesses: bool, is_staged: bool = False
) -> Iterator[str]:
    """With `only_assesses`, the terms enter a classifier's assessment, and not its rule."""
    covariates = series([f"'{name}'" for name in terms.covariates])
    noun = "covariates" if len(terms.covariates) > 1 else "covariate"
    nested = ", nested within stage" if is_staged else ""
    stage_effect = is_staged and terms.stage_effect and not (terms.batch or terms.pair)
    parts = {
        f"the pairing of samples by '{terms.pair}'": terms.pair is not None,
        f"batch ('{terms.batch}'{nested})": terms.batch is not None,
        "a batch effect between stages": stage_effect,
        f"the {noun} {covariates}": bool(covariates),
    }
    if named := series([part for part, applies in parts.items() if applies]):
        who = f"We {'adjusted' if done else 'will adjust'}"
        if only_assesses:
            who = f"The assessment of the error rates {'accounted' if done else 'will account'}"
        yield f"{who} for {named}."


def units(column: str, arms: Arms | None, has_replicates: bool, done: bool) -> str:
    """How subjects enter the analysis. Before a pilot, their `arms` are unknown."""
    verb = "were" if done else "will be"
    text = f"Subjects ('{column}') {verb} the units of analysis"
    if has_replicates:
        within = "" if arms and sum(map(len, arms)) == 1 else " within a group"
        text += f", and replicate samples of a subject{within} {verb} averaged"
    if arms is None or all(len(arm) == 1 for arm in arms):
        return f"{text}."
    if len(arms) == 1:
        return f"{text}; the groups {verb} compared within subjects."
    reduced = (
        f"each subject's samples {verb} reduced to one summary measure (Matthews et al., 1990)"
    )
    return f"{text}; for each contrast, {reduced}."


def cites_of_arms(arms: Arms) -> list[str]:
    return ["Matthews et al. (1990)"] if 1 < len(arms) < sum(map(len, arms)) else []


def _has_published_form(procedure: AnyProcedure) -> bool:
    return bool(attrs.fields(type(procedure)).sizing.default == "published")


def sizing(procedure: AnyProcedure, wording: Wording, basis: str | None, done: bool) -> str:
    """How the sample sizes follow from the samples that `basis` names, or from a single stage."""
    start = f"Sample sizes {'were' if done else 'will be'} computed from {basis}"
    if basis is None:
        start = "The sample size needed was computed afterwards from these samples"
    if not _has_published_form(procedure):
        return f"{start}{wording.formula}."
    if procedure.calibrated:
        return f"{start} by twostage's calibrated sizing{wording.formula}."
    if procedure.has_response and wording.departure:
        return f"{start} through the variance of the test statistic{wording.formula}."
    return f"{start} by the published formula{wording.formula}."


def without_follow_up(condition: str) -> str:
    """A `Wording.condition`, less what it assumes of the samples that follow a pilot."""
    for clause in ("later samples vary as those of the pilot", "the follow-up varies as the pilot"):
        condition = condition.replace(f" and {clause} did", "")
    return condition


def assumptions(procedure: AnyProcedure, wording: Wording, condition: str) -> str:
    if not _has_published_form(procedure):
        return f"The sample size calculation is approximate, and assumes that {condition}."
    if procedure.calibrated or wording.departure:
        return (
            "The sample size calculation is an approximation that the published theorems do not "
            f"cover, and it assumes that {condition}."
        )
    return (
        "The published guarantee holds asymptotically as the number of features grows, and assumes "
        f"that {condition}."
    )
