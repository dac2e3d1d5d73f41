"""The outcome of a hypothesis test."""

from typing import Any

import attrs

from twostage.data.samples import Label
from twostage.errors import ProtocolError
from twostage.estimators.distributions import normal_cdf, normal_isf
from twostage.estimators.spectrum import estimate_spectrum
from twostage.estimators.summary import Summary
from twostage.estimators.traces import ESTIMATORS
from twostage.inference.term_checks import Term
from twostage.support.checks import check_choice, check_number
from twostage.support.phrases import number
from twostage.support.records import fields_of
from twostage.support.tables import Table, Tabular


@attrs.frozen(slots=False)
class Decision(Tabular):
    """A test rejects when its `statistic` exceeds its `threshold`."""

    statistic: float
    threshold: float
    pvalue: float
    reject: bool = attrs.field()

    @reject.default
    def _exceeds(self) -> bool:
        return bool(self.statistic > self.threshold)

    def table(self) -> Table:
        row = (self.statistic, self.threshold, self.pvalue, self.reject)
        return Table(("statistic", "threshold", "pvalue", "reject"), [row])


def normal_decision(statistic: float, variance: float, alpha: float, sides: int = 1) -> Decision:
    deviation = max(variance, 1e-300) ** 0.5
    pvalue = sides * normal_cdf(-statistic / deviation)
    return Decision(statistic, normal_isf(alpha / sides) * deviation, pvalue)


@attrs.frozen(kw_only=True)
class HypothesisTest(Decision):
    """The result of a single hypothesis test, without a study.

    Attributes
    ----------
    statistic, threshold : float
        The test statistic and its critical value. The test rejects the null hypothesis at the
        significance level `alpha` when the statistic exceeds the threshold.
    pvalue : float
        The p-value.
    reject : bool
        Whether the null hypothesis is rejected.
    method : str
        "calibrated" or "published".
    sizes : dict
        The number of samples in each group.
    sample_facts : Table
        A row for each sample, as `Study.sample_facts` gives it.
    """

    name: str
    method: str
    alpha: float
    sizes: dict[Label, int]
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    sample_facts: Table | None = attrs.field(default=None, eq=False, repr=False)

    def summary(self) -> str:
        outcome = "rejects" if self.reject else "does not reject"
        return (
            f"The {self.name} ({self.method}) {outcome} the null hypothesis at significance "
            f"level {self.alpha:g} (p = {number(self.pvalue)})."
        )


def check_test_options(alpha: float, method: str, estimator: str = "cdm") -> float:
    """Check the options that the tests share, and return `alpha` as a float."""
    alpha = check_number("alpha", alpha, 0, 0.5)
    check_choice("method", method, ("calibrated", "published"))
    check_choice("estimator", estimator, ESTIMATORS)
    return alpha


def with_warnings(test: HypothesisTest, *warnings: str) -> HypothesisTest:
    return attrs.evolve(test, warnings=(*test.warnings, *warnings))


def as_test(
    name: str, method: str, decision: Decision, alpha: float, summary: Summary
) -> HypothesisTest:
    spiked = method == "published" and estimate_spectrum(summary.gram).is_spiked
    warning = (
        "A few directions (principal components) carry much of the variance, so the published "
        'p-value can be too small. Use the method "calibrated".'
    )
    return HypothesisTest(
        name=name,
        method=method,
        **fields_of(decision),
        alpha=alpha,
        sizes=summary.sizes,
        warnings=(warning,) if spiked else (),
    )


def refuse_terms(method: str, **terms: Any) -> None:
    """The papers' formulas know no pairs, batches or covariates."""
    given = [f"`{name}`" for name, value in terms.items() if value is not None]
    if method == "published" and given:
        raise ProtocolError(
            f'The method "published" cannot adjust for {" or ".join(given)}. Use the method '
            '"calibrated".'
        )
