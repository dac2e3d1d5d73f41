"""A protocol for `differential` in words: its aim, and its part of the methods paragraph."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from twostage.data.gene_sets.collection import SET_SIZES
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import Label
from twostage.data.terms import Terms
from twostage.estimators.summary import Summary
from twostage.inference.differential.results import Discovered
from twostage.procedures.base.explanation import Wording
from twostage.procedures.differential import set_wording, slopes
from twostage.procedures.differential.forecast import ContrastForecast
from twostage.procedures.differential.keys import SET_SHARE, DifferentialKeys
from twostage.procedures.differential.outputs import DifferentialPlan, DifferentialResult
from twostage.support.phrases import count, exact, percent, rough, series

#: As `Wording.formula`.
FORMULA = (
    " by twostage's own method, which uses the moderated variances of those samples and the "
    "per-feature significance level of Jung (2005)"
)


def _as_text(given: str | Mapping[str, float]) -> str:
    if isinstance(given, str):
        return given
    return "weights " + ", ".join(f"{weight:g} for {group}" for group, weight in given.items())


def change_in_words(protocol: DifferentialKeys) -> str:
    exposure = protocol.terms().exposure
    unit = f" {exposure.unit}" if exposure else ""
    if protocol.fold_change is None:
        return f"by {exact(protocol.difference)}{unit}"
    return f"{exact(protocol.fold_change)}-fold{unit}"


def aim_in_words(protocol: DifferentialKeys) -> str:
    if protocol.size_for == "gene-sets":
        share = protocol.set_share or SET_SHARE
        return set_wording.set_aim(protocol.power, share, change_in_words(protocol), protocol.fdr)
    how_often = (
        "on average"
        if protocol.assurance is None
        else f"in {percent(protocol.assurance)} of studies"
    )
    least = protocol.fold_change_threshold
    test = f", in a test for a change beyond {exact(least)}-fold" if least else ""
    return (
        f"to detect, {how_often}, {percent(protocol.power)} of the features that change "
        f"{change_in_words(protocol)}{test}, at a false discovery rate of {percent(protocol.fdr)}"
    )


def meaning_in_words(protocol: DifferentialKeys, data: Summary, part: ContrastForecast) -> str:
    exposure = protocol.terms().exposure
    deviation = math.sqrt(np.median(part.tests.variances[part.used]))
    is_fold = protocol.fold_change is not None and protocol.preprocessing.transform != "logit"
    effect = "log2 fold change" if is_fold else "difference"
    scale = "" if is_fold or protocol.fold_change is None else " on the log2 odds scale"
    later = series([str(group) for group in data.groups[1:]])
    direction = f"{later} minus {data.groups[0]}"
    hardest = "with the lowest power sets the sample size"
    if exposure:
        direction = f"the slope {exposure.unit}"
    elif protocol.contrasts:
        direction = f"the value of a contrast, and the contrast {hardest}"
    elif len(data.groups) > 2:
        direction = f"each of {direction}, and the comparison {hardest}"
    average = (
        "The power is an average over the features and over pilots like this one, so a single "
        "study may fall short. Set assurance = 0.8 to plan for 80% of studies to reach it."
        if protocol.assurance is None
        else "The power is an average over the features."
    )
    if protocol.size_for == "gene-sets":
        average = set_wording.AVERAGE
    return (
        f"The target is a {effect} of {rough(protocol.difference)}{scale}, and a typical feature's "
        f"standard deviation is {rough(deviation)}. A {effect} is {direction}. {average}"
    )


@attrs.frozen(kw_only=True)
class Tested:
    """What is tested and how, from a protocol or from the arguments of a single analysis."""

    terms: Terms
    steps: Preprocessing
    #: The reference group first. Before a pilot they may be unknown.
    groups: Sequence[Label]
    contrasts: Mapping[str, Any] | None
    trend: bool
    variances: str
    threshold: float | None
    #: The collection's title, and the sizes of the sets to test.
    sets: tuple[str, tuple[int, ...]] | None

    @property
    def cites(self) -> tuple[str, ...]:
        of_threshold = ("McCarthy and Smyth (2009)",) if self.threshold else ()
        return of_threshold + (set_wording.CITES if self.sets else ())

    def in_words(self, result: Discovered | None) -> str:
        """Follows "The analysis used"."""
        trend = " towards a mean–variance trend" if self.trend else ""
        is_several = len(self.contrasts or self.groups[1:]) > 1
        text = (
            f"two-sided t-tests of {self._comparison()}, with variances moderated{trend}"
            f"{self._variances(result)}, and p-values adjusted by the "
            f"Benjamini–Hochberg method{' within each contrast' if is_several else ''}"
        )
        if is_several and (result is None or result.joint_test):
            is_simes = result and result.joint_test == "Simes"
            test = "Simes's combination of the contrasts" if is_simes else "a moderated F-test"
            text += f", as well as {test} for any difference"
        if self.sets:
            text += f"; and {set_wording.set_analysis(*self.sets, result, self.steps)}"
        return text

    def _comparison(self) -> str:
        text = "each other group against the reference group"
        if exposure := self.terms.exposure:
            ranked = ", fitted to its ranks" if exposure.transform == "rank" else ""
            text = f"each feature's linear slope {exposure.unit}{ranked}"
        elif self.contrasts:
            told = [f"{name} ({_as_text(given)})" for name, given in self.contrasts.items()]
            text = f"the contrast{'s' if len(told) > 1 else ''} {series(told)}"
        elif self.groups:
            text = f"{series([str(group) for group in self.groups[1:]])} against {self.groups[0]}"
        if self.threshold:
            text += f", for a change beyond {exact(self.threshold)}-fold (McCarthy and Smyth, 2009)"
        return text

    def _variances(self, result: Discovered | None) -> str:
        weighted = count(len(result.sample_weights), "outlying sample") if result else ""
        if self.terms.exposure:
            return f" and {weighted} down-weighted" if result and result.sample_weights else ""
        by_group = " and allowed to differ between the groups (Welch's test"
        if result and result.sample_weights:
            by_group += f", down-weighting {weighted}"
        has_gaps = result and result.measured is not None and self.steps.missing == "keep"
        if has_gaps and not (self.terms.pair or self.terms.subject):
            by_group += ", corrected for the bias from values that are missing at low abundance"
        return {
            "pooled": " and pooled over the groups",
            "by-group": f"{by_group})",
            "auto": " and pooled over the groups unless the groups differ materially in variance",
        }[self.variances]


def methods_wording(
    protocol: DifferentialKeys, plan: DifferentialPlan | None, result: DifferentialResult | None
) -> Wording:
    sets = protocol.gene_sets
    tested = Tested(
        terms=protocol.terms(),
        steps=protocol.preprocessing,
        groups=plan.groups if plan else tuple(protocol.named_groups() or ()),
        contrasts=protocol.contrasts,
        trend=protocol.trend,
        variances=(result or plan or protocol).variances,
        threshold=protocol.fold_change_threshold,
        sets=None if sets is None else (sets.title, protocol.set_sizes or SET_SIZES),
    )
    spread = ""
    if exposure := tested.terms.exposure:
        sd = plan.exposure_sd if plan else protocol.exposure_sd
        spread = slopes.spread_in_words(sd, exposure.name, protocol.exposure_transform)
    caveats = (
        "The sample size is re-estimated at each interim analysis from the residual "
        "variances, and the features are tested only once, at the final analysis.",
    )
    wording = Wording(
        f"{aim_in_words(protocol)}, assuming that {percent(protocol.changed_share)} of the "
        f"features change by that much{spread}",
        analysis=tested.in_words(result),
        formula=FORMULA,
        cites=("Jung (2005)", *tested.cites),
        condition=f"{protocol.independence()} and later samples vary as those of the pilot did",
        caveats=caveats if protocol.stages > 2 else (),
    )
    if protocol.size_for != "gene-sets":
        return wording
    aim = f"{aim_in_words(protocol)}{spread}"
    return attrs.evolve(wording, aim=aim, formula=set_wording.FORMULA, cites=tested.cites)
