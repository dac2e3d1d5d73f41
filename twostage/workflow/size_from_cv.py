"""`size` from a coefficient of variation."""

import math
from typing import Any

from twostage.errors import ProtocolError
from twostage.inference.differential.from_cv import AssumedStudy
from twostage.support.phrases import count, percent, rough
from twostage.workflow.size_estimate import SizeEstimate, first_pilot, forecasts, too_large

#: As measured by tests/evidence/planning.py.
TYPICAL_CVS = (
    "0.13 to 0.17 for replicate cultures of a cell line, 0.1 to 0.21 for inbred animals, 0.15 to "
    "0.5 for tissue or cells of different people, and 0.54 to 1.04 for metabolites in body fluids"
)
_KEYS = {"fdr", "changed_share", "n_features", "fold_change_threshold"}
_KEYS |= {"ratio", "paired", "available", "dropout"}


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
    grave = [] if samples else too_large(n, "the fold change")
    names = ("case", "control")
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
        pilot_size=first_pilot(min(cases, controls), 2),
        by_size=by_size,
        assumptions=study.assumptions(),
        warnings=grave,
        grave_warnings=tuple(grave),
    )


def _amount(study: AssumedStudy, cases: int, controls: int) -> str:
    if study.paired:
        return count(cases, "pair")
    if cases == controls:
        return f"{cases:,} samples per group"
    return f"{count(cases, 'case')} and {count(controls, 'control')}"
