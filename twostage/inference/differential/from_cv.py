"""The sample size of a differential analysis with no pilot, from a coefficient of variation."""

import math
from functools import cached_property

import attrs
import numpy as np

from twostage.errors import ProtocolError
from twostage.inference.differential.power import (
    MOST_SAMPLES,
    Changed,
    Forecast,
    Logarithm,
    PowerModel,
    VarianceStrata,
    least_size,
)
from twostage.inference.differential.threshold import check_beyond, checked_threshold
from twostage.support.allocation import MOST_IMBALANCE
from twostage.support.checks import check_boolean, check_integer, check_number
from twostage.support.phrases import series

#: The standard deviation of ln CV over the features. Within one group it is 0.44 in the counts of
#: Bottomly et al. (2011), 0.5 on the arrays of Chiaretti et al. (2004) and 0.63 in TCGA prostate.
CV_SPREAD = 0.52
#: Of ln(mean count), over features with 10 reads or more: Bottomly et al. (2011).
DEPTH_SPREAD = 1.6
MOST_CV = 3
_LEAST_READS = 10
#: What moderation with a trend finds in those data sets: from 3 to 7.
_DF_PRIOR = 4.0
#: How much their samples differ in noise; see `PowerModel.sample_scale_variance`.
_SAMPLE_SCALE_VARIANCE = 0.3
_LARGEST_DIFFERENCE = 20


@attrs.frozen(kw_only=True, slots=False)
class AssumedStudy:
    """Cases and controls, or pairs, with a usual spread of noise over the features.

    Without `depth`, `cv` is the median over the features of SD / mean within a group, of normalised
    counts or intensities before any logarithm. With `depth`, the median feature's mean count, it is
    the biological part alone, and the noise of counting is added.
    """

    cv: float
    depth: float | None = None
    fdr: float = 0.05
    changed_share: float = 0.05
    n_features: int = 10_000
    fold_change_threshold: float | None = None
    #: Controls per case.
    ratio: float = 1.0
    paired: bool = False
    #: The most cases, or pairs, that can be collected.
    available: int | None = None
    dropout: float = 0.0

    def __attrs_post_init__(self) -> None:
        if not 1e-160 <= check_number("cv", self.cv, 0) <= MOST_CV:
            hint = f" For {self.cv:g}%, write {self.cv / 100:g}." if self.cv > MOST_CV else ""
            raise ProtocolError(
                "cv is the coefficient of variation (SD / mean). It must lie between 1e-160 and 3, "
                f"and is usually 0.1 to 1; got {self.cv:g}.{hint}"
            )
        if self.depth is not None and check_number("depth", self.depth, 1, include_low=True) > 1e5:
            raise ProtocolError(
                "depth is the read count of the median feature in one sample, not the library "
                f"size; got {self.depth:g}. For RNA-seq, use the library size divided by about "
                "50,000."
            )
        check_number("fdr", self.fdr, 1e-300, 0.5, include_low=True, include_high=True)
        check_number("changed_share", self.changed_share, 0, 1)
        check_integer("n_features", self.n_features, 2)
        if self.fold_change_threshold is not None:
            checked_threshold("fold_change_threshold", self.fold_change_threshold)
        check_number("ratio", self.ratio, 0.01, 100, include_low=True, include_high=True)
        check_number("dropout", self.dropout, 0, 1, include_low=True)
        if check_boolean("paired", self.paired) and self.ratio != 1:
            raise ProtocolError("A pair has one sample of each group. Leave out ratio, or paired.")
        if self.available is not None:
            check_integer("available", self.available, 2)
            if self.most_cases < 2:
                raise ProtocolError(
                    f"After dropout, fewer than 2 of the {self.available} available would be left, "
                    "which is too few to test. Check the dropout, which is a share such as 0.1."
                )

    @property
    def _kept(self) -> float:
        """A pair is lost with either of its samples."""
        return (1 - self.dropout) ** (1 + self.paired)

    @property
    def most_cases(self) -> int:
        return math.floor(self.available * self._kept + 1e-9) if self.available else MOST_SAMPLES

    def to_collect(self, n: int) -> int:
        return math.ceil(round(n / self._kept, 9))

    def sizes(self, largest: int) -> tuple[int, int]:
        """The cases and the controls, when the ratio would give the larger group so many."""
        other = max(math.ceil(round(largest * min(self.ratio, 1 / self.ratio), 9)), 2)
        cases, controls = (other, largest) if self.ratio >= 1 else (largest, other)
        if cases <= (most := self.most_cases):
            return cases, controls
        return most, most if self.paired else largest if largest > most else controls

    def _changed(self, fold_change: float) -> Changed:
        difference = math.log2(check_number("fold_change", fold_change, 1))
        return self._strata.changed(difference, math.log2(self.fold_change_threshold or 1))

    def _forecast(self, changed: Changed, largest: int) -> Forecast:
        cases, controls = self.sizes(largest)
        df = cases - 1 if self.paired else cases + controls - 2
        return self._power_model.forecast(changed, cases * controls / (cases + controls), df)

    def forecast(self, per_group: int, fold_change: float) -> Forecast:
        """What `per_group` samples in the larger group find of the changes of that size."""
        check_integer("samples", per_group, 2)
        return self._forecast(self._changed(fold_change), per_group)

    def per_group(self, fold_change: float, power: float = 0.8) -> int:
        """The least size of the larger group, from 3, that finds the share `power` of the changes.

        If the cases that are `available` cannot, it is the largest size that is useful.
        """
        check_number("power", power, 0, 1)
        changed = self._changed(fold_change)
        check_beyond(self.fold_change_threshold, math.log2(fold_change), "fold_change")
        size = least_size(lambda n: self._forecast(changed, n).power, power, 3)
        if self.available is not None:
            most = math.ceil(MOST_IMBALANCE * max(self.ratio, 1) * self.most_cases)
            return min(size or most, most)
        if size is None:
            raise ProtocolError(
                f"Not even {MOST_SAMPLES:,} samples per group would find that share of "
                f"{fold_change:g}-fold changes. Choose a larger fold change, or a lower power."
            )
        return size

    def smallest_fold_change(self, per_group: int, power: float = 0.8) -> float:
        """The least fold change of which the share `power` is found; infinite if there is none."""
        check_number("power", power, 0, 1)
        low, high = 1e-6, float(_LARGEST_DIFFERENCE)
        if self.forecast(per_group, 2**high).power < power:
            return math.inf
        while high > 1.002 * low:
            middle = math.sqrt(low * high)
            is_found = self.forecast(per_group, 2**middle).power >= power
            low, high = (low, middle) if is_found else (middle, high)
        return 2**high

    def assumptions(self) -> str:
        """What the answer rests on, in a few sentences."""
        which = (
            "SD / mean within a group, of normalised values before taking logarithms (for counts, "
            f"among features with a mean count of {_LEAST_READS} or more)"
            if self.depth is None
            else "the biological variation within a group, to which Poisson counting noise is added"
        )
        groups = "two equal groups" if self.ratio == 1 and not self.available else "two groups"
        if self.paired:
            groups, which = "pairs", f"{which}, once the differences between pairs are taken out"
        text = (
            f"This assumes {groups}, {self.n_features:,} features of which "
            f"{100 * self.changed_share:g}% change, and a median coefficient of variation of "
            f"{self.cv:g}: {which}. {self._spread_in_words()}"
        )
        if self.fold_change_threshold:
            text += f" The test is for a change beyond {self.fold_change_threshold:g}-fold."
        needs = {"allocation": self.ratio != 1, "available": self.available, "pair": self.paired}
        if keys := series([key for key, is_needed in needs.items() if is_needed]):
            text += (
                f" When you start the study, also set {keys} in its protocol, with the names that "
                "your sample sheet uses."
            )
        return text

    def assumptions_for_methods(self) -> str:
        kind = "coefficient" if self.depth is None else "biological coefficient"
        return (
            f"We assume that {self.n_features:,} features will be tested, that "
            f"{100 * self.changed_share:g}% of them change, and that their median {kind} of "
            f"variation within {'pairs' if self.paired else 'a group'} is {self.cv:g}. "
            + self._spread_in_words()
        )

    def _spread_in_words(self) -> str:
        low, high = (self.cv * math.exp(z * CV_SPREAD) for z in (-1.2816, 1.2816))
        text = (
            "As in public expression data, the coefficient is assumed to vary between features, "
            f"with 80% of them between {low:.2g} and {high:.2g}."
        )
        if self.depth is None:
            return text
        low, high = self._reads(np.array([0.1, 0.9]))
        return (
            f"{text} The median feature has {self.depth:g} reads in a sample, and 80% of the "
            f"features have {low:,.0f} to {high:,.0f}."
        )

    @cached_property
    def _power_model(self) -> PowerModel:
        return PowerModel(
            n_features=self.n_features,
            fdr=self.fdr,
            changed_share=self.changed_share,
            sample_scale_variance=_SAMPLE_SCALE_VARIANCE,
        )

    def _reads(self, shares: np.ndarray) -> np.ndarray:
        """Quantiles of the mean count. The usual filter cuts the lower tail short."""
        from scipy.special import ndtri

        assert self.depth is not None
        reads = self.depth * np.exp(DEPTH_SPREAD * ndtri(shares))
        return np.maximum(reads, min(_LEAST_READS, self.depth))

    @cached_property
    def _strata(self) -> VarianceStrata:
        nodes = np.linspace(-4, 4, 33)
        shares = np.exp(-(nodes**2) / 2)
        # The delta method: the standard deviation of log₂ x is about CV / ln 2.
        variances = (self.cv * np.exp(CV_SPREAD * nodes) / math.log(2)) ** 2
        median_variance = (self.cv / math.log(2)) ** 2
        levels, poisson_variances, logarithm = np.zeros(1), np.zeros(1), None
        if self.depth is not None:
            reads = self._reads((np.arange(10) + 0.5) / 10)
            levels, logarithm = np.log2(reads + 1), Logarithm(1, 1)
            poisson_variances = reads / ((reads + 1) * math.log(2)) ** 2
        return VarianceStrata(
            shares=np.tile(shares / shares.sum() / len(levels), len(levels)),
            levels=np.repeat(levels, len(nodes)),
            variances=(poisson_variances[:, None] + variances).ravel(),
            prior_scales=np.repeat(poisson_variances + 0.85 * median_variance, len(nodes)),
            df_prior=_DF_PRIOR,
            logarithm=logarithm,
        )
