"""What a plan and a methods paragraph say about gene sets."""

from twostage.data.gene_sets.collection import GeneSets
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.inference.differential.results import Discovered
from twostage.support.phrases import percent

CITES = ("Wu et al. (2010)", "Wu and Smyth (2012)")
#: As `Wording.formula`.
FORMULA = (
    ", using its moderated variances, its correlations between the genes of each set, and a "
    "significance level of the false discovery rate divided by the number of sets"
)
AVERAGE = (
    "The power is an average over the sets and over pilots like this one. A set whose genes are "
    "strongly correlated is harder to detect."
)


def set_aim(power: float, share: float, change: str, fdr: float) -> str:
    return (
        f"to detect, with a power of {percent(power)}, a gene set in which {percent(share)} of the "
        f"genes change {change} in one direction, at a false discovery rate of {percent(fdr)}"
    )


def set_analysis(
    source: str, set_sizes: tuple[int, ...], result: Discovered | None, steps: Preprocessing
) -> str:
    """Follows "The analysis used"."""
    is_welch = False
    if result is not None and len(result.groups) > 1:
        has_gaps = result.measured is not None and steps.missing == "keep"
        is_welch = has_gaps or result.variances == "by-group"
    welch = ", with a variance for each group" if is_welch else ""
    return (
        f"two tests of each gene set of {source} that has {set_sizes[0]:,} to {set_sizes[1]:,} "
        "measured genes, each with its own Benjamini–Hochberg adjustment: a self-contained test of "
        "a change (the limit of the rotation test of Wu et al., 2010, as in limma's fry"
        f"{welch}), and a competitive test of enrichment at an inter-gene correlation of 0.01 "
        "(camera; Wu and Smyth, 2012), which a set must also pass, in the same direction, to be "
        "called enriched"
    )


def copy_warnings(sets: GeneSets | None) -> list[str]:
    if sets is None or not sets.file_has_changed():
        return []
    return [
        f"{sets.title} has changed since the study copied it, and the study keeps using its copy. "
        "To use the new sets, give the file another name, put that in the protocol, and plan again."
    ]
