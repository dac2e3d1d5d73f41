"""A study's methods paragraph, written to go into a grant or a paper as it stands."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import attrs

from twostage.data.samples import Label
from twostage.estimators.summary import Summary
from twostage.inference.diagnostics import batch_warnings
from twostage.lifecycle.history import Event, since_planning
from twostage.lifecycle.state import State
from twostage.procedures.base.explanation import Wording
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import Procedure
from twostage.procedures.base.results import LOST, Result
from twostage.report import validation
from twostage.report.more_samples import what_it_lacked
from twostage.report.references import in_full
from twostage.support.phrases import count, exact, exact_percent, series
from twostage.version import __version__
from twostage.workflow import sentences
from twostage.workflow.advice import condition_of

_ALL_IN_HAND = "The sample size was the number of samples in hand."


def references(state: State, further: Sequence[str] = ()) -> list[str]:
    """The papers that `paragraph` cites, and those that a `further` analysis does."""
    procedure, plan = state.procedure, state.plan and state.plan.seen_from(state.result)
    wording = procedure.wording(plan, state.result)
    cited = [*further, *(() if wording.is_in_hand else procedure.cites), *wording.cites]
    cited += sentences.cites_of(procedure.preprocessing)
    cited += sentences.cites_of_arms(plan.arms if plan else ())
    if any(check.auc is not None for check in state.validations):
        cited.append("DeLong et al. (1988)")
    return in_full(cited)


def paragraph(state: State, data: Summary | None = None) -> str:
    """What has been done is in the past tense, and what remains is in the future.

    `data` is the state's summary, if the caller has it already.
    """
    data = state.summary() if data is None and state.plan else data
    return " ".join(filter(None, _sentences(state, data)))


def _sentences(state: State, data: Summary | None) -> Iterator[str | None]:
    procedure, result = state.procedure, state.result
    plan = state.plan and state.plan.seen_from(result)
    # Only the data tell whether subjects are pairs, and how many there were.
    designed = procedure.for_design(data.design) if data and plan and plan.arms else procedure
    wording = designed.wording(plan, result)
    yield f"We {'used' if result else 'will use'} {wording.title or procedure.title}."
    yield wording.departure
    yield f"The aim {'was' if result else 'is'} {wording.aim}."
    yield _first_samples(state) if plan else _future_pilot(procedure)
    # A pilot that is enough by itself has no later stage to treat alike, or to adjust for.
    is_staged = len(state.stages) > 1 or not (result or (plan and _is_complete(plan)))
    is_single = state.had_one_stage
    yield from _preprocessing(state, data, is_staged)
    # A sizing that shaped nothing is told only if it asked for more.
    tells_sizing = not wording.is_in_hand or bool(result and result.shortfall)
    if tells_sizing:
        basis = None if is_single else "the pilot"
        yield sentences.sizing(procedure, wording, basis, done=plan is not None)
    yield _allocation(procedure, plan, done=result is not None) if is_staged else None
    yield _limits(procedure, plan)
    if plan and result and is_single:
        yield _without_follow_up(plan, result) if tells_sizing else _ALL_IN_HAND
    elif plan:
        held = _held(plan, result.sizes, data) if result else ""
        yield from _course(state, plan, held) if plan.looks else _sizes(state, plan, held)
    elif procedure.dropout:
        yield f"The follow-up will include a margin for {exact_percent(procedure.dropout)} dropout."
    if not (plan and plan.has_no_candidates()):
        if wording.analysis:
            yield f"The analysis {'used' if result else 'will use'} {wording.analysis}."
        yield from _terms(procedure, wording, plan, data if result else None, is_staged)
    if tells_sizing and not (is_single and result and result.shortfall):
        yield _assumptions(procedure, wording, plan, result, is_single)
    yield from _caveats(procedure, wording, plan, result) if plan else ()
    yield from map(_amendment, state.amendments)
    yield _replanning(state.history)
    yield from validation.methods_sentences(state)
    versions = list(dict.fromkeys(e.versions["twostage"] for e in state.history)) or [__version__]
    software = f"twostage, version{'s' if len(versions) > 1 else ''} {series(versions)}"
    yield f"All calculations {'were' if result else 'will be'} done with {software}."


def _is_complete(plan: Plan) -> bool:
    return not any(plan.additional.values())


def _future_pilot(procedure: Procedure) -> str:
    advised, groups = procedure.pilot_size(), procedure.named_groups()
    each = "" if procedure.has_response else " per group"
    size = f" of {advised:,} samples{each}" if advised else ""
    named = f" (groups: {series(list(map(str, groups)))})" if groups else ""
    return f"A pilot{size} will be measured first{named}."


def _first_samples(state: State) -> str:
    intake, plan = attrs.evolve(state, stages=state.stages[:1]).planned("report")
    sizes, features = plan.pilot, count(intake.n_features, "feature")
    if plan.arms:
        held = _held(plan, sizes, state.summary(1))
    elif plan.paired:
        held = f"{plan.amount(sizes)} of samples ({sentences.groups(plan.groups)})"
    else:
        held = sentences.samples(sizes, name_groups=True)
    if state.had_one_stage:
        return f"We measured {features} in {held}, in a single stage."
    return f"In the first stage, we measured {features} in a pilot of {held}."


def _preprocessing(state: State, data: Summary | None, is_staged: bool) -> Iterator[str | None]:
    steps, done = state.procedure.preprocessing, state.result is not None
    in_pilot = not state.had_one_stage
    if state.intake and (sampling := state.intake.cell_sampling):
        yield sentences.pseudobulk(sampling, state.intake.reading.get("cell_type"), in_pilot)
    if taken := sentences.steps_taken(steps, in_pilot):
        yield f"Preprocessing {'consisted' if state.plan else 'will consist'} of {taken}."
        if state.plan and state.intake and state.plan.n_features < state.intake.n_features:
            yield f"This left {count(state.plan.n_features, 'feature')}."
        if is_staged:
            yield f"Later samples {'were' if done else 'will be'} preprocessed in the same way."
    if done and data and state.procedure.tests_each_feature:
        yield sentences.thinning(data)
        yield sentences.pseudocount(data, steps, state.result)
    has_gaps = not done or getattr(state.result, "measured", None) is not None
    if steps.missing == "keep" and has_gaps:
        yield sentences.unimputed(done)


def _amount(plan: Plan, sizes: dict[Label, int], adjective: str = "") -> str:
    if plan.arms:
        samples = count(round(plan.samples_each * sum(sizes.values())), "sample")
        about = "" if plan.samples_each.is_integer() else "about "
        return sentences.subjects(plan.arms, sizes, about + samples, adjective)
    if plan.paired:
        return plan.amount(sizes, adjective)
    return sentences.samples(sizes, f"{adjective} sample".strip())


def _held(plan: Plan, sizes: dict[Label, int], data: Summary | None) -> str:
    """What was measured. A plan's amounts take every subject to be whole, and like the pilot's."""
    if data is None or data.design.subjects is None:
        return _amount(plan, sizes)
    return sentences.measured(data)


def _allowance(plan: Plan) -> str:
    return f", including a margin for {exact_percent(plan.dropout)} dropout" if plan.dropout else ""


def _terms(
    procedure: Procedure,
    wording: Wording,
    plan: Plan | None,
    final: Summary | None,
    is_staged: bool,
) -> Iterator[str]:
    terms, done = procedure.terms(), final is not None
    terms = sentences.without_idle(terms, final.design) if final else terms
    terms = attrs.evolve(terms, stage_effect=plan.stage_effect) if plan else terms
    yield from sentences.adjustment(
        terms, done=done, only_assesses=wording.terms_only_assess, is_staged=is_staged
    )
    if terms.subject is not None:
        has_replicates = plan is None or plan.samples_each > 1
        yield sentences.units(terms.subject, plan.arms if plan else None, has_replicates, done)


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
    text = f"The sample size was limited to {sentences.in_groups(dict(procedure.available))}"
    if plan is None or plan.best_power is None:
        return f"{text}."
    return f"{text}, so the aim could not be met: the planned power was {plan.best_power:.0%}."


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


def _without_follow_up(plan: Plan, result: Result) -> str:
    total = _amount(plan, plan.total)
    if result.shortfall:
        cost = result.shortfall_cost or LOST
        lacked = what_it_lacked(plan, result, total)
        return f"{lacked}; no further samples were collected. {cost}"
    verb = "required" if plan.best_power is None else "allowed"
    return f"The design {verb} {total} in total, which these samples already provided."


def _sizes(state: State, plan: Plan, held: str) -> Iterator[str]:
    """`held` is what the final data held, once there is a result."""
    if plan.has_no_candidates():
        yield "No feature passed the screening of the pilot, so no second stage was needed."
        return
    columns = plan.follow_up_columns()
    if columns is not None and state.procedure.preprocessing.needs_every_feature:
        yield f"Screening the pilot left {count(len(columns), 'candidate feature')}."
    elif columns is not None:
        yield (
            f"Screening the pilot left {count(len(columns), 'candidate feature')}, to which the "
            "second stage " + ("was limited." if held else "will be limited.")
        )
    verbs = ("required", "requires") if plan.best_power is None else ("allowed", "allows")
    needed = f"The design {verbs[not held]} {_amount(plan, plan.total)} in total"
    if (followed := _followed_total(state, plan)) != plan.total:
        yield (
            f"The second stage was collected for a plan of {_amount(plan, followed)} in total. "
            f"Computed again from the amended pilot, the design {verbs[0]} "
            f"{_amount(plan, plan.total)}."
        )
    elif _is_complete(plan):
        yield f"{needed}, which the pilot already provided."
    else:
        collect = "planned to collect" if held else "will collect"
        more = _amount(plan, plan.additional, "more")
        yield f"{needed}, so we {collect} {more} in the second stage{_allowance(plan)}."
    if held:
        yield f"The final data set, with the pilot, included {held}."


def _followed_total(state: State, plan: Plan) -> dict[Label, int]:
    """What the plan asked for when the study was finalized. A later amendment recomputes it."""
    for before, step in pairwise(since_planning(state.history)):
        if step.event == "finalized":
            return {group: before.sizes.get(str(group), n) for group, n in plan.total.items()}
    return plan.total


def _assumptions(
    procedure: Procedure,
    wording: Wording,
    plan: Plan | None,
    result: Result | None,
    is_single: bool,
) -> str:
    condition = plan.condition if plan else condition_of(procedure, None)
    condition = sentences.without_follow_up(condition) if is_single else condition
    if result and result.shortfall:
        short = count(sum(result.shortfall.values()), result.unit)
        if len(result.groups) > 1:
            short += f" ({sentences.in_groups(result.shortfall)})"
        return (
            f"The sample size calculation assumes that {condition}. "
            f"The study fell short of the plan by {short}. " + (result.shortfall_cost or LOST)
        )
    return sentences.assumptions(procedure, wording, condition)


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
            "A permutation test showed a batch effect between the stages "
            f"(p = {result.batch_shift_pvalue:.2g}), "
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
