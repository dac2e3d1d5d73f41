"""The sample size of any procedure, from earlier data that stand in for its pilot."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from twostage.classifiers.outlook import LIKELY, OUT_OF_REACH
from twostage.data.convert.from_arrays import as_samples
from twostage.data.preprocessing.intake import take_pilot
from twostage.data.preprocessing.pipeline import Preprocessing, sequence
from twostage.data.preprocessing.value_kind import KINDS
from twostage.data.single_cell_guard import with_cells_refused
from twostage.errors import ProtocolError, is_grave
from twostage.estimators.summary import Summary
from twostage.inference.power import FEASIBLE_SIZE, smallest_size
from twostage.procedures.base.explanation import Forecast, Wording
from twostage.procedures.base.gene_set_key import keeping_sets
from twostage.procedures.base.groups import choose_groups, in_groups
from twostage.procedures.base.misplaced import unused_entries
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.procedure import AnyProcedure
from twostage.procedures.base.rounding import collectable, share_kept, whole_totals
from twostage.procedures.differential.slopes import spread_notices
from twostage.procedures.registry import from_keys, to_keys
from twostage.support.phrases import (
    count,
    in_words,
    listing,
    percent,
    rough,
    samples_by_group,
    series,
)
from twostage.workflow import sentences
from twostage.workflow.advice import check_study_data
from twostage.workflow.available import explain_within_limits
from twostage.workflow.scale_checks import procedure_notices
from twostage.workflow.size_estimate import (
    SizeEstimate,
    first_pilot,
    forecasts,
    paragraph,
    too_large,
)
from twostage.workflow.stages import next_plan
from twostage.workflow.suggest_keys import fitted

#: The search for the smallest effect runs over powers of this, from about 1/400 to 400.
_STEP, _STEPS = 1.01, 600


def size_like(
    procedure: AnyProcedure | None,
    keys: dict[str, Any],
    X: Any,
    y: Any,
    annotations: Any,
    samples: int | None,
) -> SizeEstimate:
    """As `size` with `like`."""
    if procedure is None:
        if not {"fold_change", "min_difference"} & keys.keys() and samples is None:
            raise ProtocolError("Give the fold change to detect (--fold-change), or a protocol.")
        twofold = {} if "min_difference" in keys else {"fold_change": 2}
        own = keys.get("preprocessing", {})
        # A declaration alone leaves the steps to be fitted; steps that were chosen stay.
        is_open = isinstance(own, Mapping) and own.keys() <= {"values", "floor"}
        chosen = from_keys({"procedure": "differential"} | twofold | keys)
        declared = chosen.preprocessing.values
        given = as_samples(X, y, annotations, chosen.terms())
        chosen = fitted(chosen, with_cells_refused(given, chosen.terms()), own if is_open else None)
    else:
        chosen = from_keys(to_keys(procedure) | keys) if keys else procedure
        chosen = keeping_sets(chosen, procedure)
        given = as_samples(X, y, annotations, chosen.terms())
        declared = chosen.preprocessing.values
    if chosen.tests_each_feature:
        given = with_cells_refused(given, chosen.terms())
    # More stages change when a study may stop, and not what it needs at most.
    chosen = attrs.evolve(chosen, stages=2)
    groups = choose_groups(chosen, given.required_labels())
    intake, prepared, cautions = take_pilot(in_groups(chosen, given, groups), chosen.preprocessing)
    data = chosen.summarize(prepared, groups)
    asked, chosen = chosen, chosen.for_design(data.design)
    data = attrs.evolve(data, intake=intake, is_external=True)
    plan = next_plan(chosen, data, None)
    said, total = explain_within_limits(chosen, data, plan), plan.total
    if samples is not None:
        total = collectable(chosen, data, chosen.growth(data).grown_to(_checked(chosen, samples)))
    n, forecast = max(total.values()), said.forecast

    by_size, power, smallest = {}, None, None
    if forecast is not None:
        by_size = forecasts(forecast.with_ranges, n, chosen.least_group_size)
        if forecast.quantity == "power":
            power = min(by_size[name][n] for name in forecast.targets or by_size)
    who = _amount(plan, total)
    if samples is None:
        answer = said.first_answer or f"The study needs {who}. {said.guarantee}."
    else:
        answer = f"With {who}, {_forecast_in_words(forecast, n)}. " if forecast else ""
        if said.target is not None:
            step = smallest_size(lambda s: s > 2 * _STEPS or _is_enough(chosen, data, s, n), 1)
            smallest = said.value(_STEP ** (step - _STEPS)) if step <= 2 * _STEPS else None
            answer += _effect_sentence(chosen.target_name, smallest)
            least = max(whole_totals(chosen, data, _STEP**_STEPS).values())
            if least > n:
                answer += f" Whatever the effect, the protocol needs {least:,}."
    checked = check_study_data(asked, data, prepared, "plan")
    warnings = [*prepared.warnings, *cautions, *said.warnings, *checked.warnings]
    warnings += unused_entries(asked, given.required_labels())
    notices = [*prepared.notices, *checked.notices, *procedure_notices(chosen, data)]
    notices += spread_notices(chosen.growth(data)) if chosen.terms().exposure else []
    if (kind := chosen.preprocessing.values) != declared and kind is not None:
        notices.insert(0, f"Took the values to be {KINDS[kind].noun}. --values changes that.")
    elif procedure is None and chosen.preprocessing == Preprocessing():
        notices.insert(0, "Took the values as they are. --values says what kind they are.")
    to_collect, of_losses = _to_collect(chosen, data, plan, total)
    if intake.cell_sampling and said.plan and samples is None:
        notices += said.plan.notices
    if not chosen.calibrated:
        warnings.append(
            "The published sizing often gives too few samples for real data. "
            'Set sizing = "calibrated".'
        )
    absurd = [] if samples else too_large(n, chosen.target_name)
    warnings += absurd
    grave = [text for text in warnings if absurd or is_grave(text)]
    has = "needs" if samples is None and not said.first_answer else "will have"
    outcome = [f"The study {has} {_for_methods(plan, total)}."]
    if samples is None and (said.plan or plan).best_power is not None:
        outcome.append(f"{said.guarantee}.")
    elif forecast is not None:
        outcome.append(f"At that size, {_forecast_in_words(forecast, n)}.")
    if (outlook := getattr(plan, "outlook", None)) not in (None, LIKELY):
        how = "looks out of reach" if outlook == OUT_OF_REACH else "may or may not be reached"
        outcome.append(f"The error target {how}, even with {FEASIBLE_SIZE} per group.")
    if smallest is not None:
        effect = in_words(chosen.target_name).removeprefix("smallest ")
        outcome.append(f"That sample size is enough for a {effect} of {rough(smallest)}.")
    pilot_size = said.assumed_pilot or first_pilot(n, chosen.least_group_size)
    limits = zip(total.values(), chosen.most_available(data).tolist(), strict=True)
    is_scarce = any(most <= size < n for size, most in limits)
    wording = chosen.wording(plan, None)
    further = *sentences.cites_of(chosen.preprocessing), *sentences.cites_of_arms(plan.arms)
    return SizeEstimate(
        methods=_methods(chosen, wording, data, [*outcome, of_losses]),
        cites=(*chosen.cites, *wording.cites, *further),
        procedure=chosen.name,
        answer=f"{answer.strip()} {of_losses}".strip(),
        per_group=n,
        total=total,
        to_collect=to_collect,
        n_features=data.n_features,
        guarantee=f"{said.guarantee}.",
        paired=plan.paired,
        power=power,
        effect_name=chosen.target_name,
        smallest_effect=smallest,
        pilot_size=0 if is_scarce else pilot_size,
        in_one_stage=is_scarce,
        quantity=forecast.quantity if forecast else "power",
        by_size=by_size,
        assumptions=_assumptions(asked, prepared.shape[0]),
        warnings=warnings,
        grave_warnings=tuple(grave),
        notices=notices,
        terms=checked.terms,
    )


def _methods(procedure: AnyProcedure, wording: Wording, data: Summary, outcome: list[str]) -> str:
    steps, terms = sentences.steps_taken(procedure.preprocessing, in_pilot=False), data.design.terms
    basis = f"an earlier data set of {count(data.n_features, 'feature')} in "
    condition = sentences.without_follow_up(wording.condition or procedure.independence())
    condition += ", and that the study's samples will vary as the earlier ones did"
    cells, units = data.intake and data.intake.cell_sampling, None
    if terms.subject is not None:
        has_replicates = data.given.shape[0] > data.samples.shape[0]
        units = sentences.units(
            terms.subject, data.design.groups_by_arm, has_replicates, done=False
        )
    return paragraph(
        f"We will use {wording.title or procedure.title}.",
        wording.departure,
        f"The aim is {wording.aim}.",
        sentences.sizing(procedure, wording, basis + sentences.measured(data), done=True),
        sentences.pseudobulk(cells, data.given.reading.get("cell_type"), False) if cells else None,
        f"Preprocessing of those data consisted of {steps}." if steps else None,
        "None of those samples counts towards the study.",
        *outcome,
        wording.analysis and f"The analysis will use {wording.analysis}.",
        *sentences.adjustment(terms, done=False, only_assesses=wording.terms_only_assess),
        units,
        sentences.assumptions(procedure, wording, condition),
    )


def _for_methods(plan: Plan, total: dict[Any, int]) -> str:
    return plan.amount(total) if plan.arms or plan.paired else sentences.samples(total)


def _to_collect(
    procedure: AnyProcedure, data: Summary, plan: Plan, total: dict[Any, int]
) -> tuple[dict[Any, int], str]:
    """What to collect for `total` usable samples, and a sentence."""
    sampling = data.intake and data.intake.cell_sampling
    usable = sampling.usable_share if sampling else 1
    # The protocol's dropout may be meant for these very samples, so the two are not compounded.
    if (share := min(usable, 1 - procedure.dropout)) == 1:
        return {}, ""
    kept = share_kept(procedure, data, share).tolist()
    needed = {g: math.ceil(round(total[g] / s, 9)) for g, s in zip(data.groups, kept, strict=True)}
    cause = f"To allow for {percent(procedure.dropout)} dropout,"
    if sampling and share == usable:
        cause = (
            f"Only {sampling.n_usable:,} of these {sampling.n_usable + sampling.n_too_few:,} "
            f"samples have {count(sampling.min_cells, 'cell')} or more, so"
        )
    return needed, f"{cause} collect {_amount(plan, needed)}."


def _amount(plan: Plan, total: dict[Any, int]) -> str:
    n = max(total.values())
    if plan.arms or plan.paired:
        return plan.amount(total)
    if len(total) == 1:
        return count(n, "sample")
    return f"{n:,} samples per group" if min(total.values()) == n else samples_by_group(total)


def _effect_sentence(name: str, value: float | None) -> str:
    if value is None:
        return f"That sample size is too small for any value of {name}."
    return f"That sample size is enough for {name} = {rough(value)}."


def _assumptions(procedure: AnyProcedure, n: int) -> str:
    text = f"This assumes that the study's samples will vary as these {n:,} do"
    done = series([step.describe(in_pilot=False) for step in sequence(procedure.preprocessing)])
    text += f", after {done}." if done else "."
    text += " None of these samples is counted towards the sample size."
    if terms := listing(procedure.terms().columns):
        text += f" The model adjusts for {terms}."
    return text


def _forecast_in_words(forecast: Forecast, n: int) -> str:
    values, ranges = forecast.at(n, 1), forecast.ranges(n) if forecast.ranges else {}
    told = [
        " to ".join(percent(round(end, 2)) for end in ranges.get(name, (value,)))
        + (f" ({name})" if len(values) > 1 else "")
        for name, value in values.items()
    ]
    (name, *others), quantity = values, forecast.quantity
    # Such as "power in 90% of studies".
    quantity = name if not others and name.startswith(quantity) else quantity
    return f"the forecast {quantity} is {series(told)}"


def _checked(procedure: AnyProcedure, samples: int) -> int:
    if samples < procedure.least_group_size:
        raise ProtocolError(
            f"{procedure.name} needs at least {procedure.least_group_size} samples per group; "
            f"got {samples}."
        )
    return samples


def _is_enough(procedure: AnyProcedure, data: Any, step: int, n: int) -> bool:
    return max(whole_totals(procedure, data, _STEP ** (step - _STEPS)).values()) <= n
