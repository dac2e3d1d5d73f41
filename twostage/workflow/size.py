"""`size`: a sample size before there is a pilot, or a study folder."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from twostage.errors import ProtocolError, issue_warnings
from twostage.support.checks import check_integer
from twostage.workflow.size_estimate import SizeEstimate
from twostage.workflow.size_from_cv import TYPICAL_CVS, size_from_cv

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
        Keys of the procedure, such as `fold_change`, `fdr`, `power` and `dropout`. With `cv`, also
        `ratio` (controls per case), `available` (the most cases or pairs that can be had) and
        `paired` (`cv` is then the variation within pairs).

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
            f"(--cv), or earlier data (--like). In public data, the coefficient is {TYPICAL_CVS}."
        )
    if cv is not None:
        return size_from_cv(cv, depth, samples, _differential_keys(procedure) | keys)
    if depth is not None or "n_features" in keys:
        raise ProtocolError(
            "A depth (--depth) and a number of features (--features) go with cv only. Earlier "
            "data have their own, so leave these out."
        )
    if isinstance(keys.get("available"), int) or keys.keys() & {"ratio", "paired"}:
        raise ProtocolError(
            "--available, --ratio and --paired go with cv only. With earlier data, give a protocol "
            "that has the keys available, allocation or pair."
        )
    if samples is not None and (keys.get("available") or (procedure and procedure.available)):
        raise ProtocolError("--samples fixes the sample size. Leave it out, or remove available.")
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
    if procedure.available is not None:
        raise ProtocolError(
            "A coefficient of variation knows no groups by name, so it cannot honour the "
            "protocol's available. Remove that key, and give the number as --available."
        )
    return {f.name: value for f in fields if (value := getattr(procedure, f.name)) != f.default}
