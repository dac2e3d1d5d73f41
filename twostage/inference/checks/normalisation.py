"""Whether the groups differ in what all their features share, and whether that was dealt with."""

import numpy as np

from twostage.data.arrays.matrix import Floats
from twostage.data.preprocessing.for_panel import LoadingLeftIn
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.suggest import not_logarithms
from twostage.data.preprocessing.value_kind import setting
from twostage.inference.checks.sample_facts import Difference, SampleFacts
from twostage.support.phrases import count, percent, rough

#: The p-value below which groups are said to differ in a fact.
CHANCE = 0.005
#: A shift under this, in log₂, is not worth a warning.
_LEAST_SHIFT = 0.15
_LEAST_FEATURES = 20
#: So few features may all change together; and so few counts are hardly ever all that were read.
_FEW, _SUBSET = 250, 100
#: Groups differ in missing values if their shares are this far apart.
_APART = 0.04


def normalisation_notice(facts: SampleFacts, steps: Preprocessing) -> str:
    """The line that every result has."""
    if isinstance(steps, LoadingLeftIn):
        return "Normalisation: within the panel, whose coefficients cancel each sample's loading."
    if not steps.needs_every_feature:
        return "Normalisation: none. The samples were compared as they were given."
    if steps.normalize == "none":
        return "Normalisation: counts per million."
    text = f"Normalisation: {steps.normalize}"
    if (factors := facts.size_factor) is not None:
        text += f", with size factors from {rough(factors.min())} to {rough(factors.max())}"
    return f"{text}. It assumes that most features do not change."


def missing_warnings(facts: SampleFacts) -> list[str]:
    found = facts.difference(facts.missing_share)
    if found is None or found.size <= _APART or found.pvalue >= 2 * CHANCE:
        return []
    first, second = sorted(found[:2])
    shares = [percent(round(share, 2)) for share in facts.group_means(facts.missing_share)]
    return [
        f"{shares[first]} of the values are missing in {facts.data.groups[first]}, and "
        f"{shares[second]} in {facts.data.groups[second]}. If detection was worse in one group for "
        "a technical reason, the changes in low-abundance features may be false, and so may the "
        "features detected in one group only."
    ]


class _Changes:
    """The features' differences between two groups, and how many of them agree with some value."""

    def __init__(self, facts: SampleFacts, low: int, high: int) -> None:
        design, values = facts.data.design, facts.probe
        values = values[:, ~np.isnan(values).any(axis=0)]
        self.sizes: Floats = (design.mean_weights[high] - design.mean_weights[low]) @ values
        # A sample's own shift moves all differences together, and does not spread them.
        squares = np.square(design.residuals(values - facts.shift[:, None])).sum(axis=0)
        typical = np.median(squares) if len(squares) else 0
        variances = (squares + typical) / 2 / max(design.df_residual, 1)
        self.errors = np.sqrt(np.maximum(variances / design.information(low, high), 1e-24))

    def __bool__(self) -> bool:
        return len(self.sizes) >= _LEAST_FEATURES

    def share_at(self, value: float) -> float:
        """Estimates the share of features that change by `value`: 87% lie within 1.5 errors."""
        return float(np.mean(np.abs(self.sizes - value) < 1.5 * self.errors))

    def has_cluster_at(self, value: float) -> bool:
        """Whether many features lie there, with clearly fewer on the way to the median."""
        share, median = self.share_at(value), float(np.median(self.sizes))
        between = min(self.share_at(value + f * (median - value)) for f in (1 / 3, 1 / 2, 2 / 3))
        return share >= 0.1 and between < 0.6 * share

    def cluster(self) -> float | None:
        """Where the largest cluster apart from the median lies, if it outnumbers the one there."""
        places = np.quantile(self.sizes, np.linspace(0.05, 0.95, 37))
        best = float(max(places, key=self.share_at))
        is_larger = self.share_at(best) > 1.5 * self.share_at(float(np.median(self.sizes)))
        return best if is_larger and self.has_cluster_at(best) else None


def shift_warnings(facts: SampleFacts, steps: Preprocessing) -> list[str]:
    """For values on a log scale. The features that do not change should lie at a difference of 0.

    Without normalisation, a shift of the whole sample moves them away from 0. With it, so does a
    change in most other features.
    """
    if len(facts.data.groups) < 2 or steps.transform == "logit" or steps.scale != "none":
        return []
    if steps.normalize == "none":
        return [] if isinstance(steps, LoadingLeftIn) else _of_a_shift_left(facts, steps)
    return _of_a_shift_removed(facts, steps)


def _is_clear(found: Difference) -> bool:
    return found.pvalue < CHANCE and found.size > _LEAST_SHIFT


def _of_a_shift_left(facts: SampleFacts, steps: Preprocessing) -> list[str]:
    found = facts.difference(facts.shift)
    if found is None or not _is_clear(found):
        return []
    # Raw values have their own warnings.
    if not_logarithms(facts.data.samples, steps):
        return []
    changes = _Changes(facts, found.low, found.high)
    if (
        not changes
        or (share := float(np.mean(changes.sizes > 0))) < 0.75
        or changes.has_cluster_at(0)
    ):
        return []
    remedy = setting(normalize="median-ratio" if steps.takes_logarithm else "median")
    if steps.transform == "log-cpm":
        remedy = setting(normalize="median-ratio", transform="log2")
    low, high = (facts.data.groups[g] for g in found[:2])
    return [
        f"Most features share one shift: {share:.0%} are higher in {high} than in {low}, typically "
        f"by {rough(found.size)} on the log scale. Unequal sequencing depth or loading does this, "
        "and makes unchanged features look changed. Unless you expect most features to change in "
        f"one direction, normalise the samples: set {remedy}."
    ]


def _of_a_shift_removed(facts: SampleFacts, steps: Preprocessing) -> list[str]:
    data, factors = facts.data, facts.size_factor
    if factors is None:
        return []
    n_given = data.intake.n_features if data.intake else data.n_features
    are_counts, found = facts.depth is not None, facts.difference(np.log2(factors))
    remedy = f"If the samples are comparable as they are, set {setting(normalize='none')}."
    if are_counts:
        remedy = (
            "If this table is part of a larger one, analyse the whole table. Otherwise normalise "
            "by spike-ins or control genes yourself, and give the logarithms."
        )
    if found is not None:
        low, high = (data.groups[g] for g in found[:2])
        changes = _Changes(facts, found.low, found.high)
        # The depth of counts is arbitrary, so no change is expected to undo their size factors.
        is_undone = not are_counts and changes and changes.has_cluster_at(-found.size)
        # Where the size factors are the only evidence, they must be clearer.
        if _is_clear(found) and (is_undone or (n_given < _FEW and found.pvalue < CHANCE / 5)):
            evidence = (
                "many features are unchanged without them"
                if is_undone
                else f"they rest on only {count(n_given, 'feature')}, which may change together"
            )
            text = (
                f"The normalisation is in doubt: the size factors are {rough(2**found.size)} times "
                f"as large in {high} as in {low}, and {evidence}. If most features rise in {high}, "
                f"as in a pull-down, {steps.normalize} removes that rise, and makes the unchanged "
                f"features look lower. {remedy}"
            )
            return [text]
        if changes and (place := changes.cluster()) is not None:
            return [
                f"The normalisation is in doubt: {steps.normalize} assumes that most features do "
                f"not change, but most differ between {high} and {low}, and the largest cluster of "
                f"them lies at a log₂ fold change of {rough(place)}, not 0. If those are the "
                f"unchanged features, every fold change is off by that much. {remedy}"
            ]
    if are_counts and n_given < _SUBSET:
        return [
            f"The size factors rest on only {count(n_given, 'feature')}, so {steps.normalize} "
            f"removes any shift that they share, as the genes of one pathway may. {remedy}"
        ]
    return []
