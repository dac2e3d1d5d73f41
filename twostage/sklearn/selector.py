"""The feature selector."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from twostage.errors import issue_warnings
from twostage.inference.selection.select import select_features
from twostage.sklearn.base import Supervised


class MeanDifferenceSelector(SelectorMixin, Supervised):
    """Keep the features whose means differ between two classes by more than a given amount.

    Parameters
    ----------
    min_difference : float
        The difference of means to exceed, in the units of the data. For data on a log₂ scale it is
        a log₂ fold change, so 1 is a twofold change.
    complete, alpha
        As for `twostage.select_features`.

    Attributes
    ----------
    support_ : ndarray of bool
        Whether each feature was selected.

    References
    ----------
    Aoshima and Yata (2011), (5.5) and Remark 5.2.

    Examples
    --------
    >>> y = np.repeat(["ill", "well"], 25)
    >>> X = np.random.default_rng(0).normal(size=(50, 500))
    >>> X[y == "ill", :4] += 3
    >>> MeanDifferenceSelector(min_difference=2).fit_transform(X, y).shape
    (50, 4)
    """

    def __init__(
        self, *, min_difference: float = 1.0, complete: bool = False, alpha: float | None = None
    ) -> None:
        self.min_difference = min_difference
        self.complete = complete
        self.alpha = alpha

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Select from the rows of `X` and their classes `y`, and return the estimator."""
        samples, classes = self._training_data(X, y)
        found = select_features(
            samples,
            min_difference=self.min_difference,
            complete=self.complete,
            alpha=self.alpha,
            groups=classes.tolist(),
        )
        issue_warnings(found.warnings)
        self.support_ = np.isin(np.arange(samples.shape[1]), found.selected)
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "support_")
        return self.support_
