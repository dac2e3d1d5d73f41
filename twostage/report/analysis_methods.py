"""The methods of a single analysis: what was done to data in hand, in one stage."""

from collections.abc import Iterator

from twostage.classifiers.panel import Panel
from twostage.inference.analysis import Analysis
from twostage.inference.differential.results import Discoveries
from twostage.procedures.classification import rule_wording
from twostage.procedures.classification.result import ClassificationResult
from twostage.procedures.differential.keys import DifferentialKeys, title_for
from twostage.procedures.differential.wording import Tested
from twostage.support.phrases import count, exact_percent, per_group
from twostage.workflow import sentences

Analysed = Discoveries | ClassificationResult


def sentences_of(result: Analysed, analysis: Analysis) -> list[str]:
    data, terms = analysis.data, analysis.data.design.terms
    is_test = isinstance(result, Discoveries)
    if isinstance(result, Discoveries):
        opening, tests = _of_tests(result, analysis)
    else:
        opening, tests = _of_classifier(result, analysis)
    found = [*opening, *_data(result, analysis), *tests]
    fitted = sentences.without_idle(terms, data.design)
    found += sentences.adjustment(fitted, done=True, only_assesses=not is_test)
    if terms.subject is not None:
        has_replicates = data.given.shape[0] > data.samples.shape[0]
        found.append(
            sentences.units(terms.subject, data.design.groups_by_arm, has_replicates, True)
        )
    return list(filter(None, found))


def cites_of(result: Analysed, analysis: Analysis) -> list[str]:
    cited = sentences.cites_of(analysis.steps)
    cited += sentences.cites_of_arms(analysis.data.design.groups_by_arm)
    if isinstance(result, Discoveries):
        return [*cited, *DifferentialKeys.cites, *_tested(result, analysis).cites]
    cited += rule_wording.SOURCES.get(result.rule, ())
    return [*cited, *rule_wording.departure(result.rule), *rule_wording.protection(result.protect)]


def _data(result: Analysed, analysis: Analysis) -> Iterator[str | None]:
    data, intake = analysis.data, analysis.data.intake
    assert intake is not None
    if intake.cell_sampling:
        yield sentences.pseudobulk(intake.cell_sampling, intake.reading.get("cell_type"), False)
    yield f"We analysed {count(intake.n_features, 'feature')} in {sentences.measured(data)}."
    if left_out := data.given.left_out:
        yield f"We excluded {count(len(left_out), 'further sample')} before the analysis."
    if taken := sentences.steps_taken(analysis.steps, in_pilot=False):
        yield f"Preprocessing consisted of {taken}."
        if data.n_features < intake.n_features:
            yield f"Preprocessing left {count(data.n_features, 'feature')}."
    yield sentences.thinning(data)
    yield sentences.pseudocount(data, analysis.steps, result)
    if analysis.steps.missing == "keep" and getattr(result, "measured", None) is not None:
        yield sentences.unimputed(done=True)


def _tested(result: Discoveries, analysis: Analysis) -> Tested:
    match = result.gene_set_match
    return Tested(
        terms=analysis.data.design.terms,
        steps=analysis.steps,
        groups=result.groups,
        contrasts=analysis.arguments["contrasts"],
        trend=result.trend,
        variances=result.variances,
        threshold=result.fold_change_threshold,
        sets=(match.source, match.set_sizes) if match else None,
    )


def _of_tests(result: Discoveries, analysis: Analysis) -> tuple[list[str], list[str]]:
    return [f"We used {title_for(analysis.steps)}."], [
        f"The analysis used {_tested(result, analysis).in_words(result)}.",
        f"An adjusted p-value of at most {result.fdr:g} counted as significant.",
    ]


def _of_classifier(result: ClassificationResult, analysis: Analysis) -> tuple[list[str], list[str]]:
    data, rule = analysis.data, result.rule
    assessment = rule_wording.assessment_in_words(
        data.design.terms,
        None,
        result,
        most_singly=rule_wording.most_left_out_singly(rule),
        arms=data.design.groups_by_arm,
    )
    panel = Panel.of(analysis.arguments["max_features"], analysis.steps)
    used = rule_wording.rule_in_words(rule, panel)
    opening = [f"We used {rule_wording.TITLES[rule]}.", *rule_wording.departure(rule).values()]
    return opening, [
        f"The analysis used {used}, with {assessment}.",
        f"The target was an error rate of at most {per_group(result.targets, exact_percent)}, and "
        "it counted as met if every upper bound was within it.",
        *rule_wording.protection(result.protect).values(),
    ]
