"""`differential`, for data in hand."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from twostage.data.contrasts import checked_contrasts, contrasts_from
from twostage.data.group_order import order_notices
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.samples import Label
from twostage.errors import issue_warnings
from twostage.inference.differential.contrast_fit import VARIANCES
from twostage.inference.differential.feature_tests import LEAST_GROUP_SIZE, FeatureTests
from twostage.inference.differential.messages import fit_notices, fit_warnings
from twostage.inference.differential.results import Discoveries
from twostage.inference.in_hand import NOTICES, take_data
from twostage.support.checks import check_boolean, check_choice, check_number


def differential(
    X: Any,
    y: Any = None,
    *,
    fdr: float = 0.05,
    pair: Any = None,
    batch: Any = None,
    covariates: Any = None,
    trend: bool = True,
    groups: Sequence[Label] | None = None,
    preprocessing: Preprocessing | Mapping[str, Any] | None = None,
    categories: Sequence[str] | None = None,
    variances: str = "auto",
    subject: Any = None,
    contrasts: Mapping[str, Any] | None = None,
) -> Discoveries:
    """Find the features whose mean differs from that in the first group, for data in hand.

    Parameters
    ----------
    X, y
        Samples in rows, and a label for each; at least 2 per group.
    fdr : float
        The false discovery rate, for each comparison.
    pair, batch, covariates
        What to allow for: a value per sample or a column's title; for `covariates`, a mapping or a
        data frame of them.
    trend : bool
        Whether the variances follow a trend on the mean. On counts that is essential.
    groups : sequence, optional
        The groups to use, the reference first. By default all, sorted.
    preprocessing : Preprocessing or dict, optional
        What the values are, as in ``{"values": "counts"}``, and any other steps.
    categories : list of str, optional
        The covariates whose numbers are codes.
    subject : array-like or str, optional
        Samples with the same value come from one animal or person.
    contrasts : dict, optional
        By name: a sum of groups whose weights add to 0, as text such as ``"(d1 - d0) - (p1 - p0)"``
        or as a dict of weights. By default, each later group less the first.
    variances : {"auto", "pooled", "by-group"}
        ``pooled`` is limma's test. ``by-group`` lets the groups differ in noise. ``auto`` pools
        unless that would make the standard errors materially wrong.

    Returns
    -------
    Discoveries
        `selected` lists the features found. `differences` (the later group less the first),
        `pvalues` and `qvalues` follow the features of `X`, with NaN where one was filtered out;
        with several contrasts they are contrasts × features.
        `table()` and `to_csv()` sort by evidence.

    References
    ----------
    Smyth (2004); Benjamini and Hochberg (1995).

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(12, 500))
    >>> X[6:, :3] += 5
    >>> found = differential(X, ["control"] * 6 + ["treated"] * 6, fdr=0.01)
    >>> sorted(found.selected), found.comparisons
    ([0, 1, 2], ['treated minus control'])
    """
    fdr, trend = check_number("fdr", fdr, 0, 1), check_boolean("trend", trend)
    check_choice("variances", variances, VARIANCES)
    named = None if contrasts is None else checked_contrasts("contrasts", contrasts)
    terms = {"subject": subject, "pair": pair, "batch": batch}
    terms |= {"covariates": covariates, "categories": categories}
    among = partial(contrasts_from, named)
    taken = take_data(X, y, groups, preprocessing, least=LEAST_GROUP_SIZE, contrasts=among, **terms)
    summary = taken.summary
    tests = FeatureTests(summary, among(summary.groups), taken.steps, trend, variances)
    of_order = order_notices(summary.groups) if groups is None and named is None else []
    found = Discoveries(
        groups=summary.groups,
        sizes=summary.sizes,
        notices=(*of_order, *fit_notices(tests)),
        warnings=tuple(fit_warnings(tests, fdr)),
        **tests.fields(fdr),
    )
    for notice in found.notices:
        NOTICES.info(notice)
    issue_warnings(found.warnings)
    return taken.reported(found)
