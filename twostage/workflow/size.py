"""`size`: a sample size before there is a pilot, or a study folder."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from twostage.errors import ProtocolError, issue_warnings
from twostage.inference.differential.from_cv import AssumedStudy
from twostage.support.checks import check_integer
from twostage.support.phrases import percent, rough
from twostage.workflow.size_estimate import SizeEstimate, first_pilot, forecasts, too_large

if TYPE_CHECKING:
    from twostage.procedures.base.procedure import AnyProcedure


def size(
    procedure: "AnyProcedure | None" = None,
    *,
    cv: float | None = None,
    depth: float | None = None,
    like: Any = None,
    y: Any = None,
    annotations: Any = None,
    samples: int | None = None,
    error_rate: float | Mapping[Any, float] | None = None,
    expected_error: float | Mapping[Any, float] | None = None,
    **keys: Any,
) -> SizeEstimate:
    """Compute a first sample size, before there is a pilot. Give `cv`, `like` or `error_rate`.

    Parameters
    ----------
    procedure : Procedure, optional
        The procedure to compute the sample size for. The default is `Differential`, with the
        preprocessing, pairs and batches that suit `like`.
    cv : float
        For `Differential`: the median coefficient of variation (SD / mean within a group) of the
        features, on normalised values before taking logarithms. The coefficient is assumed to vary
        between features as it does in public data, and the result states by how much.
    depth : float, optional
        The read count of the median feature in one sample. With `depth`, `cv` is the biological
        coefficient of variation, and Poisson counting noise is added to it.
    like, y, annotations
        Earlier or public data, given as for `Study.plan`. They take the place of a pilot, but
        their samples do not count towards the sample size.
    samples : int, optional
        A fixed sample size per group. The result then gives the power at that sample size, and the
        smallest detectable effect.
    error_rate, expected_error : float or dict, optional
        A classifier's target error rate, and the true error rate that you expect, for all groups
        or for each. The result is the number of new samples per group with which a validation
        confirms every target, with a chance of `power` (by default 0.8). A `Classification` as
        the `procedure` supplies the targets too.
    **keys
        Keys of the procedure, such as `fold_change`, `fdr`, `power` and `changed_share`.

    Returns
    -------
    SizeEstimate

    Examples
    --------
    >>> needed = size(fold_change=2, cv=0.4)
    >>> needed.power >= 0.8 > size(fold_change=2, cv=0.4, samples=needed.per_group - 1).power
    True
    """
    if samples is not None:
        check_integer("samples", samples, 2)
    if error_rate is None and like is None and cv is None:
        error_rate, procedure = _targets(procedure)
    if error_rate is not None or expected_error is not None:
        others = {"a protocol": procedure, "cv": cv, "depth": depth, "earlier data": like} | keys
        idle = [name for name, value in others.items() if value is not None and name != "power"]
        if idle or error_rate is None:
            raise ProtocolError(
                "The sample size of a validation follows from the target (--error-rate) and the "
                "expected error rate (--expected-error) alone. "
                + (f"Leave out {idle[0]}." if idle else "Give both.")
            )
        from twostage.workflow.size_validation import size_validation

        return size_validation(error_rate, expected_error, samples, **keys)
    if cv is None and like is None and procedure and procedure.name != "differential":
        raise ProtocolError(
            f"A sample size for {procedure.name} needs earlier data to stand in for the pilot. "
            "Give them with --like."
        )
    if (cv is None) == (like is None):
        raise ProtocolError(
            "Say how much the samples vary, in one of two ways: a coefficient of variation "
            "(--cv; about 0.1 for cell lines and 0.4 for people), or earlier data (--like)."
        )
    if cv is not None:
        return _from_cv(cv, depth, samples, _differential_keys(procedure) | keys)
    if depth is not None or "n_features" in keys:
        raise ProtocolError(
            "A depth (--depth) and a number of features (--features) go with cv only. Earlier "
            "data have their own, so leave these out."
        )
    from twostage.workflow.size_like import size_like

    estimate = size_like(procedure, keys, like, y, annotations, samples)
    issue_warnings(estimate.warnings)
    return estimate


def _targets(procedure: "AnyProcedure | None") -> "tuple[Any, AnyProcedure | None]":
    """A classifier's error targets, by group where the groups are known; or else the procedure."""
    if procedure is None or (rates := getattr(procedure, "error_rates", None)) is None:
        return None, procedure
    groups = procedure.named_groups()
    return rates if isinstance(rates, Mapping) or not groups else dict.fromkeys(groups, rates), None


def _differential_keys(procedure: "AnyProcedure | None") -> dict[str, Any]:
    if procedure is None:
        return {}
    if procedure.name != "differential":
        raise ProtocolError(
            "A coefficient of variation gives a sample size for differential, not "
            f"{procedure.name}. Give earlier data to stand in for the pilot (--like)."
        )
    idle = ("groups", "preprocessing", "sizing", "batch", "stage_effect", "stages", "dropout")
    fields = (f for f in attrs.fields(type(procedure)) if f.name not in (*idle, "trend"))
    return {f.name: value for f in fields if (value := getattr(procedure, f.name)) != f.default}


def _from_cv(
    cv: float, depth: float | None, samples: int | None, keys: dict[str, Any]
) -> SizeEstimate:
    fold, power = keys.pop("fold_change", None), keys.pop("power", 0.8)
    if unknown := sorted(keys.keys() - {"fdr", "changed_share", "n_features"}):
        raise ProtocolError(
            f"A sample size from a coefficient of variation cannot honour {unknown[0]}. Leave that "
            "key out, or give earlier data to stand in for the pilot (--like)."
        )
    if fold is None and samples is None:
        raise ProtocolError(
            "Give the fold change to detect (--fold-change), or a sample size (--samples)."
        )
    study = AssumedStudy(cv=cv, depth=depth, **keys)
    n = samples or study.per_group(fold, power)
    smallest = None if samples is None else study.smallest_fold_change(n, power)
    sentences, attained, by_size = [], None, {}
    if fold is not None:
        by_size = forecasts(lambda m: {"power": study.forecast(m, fold).power}, n, 2)
        attained = by_size["power"][n]
        sentences.append(
            f"{n:,} samples per group detect {percent(round(attained, 2))} of {fold:g}-fold "
            f"changes on average, at a false discovery rate of {percent(study.fdr)}."
        )
    if smallest is not None:
        rate = "" if sentences else f", at a false discovery rate of {percent(study.fdr)}"
        who = "They" if sentences else f"{n:,} samples per group"
        sentences.append(
            f"{who} detect {percent(power)} of {rough(smallest)}-fold changes{rate}."
            if math.isfinite(smallest)
            else f"No fold change is detectable with {n:,} samples per group{rate}."
        )
    grave = [] if samples else too_large(n, "the fold change")
    return SizeEstimate(
        procedure="differential",
        answer=" ".join(sentences),
        per_group=n,
        power=attained,
        effect_name="fold_change",
        smallest_effect=smallest,
        pilot_size=first_pilot(n, 2),
        by_size=by_size,
        assumptions=study.assumptions(),
        warnings=grave,
        grave_warnings=tuple(grave),
    )
