"""The base class of the procedures: their common protocol keys, and what a study asks of them.

A procedure must supply `size` and `conclude`. Every other method has a default.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from twostage.data.arrays.matrix import Floats
from twostage.data.contrasts import Contrast, against_the_first, coefficient_weights
from twostage.data.design import Design
from twostage.data.effective_size import Growth
from twostage.data.limited_growth import LimitedGrowth
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import MIN_GROUP_SIZE, Label, Samples
from twostage.data.terms import Terms
from twostage.errors import ProtocolError
from twostage.estimators.summary import Summary, summarize
from twostage.inference.resampling import resamples_for
from twostage.procedures.base import keys
from twostage.procedures.base.explanation import Explanation, Wording
from twostage.procedures.base.keys import checked
from twostage.procedures.base.plans import Plan
from twostage.procedures.base.results import Result
from twostage.procedures.base.size_basis import SizeBasis
from twostage.procedures.base.trial import Trial
from twostage.support.checks import check_number
from twostage.support.phrases import series

PlanT = TypeVar("PlanT", bound=Plan)
ResultT = TypeVar("ResultT", bound=Result)

#: Every subclass with a `name` of its own, which is how a protocol file finds it.
DEFINED: "dict[str, type[Procedure[Any, Any]]]" = {}

#: The keys that a procedure either `honours` or refuses. Published sizing honours none.
OPTIONAL_KEYS = (
    "subject",
    "pair",
    "batch",
    "covariates",
    "categories",
    "stage_effect",
    "allocation",
    "available",
    "stages",
    "assurance",
)

#: A key that goes with another one.
_HONOURED_WITH = {"categories": "covariates", "subject": "batch"}
_share = partial(check_number, low=0, high=1, include_low=True)


@attrs.frozen(kw_only=True)
class Procedure(Generic[PlanT, ResultT]):
    """What a study is to show, and how accurately. Pass one to `Study`, which calls its methods.

    Parameters
    ----------
    sizing : {"published", "calibrated"}
        ``published`` uses the papers' formulas exactly. ``calibrated`` accounts for spiked data (a
        few principal components carry much of the variance), heavy tails and the uncertainty of
        the pilot's estimates, and its tests take their null distribution from the data.
    dropout : float
        The share of follow-up samples expected to fail. It raises the number to collect.
    groups : sequence, optional
        The groups to use, in order. By default they are those that a per-group value such as
        `error_rates` names, or else all the labels, sorted.
    preprocessing : Preprocessing or dict
    subject : str, optional
        The name of a column of the sample sheet (in Python, of `annotations`). Samples with the
        same value come from one animal or person, and a subject's samples in one group are
        averaged. Sample sizes then count subjects.
    pair, batch : str, optional
    covariates : sequence of str
        These three name columns to adjust for. A pair holds one sample of each group, batches are
        nested in stages, and a covariate is a number or a category.
    categories : sequence of str
        The covariates whose numbers are codes for categories, such as site 1, 2 and 3.
    stage_effect : bool, optional
        Whether to adjust for each stage as a batch. By default calibrated sizing does so, in the
        procedures whose target can still be estimated after that adjustment.
    allocation : dict, optional
        The ratio of the groups among the samples to collect.
    available : dict, optional
        For each limited group, the most samples (or subjects) that can be had, those of the pilot
        included. The other groups grow instead. Every procedure that takes `allocation` takes it.
    stages : int
        The largest number of stages, the pilot included. Above 2, there are interim analyses.
    assurance : float, optional
        The probability, over possible pilots, that the planned sample size reaches the power. By
        default the power is reached on average over pilots.

    The keys from `subject` on need calibrated sizing. A procedure refuses any that it cannot use.
    """

    #: As written in a protocol.
    name: ClassVar[str]
    #: For a methods paragraph: "the two-stage test of ... (authors, year)".
    title: ClassVar[str]
    #: The papers that `title` cites, as "Smyth (2004)"; a report lists those that it knows.
    cites: ClassVar[tuple[str, ...]] = ()
    #: The protocol key that `Plan.sensitivity` varies.
    target_name: ClassVar[str]
    #: The key that says how sure to be, "power" or "confidence". A report lets its reader vary it.
    level_name: ClassVar[str | None] = None
    #: Whether its published sizes follow from tr(Σ²), through `sizes_from_traces`.
    has_sizes_from_traces: ClassVar[bool] = False
    #: What goes wrong with the published sizes on spiked data.
    spike_risk: ClassVar[str] = ""
    plan_type: ClassVar[type[Plan]] = Plan
    result_type: ClassVar[type[Result]]
    #: The least and the most groups that the procedure takes.
    group_limits: ClassVar[tuple[int, float]] = (2, 2)
    #: The most groups to pick from given data, where that is fewer than it takes.
    suggested_group_count: ClassVar[int | None] = None
    #: Whether the label is a number, not a group.
    has_response: ClassVar[bool] = False
    #: Whether rotating the feature space changes nothing, which lets simulations run faster.
    rotation_invariant: ClassVar[bool] = False
    #: Those of `OPTIONAL_KEYS` that its calibrated form takes.
    honours: ClassVar[tuple[str, ...]] = ()
    least_group_size: ClassVar[int] = MIN_GROUP_SIZE
    #: Whether it fits each feature by itself, and so can take missing values and contrasts.
    tests_each_feature: ClassVar[bool] = False
    #: Whether its numbers come from the n × n inner products.
    needs_gram: ClassVar[bool] = True
    #: Whether a study that ended without new data, or for futility, has seen nothing that an
    #: interim analysis would not have shown, and so may take another stage after all.
    may_resume: ClassVar[bool] = False

    sizing: str = attrs.field(
        default="published", metadata=checked(keys.one_of("published", "calibrated"))
    )
    dropout: float = attrs.field(default=0.0, metadata=checked(_share))
    groups: Sequence[Label] | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.group_list))
    )
    preprocessing: Preprocessing = attrs.field(
        default=Preprocessing(), metadata=checked(keys.preprocessing_steps)
    )

    subject: str | None = attrs.field(default=None, metadata=checked(keys.optional(keys.title)))
    pair: str | None = attrs.field(default=None, metadata=checked(keys.optional(keys.title)))
    batch: str | None = attrs.field(default=None, metadata=checked(keys.optional(keys.title)))
    covariates: Sequence[str] = attrs.field(default=(), metadata=checked(keys.titles))
    categories: Sequence[str] = attrs.field(default=(), metadata=checked(keys.titles))
    stage_effect: bool | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.yes_or_no))
    )
    allocation: Mapping[Any, float] | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.ratios))
    )
    available: Mapping[Any, int] | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.limits))
    )
    stages: int = attrs.field(default=2, metadata=checked(keys.stage_count))
    assurance: float | None = attrs.field(
        default=None, metadata=checked(keys.optional(keys.high_chance))
    )

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            DEFINED[cls.name] = cls

    def __attrs_post_init__(self) -> None:
        keys.check_fields(self)
        steps = self.preprocessing.settled(can_keep_gaps=self.tests_each_feature)
        object.__setattr__(self, "preprocessing", steps)
        if self.calibrated and (alpha := self._resampled_alpha()) is not None:
            # Refuse now a significance level that resampling could not resolve later.
            resamples_for(alpha)
        self._check_optional_keys()

    def _resampled_alpha(self) -> float | None:
        """The significance level at which its calibrated form decides by resampling, if it does."""
        return None

    def _check_optional_keys(self) -> None:
        for key in OPTIONAL_KEYS:
            if getattr(self, key) in (attrs.fields_dict(Procedure)[key].default, False):
                continue
            if _HONOURED_WITH.get(key, key) not in self.honours:
                taken = f" It takes {series(list(self.honours))}." if self.honours else ""
                raise ProtocolError(f"{self.name} cannot honour {key}. Remove that key.{taken}")
            if not self.calibrated:
                raise ProtocolError(
                    f"Published sizing keeps the papers' numbers, which have no place for {key}. "
                    'Set sizing = "calibrated".'
                )
        if self.pair is not None and self.allocation is not None:
            raise ProtocolError("A pair has one sample of each group. Remove allocation, or pair.")
        if self.has_response and self.available is not None:
            raise ProtocolError(
                "available limits groups, and a study of an exposure has none. Remove that key. "
                "To see what a fixed number of samples can detect, use size with --samples."
            )
        self.terms()

    def open_keys(self) -> tuple[str, ...]:
        """The keys for a column of the sample sheet that could be set beside its other keys."""
        found = []
        for key in ("subject", "pair", "batch", "covariates", "categories"):
            setting: dict[str, Any] = {key: f"(some {key})"}
            with suppress(ProtocolError):
                attrs.evolve(self, **setting)
                found.append(key)
        return tuple(found)

    def suggested_keys(self) -> dict[str, tuple[Any, str]]:
        """By key of its own: a value that suits the `groups` picked from given data, and why."""
        return {}

    def contrasts_of(self, groups: Sequence[Label]) -> tuple[Contrast, ...] | None:
        """Those that it tests in each feature; None if it takes the features together."""
        return None

    def notices(self, groups: Sequence[Label]) -> list[str]:
        """What a plan should say of how the protocol was understood."""
        return []

    def independence(self) -> str:
        """What every promise assumes. Follows "provided that"."""
        return f"the {'pair' if self.pair else self.terms().unit}s are independent"

    def terms(self) -> Terms:
        """What the protocol adjusts for."""
        by_default = self.calibrated and "stage_effect" in self.honours
        stage_effect = by_default if self.stage_effect is None else self.stage_effect
        return Terms(
            self.pair,
            self.batch,
            tuple(self.covariates),
            stage_effect,
            tuple(self.categories),
            self.subject,
        )

    def growth(self, data: Summary, *, against_first: bool = False) -> Growth:
        """The information of the samples so far, and what another stage would add."""
        terms, shares = self.terms(), self.allocation
        ratios = None if shares is None else keys.for_groups("allocation", shares, data.groups)
        is_block = terms.stage_effect or terms.batch is not None or data.design.units is not None
        groups = data.groups
        contrasts = against_the_first(groups) if against_first else self.contrasts_of(groups)
        # A plan asks dozens of times, and weighing the covariates takes a decomposition.
        key = (is_block, str(shares), data.is_external, str(contrasts))
        if key not in data.design.memo:
            weights = None if contrasts is None else coefficient_weights(contrasts, data.groups)
            data.design.memo[key] = Growth(data.design, is_block, ratios, weights, data.is_external)
        growth: Growth = data.design.memo[key]
        if self.available is None:
            return growth
        limited = (*key, str(self.available), self.dropout)
        if limited not in data.design.memo:
            same = {f.name: getattr(growth, f.name) for f in attrs.fields(Growth) if f.init}
            data.design.memo[limited] = LimitedGrowth(**same, most=self.most_available(data))
        return cast(Growth, data.design.memo[limited])

    def most_available(self, data: Summary) -> Floats:
        """Per group: the largest total that `available` leaves after dropout, or infinity."""
        if self.available is None:
            return np.full(len(data.groups), np.inf)
        have, arms = np.array(data.design.sizes) * (not data.is_external), data.design.arms
        room = np.maximum(keys.limits_for("available", self.available, data.groups) - have, 0)
        # The groups of a pair or a subject run out together, and are lost together.
        room = np.array([room[arms == arm].min() for arm in arms])
        kept = (1 - self.dropout) ** np.bincount(arms)[arms]
        return np.asarray(have + np.floor(room * kept + 1e-9))

    @property
    def calibrated(self) -> bool:
        return self.sizing == "calibrated"

    def pilot_size(self) -> int | None:
        """The pilot size per group that `sigma_lower` implies; None without it."""
        return None

    def named_groups(self) -> Sequence[Label] | None:
        """The groups that the protocol names: in `groups`, else in its first per-group table."""
        if self.groups is not None:
            return self.groups
        own_first = sorted(attrs.fields(type(self)), key=lambda field: field.inherited)
        values = (
            getattr(self, field.name)
            for field in own_first
            if field.name not in ("allocation", "available", "contrasts")
        )
        return next((list(value) for value in values if isinstance(value, Mapping)), None)

    # A procedure supplies `size` and `conclude`. The others have plain defaults.

    def size(self, data: Summary, factor: float = 1) -> ArrayLike:
        """The samples needed in all, per group or for each, for `factor` times the target."""
        raise NotImplementedError

    def plan(self, data: Summary, draft: Plan, previous: PlanT | None) -> PlanT:
        """`draft`, which has the sizes, with the fields that `plan_type` adds.

        With more than two stages, `draft` shares what `size` asks evenly among the stages left,
        and the last of its `looks` says "continue". Change `total` and that entry to do otherwise.
        """
        return cast(PlanT, draft)

    def conclude(self, data: Summary, draft: Result, plan: PlanT) -> ResultT:
        """`draft` with the fields that `result_type` adds, from the samples of every stage.

        If `plan.has_seen(data)`, no sample has come since its interim analysis, which stands.
        """
        raise NotImplementedError

    def can_go_on(self, last_look: PlanT | None, result: ResultT) -> bool:
        """Whether `update` may take a further stage. `last_look` is the last stage's own plan."""
        is_open = last_look and last_look.looks and last_look.looks[-1].decision != "stop"
        return bool(self.may_resume and is_open)

    def held_at_any_size(self) -> str | None:
        """The part of the guarantee that too few samples leave whole, as a sentence's clause."""
        return None

    def for_design(self, design: Design) -> Self:
        """Subjects that have every group are pairs, and are sized and worded as pairs are."""
        if self.subject is None or self.pair is not None:
            return self
        if self.allocation is not None and not design.stages.any():
            self._check_allocation(self.allocation, design)
        if design.pairs is None:
            return self
        try:
            return attrs.evolve(self, subject=None, pair=self.subject, allocation=None)
        except ProtocolError as error:
            raise ProtocolError(
                f"The subjects in {self.subject!r} have every group, so they are pairs. {error}"
            ) from None

    def _check_allocation(self, allocation: Mapping[Any, float], design: Design) -> None:
        ratios = keys.for_groups("allocation", allocation, design.groups)
        if any(len(set(ratios[design.arms == arm])) > 1 for arm in design.arms):
            raise ProtocolError(
                f"Groups that share their subjects ({self.subject!r}) grow together, so allocation "
                "cannot give them different ratios. Give them the same, or remove allocation."
            )

    def summarize(
        self, samples: Samples, groups: Sequence[Label], terms: Terms | None = None, **options: Any
    ) -> Summary:
        """One pass over preprocessed samples, by default under its own terms."""
        options = {"least": self.least_group_size, **options}
        keeps_gaps, by_contrast = self.preprocessing.missing == "keep", self.tests_each_feature
        return summarize(
            samples,
            groups,
            terms or self.terms(),
            keeps_gaps=keeps_gaps,
            by_contrast=by_contrast,
            **options,
        )

    def as_planned(self, plan: PlanT) -> Self:
        """Itself, but for any default that has changed since an earlier release made `plan`."""
        return self

    def upgraded(self, plan: PlanT) -> PlanT:
        """A plan as it was stored, with whatever an earlier release worded wrongly put right."""
        return plan if self.calibrated else attrs.evolve(plan, basis=self.size_basis())

    def size_basis(self) -> SizeBasis:
        """Which of `Explanation.estimates` the published sample sizes are computed from."""
        return SizeBasis()

    def explain(self, data: Summary, plan: PlanT) -> Explanation:
        """What `plan` promises, what its target means, and what to beware of."""
        aim, target = self.wording(plan, None).aim, getattr(self, self.target_name)
        return Explanation(guarantee=f"These sizes are enough {aim}", target=target)

    def wording(self, plan: PlanT | None, result: ResultT | None) -> Wording:
        """Phrases for the methods paragraph, at any stage."""
        own = (f.name for f in attrs.fields(type(self)) if not f.inherited)
        targets = [f"{key} = {getattr(self, key)}" for key in own]
        return Wording(f"to meet the targets {series(targets)}")

    def trial(self, groups: Sequence[Label]) -> Trial:
        """The scenarios in which to simulate the procedure, and how to score a run."""
        return Trial()


AnyProcedure = Procedure[Any, Any]
