"""The methods paragraph, written to go into a grant or a paper as it stands."""

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs

from twostage.data.preprocessing.cell_sampling import CellSampling
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import READS_KEPT, Label
from twostage.estimators.summary import Summary
from twostage.inference.diagnostics import batch_warnings
from twostage.lifecycle.history import Event
from twostage.lifecycle.state import State
from twostage.procedures.base.explanation import Wording
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import Procedure
from twostage.procedures.base.results import LOST, Result
from twostage.report import validation
from twostage.support.phrases import count, exact, exact_percent, series
from twostage.version import __version__
from twostage.workflow.advice import condition_of

#: By the names in `Procedure.cites` and `Wording.cites`.
_REFERENCES = {
    "Aoshima and Yata (2011)": "Aoshima, M. and Yata, K. (2011). Two-stage procedures for "
    "high-dimensional data. Sequential Analysis 30, 356–399.",
    "Aoshima and Yata (2015)": "Aoshima, M. and Yata, K. (2015). Geometric classifier for "
    "multiclass, high-dimensional data. Sequential Analysis 34, 279–294.",
    "Aoshima and Yata (2019)": "Aoshima, M. and Yata, K. (2019). Distance-based classifier by "
    "data transformation for high-dimension, strongly spiked eigenvalue models. Annals of the "
    "Institute of Statistical Mathematics 71, 473–503.",
    "Benjamini and Hochberg (1995)": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the "
    "false discovery rate: a practical and powerful approach to multiple testing. Journal of the "
    "Royal Statistical Society B 57, 289–300.",
    "DeLong et al. (1988)": "DeLong, E. R., DeLong, D. M. and Clarke-Pearson, D. L. (1988). "
    "Comparing the areas under two or more correlated receiver operating characteristic curves: a "
    "nonparametric approach. Biometrics 44, 837–845.",
    "Jung (2005)": "Jung, S.-H. (2005). Sample size for FDR-control in microarray data analysis. "
    "Bioinformatics 21, 3097–3104.",
    "Matthews et al. (1990)": "Matthews, J. N. S., Altman, D. G., Campbell, M. J. and Royston, P. "
    "(1990). Analysis of serial measurements in medical research. BMJ 300, 230–235.",
    "McCarthy and Smyth (2009)": "McCarthy, D. J. and Smyth, G. K. (2009). Testing significance "
    "relative to a fold-change threshold is a TREAT. Bioinformatics 25, 765–771.",
    "Smyth (2004)": "Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, article 3.",
    "Tong et al. (2018)": "Tong, X., Feng, Y. and Li, J. J. (2018). Neyman-Pearson classification "
    "algorithms and NP receiver operating characteristics. Science Advances 4, eaao1659.",
    "Wu and Smyth (2012)": "Wu, D. and Smyth, G. K. (2012). Camera: a competitive gene set test "
    "accounting for inter-gene correlation. Nucleic Acids Research 40, e133.",
    "Wu et al. (2010)": "Wu, D., Lim, E., Vaillant, F., Asselin-Labat, M.-L., Visvader, J. E. and "
    "Smyth, G. K. (2010). ROAST: rotation gene set tests for complex microarray experiments. "
    "Bioinformatics 26, 2176–2182.",
}


def references(state: State, further: Sequence[str] = ()) -> list[str]:
    """The papers that `paragraph` cites, and those that a `further` analysis does."""
    plan = state.plan and state.plan.seen_from(state.result)
    cited = {*further, *state.procedure.cites, *state.procedure.wording(plan, state.result).cites}
    if plan and 1 < len(plan.arms) < len(plan.groups):
        cited.add("Matthews et al. (1990)")
    if any(check.auc is not None for check in state.validations):
        cited.add("DeLong et al. (1988)")
    return [full for name, full in _REFERENCES.items() if name in cited]


def paragraph(state: State) -> str:
    """What has been done is in the past tense, and what remains is in the future."""
    return " ".join(filter(None, _sentences(state)))


def _sentences(state: State) -> Iterator[str | None]:
    procedure, result = state.procedure, state.result
    plan = state.plan and state.plan.seen_from(result)
    # Only the data tell whether subjects are pairs, and how many there were.
    data = state.summary() if plan and plan.arms else None
    wording = (procedure.for_design(data.design) if data else procedure).wording(plan, result)
    yield f"We {'used' if result else 'will use'} {wording.title or procedure.title}."
    yield wording.departure
    yield f"The aim {'was' if result else 'is'} {wording.aim}."
    yield _pilot(state) if plan else _future_pilot(procedure)
    # A pilot that is enough by itself has no later stage to treat alike, or to adjust for.
    is_staged = len(state.stages) > 1 or not (result or (plan and _is_complete(plan)))
    yield from _preprocessing(procedure.preprocessing, state, is_staged)
    yield _sizing(procedure, wording, done=plan is not None)
    yield _allocation(procedure, plan, done=result is not None) if is_staged else None
    yield _limits(procedure, plan)
    if plan:
        held = _held(plan, result.sizes, data) if result else ""
        yield from _course(state, plan, held) if plan.looks else _sizes(procedure, plan, held)
    elif procedure.dropout:
        yield f"The follow-up will include a margin for {exact_percent(procedure.dropout)} dropout."
    if not (plan and plan.has_no_candidates()):
        if wording.analysis:
            yield f"The analysis {'used' if result else 'will use'} {wording.analysis}."
        yield from _terms(procedure, wording, plan, done=result is not None, is_staged=is_staged)
    yield _assumptions(procedure, wording, plan, result)
    yield from _caveats(procedure, wording, plan, result) if plan else ()
    yield from map(_amendment, state.amendments)
    yield _replanning(state.history)
    yield from validation.methods_sentences(state)
    versions = list(dict.fromkeys(e.versions["twostage"] for e in state.history)) or [__version__]
    software = f"twostage, version{'s' if len(versions) > 1 else ''} {series(versions)}"
    yield f"All calculations {'were' if result else 'will be'} done with {software}."


def _is_complete(plan: Plan) -> bool:
    return not any(plan.additional.values())


def _by_group(sizes: dict[Label, int]) -> str:
    """'8 in group a and 9 in group b'."""
    if len(sizes) <= 4:
        return series([f"{n:,} in group {group}" for group, n in sizes.items() if n])
    by_size = {n: [g for g in sizes if sizes[g] == n] for n in sizes.values() if n}
    return "; ".join(
        f"{n:,} in {'each of ' if len(own) > 1 else ''}{_groups(own)}" for n, own in by_size.items()
    )


def _groups(groups: Sequence[Label]) -> str:
    return f"group{'s' if len(groups) > 1 else ''} {series(list(map(str, groups)))}"


def _samples(sizes: dict[Label, int], noun: str = "sample", name_groups: bool = False) -> str:
    """'17 samples (8 in group a and 9 in group b)'."""
    total, most = count(sum(sizes.values()), noun), max(sizes.values())
    if len(sizes) == 1:
        return total
    if len(set(sizes.values())) > 1:
        return f"{total} ({_by_group(sizes)})"
    each = f"in each of {_groups(list(sizes))}" if name_groups else "per group"
    return f"{total} ({most:,} {each})"


def _future_pilot(procedure: Procedure) -> str:
    advised, groups = procedure.pilot_size(), procedure.named_groups()
    each = "" if procedure.has_response else " per group"
    size = f" of {advised:,} samples{each}" if advised else ""
    named = f" (groups: {series(list(map(str, groups)))})" if groups else ""
    return f"A pilot{size} will be measured first{named}."


def _pilot(state: State) -> str:
    intake, plan = attrs.evolve(state, stages=state.stages[:1]).planned("report")
    sizes, features = plan.pilot, count(intake.n_features, "feature")
    if plan.arms:
        held = _held(plan, sizes, state.summary(1))
    elif plan.paired:
        held = f"{plan.amount(sizes)} of samples ({_groups(plan.groups)})"
    else:
        held = _samples(sizes, name_groups=True)
    return f"In the first stage, we measured {features} in a pilot of {held}."


def _pseudobulk(sampling: CellSampling, cell_type: str | None) -> str:
    cells = "cells" if cell_type is None else f"cells of type {cell_type}"
    return (
        f"The raw counts of each sample's {cells} were summed (pseudobulk), and samples with fewer "
        f"than {sampling.min_cells:,} such cells were excluded ({sampling.n_too_few:,} in the "
        f"pilot). The pilot's samples had a median of {sampling.median_cells:,.0f} cells."
    )


def _preprocessing(steps: Preprocessing, state: State, is_staged: bool) -> Iterator[str]:
    done = state.result is not None
    if state.intake and (sampling := state.intake.cell_sampling):
        yield _pseudobulk(sampling, state.intake.reading.get("cell_type"))
    # To keep missing values is no step of preprocessing, so it has a sentence of its own.
    keeps_missing = steps.missing == "keep"
    if taken := (attrs.evolve(steps, missing="error") if keeps_missing else steps).describe():
        yield f"Preprocessing {'consisted' if state.plan else 'will consist'} of {series(taken)}."
        if state.plan and state.intake and state.plan.n_features < state.intake.n_features:
            yield f"This left {count(state.plan.n_features, 'feature')}."
        if is_staged:
            yield f"Later samples {'were' if done else 'will be'} preprocessed in the same way."
    if done and state.procedure.tests_each_feature and steps.needs_every_feature:
        kept = min(state.summary().given.annotations.get(READS_KEPT, [1]))
        if kept < 1:
            yield (
                "Because the groups differed in sequencing depth, the counts of the deeper groups "
                "were thinned by seeded binomial sampling to the median depth of the shallowest, "
                f"keeping at least {kept:.0%} of the reads, and the samples were normalised again."
            )
    if keeps_missing and not done:
        yield "Missing values will not be imputed: each feature will be fitted without them."
    elif keeps_missing and getattr(state.result, "measured", None) is not None:
        yield "Missing values were not imputed: each feature was fitted without them."


def _amount(plan: Plan, sizes: dict[Label, int], adjective: str = "") -> str:
    if plan.arms:
        samples = count(round(plan.samples_each * sum(sizes.values())), "sample")
        about = "" if plan.samples_each.is_integer() else "about "
        return _subject_count(plan, sizes, about + samples, adjective)
    if plan.paired:
        return plan.amount(sizes, adjective)
    return _samples(sizes, f"{adjective} sample".strip())


def _subject_count(plan: Plan, sizes: dict[Label, int], samples: str, adjective: str = "") -> str:
    """'8 subjects (4 measured in groups a and b; 4 measured in groups c and d; 16 samples)'."""
    by_arm = {arm: max(sizes.get(group, 0) for group in arm) for arm in plan.arms}
    arms = [f"{n:,} measured in {_groups(arm)}" for arm, n in by_arm.items() if n]
    total = count(sum(by_arm.values()), f"{adjective} subject".strip())
    return f"{total} ({'; '.join([*arms, samples]) if len(by_arm) > 1 else samples})"


def _held(plan: Plan, sizes: dict[Label, int], data: Summary | None) -> str:
    """What was measured. A plan's amounts take every subject to be whole, and like the pilot's."""
    if data is None or data.design.subjects is None:
        return _amount(plan, sizes)
    design = data.design
    arm_of_subject = dict(
        zip(data.design.subjects.codes, design.arms[design.membership], strict=True)
    )
    in_arm = Counter(arm_of_subject.values())
    subjects = {group: in_arm[arm] for group, arm in zip(design.groups, design.arms, strict=True)}
    return _subject_count(plan, subjects, count(data.given.shape[0], "sample"))


def _allowance(plan: Plan) -> str:
    return f", including a margin for {exact_percent(plan.dropout)} dropout" if plan.dropout else ""


def _has_published_form(procedure: Procedure) -> bool:
    return attrs.fields(type(procedure)).sizing.default == "published"


def _terms(
    procedure: Procedure, wording: Wording, plan: Plan | None, done: bool, is_staged: bool
) -> Iterator[str]:
    terms = procedure.terms()
    stage_effect = is_staged and (plan.stage_effect if plan else terms.stage_effect)
    covariates = series([f"'{name}'" for name in terms.covariates])
    noun = "covariates" if len(terms.covariates) > 1 else "covariate"
    nested = ", nested within stage" if is_staged else ""
    parts = {
        f"the pairing of samples by '{terms.pair}'": terms.pair is not None,
        f"batch ('{terms.batch}'{nested})": terms.batch is not None,
        "a batch effect between stages": stage_effect and not (terms.batch or terms.pair),
        f"the {noun} {covariates}": bool(covariates),
    }
    if named := series([part for part, applies in parts.items() if applies]):
        who = f"We {'adjusted' if done else 'will adjust'}"
        if wording.terms_only_assess:
            who = f"The assessment of the error rates {'accounted' if done else 'will account'}"
        yield f"{who} for {named}."
    if terms.subject is not None:
        yield _subjects(terms.subject, plan, "were" if done else "will be")


def _allocation(procedure: Procedure, plan: Plan | None, done: bool) -> str | None:
    shares = procedure.allocation
    if shares is None:
        return None
    contrasts = procedure.contrasts_of(plan.groups) if plan and not plan.paired else None
    if used := {str(group) for contrast in contrasts or () for group in contrast.weights}:
        shares = {g: share for g, share in shares.items() if str(g) in used} or shares
    ratio = f"{' : '.join(map(exact, shares.values()))} ({' : '.join(map(str, shares))})"
    return f"The target allocation ratio for later samples {'was' if done else 'is'} {ratio}."


def _limits(procedure: Procedure, plan: Plan | None) -> str | None:
    if procedure.available is None:
        return None
    text = f"The sample size was limited to {_by_group(dict(procedure.available))}"
    if plan is None or plan.best_power is None:
        return f"{text}."
    return f"{text}, so the aim could not be met: the planned power was {plan.best_power:.0%}."


def _subjects(column: str, plan: Plan | None, verb: str) -> str:
    text = f"Subjects ('{column}') {verb} the units of analysis"
    if plan is None or plan.samples_each > 1:
        within = "" if plan and len(plan.groups) == 1 else " within a group"
        text += f", and replicate samples of a subject{within} {verb} averaged"
    if plan is None or all(len(arm) == 1 for arm in plan.arms):
        return f"{text}."
    if len(plan.arms) == 1:
        return f"{text}; the groups {verb} compared within subjects."
    reduced = (
        f"each subject's samples {verb} reduced to one summary measure (Matthews et al., 1990)"
    )
    return f"{text}; for each contrast, {reduced}."


def _course(state: State, plan: Plan, held: str) -> Iterator[str]:
    """Of a study with more than two stages. `held` is what its final data held."""
    result, first = state.result, state.stages[0].plan or plan
    yield (
        f"The design {'allowed' if result else 'allows'} up to {plan.stages} stages, including the "
        "pilot, with the sample size re-estimated after each stage."
    )
    expected = {group: round(n) for group, n in first.expected_total.items()}
    most = ""
    if expected != first.most_total:
        most = f", and the maximum was {_amount(plan, first.most_total)}"
    yield f"After the pilot, the expected total was {_amount(plan, expected)}{most}."
    if result is None:
        if not _is_complete(plan):
            more = _amount(plan, plan.additional, "more")
            yield f"In stage {len(plan.looks) + 1} we will collect {more}{_allowance(plan)}."
        return
    ended = "stopped for futility" if result.looks[-1].decision == "futility" else "ended"
    yield f"The study {ended} after stage {len(result.looks)}, with {held}."


def _sizing(procedure: Procedure, wording: Wording, done: bool) -> str:
    start = f"Sample sizes {'were' if done else 'will be'} computed from the pilot"
    if not _has_published_form(procedure):
        return f"{start}{wording.formula}."
    if procedure.calibrated:
        return f"{start} by twostage's calibrated sizing{wording.formula}."
    if procedure.has_response and wording.departure:
        return f"{start} through the variance of the test statistic{wording.formula}."
    return f"{start} by the published formula{wording.formula}."


def _sizes(procedure: Procedure, plan: Plan, held: str) -> Iterator[str]:
    """`held` is what the final data held, once there is a result."""
    if plan.has_no_candidates():
        yield "No feature passed the screening of the pilot, so no second stage was needed."
        return
    columns = plan.follow_up_columns()
    if columns is not None and procedure.preprocessing.needs_every_feature:
        yield f"Screening the pilot left {count(len(columns), 'candidate feature')}."
    elif columns is not None:
        yield (
            f"Screening the pilot left {count(len(columns), 'candidate feature')}, to which the "
            "second stage " + ("was limited." if held else "will be limited.")
        )
    verbs = ("required", "requires") if plan.best_power is None else ("allowed", "allows")
    needed = f"The design {verbs[not held]} {_amount(plan, plan.total)} in total"
    if _is_complete(plan):
        yield f"{needed}, which the pilot already provided."
    else:
        collect = "planned to collect" if held else "will collect"
        more = _amount(plan, plan.additional, "more")
        yield f"{needed}, so we {collect} {more} in the second stage{_allowance(plan)}."
    if held:
        yield f"The final data set, with the pilot, included {held}."


def _assumptions(
    procedure: Procedure, wording: Wording, plan: Plan | None, result: Result | None
) -> str:
    condition = plan.condition if plan else condition_of(procedure, None)
    if result and result.shortfall:
        short = count(sum(result.shortfall.values()), result.unit)
        if len(result.groups) > 1:
            short += f" ({_by_group(result.shortfall)})"
        return (
            f"The sample size calculation assumes that {condition}. "
            f"The study fell short of the plan by {short}. " + (result.shortfall_cost or LOST)
        )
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


def _caveats(
    procedure: Procedure, wording: Wording, plan: Plan, result: Result | None
) -> Iterator[str]:
    if plan.diagnostics and plan.is_in_doubt():
        yield (
            "In the pilot, a few principal components carried much of the variance (the ratio of "
            "the squared largest eigenvalue of the covariance matrix Σ to tr(Σ²) was estimated at "
            f"{plan.diagnostics.spike_ratio:.2f}), so the targets may not "
            + ("have been attained." if result else "be attained.")
        )
    yield from wording.caveats
    terms = procedure.terms()
    is_adjusted = plan.stage_effect or terms.batch is not None or plan.paired
    if result and batch_warnings(result.batch_shift_pvalue):
        text = (
            "A permutation test showed a batch effect between the "
            f"{'stages' if plan.looks else 'two stages'} (p = {result.batch_shift_pvalue:.2g}), "
            f"which the analysis {'accounted' if is_adjusted else 'did not account'} for."
        )
        if result.confounded:
            text += (
                " Because the proportions of the groups differed between the stages, this batch "
                "effect is confounded with the group difference."
            )
        yield text


def _amendment(step: Event) -> str:
    when = "After a result had been seen" if step.result_seen else "Before any result was seen"
    deeds = {
        "excluded": "excluded {}",
        "corrected": "corrected the labels or annotations of {}",
        "added": "added {}",
    }
    done = [deeds[kind].format(count(n, "sample")) for kind, n in step.tally.items()]
    # Before format 4, an amendment recorded its changes only in words.
    what = series(done) or f"made {count(len(step.changes), 'change')} to the sample records"
    return f"{when}, we {what} (reason: {step.reason.rstrip('.')})."


def _replanning(history: tuple[Event, ...]) -> str | None:
    steps = [event.event for event in history]
    if "replanned" not in steps:
        return None
    times = "once" if steps.count("replanned") == 1 else f"{steps.count('replanned')} times"
    text = f"The study was replanned {times}, and the last plan is described here."
    earlier = steps[: len(steps) - steps[::-1].index("replanned")]
    if "finalized" in earlier or "updated" in earlier:
        text += (
            " An earlier plan had already been carried to "
            f"{'a result' if 'finalized' in earlier else 'an interim analysis'}, which the stated "
            "error rates do not account for."
        )
    return text
