"""Alpha spending: how a study's analyses share an error rate. Nothing here knows the test.

By analysis j of K, the share (j/K)² has been spent: Kim and DeMets's power family. It goes by the
number of the analysis and not by the samples collected, so no choice of sample sizes can move it.
"""

_EXPONENT = 2


def cumulative_levels(alpha: float, stages: int, looks: int, *, last: bool = False) -> list[float]:
    """The alpha spent up to and including each of the first `looks` analyses.

    With `last`, the study ends at the latest of them, which takes all that is left. With two
    stages the pilot is not tested, and spends nothing.

    >>> [round(level, 4) for level in cumulative_levels(0.05, 4, 4)]
    [0.0031, 0.0125, 0.0281, 0.05]
    >>> [round(level, 4) for level in cumulative_levels(0.05, 4, 2, last=True)]
    [0.0031, 0.05]
    """
    levels = [alpha * (j / stages) ** _EXPONENT * (stages > 2) for j in range(1, looks + 1)]
    if last or looks >= stages:
        levels[-1] = alpha
    return levels


def level_of_look(alpha: float, stages: int, look: int, *, last: bool = False) -> float:
    """What one analysis, counted from 1, spends.

    Confidence bounds at these levels hold at all analyses together, by Bonferroni's inequality.
    """
    levels = [0.0, *cumulative_levels(alpha, stages, look, last=last)]
    return levels[-1] - levels[-2]
