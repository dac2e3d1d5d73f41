"""`size` from a coefficient of variation."""

import math
from typing import Any

import attrs

from twostage.errors import ProtocolError
from twostage.inference.differential.from_cv import MOST_CV, AssumedStudy
from twostage.support.phrases import count, exact, percent, rough
from twostage.workflow.size_estimate import (
    SizeEstimate,
    first_pilot,
    forecasts,
    paragraph,
    too_large,
)

#: As measured by tests/evidence/planning.py.
TYPICAL_CVS = (
    "0.13 to 0.17 for replicate cultures of a cell line, 0.1 to 0.21 for inbred animals, 0.15 to "
    "0.5 for tissue or cells of different people, and 0.54 to 1.04 for metabolites in body fluids"
)
_KEYS = {"fdr", "changed_share", "n_features", "fold_change_threshold"}
_KEYS |= {"ratio", "paired", "available", "dropout"}
_NOISIER = 1.25
_CITES = ("Benjamini and Hochberg (1995)", "Jung (2005)", "Smyth (2004)")


def size_from_cv(
    cv: float, depth: float | None, samples: int | None, keys: dict[str, Any]
) -> SizeEstimate:
    """As `size` with `cv`."""
    fold, power = keys.pop("fold_change", None), keys.pop("power", 0.8)
    if unknown := sorted(keys.keys() - _KEYS):
        raise ProtocolError(
            f"A sample size from a coefficient of variation cannot honour {unknown[0]}. Leave that "
            "key out, or give earlier data to stand in for the pilot (--like)."
        )
    if fold is None and samples is None:
        raise ProtocolError(
            "Give the fold change to detect (--fold-change), or a sample size (--samples)."
        )
    study = AssumedStudy(cv=cv, depth=depth, **keys)
    cases, controls = study.sizes(samples or study.per_group(fold, power))
    n, who = max(cases, controls), _amount(study, cases, controls)
    if samples is not None and n < samples:
        raise ProtocolError(
            f"--samples {samples} is more than --available leaves, which is {n}. Give one of them."
        )
    rate = f", at a false discovery rate of {percent(study.fdr)}"
    sentences, attained, smallest, by_size = [], None, None, {}
    if fold is not None:
        by_size = forecasts(lambda m: {"power": study.forecast(m, fold).power}, n, 2)
        by_size["power"] = {m: p for m, p in by_size["power"].items() if max(study.sizes(m)) == m}
        attained = by_size["power"][n]
        share = percent(round(attained, 2))
        sentences.append(f"{who} detect {share} of {fold:g}-fold changes on average{rate}.")
    is_short = samples is None and attained is not None and attained < power
    if is_short:
        limit = count(study.available or 0, "pair" if study.paired else "case")
        best = "" if study.paired else " More controls would add little."
        sentences = [
            f"A power of {percent(power)} cannot be reached with {limit}.",
            sentences[0] + best,
        ]
    if samples is not None or is_short:
        smallest, rate = study.smallest_fold_change(n, power), "" if sentences else rate
        subject = "They" if len(sentences) == 1 else who
        sentences.append(
            f"{subject} detect {percent(power)} of {rough(smallest)}-fold changes{rate}."
            if math.isfinite(smallest)
            else f"No fold change is detectable with {who}{rate}."
        )
    collect = study.to_collect(cases), study.to_collect(controls)
    if study.dropout:
        sentences.append(
            f"To allow for {percent(study.dropout)} dropout, collect {_amount(study, *collect)}."
        )
    methods = _methods(study, (cases, controls), fold, power, attained, smallest, samples is None)
    grave = [] if samples else too_large(n, "the fold change")
    names, is_scarce = ("case", "control"), study.most_cases <= cases < controls
    return SizeEstimate(
        procedure="differential",
        answer=" ".join(sentences),
        per_group=n,
        total={} if cases == controls else dict(zip(names, (cases, controls), strict=True)),
        to_collect=dict(zip(names, collect, strict=True)) if study.dropout else {},
        paired=study.paired,
        power=attained,
        effect_name="fold_change",
        smallest_effect=smallest,
        pilot_size=0 if is_scarce else first_pilot(min(cases, controls), 2),
        by_size=by_size,
        assumptions=study.assumptions(),
        in_one_stage=is_scarce,
        warnings=grave,
        grave_warnings=tuple(grave),
        methods=methods,
        cites=_CITES + (("McCarthy and Smyth (2009)",) if study.fold_change_threshold else ()),
    )


def _methods(
    study: AssumedStudy,
    sizes: tuple[int, int],
    fold: float | None,
    power: float,
    attained: float | None,
    smallest: float | None,
    is_computed: bool,
) -> str:
    who = _amount(study, *sizes) + ("" if study.paired else f" ({sum(sizes):,} samples in total)")
    found, change = [], f"{exact(fold or 0)}-fold"
    if attained is not None:
        found.append(f"{percent(round(attained, 2))} of the features that change {change}")
    if smallest is not None and math.isfinite(smallest):
        which = "those" if found else "the features"
        found.append(f"{percent(power)} of {which} that change {rough(smallest)}-fold")
    outcome = f"detect, on average, {', and '.join(found)}" if found else "detect no fold change"
    if is_computed and smallest is None:
        outcome += f", which meets the target power of {percent(power)}"
    elif is_computed:
        outcome += f". The target power of {percent(power)} is not reached at {change}"
    least = study.fold_change_threshold
    beyond = f" for a change beyond {exact(least)}-fold (McCarthy and Smyth, 2009)" if least else ""
    limit = count(study.available or 0, "pair" if study.paired else "case")
    collect = _amount(study, *map(study.to_collect, sizes))
    return paragraph(
        f"We will compare two groups{' in pairs' if study.paired else ''} by two-sided moderated "
        f"t-tests (Smyth, 2004){beyond}, at a false discovery rate of {percent(study.fdr)} "
        "(Benjamini and Hochberg, 1995).",
        f"The study is limited to {limit}." if study.available else None,
        study.assumptions_for_methods(),
        f"Under these assumptions, {who} are expected to {outcome}.",
        None if fold is None else _if_noisier(study, max(sizes), fold),
        f"To allow for {percent(study.dropout)} dropout, we will collect {collect}."
        if study.dropout
        else None,
        "The power was computed by twostage's own method, which averages it over the features' "
        "variances at the per-feature significance level of Jung (2005). It is approximate, and "
        f"assumes that the {'pairs' if study.paired else 'samples'} are independent.",
    )


def _if_noisier(study: AssumedStudy, largest: int, fold: float) -> str | None:
    """The coefficient of variation is a guess, and the power turns on it."""
    cv = float(f"{min(_NOISIER * study.cv, MOST_CV):.3g}")
    if cv <= study.cv:
        return None
    power = percent(round(attrs.evolve(study, cv=cv).forecast(largest, fold).power, 2))
    return (
        f"If the coefficient of variation were {cv:g}, they would detect {power} of the "
        f"{exact(fold)}-fold changes."
    )


def _amount(study: AssumedStudy, cases: int, controls: int) -> str:
    if study.paired:
        return count(cases, "pair")
    if cases == controls:
        return f"{cases:,} samples per group"
    return f"{count(cases, 'case')} and {count(controls, 'control')}"
