"""What speaks against testing a slope on an exposure as it is given."""

from collections.abc import Iterator

import attrs
import numpy as np

from twostage.data.design import Design, factor
from twostage.data.samples import Samples
from twostage.errors import Note
from twostage.support.phrases import listing, number, percent

#: One sample's share of the exposure's sum of squares from which real features' outliers give
#: false discoveries; and how seldom a normal exposure may be warned of.
_DOMINANT, _BY_CHANCE = 0.25, 0.04
#: Below this share of the information, the terms' cost is worth a warning.
_EFFICIENT = 0.85


def extreme_value_warnings(samples: Samples, design: Design) -> Iterator[str]:
    """Of a sample that nearly decides every slope by itself."""
    from scipy.special import betaincinv

    exposure, given = design.terms.exposure, design.response
    if exposure is None or given is None or (df := design.df_residual) < 1:
        return
    shares = np.square(design.slope_weights[0]) / np.square(design.slope_weights).sum()
    row, n = int(shares.argmax()), len(shares)
    # The test of Grubbs (1950): for normal values, a share over its maximum is beta distributed.
    by_chance = betaincinv(0.5, df / 2, 1 - _BY_CHANCE / n) * (df + 1) / n
    if shares[row] <= max(_DOMINANT, by_chance):
        return
    name, others = samples.sample_name(int(design.order[row])), np.delete(given, row)
    remedy = "Check that value, and measure more samples like this one if you can"
    if exposure.transform != "rank":
        can_log = exposure.transform is None and given.min() > 0
        log = '"log2" for a slope per doubling, or ' if can_log else ""
        remedy = (
            "Check that value. If it is right, set exposure_transform (--exposure-transform) to "
            f'{log}"rank" for a slope per interquartile range'
        )
    yield Note(
        f"Sample {name!r} holds {shares[row]:.0%} of the variation in {exposure.name!r}: it has "
        f"{number(given[row])}, and the others run from {number(others.min())} to "
        f"{number(others.max())}. Any feature in which that one sample is unusual may be a false "
        f"discovery. {remedy}.",
        [name],
    )


def confounding_warnings(design: Design, *, planning: bool) -> Iterator[str]:
    """Of an exposure that the declared terms explain more than chance would."""
    if design.terms.exposure is None or not design.terms.columns:
        return
    stages = factor([""] * len(design.stages), design.stages) if design.batches else None
    bare = attrs.evolve(design, batches=stages, covariates={})
    share = float(np.square(bare.slope_weights).sum() / np.square(design.slope_weights).sum())
    if share >= _EFFICIENT * (design.df_residual + 1) / (bare.df_residual + 1):
        return
    name, n = design.terms.exposure.name, len(design.order)
    remedy = (
        f"The sample size accounts for that. From now on, let {name!r} vary widely within each "
        "batch, and at each value of the covariates."
        if planning
        else "Adjusting removes the bias, but leaves less power than a balanced design has."
    )
    terms = [term for term in design.columns if term in design.terms.columns]
    yield (
        f"{name!r} is partly confounded with {listing(terms)}, which costs "
        f"{percent(round(1 - share, 2))} of the effective sample size: {n:,} count as "
        f"{share * n:,.0f}. {remedy}"
    )
