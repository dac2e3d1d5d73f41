"""The report of a study: its sections, in order."""

from twostage.estimators.summary import Summary
from twostage.inference.differential.results import Discovered
from twostage.lifecycle.state import State
from twostage.procedures.base.plans import BELOW_FLOOR, Plan
from twostage.procedures.base.results import LOST, Result
from twostage.procedures.differential.set_wording import CITES
from twostage.report import design, explorer, markup, methods, record, sections, validation
from twostage.report.charts import of_study
from twostage.report.charts.results import difference_name
from twostage.report.document import document
from twostage.report.features import feature_sections, is_long
from twostage.report.gene_sets import gene_sets_section
from twostage.report.markup import section
from twostage.report.more_samples import result_warnings, what_it_lacked
from twostage.report.nothing_found import nothing_found
from twostage.report.samples import cluster_remark, samples_section
from twostage.report.sections import MOST_ROWS_IN_ANSWER, readable
from twostage.support.markup import Html, join, tag
from twostage.support.phrases import count, in_words, number, pilot_advice
from twostage.support.tables import Table
from twostage.workflow.shortfall import shortfall_warning
from twostage.workflow.what_if import what_if


def render(
    state: State,
    name: str | None,
    checksums: dict[str, str] | None,
    data: Summary | None,
    explored: Discovered | None = None,
) -> str:
    """The whole page. `checksums` is None for a study in memory, and `data` before a plan."""
    title = f"Study report: {name}" if name else "Study report"
    procedure = state.procedure
    facts = f"{procedure.name} · {procedure.sizing} sizing · {state.stage}"
    # Exploratory gene sets need room too.
    share = 0.7 if explored else 1.0
    clusters = _clusters(state, data)
    parts = [
        _answer(state, clusters),
        _explorer(state, data),
        *_features(state, data, share),
        gene_sets_section(state.result, procedure.preprocessing, share=share),
        gene_sets_section(explored, procedure.preprocessing, exploratory=True, share=share),
        validation.validation_section(state),
        validation.flow_section(state),
        record.amendments_section(state),
        design.course_section(state),
        sections.methods_section(
            methods.paragraph(state, data), methods.references(state, CITES if explored else ())
        ),
        sections.figures_section(of_study(state, data, explored)) if data else None,
        sections.warnings_section(_warnings_by_step(state)) if state.plan else None,
        _samples(state, data, clusters),
        design.design_section(data, has_stages=not state.had_one_stage),
        _details(state),
        validation.tripod_section(state),
        record.render(state, checksums),
    ]
    return document(title, facts, parts)


def _explorer(state: State, data: Summary | None) -> Html | None:
    if data is None or state.plan is None or state.result or state.plan.first_warnings():
        return None
    found = what_if(state.procedure, data, state.plan)
    return None if found is None else explorer.render(found, state.plan)


def _features(state: State, data: Summary | None, share: float) -> list[Html]:
    if data is None or not isinstance(state.result, Discovered):
        return []
    return feature_sections(state.result, data, difference_name(state.procedure), share=share)


def _clusters(state: State, data: Summary | None) -> str | None:
    # A few chosen features have other components than the samples do.
    if data is None or state.plan is None or data.n_features < state.plan.n_features:
        return None
    return cluster_remark(data, state.notes_on(data))


def _samples(state: State, data: Summary | None, clusters: str | None) -> Html | None:
    if data is None or state.plan is None:
        return None
    noun = "candidate feature" if data.n_features < state.plan.n_features else "feature"
    notes, excluded = state.notes_on(data), state.exclusions()
    return samples_section(data, notes, excluded=excluded, noun=noun, clusters=clusters)


def _answer(state: State, clusters: str | None) -> Html:
    flags, table, outcome = [], _main_table(state), state.result or state.plan
    if state.result:
        result = state.result
        headline, detail = result.headline(), result.sizes_in_words()
        # Beside a validation, what a single stage lacked is left to the methods.
        if result.shortfall and not (state.had_one_stage and state.is_validated):
            cost = result.shortfall_cost or LOST
            flags.append(f"{_too_few(state, result)} {cost}")
    elif state.plan:
        plan = state.plan
        headline = plan.headline()
        detail = f"{plan.guarantee}, provided that {plan.condition}."
        if plan.has_no_candidates():
            detail = "Finalize the study to record that nothing was selected."
    else:
        headline, detail = "This study has no plan yet.", _pilot_advice(state)
        detail += " For a first sample size, with a paragraph for a grant, use twostage size."
    if state.plan and state.plan.is_in_doubt():
        flags.append(
            "A few principal components carry much of the pilot's variance (the data are spiked). "
            "The published sample sizes do not account for that, so their guarantee may not hold."
        )
    if amendments := state.amendments:
        late = sum(step.result_seen for step in amendments)
        text = f"The study has {count(len(amendments), 'amendment')}"
        flags.append(f"{text}, {late} made after a result was seen." if late else f"{text}.")
    flags += sections.column_flags(column.title for column in state.columns.values())
    flags += sections.cluster_flags([clusters])
    caption = "Cross-validation on the training samples" if state.result and state.cohorts else None
    first, training = outcome.first_warnings() if outcome else [], None
    if state.is_validated:
        training = tag(
            "p", tag("strong", "On the training samples alone:"), f" {headline} {detail}"
        )
        headline = validation.headline(state)
        first += [w for c in state.validations if not c.of_earlier_rule for w in c.grave_warnings]
    return sections.answer_section(
        headline,
        None if training else tag("p", detail),
        nothing_found(state.result, difference_name(state.procedure)),
        *validation.in_answer(state),
        first=list(dict.fromkeys(first)),
        model=outcome.model() if outcome else "",
        flags=flags,
        warnings=_warnings_by_step(state),
        after=[
            training,
            table and len(table.rows) <= MOST_ROWS_IN_ANSWER and readable(table, caption),
            outcome and outcome.legend() and tag("p", outcome.legend()),
        ],
    )


def _too_few(state: State, result: Result) -> str:
    if not state.had_one_stage:
        return f"There are fewer {result.unit}s than planned."
    plan = state.planned("report")[1]
    return f"{what_it_lacked(plan, result, plan.amount(plan.total))}."


def _main_table(state: State) -> Table | None:
    if state.result is None:
        return state.plan.readable_table() if state.plan else None
    # With nothing selected there are no differences to list, and no classifier to have errors.
    result = state.result
    # The features of a differential study have a section of their own.
    if isinstance(result, Discovered) and len(result.contrasts) == 1:
        return None
    return None if result.is_empty() else result.readable_table()


def _pilot_advice(state: State) -> str:
    advised = state.procedure.pilot_size()
    each = "" if state.procedure.has_response else " per group"
    if not advised:
        advice = pilot_advice(state.procedure.least_group_size, f"samples{each}")
        return f"Measure a pilot of {advice} Then plan the study from it."
    return f"Measure a pilot of {advised:,} samples{each}, then plan the study from it."


def _details(state: State) -> Html | None:
    if state.plan is None:
        return None
    plan = state.plan.seen_from(state.result)
    latest = state.result if state.result else plan
    main = _main_table(state)
    lists = [
        readable(table, f"{in_words(name.removesuffix('.csv')).capitalize()} ({name})")
        for name, table in latest.short_files().items()
        if table.rows and table != main and table not in latest.details().values()
        if not is_long(table)
    ]
    if main and len(main.rows) > MOST_ROWS_IN_ANSWER and not is_long(main):
        lists.insert(0, readable(main, "The result" if state.result else "The plan"))
    parts = [
        *(lists if state.result else ()),
        *sections.further_tables(latest),
        *(() if state.had_one_stage else _of_plan(plan, is_over=state.result is not None)),
        *(() if state.result else lists),
    ]
    return section("details", "Details", *parts) if any(parts) else None


def _of_plan(plan: Plan, is_over: bool) -> list[object]:
    return [
        plan.meaning and tag("h3", "What the target means"),
        plan.meaning and tag("p", plan.meaning),
        is_over and readable(plan.readable_table(), "The plan"),
        is_over and plan.legend() and tag("p", plan.legend()),
        plan.sensitivity and _sensitivity(plan),
        _size_range(plan),
    ]


def _sensitivity(plan: Plan) -> Html:
    heads = (
        f"{number(row.target)} (protocol)" if row.factor == 1 else number(row.target)
        for row in plan.sensitivity
    )
    rows: list[tuple[object, ...]] = [
        (str(g), *(row.total[g] for row in plan.sensitivity)) for g in plan.groups
    ]
    if not all(row.reachable for row in plan.sensitivity):
        rows.append(("target", *("" if r.reachable else "out of reach" for r in plan.sensitivity)))
    caption = f"{plan.unit.capitalize()}s needed in total, by {in_words(plan.target_name)}"
    table = markup.table(Table(("group", *heads), rows), caption)
    return join([table, tag("p", BELOW_FLOOR, css="aside")]) if plan.is_out_of_reach() else table


def _size_range(plan: Plan) -> Html | None:
    ranges = plan.range_over_pilots()
    if all(low == high for low, high in ranges.values()):
        return None
    needed = f"{plan.unit.capitalize()}s needed in total"
    rows = [(str(g), plan.total[g], *ranges[g]) for g in plan.groups]
    caption = f"{needed}, with the range that 90% of similar pilots would have given"
    return markup.table(Table(("group", "need", "from", "to"), rows), caption)


def _warnings_by_step(state: State) -> dict[str, list[str]]:
    """Each warning once, under the latest step that gave it."""
    late = list(result_warnings(state))
    # Later plans repeat what still holds, apart from what was said of the pilot on its way in.
    plans = [s.plan.seen_from(state.result) for s in state.stages if s.plan is not None]
    early = [w for plan in plans for w in plan.warnings if w not in late]
    steps = {"From the final analysis": late, "From planning": list(dict.fromkeys(early))}
    if state.result and state.had_one_stage:
        # The answer says what more samples would have given. Nobody need have planned them.
        texts, short = dict.fromkeys([*late, *early]), shortfall_warning(state.result)
        steps = {"From the analysis": [text for text in texts if text != short]}
    steps |= {f"From {check.title().lower()}": check.warnings for check in state.validations}
    return {step: found for step, found in steps.items() if found}
