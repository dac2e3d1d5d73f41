"""The estimate of tr(Σ²) from one group's samples, for users."""

from typing import Any

from twostage.data.convert.from_arrays import as_samples
from twostage.data.samples import GROUP, MIN_GROUP_SIZE
from twostage.errors import DataError
from twostage.estimators import traces
from twostage.estimators.summary import summarize
from twostage.support.checks import check_choice
from twostage.support.phrases import EVERYONE, count, listing


def squared_trace(X: Any, estimator: str = "cdm") -> float:
    """Estimate tr(Σ²) from the samples of one group, where Σ is their covariance matrix.

    tr(Σ²) is the sum of the squares of all variances and covariances of the features. The sample
    sizes of Aoshima and Yata are computed from it; their papers print its square root. All three
    estimators are unbiased for any distribution, however many features there are. The plug-in
    estimate tr(S²) is not: with many features it is far too large.

    Parameters
    ----------
    X : array or data frame
        One group's samples in rows, at least 4, and the features in columns. No value may be
        missing.
    estimator : {"cdm", "ecdm", "u-statistic"}
        ``cdm``, the cross-data-matrix estimator, is tr(S₁S₂), where S₁ and S₂ are the sample
        covariance matrices of the first ⌈n/2⌉ rows and of the other rows. ``ecdm``, the extended
        cross-data-matrix estimator, uses many such splits and varies less. Both depend on the
        order of the rows, so do not sort the rows by their values. ``u-statistic`` does not.

    Returns
    -------
    float

    References
    ----------
    Aoshima and Yata (2011), equation (1.2); Aoshima and Yata (2015); Watanabe (2019), section 6.2.

    Examples
    --------
    For 1,000 independent features of variance 1, the true value is 1,000.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(40, 1000))
    >>> round(squared_trace(X, estimator="ecdm"), -2)
    1000.0
    """
    check_choice("estimator", estimator, traces.ESTIMATORS)
    samples = as_samples(X)
    n, groups = samples.shape[0], dict.fromkeys(samples.labels or ())
    if len(groups) > 1:
        raise DataError(
            f"squared_trace takes the samples of one group, but these have the labels "
            f"{listing(groups)}. Call it once for each group."
        )
    if n < MIN_GROUP_SIZE:
        raise DataError(
            f"Estimating tr(Σ²) needs at least {MIN_GROUP_SIZE} samples, but X has "
            f"{count(n, 'row')}. Put the samples in rows and the features in columns."
        )
    one_group = samples.annotated({GROUP: [EVERYONE] * n})
    return traces.squared_trace(
        summarize(one_group, [EVERYONE], must_vary=False).gram, 0, estimator
    )
